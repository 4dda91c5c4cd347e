//! Which readings, or bins of them, a position is conditioned on.

use super::metric::Metric;
use crate::math::knots::squared_distance;

use crate::math::tree::{Among, Tree};
use crate::prior::Process;

/// So few are cheap and crowd nobody out: none is thinned from the nearest, and only exact repeats share a bin.
pub const FEW: usize = 256;
/// The least [`Among::widths`] for the nearest. Among evenly spread readings it passes over hardly any.
const NEAR_WIDTHS: f64 = 2.7;

/// How many readings of each kind make a neighbourhood.
#[derive(Debug, Clone, Copy)]
pub struct Shares {
    /// The nearest.
    pub near: usize,
    /// Beyond those, ever more thinly. They carry the long range, and surround a gap of which the nearest see one edge.
    pub far: usize,
    /// How many of the places for the nearest go to readings with a near image, if there is a symmetry.
    pub images: usize,
    /// Whether the nearest are thinned too, if less. Otherwise a dense line nearby would take all their places.
    pub is_thinned: bool,
}

pub struct Neighbourhood {
    /// The nearest first.
    pub rows: Vec<usize>,
    pub reach: Reach,
}

/// How near a new reading must be to change a neighbourhood: the distance of the last of each kind.
#[derive(Debug, Clone, Copy, Default)]
pub struct Reach {
    pub near: f64,
    pub far: f64,
    pub images: f64,
    /// From the position to the centre of its neighbourhood.
    pub offset: f64,
}

#[derive(Debug, Clone)]
pub struct Index {
    process: Process,
    pub metric: Metric,
    pub positions: Tree,
    /// Each reading's images under the symmetry, but for itself.
    images: Tree,
    images_each: usize,
    /// See [`Among::widths`]. It gives about 28 far readings for each doubling of the distance on a plane. More sees
    /// a gap's edges better, and less sees farther. Measure it by the variance inside a large gap, over the exact engine's.
    widths: f64,
}

impl Index {
    pub fn new(process: &Process) -> Self {
        let (metric, prior) = (Metric::of(process), &process.prior);
        let images_each = prior.images.as_ref().map_or(0, |group| group.elements.len() - 1);
        let (tree, widths) = (Tree::new(metric.bounds()), (3.6 / prior.frame.inputs() as f64).max(0.7));
        Self { process: process.clone(), positions: tree.clone(), images: tree, images_each, metric, widths }
    }

    pub fn push(&mut self, x: &[f64]) {
        self.positions.push(&self.metric.features(x));
        for image in self.process.prior.images.iter().flat_map(|group| group.images(&self.process.theta, x).skip(1)) {
            self.images.push(&self.metric.features(&image));
        }
    }

    pub fn bytes(&self) -> usize {
        self.positions.bytes() + self.images.bytes()
    }

    /// The features of the images of a row.
    pub fn images_of(&self, row: usize) -> impl Iterator<Item = &[f64]> {
        (row * self.images_each..(row + 1) * self.images_each).map(|at| self.images.point(at))
    }

    /// Of the position with these `features`, among the readings `before` one, and without the one to leave `out`.
    pub fn around(&self, features: &[f64], shares: Shares, before: usize, out: Option<usize>) -> Neighbourhood {
        let widths = if shares.is_thinned && self.positions.len() > FEW {
            NEAR_WIDTHS.max(1.5 * self.widths)
        } else {
            f64::INFINITY
        };
        let among = |each: usize| Among {
            before: before.saturating_mul(each),
            except: out.map_or([0; 2], |row| [row * each, (row + 1) * each]),
            widths,
            ..Among::ALL
        };
        let last = |found: &[(f64, usize)], wanted: usize| {
            wanted.checked_sub(1).map_or(0.0, |at| found.get(at).map_or(f64::INFINITY, |own| own.0))
        };
        let for_images = if self.images_each > 0 { shares.images } else { 0 };
        let near = self.positions.nearest(features, shares.near - for_images, among(1));
        let beyond = last(&near, shares.near - for_images);
        let far = self.positions.nearest(features, shares.far, Among { beyond, widths: self.widths, ..among(1) });
        let images = self.images.nearest(features, for_images, among(self.images_each));
        let mut rows: Vec<usize> = near.iter().chain(&far).map(|own| own.1).collect();
        for row in images.iter().map(|own| own.1 / self.images_each) {
            rows.extend((!rows.contains(&row)).then_some(row));
        }
        let [near, far, images] = [beyond, last(&far, shares.far), last(&images, for_images)].map(f64::sqrt);
        Neighbourhood { rows, reach: Reach { near, far, images, offset: 0.0 } }
    }

    /// The point of a lattice that is nearest to `features`, with about ten readings to a cell on a plane. Positions
    /// with the same one share a neighbourhood.
    pub fn shared_centre(&self, features: &[f64]) -> Vec<f64> {
        let reach = self.positions.nearest(features, 32, Among::ALL).last().map_or(0.0, |last| last.0);
        let spacing = 2_f64.powf((reach * 2.0 / features.len() as f64).sqrt().max(1e-12).log2().round());
        features.iter().map(|feature| (feature / spacing).round() * spacing).collect()
    }

    /// Whether some `rows` are in the neighbourhood of the position with these `features`, or would enter it.
    pub fn changes(&self, rows: &[usize], features: &[f64], reach: &Reach) -> bool {
        let distance = |point: &[f64]| squared_distance(features, point).sqrt() * (1.0 - 1e-12) - reach.offset;
        rows.iter().any(|&row| {
            let own = distance(self.positions.point(row));
            own <= reach.near
                || own <= reach.far && own <= self.widths * self.positions.width(row)
                || self.images_of(row).any(|image| distance(image) <= reach.images)
        })
    }
}
