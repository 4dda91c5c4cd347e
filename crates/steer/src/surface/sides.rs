//! A surface of readings that say only which side of an edge they are on: a probit classifier whose edge is at 0.

use gp::Result;
use ndarray::{Array1, Array2};

use super::censored::Bound;
use super::posterior::Surface;
use super::process::{Evidence, NOISES, Process};
use super::sample::Sample;
use super::warp::Warp;

/// The width of the edge, in latent units. A hard one still needs some, or one wrong reading could not be explained.
const BLUR: f64 = 0.01;

/// It is positive where a reading `is_inside`. With a `dome`, that is expected within its radius of its centre, and otherwise
/// beyond a plane or a gentle curve. Sides alone say too little to learn hyperparameters from.
pub fn classify(
    sample: &Sample,
    is_inside: impl Fn(usize) -> bool,
    dome: Option<(Array1<f64>, f64)>,
) -> Result<Surface> {
    let amplitudes = if dome.is_some() { [1.0, 0.3, 0.03] } else { [1.0, 0.1, 0.01] };
    let (has_dome, middle) = (dome.is_some(), sample.points.sum_axis(ndarray::Axis(0)) / sample.len() as f64);
    let (center, radius) = dome.unwrap_or((middle, 0.25 * (sample.dimensions as f64).sqrt()));
    let rates = Array1::from_elem(center.len(), 1.0 / radius);
    let process = Process { rates, amplitudes, fineness: 1.0, noises: [0.0; NOISES], changes: [0.0; 3], has_dome };
    // The dome 1 − |u|² crosses 0 at its radius.
    let evidence = Evidence {
        offsets: Array2::zeros((1, center.len())),
        values: Array1::from_elem(1, f64::from(has_dome)),
        known: Array1::from_elem(1, if has_dome { 0.3 } else { 1e3 }),
        parts: Array2::zeros((1, NOISES)),
        ages: Array2::zeros((0, 0)),
    };
    let conditioned = process.condition(&evidence)?;
    let (warp, rows) = (Warp::new(1.0, -1.0, 0.0), sample.rows.clone());
    let mut surface = Surface {
        warp,
        rows,
        radius,
        noise: BLUR,
        growth: [0.0; 3],
        least: f64::NEG_INFINITY,
        surprise: 0.0,
        center,
        evidence,
        conditioned,
    };
    let bound = |place: usize| Bound { level: 0.0, side: if is_inside(place) { -1.0 } else { 1.0 }, blur: BLUR };
    surface.censor(sample.points.view(), &Vec::from_iter((0..sample.len()).map(bound)))?;
    Ok(surface)
}
