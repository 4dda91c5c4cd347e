//! The finite group that symmetry operations generate.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2};
use serde_json::{Map, Value, json};

use super::{Builder, Frame};
use crate::json::Node;
use crate::params::{Hint, Number, Param, Theta};
use crate::{Error, ErrorKind, Result};

/// Two maps closer than this, in entries or in fractions of a range, are the same element.
const SAME: f64 = 1e-7;

#[derive(Debug, Clone)]
enum Kind {
    Mirror,
    Rotation { order: usize },
    Swap,
    Matrix,
}

/// x ↦ c + rows·(x − c) on the coordinates `on`.
#[derive(Debug, Clone)]
struct Operation {
    kind: Kind,
    on: Vec<usize>,
    rows: Array2<f64>,
}

/// The maps x ↦ c + g·(x − c), all about one centre c.
#[derive(Debug, Clone)]
pub struct Group {
    operations: Vec<Operation>,
    /// The matrices g, over all coordinates. The first is the identity.
    pub elements: Vec<Array2<f64>>,
    /// An entry for each coordinate.
    pub center: Vec<Param>,
}

/// x ↦ linear·x + shift
#[derive(Clone)]
struct Motion {
    linear: Array2<f64>,
    shift: Array1<f64>,
}

impl Group {
    /// Where each element takes a position, which has the first few coordinates.
    pub fn images(&self, theta: &Theta, x: &[f64]) -> impl Iterator<Item = Vec<f64>> {
        let center = theta.values(&self.center);
        self.elements.iter().map(move |g| {
            let moved =
                |row: usize| (0..x.len()).map(|column| g[[row, column]] * (x[column] - center[column])).sum::<f64>();
            (0..x.len()).map(|row| center[row] + moved(row)).collect()
        })
    }

    /// Reads a list of operations.
    pub fn read(node: &Node, builder: &mut Builder) -> Result<Self> {
        let (frame, limit) = (builder.frame, builder.limits.group_elements);
        let entries = node.list()?;
        if entries.is_empty() || entries.len() > limit {
            return Err(
                node.refuse(format!("it must list from 1 to {limit} operations, such as {{\"mirror\": {{\"h\": 0}}}}"))
            );
        }
        let read: Vec<_> = entries.iter().map(|entry| Operation::read(entry, frame, limit)).collect::<Result<_>>()?;

        // What was written for each coordinate's centre; to be learned, if any operation says so.
        let mut written = vec![Number::Fixed(0.0); frame.coordinates.len()];
        for (operation, center) in &read {
            for (&coordinate, &number) in operation.on.iter().zip(center.iter().flatten()) {
                if matches!(written[coordinate], Number::Fixed(_)) {
                    written[coordinate] = number;
                }
            }
        }
        // Motions are taken about that point, so that they have no shift when the operations agree on it.
        let guess: Array1<f64> = written.iter().map(Number::start).collect();
        let generators: Vec<Motion> = read.iter().map(|(op, center)| op.motion(center.as_deref(), &guess)).collect();
        let motions = closure(&generators, frame, limit).map_err(|kind| not_closed(node, kind, limit))?;
        // The mean of a point's images is fixed by the whole group.
        let fixed_point = motions.iter().fold(guess, |point, motion| point + &motion.shift / motions.len() as f64);

        let center = written.iter().zip(fixed_point).zip(&frame.coordinates).map(|((number, value), coordinate)| {
            let number = if matches!(number, Number::Fixed(_)) { Number::Fixed(value) } else { *number };
            builder.named(&node.get("center").get(&coordinate.name), number)
        });
        Ok(Self {
            center: center.collect(),
            elements: motions.into_iter().map(|motion| motion.linear).collect(),
            operations: read.into_iter().map(|entry| entry.0).collect(),
        })
    }

    /// The operations as they are written, about the present centre.
    pub fn describe(&self, theta: &Theta, frame: &Frame) -> Value {
        let describe = |operation: &Operation| {
            let on = frame.names(&operation.on);
            let center: Vec<f64> = operation.on.iter().map(|&c| theta[self.center[c]]).collect();
            match operation.kind {
                Kind::Mirror => {
                    let names = operation.on.iter().map(|&c| frame.coordinates[c].name.clone());
                    json!({ "mirror": names.zip(center).map(|(name, at)| (name, at.into())).collect::<Map<_, _>>() })
                }
                Kind::Rotation { order } => json!({ "rotation": { "on": on, "order": order, "center": center } }),
                Kind::Swap if center[0] == center[1] => json!({ "swap": on }),
                Kind::Swap | Kind::Matrix => {
                    let rows = super::metric::rows(&operation.rows);
                    json!({ "matrix": { "on": on, "rows": rows, "center": center } })
                }
            }
        };
        self.operations.iter().map(describe).collect()
    }
}

