//! Proposing symmetries without fitting any: each kind is placed where the readings best match their images, and kept
//! if they match there about as well as they can, and much better than nearby.

use ndarray::{Array1, Array2, array};
use rayon::prelude::*;

use super::landscape::{Agreement, Landscape, Motion};
use super::pattern::{Mirror, Pattern, Shape};
use crate::fit::monitor::Monitor;
use crate::math::stats::{highest, mean_and_variance, sobol};
use crate::{Error, Input, Result};

const ORDERS: [usize; 6] = [2, 3, 4, 5, 6, 8];
/// The share of the readings that must have an image. A narrow strip agrees with itself too easily.
const LEAST_OVERLAP: f64 = 0.3;
/// See [`asymmetry`].
const MOST_ASYMMETRY: f64 = 0.25;
/// A tilted mirror must be this many times better than one along an axis or a diagonal.
const TILT_GAIN: f64 = 1.2;
/// Planes are taken among so many of the most relevant inputs.
const PLANE_INPUTS: usize = 4;

/// The patterns worth fitting, the most promising first.
pub fn propose(landscape: &Landscape, inputs: &[Input], monitor: &dyn Monitor) -> Result<Vec<Pattern>> {
    let of_kind = |kind: Pattern| {
        if monitor.cancelled() {
            return Err(Error::cancelled());
        }
        let found = match kind.shape {
            Shape::Period => periods(landscape, kind),
            Shape::Plane { mirror: Mirror::None, .. } => with_mirrors(landscape, locate(landscape, kind)),
            Shape::Plane { mirror: Mirror::Tilted, .. } => {
                let tilted = locate(landscape, kind);
                let straight = straightened(landscape, &tilted);
                Vec::from_iter(is_better(landscape, &tilted, &straight).then_some(tilted))
            }
            _ => vec![locate(landscape, kind)],
        };
        let holds =
            |pattern: &Pattern| score(landscape, pattern) > 0.0 && asymmetry(landscape, pattern) < MOST_ASYMMETRY;
        Ok(found.into_iter().filter(holds).collect::<Vec<_>>())
    };
    let found: Vec<_> =
        kinds(landscape, inputs)?.into_par_iter().with_max_len(1).map(of_kind).collect::<Result<_>>()?;
    let found = found.concat();
    let scores: Vec<f64> = found.iter().map(|pattern| score(landscape, pattern)).collect();
    Ok(highest(&scores, found.len()).into_iter().map(|place| found[place].clone()).collect())
}

/// Every kind of pattern to look for, not yet placed.
fn kinds(landscape: &Landscape, inputs: &[Input]) -> Result<Vec<Pattern>> {
    let kind = |shape, on: &[usize]| Pattern { shape, on: on.to_vec(), numbers: vec![0.5; on.len()] };
    let all: Vec<usize> = (0..inputs.len()).collect();
    let mut kinds: Vec<Pattern> =
        all.chunks(1).flat_map(|on| [kind(Shape::Flip, on), kind(Shape::Period, on)]).collect();
    if inputs.len() > 2 {
        kinds.push(kind(Shape::Flip, &all));
    }
    let leading = landscape.leading_inputs(PLANE_INPUTS)?;
    for on in leading.iter().flat_map(|&a| leading.iter().filter(move |&&b| a < b).map(move |&b| [a, b])) {
        let plane = |axes: &Array2<f64>, order, mirror| kind(Shape::Plane { axes: axes.clone(), order, mirror }, &on);
        let extents = Array2::from_diag(&Array1::from_iter(on.map(|input| landscape.extent[input])));
        // Angles mean something if the inputs share a unit, or else if their ranges correspond.
        let ranges = Array1::from_iter(on.map(|input| 1.0 / inputs[input].range()));
        let aspect = (ranges[0] / ranges[1]).ln().abs();
        let mut squares = Vec::from_iter((aspect < 3.0).then(|| &extents * ranges[0]));
        squares.extend((aspect > 0.02).then(|| &extents * &ranges));
        kinds.push(plane(&squares[0], 2, Mirror::None));
        if on.iter().any(|&input| inputs[input].periodic) {
            continue;
        }
        for axes in &squares {
            kinds.extend(ORDERS[1..].iter().map(|&order| plane(axes, order, Mirror::None)));
            kinds.extend([0.25, 0.75].map(|angle| plane(axes, 1, Mirror::At(angle))));
            kinds.push(Pattern { numbers: vec![0.5; 3], ..plane(axes, 1, Mirror::Tilted) });
        }
        // The reciprocal axes of a hexagonal lattice meet at 60° or 120°.
        for cosine in [0.5, -0.5].into_iter().filter(|_| aspect < 3.0 && landscape.is_tabulated()) {
            let axes = array![[1.0, cosine], [0.0, 0.75_f64.sqrt()]].dot(&squares[0]);
            kinds.extend([3, 6].map(|order| plane(&axes, order, Mirror::None)));
        }
    }
    Ok(kinds)
}

fn agreement(landscape: &Landscape, pattern: &Pattern) -> Option<Agreement> {
    landscape.agreement(&pattern.motions(landscape.low.len())).filter(|found| found.overlap >= LEAST_OVERLAP)
}

