//! The map and its error at an even sample of the whole region.

use super::ask::Ask;
use super::feasible::region::Region;
use super::search::between::Extra;
use super::search::pool::Pool;
use crate::engine::{Cache, Moments};
use crate::{Model, Result};

const POSITIONS: usize = 1024;
/// With several outputs a position costs more, and its error is a mean over them already.
const POSITIONS_OF_SEVERAL: usize = 512;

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
        let size = if model.readings().outputs() == 1 { POSITIONS } else { POSITIONS_OF_SEVERAL };
        let pool =
            Pool::refresh(&mut self.pool, model, &Region::new(model.design(), &Ask::default())?, size, Extra::None)?;
        let moments = pool.moments(model)?;
        Ok((pool, moments))
    }

    pub fn bytes(&self) -> usize {
        self.pool.as_ref().map_or(0, Pool::bytes) + self.left_out.bytes()
    }
}
