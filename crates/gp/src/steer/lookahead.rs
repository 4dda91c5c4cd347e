//! The acquisitions that weigh a reading by what it would say about other positions.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate, s};
use rand::Rng;

use super::Acquisition;
use super::score::Scorer;
use crate::Result;
use crate::engine::{Engine, Moments};
use crate::linalg::product;
use crate::model::Sketch;
use crate::prior::select_rows;
use crate::stats::{highest, log_add, log_expected_excess, normal_quantile, rng, sobol, standard_normals};

/// The most positions that stand for the region.
const REFERENCE: usize = 512;
/// The most readings that may turn out to be the best.
const CONTENDERS: usize = 96;
/// Quasi-random draws of their true values.
const DRAWS: usize = 256;
/// Of more outputs than this, only so many, evenly spaced, are looked ahead on.
const MOST_OUTPUTS: usize = 8;
/// Points scored at a time, which bounds the memory.
const RUN: usize = 1024;

/// What one output's score needs beside the point itself.
enum Outlook {
    /// Positions and, times the goal's sign, their means.
    Reference(Array2<f64>, Array1<f64>),
    /// Standard normal draws [draw, anchor], and the best anchor's value in each, times the goal's sign.
    Draws(Sketch, Array2<f64>, Array1<f64>),
}

/// An outlook for each of some of the scorer's outputs, by their place among those.
pub struct Lookahead(Vec<(usize, Outlook)>);

impl Lookahead {
    /// None for an acquisition that needs none. Any first few of `region` are spread evenly over it, and `shortlist`
    /// holds the most promising positions.
    pub fn new(
        scorer: &Scorer,
        engine: &dyn Engine,
        region: ArrayView2<f64>,
        shortlist: ArrayView2<f64>,
        stream: u64,
    ) -> Result<Option<Self>> {
        if !scorer.acquisition.is_costly() || scorer.acquisition == Acquisition::Curvature {
            return Ok(None);
        }
        let (sign, mut rng) = (scorer.acquisition.goal().unwrap_or(1.0), rng(scorer.model.design().seed, stream));
        let reference = region.slice(s![..REFERENCE.min(region.nrows()), ..]);
        let mut outlook = |place: usize| -> Result<Outlook> {
            let output = &scorer.weights.outputs[place..=place];
            let means = |points: ArrayView2<f64>| Ok(sign * engine.mean(points, output)?.remove_axis(Axis(1)));
            let contenders = || {
                let values = (sign * &scorer.model.observed.values.column(output[0])).to_vec();
                select_rows(scorer.model.readings().positions(), &highest(&values, CONTENDERS))
            };
            Ok(match scorer.acquisition {
                Acquisition::IntegratedVariance => Outlook::Reference(reference.to_owned(), Array1::zeros(0)),
                Acquisition::KnowledgeGradient(_) => {
                    let points = concatenate![Axis(0), reference, contenders()].as_standard_layout().into_owned();
                    let means = means(points.view())?;
                    Outlook::Reference(points, means)
                }
                Acquisition::Thompson(_) => {
                    let draw = standard_normals((1, shortlist.nrows()), &mut rng);
                    Outlook::Draws(Sketch::new(engine, shortlist.to_owned(), output)?, draw, Array1::zeros(0))
                }
                _ => {
                    let anchors = Some(contenders())
                        .filter(|found| found.nrows() > 0)
                        .unwrap_or_else(|| reference.slice(s![..1, ..]).to_owned());
                    let (means, scrambling) = (means(anchors.view())?, rng.random());
                    let draws = Array2::from_shape_fn((DRAWS, anchors.nrows()), |(draw, anchor)| {
                        normal_quantile(sobol(draw, anchor, scrambling))
                    });
                    let sketch = Sketch::new(engine, anchors, output)?;
                    let values = sign * product(draws.view(), sketch.root().t()) + means;
                    Outlook::Draws(sketch, draws, values.fold_axis(Axis(1), f64::MIN, |best, value| best.max(*value)))
                }
            })
        };
        let count = scorer.weights.outputs.len();
        let places = (0..count).step_by(count.div_ceil(MOST_OUTPUTS));
        places.map(|place| Ok((place, outlook(place)?))).collect::<Result<_>>().map(|outlooks| Some(Self(outlooks)))
    }

