//! A table that is cheap to clone however long it is.

use std::sync::Arc;

const ROWS: usize = 512;

/// Rows of equal width, in chunks that clones share until one of them writes there.
#[derive(Debug, Clone)]
pub struct Chunked {
    width: usize,
    len: usize,
    chunks: Vec<Arc<[f64]>>,
}

impl Chunked {
    pub fn new(width: usize) -> Self {
        Self { width, len: 0, chunks: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.chunks[row / ROWS][row % ROWS * self.width..][..self.width]
    }

    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut Arc::make_mut(&mut self.chunks[row / ROWS])[row % ROWS * self.width..][..self.width]
    }

    pub fn push(&mut self, values: impl IntoIterator<Item = f64>) {
        if self.len.is_multiple_of(ROWS) {
            self.chunks.push(vec![0.0; ROWS * self.width].into());
        }
        self.len += 1;
        self.row_mut(self.len - 1).iter_mut().zip(values).for_each(|(cell, value)| *cell = value);
    }

    pub fn bytes(&self) -> usize {
        8 * ROWS * self.width * self.chunks.len()
    }
}
