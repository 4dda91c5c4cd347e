//! Means and variances. One output is kriged position by position. Several are left to a dense engine, whose
//! neighbourhood is larger and shared by the positions near one centre.

use std::collections::BTreeMap;

use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;

use super::index::{Neighbourhood, Reach, Shares};
use super::kriging::{Kriging, NOISE, VALUE};
use super::{Vecchia, backend};
use crate::engine::{Cache, Engine, Moments, Wanted};
use crate::math::knots::squared_distance;
use crate::math::linalg::{select_rows, slice};
use crate::math::simd::LANES;
use crate::{Error, Result};

/// With the position itself, they fill a tile.
pub const SINGLE: Shares = Shares { near: 30, far: LANES - 31, images: 15, is_thinned: true };
pub const SKETCH: Shares = Shares { near: 14, far: LANES / 2 - 15, images: 7, is_thinned: true };
pub const SHARED: Shares = Shares { near: 54, far: 18, images: 24, is_thinned: true };
/// Positions that a thread takes at a time.
pub const RUN: usize = LANES;
/// After so many new readings, looking for the positions that they change takes longer than starting over.
const MOST_NEW: usize = 4000;

/// The moments at some points, and what would change them.
#[derive(Clone)]
struct Kept {
    lineage: u64,
    readings: usize,
    points: Array2<f64>,
    features: Vec<Vec<f64>>,
    reaches: Vec<Reach>,
    moments: Moments,
}

impl Vecchia {
    pub(super) fn neighbourhood(&self, x: &[f64]) -> Neighbourhood {
        self.bins.index.around(&self.bins.index.metric.features(x), self.shares, usize::MAX, None)
    }

    pub(super) fn krige(&self, kriging: &mut Kriging, site: &[f64], rows: &[usize]) -> Option<[f64; 2]> {
        kriging.predict(site, &rows.iter().map(|&row| self.bins.sites.row(row)).collect::<Vec<_>>())
    }

    /// `read` of the solution for each point of one output.
    pub(super) fn each_kriged<T: Send>(
        &self,
        points: ArrayView2<f64>,
        read: impl Fn([f64; 2], Neighbourhood, &Kriging) -> T + Sync,
    ) -> Result<Vec<T>> {
        let of_run = |run: ArrayView2<f64>| -> Vec<Option<T>> {
            let (sites, mut kriging) = (self.bins.sites_at(run), Kriging::new(&self.process));
            let of_point = |point: usize| {
                let around = self.neighbourhood(&run.row(point).to_vec());
                Some(read(self.krige(&mut kriging, slice(sites.row(point)), &around.rows)?, around, &kriging))
            };
            (0..run.nrows()).map(of_point).collect()
        };
        let found: Option<Vec<T>> =
            points.axis_chunks_iter(Axis(0), RUN).into_par_iter().flat_map_iter(of_run).collect();
        found.ok_or_else(|| {
            if self.bins.len() == 0 { self.process.prior.frame.unmeasured(0) } else { Error::flat_readings() }
        })
    }

    /// For some bins of one output, the error with which the earlier ones predicted each, and its variance.
    pub(super) fn foreseen(&self, rows: &[usize]) -> Vec<Option<[f64; 2]>> {
        let of_row = |kriging: &mut Kriging, &row: &usize| {
            let (site, around) = (
                self.bins.sites.row(row),
                self.bins.index.around(self.bins.index.positions.point(row), SINGLE, row, None),
            );
            let [mean, variance] = self.krige(kriging, site, &around.rows)?;
            Some([site[VALUE] - mean, variance + site[NOISE]]).filter(|found| found[1] > 0.0)
        };
        rows.par_iter().with_min_len(RUN).map_init(|| Kriging::new(&self.process), of_row).collect()
    }

    /// ln p(a bin of several outputs | its neighbours among the earlier ones)
    pub(super) fn log_density_of_several(&self, row: usize) -> Result<f64> {
        let given = self.bins.index.around(self.bins.index.positions.point(row), SINGLE, row, None).rows;
        let of = |rows: &[usize]| -> Result<f64> {
            let wanted = Wanted { gradient: false, best_scale: false };
            Ok(if rows.is_empty() {
                0.0
            } else {
                backend::dense_likelihood(&self.process, &self.bins.observed(rows), wanted)?.value
            })
        };
        Ok(of(&[&given[..], &[row]].concat())? - of(&given)?)
    }