impl Operation {
    /// The operation and its centre, one number for each of `on`. A swap has none of its own.
    fn read(node: &Node, frame: &Frame, limit: usize) -> Result<(Self, Option<Vec<Number>>)> {
        let (name, options) = node.choice("symmetry operation", &["mirror", "rotation", "swap", "matrix"])?;
        let pair = |node: &Node| match frame.on(node)? {
            on if on.len() == 2 => Ok(on),
            _ => Err(node.refuse("it must name exactly two coordinates")),
        };
        let (kind, on, rows) = match name {
            "mirror" => return Self::read_mirror(&options, frame),
            "swap" => {
                let rows = ndarray::array![[0.0, 1.0], [1.0, 0.0]];
                return Ok((Self { kind: Kind::Swap, on: pair(&options)?, rows }, None));
            }
            "rotation" => {
                options.only(&["on", "order", "center"])?;
                let order = options.get("order").count(2..=1 << 30)?;
                if order > limit {
                    return Err(not_closed(&options.get("order"), ErrorKind::TooLarge, limit));
                }
                let (sin, cos) = (TAU / order as f64).sin_cos();
                (Kind::Rotation { order }, pair(&options.get("on"))?, ndarray::array![[cos, -sin], [sin, cos]])
            }
            _ => {
                options.only(&["on", "rows", "center"])?;
                let on = frame.on(&options.get("on"))?;
                let mut rows = Array2::zeros((on.len(), on.len()));
                for (row, entry) in options.get("rows").list_of(on.len(), "coordinate in `on`")?.iter().enumerate() {
                    rows.row_mut(row).assign(&Array1::from(entry.numbers(on.len(), "coordinate in `on`")?));
                }
                (Kind::Matrix, on, rows)
            }
        };
        let center = options.get("center");
        let entries = match center.value() {
            Value::Null => (0..on.len()).map(|place| center.at(place)).collect(),
            Value::Object(_) => vec![center.clone(); on.len()],
            _ => center.list_of(on.len(), "coordinate in `on`")?,
        };
        let center = entries.iter().zip(&on).map(|(entry, &c)| read_center(entry, frame, c)).collect::<Result<_>>()?;
        Ok((Self { kind, on, rows }, Some(center)))
    }

    fn read_mirror(options: &Node, frame: &Frame) -> Result<(Self, Option<Vec<Number>>)> {
        let (mut on, mut center) = (Vec::new(), Vec::new());
        for (name, entry) in options.entries()? {
            let coordinate = frame.index(name, entry.pointer())?;
            center.push(read_center(&entry, frame, coordinate)?);
            on.push(coordinate);
        }
        if on.is_empty() {
            return Err(options.refuse("it must name a coordinate and the mirror's place, as in {\"h\": 0}"));
        }
        Ok((Self { kind: Kind::Mirror, rows: -Array2::eye(on.len()), on }, Some(center)))
    }

    /// The operation about `center` (or the origin), in coordinates measured from `reference`.
    fn motion(&self, center: Option<&[Number]>, reference: &Array1<f64>) -> Motion {
        let mut linear = Array2::eye(reference.len());
        for ((row, column), &entry) in self.rows.indexed_iter() {
            linear[[self.on[row], self.on[column]]] = entry;
        }
        let mut offset = -reference;
        for (&coordinate, number) in self.on.iter().zip(center.into_iter().flatten()) {
            offset[coordinate] += number.start();
        }
        Motion { shift: &offset - linear.dot(&offset), linear }
    }
}

fn read_center(node: &Node, frame: &Frame, coordinate: usize) -> Result<Number> {
    if node.is_absent() {
        return Ok(Number::Fixed(0.0));
    }
    let coordinate = &frame.coordinates[coordinate];
    let start = if (coordinate.min..=coordinate.max).contains(&0.0) { 0.0 } else { coordinate.middle() };
    Number::read(node, Hint::real(start, 0.02 * coordinate.extent))
}

/// Every product of the generators. `Invalid` if they make no group, `TooLarge` if it has over `limit` elements.
fn closure(generators: &[Motion], frame: &Frame, limit: usize) -> std::result::Result<Vec<Motion>, ErrorKind> {
    let size = frame.coordinates.len();
    let same = |a: &Motion, b: &Motion| {
        a.linear.iter().zip(&b.linear).all(|(a, b)| (a - b).abs() < SAME)
            && a.shift.iter().zip(&b.shift).zip(&frame.coordinates).all(|((a, b), c)| (a - b).abs() < SAME * c.extent)
    };
    let after =
        |a: &Motion, b: &Motion| Motion { linear: a.linear.dot(&b.linear), shift: a.linear.dot(&b.shift) + &a.shift };
    let identity = Motion { linear: Array2::eye(size), shift: Array1::zeros(size) };
    let comes_back = |motion: &Motion| {
        let powers = std::iter::successors(Some(motion.clone()), |power| Some(after(motion, power)));
        powers.take(limit).any(|power| same(&power, &identity))
    };
    let mut elements = vec![identity.clone()];
    let mut next = 0;
    while next < elements.len() {
        for generator in generators {
            let product = after(generator, &elements[next]);
            if elements.iter().any(|known| same(known, &product)) {
                continue;
            }
            if !comes_back(&product) {
                return Err(ErrorKind::Invalid);
            }
            elements.push(product);
        }
        if elements.len() > limit {
            return Err(ErrorKind::TooLarge);
        }
        next += 1;
    }
    // A singular generator can lead to known elements alone, without ever being undone.
    if generators.iter().all(comes_back) { Ok(elements) } else { Err(ErrorKind::Invalid) }
}

fn not_closed(node: &Node, kind: ErrorKind, limit: usize) -> Error {
    let rule = if kind == ErrorKind::TooLarge {
        format!("the limit is {limit} elements in a symmetry group; use a subgroup")
    } else {
        format!(
            "these operations do not close into a group of at most {limit} elements. They must share a centre, and a \
             matrix must be written to full precision. For a pattern that repeats, use `period` or `shifted`"
        )
    };
    Error { kind, ..node.refuse(rule) }
}
