//! Where the knots stand.

use super::rotations::Rotations;
use crate::kernel::WIDTHS;
use crate::math::knots::Knots;
use crate::math::tree::{Among, Tree};

/// A knot of the finest level covers so many readings, or more if that would make more than so many cells. Covers overlap,
/// so there are about twice as many knots as cells. Fewer readings a knot trace the noise, and more blur an edge.
pub const READINGS_A_KNOT: usize = 10;
const MOST_CELLS: usize = 250;

/// Up to three levels, the finest first, in which a knot covers at `least` so many of the `points`. Each further level has a
/// quarter of the knots, which let a whole region change for the price of one number.
pub fn levels(points: &[Vec<f64>], rotations: &Rotations, least: usize) -> Vec<Knots> {
    let (finest, images) =
        (least.max(points.len() * rotations.0.len() / MOST_CELLS), Tree::of(&rotations.images(points)));
    let covers =
        [finest, 4 * finest, 16 * finest].into_iter().filter(|&cover| cover == finest || cover <= points.len());
    covers.map(|cover| knots(points, &images, rotations, cover)).collect()
}

/// Knots at some of the `points` and at their `images`, such that each point is among the `cover` nearest to one. So
/// fields are fine where readings are dense.
fn knots(points: &[Vec<f64>], images: &Tree, rotations: &Rotations, cover: usize) -> Knots {
    let (mut covered, mut chosen) = (vec![false; points.len()], Vec::<Vec<f64>>::new());
    for (row, point) in points.iter().enumerate() {
        if !covered[row] && !chosen.contains(point) && chosen.len() * rotations.0.len() < 8 * MOST_CELLS {
            chosen.push(point.clone());
            images.nearest(point, cover, Among::ALL).iter().for_each(|near| covered[near.1 % points.len()] = true);
        }
    }
    let centers = rotations.images(&chosen);
    let tree = Tree::of(&centers);
    // Twice the mean squared distance to the next knots. Narrower fields follow single readings.
    let width = |center: &Vec<f64>| {
        let near = tree.nearest(center, rotations.dimensions() + 2, Among::ALL);
        let spacing = near.iter().map(|near| near.0).sum::<f64>() / (near.len() - 1).max(1) as f64;
        (2.0 * spacing).sqrt().clamp(WIDTHS[0], WIDTHS[1])
    };
    Knots { widths: chosen.iter().map(width).collect::<Vec<_>>().repeat(rotations.0.len()), centers }
}
