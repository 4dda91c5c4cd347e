//! The map and its error at a sample of the whole region. An even one would miss a narrow peak, which may hold most of
//! both, so some positions are drawn where the readings are, and all are weighted by [`Pool::volumes`].

use super::feasible::region::Region;
use super::search::between::Extra;
use super::search::pool::Pool;
use gp::engine::{Cache, Moments};
use gp::math::budget;
use gp::{Model, Result};

/// Spread evenly, and in the gaps among the readings.
const POSITIONS: [usize; 2] = [768, 384];

/// It is only a cache.
#[derive(Default, Clone)]
pub struct Survey {
    pool: Option<Pool>,
    /// The engine's leave-one-out state.
    pub left_out: Cache,
}

impl Survey {
    /// The positions, and the latent posterior of every output there.
    pub fn moments(&mut self, model: &Model) -> Result<(&Pool, Moments)> {
        let (size, extra) = match model.readings().outputs() {
            1 if model.design().space.dimensions() <= 4 => (POSITIONS[0], Extra::Gaps(POSITIONS[1])),
            1 => (POSITIONS[0], Extra::None),
            _ => (budget::CUBIC, Extra::None),
        };
        let pool = Pool::refresh(&mut self.pool, model, &Region::present(model)?, size, extra)?;
        let moments = pool.moments(model)?;
        Ok((pool, moments))
    }

    pub fn bytes(&self) -> usize {
        self.pool.as_ref().map_or(0, Pool::bytes) + self.left_out.bytes()
    }
}
