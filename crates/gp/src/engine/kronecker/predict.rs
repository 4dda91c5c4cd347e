//! The posterior at any points, in tiles.

use ndarray::{Array2, Array3, ArrayView2, Axis, RemoveAxis, Zip, s};
use rayon::prelude::*;

use super::Kronecker;
use super::solve::Solution;
use super::spatial::Probe;
use crate::engine::{Cache, GradientPosterior};
use crate::kernel::Sites;
use crate::math::linalg::{add_product, product};
use crate::math::simd::LANES;
use crate::{Error, Result};

/// The most points in a tile, and the most pairs of point and output.
const TILE: usize = 256;
const TILE_PAIRS: usize = 1 << 18;
/// A cache larger than this is not worth its memory.
const LARGEST_CACHE: usize = 64 << 20;
/// Steering scores thousands of points at each step, so it leaves out corrections that take more work than this at
/// each. They add to the variance only beside a gap.
const STEERING_WORK: usize = 400_000;

/// Values or slopes of some outputs at some points.
struct Target {
    probe: Probe,
    /// The same of each peak, indexed [point, output].
    peaks: Vec<Array2<f64>>,
}

/// A [`Solution`] made ready for some outputs.
struct Predictor<'a> {
    /// Indexed [reading, component]; or [reading, output], if there are fewer outputs.
    weights: Array2<f64>,
    /// From components to outputs, if `weights` has not gone that way yet.
    reach: Option<&'a Array2<f64>>,
    trend: Array2<f64>,
    peaks: Vec<f64>,
}

impl<'a> Predictor<'a> {
    fn new(solution: &Solution, outputs: &[usize], reach: &'a Array2<f64>) -> Self {
        let (weights, reach) = match outputs.len() <= reach.nrows() {
            true => (product(solution.parts.t(), reach.view()), None),
            false => (solution.parts.t().to_owned(), Some(reach)),
        };
        Self { weights, reach, trend: solution.trend.select(Axis(1), outputs), peaks: solution.peaks.to_vec() }
    }

    fn at(&self, target: &Target) -> Array2<f64> {
        let mut sum = product(target.probe.cross.slice(s![.., ..self.weights.nrows()]), self.weights.view());
        if let Some(reach) = self.reach {
            sum = product(sum.view(), reach.view());
        }
        add_product(sum.view_mut(), 1.0, target.probe.basis.view(), self.trend.view());
        self.peaks.iter().zip(&target.peaks).for_each(|(&size, peak)| sum.scaled_add(size, peak));
        sum
    }
}

/// Each component's variance at some points, as it was after so many appended readings.
#[derive(Clone)]
struct Tracked {
    lineage: u64,
    appended: usize,
    variances: Array2<f64>,
}

/// `of_run` for runs of the points, in parallel, with the results one below the other.
fn in_runs<D: RemoveAxis>(
    points: ArrayView2<f64>,
    width: usize,
    of_run: impl Fn(usize, ArrayView2<f64>) -> ndarray::Array<f64, D> + Sync,
) -> ndarray::Array<f64, D> {
    let length = (TILE_PAIRS / width.max(1)).clamp(1, TILE);
    let run = |first: usize| of_run(first, points.slice(s![first..points.nrows().min(first + length), ..]));
    let runs: Vec<_> = (0..points.nrows().div_ceil(length).max(1)).into_par_iter().map(|k| run(k * length)).collect();
    ndarray::concatenate(Axis(0), &runs.iter().map(|run| run.view()).collect::<Vec<_>>()).expect("runs are alike")
}

impl Kronecker {
    /// Refuses unless the readings determine the mean of these outputs at every point; with None, its slopes.
    fn check(&self, points: Option<ArrayView2<f64>>, outputs: &[usize]) -> Result<()> {
        let unknown = &self.mean.unknown;
        let is_free = |points| product(self.basis(points).view(), unknown.t()).iter().any(|part| part.abs() > 1e-6);
        let open = !unknown.is_empty() && points.is_none_or(is_free);
        match outputs.iter().find(|&&output| open || !self.channels.is_live(output)) {
            None => Ok(()),
            Some(&output) if self.observed.values.column(output).iter().all(|value| value.is_nan()) => {
                Err(self.process.prior.frame.unmeasured(output))
            }
            Some(_) => Err(Error::flat_readings()),
        }
    }

    fn embed(&self, points: ArrayView2<f64>) -> Sites {
        self.within().embed(self.process.prior.frame.pairs(points, &[0]).view())
    }

    fn probe(&self, points: ArrayView2<f64>) -> Probe {
        Probe { cross: self.within().matrix(&self.embed(points), &self.sites), basis: self.basis(points) }
    }

