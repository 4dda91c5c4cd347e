//! An uploaded HDF5 file, and the values of its fields within limits on memory and time.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::fmt::Display;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use rust_hdf5::{DatatypeMessage as Type, FillValue, H5Dataset, H5File, Hdf5Error, StorageLayout};
use tempfile::NamedTempFile;

use super::tree::{Content, Kind, Object};
use super::unwritten::{Chunks, unallocated_sizes};
use super::{records, superblock};
use crate::arrays::{MOST_VALUES, Values};
use crate::error::{Fault, ScanError, quoted};

const MOST_TEXTS: usize = 100_000;
const MOST_UNPACKED_BYTES: usize = 1 << 30;
const LARGEST_CHUNK_BYTES: usize = 256 << 20;
/// However small a chunk is, finding it takes about as long as unpacking this many bytes.
const LEAST_CHUNK_COST: usize = 256;
const LONGEST_READING: Duration = Duration::from_secs(60);
/// Gaps take memory and no room in the file. A file may have this many, and some more for each value that it holds.
const MOST_GAPS: usize = 1 << 22;
const GAPS_FOR_A_VALUE: usize = 15;

pub fn damaged(cause: impl Display) -> ScanError {
    let cause: String = cause.to_string().chars().take(200).collect();
    let state = if cause.contains("truncated") { "truncated" } else { "damaged or incomplete" };
    let detail = format!("The HDF5 or NeXus file is {state} ({cause}). Copy it again, once its writer has closed it.");
    ScanError::new(Fault::Unreadable, detail)
}

pub fn too_large(what: impl Display) -> ScanError {
    ScanError::new(Fault::TooLarge, format!("The HDF5 file {what}. Save the scan in a file of its own."))
}

/// The library reads and writes only at a path.
pub fn no_scratch_file(cause: impl Display) -> ScanError {
    let detail = format!(
        "HDF5 needs a scratch file, and the server cannot write one in its TMPDIR: {cause}. Make room there, or start \
         the server with another TMPDIR, and try again."
    );
    ScanError::new(Fault::Ours, detail)
}

pub struct Stored {
    /// One for each element of the field's shape, with a gap for each that was not written.
    pub values: Values,
    /// Whether there is such a gap.
    pub has_gaps: bool,
    pub is_last_chunk_unwritten: bool,
}

pub struct Source<'file> {
    pub file: H5File,
    /// Any string may be as long as the file, so this many are safe to read in one call.
    pub texts_at_once: usize,
    bytes: &'file [u8],
    _scratch: NamedTempFile,
    unallocated_sizes: OnceCell<HashSet<u64>>,
    values_left: usize,
    bytes_left: usize,
    gaps_left: usize,
    deadline: Instant,
}

impl<'file> Source<'file> {
    pub fn open(bytes: &'file [u8]) -> Result<Self, ScanError> {
        let copy = || {
            let mut scratch = NamedTempFile::new()?;
            scratch.write_all(bytes)?;
            if let Some((start, superblock)) = superblock::with_true_end(bytes) {
                scratch.as_file().write_all_at(&superblock, start as u64)?;
            }
            Ok(scratch)
        };
        let scratch = copy().map_err(|error: std::io::Error| no_scratch_file(error.kind()))?;
        Ok(Self {
            file: H5File::options().no_locking().open(scratch.path()).map_err(damaged)?,
            texts_at_once: (LARGEST_CHUNK_BYTES / bytes.len()).max(8),
            bytes,
            _scratch: scratch,
            unallocated_sizes: OnceCell::new(),
            values_left: MOST_VALUES,
            bytes_left: MOST_UNPACKED_BYTES,
            gaps_left: MOST_GAPS,
            deadline: Instant::now() + LONGEST_READING,
        })
    }

    pub fn is_open(&self) -> bool {
        superblock::is_open_for_writing(self.bytes)
    }

    pub fn check_time(&self) -> Result<(), ScanError> {
        if Instant::now() < self.deadline {
            return Ok(());
        }
        Err(too_large(format!("takes more than {} s to read", LONGEST_READING.as_secs())))
    }

