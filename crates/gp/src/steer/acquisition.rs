//! What makes a position worth measuring, as the user names it. The formulas are in `score` and `lookahead`.

use crate::json::Node;
use crate::prior::Prior;
use crate::{Error, Result};

/// +1 to maximise, −1 to minimise.
pub type Sign = f64;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Acquisition {
    Adaptive,
    Variance,
    IntegratedVariance,
    InformationGain,
    /// `ucb` and `lcb`; with no width, `maximum` and `minimum`.
    Bound {
        sign: Sign,
        width: f64,
    },
    ExpectedImprovement(Sign),
    NoisyExpectedImprovement(Sign),
    ProbabilityOfImprovement(Sign),
    KnowledgeGradient(Sign),
    Thompson(Sign),
    Gradient,
    Curvature,
    LevelSet(f64),
    /// An end that is left out is infinite.
    TargetProbability {
        min: f64,
        max: f64,
    },
}

const NAMES: &[&str] = &[
    "adaptive",
    "variance",
    "integrated_variance",
    "information_gain",
    "ucb",
    "lcb",
    "expected_improvement",
    "noisy_expected_improvement",
    "probability_of_improvement",
    "knowledge_gradient",
    "thompson",
    "maximum",
    "minimum",
    "gradient",
    "curvature",
    "level_set",
    "target_probability",
];

impl Acquisition {
    pub fn read(node: &Node) -> Result<Self> {
        let (name, options) = node.choice("acquisition", NAMES)?;
        let plain = |acquisition| options.only(&[]).map(|()| acquisition);
        let goal = || {
            options.only(&["goal"])?;
            let goal = options.get("goal").optional(|goal| goal.choice("goal", &["maximize", "minimize"]))?;
            Ok(if matches!(goal, Some(("minimize", _))) { -1.0 } else { 1.0 })
        };
        let bound = |sign| {
            options.only(&["width"])?;
            Ok(Self::Bound { sign, width: options.get("width").optional(Node::non_negative)?.unwrap_or(3.0) })
        };
        match name {
            "adaptive" => plain(Self::Adaptive),
            "variance" => plain(Self::Variance),
            "integrated_variance" => plain(Self::IntegratedVariance),
            "information_gain" => plain(Self::InformationGain),
            "ucb" => bound(1.0),
            "lcb" => bound(-1.0),
            "expected_improvement" => goal().map(Self::ExpectedImprovement),
            "noisy_expected_improvement" => goal().map(Self::NoisyExpectedImprovement),
            "probability_of_improvement" => goal().map(Self::ProbabilityOfImprovement),
            "knowledge_gradient" => goal().map(Self::KnowledgeGradient),
            "thompson" => goal().map(Self::Thompson),
            "maximum" => plain(Self::Bound { sign: 1.0, width: 0.0 }),
            "minimum" => plain(Self::Bound { sign: -1.0, width: 0.0 }),
            "gradient" => plain(Self::Gradient),
            "curvature" => plain(Self::Curvature),
            "level_set" => options.only(&["level"]).and_then(|()| options.get("level").number()).map(Self::LevelSet),
            _ => Self::read_target(&options),
        }
    }

    fn read_target(options: &Node) -> Result<Self> {
        options.only(&["min", "max"])?;
        let (min, max) = (options.get("min").optional(Node::number)?, options.get("max").optional(Node::number)?);
        let (min, max, given) = (min.unwrap_or(f64::NEG_INFINITY), max.unwrap_or(f64::INFINITY), min.or(max).is_some());
        if given && min < max {
            Ok(Self::TargetProbability { min, max })
        } else {
            Err(options.refuse("it needs a min, a max, or both with min below max"))
        }
    }

    pub(crate) fn check(&self, prior: &Prior, pointer: &str) -> Result<()> {
        if *self == Self::Curvature && !prior.kernel.traits().differentiable {
            let detail = "The curvature acquisition needs a differentiable kernel, and this one is rough: its mean has a \
                          kink at every reading. Use a smoother kernel, or the gradient acquisition.";
            return Err(Error::invalid(pointer, detail));
        }
        Ok(())
    }

    /// Whether scores can be negative. The others are handled as logarithms.
    pub(super) fn is_signed(&self) -> bool {
        matches!(self, Self::Bound { .. } | Self::Thompson(_) | Self::LevelSet(_))
    }

    /// Whether it looks for an extreme, and for which.
    pub(super) fn goal(&self) -> Option<Sign> {
        match *self {
            Self::Bound { sign, .. }
            | Self::ExpectedImprovement(sign)
            | Self::NoisyExpectedImprovement(sign)
            | Self::ProbabilityOfImprovement(sign)
            | Self::KnowledgeGradient(sign)
            | Self::Thompson(sign) => Some(sign),
            _ => None,
        }
    }

    /// Whether the score vanishes with the variance, so that assuming a pending reading is enough to keep clear of it.
    pub(super) fn fades_with_variance(&self) -> bool {
        !self.is_signed() && !matches!(self, Self::ProbabilityOfImprovement(_) | Self::TargetProbability { .. })
    }

    /// Whether it is too costly to score everywhere, so that a shortlist is drawn up first.
    pub(super) fn is_costly(&self) -> bool {
        use Acquisition::*;
        matches!(
            self,
            IntegratedVariance | NoisyExpectedImprovement(_) | KnowledgeGradient(_) | Thompson(_) | Curvature
        )
    }
}
