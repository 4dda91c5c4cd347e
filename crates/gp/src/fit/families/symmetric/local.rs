//! The local model of a map that is symmetric in part, once a slight distortion is undone and a smooth brightness
//! divided out:
//!
//! f(x) = exp(b(x))·s(c + (I + E)(x − c)) + r(x)
//!
//! Both s, which is symmetric, and the remainder r have local kernels, and their fields turn with the group. So a
//! reading says where there is detail at each of its images, and which way it runs, even where the values differ.

use super::geometry::Geometry;
use crate::engine::Ordered;
use crate::fit::families::local::draft::{Axes, Draft, Learned, NEIGHBOURS, Sample, blank_kernel};
use crate::fit::families::local::layout::{READINGS_A_KNOT, levels};
use crate::fit::families::local::offsets::{Variation, shares};
use crate::fit::families::local::rotations::{Fields, Rotations, combined};
use crate::fit::families::local::shared::{Shared, step};
use crate::fit::families::local::uniform;
use crate::fit::monitor::Monitor;
use crate::fit::optimize::adam;
use crate::fit::optimize::hierarchy::{Hierarchy, Link, Variable};
use crate::json::child;
use crate::kernel::{Group, LARGEST_FIELD};
use crate::math::knots::squared_distance;
use crate::math::tree::{Among, Tree};
use crate::space::Frame;
use crate::spec::{self, FieldKind, Kernel, Parts, fixed, fixed_list};
use crate::{Error, Result};

/// A reading is conditioned on so many in all that are near it or near one of its images.
const NEIGHBOURS_WITH_IMAGES: usize = 40;
/// The remainder's fields follow those of the symmetric part, and have this share of the usual variation besides.
const REMAINDER_VARIATION: f64 = 0.35;

/// b, as a lattice of overlapping bumps with a prior deviation of 0.5 in all.
struct Brightness {
    /// The middle of the bounds is 0, and each input's range is 1.
    centers: Vec<Vec<f64>>,
    width: f64,
    heights: Vec<Variable>,
}

impl Brightness {
    fn new(hierarchy: &mut Hierarchy, dimensions: usize, step: f64) -> Self {
        let (along, overlap): (usize, f64) = ([8, 5, 4, 3][dimensions - 1], 0.9);
        let spacing = 1.0 / (along - 1) as f64;
        let center = |bump: usize| {
            (0..dimensions).map(|i| (bump / along.pow(i as u32) % along) as f64 * spacing - 0.5).collect()
        };
        let centers: Vec<Vec<f64>> = (0..along.pow(dimensions as u32)).map(center).collect();
        // Along an input, the squares of the bumps add up to √π times their overlap.
        let deviation = 0.5 / (std::f64::consts::PI.sqrt() * overlap).powf(0.5 * dimensions as f64);
        let heights = centers.iter().map(|_| scaled_normal(hierarchy, deviation, step)).collect();
        Self { centers, width: overlap * spacing, heights }
    }

    fn terms_at(&self, point: &[f64]) -> impl Iterator<Item = (Variable, f64)> {
        let bump = |center: &Vec<f64>| (-0.5 * squared_distance(center, point) / self.width.powi(2)).exp();
        self.heights.iter().copied().zip(self.centers.iter().map(bump))
    }

    /// exp(b) times a `kernel`, with the `height` of each bump.
    fn lighting(&self, ranges: &Axes, height: impl Fn(Variable) -> f64, kernel: Kernel) -> Kernel {
        let bump = |(center, &variable): (&Vec<f64>, &Variable)| spec::Bump {
            height: fixed(height(variable)),
            center: fixed_list(ranges.position(center)),
            width: fixed_list(ranges.units.iter().map(|range| self.width * range)),
        };
        let bumps = Some(Parts::List(self.centers.iter().zip(&self.heights).map(bump).collect()));
        let by = FieldKind::Exp(FieldKind::Bumps(spec::Bumps { on: None, offset: fixed(0.0), bumps }).into());
        Kernel::Scaled(spec::Scaled { by: Some(by.into()), kernel: Some(Box::new(kernel)) })
    }
}

