//! An uploaded HDF5 file as a tree of plain objects. This is the only code that calls the library on an upload.
//!
//! The library follows links, virtual sources and external storage into other files whenever it is asked for what lies
//! behind them. So it is only ever given paths of hard links, soft links are resolved here, and a field's storage is
//! looked at before its shape or its values.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::io::Write;
use std::time::{Duration, Instant};

use rust_hdf5::{
    DatatypeMessage as Type, H5Attribute, H5Dataset, H5File, H5Group, Hdf5Error, LinkClass, StorageLayout,
};
use tempfile::NamedTempFile;

use super::records;
use super::tree::{Attribute, Content, Id, Kind, Object, ROOT, Tree};
use crate::scans::arrays::{MOST_VALUES, Values};
use crate::scans::error::{Fault, ScanError, quoted, shortened};

const MOST_OBJECTS: usize = 200_000;
/// Hard links can form a circle.
const MOST_DEPTH: usize = 10;
const LONGEST_PATH: usize = 1024;
const MOST_TEXTS: usize = 100_000;
const MOST_UNPACKED_BYTES: usize = 1 << 30;
const LARGEST_CHUNK_BYTES: usize = 256 << 20;
/// However small a chunk is, finding it takes about as long as unpacking this many bytes.
const LEAST_CHUNK_COST: usize = 256;
const LONGEST_READING: Duration = Duration::from_secs(60);
/// Deflate, shuffle, Fletcher-32, SZIP, N-bit, scale-offset, LZF, Blosc, LZ4, bitshuffle, BitGroom, BitRound, Blosc2.
const FILTERS: [u16; 13] = [1, 2, 3, 4, 5, 6, 32000, 32001, 32004, 32008, 32022, 32023, 32026];
/// Those that say how to read a field, besides any that ends in `_indices`.
const ATTRIBUTES: [&str; 12] = [
    "NX_class",
    "default",
    "signal",
    "axes",
    "axis",
    "primary",
    "interpretation",
    "uncertainties",
    "units",
    "unit",
    "long_name",
    "_FillValue",
];
const ELSEWHERE: &str = "in another file";

pub fn damaged(cause: impl Display) -> ScanError {
    let cause: String = cause.to_string().chars().take(200).collect();
    let state = if cause.contains("truncated") { "truncated" } else { "damaged or incomplete" };
    let detail = format!("The HDF5 or NeXus file is {state} ({cause}). Copy it again, once its writer has closed it.");
    ScanError::new(Fault::Unreadable, detail)
}

fn too_large(what: impl Display) -> ScanError {
    ScanError::new(Fault::TooLarge, format!("The HDF5 file {what}. Save the scan in a file of its own."))
}

pub struct Source {
    file: H5File,
    /// The library reads only from a path.
    _scratch: NamedTempFile,
    /// Any string may be as long as the file, so this many are safe to read in one call.
    texts_at_once: usize,
    values_left: usize,
    bytes_left: usize,
    deadline: Instant,
}

impl Source {
    pub fn open(bytes: &[u8]) -> Result<Self, ScanError> {
        let scratch = NamedTempFile::new().and_then(|mut file| file.write_all(bytes).map(|()| file));
        let scratch =
            scratch.map_err(|error| ScanError::new(Fault::Ours, format!("no scratch file for HDF5: {error}")))?;
        let file = H5File::options().no_locking().open(scratch.path()).map_err(damaged)?;
        let (texts_at_once, deadline) = ((LARGEST_CHUNK_BYTES / bytes.len()).max(8), Instant::now() + LONGEST_READING);
        Ok(Self {
            file,
            _scratch: scratch,
            texts_at_once,
            values_left: MOST_VALUES,
            bytes_left: MOST_UNPACKED_BYTES,
            deadline,
        })
    }

    pub fn check_time(&self) -> Result<(), ScanError> {
        if Instant::now() < self.deadline {
            return Ok(());
        }
        Err(too_large(format!("takes more than {} s to read", LONGEST_READING.as_secs())))
    }

