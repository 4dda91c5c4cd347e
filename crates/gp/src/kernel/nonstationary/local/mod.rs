//! A Matérn 3/2 whose amplitude, lengths and direction are stated at scattered knots. A default fit writes it.

pub mod paciorek;

use paciorek::{Pairs, Shapes, entry, width};

use crate::Result;
use crate::kernel::{Adjoint, Builder, Kernel, Traits};
use crate::math::knots::Knots;
use crate::math::simd::{LANES, Lane, add_scaled, lane, total, vectorized};
use crate::params::{Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

pub const MOST_DIMENSIONS: usize = 4;
/// The work of placing a point grows with the knots.
pub const MOST_KNOTS: usize = 4096;
/// The bounds within which no number overflows: on an amplitude or a stretch, and on a width.
pub const LARGEST_FIELD: f64 = 12.0;
pub const WIDTHS: [f64; 2] = [1e-9, 1e9];

/// Coordinates from the first knot, in units of the lengthscales.
#[derive(Debug, Clone)]
pub struct Placement {
    pub on: Vec<usize>,
    origin: Vec<f64>,
    lengths: Vec<f64>,
    pub centers: Vec<Vec<f64>>,
}

impl Placement {
    pub fn read(node: &At<spec::Knots>, frame: &Frame) -> Result<Self> {
        let (on, each) = (frame.on(&node.on())?, "coordinate in `on`");
        let lengths = node.lengthscale().exactly(on.len(), each)?.iter().map(|length| length.0).collect();
        if !(1..=MOST_KNOTS).contains(&node.knots.len()) {
            return Err(node.knots().refuse(format!("it must list from 1 to {MOST_KNOTS} positions")));
        }
        node.knots().entries().iter().try_for_each(|knot| knot.exactly(on.len(), each).map(drop))?;
        let mut own = Self { on, origin: node.knots[0].clone(), lengths, centers: Vec::new() };
        let placed = |knot: &Vec<f64>| knot.iter().enumerate().map(|(axis, &x)| own.place(axis, x)).collect();
        own.centers = node.knots.iter().map(placed).collect();
        Ok(own)
    }

    pub fn place(&self, axis: usize, x: f64) -> f64 {
        ((x - self.origin[axis]) / self.lengths[axis]).clamp(-WIDTHS[1], WIDTHS[1])
    }
}

/// The features are a point's placed coordinates, then those of [`paciorek`].
#[derive(Debug)]
struct Local<const D: usize> {
    placement: Placement,
    knots: Knots,
    /// The fields of each knot in turn.
    values: Vec<f64>,
    variance: Param,
    written: spec::Local,
}

pub fn read(node: &At<spec::Local>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let placement = Placement::read(&node.base(), builder.frame)?;
    let (count, dimensions) = (placement.centers.len(), placement.on.len());
    if dimensions > MOST_DIMENSIONS || placement.on.iter().any(|&c| builder.frame.coordinates[c].period.is_some()) {
        let rule = format!("`local` takes up to {MOST_DIMENSIONS} coordinates, none periodic; name them in `on`");
        return Err(node.base().on().refuse(rule));
    }
    let within = |number: &At<f64>, [low, high]: [f64; 2]| match (low..=high).contains(&**number) {
        true => Ok(**number),
        false => {
            Err(number.refuse(format!("it must lie between {low:e} and {high:e}; change `lengthscale` or `variance`")))
        }
    };
    let widths = node.widths().exactly(count, "knot")?.iter().map(|own| within(own, WIDTHS)).collect::<Result<_>>()?;
    let (amplitudes, stretches, mut values) = (node.amplitudes(), node.stretches(), Vec::new());
    for (amplitude, stretch) in amplitudes.exactly(count, "knot")?.iter().zip(stretches.exactly(count, "knot")?) {
        for number in
            [amplitude].into_iter().chain(&stretch.exactly(width(dimensions) - 1, "entry of a lower triangle")?)
        {
            values.push(within(number, [-LARGEST_FIELD, LARGEST_FIELD])?);
        }
    }
    let knots = Knots { centers: placement.centers.clone(), widths };
    let (variance, written) = (builder.amplitude(&node.variance())?, spec::Local::clone(node));
    Ok(match dimensions {
        1 => Box::new(Local::<1> { placement, knots, values, variance, written }),
        2 => Box::new(Local::<2> { placement, knots, values, variance, written }),
        3 => Box::new(Local::<3> { placement, knots, values, variance, written }),
        _ => Box::new(Local::<4> { placement, knots, values, variance, written }),
    })
}

impl<const D: usize> Local<D> {
    fn placed(&self, x: &[Lane]) -> [Lane; D] {
        std::array::from_fn(|axis| x[self.placement.on[axis]].map(|x| self.placement.place(axis, x)))
    }

    #[inline(always)]
    fn pairs(a: &[f64], b: &[Lane]) -> Pairs<D> {
        let (mut offset, mut mean) = ([[0.0; LANES]; D], [[[0.0; LANES]; D]; D]);
        for i in 0..D {
            let (own, others) = (a[i], &b[i]);
            offset[i] = lane(|l| own - others[l]);
            for j in 0..=i {
                let (own, others) = (a[D + entry(i, j)], &b[D + entry(i, j)]);
                mean[i][j] = lane(|l| own + others[l]);
            }
        }
        let (own, others) = (a[D], &b[D]);
        Pairs::new(&offset, &lane(|l| own * others[l]), mean)
    }
}

impl<const D: usize> Kernel for Local<D> {
    fn width(&self) -> usize {
        D + width(D)
    }

    fn embed(&self, _: &Theta, x: &[Lane], features: &mut [Lane]) {
        let placed = self.placed(x);
        features[..D].copy_from_slice(&placed);
        features[D..D + width(D)]
            .copy_from_slice(&Shapes::<D>::new(&self.knots.fields(&self.values, &placed).0).features);
    }

    fn embed_back(&self, _: &Theta, x: &[Lane], d_features: &[Lane], _: &mut Theta, d_x: &mut [Lane]) {
        let (placed, mut d_placed) = (self.placed(x), d_features[..D].to_vec());
        let d_fields = Shapes::<D>::new(&self.knots.fields(&self.values, &placed).0).back(&d_features[D..]);
        self.knots.fields_back(&self.values, &placed, &d_fields, &mut d_placed);
        for ((&c, length), d_placed) in self.placement.on.iter().zip(&self.placement.lengths).zip(&d_placed) {
            add_scaled(&mut d_x[c], 1.0 / length, d_placed);
        }
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let variance = theta[self.variance];
        vectorized!({
            let pairs = Self::pairs(a, b);
            lane(|l| variance * pairs.value[l])
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        let (variance, pairs) = (theta[self.variance], vectorized!({ Self::pairs(a, b) }));
        adjoint.theta[self.variance] += total(&lane(|l| weights[l] * pairs.value[l]));
        let mut add = |feature: usize, sign_of_b: f64, slopes: Lane| {
            let d = lane(|l| variance * weights[l] * slopes[l]);
            adjoint.a[feature] += total(&d);
            add_scaled(&mut adjoint.b[feature], sign_of_b, &d);
        };
        add(D, 1.0, pairs.value);
        for i in 0..D {
            add(i, -1.0, pairs.by_offset(i));
            (0..=i).for_each(|j| add(D + entry(i, j), 1.0, pairs.by_matrix(i, j)));
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let mut own = spec::Local { variance: theta.fixed(self.variance), ..self.written.clone() };
        own.base.on = frame.names(&self.placement.on);
        spec::Kernel::Local(own)
    }

    fn traits(&self) -> Traits {
        Traits { cost: 1 + D, ..Traits::simple(self.placement.on.clone(), self.variance) }.following(Vec::new())
    }
}
