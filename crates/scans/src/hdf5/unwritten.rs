//! The parts of a dataset that were never written. The library reads them as its fill value, which is usually 0.

use std::collections::HashSet;

use rust_hdf5::{H5Dataset, Hdf5Error};

use super::tree::{MOST_OBJECTS, elements};

/// Which chunks of a dataset are in the file.
pub struct Chunks<'a> {
    shape: &'a [usize],
    chunk: &'a [usize],
    /// The count of chunks along each dimension.
    grid: Vec<usize>,
    /// For those looked up so far, the last dimension running fastest.
    are_written: Vec<bool>,
}

impl<'a> Chunks<'a> {
    pub fn new(shape: &'a [usize], chunk: &'a [usize]) -> Self {
        let grid = shape.iter().zip(chunk).map(|(length, each)| length.div_ceil(*each)).collect();
        Self { shape, chunk, grid, are_written: Vec::new() }
    }

    /// Whether the next chunk is written, and how many of the dataset's elements it holds. None after the last.
    pub fn look_up_next(&mut self, dataset: &H5Dataset) -> Result<Option<(bool, usize)>, Hdf5Error> {
        let mut rest = self.are_written.len();
        if rest == elements(&self.grid) {
            return Ok(None);
        }
        let (mut place, mut held) = (vec![0; self.grid.len()], 1);
        for dimension in (0..self.grid.len()).rev() {
            let (index, each) = (rest % self.grid[dimension], self.chunk[dimension]);
            (place[dimension], rest) = (index as u64, rest / self.grid[dimension]);
            held *= each.min(self.shape[dimension] - index * each);
        }
        let is_written = match dataset.read_chunk_raw_at(&place) {
            Err(Hdf5Error::InvalidState(cause)) if cause.contains("has not been written") => false,
            found => found.map(|_| true)?,
        };
        self.are_written.push(is_written);
        Ok(Some((is_written, held)))
    }

    pub fn is_last_unwritten(&self) -> bool {
        self.are_written.last() == Some(&false)
    }

    /// Makes gaps of the elements in unwritten chunks, once all have been looked up.
    pub fn blank(&self, numbers: &mut [f64]) {
        if !self.are_written.contains(&false) {
            return;
        }
        for (element, number) in numbers.iter_mut().enumerate() {
            let (mut rest, mut chunk, mut stride) = (element, 0, 1);
            for dimension in (0..self.grid.len()).rev() {
                chunk += rest % self.shape[dimension] / self.chunk[dimension] * stride;
                (rest, stride) = (rest / self.shape[dimension], stride * self.grid[dimension]);
            }
            if !self.are_written[chunk] {
                *number = f64::NAN;
            }
        }
    }
}

/// The sizes in bytes of the file's contiguous datasets that were never written.
///
/// The library does not tell where a dataset is stored, so their layout messages are found by their form: version 3 or
/// 4, class 1, the undefined address, and the size.
pub fn unallocated_sizes(bytes: &[u8]) -> HashSet<u64> {
    let size = |message: &[u8]| match message {
        [3 | 4, 1, rest @ ..] => Some(u64::from_le_bytes(rest.strip_prefix(&[0xFF; 8])?.try_into().ok()?)),
        _ => None,
    };
    bytes.windows(18).filter_map(size).take(MOST_OBJECTS).collect()
}
