//! Nearest neighbours in O(log n), at every resolution.
//!
//! Space is halved again and again, along its widest side, and each cell holds the first point that fell in it and was
//! not taken by a larger cell. So adding a point moves no other, the tree is the same however the points arrived, and
//! the points of cells above some size are an even thinning of the whole, clusters or not. A k-d tree gives none of that.

use std::collections::BinaryHeap;

use super::chunked::Chunked;
use super::knots::squared_distance;

/// A node's row: the squared width of its cell, the axis and place of its cut, its two children (0 for none, since the
/// root is nobody's child) and its parent; then its point.
const SIZE: usize = 0;
const AXIS: usize = 1;
const CUT: usize = 2;
const CHILDREN: usize = 3;
const PARENT: usize = 5;
const POINT: usize = 6;
/// Points in a cell this narrow, or this deep, are shared out by their number, or repeats would make one long chain.
const NARROWEST: f64 = 1e-9;
const DEEPEST: usize = 160;

#[derive(Debug, Clone)]
pub struct Tree {
    /// Where most points are expected; others are found all the same.
    bounds: Vec<[f64; 2]>,
    nodes: Chunked,
}

/// Which points a search may find.
#[derive(Debug, Clone, Copy)]
pub struct Among {
    /// Only those added before this one.
    pub before: usize,
    /// Not those from the first of these up to the second.
    pub except: [usize; 2],
    /// Only those beyond this squared distance.
    pub beyond: f64,
    /// Only those within this many widths of their own cell, so that the farther they are the more they are thinned.
    pub widths: f64,
}

impl Among {
    pub const ALL: Self = Self { before: usize::MAX, except: [0; 2], beyond: -1.0, widths: f64::INFINITY };
}

struct Search<'a> {
    nodes: &'a Chunked,
    x: &'a [f64],
    count: usize,
    among: Among,
    /// Squared distances order as their bits do.
    found: BinaryHeap<(u64, usize)>,
    /// What a point must come before.
    worst: (u64, usize),
    /// From `x` to the present cell, along each axis.
    offsets: Vec<f64>,
}

impl Tree {
    pub fn new(bounds: Vec<[f64; 2]>) -> Self {
        Self { nodes: Chunked::new(POINT + bounds.len()), bounds }
    }

