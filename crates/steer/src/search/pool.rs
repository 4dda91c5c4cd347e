//! Positions whose scores are kept up from one ask to the next.

use gp::math::budget;
use gp::math::neighbours::Nearest;
use std::sync::Arc;

use ndarray::{Array2, Axis};

use super::between::Extra;

use crate::feasible::region::{LARGEST_LIST, Region};
use crate::neighbours::NearestReadings;
use gp::engine::{Cache, Moments};
use gp::{Acquisition, Model, Result};

/// An even sample of a region, with the engine's state there and each position's nearest readings.
#[derive(Clone)]
pub struct Pool {
    lineage: u64,
    bounds: Vec<[f64; 2]>,
    candidates: Option<Arc<Array2<f64>>>,
    pub points: Arc<Array2<f64>>,
    /// How many of the first points are the even sample.
    pub even: usize,
    /// Whether the region has no other position.
    pub complete: bool,
    pub near: NearestReadings,
    /// For the outputs that were last scored.
    outputs: Vec<usize>,
    cache: Cache,
}

impl Pool {
    /// The candidates among which an ask picks.
    pub fn of_candidates<'a>(slot: &'a mut Option<Self>, model: &Model, region: &Region) -> Result<&'a mut Self> {
        let (design, fitted) = (region.design, model.fitted().map_or(0, |fitted| fitted.observations));
        let listed = region.candidates.is_some() || design.space.inputs.iter().all(|input| input.step.is_some());
        // Steered readings crowd on features too fine for an even sample, so half of it gives way to the gaps among them. With
        // more than four inputs, readings are never dense enough for that.
        let refines = design.steering.acquisition == Acquisition::Adaptive && design.space.inputs.len() <= 4;
        let (size, extra) = match () {
            () if listed && region.listed().is_some() => (LARGEST_LIST + 1, Extra::None),
            () if refines && fitted >= budget::QUADRATIC / 32 => {
                (budget::QUADRATIC / 2, Extra::Gaps(fitted.clamp(budget::QUADRATIC / 2, 2 * budget::QUADRATIC)))
            }
            () => (budget::QUADRATIC, Extra::None),
        };
        Self::refresh(slot, model, region, size, extra)
    }

    /// Brings `slot` up to date with the model, with a new sample of up to `size` and some `extra` positions, if the model
    /// or region is another.
    pub fn refresh<'a>(
        slot: &'a mut Option<Self>,
        model: &Model,
        region: &Region,
        size: usize,
        extra: Extra,
    ) -> Result<&'a mut Self> {
        let readings = model.readings().positions();
        let same_list = |known: &Self| match (&known.candidates, &region.candidates) {
            (Some(known), Some(wanted)) => Arc::ptr_eq(known, wanted) || known == wanted,
            (known, wanted) => known.is_none() && wanted.is_none(),
        };
        let same_model = |known: &Self| known.lineage == model.lineage && known.near.readings <= readings.nrows();
        let mut pool =
            match slot.take().filter(|known| same_model(known) && known.bounds == region.bounds && same_list(known)) {
                Some(known) => known,
                None => {
                    let mut points = region.sample(size)?;
                    let (even, complete) = (points.nrows(), points.nrows() < size && region.listed().is_some());
                    if !complete && region.candidates.is_none() {
                        points
                            .append(Axis(0), extra.positions(model, region).view())
                            .expect("both have a column for each input");
                    }
                    Self {
                        lineage: model.lineage,
                        bounds: region.bounds.clone(),
                        candidates: region.candidates.clone(),
                        even,
                        complete,
                        near: NearestReadings::new(model, points.view()),
                        points: Arc::new(points),
                        outputs: Vec::new(),
                        cache: Cache::default(),
                    }
                }
            };
        pool.near.catch_up(model);
        Ok(slot.insert(pool))
    }

    /// The share of the region that each point stands for: one over the density at which points were drawn there (Veach and
    /// Guibas's balance heuristic). That of the points in gaps is the readings', as the fourth nearest shows it.
    pub fn volumes(&self, model: &Model) -> Vec<f64> {
        let (inputs, in_gaps) =
            (model.design().space.dimensions().clamp(1, 4), (self.points.nrows() - self.even) as f64);
        let ball = |squared_radius: f32| {
            [2.0, 3.1, 4.2, 4.9][inputs - 1] * f64::from(squared_radius).max(1e-30).powf(0.5 * inputs as f64)
        };
        let density = |nearest: &Nearest| {
            self.even as f64 + in_gaps * 3.5 / (self.near.readings.max(1) as f64 * ball(nearest[3].0))
        };
        let volumes = Vec::from_iter(self.near.iter().map(|nearest| density(nearest).recip()));
        let total: f64 = volumes.iter().sum();
        volumes.into_iter().map(|volume| volume / total).collect()
    }

    /// The engine's state at the pool's points, for these outputs.
    pub fn cache(&mut self, outputs: &[usize]) -> &mut Cache {
        if self.outputs != outputs {
            (self.outputs, self.cache) = (outputs.to_vec(), Cache::default());
        }
        &mut self.cache
    }

    /// The latent posterior of every output at the pool's points; 0 for a dead channel.
    pub fn moments(&mut self, model: &Model) -> Result<Moments> {
        let (points, outputs) = (Arc::clone(&self.points), model.live_outputs());
        let live = model.engine.moments(points.view(), &outputs, Some(self.cache(&outputs)))?;
        Ok(live.among(&outputs, model.readings().outputs(), 0.0))
    }

    pub fn bytes(&self) -> usize {
        8 * self.points.len() + self.near.neighbours.bytes() + self.cache.bytes()
    }
}