/// What a pattern pays in log evidence for relating few of the readings, up to 18. Near the edge of almost any map,
/// some strip resembles its mirror image, and that says nothing of the rest.
pub fn narrowness_cost(landscape: &Landscape, pattern: &Pattern) -> f64 {
    let overlap = agreement(landscape, pattern).map_or(LEAST_OVERLAP, |found| found.overlap);
    60.0 * (2.0 * LEAST_OVERLAP - overlap).max(0.0)
}

/// About what knowing the images adds to a reading's log density, doubled, on average over all the readings.
fn score(landscape: &Landscape, pattern: &Pattern) -> f64 {
    let Some(found) = agreement(landscape, pattern) else { return f64::MIN };
    found.overlap * (found.variance / if pattern.shape == Shape::Period { found.scatter } else { found.mismatch }).ln()
}

/// The best of some `places` for a pattern's numbers, after climbing from the best few.
fn best_of(landscape: &Landscape, kind: &Pattern, places: Vec<Vec<f64>>, climbs: usize, step: f64) -> Pattern {
    let placed: Vec<Pattern> = places.into_iter().map(|numbers| Pattern { numbers, ..kind.clone() }).collect();
    let scores: Vec<f64> = placed.iter().map(|pattern| score(landscape, pattern)).collect();
    let climbed = highest(&scores, climbs).into_iter().map(|place| climb(landscape, placed[place].clone(), step));
    climbed.max_by(|a, b| a.0.total_cmp(&b.0)).map_or_else(|| kind.clone(), |best| best.1)
}

/// A compass search, since the score jumps as readings enter and leave the overlap.
fn climb(landscape: &Landscape, pattern: Pattern, first_step: f64) -> (f64, Pattern) {
    let (mut best, mut step) = ((score(landscape, &pattern), pattern), first_step);
    for _ in 0..30 {
        let before = best.0;
        for (number, sign) in (0..best.1.numbers.len()).flat_map(|number| [(number, 1.0), (number, -1.0)]) {
            let mut moved = best.1.clone();
            moved.numbers[number] += sign * step;
            let found = score(landscape, &moved);
            if found > best.0 {
                best = (found, moved);
            }
        }
        step /= if best.0 > before { 1.0 } else { 2.0 };
        if step < first_step / 50.0 {
            break;
        }
    }
    best
}

/// The best centre: from the origin, the middle, and an even sample of the places that leave enough overlap.
fn locate(landscape: &Landscape, kind: Pattern) -> Pattern {
    let count = [256, 768, 2048][kind.numbers.len().min(3) - 1] / if landscape.is_tabulated() { 1 } else { 12 };
    let mut origin = kind.clone();
    origin.update(landscape, |_| Some(0.0));
    let number = |index: usize, place: usize| match kind.on.get(place) {
        Some(&input) if !landscape.periodic[input] => 0.15 + 0.7 * sobol(index, place, 1),
        _ => sobol(index, place, 1),
    };
    let sampled = (0..count).map(|index| (0..kind.numbers.len()).map(|place| number(index, place)).collect());
    let places = [origin.numbers, kind.numbers.clone()].into_iter().chain(sampled).collect();
    best_of(landscape, &kind, places, if landscape.is_tabulated() { 4 } else { 1 }, 0.016)
}

fn with_mirror(pattern: &Pattern, mirror: Mirror) -> Pattern {
    let mut changed = Pattern { numbers: pattern.numbers[..2].to_vec(), ..pattern.clone() };
    if let Shape::Plane { mirror: own, .. } = &mut changed.shape {
        *own = mirror;
    }
    changed
}

/// A rotation, and if it holds, the same with the best mirrors through its centre.
fn with_mirrors(landscape: &Landscape, rotation: Pattern) -> Vec<Pattern> {
    let Shape::Plane { order, .. } = rotation.shape else { return vec![rotation] };
    if asymmetry(landscape, &rotation) > 2.0 * MOST_ASYMMETRY {
        return vec![rotation];
    }
    let angles = (0..120 / order).map(|step| [&rotation.numbers[..], &[step as f64 / 120.0]].concat());
    let tilted = best_of(landscape, &with_mirror(&rotation, Mirror::Tilted), angles.collect(), 1, 0.004);
    let straight = straightened(landscape, &tilted);
    let on_a_circle = rotation.on.iter().any(|&input| landscape.periodic[input]);
    let mirrored = match () {
        () if on_a_circle => with_mirror(&rotation, Mirror::At(0.0)),
        () if is_better(landscape, &tilted, &straight) => tilted,
        () => straight,
    };
    vec![rotation, mirrored]
}

/// The best with a mirror along an axis or a diagonal instead.
fn straightened(landscape: &Landscape, tilted: &Pattern) -> Pattern {
    let order = if let Shape::Plane { order, .. } = tilted.shape { order } else { 1 };
    let angles: &[f64] = match order {
        1 => &[0.0, 0.5, 0.25, 0.75],
        2 => &[0.0, 0.25],
        _ if order % 2 == 1 => &[0.0, 0.5],
        _ => &[0.0],
    };
    let climbed = angles.iter().map(|&angle| climb(landscape, with_mirror(tilted, Mirror::At(angle)), 0.004));
    climbed.max_by(|a, b| a.0.total_cmp(&b.0)).expect("every order has an angle").1
}

