//! Neighbours and linear interpolation among scattered points of the unit square, or of its lower edge.

use delaunator::Point;
use ndarray::{Array2, ArrayView2};

pub(super) struct Points {
    points: Vec<[f64; 2]>,
    /// Their indices, in order of the first coordinate.
    order: Vec<usize>,
}

impl std::ops::Index<usize> for Points {
    type Output = [f64; 2];

    fn index(&self, index: usize) -> &[f64; 2] {
        &self.points[index]
    }
}

impl Points {
    /// There must be at least one.
    pub fn new(points: Vec<[f64; 2]>) -> Self {
        let mut order: Vec<usize> = (0..points.len()).collect();
        order.sort_by(|&a, &b| points[a][0].total_cmp(&points[b][0]));
        Self { points, order }
    }

    pub fn nearest(&self, [x, y]: [f64; 2]) -> usize {
        let (left, right) = self.order.split_at(self.rank(x));
        let (mut best, mut least) = (0, f64::INFINITY);
        let mut search = |outwards: &mut dyn Iterator<Item = &usize>| {
            for &index in outwards {
                let (dx, dy) = (self[index][0] - x, self[index][1] - y);
                if dx * dx > least {
                    break;
                }
                if dx * dx + dy * dy < least {
                    (best, least) = (index, dx * dx + dy * dy);
                }
            }
        };
        search(&mut right.iter());
        search(&mut left.iter().rev());
        best
    }

    /// The rows of `values`, one for each point, carried to `targets`: linearly over the points' Delaunay triangles,
    /// or between neighbours if all lie on the lower edge, and from the nearest point beyond them.
    pub fn interpolate(&self, values: ArrayView2<f64>, targets: &Points) -> Array2<f64> {
        let mut weights: Vec<Option<[(usize, f64); 3]>> = vec![None; targets.points.len()];
        if self.points.iter().all(|point| point[1] == 0.0) {
            for pair in self.order.windows(2) {
                let (from, to) = (self[pair[0]][0], self[pair[1]][0]);
                for &target in &targets.order[targets.rank(from)..targets.rank(to)] {
                    let share = (targets[target][0] - from) / (to - from);
                    weights[target] = Some([(pair[0], 1.0 - share), (pair[1], share), (0, 0.0)]);
                }
            }
        } else {
            let points: Vec<Point> = self.points.iter().map(|&[x, y]| Point { x, y }).collect();
            for &corners in delaunator::triangulate(&points).triangles.as_chunks::<3>().0 {
                for (target, shares) in targets.within(corners.map(|corner| self[corner])) {
                    weights[target] = Some([0, 1, 2].map(|corner| (corners[corner], shares[corner])));
                }
            }
        }
        let or_nearest =
            |(weights, &at): (Option<_>, _)| weights.unwrap_or_else(|| [(self.nearest(at), 1.0), (0, 0.0), (0, 0.0)]);
        let weights: Vec<[(usize, f64); 3]> = weights.into_iter().zip(&targets.points).map(or_nearest).collect();
        Array2::from_shape_fn((weights.len(), values.ncols()), |(target, output)| {
            weights[target].iter().map(|&(index, weight)| weight * values[[index, output]]).sum()
        })
    }

    /// How many points lie left of `x`.
    fn rank(&self, x: f64) -> usize {
        self.order.partition_point(|&index| self[index][0] < x)
    }

    /// The points in a triangle or on its edges, each with its barycentric coordinates.
    fn within(&self, [a, b, c]: [[f64; 2]; 3]) -> impl Iterator<Item = (usize, [f64; 3])> {
        const ROUNDING: f64 = 1e-9;
        let area =
            |p: [f64; 2], q: [f64; 2], r: [f64; 2]| (q[0] - p[0]) * (r[1] - p[1]) - (r[0] - p[0]) * (q[1] - p[1]);
        let span =
            |axis: usize| a[axis].min(b[axis]).min(c[axis]) - ROUNDING..a[axis].max(b[axis]).max(c[axis]) + ROUNDING;
        let (whole, across, up) = (area(a, b, c), span(0), span(1));
        // Points along a grid's edge are in line only to within rounding, which leaves slivers without area.
        let near = if whole.abs() > 1e-14 { &self.order[self.rank(across.start)..self.rank(across.end)] } else { &[] };
        near.iter().filter(move |&&index| up.contains(&self.points[index][1])).filter_map(move |&index| {
            let at = self[index];
            let shares = [area(at, b, c) / whole, area(a, at, c) / whole, area(a, b, at) / whole];
            shares.iter().all(|&share| share >= -ROUNDING).then_some((index, shares))
        })
    }
}
