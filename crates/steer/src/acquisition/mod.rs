//! The acquisitions, a file for each. μ and σ are the latent posterior's mean and standard deviation.

mod adaptive;
mod bound;
mod curvature;
mod expected_improvement;
mod flanking;
mod function;
mod gradient;
mod information_gain;
mod integrated_variance;
mod knowledge_gradient;
mod level_set;
mod lookahead;
mod noisy_expected_improvement;
mod probability_of_improvement;
mod target_probability;
mod thompson;
mod variance;

pub use adaptive::squared_spacing;
pub use function::{AcquisitionFunction, Probe, Scene};
use lookahead::Lookahead;

use super::objective::Objective;
use super::survey::Survey;

use gp::{Acquisition, Result};

pub fn build(
    acquisition: Acquisition,
    objective: &Objective,
    survey: &mut Survey,
) -> Result<Box<dyn AcquisitionFunction>> {
    use Acquisition::*;
    Ok(match acquisition {
        Adaptive => Box::new(adaptive::Adaptive::new(objective, survey)?),
        // `optimum` is a strategy of its own. This serves it while an objective has no reading.
        Variance | Optimum(_) => Box::new(variance::Variance),
        IntegratedVariance => Box::new(Lookahead::<integrated_variance::IntegratedVariance>::new(None)),
        InformationGain => Box::new(information_gain::InformationGain),
        Bound { sign, width } => Box::new(bound::Bound { sign, width }),
        ExpectedImprovement(sign) => {
            Box::new(expected_improvement::ExpectedImprovement { sign, best: objective.best(sign) })
        }
        NoisyExpectedImprovement(sign) => {
            Box::new(Lookahead::<noisy_expected_improvement::NoisyExpectedImprovement>::new(Some(sign)))
        }
        ProbabilityOfImprovement(sign) => {
            Box::new(probability_of_improvement::ProbabilityOfImprovement { sign, best: objective.best(sign) })
        }
        KnowledgeGradient(sign) => Box::new(Lookahead::<knowledge_gradient::KnowledgeGradient>::new(Some(sign))),
        Thompson(sign) => Box::new(Lookahead::<thompson::Thompson>::new(Some(sign))),
        Gradient => Box::new(gradient::Gradient),
        Curvature => Box::new(curvature::Curvature),
        LevelSet(level) => Box::new(level_set::LevelSet(level)),
        TargetProbability { min, max } => Box::new(target_probability::TargetProbability([min, max])),
    })
}
