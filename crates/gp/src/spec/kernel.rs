//! Kernels, and the fields that they follow.

use serde_json::{Value, json};

use super::language::{choices, named, records, spec};
use super::{
    At, Each, Hyper, Hyperparameter, Hypers, Named, On, Operations, Parts, Positive, Schemas, Spec, Whole, fixed,
};
use crate::Result;

choices! {
    /// A choice of one. With Δ = x − x′, the kernels of a distance have r² = Σ(Δ/lengthscale)².
    pub enum Kernel: "kernel" {
        /// exp(−r²/2)
        SquaredExponential(Distance) = "squared_exponential",
        /// Of order `nu`, 2.5 by default.
        Matern(Matern) = "matern",
        /// (1 + r²/2α)^−α
        RationalQuadratic(RationalQuadratic) = "rational_quadratic",
        /// exp(−r^γ), γ ≤ 2
        GammaExponential(GammaExponential) = "gamma_exponential",
        /// −r. Like all the walks it is improper, and needs a `constant` or `linear` mean.
        BrownianWalk(Distance) = "brownian_walk",
        /// −r^exponent, exponent < 2
        PowerWalk(PowerWalk) = "power_walk",
        /// −r tanh r
        SmoothWalk(Distance) = "smooth_walk",
        /// −r smoothed by a Gaussian.
        GaussianWalk(Distance) = "gaussian_walk",
        /// −r smoothed by a Matérn of order `nu`, which is 0.5, 1.5 or 2.5.
        MaternWalk(Matern) = "matern_walk",
        /// The variance everywhere.
        Constant(Plain) = "constant",
        /// The variance where x = x′, else 0.
        White(Plain) = "white",
        /// exp(−2 Σ sin²(πΔ/period)/lengthscale²)
        Periodic(Periodic) = "periodic",
        /// Σ variance·exp(−2π² Σ(Δ·bandwidth)²) cos(2π Δ·frequency)
        SpectralMixture(SpectralMixture) = "spectral_mixture",
        /// u·u′, with u = (x − center)/lengthscale
        Linear(InnerProduct) = "linear",
        /// The arcsine kernel of an infinitely wide network.
        NeuralNetwork(NeuralNetwork) = "neural_network",
        /// Brownian motion from the lower bound.
        Brownian(Plain) = "brownian",
        /// With a `linear` mean, the natural smoothing spline.
        CubicSpline(Plain) = "cubic_spline",
        /// A Matérn whose local lengths are lengthscale·exp(stretch), turned by `angle`.
        Varying(Varying) = "varying",
        /// A Matérn 3/2 whose amplitude, lengths and direction are stated at knots. A default fit writes it.
        Local(Local) = "local",
        /// (WWᵀ + diag)(output, output′), W being the loadings.
        Tasks(Tasks) = "tasks",
        Sum(Vec<Kernel>) = "sum",
        Product(Vec<Kernel>) = "product",
        /// Σ ordersₙ·eₙ(terms), eₙ the elementary symmetric polynomial.
        Additive(Additive) = "additive",
        /// The mean of the kernel over the group that the operations generate.
        Symmetric(Symmetric) = "symmetric",
        /// The mean of the kernel over the shifts j·by, for j from −copies to copies.
        Shifted(Shifted) = "shifted",
        /// by(x) by(x′) kernel(x, x′)
        Scaled(Scaled) = "scaled",
        /// The kernel after each named coordinate is replaced by a field.
        Warped(Warped) = "warped",
        /// One input cut into pieces that share only value and slope.
        String(Strings) = "string",
    }

    /// What may break at a boundary between strings: nothing, the slope, or the value too.
    pub enum Joint: "joint" { Smooth = "smooth", Kink = "kink", Jump = "jump" }

    pub enum FieldKind: "field" {
        Exp(Field) = "exp",
        Log(Field) = "log",
        /// of^exponent
        Power(PowerField) = "power",
        /// offset + slopes·x
        Linear(LinearField) = "linear",
        /// offset + slope·‖x − center‖
        Radial(RadialField) = "radial",
        /// offset + Σ height·exp(−½‖(x − center)/width‖²)
        Bumps(Bumps) = "bumps",
        /// Σ height·exp(−½((across − offset − slopes·x)/width)²), peaks that move over the sample.
        Ridges(Ridges) = "ridges",
        /// Multilinear between even nodes that include both bounds, the last coordinate fastest.
        Grid(GridField) = "grid",
        /// An expression in the inputs, in their own units.
        Formula(FormulaField) = "formula",
    }
}