    /// The ranks [point, output], and the power of y in their scores' unit.
    pub fn ranks(
        &self,
        scorer: &Scorer,
        engine: &dyn Engine,
        points: ArrayView2<f64>,
        moments: &Moments,
    ) -> Result<(Array2<f64>, i32)> {
        let (acquisition, transform) = (scorer.acquisition, scorer.model.recipe.transform);
        let (sign, noise) = (acquisition.goal().unwrap_or(1.0), scorer.noise(points, &moments.mean));
        let mut ranks =
            Array2::from_elem(moments.mean.dim(), if acquisition.is_signed() { 0.0 } else { f64::NEG_INFINITY });
        for (place, outlook) in &self.0 {
            for (part, run) in points.axis_chunks_iter(Axis(0), RUN).enumerate() {
                let (links, shifts) = match outlook {
                    Outlook::Reference(reference, _) => {
                        (engine.covariance(run, reference.view(), &scorer.weights.outputs[*place..=*place])?, None)
                    }
                    Outlook::Draws(sketch, draws, _) => {
                        let loadings = sketch.loadings(engine, run)?;
                        let shifts = product(loadings.view(), draws.t());
                        (loadings, Some(shifts))
                    }
                };
                for (row, link) in links.outer_iter().enumerate() {
                    let cell = (part * RUN + row, *place);
                    let (mean, variance) = (moments.mean[cell], moments.variance[cell]);
                    let of_reading = (variance + noise[cell]).max(1e-280);
                    let to_data =
                        |best: &Array1<f64>| transform.undo(sign * best.fold(f64::MIN, |a, b| a.max(*b))).1.ln();
                    ranks[cell] = match (outlook, &shifts) {
                        (Outlook::Reference(_, means), _) if means.is_empty() => {
                            (link.dot(&link) / link.len() as f64 / of_reading).ln()
                        }
                        (Outlook::Reference(_, means), _) => {
                            let lines = link
                                .iter()
                                .zip(means)
                                .chain([(&variance, &(sign * mean))])
                                .map(|(link, mean)| (link / of_reading.sqrt(), *mean))
                                .collect();
                            log_expected_rise(lines) + to_data(means)
                        }
                        (Outlook::Draws(_, _, best), Some(shifts)) if !best.is_empty() => {
                            let left = (variance - link.dot(&link)).max(0.0).sqrt().max(1e-140);
                            log_mean_improvement(sign * mean, left, (sign * &shifts.row(row)).view(), best)
                                + to_data(best)
                        }
                        (_, shifts) => {
                            sign * transform.undo(mean + shifts.as_ref().map_or(0.0, |shifts| shifts[[row, 0]])).0
                        }
                    };
                }
            }
        }
        Ok((ranks, if acquisition == Acquisition::IntegratedVariance { 2 } else { 1 }))
    }
}

/// ln of the mean over draws of E[max(f − best, 0)], f being normal about `mean` + shift.
fn log_mean_improvement(mean: f64, std: f64, shifts: ArrayView1<f64>, best: &Array1<f64>) -> f64 {
    let excesses = shifts.iter().zip(best).map(|(shift, best)| log_expected_excess((mean + shift - best) / std));
    excesses.fold(f64::NEG_INFINITY, log_add) + (std / best.len() as f64).ln()
}

/// ln(E[max(height + slope·Z)] − max height) over `lines` (slope, height), exactly: each corner c of their upper
/// envelope adds its change of slope times E[max(Z − |c|, 0)].
fn log_expected_rise(mut lines: Vec<(f64, f64)>) -> f64 {
    lines.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(b.1.total_cmp(&a.1)));
    lines.dedup_by_key(|line| line.0);
    let crossing = |a: (f64, f64), b: (f64, f64)| (a.1 - b.1) / (b.0 - a.0);
    let mut envelope: Vec<(f64, f64)> = Vec::new();
    for line in lines {
        while matches!(envelope[..], [.., before, last] if crossing(last, line) <= crossing(before, last)) {
            envelope.pop();
        }
        envelope.push(line);
    }
    let corners = envelope
        .windows(2)
        .map(|pair| (pair[1].0 - pair[0].0).ln() + log_expected_excess(-crossing(pair[0], pair[1]).abs()));
    corners.fold(f64::NEG_INFINITY, log_add)
}
