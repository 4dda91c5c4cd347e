//! Progress, cancellation and interim results.

use crate::Fitted;

/// Watches a fit. It is called often, from the threads that do the work.
pub trait Monitor: Sync {
    fn cancelled(&self) -> bool {
        false
    }

    fn progress(&self, _fraction: f64) {}

    /// The best so far of a long search, for use while the search goes on.
    fn interim(&self, _best: &Fitted) {}
}

/// Nobody is watching.
impl Monitor for () {}

/// A part of the work, which reports its own progress from 0 to 1 as a part of the whole.
pub struct Stage<'a> {
    whole: &'a dyn Monitor,
    from: f64,
    pub to: f64,
}

impl<'a> Stage<'a> {
    pub fn new(whole: &'a dyn Monitor, from: f64, to: f64) -> Self {
        whole.progress(from);
        Self { whole, from, to }
    }

    /// The `index`th of `count` equal parts.
    pub fn nth(whole: &'a dyn Monitor, index: usize, count: usize) -> Self {
        Self::new(whole, index as f64 / count as f64, (index + 1) as f64 / count as f64)
    }
}

impl Monitor for Stage<'_> {
    fn cancelled(&self) -> bool {
        self.whole.cancelled()
    }

    fn progress(&self, fraction: f64) {
        self.whole.progress(self.from + fraction * (self.to - self.from));
    }

    fn interim(&self, best: &Fitted) {
        self.whole.interim(best);
    }
}

/// For fits that run side by side, whose own progress would jump about.
pub struct Silent<'a>(pub &'a dyn Monitor);

impl Monitor for Silent<'_> {
    fn cancelled(&self) -> bool {
        self.0.cancelled()
    }
}
