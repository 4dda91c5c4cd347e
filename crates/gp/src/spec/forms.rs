//! The forms that the language is made of: numbers, lists, objects keyed by name, and hyperparameters.

use std::ops::RangeInclusive;

use serde_json::{Value, json};

use super::language::{closed_object, named, records, spec};
use super::{At, Schemas, Spec};
use crate::Result;
use crate::json::Node;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Positive(pub f64);

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct NonNegative(pub f64);

/// A count. Its range mostly depends on the experiment, so [`At::count`] checks it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Whole(pub f64);

spec!(for (), |node| node.only(&[]), |_own| Value::Null, |_| closed_object(true));
spec!(for bool, |node| node.flag(), |own| json!(own), |_| json!({ "type": "boolean" }));
spec!(for String, |node| node.text().map(str::to_owned), |own| json!(own), |_| json!({ "type": "string" }));
spec!(for f64, |node| node.number(), |own| json!(own), |_| json!({ "type": "number" }));
spec!(for Positive, |node| node.positive().map(Self), |own| json!(own.0),
    |_| json!({ "type": "number", "exclusiveMinimum": 0 }));
spec!(for NonNegative, |node| node.non_negative().map(Self), |own| json!(own.0),
    |_| json!({ "type": "number", "minimum": 0 }));
spec!(for Whole, |node| node.number().map(Self),
    |own| if own.0 as i64 as f64 == own.0 { json!(own.0 as i64) } else { json!(own.0) },
    |_| json!({ "type": "integer", "minimum": 0 }));
spec!(for [f64; 2], |node| node.interval(), |own| json!(own),
    |_| json!({ "type": "array", "items": { "type": "number" }, "minItems": 2, "maxItems": 2 }));
spec!(<T> for Box<T>, |node| T::read(node).map(Self::new), |own| T::print(own), |schemas| T::schema(schemas));
spec!(<T> for Vec<T>, |node| node.list()?.iter().map(T::read).collect(), |own| own.iter().map(T::print).collect(),
    |schemas| json!({ "type": "array", "items": T::schema(schemas) }));
spec!(<T> for Option<T>, |node| node.optional(T::read), |own| own.as_ref().map_or(Value::Null, T::print),
    |schemas| or_null(T::schema(schemas)));

fn or_null(mut schema: Value) -> Value {
    let Some(only) = schema["type"].as_str() else { return json!({ "anyOf": [schema, { "type": "null" }] }) };
    schema["type"] = json!([only, "null"]);
    schema
}

impl From<usize> for Whole {
    fn from(count: usize) -> Self {
        Self(count as f64)
    }
}

impl At<'_, Whole> {
    pub fn count(&self, range: RangeInclusive<usize>) -> Result<usize> {
        self.check(|node| node.count(range))
    }
}

/// An object keyed by the names of inputs or coordinates, in the order written.
#[derive(Debug, Clone, PartialEq)]
pub struct Named<T>(pub Vec<(String, T)>);

spec!(<T> for Named<T>,
    |node| node.entries()?.iter().map(|(name, entry)| Ok((name.to_string(), T::read(entry)?))).collect::<Result<_>>().map(Self),
    |own| if own.0.is_empty() { Value::Null } else { own.0.iter().map(|(name, entry)| (name, entry.print())).collect() },
    |schemas| json!({ "type": ["object", "null"], "additionalProperties": T::schema(schemas) }));

impl<T> Default for Named<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Spec> At<'_, Named<T>> {
    pub fn entries(&self) -> Vec<(&str, At<'_, T>)> {
        self.0.iter().map(|(name, entry)| (name.as_str(), self.child(name, entry))).collect()
    }
}

/// One for all, or a list with one for each.
#[derive(Debug, Clone, PartialEq)]
pub enum Each<T> {
    One(T),
    List(Vec<T>),
}

spec!(<T> for Each<T>,
    |node| if node.value().is_array() { Spec::read(node).map(Self::List) } else { T::read(node).map(Self::One) },
    |own| match own { Self::One(one) => one.print(), Self::List(list) => list.print() },
    |schemas| json!({ "anyOf": [T::schema(schemas), Vec::<T>::schema(schemas)] }));

impl<T: Default> Default for Each<T> {
    fn default() -> Self {
        Self::One(T::default())
    }
}

