//! Where the knots stand, and how each reading's fields follow from theirs.

use super::turns::Turns;
use crate::kernel::WIDTHS;
use crate::math::knots::{Knots, squared_distance};

/// A knot of the finest level covers so many readings, or more if that would make more than so many cells. Covers overlap,
/// so there are about twice as many knots as cells.
pub const READINGS_A_KNOT: usize = 10;
const MOST_CELLS: usize = 500;
/// Each further level has a quarter of the knots. They let a whole region change for the price of one number.
const LEVELS: u32 = 3;
/// A knot's squared width over the mean squared distance to the knots next to it. Narrower fields follow single readings.
const OVERLAP: f64 = 2.0;
/// While learning, a knot with a smaller share of a field is left out.
pub const LEAST_SHARE: f64 = 0.002;

/// The squared distances and rows of up to `count` of `points`, nearest first.
pub fn nearest<const D: usize>(points: &[[f64; D]], to: &[f64; D], count: usize) -> Vec<(f64, usize)> {
    let (mut found, mut reach) = (Vec::<(f64, usize)>::with_capacity(count + 1), f64::INFINITY);
    for (row, point) in points.iter().enumerate() {
        let distance = squared_distance(point, to);
        if distance < reach {
            found.insert(found.partition_point(|known| known.0 <= distance), (distance, row));
            found.truncate(count);
            reach = found.get(count - 1).map_or(reach, |last| last.0);
        }
    }
    found
}

/// The rows in maximin order: each is the farthest from all before it.
pub fn maximin<const D: usize>(points: &[[f64; D]]) -> Vec<usize> {
    let (mut gaps, mut order, mut next) = (vec![f64::INFINITY; points.len()], Vec::new(), 0);
    for _ in 0..points.len() {
        order.push(next);
        gaps[next] = -1.0;
        let (newest, mut widest) = (points[next], -1.0);
        for (row, (gap, point)) in gaps.iter_mut().zip(points).enumerate() {
            *gap = gap.min(squared_distance(point, &newest));
            if *gap > widest {
                (widest, next) = (*gap, row);
            }
        }
    }
    order
}

/// Knots at some of the `points` and at their images, such that each point is among the `cover` nearest to one. So
/// fields are fine where readings are dense.
fn knots<const D: usize>(points: &[[f64; D]], turns: &Turns<D>, cover: usize) -> Knots {
    let (mut covered, mut chosen, images) = (vec![false; points.len()], Vec::<[f64; D]>::new(), turns.images(points));
    for (row, point) in points.iter().enumerate() {
        if !covered[row] && !chosen.contains(point) && chosen.len() * turns.len() < 4 * MOST_CELLS {
            chosen.push(*point);
            nearest(&images, point, cover).iter().for_each(|near| covered[near.1 % points.len()] = true);
        }
    }
    let centers = turns.images(&chosen);
    let width = |center: &[f64; D]| {
        let near = nearest(&centers, center, D + 2);
        let spacing = near.iter().map(|own| own.0).sum::<f64>() / (near.len() - 1).max(1) as f64;
        (OVERLAP * spacing).sqrt().clamp(WIDTHS[0], WIDTHS[1])
    };
    Knots {
        widths: chosen.iter().map(width).collect::<Vec<_>>().repeat(turns.len()),
        centers: centers.iter().map(|center| center.to_vec()).collect(),
    }
}

/// A sparse matrix, by rows.
pub struct Shares(pub Vec<Vec<(usize, f64)>>);

impl Shares {
    /// From the `knots` to the `points`, leaving out those with less than the `least` share.
    pub fn at(knots: &Knots, points: &[impl AsRef<[f64]>], least: f64) -> Self {
        Self(points.iter().map(|point| knots.shares(point.as_ref(), least)).collect())
    }

    /// Its product with a matrix of so many `columns`.
    pub fn times(&self, values: &[f64], columns: usize) -> Vec<f64> {
        let mut product = vec![0.0; self.0.len() * columns];
        for (row, shares) in product.chunks_mut(columns).zip(&self.0) {
            for &(source, share) in shares {
                row.iter_mut().zip(&values[source * columns..]).for_each(|(sum, value)| *sum += share * value);
            }
        }
        product
    }

    /// The same for its transpose, which has so many `rows`.
    pub fn transposed_times(&self, values: &[f64], columns: usize, rows: usize) -> Vec<f64> {
        let mut product = vec![0.0; rows * columns];
        for (row, shares) in values.chunks(columns).zip(&self.0) {
            for &(target, share) in shares {
                product[target * columns..].iter_mut().zip(row).for_each(|(sum, value)| *sum += share * value);
            }
        }
        product
    }
}

pub struct Layout {
    /// Those of the finest level, which the kernel keeps, with their images.
    pub knots: Knots,
    /// How many there are of all levels, without their images.
    pub sources: usize,
    /// From the knots of all levels, with their images, to those of the finest without.
    pub to_knots: Shares,
    pub to_readings: Shares,
    /// For each reading, the nearest knot.
    pub cells: Vec<usize>,
}

impl Layout {
    /// A knot of the finest level covers at `least` so many of the `points`.
    pub fn new<const D: usize>(points: &[[f64; D]], turns: &Turns<D>, least: usize) -> Self {
        let cover = least.max(points.len() * turns.len() / MOST_CELLS);
        let finest = knots(points, turns, cover);
        let covers = (1..LEVELS).map(|level| cover * 4_usize.pow(level)).filter(|cover| *cover <= points.len());
        let coarser: Vec<Knots> = covers.map(|cover| knots(points, turns, cover)).collect();
        let count = |knots: &Knots| knots.widths.len() / turns.len();
        let (mut first, sources) = (count(&finest), count(&finest) + coarser.iter().map(count).sum::<usize>());
        let mut to_knots: Vec<Vec<(usize, f64)>> = (0..first).map(|knot| vec![(knot, 1.0)]).collect();
        for coarse in &coarser {
            let source = |knot: usize| knot / count(coarse) * sources + first + knot % count(coarse);
            for (shares, center) in to_knots.iter_mut().zip(&finest.centers) {
                shares.extend(coarse.shares(center, LEAST_SHARE).iter().map(|&(knot, share)| (source(knot), share)));
            }
            first += count(coarse);
        }
        let centers: Vec<[f64; D]> = finest.centers.iter().map(|center| std::array::from_fn(|i| center[i])).collect();
        Self {
            sources,
            to_knots: Shares(to_knots),
            to_readings: Shares::at(&finest, points, LEAST_SHARE),
            cells: points.iter().map(|point| nearest(&centers, point, 1)[0].1).collect(),
            knots: finest,
        }
    }
}
