//! What makes a position worth measuring, as the user names it. The formulas are in `steer::acquisition`.

use crate::Error;
use crate::Result;
use crate::json::Node;
use crate::prior::Prior;
use crate::spec::{self, At, Spec};

/// +1 to maximise, −1 to minimise.
pub type Sign = f64;

pub(super) fn sign_of(goal: &spec::Goal) -> Sign {
    if *goal == spec::Goal::Minimize { -1.0 } else { 1.0 }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Acquisition {
    Adaptive,
    Optimum(Sign),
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

impl Acquisition {
    pub fn read(node: &Node) -> Result<Self> {
        Self::new(&At::new(&spec::Acquisition::read(node)?, node.pointer()))
    }

    /// Whether it looks for an extreme, and for which.
    pub fn goal(self) -> Option<Sign> {
        match self {
            Self::Optimum(sign) | Self::Bound { sign, .. } | Self::Thompson(sign) => Some(sign),
            _ => self.improvement(),
        }
    }

    /// The same, if it scores an improvement on the best so far, which means nothing while that is noise.
    pub fn improvement(self) -> Option<Sign> {
        use Acquisition::*;
        match self {
            ExpectedImprovement(sign)
            | NoisyExpectedImprovement(sign)
            | ProbabilityOfImprovement(sign)
            | KnowledgeGradient(sign) => Some(sign),
            _ => None,
        }
    }

    /// Refuses it if the model cannot serve it.
    pub fn check(self, prior: &Prior, pointer: &str) -> Result<()> {
        if self == Self::Curvature && !prior.kernel.traits().differentiable {
            let detail = "The curvature acquisition needs a differentiable kernel, and this one is rough: its mean has a \
                          kink at every reading. Use a smoother kernel, or the gradient acquisition.";
            return Err(Error::invalid(pointer, detail));
        }
        Ok(())
    }

    pub(super) fn new(node: &At<spec::Acquisition>) -> Result<Self> {
        use spec::Acquisition as Named;
        let sign = |own: &spec::Extreme| own.goal.as_ref().map_or(1.0, sign_of);
        let bound =
            |sign, own: &spec::ConfidenceBound| Self::Bound { sign, width: own.width.map_or(3.0, |width| width.0) };
        Ok(match &**node {
            Named::Adaptive => Self::Adaptive,
            Named::Optimum(own) => Self::Optimum(sign(own)),
            Named::Variance => Self::Variance,
            Named::IntegratedVariance => Self::IntegratedVariance,
            Named::InformationGain => Self::InformationGain,
            Named::Ucb(own) => bound(1.0, own),
            Named::Lcb(own) => bound(-1.0, own),
            Named::ExpectedImprovement(own) => Self::ExpectedImprovement(sign(own)),
            Named::NoisyExpectedImprovement(own) => Self::NoisyExpectedImprovement(sign(own)),
            Named::ProbabilityOfImprovement(own) => Self::ProbabilityOfImprovement(sign(own)),
            Named::KnowledgeGradient(own) => Self::KnowledgeGradient(sign(own)),
            Named::Thompson(own) => Self::Thompson(sign(own)),
            Named::Maximum => Self::Bound { sign: 1.0, width: 0.0 },
            Named::Minimum => Self::Bound { sign: -1.0, width: 0.0 },
            Named::Gradient => Self::Gradient,
            Named::Curvature => Self::Curvature,
            Named::LevelSet(own) => Self::LevelSet(own.level),
            Named::TargetProbability(own) => {
                let (min, max) = (own.min.unwrap_or(f64::NEG_INFINITY), own.max.unwrap_or(f64::INFINITY));
                if own.min.or(own.max).is_none() || min >= max {
                    return Err(node.options(own).refuse("it needs a min, a max, or both with min below max"));
                }
                Self::TargetProbability { min, max }
            }
        })
    }
}