fn is_better(landscape: &Landscape, tilted: &Pattern, straight: &Pattern) -> bool {
    let mismatch = |pattern| agreement(landscape, pattern).map_or(f64::INFINITY, |found| found.mismatch);
    TILT_GAIN * mismatch(tilted) < mismatch(straight)
}

/// The shortest period that is nearly the best, since its multiples do as well. On a periodic input it divides the turn.
fn periods(landscape: &Landscape, kind: Pattern) -> Vec<Pattern> {
    let (shortest, on_a_circle) = (2.0 * landscape.spacing, landscape.periodic[kind.on[0]]);
    let step = (landscape.spacing / 4.0).min(0.004);
    let lengths: Vec<f64> = match on_a_circle {
        true => (2..=24).rev().map(|parts| 1.0 / f64::from(parts)).collect(),
        false => (0..).map(|index| shortest + step * f64::from(index)).take_while(|length| *length < 0.67).collect(),
    };
    let at = |length: f64| Pattern { numbers: vec![length], ..kind.clone() };
    let scatter = |length: &f64| agreement(landscape, &at(*length)).map_or(f64::INFINITY, |found| found.scatter);
    let scatters: Vec<f64> = lengths.iter().map(scatter).collect();
    let is_dip = |&index: &usize| {
        let around = &scatters[index.saturating_sub(3)..scatters.len().min(index + 4)];
        on_a_circle || (index > 0 && around.iter().all(|other| *other >= scatters[index]))
    };
    let dips = (0..lengths.len()).filter(is_dip).take(200);
    let settle = |index: usize| {
        if on_a_circle { at(lengths[index]) } else { climb(landscape, at(lengths[index]), step / 2.0).1 }
    };
    let dips: Vec<(f64, Pattern)> = dips.map(settle).map(|dip| (asymmetry(landscape, &dip), dip)).collect();
    let least = dips.iter().map(|dip| dip.0).fold(f64::INFINITY, f64::min).max(0.0);
    dips.into_iter().filter(|dip| dip.0 < least + 0.1).take(1).map(|dip| dip.1).collect()
}

/// How far the worst of a pattern's motions is from holding: 0 if the images predict the readings as well as their
/// neighbours do, and 1 if no better than images that are out of place.
///
/// Measuring against those, and not against the readings' variance, rules out what holds anywhere: a long straight
/// edge has a mirror across it at every point.
fn asymmetry(landscape: &Landscape, pattern: &Pattern) -> f64 {
    let plain = |motion: &Motion| {
        let found = landscape.agreement(std::slice::from_ref(motion))?;
        Some(if pattern.shape == Shape::Period { found.scatter } else { found.mismatch })
    };
    let by = |error: &dyn Fn(&Motion) -> Option<f64>, motion: &Motion| {
        let (own, floor) = (error(motion)?, landscape.agreement(std::slice::from_ref(motion))?.floor);
        let along = |direction: Array1<f64>| {
            let misplaced = |size: &f64| Motion { shift: &motion.shift + &direction * *size, ..motion.clone() };
            let sizes = [-1.0, -0.75, -0.5, -0.25, 0.25, 0.5, 0.75, 1.0];
            mean_and_variance(sizes.iter().filter_map(|size| error(&misplaced(size)))).0
        };
        let (misplaced, floor) =
            (misplacements(pattern, motion).into_iter().map(along).fold(f64::NAN, f64::min), floor.min(own));
        Some(if misplaced > floor { (own - floor) / (misplaced - floor) } else { 1.0 })
    };
    // A measured image is seldom evenly lit.
    let of_motion = |motion: Motion| {
        let relit = by(&|motion| landscape.relit_mismatch(motion), &motion);
        Some(by(&plain, &motion)?.min(relit.unwrap_or(1.0)))
    };
    pattern.motions(landscape.low.len()).into_iter().filter_map(of_motion).reduce(f64::max).unwrap_or(1.0)
}

/// The furthest that the images are put out of place, in each direction that another centre or period would move them.
fn misplacements(pattern: &Pattern, motion: &Motion) -> Vec<Array1<f64>> {
    if pattern.shape == Shape::Period {
        return vec![&motion.shift * 0.6];
    }
    let by_center = Array2::<f64>::eye(motion.shift.len()) - &motion.linear;
    let mut directions: Vec<Array1<f64>> = pattern.on.iter().map(|&input| by_center.column(input).to_owned()).collect();
    if let [first, second] = &directions[..] {
        directions.extend([first + second, first - second]);
    }
    let scaled = |direction: Array1<f64>| {
        let length = direction.dot(&direction).sqrt();
        (length > 1e-6).then(|| direction * (0.4 / length))
    };
    directions.into_iter().filter_map(scaled).collect()
}
