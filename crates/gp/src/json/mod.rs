//! Reading JSON so that every fault names its field, the rule and the remedy.

mod names;
mod typed;

use std::ops::RangeInclusive;

use names::shorten;
pub use names::{nearest, unknown};
use serde_json::Value;
pub use typed::{DEEPEST, from_query, from_text};

use crate::{Error, LARGEST_NUMBER, Result};

/// A JSON value with its pointer. A null counts as left out.
#[derive(Debug, Clone)]
pub struct Node<'a> {
    value: &'a Value,
    pointer: String,
}

impl<'a> Node<'a> {
    /// A value that was left out.
    pub const ABSENT: Node<'static> = Node { value: &Value::Null, pointer: String::new() };

    pub fn new(value: &'a Value, pointer: impl Into<String>) -> Self {
        Self { value, pointer: pointer.into() }
    }

    pub fn value(&self) -> &'a Value {
        self.value
    }

    pub fn pointer(&self) -> &str {
        &self.pointer
    }

    pub fn is_absent(&self) -> bool {
        self.value.is_null()
    }

    /// This, or `usual` in its place if it was left out.
    pub fn or(&self, usual: &'a Value) -> Self {
        Self::new(if self.is_absent() { usual } else { self.value }, self.pointer.clone())
    }

    /// The field `key`, absent if there is none.
    pub fn get(&self, key: &str) -> Self {
        Self::new(&self.value[key], child(&self.pointer, key))
    }

    /// The entry at `index`, absent if there is none.
    pub fn at(&self, index: usize) -> Self {
        Self::new(&self.value[index], format!("{}/{index}", self.pointer))
    }

    /// The error "POINTER is VALUE, but RULE."
    pub fn refuse(&self, rule: impl AsRef<str>) -> Error {
        let found = match self.value {
            Value::Null => "missing".to_owned(),
            Value::Array(items) if items.len() > 8 => format!("a list of {}", items.len()),
            value => shorten(value.to_string().trim_end_matches(".0")),
        };
        refusal(&self.pointer, &found, rule.as_ref())
    }

    /// Reads the value with `read` unless it is left out.
    pub fn optional<T>(&self, read: impl FnOnce(&Self) -> Result<T>) -> Result<Option<T>> {
        if self.is_absent() { Ok(None) } else { read(self).map(Some) }
    }

    /// Checks that this is an object, or left out, with no field but the `known` ones.
    pub fn only(&self, known: &[&str]) -> Result<()> {
        match self.entries()?.into_iter().find(|(key, _)| !known.contains(key)) {
            Some((key, field)) => Err(unknown(field.pointer(), "field", key, known.iter().copied())),
            None => Ok(()),
        }
    }

    /// The fields of an object; none if it is left out.
    pub fn entries(&self) -> Result<Vec<(&'a str, Self)>> {
        match self.value {
            Value::Null => Ok(Vec::new()),
            Value::Object(fields) => Ok(fields.keys().map(|key| (key.as_str(), self.get(key))).collect()),
            _ => Err(self.refuse("it must be an object, written {\"name\": value}")),
        }
    }

    pub fn list(&self) -> Result<Vec<Self>> {
        let items = self.value.as_array().ok_or_else(|| self.refuse("it must be a list, written [a, b]"))?;
        Ok((0..items.len()).map(|index| self.at(index)).collect())
    }

    /// A list with one entry for `each` of `length` things.
    pub fn list_of(&self, length: usize, each: &str) -> Result<Vec<Self>> {
        match self.value.as_array() {
            Some(items) if items.len() == length => self.list(),
            _ => Err(self.not_a_list_of(length, each)),
        }
    }

    pub fn not_a_list_of(&self, length: usize, each: &str) -> Error {
        self.refuse(format!("it must be a list of {length}, one for each {each}"))
    }

    /// A choice among `names`, written as the bare name or as `{"name": options}`. Gives the name and its options.
    pub fn choice(&self, what: &str, names: &[&'static str]) -> Result<(&'static str, Self)> {
        let written = match self.value {
            Value::String(name) => Some(name),
            Value::Object(fields) if fields.len() == 1 => fields.keys().next(),
            _ => None,
        };
        let Some(written) = written else {
            let rule = format!("it must name one {what}, as \"name\" or {{\"name\": {{options}}}}");
            return Err(self.refuse(format!("{rule}; choose from {}", names.join(", "))));
        };
        match names.iter().find(|name| *name == written) {
            Some(name) => Ok((name, self.get(name))),
            None => Err(unknown(&self.pointer, what, written, names.iter().copied())),
        }
    }

    pub fn number(&self) -> Result<f64> {
        match self.value.as_f64() {
            Some(number) if number.abs() <= LARGEST_NUMBER => Ok(number),
            Some(_) => Err(self.refuse("no number may exceed 1e100 in size; use larger units")),
            None => Err(self.refuse("it must be a number, written without quotes")),
        }
    }

    pub fn positive(&self) -> Result<f64> {
        let number = self.number()?;
        if number >= 1.0 / LARGEST_NUMBER { Ok(number) } else { Err(self.refuse("it must be greater than 0")) }
    }

    pub fn non_negative(&self) -> Result<f64> {
        let number = self.number()?;
        if number >= 0.0 { Ok(number) } else { Err(self.refuse("it must be 0 or more")) }
    }

    /// A list of numbers, one for `each` of `length` things.
    pub fn numbers(&self, length: usize, each: &str) -> Result<Vec<f64>> {
        self.list_of(length, each)?.iter().map(Self::number).collect()
    }

    /// `[low, high]` with low ≤ high.
    pub fn interval(&self) -> Result<[f64; 2]> {
        match self.numbers(2, "end, as [low, high]")?[..] {
            [low, high] if low <= high => Ok([low, high]),
            _ => Err(self.refuse("the lower end must come first")),
        }
    }

    pub fn count(&self, range: RangeInclusive<usize>) -> Result<usize> {
        let whole = self.value.as_f64().filter(|number| number.fract() == 0.0 && *number >= 0.0);
        whole
            .map(|number| number as usize)
            .filter(|count| range.contains(count))
            .ok_or_else(|| self.refuse(format!("it must be a whole number from {} to {}", range.start(), range.end())))
    }

    pub fn text(&self) -> Result<&'a str> {
        self.value.as_str().ok_or_else(|| self.refuse("it must be text, written in double quotes"))
    }

    pub fn flag(&self) -> Result<bool> {
        self.value.as_bool().ok_or_else(|| self.refuse("it must be true or false, written without quotes"))
    }
}

/// The one form in which a value is refused.
fn refusal(pointer: &str, found: &str, rule: &str) -> Error {
    let subject = if pointer.is_empty() { "This value".to_owned() } else { shorten(pointer) };
    Error::invalid(pointer, format!("{subject} is {found}, but {rule}."))
}

/// The pointer of a key in the object at `parent` (RFC 6901).
pub fn child(parent: &str, key: &str) -> String {
    format!("{parent}/{}", key.replace('~', "~0").replace('/', "~1"))
}