/// The kernel inside another; left out, a Matérn.
pub type Inner = Option<Box<Kernel>>;

records! {
    pub struct Plain { on: On, variance: Hyper }
    pub struct Distance { on: On, variance: Hyper, lengthscale: Hypers, metric: Option<Metric>, period: Named<Hyper> }
    pub struct Matern: Distance { nu: Hyper }
    pub struct RationalQuadratic: Distance { alpha: Hyper }
    pub struct GammaExponential: Distance { gamma: Hyper }
    pub struct PowerWalk: Distance { exponent: Hyper }
    pub struct Varying: Matern { stretch: Option<Each<Field>>, angle: Option<Field>, aspect: Option<Positive> }
    /// Positions in the coordinates `on`. Distances from them have `lengthscale` as their unit.
    pub struct Knots { on: On, lengthscale: Vec<Positive>, knots: Vec<Vec<f64>> }
    pub struct KnotNoise: Knots { variances: Hypers }
    /// The lists have an entry for each knot.
    pub struct Local: Knots {
        variance: Hyper,
        /// How far each knot's numbers reach.
        widths: Vec<f64>,
        /// The logarithm of the factor on the standard deviation.
        amplitudes: Vec<f64>,
        /// The lower triangle, by rows, of a symmetric S. The local lengths are the eigenvalues of exp(S).
        stretches: Vec<Vec<f64>>,
    }
    pub struct LearnedMetric { rank: Option<Whole> }
    pub struct Periodic: Plain { period: Hypers, lengthscale: Hypers }
    pub struct SpectralMixture { on: On, components: Option<Parts<Wave>> }
    pub struct Wave { variance: Hyper, frequency: Hypers, bandwidth: Hypers }
    pub struct InnerProduct: Plain { center: Hypers, lengthscale: Hypers }
    pub struct NeuralNetwork: InnerProduct { bias: Hyper }
    pub struct Tasks { loadings: Option<Vec<Vec<Hyper>>>, diagonal: Hypers, rank: Option<Whole> }
    pub struct Additive { terms: Option<Vec<Kernel>>, orders: Option<Parts<Hyper>>, on: On }
    pub struct Symmetric {
        under: Operations,
        kernel: Inner,
        /// The entries, by rows, of E over the inputs. The symmetry holds in center + (I + E)(x − center).
        distortion: Hypers,
    }
    pub struct Shifted { by: Named<Hyper>, copies: Option<Whole>, kernel: Inner }
    pub struct Scaled { by: Option<Field>, kernel: Inner }
    pub struct Warped { by: Named<Field>, kernel: Inner }
    /// Give `boundaries` and `kernels`, or `strings` and one `kernel`.
    pub struct Strings {
        on: On, boundaries: Option<Parts<Hyper>>, strings: Option<StringCount>, kernels: Option<Vec<Kernel>>, kernel: Inner,
        joint: Option<Joint>,
        /// The variance of the change of slope, and of the step, at a boundary.
        kink_variance: Hyper, jump_variance: Hyper,
    }

    pub struct Plane { offset: Hyper, slopes: Hypers }
    pub struct LinearField: Plane { on: On }
    /// With one input, `of` may be left out.
    pub struct PowerField { of: Option<Field>, exponent: Hyper }
    pub struct RadialField { on: On, offset: Hyper, slope: Hyper, center: Hypers }
    pub struct Bumps { on: On, offset: Hyper, bumps: Option<Parts<Bump>> }
    pub struct Bump { height: Hyper, center: Hypers, width: Hypers }
    pub struct Ridges { on: On, across: Option<String>, ridges: Option<Parts<Ridge>> }
    pub struct Ridge: Plane { height: Hyper, width: Hyper }
    pub struct GridField { on: On, shape: Option<Each<Whole>>, values: Hypers }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Metric {
    Stated(Vec<Vec<f64>>),
    Learned(LearnedMetric),
}

spec!(for Metric,
    |node| if node.value().is_object() { Spec::read(node).map(Self::Learned) } else { Spec::read(node).map(Self::Stated) },
    |own| match own { Self::Stated(rows) => rows.print(), Self::Learned(rank) => rank.print() },
    |schemas| named(schemas, "Metric", "A positive-definite matrix M with r² = ΔᵀMΔ, or the `rank` of one to learn.",
        |schemas| json!({ "anyOf": [Vec::<Vec<f64>>::schema(schemas), LearnedMetric::schema(schemas)] })));

#[derive(Debug, Clone, PartialEq)]
pub enum StringCount {
    Auto,
    Stated(Whole),
}

spec!(for StringCount,
    |node| match node.value() {
        auto if auto == "auto" => Ok(Self::Auto),
        _ => Spec::read(node).map(Self::Stated).map_err(|_| node.refuse("it must be \"auto\" or a whole number")),
    },
    |own| match own { Self::Auto => json!("auto"), Self::Stated(count) => count.print() },
    |schemas| json!({ "anyOf": [Whole::schema(schemas), { "const": "auto" }] }));

#[derive(Debug, Clone, PartialEq)]
pub enum Field {
    Number(Hyperparameter),
    /// A coordinate, or else a kind of field with no options.
    Name(String),
    Kind(Box<FieldKind>),
}

spec!(for Field,
    |node| match node.value() {
        Value::String(name) => Ok(Self::Name(name.clone())),
        Value::Object(fields) if !fields.keys().all(|key| ["start", "min", "max"].contains(&key.as_str())) => {
            Spec::read(node).map(Self::Kind)
        }
        Value::Object(_) | Value::Number(_) => Spec::read(node).map(Self::Number),
        _ => Err(node.refuse("it must be a field: a number, a coordinate's name, or a kind such as {\"grid\": {}}")),
    },
    |own| match own {
        Self::Number(number) => number.print(),
        Self::Name(name) => name.print(),
        // Never the bare name, which a coordinate might have too.
        Self::Kind(kind) => match kind.print() { Value::String(name) => json!({ name: {} }), printed => printed },
    },
    |schemas| named(schemas, "Field", "A function of position. A number, a coordinate's name, or a choice of one.",
        |schemas| json!({ "anyOf": [Hyperparameter::schema(schemas), String::schema(schemas), FieldKind::schema(schemas)] })));

impl From<FieldKind> for Field {
    fn from(kind: FieldKind) -> Self {
        Self::Kind(Box::new(kind))
    }
}

impl<'a> At<'a, Inner> {
    /// What was written, or else `usual` in its place.
    pub fn or_kernel(self, usual: Kernel) -> At<'a, Kernel> {
        At::implied(self.as_deref().cloned().unwrap_or(usual), self.pointer())
    }
}

