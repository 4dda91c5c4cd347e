//! The limits on requests and on memory, each with its flag.

use crate::error::{Code, Error, Result};

pub const MIB: usize = 1 << 20;

#[derive(Debug, Clone, Copy, clap::Args)]
#[command(next_help_heading = "Limits")]
pub struct Limits {
    /// Size of one request, in MiB
    #[arg(long, env = "BEAMPILOT_MAX_REQUEST_MIB", default_value_t = 64, value_name = "MIB")]
    pub max_request_mib: usize,
    /// Inputs of an experiment
    #[arg(long, env = "BEAMPILOT_MAX_INPUTS", default_value_t = gp::Limits::default().inputs, value_name = "N")]
    pub max_inputs: usize,
    /// Outputs of an experiment
    #[arg(long, env = "BEAMPILOT_MAX_OUTPUTS", default_value_t = gp::Limits::default().outputs, value_name = "N")]
    pub max_outputs: usize,
    /// Positions in a list of candidates
    #[arg(long, env = "BEAMPILOT_MAX_CANDIDATES", default_value_t = gp::Limits::default().candidates, value_name = "N")]
    pub max_candidates: usize,
    /// Values in one answer
    #[arg(long, env = "BEAMPILOT_MAX_ANSWER_VALUES", value_name = "N")]
    #[arg(default_value_t = gp::Limits::default().answer_values)]
    pub max_answer_values: usize,
    /// Suggestions in one ask
    #[arg(long, env = "BEAMPILOT_MAX_SUGGESTIONS", value_name = "N")]
    #[arg(default_value_t = gp::Limits::default().suggestions)]
    pub max_suggestions: usize,
    /// Nodes in a kernel
    #[arg(long, env = "BEAMPILOT_MAX_KERNEL_NODES", value_name = "N")]
    #[arg(default_value_t = gp::Limits::default().kernel_nodes)]
    pub max_kernel_nodes: usize,
    /// Depth to which kernels nest
    #[arg(long, env = "BEAMPILOT_MAX_KERNEL_DEPTH", value_name = "N")]
    #[arg(default_value_t = gp::Limits::default().kernel_depth)]
    pub max_kernel_depth: usize,
    /// Elements in a symmetry group
    #[arg(long, env = "BEAMPILOT_MAX_GROUP_ELEMENTS", value_name = "N")]
    #[arg(default_value_t = gp::Limits::default().group_elements)]
    pub max_group_elements: usize,
    /// Learned numbers in a model, not counting those held per output
    #[arg(long, env = "BEAMPILOT_MAX_LEARNED_NUMBERS", value_name = "N")]
    #[arg(default_value_t = gp::Limits::default().learned_numbers)]
    pub max_learned_numbers: usize,
    /// Memory for cached models, in MiB; running fits may use as much again [default: a third of the machine's]
    #[arg(long, env = "BEAMPILOT_MEMORY_BUDGET_MIB", value_name = "MIB")]
    #[arg(default_value_t = default_budget_mib(), hide_default_value = true)]
    pub memory_budget_mib: usize,
}

impl Limits {
    pub fn request_bytes(&self) -> usize {
        self.max_request_mib.saturating_mul(MIB)
    }

    pub fn memory_bytes(&self) -> usize {
        self.memory_budget_mib.saturating_mul(MIB)
    }

    pub fn for_gp(&self) -> gp::Limits {
        gp::Limits {
            inputs: self.max_inputs,
            outputs: self.max_outputs,
            candidates: self.max_candidates,
            answer_values: self.max_answer_values,
            suggestions: self.max_suggestions,
            kernel_nodes: self.max_kernel_nodes,
            kernel_depth: self.max_kernel_depth,
            group_elements: self.max_group_elements,
            learned_numbers: self.max_learned_numbers,
            memory_bytes: self.memory_bytes(),
        }
    }

    /// Refuses `what` (a model or a fit) of this many readings if it needs more than the whole budget.
    pub fn check_memory(&self, what: &str, readings: usize, bytes: usize) -> Result<()> {
        if bytes <= self.memory_bytes() {
            return Ok(());
        }
        let detail = format!(
            "A {what} of {readings} readings needs {} MiB, over the memory budget of {} MiB. The readings are kept. \
             Raise --memory-budget-mib, retract readings, or choose a model that a leaner engine can compute.",
            bytes.div_ceil(MIB),
            self.memory_budget_mib
        );
        Err(Error::new(Code::TooLarge, detail))
    }
}

/// A third of the memory that this process may use; 2 GiB where the system does not say.
fn default_budget_mib() -> usize {
    crate::machine::memory_limit("/".as_ref()).map_or(2048, |bytes| bytes / 3 / MIB)
}
