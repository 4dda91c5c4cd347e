//! Inputs with choices, beside motors. Each choice has a hill of its own, as each stripe of a mirror has its own alignment.

use gp::{Input, Model, Space};

use super::criterion::Criterion;

fn is_choice(input: &Input) -> bool {
    input.choices.len() > 1 && !input.context
}

fn is_motor(input: &Input) -> bool {
    input.choices.is_empty() && !input.context && !input.is_parked()
}

/// The inputs whose choices part the hills. Without a motor there is no hill, and one surface serves all choices.
pub fn parting(space: &Space) -> Vec<usize> {
    let has_motor = space.inputs.iter().any(is_motor);
    (0..space.inputs.len()).filter(|&input| has_motor && is_choice(&space.inputs[input])).collect()
}

/// The criterion at the readings that have the choices of `x`. None if there is no such reading, or no such choice.
pub fn restricted(model: &Model, criterion: &Criterion, x: &[f64]) -> Option<Criterion> {
    let inputs = Some(parting(&model.design().space)).filter(|inputs| !inputs.is_empty())?;
    let is_alike = |place: usize| {
        inputs.iter().all(|&input| model.readings().position(criterion.sample.rows[place])[input] == x[input])
    };
    let mut sample = criterion.sample.filter(is_alike);
    sample.dimensions = model.design().space.inputs.iter().filter(|input| is_motor(input)).count();
    (sample.len() > 0).then(|| criterion.restricted(sample))
}

/// `x` with each other choice of one input at a time.
pub fn alternatives(space: &Space, x: &[f64]) -> Vec<Vec<f64>> {
    let of_input = |input: usize| {
        let others = (0..space.inputs[input].choices.len())
            .map(|choice| choice as f64)
            .filter(move |choice| *choice != x[input]);
        others.map(move |choice| [&x[..input], &[choice], &x[input + 1..]].concat())
    };
    parting(space).into_iter().flat_map(of_input).collect()
}