impl At<'_, Field> {
    /// The kind that it names.
    pub fn kind(&self) -> Result<At<'_, FieldKind>> {
        match &**self {
            Field::Kind(kind) => Ok(At::new(kind, self.pointer())),
            _ => Ok(At::implied(self.check(FieldKind::read)?, self.pointer())),
        }
    }
}

impl Kernel {
    /// A Matérn of this order with the other `options`.
    pub fn matern(nu: f64, options: Distance) -> Self {
        Self::Matern(Matern { base: options, nu: fixed(nu) })
    }

    /// A kernel written in the source, as a user would write it.
    pub fn literal(json: &str) -> Self {
        serde_json::from_str(json).expect("the kernels in the source are well formed")
    }

    /// The kernels inside it, each with its pointer from this one's options.
    pub fn parts_mut(&mut self) -> Vec<(String, &mut Self)> {
        let (key, listed, single) = match self {
            Self::Sum(list) | Self::Product(list) => ("", Some(list), None),
            Self::Additive(Additive { terms, .. }) => ("/terms", terms.as_mut(), None),
            Self::String(Strings { kernels, kernel, .. }) => ("/kernels", kernels.as_mut(), kernel.as_deref_mut()),
            Self::Symmetric(Symmetric { kernel, .. })
            | Self::Shifted(Shifted { kernel, .. })
            | Self::Scaled(Scaled { kernel, .. })
            | Self::Warped(Warped { kernel, .. }) => ("", None, kernel.as_deref_mut()),
            _ => ("", None, None),
        };
        let listed = listed.into_iter().flatten().enumerate().map(|(index, part)| (format!("{key}/{index}"), part));
        listed.chain(single.map(|part| ("/kernel".to_owned(), part))).collect()
    }

