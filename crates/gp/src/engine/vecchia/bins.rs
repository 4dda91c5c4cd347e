//! Readings that the model cannot tell apart, averaged. A neighbourhood holds a few dozen bins, so it reaches as far among
//! repeats and dense lines as among sparse readings, and their noise still averages out.
//!
//! A reading joins a bin if the variogram between it and the bin's first reading, its *anchor*, is within the noise that
//! their average has. So a bin takes readings from ever closer as it fills, and the map's error goes on falling.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, ArrayView2, Axis};
use rayon::prelude::*;

use super::index::{FEW, Index};
use super::kriging::{self, BASIS, NOISE, VALUE};
use crate::math::chunked::Chunked;
use crate::math::knots::squared_distance;
use crate::math::linalg::{from_rows, slice};
use crate::math::simd::{LANES, Lane};
use crate::math::stats::highest;
use crate::observe::{Observed, Spread};
use crate::prior::{Mean, Process};

/// The slopes of a linear mean are no part of the variogram, so then a bin is no wider than this share of the range.
const WIDEST_ON_A_SLOPE: f64 = 1.0 / 256.0;
/// Readings that are embedded at a time, which bounds the memory.
const BATCH: usize = 1 << 14;

/// A bin's row: its latest reading, the largest variogram from its anchor to a reading, and the anchor's prior variance.
/// Then come the anchor, the centroid and the position that the bin stands at; the values and their noise; and the anchor's
/// features.
const LATEST: usize = 0;
const WIDEST: usize = 1;
const PRIOR: usize = 2;
const ANCHOR: usize = 3;
/// A reading's row: its bin, the reading before it there (NaN for an anchor), and its first output's error against those
/// before it there, in standard deviations. Then come its values and their noise.
const BIN: usize = 0;
const PREVIOUS: usize = 1;
const SURPRISE: usize = 2;
const VALUES: usize = 3;

#[derive(Clone)]
pub struct Bins {
    process: Process,
    /// Of the anchors.
    pub index: Index,
    bins: Chunked,
    readings: Chunked,
    /// Each bin as [`kriging`] takes it, going by the leading output.
    pub sites: Chunked,
    /// The output with the most prior variance, and that of each output over it.
    leading: usize,
    strengths: Array1<f64>,
    /// Σ ln p(reading | those before it in its bin)
    pub log_likelihood_within: f64,
}

impl Bins {
    pub fn new(process: &Process) -> Self {
        let (prior, variances) = (&process.prior, process.variances_at_middle());
        let (inputs, outputs, width) = (prior.frame.inputs(), variances.len(), prior.kernel.width());
        let leading = highest(&variances.to_vec(), 1).first().copied().unwrap_or(0);
        Self {
            process: process.clone(),
            index: Index::new(process),
            bins: Chunked::new(ANCHOR + 3 * inputs + 2 * outputs + width),
            readings: Chunked::new(VALUES + 2 * outputs),
            sites: Chunked::new(BASIS + kriging::terms(process) + width),
            strengths: variances.mapv(|own| if variances[leading] > 0.0 { own / variances[leading] } else { 1.0 }),
            leading,
            log_likelihood_within: 0.0,
        }
    }

    pub fn len(&self) -> usize {
        self.bins.len()
    }

    pub fn readings(&self) -> usize {
        self.readings.len()
    }

    pub fn bytes(&self) -> usize {
        self.index.bytes() + self.bins.bytes() + self.readings.bytes() + self.sites.bytes()
    }

    /// Where a bin's centroid, its position, its values and its anchor's features start.
    fn places(&self) -> [usize; 4] {
        let inputs = self.process.prior.frame.inputs();
        [inputs, 2 * inputs, 3 * inputs, 3 * inputs + 2 * self.strengths.len()].map(|offset| ANCHOR + offset)
    }

    pub fn add(&mut self, more: &Observed) {
        let (first, mut tile) = (self.readings(), vec![[0.0; LANES]; self.process.prior.kernel.width()]);
        for (part, positions) in more.x.axis_chunks_iter(Axis(0), BATCH).enumerate() {
            let sites = self.sites_at(positions);
            sites.outer_iter().zip(BATCH * part..).for_each(|(site, row)| self.push(more, row, slice(site), &mut tile));
        }
        let mut joined = self.touched(first);
        joined.retain(|&bin| self.members(bin).nth(1).is_some());
        joined.chunks(BATCH).for_each(|bins| self.center(bins, &mut tile));
    }

