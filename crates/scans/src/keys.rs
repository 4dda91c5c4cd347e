//! The key of a reading from a file: which row it was, and of which table. Keys are stored, so their form stays.
//!
//! `scan-ROW-TABLE-SOURCE-RUN`, then `-INDEX-LENGTH-DIGEST` if the row had no line end, then `~ID` once another
//! reading has superseded it. Releases up to 0.2.0 wrote `scan-ROW` alone.

use std::fmt;

use sha2::{Digest as _, Sha256};

pub const KEY_PREFIX: &str = "scan-";
/// What the store puts after the key of a superseded reading, before its id.
pub const SUPERSEDED_MARK: &str = "~";

pub(super) type Digest = [u8; 16];

pub(super) fn digest(parts: &[&[u8]]) -> Digest {
    let whole = parts.iter().fold(Sha256::new(), |hasher, part| hasher.chain_update(part)).finalize();
    std::array::from_fn(|index| whole[index])
}

pub(super) fn short_digest(bytes: &[u8]) -> u32 {
    let [a, b, c, d, ..] = digest(&[bytes]);
    u32::from_be_bytes([a, b, c, d])
}

/// Minus zero counts as zero, as it does after a pass through a spreadsheet.
pub(super) fn bytes_of(numbers: impl IntoIterator<Item = f64>) -> Vec<u8> {
    numbers.into_iter().flat_map(|number| (number + 0.0).to_le_bytes()).collect()
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Key {
    pub row: Digest,
    pub origin: Option<Origin>,
    pub unended: Option<Unended>,
    pub superseded: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Origin {
    /// The same for all rows of a table, however often it was sent as it grew.
    pub table: i64,
    /// Stands for an instrument's scan, or for a table's columns and the choice among them.
    pub source: u32,
    /// Stands for the name that the user gave the run; 0 for none.
    pub run: u32,
}

/// A last row that had no line end, and so may have been cut short.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Unended {
    /// Among the usable rows.
    pub index: u32,
    length: u32,
    digest: u32,
}

impl Unended {
    pub fn new(index: usize, text: &str) -> Self {
        Self { index: index as u32, length: text.len() as u32, digest: short_digest(text.as_bytes()) }
    }

    pub fn is_start_of(self, text: &str) -> bool {
        text.as_bytes().get(..self.length as usize).is_some_and(|start| short_digest(start) == self.digest)
    }
}

impl Key {
    /// None for a key that a client made up.
    pub fn parse(text: &str) -> Option<Self> {
        let (text, superseded) = text.split_once(SUPERSEDED_MARK).map_or((text, false), |(key, _)| (key, true));
        let mut fields = text.strip_prefix(KEY_PREFIX)?.split('-');
        let row = u128::from_str_radix(fields.next().filter(|row| row.len() == 32)?, 16).ok()?.to_be_bytes();
        let table = fields.next().map(str::parse).transpose().ok()?;
        let mut next = || u32::from_str_radix(fields.next()?, 16).ok();
        let origin = table.and_then(|table| Some(Origin { table, source: next()?, run: next()? }));
        let unended = next().and_then(|index| Some(Unended { index, length: next()?, digest: next()? }));
        Some(Self { row, origin, unended, superseded })
    }
}

impl fmt::Display for Key {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{KEY_PREFIX}{:032x}", u128::from_be_bytes(self.row))?;
        if let Some(Origin { table, source, run }) = self.origin {
            write!(out, "-{table}-{source:x}-{run:x}")?;
        }
        self.unended.map_or(Ok(()), |Unended { index, length, digest }| write!(out, "-{index:x}-{length:x}-{digest:x}"))
    }
}
