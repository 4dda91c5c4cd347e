//! A definition's `steering`.

use serde_json::json;

use super::language::{choices, records, spec};
use super::{At, Named, NonNegative, On, Positive, Schemas, Spec, Whole};

records! {
    pub struct Steering {
        acquisition: Option<Acquisition>,
        /// Up to four goals, by output. They imply the acquisition `optimum`.
        objectives: Named<Goal>,
        /// Those of the formula's parameters that readings are spent on.
        parameters: Option<Vec<String>>,
        /// Where the machine is now. It is the first suggestion, and a `safe` limit needs it.
        start: Option<Position>,
        scale: Option<ViewScale>,
        /// For a spectrum: what its map is wanted for, in place of all channels.
        feature: Option<Feature>,
        /// `false` never suggests a measured position.
        repeats: Option<bool>,
        /// How long a suggestion stays pending.
        lease_seconds: Option<Positive>,
        /// All must hold.
        constraints: Option<Vec<Constraint>>,
        cost: Option<Cost>,
        /// For an instrument that fly-scans: each suggestion is a line of readings.
        lines: Option<Lines>,
        /// Gives each suggestion a counting time between these. It needs `poisson` noise.
        exposure: Option<ExposureRange>,
        /// Detail below this rate attracts no readings.
        background: Option<f64>,
        /// Nor does detail above this rate.
        saturation: Option<f64>,
        /// Whether a run of unexpectedly dark readings is checked, and set aside if the beam was lost.
        beam_check: Option<bool>,
        /// Whether measured positions are suggested again now and then, to find a step or a drift.
        change_check: Option<bool>,
        stop: StopRules,
    }
    /// A line takes `start_seconds`, and `point_seconds` for each reading.
    pub struct Lines {
        /// The input that is swept. Readings are one `step` of it apart.
        along: String,
        start_seconds: NonNegative,
        point_seconds: Positive,
        /// The fewest readings on a line, 2 by default.
        min_points: Option<Whole>,
        /// The most, 10,000 by default.
        max_points: Option<Whole>,
        direction: Option<Direction>,
    }

    /// In seconds.
    pub struct ExposureRange { min: Positive, max: Positive }
    /// A measurement takes `measure_seconds`, any advised exposure, and the slowest motor's travel. `speeds` are units a second, by input.
    pub struct Cost { speeds: Named<Positive>, measure_seconds: Option<NonNegative> }
    /// Stopping is advised once any of these is reached.
    pub struct StopRules {
        observations: Option<Whole>,
        /// Since the first reading.
        seconds: Option<Positive>,
        /// The largest posterior standard deviation.
        max_std: Option<Positive>,
        /// An upper bound from leave-one-out residuals, which must have held for a while.
        relative_error: Option<Positive>,
        /// The most that a further reading is expected to gain, as a share of the optimum's height.
        gain: Option<Positive>,
        /// For some of the formula's parameters, the standard deviation that each must reach.
        parameter_std: Named<Positive>,
    }

    /// The `width` is in standard deviations, 3 by default.
    pub struct ConfidenceBound { width: Option<NonNegative> }
    pub struct Extreme { goal: Option<Goal> }
    pub struct LevelSet { level: f64 }
    pub struct TargetRange { min: Option<f64>, max: Option<f64> }

    /// The sum of coefficient × input is at most `max`.
    pub struct LinearConstraint { coefficients: Named<f64>, max: f64 }
    pub struct Polygon { on: On, vertices: Vec<Vec<f64>> }
    /// With `safe`, only positions that very likely keep the limit are suggested.
    pub struct OutputLimit { name: String, min: Option<f64>, max: Option<f64>, safe: Option<bool> }
    pub struct Ellipse { on: On, center: Along, radii: Along }
}

choices! {
    /// One number from a spectrum. A band is `[min, max]` on its axis.
    pub enum Feature: "feature" {
        /// The integral over the band.
        Area(Vec<f64>) = "area",
        /// The centroid of what rises above halfway from the band's lowest value to its highest.
        Position(Vec<f64>) = "position",
        /// The first band's area over the second's.
        Ratio(Vec<Vec<f64>>) = "ratio",
    }

    /// What makes a position worth measuring. The default is `adaptive`.
    pub enum Acquisition: "acquisition" {
        Adaptive = "adaptive",
        Optimum(Extreme) = "optimum",
        Variance = "variance",
        IntegratedVariance = "integrated_variance",
        InformationGain = "information_gain",
        Ucb(ConfidenceBound) = "ucb",
        Lcb(ConfidenceBound) = "lcb",
        ExpectedImprovement(Extreme) = "expected_improvement",
        NoisyExpectedImprovement(Extreme) = "noisy_expected_improvement",
        ProbabilityOfImprovement(Extreme) = "probability_of_improvement",
        KnowledgeGradient(Extreme) = "knowledge_gradient",
        Thompson(Extreme) = "thompson",
        Maximum = "maximum",
        Minimum = "minimum",
        Gradient = "gradient",
        Curvature = "curvature",
        LevelSet(LevelSet) = "level_set",
        TargetProbability(TargetRange) = "target_probability",
    }

    /// How the map will be looked at, and so which errors count: differences (`linear`, the default) or ratios.
    pub enum ViewScale: "scale" { Linear = "linear", Log = "log" }

    /// The one way in which an input can be swept. By default that is either, or the side from which its `backlash` is taken up.
    pub enum Direction: "direction" { Increasing = "increasing", Decreasing = "decreasing" }

    /// The default is `maximize`.
    pub enum Goal: "goal" { Maximize = "maximize", Minimize = "minimize" }

    /// A choice of one.
    pub enum Constraint: "constraint" {
        Linear(LinearConstraint) = "linear",
        InsidePolygon(Polygon) = "inside_polygon",
        ExcludePolygon(Polygon) = "exclude_polygon",
        /// `[min, max]` by input.
        ExcludeBox(Named<[f64; 2]>) = "exclude_box",
        /// `center` and `radii` are lists in the order of `on`, or objects keyed by input.
        ExcludeEllipse(Ellipse) = "exclude_ellipse",
        MaxMove(Named<Positive>) = "max_move",
        Output(OutputLimit) = "output",
    }
}

/// A number for each of some inputs.
#[derive(Debug, Clone, PartialEq)]
pub enum Along {
    List(Vec<f64>),
    Named(Named<f64>),
}

spec!(for Along,
    |node| if node.value().is_object() { Spec::read(node).map(Self::Named) } else { Spec::read(node).map(Self::List) },
    |own| match own { Self::List(list) => list.print(), Self::Named(named) => named.print() },
    |_| json!({ "type": ["array", "object"], "items": { "type": "number" }, "additionalProperties": { "type": "number" } }));

impl Default for Along {
    fn default() -> Self {
        Self::List(Vec::new())
    }
}

/// A position as it was written, which only the inputs can read.
#[derive(Debug, Clone, PartialEq)]
pub struct Position(serde_json::Value);

spec!(for Position, |node| Ok(Self(node.value().clone())), |own| own.0.clone(), |_| {
    let coordinate = json!({ "type": ["number", "string"] });
    json!({ "anyOf": [coordinate, { "type": "array", "items": coordinate }, { "type": "object", "additionalProperties": coordinate }] })
});