    /// Positions as [`kriging`] takes them, with no value or noise.
    pub fn sites_at(&self, points: ArrayView2<f64>) -> Array2<f64> {
        let (prior, first) = (&self.process.prior, BASIS + kriging::terms(&self.process));
        let mut sites = Array2::zeros((points.nrows(), first + prior.kernel.width()));
        let runs = sites.axis_chunks_iter_mut(Axis(0), LANES).into_par_iter();
        runs.zip(points.axis_chunks_iter(Axis(0), LANES)).for_each(|(mut sites, points)| {
            let pairs = prior.frame.pairs(points, &[self.leading]);
            let embedded = self.process.gram().embed(pairs.view());
            for (point, site) in sites.outer_iter_mut().enumerate() {
                let (head, features) = site.into_slice().expect("matrices here are stored by row").split_at_mut(first);
                embedded.gather(point, features);
                for (term, basis) in head[BASIS..].iter_mut().enumerate() {
                    *basis = Mean::basis(&prior.frame, term, slice(pairs.row(point)));
                }
            }
        });
        sites
    }

    /// The prior variance at a `site`, and the variogram from there to the anchor of a `bin`.
    fn variogram(&self, site: &[f64], bin: Option<usize>, tile: &mut [Lane]) -> [f64; 2] {
        let (Process { prior, theta }, own) = (&self.process, &site[site.len() - tile.len()..]);
        let anchor = bin.map_or(own, |bin| &self.bins.row(bin)[self.places()[3]..]);
        tile.iter_mut()
            .zip(own.iter().zip(anchor))
            .for_each(|(lane, (own, anchor))| [lane[0], lane[1]] = [*own, *anchor]);
        let row = prior.kernel.row(theta, own, tile);
        let apart = bin.filter(|_| own != anchor).map(|bin| row[0] + self.bins.row(bin)[PRIOR] - 2.0 * row[1]);
        [row[0], apart.unwrap_or(0.0).abs()]
    }

    fn push(&mut self, more: &Observed, row: usize, site: &[f64], tile: &mut [Lane]) {
        let (Process { prior, theta }, x) = (&self.process, more.position(row));
        let noise = |output: usize| {
            let told = more.noise_variance[[row, output]];
            let learned = told.is_nan().then(|| prior.noise.variance(theta, x, output)).flatten();
            learned.map_or(told, |param| theta[param]) + more.outlier_variance[[row, output]]
        };
        let (values, noises) = (slice(more.values.row(row)), Vec::from_iter((0..self.strengths.len()).map(noise)));
        let (features, reading) = (self.index.metric.features(x), self.readings() as f64);
        let widest = match () {
            () if self.len() <= FEW => 0.0,
            () if kriging::terms(&self.process) > 1 => WIDEST_ON_A_SLOPE,
            () => f64::INFINITY,
        };
        let near = self.index.positions.nearest_on_the_way(&features);
        let near = near.filter(|&bin| squared_distance(&features, self.index.positions.point(bin)) <= widest * widest);
        let [variance, variogram] = self.variogram(site, near, tile);
        let head = match near.and_then(|bin| self.join(bin, x, [values, &noises], variogram)) {
            Some(head) => head,
            None => {
                let anchor = &site[site.len() - tile.len()..];
                let parts = [&[reading, 0.0, variance], x, x, x, values, &noises, anchor];
                self.bins.push(parts.into_iter().flatten().copied());
                self.sites.push(
                    [values[self.leading], noises[self.leading]].into_iter().chain(site[BASIS..].iter().copied()),
                );
                self.index.push(x);
                [(self.len() - 1) as f64, f64::NAN, f64::NAN]
            }
        };
        self.readings.push(head.into_iter().chain(values.iter().copied()).chain(noises));
    }

