//! Pareto fronts, with every coordinate to be maximised.

/// The lower and upper end along each coordinate.
pub type Cell = Vec<[f64; 2]>;

/// The places of the points that no other is at least as good as everywhere, by falling first coordinate. Of equal
/// points the first stays.
pub fn front(points: &[Vec<f64>]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..points.len()).collect();
    order.sort_by(|&a, &b| points[b].partial_cmp(&points[a]).unwrap_or(std::cmp::Ordering::Equal));
    let mut kept: Vec<usize> = Vec::new();
    for place in order {
        if !kept.iter().any(|&other| points[other].iter().zip(&points[place]).all(|(other, own)| other >= own)) {
            kept.push(place);
        }
    }
    kept
}

/// Disjoint boxes that make up what lies above `reference` and is dominated by no point.
pub fn undominated(points: &[Vec<f64>], reference: &[f64]) -> Vec<Cell> {
    let mut cells: Vec<Cell> = vec![reference.iter().map(|&low| [low, f64::INFINITY]).collect()];
    for point in points {
        let mut left = Vec::new();
        for mut cell in cells {
            if cell.iter().zip(point).any(|(side, own)| *own <= side[0]) {
                left.push(cell);
                continue;
            }
            // What sticks out above the point is cut off along each coordinate in turn, and the rest is dominated.
            for (axis, &own) in point.iter().enumerate().rev() {
                if own < cell[axis][1] {
                    let mut above = cell.clone();
                    (above[axis][0], cell[axis][1]) = (own, own);
                    left.push(above);
                }
            }
        }
        cells = left;
    }
    cells
}

/// The volume that `point` dominates within the cells.
pub fn volume_within(cells: &[Cell], point: &[f64]) -> f64 {
    let of =
        |cell: &Cell| cell.iter().zip(point).map(|([low, high], own)| (own.min(*high) - low).max(0.0)).product::<f64>();
    cells.iter().map(of).sum()
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::math::stats::rng;

    #[test]
    fn the_cells_hold_each_undominated_point_once_and_no_other() {
        let mut rng = rng(1, 0);
        for dimensions in 1..=4 {
            let mut draw = || (0..dimensions).map(|_| rng.random::<f64>()).collect::<Vec<_>>();
            let points: Vec<Vec<f64>> = (0..30).map(|_| draw()).collect();
            let best: Vec<Vec<f64>> = front(&points).into_iter().map(|place| points[place].clone()).collect();
            let cells = undominated(&best, &vec![0.0; dimensions]);
            for probe in (0..500).map(|_| draw()) {
                let is_dominated = points.iter().any(|point| point.iter().zip(&probe).all(|(a, b)| a >= b));
                let holds = |cell: &&Cell| cell.iter().zip(&probe).all(|([low, high], x)| low < x && x < high);
                assert_eq!(cells.iter().filter(holds).count(), usize::from(!is_dominated));
            }
        }
        let cells = undominated(&[vec![3.0, 1.0], vec![1.0, 3.0]], &[0.0, 0.0]);
        assert_eq!(volume_within(&cells, &[2.0, 2.0]), 1.0);
    }
}
