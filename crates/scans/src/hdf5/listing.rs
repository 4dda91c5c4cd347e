//! Lists the groups, fields and attributes of an uploaded file, without any values.
//!
//! The library follows links, virtual sources and external storage into other files whenever it is asked for what lies
//! behind them. So it is only ever given paths of hard links, soft links are resolved here, and a field's storage is
//! looked at before its shape or its values.

use std::collections::{HashMap, HashSet, VecDeque};

use rust_hdf5::{
    DatatypeMessage as Type, FillValue, Filter, H5Attribute, H5Dataset, H5Group, Hdf5Error, LinkClass, StorageLayout,
};

use super::records;
use super::source::{Source, damaged, integers, tidy, too_large};
use super::tree::{Attribute, Content, Id, Kind, MOST_OBJECTS, Object, ROOT, Storage, Tree};
use crate::error::{ScanError, quoted, shortened};

const MOST_DEPTH: usize = 10;
const LONGEST_PATH: usize = 1024;
/// Deflate, shuffle, Fletcher-32, SZIP, N-bit, scale-offset, LZF, Blosc, LZ4, bitshuffle, BitGroom, BitRound, Blosc2.
const FILTERS: [u16; 13] = [1, 2, 3, 4, 5, 6, 32000, 32001, 32004, 32008, 32022, 32023, 32026];
/// Those that say how to read a field, besides any that ends in `_indices`.
const ATTRIBUTES: [&str; 20] = [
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
    "missing_value",
    "mask",
    "first_good",
    "last_good",
    "scale_factor",
    "scaling_factor",
    "add_offset",
    "target",
];

pub fn list(source: &Source) -> Result<Tree, ScanError> {
    Listing { source }.tree()
}

struct Listing<'a> {
    source: &'a Source<'a>,
}

