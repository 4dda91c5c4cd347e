//! The groups, fields and attributes of a file.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::ops::Index;

pub type Id = usize;
pub const ROOT: Id = 0;
pub const MOST_OBJECTS: usize = 200_000;
const MOST_SOFT_LINKS_IN_A_ROW: usize = 8;

pub enum Attribute {
    Numbers(Vec<f64>),
    Texts(Vec<String>),
}

pub enum Content {
    Numbers,
    Texts,
    /// An enumeration, as true and false are stored.
    Flags,
    /// This member of a compound dataset.
    Member(usize),
}

#[derive(Clone)]
pub struct Storage {
    /// For each dimension, whether a writer may make it longer.
    pub can_grow: Vec<bool>,
    pub chunk: Option<Vec<usize>>,
    /// Whether what was never written reads as 0.
    pub is_zero_filled: bool,
}

pub enum Kind {
    Group(BTreeMap<String, Id>),
    Field {
        shape: Vec<usize>,
        content: Content,
        storage: Storage,
    },
    Absent {
        /// Why it cannot be read.
        why: String,
        is_elsewhere: bool,
    },
}

pub struct Object {
    /// By hard links alone; empty for the root.
    pub path: String,
    pub attributes: HashMap<String, Attribute>,
    pub kind: Kind,
}

impl Object {
    pub fn group(path: String, attributes: HashMap<String, Attribute>) -> Self {
        Self { path, attributes, kind: Kind::Group(BTreeMap::new()) }
    }

    pub fn absent(path: String, why: &str) -> Self {
        Self { path, attributes: HashMap::new(), kind: Kind::Absent { why: why.into(), is_elsewhere: false } }
    }

    /// In another file.
    pub fn elsewhere(path: String, why: String) -> Self {
        Self { path, attributes: HashMap::new(), kind: Kind::Absent { why, is_elsewhere: true } }
    }

    pub fn is_elsewhere(&self) -> bool {
        matches!(self.kind, Kind::Absent { is_elsewhere: true, .. })
    }

    pub fn is_group(&self) -> bool {
        matches!(self.kind, Kind::Group(_))
    }

    pub fn is_flags(&self) -> bool {
        matches!(self.kind, Kind::Field { content: Content::Flags, .. })
    }

    pub fn is_text(&self) -> bool {
        matches!(self.kind, Kind::Field { content: Content::Texts, .. })
    }

    pub fn is_numeric(&self) -> bool {
        matches!(self.kind, Kind::Field { content: Content::Numbers | Content::Member(_), .. })
    }

    pub fn is_class(&self, class: &str) -> bool {
        self.is_group() && self.text("NX_class") == Some(class)
    }

    pub fn shape(&self) -> &[usize] {
        if let Kind::Field { shape, .. } = &self.kind { shape } else { &[] }
    }

    pub fn storage(&self) -> Option<&Storage> {
        if let Kind::Field { storage, .. } = &self.kind { Some(storage) } else { None }
    }

    pub fn can_grow(&self, dimension: usize) -> bool {
        self.storage().is_some_and(|storage| storage.can_grow.get(dimension) == Some(&true))
    }

    pub fn elements(&self) -> usize {
        elements(self.shape())
    }

    pub fn texts(&self, attribute: &str) -> &[String] {
        if let Some(Attribute::Texts(texts)) = self.attributes.get(attribute) { texts } else { &[] }
    }

    pub fn text(&self, attribute: &str) -> Option<&str> {
        self.texts(attribute).first().map(String::as_str).filter(|text| !text.is_empty())
    }

    /// Old writers give numbers as text, such as `"1,2"`.
    pub fn numbers(&self, attribute: &str) -> Vec<f64> {
        match self.attributes.get(attribute) {
            Some(Attribute::Numbers(numbers)) => numbers.clone(),
            _ => {
                let words = self.texts(attribute).iter().flat_map(|text| text.split([',', ':', ' ', '[', ']']));
                words.filter_map(|word| word.parse().ok()).collect()
            }
        }
    }
}

