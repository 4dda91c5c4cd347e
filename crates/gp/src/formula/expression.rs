//! An expression, as a program for a stack machine that works on many positions at once.

use super::functions::{Function, MOST_ARGUMENTS};

#[derive(Debug, Clone, Copy)]
pub enum Step {
    Number(f64),
    Input(usize),
    Parameter(usize),
    Negate,
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Call(Function),
}

#[derive(Debug, Clone)]
pub struct Expression {
    /// In postfix order.
    pub(super) steps: Vec<Step>,
}

/// Memory that one evaluation leaves to the next. An entry of one number stands for that number at every position.
#[derive(Default)]
pub struct Stack(Vec<Vec<f64>>);

impl Expression {
    pub fn uses_parameter(&self, index: usize) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Parameter(used) if *used == index))
    }

    pub fn uses_input(&self, index: usize) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Input(used) if *used == index))
    }

    /// Its value at each position. `columns` has the positions' values of each input, of which there is at least one.
    pub fn at<'s>(&self, columns: &[impl AsRef<[f64]>], parameters: &[f64], Stack(stack): &'s mut Stack) -> &'s [f64] {
        let (count, mut depth) = (columns[0].as_ref().len(), 0);
        if count == 0 {
            return &[];
        }
        for step in &self.steps {
            let mut push = |values: &[f64]| {
                stack.resize_with(stack.len().max(depth + 1), Vec::new);
                values.clone_into(&mut stack[depth]);
                depth + 1
            };
            depth = match *step {
                Step::Number(number) => push(&[number]),
                Step::Input(input) => push(columns[input].as_ref()),
                Step::Parameter(parameter) => push(&[parameters[parameter]]),
                Step::Negate => {
                    stack[depth - 1].iter_mut().for_each(|value| *value = -*value);
                    depth
                }
                Step::Add => combine(&mut stack[..depth], |a, b| a + b),
                Step::Subtract => combine(&mut stack[..depth], |a, b| a - b),
                Step::Multiply => combine(&mut stack[..depth], |a, b| a * b),
                Step::Divide => combine(&mut stack[..depth], |a, b| a / b),
                Step::Power if stack[depth - 1] == [2.0] => combine(&mut stack[..depth], |a, _| a * a),
                Step::Power => combine(&mut stack[..depth], f64::powf),
                Step::Call(function) => call(&mut stack[..depth], function),
            };
        }
        let first = stack[0][0];
        stack[0].resize(count, first);
        &stack[0]
    }
}

/// Replaces the last two entries by one, and gives how many are left.
fn combine(stack: &mut [Vec<f64>], operation: impl Fn(f64, f64) -> f64) -> usize {
    if let [.., left, right] = stack {
        if let [b] = right[..] {
            left.iter_mut().for_each(|a| *a = operation(*a, b));
        } else if let [a] = left[..] {
            right.iter_mut().for_each(|b| *b = operation(a, *b));
            std::mem::swap(left, right);
        } else {
            left.iter_mut().zip(right).for_each(|(a, b)| *a = operation(*a, *b));
        }
    }
    stack.len() - 1
}

fn call(stack: &mut [Vec<f64>], function: Function) -> usize {
    let first = stack.len() - function.arguments.len();
    let count = stack[first..].iter().map(Vec::len).max().unwrap_or(0);
    let (result, others) = stack[first..].split_at_mut(1);
    let (result, mut arguments) = (&mut result[0], [0.0; MOST_ARGUMENTS]);
    result.resize(count, result[0]);
    for (place, value) in result.iter_mut().enumerate() {
        arguments[0] = *value;
        arguments[1..]
            .iter_mut()
            .zip(&*others)
            .for_each(|(argument, entry)| *argument = entry[place.min(entry.len() - 1)]);
        *value = (function.of)(&arguments);
    }
    first + 1
}
