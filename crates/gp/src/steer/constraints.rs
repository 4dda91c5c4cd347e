//! Where the instrument may not go.

use crate::json::Node;
use crate::{Error, Result, Space};

/// The most constraints, and the most corners of a polygon: each is tried at thousands of positions.
const MOST_PARTS: usize = 1000;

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

#[derive(Debug, Clone, Default)]
pub struct Constraints {
    fixed: Vec<Constraint>,
    /// How far an input may move from one measurement to the next.
    pub max_move: Vec<(usize, f64)>,
}

impl Constraints {
    pub fn read(node: &Node, space: &Space) -> Result<Self> {
        const KINDS: &[&str] =
            &["linear", "inside_polygon", "exclude_polygon", "exclude_box", "exclude_ellipse", "max_move"];
        let mut all = Self::default();
        for entry in node.optional(short_list)?.unwrap_or_default() {
            let (kind, options) = entry.choice("constraint", KINDS)?;
            match kind {
                "max_move" => all.max_move.extend(some_inputs(&options, space, Node::positive)?),
                "exclude_box" => all.fixed.push(Constraint::ExcludeBox(some_inputs(&options, space, Node::interval)?)),
                "exclude_ellipse" => all.fixed.push(read_ellipse(&options, space)?),
                "linear" => {
                    options.only(&["coefficients", "max"])?;
                    let coefficients = some_inputs(&options.get("coefficients"), space, Node::number)?;
                    all.fixed.push(Constraint::Linear { coefficients, max: options.get("max").number()? });
                }
                _ => all.fixed.push(read_polygon(&options, space, kind == "inside_polygon")?),
            }
        }
        Ok(all)
    }

    pub fn is_empty(&self) -> bool {
        self.fixed.is_empty()
    }

    /// Whether all hold, `max_move` apart.
    pub fn allow(&self, x: &[f64]) -> bool {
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

    /// Shrinks a box to what encloses each `inside_polygon`, so that a small polygon is still found.
    pub fn tighten(&self, bounds: &mut [[f64; 2]]) {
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

    /// Moves `x` towards the linear constraints by projecting on each in turn, within `bounds`.
    pub fn project(&self, x: &mut [f64], bounds: &[[f64; 2]]) {
        for _ in 0..50 {
            let mut moved = false;
            for constraint in &self.fixed {
                let Constraint::Linear { coefficients, max } = constraint else { continue };
                let excess = weighted_sum(coefficients, x) - max;
                // An input at the bound that it would be pushed against can take no share of the move.
                let room = |&(input, coefficient): &(usize, f64), x: &[f64]| {
                    let [low, high] = bounds[input];
                    if x[input] == (if coefficient > 0.0 { low } else { high }) { 0.0 } else { (high - low).powi(2) }
                };
                let norm: f64 = coefficients.iter().map(|term| term.1 * term.1 * room(term, x)).sum();
                if excess <= 0.0 || !norm.is_normal() {
                    continue;
                }
                for term @ &(input, coefficient) in coefficients {
                    let shift = (excess / norm + 1e-9 / norm.sqrt()) * coefficient * room(term, x);
                    x[input] = (x[input] - shift).max(bounds[input][0]).min(bounds[input][1]);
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

fn short_list<'a>(node: &Node<'a>) -> Result<Vec<Node<'a>>> {
    if node.value().as_array().is_some_and(|items| items.len() > MOST_PARTS) {
        let detail = format!("{} has over {MOST_PARTS} entries, the limit. List `candidates` instead.", node.pointer());
        return Err(Error::too_large(node.pointer(), detail));
    }
    node.list()
}

fn some_inputs<'a, T>(
    node: &Node<'a>,
    space: &Space,
    read: impl Fn(&Node<'a>) -> Result<T>,
) -> Result<Vec<(usize, T)>> {
    let found = space.by_input(node, read)?;
    if found.is_empty() { Err(node.refuse("it must be an object that names at least one input")) } else { Ok(found) }
}

fn input_list(node: &Node, space: &Space) -> Result<Vec<usize>> {
    if node.is_absent() {
        return Ok((0..space.inputs.len()).collect());
    }
    let on: Vec<usize> =
        short_list(node)?.iter().map(|name| space.input_index(name.text()?, name.pointer())).collect::<Result<_>>()?;
    let distinct = on.iter().enumerate().all(|(place, input)| !on[..place].contains(input));
    if distinct && !on.is_empty() { Ok(on) } else { Err(node.refuse("it must name one or more inputs, each once")) }
}

fn read_polygon(options: &Node, space: &Space, inside: bool) -> Result<Constraint> {
    options.only(&["on", "vertices"])?;
    let on = input_list(&options.get("on"), space)?.try_into();
    let on = on.map_err(|_| options.get("on").refuse("it must name the two inputs in whose plane the polygon lies"))?;
    let corner = |node: &Node| node.numbers(2, "input in `on`").map(|corner| [corner[0], corner[1]]);
    let vertices: Vec<[f64; 2]> = short_list(&options.get("vertices"))?.iter().map(corner).collect::<Result<_>>()?;
    if vertices.len() < 3 {
        return Err(options.get("vertices").refuse("a polygon needs at least three corners"));
    }
    Ok(Constraint::Polygon { on, vertices, inside })
}

/// `center` and `radii` are lists in the order of `on`, or objects keyed by input.
fn read_ellipse(options: &Node, space: &Space) -> Result<Constraint> {
    options.only(&["on", "center", "radii"])?;
    let (center, radii) = (options.get("center"), options.get("radii"));
    let on = match center.value().is_object() && options.get("on").is_absent() {
        true => some_inputs(&center, space, Node::number)?.iter().map(|entry| entry.0).collect(),
        false => input_list(&options.get("on"), space)?,
    };
    let [center, radii] = [center, radii].map(|node| match node.value().is_object() {
        true => space
            .by_input(&node, Node::number)
            .map(|_| on.iter().map(|&input| node.get(&space.inputs[input].name)).collect()),
        false => node.list_of(on.len(), "input in `on`"),
    });
    let axes = on
        .iter()
        .zip(center?)
        .zip(radii?)
        .map(|((&input, center), radius)| Ok((input, center.number()?, radius.positive()?)));
    axes.collect::<Result<_>>().map(Constraint::ExcludeEllipse)
}
