//! Many gaps, taken as scattered at random, so that complete readings with more noise can stand in for them.
//!
//! If a share ρ of N cells is measured, each counts as the share q of a complete one, where q solves
//! (numbers that the readings determine)/N = (ρ − q)/(1 − q). Then ln|I + DK| for the mask D is
//! ln|I + qK| + N[ρ ln(ρ/q) + (1 − ρ) ln((1 − ρ)/(1 − q))]. That is exact for white K and as K → 0, and it is
//! stationary in q, so its gradient needs no derivative of q. The *worth* of the readings is q/ρ.

use std::sync::Arc;

use super::channels::Channels;
use super::{Kronecker, parts};
use crate::Result;
use crate::kernel::Gram;

impl Kronecker {
    /// N and ρ; None unless there are gaps that go uncorrected.
    fn gaps(&self) -> Option<(f64, f64)> {
        let cells = (self.observed.len() * self.live()) as f64;
        let share = self.exceptions.is_none().then(|| self.measured() as f64 / cells)?;
        (share > 0.0 && share < 1.0).then_some((cells, share))
    }

    /// Raises the pattern's noise, which is so far that of q = ρ.
    pub(super) fn allow_for_gaps(&mut self, live: &[bool]) -> Result<()> {
        let Some((cells, share)) = self.gaps() else { return Ok(()) };
        let (of_mean, mut low, mut high) = ((self.live() * self.mean.rank()) as f64, -25.0_f64, 0.0);
        for _ in 0..40 {
            let middle = 0.5 * (low + high);
            let (determined, q) = (self.spatial.determined(middle.exp()) + of_mean, share * middle.exp());
            *if determined / cells > (share - q) / (1.0 - q) { &mut high } else { &mut low } = middle;
        }
        self.worth = high.exp();
        self.pattern.of_output /= self.worth;
        let across = Gram::new(parts(&self.process.prior).of_output.as_ref(), &self.process.theta);
        let channels = Channels::new(across, self.channels.sites.clone(), self.pattern.of_output.clone(), live)?;
        self.spatial = self.spatial.clone().with_strengths(channels.strengths.view());
        self.channels = Arc::new(channels);
        Ok(())
    }

    /// The second term of the log determinant.
    pub(super) fn log_determinant_of_gaps(&self) -> f64 {
        self.gaps().map_or(0.0, |(cells, share)| {
            cells * ((1.0 - share) * ((1.0 - share) / (1.0 - share * self.worth)).ln() - share * self.worth.ln())
        })
    }
}
