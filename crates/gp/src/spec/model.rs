//! A definition's `model`, and comparisons of models.

use super::language::{choices, records, spec, stored};
use super::{
    At, Choice, Field, Hyper, Hypers, Inner, Kernel, KnotNoise, Named, On, Operations, Positive, Schemas, Spacing,
    Spec, Strings,
};

records! {
    /// What is left out is chosen from the data.
    pub struct Model {
        kernel: Option<Kernel>,
        /// The reading for each unit of exposure, in the inputs and the `parameters`.
        formula: Option<String>,
        /// Up to 20, by name.
        parameters: Named<Parameter>,
        /// Nearly true. It stands for the kernel inside `symmetric` plus a plain copy with a learned variance. With no
        /// kernel, a fit may also undo a distortion and a brightness, or do without it.
        symmetry: Option<Operations>,
        /// Up to eight earlier experiments on the same inputs, the most alike last. Their maps are frozen when this is set.
        like: Option<Vec<String>>,
        /// How this map follows the earlier ones. Without any it has no effect.
        likeness: Option<Likeness>,
        mean: Option<Mean>,
        noise: Option<Noise>,
        transform: Option<Transform>,
        engine: Option<EngineKind>,
    }
    /// Variances, in latent units, of what is added to the kernel. The earlier maps have a variance of 1.
    pub struct Likeness {
        /// Of each earlier map's coefficient.
        coefficients: Hyper,
        /// Of changes in the last map's height, position and contrast, which vary as `slow` does.
        gain: Hyper,
        shift: Hyper,
        contrast: Hyper,
        slow: Inner,
        /// Of what lies where the last map is uncertain or steep, which varies as `fine` does.
        uncertainty: Hyper,
        detail: Hyper,
        fine: Inner,
        /// For each earlier map. Left out, a fit looks for them.
        moves: Option<Vec<Move>>,
        /// On which the earlier maps are taken. A fit sets it to suit the transform.
        scale: Option<EarlierScale>,
    }
    /// An earlier map is read at x − shift − stretch·(x − middle). The lists have an entry for each input.
    pub struct Move { shift: Vec<f64>, stretch: Vec<f64> }
    /// A range in which it lies, or its `value`.
    pub struct ParameterRange { min: Option<f64>, max: Option<f64>, scale: Option<Spacing>, value: Option<f64>, unit: Option<String> }

    pub struct ConstantMean { value: Hypers }
    pub struct GaussianNoise { variance: Hypers }
    pub struct PoissonNoise { variance_from: Option<CountVariance> }
    pub struct BernoulliNoise {
        /// The share of labels that are wrong wherever they are taken; 0.02 by default.
        mislabelled: Option<f64>,
    }
    pub struct StringNoise { on: On, variances: Hypers }
    /// Below the `floor` of y + `offset` the transform continues linearly.
    pub struct TransformShift {
        offset: Hyper,
        floor: Option<Positive>,
        /// For dips: the negative of the transform of `offset` − y.
        reflect: Option<bool>,
        /// Whether the `mean` is the median, and a logarithm is undone linearly above the highest reading, so that neither
        /// grows with the latent variance. False by default, and true of a transform that `auto` chooses.
        robust: Option<bool>,
    }

    /// Give `models` or a `search`.
    pub struct ComparisonRequest {
        models: Option<Vec<Model>>,
        search: Option<Search>,
        /// Switch the experiment to the winner.
        adopt: Option<bool>,
    }
}

choices! {
    /// `constant`, `linear` and `basis` have a flat prior; `average` is the plain average of the readings.
    pub enum Mean: "mean" {
        Constant(ConstantMean) = "constant", Linear = "linear", Zero = "zero", Average = "average",
        /// A constant plus a multiple of each field.
        Basis(Vec<Field>) = "basis",
    }

    /// What a reading told without a variance gets.
    pub enum Noise: "noise" {
        /// In latent units and whatever the exposure; one, or one for each output.
        Gaussian(GaussianNoise) = "gaussian",
        /// `y` is counts.
        Poisson(PoissonNoise) = "poisson",
        /// `y` is 0 or 1, and the posterior is that of the chance of a 1.
        Bernoulli(BernoulliNoise) = "bernoulli",
        PerString(StringNoise) = "per_string",
        /// The variance of the nearest knot. A default fit writes it.
        Nearest(KnotNoise) = "nearest",
    }

    /// A count's variance is the count that the last `fit` expects, or max(y, 1) from the `reading`.
    pub enum CountVariance: "source" { Fit = "fit", Reading = "reading" }

    /// Of y + `offset`, after noise and exposure. `auto` chooses from the data.
    pub enum Transform: "transform" {
        Auto = "auto", None = "none", Sqrt(TransformShift) = "sqrt", Log(TransformShift) = "log",
    }

    pub enum EngineKind: "engine" { Auto = "auto", Exact = "exact", Kronecker = "kronecker", Markov = "markov", Vecchia = "vecchia" }

    pub enum EarlierScale: "scale" { Linear = "linear", Sqrt = "sqrt", Log = "log" }
    pub enum Search: "search" { Kernel = "kernel", Symmetry = "symmetry" }
}

