//! Positions as users write them. Inside, and in Postgres, a choice is its index.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;

use gp::Space;
use gp::json::Node;
use ndarray::Array2;
use serde::{Serialize, Serializer};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::definition::language::Coordinate;
use crate::error::Result;
use crate::json;

/// It is written as a list in the order of the inputs.
#[derive(Debug, Clone)]
pub struct Position {
    numbers: Vec<f64>,
    /// The name of each choice, with its input.
    choices: Vec<(usize, String)>,
}

impl Position {
    pub fn new(numbers: Vec<f64>, space: &Space) -> Self {
        let inputs = space.inputs.iter().zip(&numbers).enumerate();
        let choices = inputs.filter_map(|(index, (input, &x))| Some((index, input.choice(x)?.to_owned()))).collect();
        Self { numbers, choices }
    }

    pub fn coordinates(&self) -> impl Iterator<Item = Coordinate> {
        self.numbers.iter().enumerate().map(|(input, &x)| match self.choices.iter().find(|own| own.0 == input) {
            Some((_, name)) => Coordinate::Choice(name.clone()),
            None => Coordinate::Number(x),
        })
    }
}

impl Deref for Position {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.numbers
    }
}

impl Serialize for Position {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_seq(self.coordinates())
    }
}

/// One to a row.
pub struct Positions {
    pub rows: Arc<Array2<f64>>,
    pub space: Space,
}

impl Serialize for Positions {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_seq(self.rows.outer_iter().map(|x| Position::new(x.to_vec(), &self.space)))
    }
}

/// The field `fixed`, as pairs of an input's index and its value.
pub(crate) fn read_fixed(raw: Option<&RawValue>, space: &Space) -> Result<Vec<(usize, f64)>> {
    let named: BTreeMap<String, Value> = json::field(raw, "/fixed")?.unwrap_or_default();
    let indexed = |(name, mut value): (String, Value)| {
        let pointer = json::child("/fixed", &name);
        let index = space.input_index(&name, &pointer)?;
        // In a query string, the choice "10" cannot be told from the number.
        let is_meant = |choice: &&String| value.is_number() && choice.parse().ok() == value.as_f64();
        if let Some(choice) = space.inputs[index].choices.iter().find(is_meant) {
            value = choice.as_str().into();
        }
        Ok((index, space.inputs[index].read(&Node::new(&value, pointer))?))
    };
    named.into_iter().map(indexed).collect()
}