    /// The size is checked before anything is unpacked.
    pub fn read(&mut self, object: &Object) -> Result<Stored, ScanError> {
        self.check_time()?;
        let whole = |values| Ok(Stored { values, has_gaps: false, is_last_chunk_unwritten: false });
        let Kind::Field { shape, content, storage } = &object.kind else { return whole(Values::Numbers(Vec::new())) };
        let broken = |error: Hdf5Error| damaged(format!("in {}: {error}", quoted(&object.path)));
        let dataset = self.file.dataset(&object.path).map_err(broken)?;
        let datatype = dataset.datatype().map_err(broken)?;
        let cost = self.cost(object, &dataset, storage.chunk.as_ref().unwrap_or(shape))?;
        let count = object.elements();
        let miscounted = || damaged(format!("{} does not hold as many values as its shape says", quoted(&object.path)));
        if object.is_text() {
            self.spend(cost);
            let texts = if count == 0 { Vec::new() } else { self.texts(object, &dataset, &datatype)? };
            return if texts.len() == count { whole(Values::Texts(texts)) } else { Err(miscounted()) };
        }
        if count == 0 {
            return whole(Values::Numbers(Vec::new()));
        }

        let mut chunks = storage.chunk.as_ref().map(|chunk| Chunks::new(shape, chunk));
        let size = count * dataset.element_size();
        let is_contiguous = dataset.storage_layout().map_err(broken)? == StorageLayout::Contiguous;
        let unwritten = match &mut chunks {
            Some(chunks) => self.count_unwritten(object, &dataset, chunks)?,
            None if is_contiguous && size > self.bytes.len() => self.spend_gaps(object, count).map(|()| count)?,
            None => 0,
        };
        self.spend(cost);
        let mut numbers = if unwritten == count {
            vec![f64::NAN; count]
        } else {
            numbers(&dataset, content, &datatype).map_err(broken)?
        };
        if numbers.len() != count {
            return Err(miscounted());
        }
        chunks.iter().for_each(|chunks| chunks.blank(&mut numbers));

        let mut marks = [object.numbers("_FillValue"), object.numbers("missing_value")].concat();
        marks.extend(fill_value(&dataset, content, &datatype).filter(|&fill| fill != 0.0));
        let is_zero = is_contiguous && storage.is_zero_filled && numbers.iter().all(|&number| number == 0.0);
        if is_zero && self.unallocated_sizes.get_or_init(|| unallocated_sizes(self.bytes)).contains(&(size as u64)) {
            marks.push(0.0);
        }
        let has_gaps = unwritten > 0 || numbers.iter().any(|number| marks.contains(number));
        numbers.iter_mut().filter(|number| marks.contains(number)).for_each(|number| *number = f64::NAN);
        let is_last_chunk_unwritten = chunks.is_some_and(|chunks| chunks.is_last_unwritten());
        Ok(Stored { values: Values::Numbers(numbers), has_gaps, is_last_chunk_unwritten })
    }

    /// The count of elements in chunks that were never written.
    fn count_unwritten(
        &mut self,
        object: &Object,
        dataset: &H5Dataset,
        chunks: &mut Chunks,
    ) -> Result<usize, ScanError> {
        let broken = |error: Hdf5Error| damaged(format!("in {}: {error}", quoted(&object.path)));
        let mut unwritten = 0;
        while let Some((is_written, held)) = chunks.look_up_next(dataset).map_err(broken)? {
            self.check_time()?;
            let cost = held.max(LEAST_CHUNK_COST / size_of::<f64>());
            if is_written {
                self.gaps_left = self.gaps_left.saturating_add(GAPS_FOR_A_VALUE * cost);
            } else {
                self.spend_gaps(object, cost)?;
                unwritten += held;
            }
        }
        Ok(unwritten)
    }

    /// For gaps that fill a field out to the length of its fellows.
    pub fn spend_padding(&mut self, object: &Object, count: usize) -> Result<(), ScanError> {
        self.spend_gaps(object, if count > self.values_left { usize::MAX } else { count })?;
        self.values_left -= count;
        Ok(())
    }

    fn spend_gaps(&mut self, object: &Object, count: usize) -> Result<(), ScanError> {
        self.gaps_left = self.gaps_left.checked_sub(count).ok_or_else(|| {
            let detail = format!(
                "The HDF5 file has room for far more than is written: {} of {} values is empty, or nearly so. Send the \
                 file once more of the scan is in it.",
                quoted(&object.path),
                object.elements()
            );
            ScanError::new(Fault::TooLarge, detail)
        })?;
        Ok(())
    }