/// It saturates, since a file can claim any shape.
pub fn elements(shape: &[usize]) -> usize {
    shape.iter().fold(1, |count, &length| count.saturating_mul(length))
}

pub struct Tree {
    objects: Vec<Object>,
    /// Whether a writer had the file open when it was copied.
    pub is_open: bool,
}

impl Index<Id> for Tree {
    type Output = Object;

    fn index(&self, id: Id) -> &Object {
        &self.objects[id]
    }
}

impl Tree {
    pub fn new(attributes: HashMap<String, Attribute>, is_open: bool) -> Self {
        Self { objects: vec![Object::group(String::new(), attributes)], is_open }
    }

    pub fn objects(&self) -> &[Object] {
        &self.objects
    }

    pub fn len(&self) -> usize {
        self.objects.len()
    }

    pub fn add(&mut self, parent: Id, name: &str, object: Object) -> Id {
        self.objects.push(object);
        self.name(parent, name, self.len() - 1);
        self.len() - 1
    }

    /// Gives an object a further name.
    pub fn name(&mut self, parent: Id, name: &str, id: Id) {
        if let Kind::Group(children) = &mut self.objects[parent].kind {
            children.insert(name.into(), id);
        }
    }

    /// Adds soft links, each given as its group, its name and the path that it holds.
    pub fn link(&mut self, mut links: Vec<(Id, String, String)>) {
        for _ in 0..MOST_SOFT_LINKS_IN_A_ROW {
            links.retain(|(parent, name, target)| {
                self.find(*parent, target).map(|id| self.name(*parent, name, id)).is_none()
            });
        }
        for (parent, name, _) in links {
            self.add(parent, &name, Object::absent(String::new(), "a link that leads nowhere"));
        }
    }

    /// A path that runs through something absent ends there.
    pub fn find(&self, from: Id, path: &str) -> Option<Id> {
        let mut steps = path.split('/').filter(|step| !["", "."].contains(step));
        steps.try_fold(if path.starts_with('/') { ROOT } else { from }, |id, step| match &self[id].kind {
            Kind::Absent { .. } => Some(id),
            _ => self.child(id, step),
        })
    }

    pub fn child(&self, group: Id, name: &str) -> Option<Id> {
        if let Kind::Group(children) = &self[group].kind { children.get(name).copied() } else { None }
    }

    /// In order of name, with `entry2` before `entry10`.
    pub fn children(&self, group: Id) -> Vec<(&str, Id)> {
        let Kind::Group(children) = &self[group].kind else { return Vec::new() };
        let mut children: Vec<(&str, Id)> = children.iter().map(|(name, id)| (name.as_str(), *id)).collect();
        children.sort_by_cached_key(|(name, _)| {
            let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
            runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { 0 }, run)).collect::<Vec<_>>()
        });
        children
    }

    /// `top` and the groups below it, nearest first, each once. The inside of one that `is_end` is left out.
    pub fn groups(&self, top: Id, is_end: impl Fn(&Object) -> bool) -> Vec<Id> {
        let (mut found, mut seen, mut queue) = (Vec::new(), HashSet::from([top]), VecDeque::from([top]));
        while let Some(group) = queue.pop_front() {
            found.push(group);
            if group == top || !is_end(&self[group]) {
                let inner = self.children(group).into_iter().map(|(_, id)| id);
                queue.extend(inner.filter(|&id| self[id].is_group() && id != ROOT && seen.insert(id)));
            }
        }
        found
    }

    /// The groups that the `default` attributes lead through, starting below `from`.
    pub fn default_chain(&self, from: Id) -> Vec<Id> {
        let next = |&group: &Id| self.find(group, self[group].text("default")?).filter(|&id| self[id].is_group());
        std::iter::successors(Some(from), next).skip(1).take(MOST_SOFT_LINKS_IN_A_ROW).collect()
    }
}