    /// Whether `holds` for it or for any kernel inside it.
    pub fn any(&self, holds: &dyn Fn(&Self) -> bool) -> bool {
        fn search(kernel: &mut Kernel, holds: &dyn Fn(&Kernel) -> bool) -> bool {
            holds(kernel) || kernel.parts_mut().into_iter().any(|part| search(part.1, holds))
        }
        search(&mut self.clone(), holds)
    }

    /// The options of a kernel of a distance.
    pub fn distance(&self) -> Option<&Distance> {
        match self {
            Self::SquaredExponential(base) | Self::BrownianWalk(base) | Self::SmoothWalk(base) => Some(base),
            Self::GaussianWalk(base) | Self::PowerWalk(PowerWalk { base, .. }) => Some(base),
            Self::Matern(own) | Self::MaternWalk(own) | Self::Varying(Varying { base: own, .. }) => Some(&own.base),
            Self::RationalQuadratic(RationalQuadratic { base, .. }) => Some(base),
            Self::GammaExponential(own) => Some(&own.base),
            _ => None,
        }
    }

    pub fn distance_mut(&mut self) -> Option<&mut Distance> {
        match self {
            Self::SquaredExponential(base) | Self::BrownianWalk(base) | Self::SmoothWalk(base) => Some(base),
            Self::GaussianWalk(base) | Self::PowerWalk(PowerWalk { base, .. }) => Some(base),
            Self::Matern(own) | Self::MaternWalk(own) | Self::Varying(Varying { base: own, .. }) => Some(&mut own.base),
            Self::RationalQuadratic(RationalQuadratic { base, .. }) => Some(base),
            Self::GammaExponential(own) => Some(&mut own.base),
            _ => None,
        }
    }

    pub fn is_a_walk(&self) -> bool {
        use Kernel::*;
        matches!(self, BrownianWalk(_) | PowerWalk(_) | SmoothWalk(_) | GaussianWalk(_) | MaternWalk(_))
    }

    /// Whether its own options say anything of its size.
    pub fn states_variance(&self) -> bool {
        match self {
            Self::Constant(own) | Self::White(own) | Self::Brownian(own) | Self::CubicSpline(own) => {
                own.variance.is_some()
            }
            Self::Periodic(Periodic { base, .. }) | Self::Linear(InnerProduct { base, .. }) => base.variance.is_some(),
            Self::NeuralNetwork(own) => own.base.base.variance.is_some(),
            Self::SpectralMixture(SpectralMixture { components: Some(Parts::List(waves)), .. }) => {
                waves.iter().any(|wave| wave.variance.is_some())
            }
            Self::Local(own) => own.variance.is_some(),
            Self::Additive(own) => own.orders.is_some(),
            _ => self.distance().is_some_and(|own| own.variance.is_some()),
        }
    }

    /// Whether it can tie a position as closely to far readings as to near ones, other than through a symmetry.
    pub fn reaches_far(&self) -> bool {
        matches!(
            self,
            Self::Periodic(_) | Self::SpectralMixture(_) | Self::Shifted(_) | Self::Additive(_) | Self::String(_)
        ) || self.distance().is_some_and(|own| !own.period.0.is_empty())
            || matches!(self, Self::Symmetric(own) if own.under.translations().next().is_some())
    }

    /// Whether its own options repeat or reflect the function.
    pub fn states_symmetry(&self) -> bool {
        match self {
            Self::Symmetric(_) | Self::Shifted(_) => true,
            Self::Periodic(own) => own.period != Hypers::default(),
            _ => self.distance().is_some_and(|own| !own.period.0.is_empty()),
        }
    }
}

impl Strings {
    /// With every boundary and piece stated.
    pub fn stated(coordinate: &str, boundaries: Vec<f64>, kernels: Vec<Kernel>) -> Self {
        let boundaries = Some(Parts::List(boundaries.into_iter().map(fixed).collect()));
        Self { on: Some(vec![coordinate.to_owned()]), boundaries, kernels: Some(kernels), ..Self::default() }
    }
}

records! {
    /// `values` has a number for each name in it that is no input.
    pub struct FormulaField { expression: String, values: super::Named<f64> }
}
