//! Values at the nodes of a lattice, and between them.

/// The rising coordinates of the nodes along each axis. Nodes are numbered with the last axis running fastest.
#[derive(Debug, Clone)]
pub struct Lattice {
    pub axes: Vec<Vec<f64>>,
    strides: Vec<usize>,
}

/// The simplex that holds a point, in Kuhn's division of a cell. It has d + 1 corners where the cell has 2ᵈ.
#[derive(Default)]
pub struct Simplex {
    first: usize,
    /// The edges from each corner to the next.
    edges: Vec<Edge>,
}

struct Edge {
    axis: usize,
    stride: usize,
    /// How far along it the point lies, and the slope of that.
    share: f64,
    slope: f64,
}

impl Lattice {
    /// No axis is empty.
    pub fn new(axes: Vec<Vec<f64>>) -> Self {
        let strides = (1..=axes.len()).map(|next| axes[next..].iter().map(Vec::len).product()).collect();
        Self { axes, strides }
    }

    pub fn nodes(&self) -> usize {
        self.strides[0] * self.axes[0].len()
    }

    /// A node's place along an axis.
    pub fn place(&self, node: usize, axis: usize) -> usize {
        node / self.strides[axis] % self.axes[axis].len()
    }

    /// The nodes before and after one along an axis. At an end it is its own.
    pub fn beside(&self, node: usize, axis: usize) -> [usize; 2] {
        let (place, stride) = (self.place(node, axis), self.strides[axis]);
        [node - stride * usize::from(place > 0), node + stride * usize::from(place + 1 < self.axes[axis].len())]
    }

    pub fn position(&self, node: usize) -> Vec<f64> {
        self.axes.iter().enumerate().map(|(axis, values)| values[self.place(node, axis)]).collect()
    }

    pub fn nearest(&self, x: &[f64]) -> usize {
        let along = |((values, stride), &x): ((&Vec<f64>, &usize), &f64)| {
            let above = values.partition_point(|value| *value < x).min(values.len() - 1);
            stride * if above > 0 && x - values[above - 1] < values[above] - x { above - 1 } else { above }
        };
        self.axes.iter().zip(&self.strides).zip(x).map(along).sum()
    }

    /// Finds the point with the coordinates `x`. Beyond the lattice, values stay as they are at its faces.
    pub fn locate(&self, x: impl Fn(usize) -> f64, found: &mut Simplex) {
        found.first = 0;
        found.edges.clear();
        for (axis, (values, &stride)) in self.axes.iter().zip(&self.strides).enumerate().filter(|own| own.1.0.len() > 1)
        {
            let x = x(axis);
            let below = values.partition_point(|value| *value <= x).clamp(1, values.len() - 1) - 1;
            let slope = (values[below + 1] - values[below]).max(1e-200).recip();
            let share = (x - values[below]) * slope;
            let slope = if (0.0..=1.0).contains(&share) { slope } else { 0.0 };
            found.first += below * stride;
            found.edges.push(Edge { axis, stride, share: share.clamp(0.0, 1.0), slope });
        }
        found.edges.sort_by(|a, b| b.share.total_cmp(&a.share));
    }
}

impl Simplex {
    /// Each edge, with the rise along it of the values `at` the nodes.
    fn rises(&self, at: impl Fn(usize) -> f64) -> impl Iterator<Item = (&Edge, f64)> {
        self.edges.iter().scan(self.first, move |node, edge| {
            *node += edge.stride;
            Some((edge, at(*node) - at(*node - edge.stride)))
        })
    }

    pub fn value(&self, at: impl Fn(usize) -> f64) -> f64 {
        at(self.first) + self.rises(&at).map(|(edge, rise)| edge.share * rise).sum::<f64>()
    }

    /// Each axis that has several nodes, with the slope along it.
    pub fn slopes(&self, at: impl Fn(usize) -> f64) -> impl Iterator<Item = (usize, f64)> {
        self.rises(at).map(|(edge, rise)| (edge.axis, edge.slope * rise))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plane_is_exact_between_uneven_nodes_and_level_beyond_them() {
        let lattice = Lattice::new(vec![vec![0.0, 0.1, 0.5, 1.0], vec![7.0], vec![-1.0, 2.0, 3.0]]);
        let plane = |x: &[f64]| 2.0 + 3.0 * x[0] - 0.5 * x[2];
        let (at, mut found) = (|node| plane(&lattice.position(node)), Simplex::default());
        for (x, inside) in [
            ([0.3, 9.0, 2.9], [0.3, 7.0, 2.9]),
            ([0.09, 0.0, -0.5], [0.09, 7.0, -0.5]),
            ([4.0, 7.0, 0.0], [1.0, 7.0, 0.0]),
        ] {
            lattice.locate(|axis| x[axis], &mut found);
            assert!((found.value(at) - plane(&inside)).abs() < 1e-12);
            for (axis, slope) in found.slopes(at) {
                assert!((slope - if x[axis] == inside[axis] { [3.0, 0.0, -0.5][axis] } else { 0.0 }).abs() < 1e-12);
            }
        }
        assert_eq!(lattice.position(lattice.nearest(&[0.35, 0.0, 0.4])), [0.5, 7.0, -1.0]);
    }
}