    /// Averages a reading into a `bin` if it belongs there, and gives the start of its row.
    fn join(&mut self, bin: usize, x: &[f64], [values, noises]: [&[f64]; 2], variogram: f64) -> Option<[f64; 3]> {
        let ([centroid, _, first, last], outputs) = (self.places(), values.len());
        let (means, variances) = self.bins.row(bin)[first..last].split_at(outputs);
        let shared = || (0..outputs).filter(|&output| !(values[output] + means[output]).is_nan());
        let precision: f64 =
            shared().map(|own| self.strengths[own] * (noises[own].recip() + variances[own].recip())).sum();
        let loss = if variogram == 0.0 { 0.0 } else { variogram * precision };
        (loss <= 1.0 && (variogram == 0.0 || shared().count() > 0)).then_some(())?;

        let (row, mut weight, mut surprise) = (self.bins.row_mut(bin), 0.0, f64::NAN);
        let (means, variances) = row[first..last].split_at_mut(outputs);
        for output in (0..outputs).rev().filter(|&output| !values[output].is_nan()) {
            let (offset, total) = (values[output] - means[output], variances[output] + noises[output]);
            if offset.is_nan() {
                (means[output], variances[output]) = (values[output], noises[output]);
                continue;
            }
            weight = if total > 0.0 { variances[output] / total } else { 0.5 };
            (means[output], variances[output]) = (means[output] + weight * offset, weight * noises[output]);
            if total > 0.0 {
                surprise = offset / total.sqrt();
                self.log_likelihood_within -= 0.5 * (surprise * surprise + (TAU * total).ln());
            }
        }
        // Under a rough kernel an average differs from the value at its centroid by this much.
        variances.iter_mut().for_each(|variance| *variance *= 1.0 + weight.min(1.0 - weight).powi(2) * loss);
        row[centroid..].iter_mut().zip(x).for_each(|(centroid, x)| *centroid += weight * (x - *centroid));
        row[WIDEST] = row[WIDEST].max(variogram);
        Some([bin as f64, std::mem::replace(&mut row[LATEST], self.readings.len() as f64), surprise])
    }

    /// Puts each of some `bins` at its centroid, where a slope does not bias it. One of readings that are alike but not adjacent,
    /// as across a mirror or the seam of a period, stays at its anchor.
    fn center(&mut self, bins: &[usize], tile: &mut [Lane]) {
        let ([centroid, position, first, last], outputs) = (self.places(), self.strengths.len());
        let part = |start: usize| {
            Vec::from_iter(bins.iter().map(|&bin| self.bins.row(bin)[start..][..first - position].to_vec()))
        };
        let [centroids, anchors] = [centroid, ANCHOR].map(|start| from_rows(&part(start), first - position));
        let mut sites = self.sites_at(centroids.view());
        for ((&bin, site), anchor) in bins.iter().zip(sites.outer_iter_mut()).zip(anchors.outer_iter()) {
            let site = site.into_slice().expect("matrices here are stored by row");
            let is_amid = self.variogram(site, Some(bin), tile)[1] <= self.bins.row(bin)[WIDEST];
            let (row, features) = (self.bins.row_mut(bin), site.len() - tile.len());
            let source = if is_amid { centroid } else { ANCHOR };
            row.copy_within(source..source + anchor.len(), position);
            if !is_amid {
                site[features..].copy_from_slice(&row[last..]);
                for (term, basis) in site[BASIS..features].iter_mut().enumerate() {
                    *basis = Mean::basis(&self.process.prior.frame, term, slice(anchor));
                }
            }
            (site[VALUE], site[NOISE]) = (row[first + self.leading], row[first + outputs + self.leading]);
            self.sites.row_mut(bin).copy_from_slice(site);
        }
    }

    /// The bins of the readings from `first` on, each once.
    pub fn touched(&self, first: usize) -> Vec<usize> {
        let latest = |row: usize| Some(self.bin_of(row)).filter(|&bin| self.bins.row(bin)[LATEST] as usize == row);
        (first..self.readings()).filter_map(latest).collect()
    }

    pub fn bin_of(&self, reading: usize) -> usize {
        self.readings.row(reading)[BIN] as usize
    }

    /// A bin's readings, the latest first.
    pub fn members(&self, bin: usize) -> impl Iterator<Item = usize> {
        let previous =
            |&row: &usize| Some(self.readings.row(row)[PREVIOUS]).filter(|row| !row.is_nan()).map(|row| row as usize);
        std::iter::successors(Some(self.bins.row(bin)[LATEST] as usize), previous)
    }

    /// A reading's value of an output, and its noise.
    pub fn reading(&self, row: usize, output: usize) -> Spread {
        let own = &self.readings.row(row)[VALUES + output..];
        Spread { mean: own[0], variance: own[self.strengths.len()] }
    }

    /// See [`SURPRISE`]. None for an anchor.
    pub fn surprise(&self, row: usize) -> Option<f64> {
        let own = self.readings.row(row);
        (!own[PREVIOUS].is_nan()).then_some(own[SURPRISE])
    }

    /// Some `bins` as readings.
    pub fn observed(&self, bins: &[usize]) -> Observed {
        let ([_, position, first, _], outputs) = (self.places(), self.strengths.len());
        let part = |start: usize, width| {
            Array2::from_shape_fn((bins.len(), width), |(at, c)| self.bins.row(bins[at])[start + c])
        };
        Observed::new(part(position, first - position), part(first, outputs), part(first + outputs, outputs))
    }
}