fn scaled_normal(hierarchy: &mut Hierarchy, deviation: f64, step: f64) -> Variable {
    let standard = hierarchy.normal(step.min(1.0));
    hierarchy.sum(0.0, [(standard, deviation)])
}

/// `kernel` of x plus an offset in each input. While it is learned the centre stays put, among its knots, and the map moves.
fn shifted(frame: &Frame, kernel: Kernel) -> Kernel {
    let plane = |i: usize| {
        let base = spec::Plane { offset: fixed(0.0), slopes: fixed_list([1.0]) };
        (i, FieldKind::Linear(spec::LinearField { base, on: frame.names(&[i]) }).into())
    };
    Kernel::Warped(spec::Warped { by: frame.named((0..frame.inputs()).map(plane)), kernel: Some(Box::new(kernel)) })
}

/// The earlier ones of some `points` that are nearest to one, and then those nearest to its images.
fn earlier(points: &Tree, rotations: &Rotations, row: usize) -> Vec<usize> {
    let each = (4 + 2 * NEIGHBOURS_WITH_IMAGES / rotations.0.len()).clamp(NEIGHBOURS, NEIGHBOURS_WITH_IMAGES);
    let images = rotations.images(&[points.point(row).to_vec()]);
    let mut found: Vec<_> =
        images.iter().flat_map(|x| points.nearest(x, each, Among { before: row, ..Among::ALL })).collect();
    found[NEIGHBOURS.min(row)..].sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut rows = Vec::new();
    for (_, other) in found {
        rows.extend((rows.len() < NEIGHBOURS_WITH_IMAGES && !rows.contains(&other)).then_some(other));
    }
    rows
}

