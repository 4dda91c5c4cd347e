//! Local lengths on two coordinates, along axes that a field turns: Σ = R diag(ℓ²) Rᵀ.

use super::{Local, Separation, describe_stretch, growth};
use crate::Result;
use crate::kernel::field::{self, Field, Role};
use crate::kernel::stationary::distance::Geometry;
use crate::kernel::{Adjoint, Builder};
use crate::math::simd::{Lane, add_scaled, lane, total};
use crate::params::{Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

// The features: the position, half of each entry of Σ, and |Σ|^¼. The derivative that comes back for the last is that
// with respect to its logarithm, which saves a division for every pair.
const X: usize = 0;
const Y: usize = 1;
const XX: usize = 2;
const XY: usize = 3;
const YY: usize = 4;
const SIZE: usize = 5;

#[derive(Debug)]
pub struct Turned {
    on: [usize; 2],
    origin: [f64; 2],
    /// The unit of each coordinate in the features. The axes are turned in these units.
    units: [f64; 2],
    aspect: f64,
    lengths: Vec<Param>,
    stretch: Vec<Box<dyn Field>>,
    angle: Box<dyn Field>,
}

impl Turned {
    pub fn read(
        node: &At<spec::Varying>,
        on: &[usize],
        stretch: Vec<Box<dyn Field>>,
        builder: &mut Builder,
    ) -> Result<Self> {
        let Ok(on) = <[usize; 2]>::try_from(on) else {
            return Err(node.angle().refuse("an angle turns exactly two coordinates; name them in `on`"));
        };
        let (own, matern) = (on.map(|c| &builder.frame.coordinates[c]), node.base());
        let (options, written) = (matern.base(), node.angle().given().expect("it is turned by an angle"));
        if own.iter().any(|own| own.period.is_some()) || !options.period.0.is_empty() {
            let rule = "turning a periodic coordinate into another is not a valid kernel; leave `angle` out";
            return Err(node.angle().refuse(rule));
        }
        if options.metric.is_some() {
            return Err(options.metric().refuse("`angle` turns the axes already; give a `lengthscale` instead"));
        }
        let learned_before = builder.params.learned().len();
        let angle = field::read(&written, Role::flat(0.0, 1.0), builder)?;
        field::at_start(angle.as_ref(), &written, builder)?;
        // Where the user has stated neither a length nor an angle, the result should not depend on the units.
        let all_open = builder.params.learned().len() > learned_before && options.lengthscale().is_absent();
        let ranges = own.map(|own| own.span[1] - own.span[0]);
        let usual_aspect = if all_open { ranges[1] / ranges[0] } else { 1.0 };
        let aspect = node.aspect.map_or(usual_aspect, |aspect| aspect.0);
        let hyperpriors = own.map(|own| Builder::length_prior(own.extent, 2));
        let lengths =
            builder.numbers(&options.lengthscale(), &hyperpriors, "coordinate in `on`, or one number for all")?;
        let (origin, units) = (own.map(|own| own.middle()), [ranges[0], aspect * ranges[0]]);
        Ok(Self { on, origin, units, aspect, lengths, stretch, angle })
    }

    fn stretch(&self, axis: usize) -> &dyn Field {
        self.stretch[axis.min(self.stretch.len() - 1)].as_ref()
    }

    /// The local length along each turned axis, and the sine and cosine of the angle.
    fn axes(&self, theta: &Theta, x: &[Lane]) -> [Lane; 4] {
        let [along, across] = [0, 1].map(|axis| {
            let length = theta[self.lengths[axis]] / self.units[axis];
            growth(self.stretch(axis), theta, x).map(|growth| growth * length)
        });
        let turns = self.angle.values(theta, x).map(f64::sin_cos);
        [along, across, turns.map(|turn| turn.0), turns.map(|turn| turn.1)]
    }
}

pub struct Kept {
    /// Σ̄⁻¹Δ
    pull: [Lane; 2],
    /// 1/|Σ̄|
    inverse: Lane,
}

impl Local for Turned {
    type Kept = Kept;

    #[inline(always)]
    fn separation(&self, a: &[f64], b: &[Lane]) -> (Separation, Kept) {
        let (a, b) = (&a[..=SIZE], &b[..=SIZE]);
        let [mut r2, mut overlap, mut pull_x, mut pull_y, mut inverse] = [lane(|_| 0.0); 5];
        for l in 0..crate::math::simd::LANES {
            let (dx, dy, sizes) = (a[X] - b[X][l], a[Y] - b[Y][l], a[SIZE] * b[SIZE][l]);
            let (xx, xy, yy) = (a[XX] + b[XX][l], a[XY] + b[XY][l], a[YY] + b[YY][l]);
            // |Σ̄| is never below √(|Σ||Σ′|), though rounding can take it there when the axes are very unequal.
            let determinant = (xx * yy - xy * xy).max(sizes * sizes);
            inverse[l] = 1.0 / determinant;
            (pull_x[l], pull_y[l]) = ((yy * dx - xy * dy) * inverse[l], (xx * dy - xy * dx) * inverse[l]);
            r2[l] = (pull_x[l] * dx + pull_y[l] * dy).abs();
            overlap[l] = sizes * inverse[l].sqrt();
        }
        (Separation { r2, overlap }, Kept { pull: [pull_x, pull_y], inverse })
    }

    #[inline(always)]
    fn separation_back(&self, a: &[f64], b: &[Lane], kept: &Kept, d: &Separation, adjoint: Adjoint) {
        let (a, b, [pull_x, pull_y]) = (&a[..=SIZE], &b[..=SIZE], &kept.pull);
        let by_determinant = lane(|l| -0.5 * d.overlap[l] * kept.inverse[l]);
        let d_x = lane(|l| 2.0 * d.r2[l] * pull_x[l]);
        let d_y = lane(|l| 2.0 * d.r2[l] * pull_y[l]);
        let d_xx = lane(|l| by_determinant[l] * (a[YY] + b[YY][l]) - 0.5 * d_x[l] * pull_x[l]);
        let d_xy = lane(|l| -2.0 * by_determinant[l] * (a[XY] + b[XY][l]) - d_x[l] * pull_y[l]);
        let d_yy = lane(|l| by_determinant[l] * (a[XX] + b[XX][l]) - 0.5 * d_y[l] * pull_y[l]);
        for (feature, d) in [&d_x, &d_y, &d_xx, &d_xy, &d_yy, &d.overlap].into_iter().enumerate() {
            adjoint.a[feature] += total(d);
            add_scaled(&mut adjoint.b[feature], if feature <= Y { -1.0 } else { 1.0 }, d);
        }
    }

    fn describe_fields(&self, theta: &Theta, frame: &Frame) -> spec::Varying {
        let (stretch, angle) = (describe_stretch(&self.stretch, theta, frame), Some(self.angle.describe(theta, frame)));
        spec::Varying {
            stretch,
            angle,
            aspect: (self.aspect != 1.0).then_some(spec::Positive(self.aspect)),
            ..Default::default()
        }
    }

    fn coordinates(&self) -> Vec<usize> {
        self.stretch.iter().chain([&self.angle]).flat_map(|field| field.coordinates()).collect()
    }
}

impl Geometry for Turned {
    fn width(&self) -> usize {
        SIZE + 1
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        for axis in [X, Y] {
            features[axis] = x[self.on[axis]].map(|x| (x - self.origin[axis]) / self.units[axis]);
        }
        let [along, across, sin, cos] = self.axes(theta, x);
        features[XX] = lane(|l| 0.5 * ((along[l] * cos[l]).powi(2) + (across[l] * sin[l]).powi(2)));
        features[XY] = lane(|l| 0.5 * (along[l].powi(2) - across[l].powi(2)) * sin[l] * cos[l]);
        features[YY] = lane(|l| 0.5 * ((along[l] * sin[l]).powi(2) + (across[l] * cos[l]).powi(2)));
        features[SIZE] = lane(|l| (along[l] * across[l]).sqrt());
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        let [along, across, sin, cos] = self.axes(theta, x);
        // uᵀ d_Σ v at one point
        let form = |l: usize, u: [f64; 2], v: [f64; 2]| {
            d[XX][l] * u[0] * v[0] + 0.5 * d[XY][l] * (u[0] * v[1] + u[1] * v[0]) + d[YY][l] * u[1] * v[1]
        };
        let direction = |l: usize, axis: usize| if axis == X { [cos[l], sin[l]] } else { [-sin[l], cos[l]] };
        for (axis, local) in [(X, &along), (Y, &across)] {
            add_scaled(&mut d_x[self.on[axis]], 1.0 / self.units[axis], &d[axis]);
            let d_log = lane(|l| local[l].powi(2) * form(l, direction(l, axis), direction(l, axis)) + 0.5 * d[SIZE][l]);
            d_theta[self.lengths[axis]] += total(&d_log) / theta[self.lengths[axis]];
            self.stretch(axis).back(theta, x, &d_log, d_theta, d_x);
        }
        let d_angle = lane(|l| (along[l].powi(2) - across[l].powi(2)) * form(l, direction(l, X), direction(l, Y)));
        self.angle.back(theta, x, &d_angle, d_theta, d_x);
    }

    fn describe(&self, theta: &Theta, _: &Frame, options: &mut spec::Distance) {
        options.lengthscale = theta.fixed_list(&self.lengths);
    }
}
