//! Which of a formula's parameters are wanted.

use crate::formula::Formula;
use crate::json::unknown;
use crate::spec::{self, At};
use crate::{Error, Result};

/// Refuses a `name` that is no free parameter.
pub fn check_name(formula: Option<&Formula>, name: &str, pointer: &str) -> Result<()> {
    let none = || {
        Error::invalid(
            pointer,
            format!("{pointer} names a parameter, but there is no formula. Set `model.formula`, or leave it out."),
        )
    };
    let mut names = formula.ok_or_else(none)?.free.iter().map(|parameter| parameter.name.as_str());
    let all = names.clone();
    if names.any(|known| known == name) { Ok(()) } else { Err(unknown(pointer, "parameter with a range", name, all)) }
}

pub fn wanted(steering: &At<spec::Steering>, formula: Option<&Formula>) -> Result<Vec<String>> {
    let names = steering.parameters().or_usual(Vec::new());
    names.entries().iter().try_for_each(|name| check_name(formula, name, name.pointer()))?;
    if !names.is_empty()
        && (!steering.objectives.0.is_empty()
            || !matches!(steering.acquisition, None | Some(spec::Acquisition::Adaptive)))
    {
        return Err(names.refuse(
            "they take the place of an `acquisition` or `objectives`. Leave one of the two out, or PATCH it to null",
        ));
    }
    Ok(names.to_vec())
}
