//! Where the instrument may not go.

use super::objectives::OutputLimit;
use crate::json::Node;
use crate::math::stats::sorted;
use crate::spec::{self, Along, At, Named, On, Spec};
use crate::{Error, Input, Result, Space};

/// The most constraints, and the most corners of a polygon: each is tried at thousands of positions.
const MOST_PARTS: usize = 1000;
/// Each limit on an output is learned at every ask.
const MOST_LIMITS: usize = 16;

#[derive(Debug, Clone)]
enum Constraint {
    /// Σ coefficient·x ≤ max
    Linear {
        coefficients: Vec<(usize, f64)>,
        max: f64,
    },
    Polygon {
        on: [usize; 2],
        vertices: Vec<[f64; 2]>,
        inside: bool,
    },
    /// Its edges are excluded too.
    ExcludeBox(Vec<(usize, [f64; 2])>),
    /// For each input: its index, the centre and the radius.
    ExcludeEllipse(Vec<(usize, f64, f64)>),
}

impl Constraint {
    /// The values of one input at which it may begin or cease to hold, with the others as in `x`.
    fn edges(&self, x: &[f64], along: usize) -> Vec<f64> {
        match self {
            Self::Linear { coefficients, max } => {
                let slope = coefficients.iter().find(|term| term.0 == along);
                Vec::from_iter(slope.map(|slope| x[along] + (max - weighted_sum(coefficients, x)) / slope.1))
            }
            Self::Polygon { on, vertices, .. } => {
                let Some(axis) = on.iter().position(|&input| input == along) else { return Vec::new() };
                let (other, level) = (1 - axis, x[on[1 - axis]]);
                let sides = vertices.iter().zip(vertices.iter().cycle().skip(1));
                let met = sides.filter(|(a, b)| a[other].min(b[other]) <= level && level <= a[other].max(b[other]));
                // A side that lies along the line gives NaN, and its neighbours give its ends.
                met.map(|(a, b)| a[axis] + (level - a[other]) / (b[other] - a[other]) * (b[axis] - a[axis])).collect()
            }
            Self::ExcludeBox(sides) => sides.iter().filter(|side| side.0 == along).flat_map(|side| side.1).collect(),
            Self::ExcludeEllipse(axes) => {
                let others = axes.iter().filter(|axis| axis.0 != along);
                let half = (1.0
                    - others.map(|&(input, center, radius)| ((x[input] - center) / radius).powi(2)).sum::<f64>())
                .sqrt();
                let own = axes.iter().filter(|axis| axis.0 == along);
                own.flat_map(|&(_, center, radius)| [-half, 0.0, half].map(|offset| center + offset * radius)).collect()
            }
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Constraints {
    fixed: Vec<Constraint>,
    /// For each input with a backlash: its index, that distance, and the bounds that leave room for it.
    backlash: Vec<(usize, f64, [f64; 2])>,
    /// How far an input may move from one measurement to the next.
    pub max_move: Vec<(usize, f64)>,
    pub outputs: Vec<OutputLimit>,
}

impl Constraints {
    pub fn new(node: &At<Vec<spec::Constraint>>, space: &Space) -> Result<Self> {
        let room = |(index, input): (usize, &Input)| {
            (index, input.backlash, [input.min + input.backlash.max(0.0), input.max + input.backlash.min(0.0)])
        };
        let backlash = space.inputs.iter().enumerate().map(room).filter(|room| room.1 != 0.0).collect();
        let mut all = Self { backlash, ..Self::default() };
        for entry in short_list(node)? {
            all.fixed.push(match &*entry {
                spec::Constraint::MaxMove(own) => {
                    all.max_move
                        .extend(some_inputs(&entry.options(own), space)?.iter().map(|limit| (limit.0, limit.1.0)));
                    continue;
                }
                spec::Constraint::Output(own) => {
                    all.outputs.extend(OutputLimit::all(&entry.options(own), space, &all.outputs)?);
                    if all.outputs.len() > MOST_LIMITS {
                        return Err(entry.refuse(format!("outputs may have {MOST_LIMITS} limits in all. Combine some")));
                    }
                    continue;
                }
                spec::Constraint::ExcludeBox(own) => Constraint::ExcludeBox(some_inputs(&entry.options(own), space)?),
                spec::Constraint::ExcludeEllipse(own) => ellipse(&entry.options(own), space)?,
                spec::Constraint::InsidePolygon(own) => polygon(&entry.options(own), space, true)?,
                spec::Constraint::ExcludePolygon(own) => polygon(&entry.options(own), space, false)?,
                spec::Constraint::Linear(own) => Constraint::Linear {
                    coefficients: some_inputs(&entry.options(own).coefficients(), space)?,
                    max: own.max,
                },
            });
        }
        Ok(all)
    }

    pub fn is_empty(&self) -> bool {
        self.fixed.is_empty()
    }

    /// Whether a limit on an output must not be broken even once.
    pub fn is_safe(&self) -> bool {
        self.outputs.iter().any(|limit| limit.safe)
    }

    /// Where the motors go before `x`, to take up their backlash. None if they have none.
    pub fn waypoint(&self, x: &[f64]) -> Option<Vec<f64>> {
        (!self.backlash.is_empty()).then(|| {
            let mut waypoint = x.to_vec();
            self.backlash.iter().for_each(|&(input, backlash, _)| waypoint[input] -= backlash);
            waypoint
        })
    }

    /// Whether all hold at `x` and at its waypoint, `max_move` and the limits on outputs apart.
    pub fn allow(&self, x: &[f64]) -> bool {
        let has_room = self.backlash.iter().all(|&(input, _, [low, high])| (low..=high).contains(&x[input]));
        has_room && self.hold(x) && self.waypoint(x).is_none_or(|waypoint| self.hold(&waypoint))
    }

    /// The stretches between two `ends` of one input, with the others as in `x`, on which every position is allowed. Their own
    /// ends may not be.
    pub fn stretches(&self, x: &[f64], along: usize, ends: [f64; 2]) -> Vec<[f64; 2]> {
        let mut edges = Vec::from_iter(self.fixed.iter().flat_map(|constraint| constraint.edges(x, along)));
        if let Some(waypoint) = self.waypoint(x) {
            let of_waypoint = self.fixed.iter().flat_map(|constraint| constraint.edges(&waypoint, along));
            edges.extend(of_waypoint.map(|edge| edge + x[along] - waypoint[along]));
        }
        edges.retain(|edge| ends[0] < *edge && *edge < ends[1]);
        let (edges, mut x, mut found) = (sorted(edges.into_iter().chain(ends)), x.to_vec(), Vec::<[f64; 2]>::new());
        let mut is_allowed = |value: f64| {
            x[along] = value;
            self.allow(&x)
        };
        for (&from, &to) in edges.iter().zip(&edges[1..]) {
            match found.last_mut() {
                _ if !is_allowed(from.midpoint(to)) => {}
                Some(last) if last[1] == from && is_allowed(from) => last[1] = to,
                _ => found.push([from, to]),
            }
        }
        found
    }

    fn hold(&self, x: &[f64]) -> bool {
        self.fixed.iter().all(|constraint| match constraint {
            Constraint::Linear { coefficients, max } => weighted_sum(coefficients, x) <= *max,
            Constraint::Polygon { on, vertices, inside } => encloses(vertices, [x[on[0]], x[on[1]]]) == *inside,
            Constraint::ExcludeBox(sides) => {
                !sides.iter().all(|&(input, [low, high])| (low..=high).contains(&x[input]))
            }
            Constraint::ExcludeEllipse(axes) => {
                axes.iter().map(|&(input, center, radius)| ((x[input] - center) / radius).powi(2)).sum::<f64>() > 1.0
            }
        })
    }

    /// Shrinks a box to leave room for backlash, and to what encloses each `inside_polygon`, so that a small one is still found.
    pub fn tighten(&self, bounds: &mut [[f64; 2]]) {
        for &(input, _, [low, high]) in &self.backlash {
            bounds[input] = [bounds[input][0].max(low), bounds[input][1].min(high)];
        }
        for constraint in &self.fixed {
            let Constraint::Polygon { on, vertices, inside: true } = constraint else { continue };
            for (axis, &input) in on.iter().enumerate() {
                let values = || vertices.iter().map(|vertex| vertex[axis]);
                let [low, high] = bounds[input];
                bounds[input] =
                    [low.max(values().fold(f64::MAX, f64::min)), high.min(values().fold(f64::MIN, f64::max))];
            }
        }
    }

    /// Moves `x` towards the linear constraints by projecting on each in turn, within `bounds`. The shortest way is that on the
    /// inputs' own scales, which on a logarithmic one takes a few of Newton's steps.
    pub fn project(&self, space: &Space, x: &mut [f64], bounds: &[[f64; 2]]) {
        for _ in 0..50 {
            let mut moved = false;
            for constraint in &self.fixed {
                let Constraint::Linear { coefficients, max } = constraint else { continue };
                let at_waypoint = self.waypoint(x).map_or(f64::MIN, |waypoint| weighted_sum(coefficients, &waypoint));
                let excess = weighted_sum(coefficients, x).max(at_waypoint) - max;
                // An input at the bound that it would be pushed against can take no share of the move.
                let slope = |&(input, coefficient): &(usize, f64), x: &[f64]| {
                    let is_held = x[input] == bounds[input][usize::from(coefficient < 0.0)]
                        || bounds[input][0] == bounds[input][1];
                    if is_held { 0.0 } else { coefficient * space.inputs[input].per_unit(x[input]) }
                };
                let norm: f64 = coefficients.iter().map(|term| slope(term, x).powi(2)).sum();
                if excess <= 0.0 || !norm.is_normal() {
                    continue;
                }
                for term @ &(input, _) in coefficients {
                    let share = (excess / norm + 1e-9 / norm.sqrt()) * slope(term, x);
                    x[input] = space.inputs[input].moved(x[input], -share).max(bounds[input][0]).min(bounds[input][1]);
                }
                moved = true;
            }
            if !moved {
                return;
            }
        }
    }
}

fn weighted_sum(coefficients: &[(usize, f64)], x: &[f64]) -> f64 {
    coefficients.iter().map(|&(input, coefficient)| coefficient * x[input]).sum()
}

/// By the even-odd rule.
fn encloses(vertices: &[[f64; 2]], [x, y]: [f64; 2]) -> bool {
    let edges = vertices.iter().zip(vertices.iter().cycle().skip(1));
    let crossed =
        edges.filter(|(a, b)| (a[1] > y) != (b[1] > y) && x < a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0]));
    crossed.count() % 2 == 1
}

fn short_list<'a, T: Spec>(node: &'a At<Vec<T>>) -> Result<Vec<At<'a, T>>> {
    if node.len() > MOST_PARTS {
        let detail = format!("{} has over {MOST_PARTS} entries, the limit. List `candidates` instead.", node.pointer());
        return Err(Error::too_large(node.pointer(), detail));
    }
    Ok(node.entries())
}

