//! What every strategy does.

use gp::Result;

use crate::feasible::batch::Batch;

pub trait Strategy {
    /// Offers picks until the batch is full or late, or it has no more.
    fn fill(self: Box<Self>, batch: &mut Batch) -> Result<()>;

    /// Whether its picks would all go to one optimum unless they were kept apart.
    fn crowds(&self) -> bool {
        true
    }
}
