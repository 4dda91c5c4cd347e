//! A Matérn 3/2 whose amplitude, lengths and direction are stated at scattered knots. A default fit writes it.

pub mod paciorek;

use paciorek::{Pairs, Shapes, entry, width};

use crate::Result;
use crate::kernel::{Adjoint, Builder, Kernel, Traits};
use crate::math::knots::Knots;
use crate::math::simd::{LANES, Lane, add_scaled, lane, total, vectorized};
use crate::params::{Block, Param, Theta};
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
    fields: Block,
    variance: Param,
    written: spec::Knots,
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
    let (variance, written) = (builder.amplitude(&node.variance())?, node.base.clone());
    let fields = builder.params.add_block(format!("{}{}", node.pointer(), builder.scope.suffix), &values);
    Ok(match dimensions {
        1 => Box::new(Local::<1> { placement, knots, fields, variance, written }),
        2 => Box::new(Local::<2> { placement, knots, fields, variance, written }),
        3 => Box::new(Local::<3> { placement, knots, fields, variance, written }),
        _ => Box::new(Local::<4> { placement, knots, fields, variance, written }),
    })
}

impl<const D: usize> Local<D> {
    fn placed(&self, x: &[Lane]) -> [Lane; D] {
        std::array::from_fn(|axis| x[self.placement.on[axis]].map(|x| self.placement.place(axis, x)))
    }

    /// `a` gives a feature of the first point of a pair.
    #[inline(always)]
    fn profiles(a: impl Fn(usize, usize) -> f64, b: &[Lane]) -> Pairs<D> {
        let (mut offset, mut mean) = ([[0.0; LANES]; D], [[[0.0; LANES]; D]; D]);
        for i in 0..D {
            offset[i] = lane(|l| a(i, l) - b[i][l]);
            for j in 0..=i {
                mean[i][j] = lane(|l| a(D + entry(i, j), l) + b[D + entry(i, j)][l]);
            }
        }
        Pairs::new(&offset, &lane(|l| a(D, l) * b[D][l]), mean)
    }

    /// Hands to `add` each feature, with the derivatives of Σ weights·k by it on the first side, and the sign that they have
    /// on the second. Gives the derivative by the variance.
    #[inline(always)]
    fn back(pairs: &Pairs<D>, variance: f64, weights: &Lane, mut add: impl FnMut(usize, &Lane, f64)) -> f64 {
        let weighted = |slopes: Lane| lane(|l| variance * weights[l] * slopes[l]);
        add(D, &weighted(pairs.value), 1.0);
        for i in 0..D {
            add(i, &weighted(pairs.by_offset(i)), -1.0);
            for j in 0..=i {
                add(D + entry(i, j), &weighted(pairs.by_matrix(i, j)), 1.0);
            }
        }
        total(&lane(|l| weights[l] * pairs.value[l]))
    }
}

impl<const D: usize> Kernel for Local<D> {
    fn width(&self) -> usize {
        D + width(D)
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        let placed = self.placed(x);
        features[..D].copy_from_slice(&placed);
        features[D..D + width(D)]
            .copy_from_slice(&Shapes::<D>::new(&self.knots.fields(theta.block(self.fields), &placed).0).features);
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        let (placed, mut d_placed) = (self.placed(x), d_features[..D].to_vec());
        let values = theta.block(self.fields);
        let found = self.knots.fields(values, &placed);
        let d_fields = Shapes::<D>::new(&found.0).back(&d_features[D..]);
        self.knots.fields_back(values, &placed, &found, &d_fields, d_theta.block_mut(self.fields), &mut d_placed);
        for ((&c, length), d_placed) in self.placement.on.iter().zip(&self.placement.lengths).zip(&d_placed) {
            add_scaled(&mut d_x[c], 1.0 / length, d_placed);
        }
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let (variance, a, b) = (theta[self.variance], &a[..D + width(D)], &b[..D + width(D)]);
        vectorized!({
            let pairs = Self::profiles(|feature, _| a[feature], b);
            lane(|l| variance * pairs.value[l])
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        let (a, b) = (&a[..D + width(D)], &b[..D + width(D)]);
        let pairs = vectorized!({ Self::profiles(|feature, _| a[feature], b) });
        adjoint.theta[self.variance] += Self::back(&pairs, theta[self.variance], weights, |feature, slopes, sign| {
            adjoint.a[feature] += total(slopes);
            add_scaled(&mut adjoint.b[feature], sign, slopes);
        });
    }

    fn provides_pairs(&self) -> bool {
        true
    }

    fn pairs(&self, theta: &Theta, a: &[Lane], b: &[Lane]) -> Lane {
        let (variance, a, b) = (theta[self.variance], &a[..D + width(D)], &b[..D + width(D)]);
        vectorized!({
            let pairs = Self::profiles(|feature, l| a[feature][l], b);
            lane(|l| variance * pairs.value[l])
        })
    }

    fn pairs_back(&self, theta: &Theta, a: &[Lane], b: &[Lane], weights: &Lane, adjoint: Adjoint<Lane>) {
        let (a, b) = (&a[..D + width(D)], &b[..D + width(D)]);
        adjoint.theta[self.variance] += vectorized!({
            Self::back(
                &Self::profiles(|feature, l| a[feature][l], b),
                theta[self.variance],
                weights,
                #[inline(always)]
                |feature, slopes, sign| {
                    add_scaled(&mut adjoint.a[feature], 1.0, slopes);
                    add_scaled(&mut adjoint.b[feature], sign, slopes);
                },
            )
        });
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let of_knots = || theta.block(self.fields).chunks(width(D));
        spec::Kernel::Local(spec::Local {
            base: spec::Knots { on: frame.names(&self.placement.on), ..self.written.clone() },
            variance: theta.fixed(self.variance),
            widths: self.knots.widths.clone(),
            amplitudes: of_knots().map(|fields| fields[0]).collect(),
            stretches: of_knots().map(|fields| fields[1..].to_vec()).collect(),
        })
    }

    fn traits(&self) -> Traits {
        Traits { cost: 1 + D, ..Traits::simple(self.placement.on.clone(), self.variance) }.following(Vec::new())
    }
}