impl Listing<'_> {
    /// Hard links can form a circle, so each group is listed once, under its shortest path.
    fn tree(&self) -> Result<Tree, ScanError> {
        let root = self.source.file.root_group();
        let mut tree = Tree::new(self.group_attributes(&root)?, self.source.is_open());
        let mut known = HashMap::from([(identity(&root), ROOT)]);
        let (mut groups, mut soft_links, mut links) = (VecDeque::from([(ROOT, root, 0)]), Vec::new(), 0);
        while let Some((parent, group, depth)) = groups.pop_front() {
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
                self.source.check_time()?;
                links += 1;
                let path = format!("{}/{name}", tree[parent].path);
                if links >= MOST_OBJECTS || path.len() > LONGEST_PATH {
                    return Err(too_large(format!(
                        "has over {MOST_OBJECTS} objects, or a path over {LONGEST_PATH} bytes"
                    )));
                }

                match group.link_class(name).map_err(damaged)? {
                    LinkClass::Soft { path: target } if target.len() <= LONGEST_PATH => {
                        soft_links.push((parent, name.clone(), target))
                    }
                    LinkClass::Hard => match group.group(name) {
                        Ok(inner) if let Some(&id) = known.get(&identity(&inner)) => tree.name(parent, name, id),
                        Ok(inner) => {
                            let id = tree.add(parent, name, Object::group(path, self.group_attributes(&inner)?));
                            known.insert(identity(&inner), id);
                            groups.extend((depth < MOST_DEPTH).then_some((id, inner, depth + 1)));
                        }
                        Err(_) => self.add_field(&mut tree, parent, name, path)?,
                    },
                    LinkClass::External { file, path: target } => {
                        let why = format!("a link to {}:{}", file_name(&file), shortened(&target));
                        tree.add(parent, name, Object::elsewhere(path, why));
                    }
                    _ => drop(tree.add(parent, name, Object::absent(path, "a link that cannot be followed"))),
                }
            }
        }
        tree.link(soft_links);
        Ok(tree)
    }

    fn add_field(&self, tree: &mut Tree, parent: Id, name: &str, path: String) -> Result<(), ScanError> {
        let file = &self.source.file;
        let dataset = match file.dataset(&path) {
            Ok(dataset) => dataset,
            Err(_) if file.named_datatype(&path).is_ok() => return Ok(()),
            Err(error) => return Err(damaged(error)),
        };
        let attributes = self.attributes(dataset.attr_names(), |name| dataset.attr(name))?;
        if let Some(absent) = absent(&dataset, &path).map_err(damaged)? {
            tree.add(parent, name, Object { attributes, ..absent });
            return Ok(());
        }
        if dataset.is_null() {
            return Ok(());
        }
        let shape = lengths(&dataset.shape().map_err(damaged)?);
        let storage = storage(&dataset, &shape).map_err(damaged)?;
        let content = match dataset.datatype().map_err(damaged)? {
            Type::FixedPoint { size: 1 | 2 | 4 | 8, .. } | Type::FloatingPoint { size: 2 | 4 | 8, .. } => {
                Content::Numbers
            }
            Type::Enum { .. } | Type::BitField { .. } => Content::Flags,
            Type::FixedString { .. } | Type::VarLenString { .. } => Content::Texts,
            // A table of records is as good as a group of columns.
            Type::Compound { members, .. } => {
                let table = tree.add(parent, name, Object::group(path.clone(), HashMap::new()));
                for (index, member) in members.iter().enumerate().filter(|(_, member)| records::is_number(member)) {
                    let kind =
                        Kind::Field { shape: shape.clone(), content: Content::Member(index), storage: storage.clone() };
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
        tree.add(parent, name, Object { path, attributes, kind: Kind::Field { shape, content, storage } });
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
            self.source.check_time()?;
            let read = || -> Result<_, Hdf5Error> {
                let attribute = open(&name)?;
                let count = attribute.shape()?.iter().fold(1_u64, |count, &length| count.saturating_mul(length));
                Ok(match attribute.datatype()? {
                    _ if attribute.is_null()? || count > LONGEST_LIST.min(self.source.texts_at_once) as u64 => None,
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
}

/// The same for every hard link to a group. The library keeps one path for each group, and shows it only where it
/// names a member that it cannot find.
fn identity(group: &H5Group) -> String {
    match group.link_class("\0") {
        Err(Hdf5Error::NotFound(path)) => path,
        _ => group.name().to_owned(),
    }
}

fn lengths(lengths: &[u64]) -> Vec<usize> {
    lengths.iter().map(|&length| length.try_into().unwrap_or(usize::MAX)).collect()
}

fn storage(dataset: &H5Dataset, shape: &[usize]) -> Result<Storage, Hdf5Error> {
    let chunk = dataset.chunk_dims().map(|chunk| lengths(&chunk));
    if chunk.as_ref().is_some_and(|chunk| chunk.len() != shape.len() || chunk.contains(&0)) {
        return Err(Hdf5Error::InvalidState(format!("the chunks of {} do not fit it", quoted(dataset.name()))));
    }
    let longest = dataset.max_shape()?.into_iter().zip(shape);
    let can_grow = longest.map(|(most, &length)| most.is_none_or(|most| most > length as u64)).collect();
    let has_fill = matches!(dataset.fill_value()?, FillValue::UserDefined(fill) if fill.iter().any(|&byte| byte != 0));
    Ok(Storage { can_grow, chunk, is_zero_filled: !has_fill })
}

/// What stands for a dataset whose values cannot be had. Even the shape of a virtual one may come from other files.
fn absent(dataset: &H5Dataset, path: &str) -> Result<Option<Object>, Hdf5Error> {
    if dataset.storage_layout()? == StorageLayout::Virtual {
        return Ok(Some(Object::elsewhere(path.into(), "a virtual dataset".into())));
    }
    if let Some(part) = dataset.external_files()?.first() {
        return Ok(Some(Object::elsewhere(path.into(), format!("stored in {}", file_name(&part.name)))));
    }
    let unknown = dataset.filters()?.iter().find_map(unknown_compression);
    Ok(unknown.map(|compression| Object::absent(path.into(), &format!("compressed with {compression}; use gzip"))))
}

/// Blosc and bitshuffle name the compressor inside them in a parameter.
fn unknown_compression(filter: &Filter) -> Option<String> {
    match (filter.id, &filter.cd_values[..]) {
        (32001 | 32026, [_, _, _, _, _, _, 5, ..]) | (32008, [_, _, _, _, 3, ..]) => Some("Zstandard".into()),
        (id, _) => (!FILTERS.contains(&id)).then(|| format!("filter {id}")),
    }
}

fn file_name(path: &str) -> String {
    shortened(path.rsplit(['/', '\\']).next().unwrap_or(path))
}
