//! Bounds on the work that one definition or query may cause.

use crate::{Error, ErrorKind, Result};

/// The largest magnitude of any number told: its square and the sums of such squares stay finite.
pub const LARGEST_NUMBER: f64 = 1e100;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub inputs: usize,
    pub outputs: usize,
    pub candidates: usize,
    pub answer_values: usize,
    pub suggestions: usize,
    pub kernel_nodes: usize,
    pub kernel_depth: usize,
    pub group_elements: usize,
    /// Not counting numbers held per output.
    pub learned_numbers: usize,
    /// No one model, fit or query may need more.
    pub memory_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            inputs: 32,
            outputs: 4096,
            candidates: 1_000_000,
            answer_values: 4_000_000,
            suggestions: 1000,
            kernel_nodes: 64,
            kernel_depth: 16,
            group_elements: 96,
            learned_numbers: 1000,
            memory_bytes: 4 << 30,
        }
    }
}

impl Limits {
    /// Refuses an answer of more values than the limit. Counts are floats so that products cannot overflow.
    pub fn check_answer(&self, values: f64, pointer: &str, remedy: &str) -> Result<()> {
        if values <= self.answer_values as f64 {
            return Ok(());
        }
        let limit = self.answer_values;
        let detail = format!("The answer would hold {values:.0} values, and the limit is {limit}. {remedy}");
        Err(Error::too_large(pointer, detail))
    }

    /// Refuses `work` if it needs more than the memory budget.
    pub(crate) fn check_memory(&self, bytes: usize, work: &str) -> Result<()> {
        if bytes <= self.memory_bytes {
            return Ok(());
        }
        let detail = format!(
            "{work} needs {} MiB, and the memory budget is {} MiB. The readings are kept, and more can be told. \
             Raise the server's memory budget, or retract readings that the model can do without.",
            bytes.div_ceil(1 << 20),
            self.memory_bytes >> 20
        );
        Err(Error::new(ErrorKind::TooLarge, detail))
    }
}
