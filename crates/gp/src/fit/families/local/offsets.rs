//! How far the fields at each knot depart from those that hold everywhere.

use super::rotations::{Fields, Rotations, combined};
use crate::fit::optimize::hierarchy::Hierarchy;
use crate::kernel::paciorek::{entry, width};
use crate::math::knots::Knots;

/// The prior deviations of one knot's offsets, all in logarithms.
#[derive(Clone, Copy)]
pub struct Variation {
    amplitude: f64,
    noise: f64,
    /// Of the amplitude and the noise together.
    both: f64,
    length: f64,
    /// Of each entry of the stretch, less its trace.
    shape: f64,
    /// Whether the noise may jump from one knot's cell to the next, and the search starts from a smooth, noisy map.
    pub is_patchy: bool,
}

impl Variation {
    /// Everything varies.
    pub const STRUCTURE: Self =
        Self { amplitude: 0.4, noise: 0.3, both: 0.15, length: 0.3, shape: 0.4, is_patchy: false };
    /// Only the noise varies, but widely. The other takes a noisy patch for fine detail, which steering would never leave.
    pub const NOISE: Self = Self { amplitude: 0.05, noise: 1.0, both: 0.0, length: 0.05, shape: 0.05, is_patchy: true };

    /// Those of one knot, independent of all others.
    fn draw(&self, hierarchy: &mut Hierarchy, dimensions: usize) -> Fields {
        let mut terms = vec![Vec::new(); width(dimensions) + 1];
        let mut add = |loadings: Vec<(usize, f64)>| {
            let normal = hierarchy.normal(1.0);
            loadings.into_iter().for_each(|(field, loading)| terms[field].push((normal, loading)));
        };
        let (noise, diagonal) =
            (width(dimensions), |loading: f64| (0..dimensions).map(move |i| (entry(i, i), loading)));
        add(vec![(0, self.amplitude)]);
        add(vec![(noise, self.noise)]);
        add(vec![(0, self.both), (noise, self.both)]);
        // A line has no shape, so its length varies for both.
        add(diagonal(if dimensions == 1 { self.length + self.shape } else { self.length }).collect());
        for i in (0..dimensions).filter(|_| dimensions > 1) {
            add(diagonal(-self.shape / dimensions as f64).chain([(entry(i, i), self.shape)]).collect());
            (0..i).for_each(|j| add(vec![(entry(i, j), self.shape * std::f64::consts::FRAC_1_SQRT_2)]));
        }
        terms.into_iter().map(|terms| hierarchy.sum(0.0, terms)).collect()
    }

    /// Those at each knot of the finest of some `levels`: its own, plus what the coarser knots around it share out. A knot's
    /// images depart as it does.
    pub fn offsets(&self, hierarchy: &mut Hierarchy, levels: &[Knots], rotations: &Rotations) -> Vec<Fields> {
        let draw = |hierarchy: &mut Hierarchy, knots: &Knots| {
            Vec::from_iter(
                (0..knots.widths.len() / rotations.0.len()).map(|_| self.draw(hierarchy, rotations.dimensions())),
            )
        };
        let mut finest = draw(hierarchy, &levels[0]);
        for coarse in &levels[1..] {
            let drawn = draw(hierarchy, coarse);
            let of_coarse = rotations.fields(hierarchy, &drawn);
            for (fields, center) in finest.iter_mut().zip(&levels[0].centers) {
                *fields = combined(hierarchy, &[vec![(&*fields, 1.0)], shares(coarse, &of_coarse, center)].concat());
            }
        }
        rotations.fields(hierarchy, &finest)
    }
}

/// The terms of the fields at `x`, given those `of_knots`. Knots with hardly any say are left out.
pub fn shares<'a>(knots: &Knots, of_knots: &'a [Fields], x: &[f64]) -> Vec<(&'a Fields, f64)> {
    knots.shares(x, 0.002).into_iter().map(|(knot, share)| (&of_knots[knot], share)).collect()
}
