//! Travel times that the instrument has worked out, where no speed for each input describes them.

use ndarray::{Array2, ArrayView2};

use gp::math::linalg::slice;
use gp::math::tree::{Among, Tree};
use gp::{Error, Result, Space};

/// The seconds from the present position to each of some nodes.
#[derive(Debug)]
pub struct Travel {
    positions: Array2<f64>,
    nodes: Tree,
    /// Infinite where a node cannot be reached.
    seconds: Vec<f64>,
}

impl Travel {
    /// `positions` has a row for each node.
    pub fn new(space: &Space, positions: ArrayView2<f64>, seconds: Vec<f64>) -> Result<Self> {
        if seconds.len() != positions.nrows() {
            let (times, nodes) = (seconds.len(), positions.nrows());
            let detail = format!("/travel/seconds has {times} entries for {nodes} positions. Give one for each.");
            return Err(Error::invalid("/travel/seconds", detail));
        }
        let is_time = |own: &f64| (0.0..=gp::LARGEST_NUMBER).contains(own) || *own == f64::INFINITY;
        if let Some(index) = seconds.iter().position(|own| !is_time(own)) {
            let rule = "it must be from 0 to 1e100, or null for a position that cannot be reached";
            let pointer = format!("/travel/seconds/{index}");
            return Err(Error::invalid(&pointer, format!("{pointer} is {:?}, but {rule}.", seconds[index])));
        }
        Ok(Self { nodes: space.places(positions), positions: positions.as_standard_layout().into_owned(), seconds })
    }

    /// The nodes that can be reached.
    pub(super) fn reached(&self) -> impl Iterator<Item = &[f64]> {
        self.positions.outer_iter().zip(&self.seconds).filter(|(_, seconds)| seconds.is_finite()).map(|(x, _)| slice(x))
    }

    /// Whether the nearest node can be reached.
    pub(super) fn reaches(&self, space: &Space, x: &[f64]) -> bool {
        self.nodes.nearest(&space.unit_features(x), 1, Among::ALL).iter().all(|node| self.seconds[node.1].is_finite())
    }

    /// The mean over the nodes around `x` that can be reached, weighted by their inverse squared distances.
    pub(super) fn seconds(&self, space: &Space, x: &[f64]) -> f64 {
        let around = self.nodes.nearest(&space.unit_features(x), 2 * space.dimensions(), Among::ALL);
        let reached = around.iter().map(|&(squared, node)| (1.0 / (squared + 1e-18), self.seconds[node]));
        let (sum, total) = (reached.filter(|own| own.1.is_finite()))
            .fold((0.0, 0.0), |(sum, total), (weight, seconds)| (sum + weight * seconds, total + weight));
        if total > 0.0 { sum / total } else { f64::MAX }
    }
}