    fn spend(&mut self, [values, bytes]: [usize; 2]) {
        (self.values_left, self.bytes_left) = (self.values_left - values, self.bytes_left - bytes);
    }

    /// The values that a field holds and the bytes that it unpacks to, if there is room for them.
    fn cost(&self, object: &Object, dataset: &H5Dataset, chunk: &[usize]) -> Result<[usize; 2], ScanError> {
        let (shape, count, size) = (object.shape(), object.elements(), dataset.element_size().max(1));
        let chunk_bytes = chunk.iter().fold(size, |bytes, &length| bytes.saturating_mul(length));
        let chunks =
            shape.iter().zip(chunk).fold(1_usize, |chunks, (n, each)| chunks.saturating_mul(n.div_ceil(*each.max(&1))));
        let bytes = chunks.saturating_mul(chunk_bytes.max(LEAST_CHUNK_COST));
        // A tidied string takes the memory of up to forty numbers.
        let values = if object.is_text() { count.saturating_mul(40) } else { count };
        let at_once = chunk_bytes.max(count.saturating_mul(size));
        if values > self.values_left
            || bytes > self.bytes_left
            || at_once > LARGEST_CHUNK_BYTES
            || (object.is_text() && count > MOST_TEXTS)
        {
            return Err(too_large(format!(
                "unpacks to too much: {} has {count} values in {} MiB, and a file may have {MOST_VALUES} in {} MiB",
                quoted(&object.path),
                bytes >> 20,
                MOST_UNPACKED_BYTES >> 20
            )));
        }
        Ok([values, bytes])
    }

    fn texts(&self, object: &Object, dataset: &H5Dataset, datatype: &Type) -> Result<Vec<String>, ScanError> {
        let count = object.elements();
        if count <= self.texts_at_once || matches!(datatype, Type::FixedString { .. }) {
            return Ok(dataset.read_strings_lossy().map_err(damaged)?.iter().map(|text| tidy(text)).collect());
        }
        if object.shape().len() > 1 {
            return Err(too_large(format!("has too many strings in {}", quoted(&object.path))));
        }
        let mut texts = Vec::new();
        for start in (0..count).step_by(self.texts_at_once) {
            self.check_time()?;
            let some = dataset.read_strings_slice(&[start as u64], &[self.texts_at_once.min(count - start) as u64]);
            texts.extend(some.map_err(damaged)?.iter().map(|text| tidy(text)));
        }
        Ok(texts)
    }
}

fn numbers(dataset: &H5Dataset, content: &Content, datatype: &Type) -> Result<Vec<f64>, Hdf5Error> {
    match (content, datatype) {
        (Content::Member(index), Type::Compound { size, members }) => {
            Ok(records::column(&dataset.read_raw_bytes()?, *size, &members[*index]).unwrap_or_default())
        }
        (_, Type::FloatingPoint { .. }) => dataset.read_numeric_as(),
        _ => integers(|| dataset.read_numeric_as(), || dataset.read_numeric_as()),
    }
}

/// The one that the writer chose, if any.
fn fill_value(dataset: &H5Dataset, content: &Content, datatype: &Type) -> Option<f64> {
    let FillValue::UserDefined(bytes) = dataset.fill_value().ok()? else { return None };
    match (content, datatype) {
        (Content::Member(index), Type::Compound { size, members }) => {
            records::column(&bytes, *size, &members[*index])?.pop()
        }
        _ => records::number(&bytes, datatype),
    }
}

/// The library converts no integer to a float, and no integer type holds them all.
pub fn integers(
    signed: impl FnOnce() -> Result<Vec<i64>, Hdf5Error>,
    unsigned: impl FnOnce() -> Result<Vec<u64>, Hdf5Error>,
) -> Result<Vec<f64>, Hdf5Error> {
    let signed = signed().map(|values| values.into_iter().map(|value| value as f64).collect());
    signed.or_else(|_| Ok(unsigned()?.into_iter().map(|value| value as f64).collect()))
}

pub fn tidy(text: &str) -> String {
    text.trim_matches(|c: char| c == '\0' || c.is_whitespace()).chars().take(256).collect()
}