    /// The distinct neighbourhoods of the positions with these `features`, each with the places of its positions.
    pub(super) fn neighbourhoods(&self, features: &[Vec<f64>], shares: Shares) -> Vec<(Vec<usize>, Neighbourhood)> {
        let centre =
            |own: &Vec<f64>| if self.has_one_output() { own.clone() } else { self.bins.index.shared_centre(own) };
        let (centres, mut groups) = (features.par_iter().map(centre).collect::<Vec<_>>(), BTreeMap::new());
        for (place, centre) in centres.iter().enumerate() {
            groups.entry(centre.iter().map(|x| x.to_bits()).collect::<Vec<_>>()).or_insert_with(Vec::new).push(place);
        }
        let around = |(_, places): (_, Vec<usize>)| {
            let centre = &centres[places[0]];
            let mut around = self.bins.index.around(centre, shares, usize::MAX, None);
            around.reach.offset =
                places.iter().map(|&place| squared_distance(centre, &features[place])).fold(0.0, f64::max).sqrt();
            (places, around)
        };
        groups.into_par_iter().map(around).collect()
    }

    pub(super) fn features(&self, points: ArrayView2<f64>) -> Vec<Vec<f64>> {
        points.outer_iter().map(|x| self.bins.index.metric.features(&x.to_vec())).collect()
    }

    /// Asks a dense engine on each neighbourhood about the points that have it.
    pub(super) fn by_neighbourhood<T: Send>(
        &self,
        points: ArrayView2<f64>,
        ask: impl Fn(&dyn Engine, ArrayView2<f64>) -> Result<T> + Sync,
    ) -> Result<Vec<(Vec<usize>, Reach, T)>> {
        let answer = |(places, around): (Vec<usize>, Neighbourhood)| {
            let engine = backend::dense(&self.process, &self.bins.observed(&around.rows))?;
            let found = ask(engine.as_ref(), select_rows(points, &places).view())?;
            Ok((places, around.reach, found))
        };
        let shares = if self.has_one_output() { SINGLE } else { SHARED };
        self.neighbourhoods(&self.features(points), shares).into_par_iter().map(answer).collect()
    }

    pub(super) fn fresh_moments(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<(Moments, Vec<Reach>)> {
        let (zeros, mut reaches) =
            (Array2::zeros((points.nrows(), outputs.len())), vec![Reach::default(); points.nrows()]);
        let mut all = Moments { mean: zeros.clone(), variance: zeros };
        if self.has_one_output() {
            for (place, ([mean, variance], reach)) in
                self.each_kriged(points, |found, around, _| (found, around.reach))?.into_iter().enumerate()
            {
                all.mean.row_mut(place).fill(mean);
                all.variance.row_mut(place).fill(variance);
                reaches[place] = reach;
            }
        } else {
            for (places, reach, own) in
                self.by_neighbourhood(points, |engine, points| engine.moments(points, outputs, None))?
            {
                put(&mut all, &places, &own);
                places.iter().for_each(|&place| reaches[place] = reach);
            }
        }
        Ok((all, reaches))
    }

    /// Computes only the points that are new since the `cache` was last used, or whose neighbourhood is.
    pub(super) fn kept_moments(
        &self,
        points: ArrayView2<f64>,
        outputs: &[usize],
        cache: &mut Cache,
    ) -> Result<Moments> {
        let readings = self.bins.readings();
        let serves = |kept: &Kept| {
            let is_behind = (kept.readings..kept.readings + MOST_NEW).contains(&readings);
            kept.lineage == self.lineage && is_behind && kept.moments.mean.dim() == (points.nrows(), outputs.len())
        };
        let kept = match cache.take::<Kept>().filter(serves) {
            Some(mut kept) => {
                let touched = self.bins.touched(kept.readings);
                let is_stale = |&place: &usize| {
                    kept.points.row(place) != points.row(place)
                        || self.bins.index.changes(&touched, &kept.features[place], &kept.reaches[place])
                };
                let stale: Vec<usize> = (0..points.nrows())
                    .into_par_iter()
                    .with_min_len(1 + 8192 / (1 + readings - kept.readings))
                    .filter(is_stale)
                    .collect();
                let changed = select_rows(points, &stale);
                let (moments, reaches) = self.fresh_moments(changed.view(), outputs)?;
                put(&mut kept.moments, &stale, &moments);
                for ((&place, reach), features) in stale.iter().zip(reaches).zip(self.features(changed.view())) {
                    (kept.reaches[place], kept.features[place]) = (reach, features);
                }
                kept.points.assign(&points);
                Kept { readings, ..kept }
            }
            None => {
                let ((moments, reaches), features) = (self.fresh_moments(points, outputs)?, self.features(points));
                Kept { lineage: self.lineage, readings, points: points.to_owned(), features, reaches, moments }
            }
        };
        let moments = kept.moments.clone();
        cache.put(kept, points.nrows() * (80 + 16 * (points.ncols() + outputs.len())));
        Ok(moments)
    }
}

fn put(all: &mut Moments, places: &[usize], own: &Moments) {
    for (at, &place) in places.iter().enumerate() {
        all.mean.row_mut(place).assign(&own.mean.row(at));
        all.variance.row_mut(place).assign(&own.variance.row(at));
    }
}