fn some_inputs<T: Spec>(node: &At<Named<T>>, space: &Space) -> Result<Vec<(usize, T)>> {
    let found = space.by_input(node)?;
    if found.is_empty() { Err(node.refuse("it must be an object that names at least one input")) } else { Ok(found) }
}

fn input_list(node: At<On>, space: &Space) -> Result<Vec<usize>> {
    let Some(node) = node.given() else { return Ok((0..space.inputs.len()).collect()) };
    let on: Vec<usize> =
        short_list(&node)?.iter().map(|name| space.range_index(name, name.pointer())).collect::<Result<_>>()?;
    let distinct = on.iter().enumerate().all(|(place, input)| !on[..place].contains(input));
    if distinct && !on.is_empty() { Ok(on) } else { Err(node.refuse("it must name one or more inputs, each once")) }
}

fn polygon(options: &At<spec::Polygon>, space: &Space, inside: bool) -> Result<Constraint> {
    let on = input_list(options.on(), space)?.try_into();
    let on = on.map_err(|_| options.on().refuse("it must name the two inputs in whose plane the polygon lies"))?;
    let corner = |node: &At<Vec<f64>>| node.exactly(2, "input in `on`").map(|_| [node[0], node[1]]);
    let vertices: Vec<[f64; 2]> = short_list(&options.vertices())?.iter().map(corner).collect::<Result<_>>()?;
    if vertices.len() < 3 {
        return Err(options.vertices().refuse("a polygon needs at least three corners"));
    }
    Ok(Constraint::Polygon { on, vertices, inside })
}

fn ellipse(options: &At<spec::Ellipse>, space: &Space) -> Result<Constraint> {
    let on = match (&options.center, &options.on) {
        (Along::Named(own), None) => {
            some_inputs(&options.child("center", own), space)?.iter().map(|entry| entry.0).collect()
        }
        _ => input_list(options.on(), space)?,
    };
    let each = |node: At<Along>, rule: fn(&Node) -> Result<f64>| -> Result<Vec<f64>> {
        if let Along::Named(own) = &*node {
            space.by_input(&At::new(own, node.pointer()))?;
            return node.check(|node| on.iter().map(|&input| rule(&node.get(&space.inputs[input].name))).collect());
        }
        node.check(|node| node.list_of(on.len(), "input in `on`")?.iter().map(rule).collect())
    };
    let (center, radii) =
        (each(options.center(), |node| node.number())?, each(options.radii(), |node| node.positive())?);
    Ok(Constraint::ExcludeEllipse((0..on.len()).map(|axis| (on[axis], center[axis], radii[axis])).collect()))
}
