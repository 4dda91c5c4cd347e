//! A part of a definition, with its place in the whole.

use std::borrow::Cow;
use std::ops::Deref;

use super::{Choice, Spec};
use crate::json::{Node, child};
use crate::{Error, Result};

/// A typed value with its JSON pointer, which names it in faults and, if it is a hyperparameter, in stored fits.
#[derive(Debug, Clone)]
pub struct At<'a, T: Clone> {
    spec: Cow<'a, T>,
    pointer: String,
}

impl<T: Clone> Deref for At<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.spec
    }
}

impl<'a, T: Spec> At<'a, T> {
    pub fn new(spec: &'a T, pointer: impl Into<String>) -> Self {
        Self { spec: Cow::Borrowed(spec), pointer: pointer.into() }
    }

    /// A value that was not written, as if it stood at `pointer`.
    pub fn implied(spec: T, pointer: impl Into<String>) -> Self {
        Self { spec: Cow::Owned(spec), pointer: pointer.into() }
    }

    pub fn pointer(&self) -> &str {
        &self.pointer
    }

    pub fn child<'c, C: Spec>(&self, key: impl ToString, spec: &'c C) -> At<'c, C> {
        At::new(spec, child(&self.pointer, &key.to_string()))
    }

    /// The place `key` inside this one, where nothing was written.
    pub fn left_out<'c, C: Spec + Default>(&self, key: impl ToString) -> At<'c, C> {
        At::implied(C::default(), child(&self.pointer, &key.to_string()))
    }

    /// The `options` of the kind that this choice names.
    pub fn options<'c, C: Spec>(&self, options: &'c C) -> At<'c, C>
    where
        T: Choice,
    {
        self.child(self.name(), options)
    }

    /// Applies one of [`Node`]'s rules, such as `Node::positive`.
    pub fn check<R>(&self, rule: impl FnOnce(&Node) -> Result<R>) -> Result<R> {
        rule(&Node::new(&self.print(), self.pointer.clone()))
    }

    /// See [`Node::refuse`].
    pub fn refuse(&self, rule: impl AsRef<str>) -> Error {
        Node::new(&self.print(), self.pointer.clone()).refuse(rule)
    }

    /// The error for anything but a list with one entry for `each` of `length` things.
    pub fn not_a_list_of(&self, length: usize, each: &str) -> Error {
        Node::new(&self.print(), self.pointer.clone()).not_a_list_of(length, each)
    }
}

impl<'a, T: Spec> At<'a, Option<T>> {
    /// None if it was left out.
    pub fn given(self) -> Option<At<'a, T>> {
        let spec = match self.spec {
            Cow::Borrowed(spec) => Cow::Borrowed(spec.as_ref()?),
            Cow::Owned(spec) => Cow::Owned(spec?),
        };
        Some(At { spec, pointer: self.pointer })
    }

    /// What was written, or else `usual` in its place.
    pub fn or_usual(self, usual: T) -> At<'a, T> {
        let pointer = self.pointer.clone();
        self.given().unwrap_or_else(|| At::implied(usual, pointer))
    }
}

impl<T: Spec> At<'_, Vec<T>> {
    pub fn entries(&self) -> Vec<At<'_, T>> {
        self.iter().enumerate().map(|(index, entry)| self.child(index, entry)).collect()
    }

    /// The entries, of which there must be one for `each` of `length` things.
    pub fn exactly(&self, length: usize, each: &str) -> Result<Vec<At<'_, T>>> {
        if self.len() == length { Ok(self.entries()) } else { Err(self.not_a_list_of(length, each)) }
    }
}