impl<T: Spec> At<'_, Each<T>> {
    pub fn is_list(&self) -> bool {
        matches!(**self, Each::List(_))
    }

    /// Refuses a list that has not one entry for `each` of `length` things.
    pub fn check_length(&self, length: usize, each: &str) -> Result<()> {
        match &**self {
            Each::List(list) if list.len() != length => Err(self.not_a_list_of(length, each)),
            _ => Ok(()),
        }
    }

    /// What was written for the thing at `index`: its own entry, or the one for all.
    pub fn written_for(&self, index: usize) -> At<'_, T> {
        match &**self {
            Each::One(one) => At::new(one, self.pointer()),
            Each::List(list) => self.child(index, &list[index]),
        }
    }
}

/// A list of parts, or how many of them to learn.
#[derive(Debug, Clone, PartialEq)]
pub enum Parts<T> {
    Count(Whole),
    List(Vec<T>),
}

spec!(<T> for Parts<T>,
    |node| if node.value().is_number() { Spec::read(node).map(Self::Count) } else { Spec::read(node).map(Self::List) },
    |own| match own { Self::Count(count) => count.print(), Self::List(list) => list.print() },
    |schemas| json!({ "type": ["array", "integer"], "items": T::schema(schemas) }));

impl<T: Spec + Default> At<'_, Option<Parts<T>>> {
    /// None if it was left out; 0 for a number that is no count.
    pub fn how_many(&self) -> Option<usize> {
        self.as_ref().map(|parts| match parts {
            Parts::Count(Whole(count)) if count.fract() == 0.0 => *count as usize,
            Parts::Count(_) => 0,
            Parts::List(list) => list.len(),
        })
    }

    pub fn part(&self, index: usize) -> At<'_, T> {
        match &**self {
            Some(Parts::List(list)) => self.child(index, &list[index]),
            _ => self.left_out(index),
        }
    }
}

/// Names of coordinates: inputs, the spectrum's axis, or `task`. Left out, the inputs and the axis.
pub type On = Option<Vec<String>>;

#[derive(Debug, Clone, PartialEq)]
pub enum Hyperparameter {
    Fixed(f64),
    Learned(Bounds),
}

/// Left out, it is learned under a weak prior.
pub type Hyper = Option<Hyperparameter>;
pub type Hypers = Each<Hyper>;

records! {
    /// Where a learned number starts, and its bounds.
    pub struct Bounds { start: Option<f64>, min: Option<f64>, max: Option<f64> }
}

spec!(for Hyperparameter,
    |node| match node.value() {
        Value::Number(_) => Node::number(node).map(Self::Fixed),
        Value::Object(_) => Bounds::read(node).map(Self::Learned),
        _ => Err(node.refuse("it must be a number to fix it, or {\"start\", \"min\", \"max\"} to learn it")),
    },
    |own| match own { Self::Fixed(value) => value.print(), Self::Learned(bounds) => bounds.print() },
    |schemas| named(schemas, "Hyperparameter", "A number is fixed. An object is learned. Left out, it is learned too.",
        |schemas| json!({ "anyOf": [f64::schema(schemas), Bounds::schema(schemas)] })));

pub fn fixed(value: f64) -> Hyper {
    Some(Hyperparameter::Fixed(value))
}

pub fn fixed_list(values: impl IntoIterator<Item = f64>) -> Hypers {
    Each::List(values.into_iter().map(fixed).collect())
}

pub fn starting_at(start: f64) -> Hyper {
    Some(Hyperparameter::Learned(Bounds { start: Some(start), ..Bounds::default() }))
}

impl At<'_, Hyper> {
    pub fn fixed_value(&self) -> Option<f64> {
        if let Some(Hyperparameter::Fixed(value)) = **self { Some(value) } else { None }
    }

    /// All left out, unless it is learned within some.
    pub fn bounds(&self) -> Bounds {
        if let Some(Hyperparameter::Learned(bounds)) = &**self { bounds.clone() } else { Bounds::default() }
    }
}

impl At<'_, Hypers> {
    pub fn is_absent(&self) -> bool {
        **self == Each::One(None)
    }

    /// The hyperparameter at `index`: one for all is shared, and otherwise each has its own.
    pub fn entry(&self, index: usize) -> At<'_, Hyper> {
        if self.is_absent() { self.left_out(index) } else { self.written_for(index) }
    }
}
