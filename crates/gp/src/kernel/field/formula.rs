//! A field that is written out as an expression.

use super::Field;
use crate::formula::{Expression, Stack, parse};
use crate::math::simd::{Lane, lane};
use crate::params::Theta;
use crate::space::{Coordinate, Frame};
use crate::spec::{self, At};
use crate::{LARGEST_NUMBER, Result};

/// The step of a central difference, as a share of an input's range.
const NUDGE: f64 = 1e-7;

#[derive(Debug)]
struct Formula {
    written: spec::FormulaField,
    expression: Expression,
    values: Vec<f64>,
    inputs: Vec<Coordinate>,
}

pub fn read(node: &At<spec::FormulaField>, frame: &Frame) -> Result<Box<dyn Field>> {
    let inputs = frame.coordinates[..frame.inputs()].to_vec();
    let (names, values): (Vec<&str>, Vec<f64>) =
        node.values.0.iter().map(|(name, value)| (name.as_str(), *value)).unzip();
    let input_names = Vec::from_iter(inputs.iter().map(|input| input.name.as_str()));
    let expression = parse(&node.expression, node.expression().pointer(), &input_names, &names)?;
    Ok(Box::new(Formula { written: spec::FormulaField::clone(node), expression, values, inputs }))
}

impl Formula {
    /// It is 0 where the expression has no value.
    fn at(&self, x: &[Lane]) -> Lane {
        let in_units = |(input, x): (&Coordinate, &Lane)| if input.is_log { x.map(|x| 10_f64.powf(x)) } else { *x };
        let (columns, mut stack) = (Vec::from_iter(self.inputs.iter().zip(x).map(in_units)), Stack::default());
        let values = self.expression.at(&columns, &self.values, &mut stack);
        lane(|l| if values[l].abs() <= LARGEST_NUMBER { values[l] } else { 0.0 })
    }
}

impl Field for Formula {
    fn values(&self, _: &Theta, x: &[Lane]) -> Lane {
        self.at(x)
    }

    fn back(&self, _: &Theta, x: &[Lane], d_values: &Lane, _: &mut Theta, d_x: &mut [Lane]) {
        for input in self.coordinates() {
            let step = NUDGE * self.inputs[input].extent;
            let [below, above] = [-step, step].map(|step| {
                let mut nudged = x.to_vec();
                nudged[input] = x[input].map(|x| x + step);
                self.at(&nudged)
            });
            d_x[input] = lane(|l| d_x[input][l] + d_values[l] * (above[l] - below[l]) / (2.0 * step));
        }
    }

    fn describe(&self, _: &Theta, _: &Frame) -> spec::Field {
        spec::FieldKind::Formula(self.written.clone()).into()
    }

    fn coordinates(&self) -> Vec<usize> {
        (0..self.inputs.len()).filter(|&input| self.expression.uses_input(input)).collect()
    }
}
