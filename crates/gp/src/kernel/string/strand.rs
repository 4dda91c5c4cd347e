//! Where a model's strings lie and what they are made of, for the noise, engines and fits that work on them directly.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Piece;
use super::read::plain_strand;
use crate::json::Node;
use crate::kernel::Builder;
use crate::params::{Param, Theta};

/// On one coordinate.
pub const MOST_STRINGS: usize = 32;

/// One coordinate, cut into strings.
#[derive(Debug)]
pub struct Strand {
    /// The pointer of its options in the model.
    pub pointer: String,
    pub coordinate: usize,
    /// As written or learned. A search may carry one past another.
    pub boundaries: Vec<Param>,
    /// The boundaries in rising order, derived from them.
    pub edges: Vec<Param>,
    pub pieces: Vec<Piece>,
    /// Whether the number of strings is left to the fit.
    pub open: bool,
}

impl Strand {
    /// The string that holds `t`. A boundary belongs to the string on its right.
    pub fn string_at(&self, theta: &Theta, t: f64) -> usize {
        self.edges.partition_point(|&edge| theta[edge] <= t)
    }

    /// The edge at which a string starts; the first has none.
    pub fn start(&self, string: usize) -> Option<Param> {
        string.checked_sub(1).map(|before| self.edges[before])
    }

    pub fn is_markov(&self) -> bool {
        self.pieces.iter().all(Piece::is_markov)
    }

    fn ranked(&self, theta: &Theta) -> Vec<Param> {
        let mut ranked = self.boundaries.clone();
        ranked.sort_by(|a, b| theta[*a].total_cmp(&theta[*b]));
        ranked
    }

    pub(super) fn order_edges(&self, theta: &mut Theta) {
        let mut last = f64::MIN;
        for (boundary, &edge) in self.ranked(theta).into_iter().zip(&self.edges) {
            // Kept distinct, so that a described model can always be read again.
            last = theta[boundary].max(last.next_up());
            theta[edge] = last;
        }
    }

    pub(super) fn order_edges_back(&self, theta: &Theta, d_theta: &mut Theta) {
        for (boundary, &edge) in self.ranked(theta).into_iter().zip(&self.edges) {
            d_theta[boundary] += d_theta[edge];
        }
    }

    /// The options of a `string` with everything stated.
    pub fn options(coordinate: &str, boundaries: Vec<f64>, kernels: Vec<Value>) -> Value {
        json!({ "on": [coordinate], "boundaries": boundaries, "kernels": kernels })
    }

    /// Its options in `model`, which is the one that it was read from or a copy.
    pub fn options_in<'a>(&self, model: &'a mut Value) -> &'a mut Value {
        let inside = self.pointer.trim_start_matches("/model").trim_end_matches("/string");
        let kernel = model.pointer_mut(inside).expect("the strand was read from this place");
        if !kernel.is_object() {
            *kernel = json!({});
        }
        &mut kernel["string"]
    }
}

/// How the strings of a membrane are joined.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Link {
    Sum,
    Product,
}

impl Link {
    /// What changes nothing when it is joined to the rest.
    pub fn neutral(self) -> f64 {
        f64::from(self == Self::Product)
    }

    #[inline(always)]
    pub fn join(self, a: f64, b: f64) -> f64 {
        if self == Self::Product { a * b } else { a + b }
    }
}

/// The strings of one model.
#[derive(Debug)]
pub struct Strands {
    /// Wherever in the kernel they stand.
    pub all: Vec<Arc<Strand>>,
    /// Set if the kernel is nothing but strings on different inputs. One alone counts as a sum.
    pub link: Option<Link>,
    /// The whole kernel as one strand, if there is one input and one output. A kernel that could be a string's piece
    /// counts as a single string.
    pub chain: Option<Arc<Strand>>,
}

impl Strands {
    /// Those of a `model` whose kernel the builder has just read.
    pub fn of(model: &Node, builder: &mut Builder) -> Self {
        let (all, kernel, frame) = (std::mem::take(&mut builder.strands), model.get("kernel"), builder.frame);
        let symmetric = model.get("symmetry").value().as_array().is_some_and(|operations| !operations.is_empty());
        if symmetric || frame.outputs.len() > 1 || frame.spectral {
            return Self { all, link: None, chain: None };
        }
        let (link, members) = match (kernel.get("sum").list(), kernel.get("product").list()) {
            (Ok(terms), _) => (Link::Sum, terms),
            (_, Ok(factors)) if factors.len() > 1 => (Link::Product, factors),
            _ => (Link::Sum, vec![kernel.clone()]),
        };
        let stands_alone = |(place, (member, strand)): (usize, (&Node, &Arc<Strand>))| {
            let shared = all[..place].iter().any(|other| other.coordinate == strand.coordinate);
            member.get("string").pointer() == strand.pointer && strand.coordinate < frame.inputs() && !shared
        };
        let only_strings = members.len() == all.len() && members.iter().zip(&all).enumerate().all(stands_alone);
        let chain = match frame.inputs() {
            1 if only_strings => all.first().cloned(),
            1 if all.is_empty() => plain_strand(&kernel, builder).map(Arc::new),
            _ => None,
        };
        Self { link: only_strings.then_some(link), chain, all }
    }
}
