//! What earlier maps add to a model's kernel: what I knew, but changed.
//!
//! With mⱼ the maps, m the last of them, σ its standard deviation and s its steepness,
//!
//! coefficients·Σ mⱼmⱼ′ + slow·(gain·mm′ + shift·∇m·∇m′ + contrast·Matérn(m − m′)) + fine·(uncertainty·σσ′ + detail·ss′).
//!
//! Every variance is learned, so a map that is of no use drops out.

mod guided;

use std::slice::from_ref;
use std::sync::Arc;

use crate::Result;
use crate::kernel::combine::{product, sum};
use crate::kernel::{Adjoint, Amplitude, Builder, Kernel, Traits};
use crate::math::simd::Lane;
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Distance, Each, EarlierScale, Hyper, Move, fixed, starting_at};

pub use guided::Placed;
use guided::{Guided, Take};

/// The share of the readings' variance that the model's own kernel is expected to carry beside earlier maps.
pub const UNEXPLAINED: f64 = 0.02;

/// A model's `likeness`, with handles for its numbers.
#[derive(Debug)]
pub struct Likeness {
    terms: Arc<dyn Kernel>,
    variances: [Param; 6],
    slow: Arc<dyn Kernel>,
    fine: Arc<dyn Kernel>,
    moves: Vec<Move>,
    scale: EarlierScale,
}

impl Likeness {
    /// The frame has earlier maps.
    pub fn read(node: &At<spec::Likeness>, builder: &mut Builder) -> Result<Self> {
        let (frame, scale) = (builder.frame, node.scale.unwrap_or(EarlierScale::Linear));
        let mut maps = Vec::from_iter(frame.earlier().map(|map| Placed::new(map, frame, scale)));
        for (map, moved) in maps.iter_mut().zip(node.moves().or_usual(Vec::new()).entries()) {
            moved.shift().exactly(frame.inputs(), "input")?;
            moved.stretch().exactly(frame.inputs(), "input")?;
            map.moved = Move::clone(&moved);
        }
        let maps: Vec<Arc<Placed>> = maps.into_iter().map(Arc::new).collect();
        let size = builder.scope.variance;
        let mut variance = |node: At<Hyper>, share: f64, spread: f64| {
            builder.number(&node, HyperPrior { spread, ..HyperPrior::variance(share * size) })
        };
        let variances @ [coefficients, gain, shift, contrast, uncertainty, detail] = [
            variance(node.coefficients(), 1.0, 1.0)?,
            variance(node.gain(), 0.02, 2.5)?,
            variance(node.shift(), 0.01, 2.5)?,
            variance(node.contrast(), 0.02, 2.5)?,
            variance(node.uncertainty(), 0.3, 2.5)?,
            variance(node.detail(), 0.003, 2.5)?,
        ];
        let (slow, fine) = (varying(node.slow(), 0.4, builder)?, varying(node.fine(), 0.06, builder)?);
        let of_last = |take: Take, variance: Param| Guided {
            maps: maps[maps.len() - 1..].to_vec(),
            take,
            variance,
            is_contrast: false,
        };
        let times = |kernel: &Arc<dyn Kernel>, terms: Vec<Guided>| {
            product(
                [sum(terms.into_iter().map(|term| Box::new(term) as Box<dyn Kernel>)).into(), Arc::clone(kernel)],
                0,
            )
        };
        let height: Take = |guides| &guides.maps[..1];
        let changes = vec![
            of_last(height, gain),
            of_last(|guides| &guides.slopes, shift),
            Guided { is_contrast: true, ..of_last(height, contrast) },
        ];
        let unknown = vec![
            of_last(|guides| from_ref(&guides.deviation), uncertainty),
            of_last(|guides| from_ref(&guides.detail), detail),
        ];
        let basis = Guided { maps: maps.clone(), ..of_last(|guides| &guides.maps, coefficients) };
        let terms = sum([Box::new(basis) as Box<dyn Kernel>, times(&slow, changes), times(&fine, unknown)]).into();
        Ok(Self { terms, variances, slow, fine, moves: maps.iter().map(|map| map.moved.clone()).collect(), scale })
    }

    /// Its terms, and the model's `own` kernel.
    pub fn beside(&self, own: Box<dyn Kernel>) -> Box<dyn Kernel> {
        Box::new(WithEarlier(sum([own.into(), Arc::clone(&self.terms)])))
    }

    pub fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Likeness {
        let [coefficients, gain, shift, contrast, uncertainty, detail] =
            self.variances.map(|variance| theta.fixed(variance));
        let [slow, fine] = [&self.slow, &self.fine].map(|kernel| Some(Box::new(kernel.describe(theta, frame))));
        spec::Likeness {
            coefficients,
            gain,
            shift,
            contrast,
            slow,
            uncertainty,
            detail,
            fine,
            moves: Some(self.moves.clone()),
            scale: Some(self.scale),
        }
    }
}

/// The kernel by which a change varies: that of the `node`, or a Matérn whose lengths start at a `share` of the ranges.
fn varying(node: At<spec::Inner>, share: f64, builder: &mut Builder) -> Result<Arc<dyn Kernel>> {
    let (frame, inputs) = (builder.frame, Vec::from_iter(0..builder.frame.inputs()));
    let lengthscale =
        Each::List(inputs.iter().map(|&input| starting_at(share * frame.coordinates[input].extent)).collect());
    let node = node.or_kernel(spec::Kernel::matern(
        1.5,
        Distance { on: frame.names(&inputs), variance: fixed(1.0), lengthscale, ..Distance::default() },
    ));
    let kernel = builder
        .scoped(|scope| (scope.amplitude, scope.variance) = (Amplitude::Unit, 1.0), |builder| builder.kernel(&node))?;
    if kernel.traits().improper {
        return Err(node.refuse("a walk cannot be multiplied by a map. Use a proper kernel such as \"matern\""));
    }
    Ok(kernel.into())
}

/// A sum that is described by its first term alone, since the model states the other in its `likeness`.
#[derive(Debug)]
struct WithEarlier(Box<dyn Kernel>);

impl Kernel for WithEarlier {
    fn width(&self) -> usize {
        self.0.width()
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        self.0.embed(theta, x, features);
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        self.0.embed_back(theta, x, d_features, d_theta, d_x);
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        self.0.row(theta, a, b)
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        self.0.row_back(theta, a, b, weights, adjoint);
    }

    fn provides_pairs(&self) -> bool {
        true
    }

    fn pairs(&self, theta: &Theta, a: &[Lane], b: &[Lane]) -> Lane {
        self.0.pairs(theta, a, b)
    }

    fn pairs_back(&self, theta: &Theta, a: &[Lane], b: &[Lane], weights: &Lane, adjoint: Adjoint<Lane>) {
        self.0.pairs_back(theta, a, b, weights, adjoint);
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        self.0.parts()[0].describe(theta, frame)
    }

    fn traits(&self) -> Traits {
        self.0.traits()
    }

    fn parts(&self) -> Vec<&dyn Kernel> {
        self.0.parts()
    }
}