    /// Every group and field, without any values.
    pub fn tree(&self) -> Result<Tree, ScanError> {
        let root = self.file.root_group();
        let mut tree = Tree::new(self.group_attributes(&root)?);
        let (mut groups, mut soft_links) = (vec![(ROOT, root, 0)], Vec::new());
        while let Some((parent, group, depth)) = groups.pop() {
            let names = group.link_names().map_err(damaged)?;
            // Such a name would let a path that we take for hard links run through another kind.
            let mut seen = HashSet::new();
            if let Some(name) = names
                .iter()
                .find(|name| name.contains('/') || ["", "."].contains(&name.as_str()) || !seen.insert(*name))
            {
                return Err(damaged(format!("{} cannot be the name of a link", quoted(name))));
            }
            for name in &names {
                self.check_time()?;
                let path = format!("{}/{name}", tree[parent].path);
                if tree.len() + soft_links.len() >= MOST_OBJECTS || path.len() > LONGEST_PATH {
                    return Err(too_large(format!(
                        "has over {MOST_OBJECTS} objects, or a path over {LONGEST_PATH} bytes"
                    )));
                }
                match group.link_class(name).map_err(damaged)? {
                    LinkClass::Soft { path: target } if target.len() <= LONGEST_PATH => {
                        soft_links.push((parent, name.clone(), target))
                    }
                    LinkClass::Hard => match group.group(name) {
                        Ok(inner) => {
                            let id = tree.add(parent, name, Object::group(path, self.group_attributes(&inner)?));
                            groups.extend((depth < MOST_DEPTH).then_some((id, inner, depth + 1)));
                        }
                        Err(_) => self.add_field(&mut tree, parent, name, path)?,
                    },
                    _ => drop(tree.add(parent, name, Object::absent(path, ELSEWHERE))),
                }
            }
        }
        tree.link(soft_links);
        Ok(tree)
    }

    fn add_field(&self, tree: &mut Tree, parent: Id, name: &str, path: String) -> Result<(), ScanError> {
        let dataset = match self.file.dataset(&path) {
            Ok(dataset) => dataset,
            Err(_) if self.file.named_datatype(&path).is_ok() => return Ok(()),
            Err(error) => return Err(damaged(error)),
        };
        let attributes = self.attributes(dataset.attr_names(), |name| dataset.attr(name))?;
        if let Some(why) = why_absent(&dataset).map_err(damaged)? {
            tree.add(parent, name, Object { attributes, ..Object::absent(path, &why) });
            return Ok(());
        }
        let shape: Vec<usize> =
            dataset.shape().map_err(damaged)?.iter().map(|&n| n.try_into().unwrap_or(usize::MAX)).collect();
        let content = match dataset.datatype().map_err(damaged)? {
            _ if dataset.is_null() => return Ok(()),
            Type::FixedPoint { size: 1 | 2 | 4 | 8, .. } | Type::FloatingPoint { size: 2 | 4 | 8, .. } => {
                Content::Numbers
            }
            Type::FixedString { .. } | Type::VarLenString { .. } => Content::Texts,
            // A table of records is as good as a group of columns.
            Type::Compound { members, .. } => {
                let table = tree.add(parent, name, Object::group(path.clone(), HashMap::new()));
                for (index, member) in members.iter().enumerate().filter(|(_, member)| records::is_number(member)) {
                    let kind = Kind::Field { shape: shape.clone(), content: Content::Member(index) };
                    tree.add(
                        table,
                        &shortened(&member.name),
                        Object { path: path.clone(), attributes: HashMap::new(), kind },
                    );
                }
                return Ok(());
            }
            _ => {
                tree.add(parent, name, Object { attributes, ..Object::absent(path, "not plain numbers") });
                return Ok(());
            }
        };
        tree.add(parent, name, Object { path, attributes, kind: Kind::Field { shape, content } });
        Ok(())
    }

    fn group_attributes(&self, group: &H5Group) -> Result<HashMap<String, Attribute>, ScanError> {
        self.attributes(group.attr_names(), |name| group.attr(name))
    }

    fn attributes(
        &self,
        names: Result<Vec<String>, Hdf5Error>,
        open: impl Fn(&str) -> Result<H5Attribute, Hdf5Error>,
    ) -> Result<HashMap<String, Attribute>, ScanError> {
        const LONGEST_LIST: usize = 32;
        let is_wanted = |name: &String| ATTRIBUTES.contains(&name.as_str()) || name.ends_with("_indices");
        let mut found = HashMap::new();
        for name in names.map_err(damaged)?.into_iter().filter(is_wanted) {
            self.check_time()?;
            let read = || -> Result<_, Hdf5Error> {
                let attribute = open(&name)?;
                let count = attribute.shape()?.iter().fold(1_u64, |count, &length| count.saturating_mul(length));
                Ok(match attribute.datatype()? {
                    _ if attribute.is_null()? || count > LONGEST_LIST.min(self.texts_at_once) as u64 => None,
                    Type::FixedString { .. } | Type::VarLenString { .. } => {
                        Some(Attribute::Texts(attribute.read_strings_lossy()?.iter().map(|text| tidy(text)).collect()))
                    }
                    Type::FixedPoint { .. } => Some(Attribute::Numbers(integers(
                        || attribute.read_numeric_as(),
                        || attribute.read_numeric_as(),
                    )?)),
                    Type::FloatingPoint { .. } => Some(Attribute::Numbers(attribute.read_numeric_as()?)),
                    _ => None,
                })
            };
            if let Some(attribute) = read().map_err(damaged)? {
                found.insert(name, attribute);
            }
        }
        Ok(found)
    }

