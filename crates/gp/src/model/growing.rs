//! Appending to a table that earlier models still read, without copying it.

use std::ops::Deref;
use std::sync::{Arc, Mutex, PoisonError};

use crate::Readings;
use crate::observe::Observed;

pub trait Table: Clone {
    /// Appends the rows of `longer` that it lacks.
    fn catch_up(&mut self, longer: &Self);

    fn push_all(&mut self, more: &Self);
}

impl Table for Readings {
    fn catch_up(&mut self, longer: &Self) {
        self.append(&longer.select(self.len()..longer.len()));
    }

    fn push_all(&mut self, more: &Self) {
        self.append(more);
    }
}

impl Table for Observed {
    fn catch_up(&mut self, longer: &Self) {
        self.append(&longer.select(&Vec::from_iter(self.len()..longer.len())));
    }

    fn push_all(&mut self, more: &Self) {
        self.append(more);
    }
}

/// Two tables take turns. While the present one is being read, the one before it is mostly free, and only a little behind.
#[derive(Clone)]
pub struct Growing<T> {
    present: Arc<T>,
    before: Arc<Mutex<Option<Arc<T>>>>,
}

impl<T: Table> Growing<T> {
    pub fn new(table: T) -> Self {
        Self { present: Arc::new(table), before: Arc::default() }
    }

    pub fn append(&mut self, more: &T) {
        if let Some(own) = Arc::get_mut(&mut self.present) {
            return own.push_all(more);
        }
        let before = self.before.lock().unwrap_or_else(PoisonError::into_inner).take();
        let mut next = before.and_then(Arc::into_inner).unwrap_or_else(|| T::clone(&self.present));
        next.catch_up(&self.present);
        next.push_all(more);
        self.before = Arc::new(Mutex::new(Some(std::mem::replace(&mut self.present, Arc::new(next)))));
    }
}

impl<T> Deref for Growing<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.present
    }
}
