//! Several attempts at an optimum, some of which may fail.

use crate::{Error, ErrorKind, Result};

/// Differences of log likelihood below this are of no consequence.
pub const TOLERANCE: f64 = 0.02;

#[derive(Debug, Clone, Copy)]
pub struct Plan {
    pub starts: usize,
    pub iterations: usize,
    pub seed: u64,
}

/// None for an attempt whose numbers went out of range; other attempts may still succeed.
pub fn tolerate<T>(attempt: Result<T>) -> Result<Option<T>> {
    match attempt {
        Err(error) if error.kind == ErrorKind::Numerical => Ok(None),
        other => other.map(Some),
    }
}

/// The highest of some attempts; of equals, the first.
pub fn best_by<T>(attempts: impl IntoIterator<Item = Result<T>>, value: impl Fn(&T) -> f64) -> Result<T> {
    let mut best = None;
    for attempt in attempts {
        if let Some(found) = tolerate(attempt)?
            && best.as_ref().is_none_or(|best| value(&found) > value(best))
        {
            best = Some(found);
        }
    }
    best.ok_or_else(|| Error::numerical("The likelihood"))
}
