//! The family that follows earlier maps.

use std::sync::Arc;

use ndarray::Array1;

use crate::Result;
use crate::fit::candidate::Candidate;
use crate::fit::job::Job;
use crate::fit::optimize::attempts::tolerate;
use crate::fit::refine::outliers;
use crate::fit::trial::Trial;
use crate::kernel::Placed;
use crate::math::budget;
use crate::math::components::Components;
use crate::math::stats::{highest, normal_quantile, sobol};
use crate::model::Design;
use crate::observe::Observed;
use crate::space::{Frame, Simplex};
use crate::spec::{self, EarlierScale, Move};

use super::local;

/// The standard deviation of a shift, as a share of the range, and of a stretch.
const USUAL_MOVE: f64 = 0.07;
/// What moves must gain in evidence for each number that they bring.
const MOVE_COST: f64 = 1.0;
/// The same for all the other numbers of a likeness together.
pub const LIKENESS_COST: f64 = 6.0;

/// The `base` fit with the earlier maps where they are, or with each moved to where it suits the readings best.
pub fn best(job: Job, base: impl Fn(Job) -> Result<Trial>) -> Result<(Arc<Design>, Trial)> {
    let (design, unmoved) = (job.design, base(job)?);
    let (likeness, frame) = (design.model.likeness.clone().unwrap_or_default(), &design.frame);
    let free = Vec::from_iter((0..frame.inputs()).filter(|&input| design.space.inputs[input].has_faces()));
    if likeness.moves.is_some() || free.is_empty() || job.readings.len() < 4 * (free.len() + 1) {
        return Ok((Arc::clone(design), unmoved));
    }
    let believed =
        Job { readings: &outliers::believed(job.readings, [&unmoved.recipe]), ..job }.at_most(budget::HURRIED);
    let observed = unmoved.recipe.observe_all(design, &believed);
    let standardized = Components::standardized(observed.values.view());
    let Some(leading) = Components::of(standardized.view(), 1)?
        .directions
        .columns()
        .into_iter()
        .next()
        .map(|direction| standardized.dot(&direction))
    else {
        return Ok((Arc::clone(design), unmoved));
    };
    let scale = unmoved.recipe.model.likeness.as_ref().and_then(|own| own.scale).unwrap_or(EarlierScale::Linear);
    let moves = frame
        .earlier()
        .map(|map| registered(Placed::new(map, frame, scale), frame, &free, &observed, &leading))
        .collect();
    let moving = design.with_model(&spec::Model {
        likeness: Some(spec::Likeness { moves: Some(moves), ..likeness }),
        ..design.model.clone()
    })?;
    let moved = tolerate(base(Job { design: &moving, ..job }))?
        .filter(|moved| moved.score > unmoved.score + MOVE_COST * 2.0 * free.len() as f64);
    Ok(moved.map_or((Arc::clone(design), unmoved), |moved| (moving, moved)))
}

/// The move of a `map` along the `free` inputs under which it correlates best with some centred `values` of the `observed`.
/// That has many hills and a kink at each node, so it is sought by samples that close in.
fn registered(mut map: Placed, frame: &Frame, free: &[usize], observed: &Observed, values: &Array1<f64>) -> Move {
    let (count, mut found) = (values.len() as f64, Simplex::default());
    let mut log_posterior = |place: &[f64]| {
        for (&input, own) in free.iter().zip(place.chunks(2)) {
            (map.moved.shift[input], map.moved.stretch[input]) =
                (USUAL_MOVE * own[0] * frame.coordinates[input].extent, USUAL_MOVE * own[1]);
        }
        let mut earlier = Array1::from_shape_fn(values.len(), |row| {
            map.locate(|axis| observed.x[[row, axis]], &mut found);
            found.value(|node| map.guides.maps[0][node])
        });
        earlier -= earlier.sum() / count;
        let explained =
            earlier.dot(values).powi(2) / (earlier.dot(&earlier) * values.dot(values)).max(f64::MIN_POSITIVE);
        -0.5 * (count * (1.0 - explained).max(1e-12).ln() + place.iter().map(|own| own * own).sum::<f64>())
    };
    let mut best = vec![0.0; 2 * free.len()];
    for round in 0..24 {
        let (reach, tries) = (1.5 * 0.75_f64.powi(round), if round < 3 { 128 } else { 24 });
        let near =
            |index: usize| {
                Vec::from_iter(best.iter().enumerate().map(|(axis, own)| {
                    own + reach * normal_quantile(sobol(index, axis, round as u32).clamp(0.01, 0.99))
                }))
            };
        let mut places = Vec::from_iter([best.clone()].into_iter().chain((0..tries).map(near)));
        let top = highest(&Vec::from_iter(places.iter().map(|place| log_posterior(place))), 1).first().copied();
        best = places.swap_remove(top.unwrap_or(0));
    }
    log_posterior(&best);
    map.moved
}

/// With a local kernel for what the earlier maps leave, and the `base` itself.
pub fn candidates(job: Job, base: &Trial) -> Vec<Candidate> {
    let is_plain = job.readings.outputs() == 1 && !job.design.model.has_symmetry();
    let local = if is_plain { local::candidates(job, base) } else { Vec::new() };
    local.iter().map(|local| local.named("like local")).chain([Candidate::fitted("like", job.design, base)]).collect()
}