/// The model with the `group` first placed at this `center`, and its log likelihood.
///
/// The climb starts from a plain guess. Fields that were first fitted as the same everywhere would make the symmetric part
/// smooth and leave all detail to the remainder, and the knots would not undo that.
pub fn learn(
    sample: &Sample,
    group: &Group,
    center: &[f64],
    seed: u64,
    monitor: &dyn Monitor,
) -> Result<(Learned, f64)> {
    let (frame, size, count) = (sample.frame, sample.frame.inputs(), sample.observed.len());
    let geometry = Geometry::new(group, frame, center, &uniform(sample, false)?.1)?;
    let Geometry { axes, rotations, lengths, moves, .. } = &geometry;
    let (points, ranges, mut draft) = (sample.points(axes), Axes::new(frame, &vec![1.0; size]), Draft::default());
    let (straight, hierarchy) = (geometry.straightened(&points), &mut draft.hierarchy);
    // Readings any farther from the centre would lose their places in rounding.
    if !rotations.images(&straight).iter().flatten().all(|coordinate| coordinate.abs() < 1e9) {
        return Err(Error::numerical("The symmetric model"));
    }

    // Distortions of some 3 %, and a centre that is some 2 % of the range off. A coordinate that stays has neither.
    let [of_remainder, of_symmetric] = [(); 2].map(|()| Shared::new(hierarchy, count, lengths, false));
    let mut slight =
        |deviation: f64, is_free: bool| scaled_normal(hierarchy, deviation * f64::from(is_free), 3.0 * step(count));
    let cells = (0..size * size).map(|cell| (cell / size, cell % size));
    let distortion: Vec<_> =
        cells.map(|(i, j)| slight(0.03 * ranges.units[i] / ranges.units[j], moves[i] || moves[j])).collect();
    let shift: Vec<_> = (0..size).map(|i| slight(0.02 * ranges.units[i], moves[i])).collect();
    let brightness = Brightness::new(hierarchy, size, 4.0 * step(count));
    let first_knot = hierarchy.steps().len();

    // A knot of the symmetric part covers twice the readings, which come from all its images.
    let (symmetric, remainder) =
        (levels(&straight, rotations, 2 * READINGS_A_KNOT), levels(&points, &Rotations::none(size), READINGS_A_KNOT));
    let offsets = Variation::STRUCTURE.offsets(hierarchy, &symmetric, rotations);
    let turned = rotations.fields(hierarchy, std::slice::from_ref(&of_symmetric.fields));
    let invariant =
        combined(hierarchy, &Vec::from_iter(turned.iter().map(|fields| (fields, 1.0 / turned.len() as f64))));
    let fields: Vec<Fields> =
        offsets.iter().map(|offset| combined(hierarchy, &[(&invariant, 1.0), (offset, 1.0)])).collect();
    let mut remainder_fields = Variation::STRUCTURE.offsets(hierarchy, &remainder, &Rotations::none(size));
    let centers = remainder[0].centers.iter().zip(geometry.straightened(&remainder[0].centers));
    for (fields, (center, straight)) in remainder_fields.iter_mut().zip(centers) {
        let plain = vec![(&of_remainder.fields, 1.0), (&*fields, REMAINDER_VARIATION)];
        *fields = combined(hierarchy, &[plain, shares(&symmetric[0], &offsets, &straight)].concat());
        // The remainder starts a little weaker than the symmetric part.
        fields[0] =
            hierarchy.sum(-0.3, brightness.terms_at(&ranges.point(&axes.position(center))).chain([(fields[0], 1.0)]));
    }

    let (term, free) = (draft.next_term(), Link::Within(f64::MAX));
    let (hierarchy, inner) = (&mut draft.hierarchy, format!("{term}/scaled/kernel/warped/kernel"));
    for (bump, &height) in brightness.heights.iter().enumerate() {
        hierarchy.set((format!("{term}/scaled/by/exp/bumps/bumps/{bump}/height"), 0), height, free);
    }
    for (input, &offset) in frame.coordinates.iter().zip(&shift) {
        hierarchy.set(
            (child(&format!("{term}/scaled/kernel/warped/by"), &input.name) + "/linear/offset", 0),
            offset,
            free,
        );
    }
    for (cell, &entry) in distortion.iter().enumerate() {
        hierarchy.set((format!("{inner}/symmetric/distortion/{cell}"), 0), entry, free);
    }
    draft.set_fields(&(inner + geometry.local_pointer()), &fields);
    // The kernel is a mean over the group, and each term of it should have the readings' variance.
    let local = |axes: &Axes| {
        blank_kernel(axes.written(&symmetric[0], frame), &symmetric[0], sample.variance * rotations.0.len() as f64)
    };
    let blank = geometry.kernel(&axes.origin, fixed_list(vec![0.0; size * size]), local(axes));
    draft.terms.push(brightness.lighting(&ranges, |_| 0.0, shifted(frame, blank)));
    draft.add_plain(sample, axes, &of_remainder, (&remainder[0], &remainder_fields), false);

    let ((prior, theta), steps, tree) = (draft.prior(sample)?, draft.hierarchy.steps(), Tree::of(&straight));
    let (bound, start) = (draft.hierarchy.bound(&prior, theta)?, vec![0.0; steps.len()]);
    let ordered = Ordered::new(&bound.process(&start), &sample.observed, NEIGHBOURS_WITH_IMAGES, |row| {
        earlier(&tree, rotations, row)
    });
    let summit = adam::climb(start, (&steps, first_knot), |place| bound.likelihood(&ordered, place), seed, monitor)?;

    // The stretches keep every digit, or the images' would not be turned copies, and each covariance would cost m² terms.
    let (mut learned, value) =
        (Learned::new(sample, &bound.process(&summit.place), summit.complexity), draft.hierarchy.at(&summit.place));
    let field = |&variable: &Variable| value(variable).clamp(-LARGEST_FIELD, LARGEST_FIELD);
    let origin = axes.origin.iter().zip(&shift).map(|(center, &offset)| center - value(offset)).collect();
    let moved = Axes { origin, ..axes.clone() };
    let local = spec::Local {
        amplitudes: fields.iter().map(|fields| field(&fields[0])).collect(),
        stretches: fields.iter().map(|fields| fields[1..fields.len() - 1].iter().map(field).collect()).collect(),
        ..local(&moved)
    };
    let kernel = geometry.kernel(&moved.origin, fixed_list(distortion.iter().map(|&entry| value(entry))), local);
    learned.terms[0] = brightness.lighting(&ranges, &value, kernel);
    Ok((learned, summit.value - summit.complexity))
}
