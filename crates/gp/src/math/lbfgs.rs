//! L-BFGS-B, behind one function.

use std::cell::RefCell;

use basin::{
    BoxBounds, ConstraintDescription, ConstraintSet, Constraints, CostFunction, Executor, FirstOrderState, Gradient,
    Lbfgsb,
};

use crate::{Error, ErrorKind, Result};

/// When to stop climbing, and how steep the hill is likely to be.
#[derive(Debug, Clone, Copy)]
pub struct Effort {
    pub iterations: usize,
    /// Stop once three evaluations in a row have together gained less than this, and a step promises no more.
    pub tolerance: f64,
    /// About the largest second derivative, which sizes the first step.
    pub curvature: f64,
}

/// The function to maximise: its value and gradient.
type Hill<'a> = &'a dyn Fn(&[f64]) -> Result<(f64, Vec<f64>)>;

struct Evaluation {
    place: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
}

struct Record {
    best: Evaluation,
    /// The best value after each evaluation that came near it.
    history: Vec<f64>,
    failure: Option<Error>,
}

/// Ends the solver's run; the record says why.
struct Halt;

struct Problem<'a> {
    hill: Hill<'a>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    /// Between bounds, L-BFGS-B's first step is the whole gradient; dividing by this keeps that step short.
    scale: f64,
    tolerance: f64,
    record: &'a RefCell<Record>,
}

impl Problem<'_> {
    fn evaluate(&self, place: &[f64]) -> std::result::Result<(f64, Vec<f64>), Halt> {
        let record = &mut *self.record.borrow_mut();
        if place == record.best.place {
            return Ok((record.best.value, record.best.gradient.clone()));
        }
        let (value, gradient) = match (self.hill)(place) {
            Ok(found) => found,
            // A wall that the line search backs away from.
            Err(error) if error.kind == ErrorKind::Numerical => {
                (record.best.value - 100.0 * self.scale, vec![0.0; place.len()])
            }
            Err(error) => {
                record.failure = Some(error);
                return Err(Halt);
            }
        };
        let onward: f64 = gradient
            .iter()
            .zip(place.iter().zip(&record.best.place))
            .map(|(slope, (to, from))| slope * (to - from))
            .sum();
        let gain = value - record.best.value;
        if gain > 0.0 {
            record.best = Evaluation { place: place.to_vec(), value, gradient: gradient.clone() };
        }
        // An overshoot says nothing about being near the top, and nor does a step that ends still climbing as fast.
        if gain > -self.tolerance && onward < 0.8 * gain.abs() {
            record.history.push(record.best.value);
        }
        match record.history[..] {
            [.., before, _, _, now] if now - before < self.tolerance => Err(Halt),
            _ => Ok((value, gradient)),
        }
    }
}

impl Constraints for Problem<'_> {
    type Set = ConstraintSet<BoxBounds<Vec<f64>>>;

    fn constraints(&self) -> <Self::Set as ConstraintDescription>::Borrowed<'_> {
        ConstraintSet::new().with_bounds(BoxBounds::new(Some(&self.lower), Some(&self.upper)))
    }
}

impl CostFunction for Problem<'_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Halt;

    fn cost(&self, place: &Vec<f64>) -> std::result::Result<f64, Halt> {
        Ok(self.cost_and_gradient(place)?.0)
    }
}

impl Gradient for Problem<'_> {
    type Gradient = Vec<f64>;

    fn gradient(&self, place: &Vec<f64>) -> std::result::Result<Vec<f64>, Halt> {
        Ok(self.cost_and_gradient(place)?.1)
    }

    fn cost_and_gradient(&self, place: &Vec<f64>) -> std::result::Result<(f64, Vec<f64>), Halt> {
        let (value, gradient) = self.evaluate(place)?;
        Ok((-value / self.scale, gradient.iter().map(|slope| -slope / self.scale).collect()))
    }
}

/// Climbs `hill` from `start` within `bounds`, and gives the best place seen and its value.
pub fn maximize(hill: Hill, start: &[f64], bounds: &[[f64; 2]], effort: Effort) -> Result<(Vec<f64>, f64)> {
    let start: Vec<f64> = start.iter().zip(bounds).map(|(place, [low, high])| place.max(*low).min(*high)).collect();
    let (value, gradient) = hill(&start)?;
    if start.is_empty() {
        return Ok((start, value));
    }
    let scale = gradient.iter().fold(effort.curvature, |scale, slope| scale.max(slope.abs()));
    let best = Evaluation { place: start.clone(), value, gradient };
    let record = RefCell::new(Record { best, history: vec![value], failure: None });
    let (lower, upper) = bounds.iter().map(|&[low, high]| (low, high)).unzip();
    let problem = Problem { hill, lower, upper, scale, tolerance: effort.tolerance, record: &record };
    let solver = Lbfgsb::new().with_m_capacity(20).with_absolute_projected_gradient_tolerance(effort.tolerance / scale);
    // However the run ends, the record has the best place.
    let _ = Executor::new(problem, solver, FirstOrderState::new(start)).max_iter(effort.iterations as u64).run();
    let Record { best, failure, .. } = record.into_inner();
    failure.map_or(Ok((best.place, best.value)), Err)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_a_curved_valley_to_its_bound() {
        let rosenbrock = |x: &[f64]| {
            let off = x[1] - x[0] * x[0];
            Ok((-(1.0 - x[0]).powi(2) - 100.0 * off * off, vec![2.0 * (1.0 - x[0]) + 400.0 * x[0] * off, -200.0 * off]))
        };
        let effort = Effort { iterations: 200, tolerance: 1e-9, curvature: 1.0 };
        let (top, _) = maximize(&rosenbrock, &[-1.2, 1.0], &[[-2.0, 0.5], [-2.0, 2.0]], effort).unwrap();
        assert!((top[0] - 0.5).abs() < 1e-6 && (top[1] - 0.25).abs() < 1e-4, "{top:?}");
    }
}