    /// Of some points, with their own bounds.
    pub fn of(points: &[Vec<f64>]) -> Self {
        let ends = |axis: usize| {
            points.iter().fold([f64::MAX, f64::MIN], |[low, high], x| [low.min(x[axis]), high.max(x[axis])])
        };
        let mut tree = Self::new((0..points.first().map_or(0, Vec::len)).map(ends).collect());
        points.iter().for_each(|point| tree.push(point));
        tree
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn point(&self, index: usize) -> &[f64] {
        &self.nodes.row(index)[POINT..]
    }

    /// Of the point's cell.
    pub fn width(&self, index: usize) -> f64 {
        self.nodes.row(index)[SIZE].sqrt()
    }

    /// It always comes before its child.
    pub fn parent(&self, index: usize) -> Option<usize> {
        (index > 0).then(|| self.nodes.row(index)[PARENT] as usize)
    }

    pub fn bytes(&self) -> usize {
        self.nodes.bytes()
    }

    pub fn push(&mut self, point: &[f64]) {
        // Cells are kept as fractions of the bounds. Those from −1.5 to −1 and from 2 to 2.5 stand for all beyond.
        let (mut cell, index) = (vec![[-1.5, 2.5]; point.len()], self.len());
        let (mut parent, mut next, mut depth) = (0, (index > 0).then_some(0), 0);
        while let Some(node) = next {
            let row = self.nodes.row(node);
            let (axis, cut) = (row[AXIS] as usize, row[CUT]);
            let side = if cut.is_nan() {
                (index.wrapping_mul(0x9e37_79b9) >> (depth % 24)) & 1
            } else {
                usize::from(point[axis] >= cut)
            };
            cell[axis][1 - side] = (cell[axis][0] + cell[axis][1]) / 2.0;
            (parent, next, depth) = (node, Some(row[CHILDREN + side] as usize).filter(|child| *child > 0), depth + 1);
            if next.is_none() {
                self.nodes.row_mut(node)[CHILDREN + side] = index as f64;
            }
        }
        let width = |axis: usize| (cell[axis][1] - cell[axis][0]) * (self.bounds[axis][1] - self.bounds[axis][0]);
        let axis = (0..cell.len()).fold(0, |widest, axis| if width(axis) > width(widest) { axis } else { widest });
        let ([low, high], middle) = (self.bounds[axis], (cell[axis][0] + cell[axis][1]) / 2.0 - 0.5);
        let stretched = if middle.abs() > 1.5 { (0.75 / (2.0 - middle.abs())).copysign(middle) } else { middle };
        let is_last = cell[axis][1] - cell[axis][0] < NARROWEST || depth >= DEEPEST;
        let cut = if is_last { f64::NAN } else { low + (0.5 + stretched) * (high - low) };
        let node = [width(axis).powi(2).max(f64::MIN_POSITIVE), axis as f64, cut, 0.0, 0.0, parent as f64];
        self.nodes.push(node.into_iter().chain(point.iter().copied()));
    }

    /// Up to `count` points with their squared distances from `x`, nearest first, and of equals the earliest.
    pub fn nearest(&self, x: &[f64], count: usize, among: Among) -> Vec<(f64, usize)> {
        let (found, worst, offsets) = (BinaryHeap::with_capacity(count + 1), (u64::MAX, 0), vec![0.0; x.len()]);
        let mut search = Search { nodes: &self.nodes, x, count, among, found, worst, offsets };
        if !self.is_empty() && count > 0 {
            search.visit(0, 0.0);
        }
        let mut found = search.found.into_vec();
        found.sort_unstable();
        found.into_iter().map(|(bits, index)| (f64::from_bits(bits), index)).collect()
    }

    /// The nearest of the points whose cells hold `x`, and of equals the earliest. One at `x` itself is always found.
    pub fn nearest_on_the_way(&self, x: &[f64]) -> Option<usize> {
        let child = |&node: &usize| {
            let row = self.nodes.row(node);
            Some(row[CHILDREN + usize::from(x[row[AXIS] as usize] >= row[CUT])] as usize).filter(|child| *child > 0)
        };
        let way = std::iter::successors((!self.is_empty()).then_some(0), child);
        way.map(|node| (squared_distance(x, self.point(node)).to_bits(), node)).min().map(|nearest| nearest.1)
    }

    /// The points whose own `reach` extends to `x`. `farthest` bounds the reach of a point and of all below it.
    pub fn reaching(&self, x: &[f64], reach: &[f64], farthest: &[f64]) -> Vec<usize> {
        let (mut found, mut open) = (Vec::new(), vec![0]);
        while let Some(index) = open.pop().filter(|_| !reach.is_empty()) {
            let row = self.nodes.row(index);
            found.extend((squared_distance(x, &row[POINT..]).sqrt() <= reach[index]).then_some(index));
            for side in 0..2 {
                let (child, gap) =
                    (row[CHILDREN + side] as usize, (x[row[AXIS] as usize] - row[CUT]) * [1.0, -1.0][side]);
                open.extend(((1..reach.len()).contains(&child) && gap.max(0.0) <= farthest[child]).then_some(child));
            }
        }
        found
    }
}

impl Search<'_> {
    /// `gap` is the squared distance to the node's cell, which bounds that of every point below it.
    fn visit(&mut self, index: usize, gap: f64) {
        let Among { before, except, beyond, widths } = self.among;
        if index >= before || (gap.to_bits(), index) >= self.worst {
            return;
        }
        let row = self.nodes.row(index);
        let (distance, farthest) = (squared_distance(self.x, &row[POINT..]), widths * widths * row[SIZE]);
        if gap > farthest {
            return;
        }

        let axis = row[AXIS] as usize;
        let (offset, before) = (self.x[axis] - row[CUT], self.offsets[axis]);
        let side = usize::from(offset >= 0.0);
        let [near, far] = [side, 1 - side].map(|side| row[CHILDREN + side] as usize);
        if near > 0 {
            self.visit(near, gap);
        }
        // After the nearer half, whose points mostly beat it.
        let entry = (distance.to_bits(), index);
        if entry < self.worst && beyond < distance && distance <= farthest && !(except[0]..except[1]).contains(&index) {
            if self.found.len() < self.count {
                self.found.push(entry);
            } else if let Some(mut last) = self.found.peek_mut() {
                *last = entry;
            }
            self.worst = self.found.peek().copied().filter(|_| self.found.len() == self.count).unwrap_or(self.worst);
        }
        if far > 0 {
            self.offsets[axis] = offset.abs().max(before);
            let gap: f64 = self.offsets.iter().map(|offset| offset * offset).sum();
            // Tested here too, which spares fetching the child. Its cell is no wider than this one.
            if gap <= farthest && (gap.to_bits(), far) < self.worst {
                self.visit(far, gap);
            }
            self.offsets[axis] = before;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::math::stats::rng;

    #[test]
    fn searches_equal_scans_among_clusters_repeats_and_strays() {
        for dimensions in [1, 2, 5] {
            let (mut rng, mut tree) = (rng(dimensions as u64, 0), Tree::new(vec![[0.0, 1.0]; dimensions]));
            let mut point = |index: usize| -> Vec<f64> {
                (0..dimensions).map(|_| 0.3 + [0.7, 1e-3, 0.0, -50.0][index % 4] * rng.random::<f64>()).collect()
            };
            (0..2000).for_each(|index| tree.push(&point(index)));
            let reach: Vec<f64> = (0..2000).map(|index| 0.01 * (index % 7) as f64).collect();
            for x in (0..40).map(point) {
                let mut all: Vec<(f64, usize)> =
                    (0..2000).map(|at| (squared_distance(&x, tree.point(at)), at)).collect();
                let reaching: Vec<usize> =
                    all.iter().filter(|own| own.0.sqrt() <= reach[own.1]).map(|own| own.1).collect();
                let mut found = tree.reaching(&x, &reach, &[0.06; 2000]);
                found.sort_unstable();
                assert_eq!(found, reaching);
                all.sort_by(|a, b| a.0.total_cmp(&b.0));
                assert_eq!(tree.nearest(&x, 9, Among::ALL), all[..9]);
                let among = Among { before: 1500, except: [4, 8], beyond: 1e-4, widths: 2.0 };
                all.retain(|&(distance, at)| {
                    at < 1500 && at / 4 != 1 && distance > 1e-4 && distance.sqrt() <= 2.0 * tree.width(at)
                });
                assert_eq!(tree.nearest(&x, 9, among), all[..all.len().min(9)]);
            }
            let depth = |index| std::iter::successors(Some(index), |&index| tree.parent(index)).count();
            assert!((0..2000).all(|index| depth(index) < DEEPEST + 40));
        }
    }
}
