//! The places along one input at which the sampler holds the value and the slope, and what the readings say of those.

use ndarray::ArrayView1;

use crate::math::linalg::Pair;

/// Inside the bounds, knots lie about this many to the extent or closer.
const FILLERS: usize = 128;
/// Beyond each end, so many more lie at widening gaps.
const MARGIN: i32 = 12;

pub struct Knots {
    /// In rising order.
    pub t: Vec<f64>,
    pub extent: f64,
    /// Each reading's nearest knot, and its distance from that in extents.
    homes: Vec<(u16, f32)>,
}

/// Over the readings of one knot, with precision p, distance δ and value y: the sums of p, pδ, pδ², py and pδy.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sums(pub [f64; 5]);

/// A stand-in for several readings: `looks_at`·state + `level`·offset was found to be `value`.
#[derive(Debug, Clone, Copy)]
pub struct Datum {
    pub looks_at: Pair,
    pub level: f64,
    pub value: f64,
    pub precision: f64,
}

impl Knots {
    /// Every distinct coordinate, or if there are more than `most` that many of their quantiles.
    pub fn new(coordinates: ArrayView1<f64>, [low, high]: [f64; 2], most: usize) -> Self {
        let (mut distinct, extent) = (crate::math::stats::sorted(coordinates.iter().copied()), high - low);
        distinct.dedup();
        let count = distinct.len().min(most);
        let mut t: Vec<f64> =
            (0..count).map(|knot| distinct[knot * (distinct.len() - 1) / (count - 1).max(1)]).collect();
        let spacing = extent / FILLERS as f64;
        let lonely = |place: &f64| t.is_empty() || (t[nearest(&t, *place)] - place).abs() > spacing / 2.0;
        let fillers: Vec<f64> = (0..=FILLERS).map(|step| low + step as f64 * spacing).filter(lonely).collect();
        t = crate::math::stats::sorted(t.into_iter().chain(fillers));
        let (first, last) = (t[0], t[t.len() - 1]);
        let margins = (0..MARGIN).map(|step| spacing * 1.6_f64.powi(step)).flat_map(|gap| [first - gap, last + gap]);
        t = crate::math::stats::sorted(t.into_iter().chain(margins));
        t.dedup();
        let home = |&x: &f64| {
            let knot = nearest(&t, x);
            (knot as u16, ((x - t[knot]) / extent).clamp(-1e6, 1e6) as f32)
        };
        Self { homes: coordinates.iter().map(home).collect(), t, extent }
    }

    /// A function at a reading, from its state at each knot: along the tangent at the nearest.
    #[inline(always)]
    pub fn value(&self, states: &[Pair], reading: usize) -> f64 {
        let (knot, distance) = self.homes[reading];
        states[usize::from(knot)].dot(Pair(1.0, f64::from(distance) * self.extent))
    }

    /// Adds a reading, given its precision p and p × its value.
    #[inline(always)]
    pub fn add(&self, sums: &mut [Sums], reading: usize, precision: f64, weighted: f64) {
        let (knot, distance) = self.homes[reading];
        let (Sums(sums), distance) = (&mut sums[usize::from(knot)], f64::from(distance));
        let terms = [precision, precision * distance, precision * distance * distance, weighted, weighted * distance];
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }

    /// The height and the slope of the best line through a knot's readings, which say all that those do.
    pub fn data(&self, Sums([total, first, second, value, moment]): Sums) -> Vec<Datum> {
        if !total.is_normal() {
            return Vec::new();
        }
        let (middle, extent) = (first / total, self.extent);
        let height = Datum { looks_at: Pair(1.0, middle * extent), level: 1.0, value: value / total, precision: total };
        let precision = second - first * middle;
        let slope =
            Datum { looks_at: Pair(0.0, extent), level: 0.0, value: (moment - middle * value) / precision, precision };
        if precision > 1e-9 * second && precision.is_normal() { vec![height, slope] } else { vec![height] }
    }
}

fn nearest(sorted: &[f64], x: f64) -> usize {
    let above = sorted.partition_point(|&t| t < x).min(sorted.len() - 1);
    if above > 0 && x - sorted[above - 1] < sorted[above] - x { above - 1 } else { above }
}
