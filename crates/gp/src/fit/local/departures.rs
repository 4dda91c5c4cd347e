//! How far the fields at each knot depart from those that hold everywhere.

use super::features::fields;
use super::layout::Layout;
use super::turns::Turns;
use crate::kernel::paciorek::{entry, width};
use crate::math::simd::{add_scaled, dot};

/// The prior deviations of one knot's departures, all in logarithms.
#[derive(Clone, Copy)]
pub struct Freedom {
    pub amplitude: f64,
    pub noise: f64,
    /// Of the amplitude and the noise together.
    pub both: f64,
    pub length: f64,
    /// Of each entry of the stretch, less its trace.
    pub shape: f64,
    /// Whether the noise may jump from one knot's cell to the next, and the search starts from a smooth, noisy map.
    pub is_patchy: bool,
}

/// Everything varies.
pub const STRUCTURE: Freedom =
    Freedom { amplitude: 0.4, noise: 0.2, both: 0.15, length: 0.3, shape: 0.4, is_patchy: false };
/// Only the noise varies, but widely. The other takes a noisy patch for fine detail, which steering would never leave.
pub const NOISE: Freedom =
    Freedom { amplitude: 0.05, noise: 1.0, both: 0.0, length: 0.05, shape: 0.05, is_patchy: true };

impl Freedom {
    /// The matrix from a knot's standard normal numbers to its fields, a row for each number.
    fn loadings<const D: usize>(&self) -> Vec<Vec<f64>> {
        let row = |entries: Vec<(usize, f64)>| {
            let mut row = vec![0.0; width(D) + 1];
            entries.into_iter().for_each(|(field, loading)| row[field] += loading);
            row
        };
        let diagonal = |loading: f64| (0..D).map(move |i| (entry(i, i), loading));
        let mut rows = vec![
            row(vec![(0, self.amplitude)]),
            row(vec![(width(D), self.noise)]),
            row(vec![(0, self.both), (width(D), self.both)]),
            row(diagonal(self.length).collect()),
        ];
        for i in (0..D).filter(|_| D > 1) {
            rows.push(row(diagonal(-self.shape / D as f64).chain([(entry(i, i), self.shape)]).collect()));
            rows.extend((0..i).map(|j| row(vec![(entry(i, j), self.shape * std::f64::consts::FRAC_1_SQRT_2)])));
        }
        rows
    }
}

/// A linear map from standard normal numbers to the fields of the knots. Each knot's images depart as it does.
pub struct Departures<const D: usize> {
    pub layout: Layout,
    turns: Turns<D>,
    loadings: Vec<Vec<f64>>,
}

impl<const D: usize> Departures<D> {
    pub fn new(points: &[[f64; D]], turns: Turns<D>, readings_a_knot: usize, freedom: Freedom) -> Self {
        Self { layout: Layout::new(points, &turns, readings_a_knot), turns, loadings: freedom.loadings::<D>() }
    }

    /// How many numbers it takes.
    pub fn count(&self) -> usize {
        self.layout.sources * self.loadings.len()
    }

    pub fn at_knots(&self, normals: &[f64]) -> Vec<f64> {
        let mut of_sources = vec![0.0; self.layout.sources * fields(D)];
        for (own, normals) in of_sources.chunks_mut(fields(D)).zip(normals.chunks(self.loadings.len())) {
            normals.iter().zip(&self.loadings).for_each(|(&normal, row)| add_scaled(own, normal, row));
        }
        self.turns.fields(&self.layout.to_knots.times(&self.turns.fields(&of_sources), fields(D)))
    }

    pub fn at_readings(&self, of_knots: &[f64]) -> Vec<f64> {
        self.layout.to_readings.times(of_knots, fields(D))
    }

    /// From the derivatives by the fields at the readings to those by the fields at the knots.
    pub fn to_knots(&self, d_readings: &[f64]) -> Vec<f64> {
        self.layout.to_readings.transposed_times(d_readings, fields(D), self.layout.knots.widths.len())
    }

    /// From the derivatives by what [`Self::at_knots`] gives to those by what it takes.
    pub fn back(&self, d_knots: &[f64]) -> Vec<f64> {
        let (Layout { to_knots, sources, .. }, turns) = (&self.layout, &self.turns);
        let d_images = to_knots.transposed_times(&turns.fields_back(d_knots), fields(D), sources * turns.len());
        let d_sources = turns.fields_back(&d_images);
        d_sources.chunks(fields(D)).flat_map(|d| self.loadings.iter().map(move |row| dot(d, row))).collect()
    }
}