/// Of a formula.
#[derive(Debug, Clone, PartialEq)]
pub enum Parameter {
    Number(f64),
    Described(ParameterRange),
}

spec!(for Parameter,
    |node| if node.value().is_object() { Spec::read(node).map(Self::Described) } else { Spec::read(node).map(Self::Number) },
    |own| match own { Self::Number(number) => number.print(), Self::Described(range) => range.print() },
    |schemas| serde_json::json!({ "anyOf": [{ "type": "number" }, ParameterRange::schema(schemas)] }));

impl Copy for EngineKind {}
impl Copy for EarlierScale {}

stored!(Model, Kernel);

impl Model {
    pub fn with_kernel(&self, kernel: Kernel) -> Self {
        Self { kernel: Some(kernel), ..self.clone() }
    }

    /// With its own kernel, or `usual` if it names none.
    pub fn or_kernel(&self, usual: Kernel) -> Self {
        self.with_kernel(self.kernel.clone().unwrap_or(usual))
    }

    /// The same with no use made of earlier maps.
    pub fn alone(&self) -> Self {
        Self { like: Some(Vec::new()), likeness: None, ..self.clone() }
    }

    /// Whether its kernel is `local`, or a sum with such a part.
    pub fn has_local_kernel(&self) -> bool {
        let parts = if let Some(Kernel::Sum(parts)) = &self.kernel { parts } else { self.kernel.as_slice() };
        parts.iter().any(|part| matches!(part, Kernel::Local(_)))
    }

    /// Whether its readings are yes or no.
    pub fn takes_labels(&self) -> bool {
        matches!(self.noise, Some(Noise::Bernoulli(_)))
    }

    /// Whether its noise is normal, with a variance of which nothing is said.
    pub fn leaves_noise_open(&self) -> bool {
        self.noise.as_ref().is_none_or(|noise| *noise == Noise::Gaussian(GaussianNoise::default()))
    }

    pub fn has_symmetry(&self) -> bool {
        self.symmetry.as_ref().is_some_and(|operations| !operations.0.is_empty())
    }

    /// Whether it can tie a position as closely to far readings as to near ones, other than through a point group.
    pub fn reaches_far(&self) -> bool {
        self.kernel.as_ref().is_none_or(|kernel| kernel.any(&Kernel::reaches_far))
            || self.symmetry.iter().any(|operations| operations.translations().next().is_some())
    }

    /// Whether it states a variance or a mean's value or shape, which would mean something else after a transform.
    pub fn fixes_a_scale(&self) -> bool {
        let stated = |numbers: &Hypers| *numbers != Hypers::default();
        self.kernel.as_ref().is_some_and(|kernel| kernel.any(&Kernel::states_variance))
            || matches!(&self.noise, Some(Noise::Gaussian(own)) if stated(&own.variance))
            || matches!(&self.noise, Some(Noise::PerString(own)) if stated(&own.variances))
            || matches!(&self.noise, Some(Noise::Nearest(own)) if stated(&own.variances))
            || matches!(&self.mean, Some(Mean::Constant(own)) if stated(&own.value))
            || matches!(self.mean, Some(Mean::Zero | Mean::Basis(_)))
    }

    /// The options of the `string` kernel that have this pointer.
    pub fn strings_at(&mut self, pointer: &str) -> Option<&mut Strings> {
        fn find<'k>(kernel: &'k mut Kernel, below: &str) -> Option<&'k mut Strings> {
            let below = below.strip_prefix('/')?.strip_prefix(kernel.name())?;
            match kernel {
                Kernel::String(options) => below.is_empty().then_some(options),
                _ => kernel.parts_mut().into_iter().find_map(|(key, part)| find(part, below.strip_prefix(&key)?)),
            }
        }
        find(self.kernel.as_mut()?, pointer.strip_prefix("/model/kernel")?)
    }
}