    /// One value for each element of the field's shape. The size is checked first; `TooLarge` spends nothing.
    pub fn values(&mut self, object: &Object) -> Result<Values, ScanError> {
        self.check_time()?;
        let Kind::Field { shape, content } = &object.kind else { return Ok(Values::Numbers(Vec::new())) };
        let broken = |error: Hdf5Error| damaged(format!("in {}: {error}", quoted(&object.path)));
        let dataset = self.file.dataset(&object.path).map_err(broken)?;
        let count = object.elements();
        self.spend(object, &dataset, shape)?;
        let values = match (content, dataset.datatype().map_err(broken)?) {
            (Content::Texts, _) if count == 0 => Values::Texts(Vec::new()),
            _ if count == 0 => Values::Numbers(Vec::new()),
            (Content::Texts, datatype) => Values::Texts(self.texts(object, &dataset, &datatype)?),
            (Content::Member(index), Type::Compound { size, members }) => {
                let bytes = dataset.read_raw_bytes().map_err(broken)?;
                Values::Numbers(records::column(&bytes, size, &members[*index]).unwrap_or_default())
            }
            (_, Type::FixedPoint { .. }) => {
                Values::Numbers(integers(|| dataset.read_numeric_as(), || dataset.read_numeric_as()).map_err(broken)?)
            }
            _ => Values::Numbers(dataset.read_numeric_as().map_err(broken)?),
        };
        match &values {
            Values::Numbers(numbers) if numbers.len() == count => Ok(values),
            Values::Texts(texts) if texts.len() == count => Ok(values),
            _ => Err(damaged(format!("{} does not hold as many values as its shape says", quoted(&object.path)))),
        }
    }

    fn spend(&mut self, object: &Object, dataset: &H5Dataset, shape: &[usize]) -> Result<(), ScanError> {
        let (count, size) = (object.elements(), dataset.element_size().max(1));
        let chunk: Vec<usize> = match dataset.chunk_dims() {
            Some(chunk) => chunk.iter().map(|&length| length.try_into().unwrap_or(usize::MAX)).collect(),
            None => shape.to_vec(),
        };
        let chunk_bytes = chunk.iter().fold(size, |bytes, &length| bytes.saturating_mul(length));
        let chunks = shape
            .iter()
            .zip(&chunk)
            .fold(1_usize, |chunks, (n, each)| chunks.saturating_mul(n.div_ceil(*each.max(&1))));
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
        (self.values_left, self.bytes_left) = (self.values_left - values, self.bytes_left - bytes);
        Ok(())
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

/// Why the values cannot be had, if so. Even the shape of a virtual dataset may come from other files.
fn why_absent(dataset: &H5Dataset) -> Result<Option<String>, Hdf5Error> {
    if dataset.storage_layout()? == StorageLayout::Virtual {
        return Ok(Some("a virtual dataset".into()));
    }
    if !dataset.external_files()?.is_empty() {
        return Ok(Some(ELSEWHERE.into()));
    }
    let unknown = dataset.filters()?.into_iter().find(|filter| !FILTERS.contains(&filter.id));
    Ok(unknown.map(|filter| format!("compressed with filter {}; use gzip", filter.id)))
}

/// The library converts no integer to a float, and no integer type holds them all.
fn integers(
    signed: impl FnOnce() -> Result<Vec<i64>, Hdf5Error>,
    unsigned: impl FnOnce() -> Result<Vec<u64>, Hdf5Error>,
) -> Result<Vec<f64>, Hdf5Error> {
    let signed = signed().map(|values| values.into_iter().map(|value| value as f64).collect());
    signed.or_else(|_| Ok(unsigned()?.into_iter().map(|value| value as f64).collect()))
}

fn tidy(text: &str) -> String {
    text.trim_matches(|c: char| c == '\0' || c.is_whitespace()).chars().take(256).collect()
}
