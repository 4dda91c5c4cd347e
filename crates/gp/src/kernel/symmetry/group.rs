//! The finite group that symmetry operations generate.

use ndarray::{Array1, Array2};

use super::operation::{Kind, Operation, not_closed};
use crate::kernel::Builder;
use crate::kernel::stationary::metric::rows;
use crate::params::{Number, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Hyper};
use crate::{ErrorKind, Result};

/// Two maps closer than this, in entries or in fractions of a range, are the same element.
const SAME: f64 = 1e-7;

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

    /// Reads a list of operations, all but its translations.
    pub fn read(node: &At<spec::Operations>, builder: &mut Builder) -> Result<Self> {
        let (frame, limit, node) = (builder.frame, builder.limits.group_elements, &At::new(&node.0, node.pointer()));
        let entries = node.entries();
        if entries.is_empty() || entries.len() > limit {
            return Err(
                node.refuse(format!("it must list from 1 to {limit} operations, such as {{\"mirror\": {{\"h\": 0}}}}"))
            );
        }
        let read: Vec<_> = entries.iter().map(|entry| Operation::read(entry, frame, limit)).collect::<Result<_>>()?;
        let mut read = read.concat();
        if read.is_empty() {
            read.push((Operation { kind: Kind::Matrix, on: vec![0], rows: Array2::eye(1) }, None));
        }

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
            builder.named(&node.left_out::<Hyper>("center").left_out(&coordinate.name), number)
        });
        Ok(Self {
            center: center.collect(),
            elements: motions.into_iter().map(|motion| motion.linear).collect(),
            operations: read.into_iter().map(|entry| entry.0).collect(),
        })
    }

    /// The operations as they are written, about the present centre. `write` fixes that, or has it learned.
    pub fn describe(&self, theta: &Theta, frame: &Frame, write: fn(f64) -> Hyper) -> spec::Operations {
        self.describe_about(&theta.values(&self.center), frame, write)
    }

    /// The same about another `middle`, which has an entry for each coordinate that they move.
    pub fn describe_about(&self, middle: &[f64], frame: &Frame, write: fn(f64) -> Hyper) -> spec::Operations {
        let describe = |operation: &Operation| {
            let (on, values) = (frame.names(&operation.on), operation.on.iter().map(|&c| middle[c]));
            let (values, center) = (values.clone().collect::<Vec<_>>(), spec::Each::List(values.map(write).collect()));
            match operation.kind {
                Kind::Mirror => {
                    spec::Operation::Mirror(frame.named(operation.on.iter().map(|&c| (c, write(middle[c])))))
                }
                Kind::Rotation { order } => {
                    spec::Operation::Rotation(spec::Rotation { on, order: order.into(), center })
                }
                Kind::Swap if values[0] == values[1] => spec::Operation::Swap(on),
                Kind::Swap | Kind::Matrix => {
                    spec::Operation::Matrix(spec::LinearMap { on, rows: rows(&operation.rows), center })
                }
            }
        };
        spec::Operations(self.operations.iter().map(describe).collect())
    }
}

impl Operation {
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