    fn target(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Target {
        Target {
            probe: self.probe(points),
            peaks: self.peaks.iter().map(|peak| peak.values(points, outputs)).collect(),
        }
    }

    /// λⱼ L[c, j], indexed [component, output].
    fn reach(&self, outputs: &[usize]) -> Array2<f64> {
        (self.channels.loadings.select(Axis(0), outputs) * self.channels.strengths.slice(s![..-1])).reversed_axes()
    }

    /// The corrections with their signs. Those of the readings do not hold once others are assumed.
    fn corrections<'a>(&self, outputs: &[usize], reach: &'a Array2<f64>) -> Vec<(Predictor<'a>, f64)> {
        let corrections = self.solved.corrections().filter(|_| !self.assumes());
        corrections.map(|(solution, sign)| (Predictor::new(&solution, outputs, reach), sign)).collect()
    }

    pub(super) fn means(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        self.check(Some(points), outputs)?;
        let (reach, references) = (self.reach(outputs), self.references.select(Axis(0), outputs));
        let main = Predictor::new(&self.solved.main(), outputs, &reach);
        Ok(in_runs(points, outputs.len(), |_, run| main.at(&self.target(run, outputs)) + &references))
    }

    /// Indexed [point, component]. O(n²) a point, or O(n) for each component and reading since it was `known`.
    fn component_variances(&self, run: ArrayView2<f64>, known: Option<(ArrayView2<f64>, usize)>) -> Array2<f64> {
        match known {
            Some((known, appended)) if appended == self.spatial.appended() => known.to_owned(),
            Some((known, appended)) => self
                .spatial
                .later_links(&self.probe(run), appended)
                .fold(known.to_owned(), |left, new| left - new.pow2()),
            None => {
                let reduced = self.spatial.reduce(&self.probe(run));
                self.spatial.paired(&reduced, &reduced, self.within().diagonal(&self.embed(run), 0..run.nrows()).view())
            }
        }
    }

    fn tracked_variances(&self, points: ArrayView2<f64>, cache: &mut Cache) -> Array2<f64> {
        let (lineage, appended) = (self.spatial.lineage, self.spatial.appended());
        let known = cache.take::<Tracked>().filter(|known| known.lineage == lineage && known.appended <= appended);
        let variances = in_runs(points, self.channels.strengths.len(), |first, run| {
            let rows = s![first..first + run.nrows(), ..];
            self.component_variances(run, known.as_ref().map(|known| (known.variances.slice(rows), known.appended)))
        });
        cache.put(Tracked { lineage, appended, variances: variances.clone() }, 8 * variances.len());
        variances
    }

    /// Indexed [point, output]; or with a column of `weights`, the weighted sum over the outputs as one column.
    pub(super) fn variances(
        &self,
        points: ArrayView2<f64>,
        outputs: &[usize],
        weights: Option<ArrayView2<f64>>,
        cache: Option<&mut Cache>,
    ) -> Result<Array2<f64>> {
        self.check(Some(points), outputs)?;
        let weighed = |each: Array2<f64>| weights.map(|weights| product(each.view(), weights)).unwrap_or(each);
        let (shares, reach) = (weighed(self.channels.shares(outputs)), self.reach(outputs));
        let each = self.channels.rank().min(outputs.len()) * (self.observed.len() + outputs.len());
        let work = self.solved.signs.len() * each + 50 * self.peaks.len() * outputs.len();
        let wanted = weights.is_none() || work <= STEERING_WORK;
        let corrections = if wanted { self.corrections(outputs, &reach) } else { Vec::new() };
        let cache = cache.filter(|_| 8 * points.nrows() * shares.nrows() <= LARGEST_CACHE);
        let tracked = cache.map(|cache| self.tracked_variances(points, cache));
        let width = if corrections.is_empty() { shares.ncols() } else { outputs.len() };
        Ok(in_runs(points, width.max(shares.nrows()), |first, run| {
            let known = tracked.as_ref().map(|all| all.slice(s![first..first + run.nrows(), ..]));
            let by_component = self.component_variances(run, known.map(|known| (known, self.spatial.appended())));
            let mut variances = product(by_component.view(), shares.view());
            if !corrections.is_empty() {
                let target = self.target(run, outputs);
                corrections
                    .iter()
                    .for_each(|(own, sign)| variances.scaled_add(*sign, &weighed(own.at(&target).pow2())));
            }
            variances.mapv_into(|variance| if variance < 0.0 { 0.0 } else { variance })
        }))
    }

    pub(super) fn covariances(&self, a: ArrayView2<f64>, b: ArrayView2<f64>, outputs: &[usize]) -> Result<Array2<f64>> {
        self.check(Some(a), outputs).and(self.check(Some(b), outputs))?;
        let (count, components) = (outputs.len(), self.channels.strengths.len());
        let each = 5 * self.spatial.len() + count * self.solved.signs.len();
        self.process.prior.limits.check_memory(8 * (a.nrows() + b.nrows()) * each, "This covariance")?;
        let targets = [self.target(a, outputs), self.target(b, outputs)];
        let [left, right] = targets.each_ref().map(|target| self.spatial.reduce(&target.probe));
        let prior = self.within().matrix(&self.embed(a), &self.embed(b));
        let mut sum = Array2::zeros((a.nrows() * count, b.nrows() * count));
        if count * count <= components {
            for (i, j) in (0..count).flat_map(|i| (0..count).map(move |j| (i, j))).filter(|_| !prior.is_empty()) {
                let mixed =
                    self.spatial.mixed(&left, &right, prior.view(), self.channels.mix(outputs[i], outputs[j]).view());
                sum.slice_mut(s![i..;count, j..;count]).assign(&mixed);
            }
        } else {
            let alone = |own: usize| {
                let mix = ndarray::Array1::from_shape_fn(components, |component| f64::from(component == own));
                self.spatial.mixed(&left, &right, prior.view(), mix.view())
            };
            self.spread_over_outputs(&(0..components).map(alone).collect::<Vec<_>>(), outputs, &mut sum);
        }
        for (correction, sign) in self.corrections(outputs, &self.reach(outputs)) {
            let [left, right] = targets.each_ref().map(|target| correction.at(target).into_flat().insert_axis(Axis(1)));
            add_product(sum.view_mut(), sign, left.view(), right.t());
        }
        Ok(sum)
    }

