//! A request for suggestions, and its answer.

use std::sync::Arc;
use std::time::Instant;

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::travel::Travel;
use gp::{Acquisition, Design, Error, Result};

/// A request for suggestions. Inputs and outputs are given by their index.
#[derive(Debug, Clone)]
pub struct Ask {
    pub n: usize,
    /// None for the experiment's.
    pub acquisition: Option<Acquisition>,
    /// Where the motors are; None for the last reading.
    pub position: Option<Vec<f64>>,
    /// In place of the experiment's speeds.
    pub travel: Option<Arc<Travel>>,
    pub bounds: Vec<(usize, [f64; 2])>,
    pub fixed: Vec<(usize, f64)>,
    /// One position per row.
    pub candidates: Option<Arc<Array2<f64>>>,
    /// If there are any, the other outputs count for nothing.
    pub output_weights: Vec<(usize, f64)>,
    /// The positions of the suggestions now pending, and of those reported failed, oldest first.
    pub pending: Vec<Vec<f64>>,
    pub failed: Vec<Vec<f64>>,
    /// The two ends of each of those that is a line.
    pub lines: Vec<[Vec<f64>; 2]>,
    /// In a safe run with no model at hand: see [`Design::footholds`].
    pub footholds: Vec<Vec<f64>>,
    /// Past it, the rest of a batch is space-filling.
    pub deadline: Option<Instant>,
    /// Seconds since 1970.
    pub now: f64,
}

impl Default for Ask {
    fn default() -> Self {
        Self {
            n: 1,
            acquisition: None,
            position: None,
            travel: None,
            bounds: Vec::new(),
            fixed: Vec::new(),
            candidates: None,
            output_weights: Vec::new(),
            pending: Vec::new(),
            failed: Vec::new(),
            lines: Vec::new(),
            footholds: Vec::new(),
            deadline: None,
            now: 0.0,
        }
    }
}

impl Ask {
    /// With every context fixed: at the latest of the `measured` positions, unless the ask says otherwise.
    pub(super) fn in_context(&self, design: &Design, measured: ArrayView2<f64>) -> Self {
        let (mut ask, latest) = (self.clone(), measured.outer_iter().next_back().map(|x| x.to_vec()));
        for (index, input) in design.space.inputs.iter().enumerate().filter(|own| own.1.context) {
            if self.fixed.iter().all(|given| given.0 != index) {
                ask.fixed
                    .push((index, latest.as_ref().or(design.steering.start.as_ref()).map_or(input.min, |x| x[index])));
            }
        }
        ask
    }

    pub(super) fn check(&self, design: &Design) -> Result<()> {
        let (n, limit) = (self.n, design.limits.suggestions);
        if n == 0 {
            return Err(Error::invalid("/n", "/n is 0, but it must be at least 1. Leave it out for one suggestion."));
        }
        if n > limit {
            return Err(Error::too_large(
                "/n",
                format!("/n is {n}, and the limit is {limit} suggestions an ask. Ask in turns."),
            ));
        }
        if design.steering.lines.is_some() && matches!(self.acquisition, Some(Acquisition::Optimum(_))) {
            let detail = "The search for an `optimum` works one reading at a time, and this experiment asks for lines. Choose \
                          another /acquisition, or PATCH `steering.lines` to null.";
            return Err(Error::invalid("/acquisition", detail));
        }
        let mut weights = self.output_weights.iter().map(|weight| weight.1);
        let sound = weights.clone().all(|weight| (0.0..=gp::LARGEST_NUMBER).contains(&weight));
        if !sound || (!self.output_weights.is_empty() && weights.all(|weight| weight == 0.0)) {
            return Err(Error::invalid(
                "/outputs",
                "The weights in /outputs must be 0 or more, and at least one above 0.",
            ));
        }
        self.candidates.as_ref().map_or(Ok(()), |candidates| design.check_candidates(candidates))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    /// Too few readings to go by: it fills the space.
    Initial,
    Acquisition,
    /// The model was not ready in time: it fills the space.
    Fallback,
    /// It looks for a signal, or for a higher one: it fills the space.
    Searching,
    /// It repeats a reading, to see whether the world has changed.
    Check,
}

/// The rest of a suggestion that is swept from its `x`.
#[derive(Debug, Clone, PartialEq)]
pub struct Line {
    pub end: Vec<f64>,
    /// Its readings, one step apart, with both ends.
    pub points: usize,
}

/// `mean` and `std` have an entry for each output, in data units. They and `score` are None where no model can say.
#[derive(Debug, Clone)]
pub struct Suggestion {
    pub x: Vec<f64>,
    /// None unless the experiment asks for lines.
    pub line: Option<Line>,
    pub score: Option<f64>,
    pub mean: Option<Vec<f64>>,
    pub std: Option<Vec<f64>>,
    pub reason: Reason,
    /// The seconds to count for. None unless counting times are advised.
    pub exposure: Option<f64>,
    /// The seconds that it takes besides.
    pub(super) overhead: f64,
}

impl Suggestion {
    pub(super) fn new(x: Vec<f64>, score: Option<f64>, reason: Reason) -> Self {
        Self { x, line: None, score, mean: None, std: None, reason, exposure: None, overhead: 0.0 }
    }

    /// Where the motors are before it, and after.
    pub(super) fn ends(&self) -> [&[f64]; 2] {
        [&self.x, self.line.as_ref().map_or(&self.x, |line| &line.end)]
    }

    pub(super) fn turn_round(&mut self) {
        self.line.iter_mut().for_each(|line| std::mem::swap(&mut self.x, &mut line.end));
    }
}
