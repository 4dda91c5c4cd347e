//! Publishing the best hyperparameters so far, while a long search goes on.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::objective::Optimum;
use crate::params::Theta;

/// The least time between publications. Each makes the service build a model.
pub const PAUSE: Duration = Duration::from_secs(2);

pub struct InterimPublisher<'a> {
    publish: &'a (dyn Fn(&Theta) + Sync),
    started: Instant,
    pause: Duration,
    board: Mutex<Board>,
}

struct Board {
    best: f64,
    unpublished: Option<Theta>,
    due: Instant,
}

impl<'a> InterimPublisher<'a> {
    pub fn new(publish: &'a (dyn Fn(&Theta) + Sync), pause: Duration) -> Self {
        let started = Instant::now();
        let board = Mutex::new(Board { best: f64::NEG_INFINITY, unpublished: None, due: started + pause });
        Self { publish, started, pause, board }
    }

    /// Notes a result, and publishes the best if that is new and the time has come. Pauses grow with the search.
    pub fn offer(&self, found: &Optimum) {
        let mut board = self.board.lock().unwrap_or_else(PoisonError::into_inner);
        if found.value > board.best + 0.1 {
            (board.best, board.unpublished) = (found.value, Some(found.theta.clone()));
        }
        if Instant::now() >= board.due
            && let Some(theta) = board.unpublished.take()
        {
            board.due = Instant::now() + (self.started.elapsed() / 4).clamp(self.pause, 15 * self.pause);
            (self.publish)(&theta);
        }
    }

    /// From here on the values are those of another objective, and cannot be compared with earlier ones.
    pub fn restart(&self) {
        self.board.lock().unwrap_or_else(PoisonError::into_inner).best = f64::NEG_INFINITY;
    }
}
