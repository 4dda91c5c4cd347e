//! Where a model's strings lie and what they are made of, for the noise, engines and fits that work on them directly.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Piece;
use super::read::plain_strand;
use crate::kernel::Builder;
use crate::params::{Param, Theta};
use crate::spec::{self, At};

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
    /// Whether value and slope pass every boundary unbroken, as a chain of states needs.
    pub is_smooth: bool,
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

    /// Its options in `model`, which is the one that it was read from or a copy.
    pub fn options_in<'a>(&self, model: &'a mut spec::Model) -> &'a mut spec::Strings {
        model.strings_at(&self.pointer).expect("the strand was read from this place")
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
    pub fn of(model: &At<spec::Model>, builder: &mut Builder) -> Self {
        let (all, frame) = (std::mem::take(&mut builder.strands), builder.frame);
        let kernel = model.kernel().given().expect("the default has been filled in");
        if model.has_symmetry()
            || builder.likeness.is_some()
            || frame.outputs.len() > 1
            || frame.spectral
            || all.iter().any(|own| !own.is_smooth)
        {
            return Self { all, link: None, chain: None };
        }
        let (link, members) = match &*kernel {
            spec::Kernel::Sum(terms) => (Link::Sum, &terms[..]),
            spec::Kernel::Product(factors) if factors.len() > 1 => (Link::Product, &factors[..]),
            alone => (Link::Sum, std::slice::from_ref(alone)),
        };
        let stands_alone = |(place, (member, strand)): (usize, (&spec::Kernel, &Arc<Strand>))| {
            let shared = all[..place].iter().any(|other| other.coordinate == strand.coordinate);
            matches!(member, spec::Kernel::String(_)) && strand.coordinate < frame.inputs() && !shared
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