    /// Fills in each pair of points' block over the outputs, from each component's covariance of the points.
    fn spread_over_outputs(&self, by_component: &[Array2<f64>], outputs: &[usize], sum: &mut Array2<f64>) {
        let (loadings, count) = (self.channels.loadings.select(Axis(0), outputs), outputs.len());
        let (rest, own) = by_component.split_last().expect("there is always the last component");
        let noise = Array2::from_shape_fn((count, count), |(i, j)| {
            if outputs[i] == outputs[j] { self.channels.noise[outputs[i]] } else { 0.0 }
        });
        Zip::indexed(sum.exact_chunks_mut((count, count))).and(rest).par_for_each(|pair, mut block, &rest| {
            let excesses: ndarray::Array1<f64> = own.iter().map(|own| own[pair] - rest).collect();
            block.scaled_add(rest, &noise);
            add_product(block, 1.0, (&loadings * &excesses).view(), loadings.t());
        });
    }

    /// The slopes along each input.
    fn slope_targets(&self, points: ArrayView2<f64>, outputs: &[usize]) -> Vec<Target> {
        let gradients = self.within().gradients(&self.sites, &self.embed(points));
        let peaks: Vec<Array3<f64>> = self.peaks.iter().map(|peak| peak.slopes(points, outputs)).collect();
        let along = |input: usize| {
            let extent = self.process.prior.frame.coordinates[input].extent;
            let slope = |(_, term)| f64::from(term == 1 + input) / extent;
            let basis = Array2::from_shape_fn((points.nrows(), self.mean.lift.nrows()), slope);
            let probe = Probe { cross: gradients.index_axis(Axis(1), input).to_owned(), basis };
            Target { probe, peaks: peaks.iter().map(|peak| peak.index_axis(Axis(2), input).to_owned()).collect() }
        };
        (0..points.ncols()).map(along).collect()
    }

    /// Without `spreads`, only the means are filled in.
    pub(super) fn slope_moments(
        &self,
        points: ArrayView2<f64>,
        outputs: &[usize],
        spreads: bool,
    ) -> Result<GradientPosterior> {
        self.check(None, outputs)?;
        let (gram, frame) = (self.within(), &self.process.prior.frame);
        let (reach, shares) = (self.reach(outputs), self.channels.shares(outputs));
        let main = Predictor::new(&self.solved.main(), outputs, &reach);
        let corrections = if spreads { self.corrections(outputs, &reach) } else { Vec::new() };
        let all = in_runs(points, (TILE_PAIRS / LANES).max(outputs.len()), |_, run| {
            let mut found = ndarray::Array4::zeros((run.nrows(), outputs.len(), run.ncols(), 3));
            let slopes = self.slope_targets(run, outputs);
            for (input, slope) in slopes.iter().enumerate() {
                found.slice_mut(s![.., .., input, 0]).assign(&main.at(slope));
            }
            if !spreads {
                return found;
            }
            let (value, pairs, sites) = (self.target(run, outputs), frame.pairs(run, &[0]), self.embed(run));
            let (of_value, with_value) = (self.spatial.reduce(&value.probe), gram.paired_gradients(&sites, &sites));
            for (input, slope) in slopes.iter().enumerate() {
                let reduced = self.spatial.reduce(&slope.probe);
                let own = gram.slope_variances(pairs.view(), input, 1e-6 * frame.coordinates[input].extent);
                let partners = [(1, slope, &reduced, own.view()), (2, &value, &of_value, with_value.column(input))];
                for (place, other, of_other, prior) in partners {
                    let mut sum = product(self.spatial.paired(&reduced, of_other, prior).view(), shares.view());
                    corrections.iter().for_each(|(own, sign)| sum.scaled_add(*sign, &(own.at(slope) * own.at(other))));
                    found.slice_mut(s![.., .., input, place]).assign(&sum);
                }
            }
            found
        });
        let [mean, variance, covariance] = [0, 1, 2].map(|place| all.index_axis(Axis(3), place).to_owned());
        Ok(GradientPosterior { mean, variance: variance.mapv_into(|variance| variance.max(0.0)), covariance })
    }
}
