//! How the fields of one group make a mesh: by the rules of `NXdata` in its three versions, or failing those by shape.

use std::collections::HashMap;

use super::tree::{Id, Kind, Object, Tree, elements};
use crate::arrays::{MOST_FIELDS, MOST_VALUES, Role, Unread};
use crate::error::{listed, quoted};
use crate::scan::{MOST_COLUMNS, MOST_ROWS};

/// The last axis of a signal is a spectrum's if its name holds one of these.
const SPECTRAL_AXES: [&str; 9] =
    ["energy", "wavelength", "wavenumber", "channel", "tof", "time_of_flight", "frequency", "shift", "bin"];
/// A two-dimensional array with no axes and no more columns than this is likely a table.
const MOST_TABLE_COLUMNS: usize = 16;

/// How a field's lengths compare with those of its dimensions.
#[derive(Clone, Copy, PartialEq)]
pub enum Fit {
    Exact,
    /// It has one value more: the edges of a histogram's bins.
    Edges,
    /// In a scan that is under way or was stopped, it has got further than the signal, or less far.
    Uneven,
}

/// A field with its place in the mesh.
pub struct Member<'a> {
    pub name: &'a str,
    pub id: Id,
    pub role: Role,
    pub dimensions: Vec<usize>,
    pub fit: Fit,
}

pub struct Plot<'a> {
    pub group: Id,
    pub shape: Vec<usize>,
    /// Axes first, then the signal.
    pub members: Vec<Member<'a>>,
    /// Whether the last dimension looks like the channels of a spectrum.
    pub has_spectra: bool,
    /// The fields that have no place.
    pub left_out: Vec<Unread>,
    /// Whether the group names a signal that is among those.
    pub lacks_signal: bool,
    /// Whether that is for its size.
    pub is_too_large: bool,
    pub notes: Vec<String>,
}

/// What a group's attributes say.
struct Declared<'a> {
    tree: &'a Tree,
    id: Id,
    group: &'a Object,
    fields: Vec<(&'a str, Id)>,
    signal: Option<(&'a str, Id)>,
    /// By dimension; `.` for none.
    axes: Vec<&'a str>,
}

impl<'a> Plot<'a> {
    /// None if the group has no array of numbers.
    pub fn of(tree: &'a Tree, group: Id) -> Option<Self> {
        let declared = Declared::new(tree, group);
        let signal = declared.signal.map(|(_, id)| &tree[id]).filter(|signal| signal.is_numeric());
        let mut shape = match signal {
            Some(signal) if signal.shape().is_empty() => vec![1],
            Some(signal) => declared.without_image(signal),
            None => declared.likeliest_shape().or_else(|| declared.signal.map(|_| vec![0]))?,
        };
        let is_too_large = match shape[..] {
            [_, .., last] => elements(&shape) > if last > MOST_COLUMNS { MOST_ROWS } else { MOST_VALUES },
            _ => false,
        };
        if is_too_large {
            shape.pop();
        }
        let said_spectrum = signal.is_some_and(|signal| signal.text("interpretation") == Some("spectrum"));

        let (mut members, mut left_out) = (Vec::new(), Vec::new());
        for &(name, id) in &declared.fields {
            // An image's axes are not the scan's.
            let is_beyond = declared.axes.iter().position(|axis| *axis == name).is_some_and(|at| at >= shape.len());
            let (field, role) = (&tree[id], declared.role(name, id));
            let missed = if is_beyond { Role::Other } else { role };
            let mut leave_out = |why| {
                left_out.push(Unread { name: name.into(), why, role: missed, is_elsewhere: field.is_elsewhere() })
            };
            match (declared.place(name, id, &shape, said_spectrum), &field.kind) {
                (_, Kind::Absent { why, .. }) => leave_out(why.clone()),
                _ if field.is_flags() && name.to_lowercase().ends_with("mask") => {}
                _ if field.is_flags() => leave_out("not plain numbers".into()),
                // Titles and the like.
                _ if field.is_text() && field.elements() == 1 && role == Role::Other && !declared.has_indices(name) => {
                }
                (Some((dimensions, fit)), _) => members.push(Member { name, id, role, dimensions, fit }),
                (None, _) => leave_out(format!("of shape {:?}", field.shape())),
            }
        }
        let rank = |member: &Member| match member.role {
            Role::Axis => {
                (0, declared.axes.iter().position(|axis| *axis == member.name), member.dimensions.first().copied())
            }
            Role::Signal => (1, None, None),
            Role::Other => (2, None, None),
        };
        members.sort_by_key(rank);
        left_out.extend(members.drain(members.len().min(MOST_FIELDS)..).map(|member| member.unread("too many")));
        let lacks_signal = declared.signal.is_some() && members.iter().all(|member| member.role != Role::Signal);
        let notes = declared.doubts(&members, &shape).into_iter().collect();
        let has_spectra = looks_spectral(&shape, &members, said_spectrum);
        Some(Self { group, shape, members, has_spectra, left_out, lacks_signal, is_too_large, notes })
    }

    /// Whether the group names a signal, be it readable or not.
    pub fn names_signal(&self) -> bool {
        self.lacks_signal || self.members.iter().any(|member| member.role == Role::Signal)
    }

    /// For each member, the index of the one that holds its standard deviations. The newest convention comes first.
    pub fn errors(&self, tree: &Tree) -> Vec<Option<usize>> {
        let places: HashMap<&str, usize> = self.members.iter().map(|member| member.name).zip(0..).collect();
        let of = |member: &Member| {
            let (newest, stated) = (format!("{}_errors", member.name), tree[member.id].text("uncertainties"));
            let names = [Some(&*newest), stated, (member.role == Role::Signal).then_some("errors")];
            names.into_iter().flatten().filter(|name| *name != member.name).find_map(|name| places.get(name).copied())
        };
        self.members.iter().map(of).collect()
    }
}

impl Member<'_> {
    pub fn unread(&self, why: &str) -> Unread {
        Unread { name: self.name.into(), why: why.into(), role: self.role, is_elsewhere: false }
    }
}

impl<'a> Declared<'a> {
    fn new(tree: &'a Tree, group: Id) -> Self {
        let mut fields = tree.children(group);
        fields.retain(|&(_, id)| !tree[id].is_group());
        let named = |name: &str| fields.iter().copied().find(|field| field.0 == name);
        let marked = || fields.iter().copied().find(|&(_, id)| tree[id].numbers("signal") == [1.0]);
        let signal = tree[group].text("signal").and_then(named).or_else(marked);
        let listed =
            [Some(group), signal.map(|signal| signal.1)].into_iter().flatten().map(|id| tree[id].texts("axes"));
        let axes = match listed.into_iter().find(|axes| !axes.is_empty()).unwrap_or_default() {
            // The older form is one string, such as `y:x` or `[y, x]`.
            [joined] if named(joined).is_none() => {
                joined.split([':', ',']).map(|name| name.trim_matches([' ', '[', ']', '\'', '"'])).collect()
            }
            names => names.iter().map(String::as_str).collect(),
        };
        Self { tree, id: group, group: &tree[group], fields, signal, axes }
    }

    fn has_indices(&self, name: &str) -> bool {
        self.group.attributes.contains_key(&format!("{name}_indices"))
    }

    fn role(&self, name: &str, id: Id) -> Role {
        let numbered = |id: Id| self.tree[id].numbers("axis");
        let is_primary = || self.tree[id].numbers("primary").first().is_some_and(|&primary| primary >= 1.0);
        let is_alone =
            || self.fields.iter().take(MOST_FIELDS).all(|other| other.1 == id || numbered(other.1) != numbered(id));
        if self.signal.is_some_and(|signal| signal.0 == name) {
            Role::Signal
        } else if self.axes.contains(&name)
            || (self.axes.is_empty() && !numbered(id).is_empty() && (is_primary() || is_alone()))
        {
            Role::Axis
        } else {
            Role::Other
        }
    }

    /// The dimensions that attributes give a field, the newest convention first.
    fn stated_dimensions(&self, name: &str, id: Id) -> [Vec<usize>; 3] {
        let from = |numbers: Vec<f64>, first: f64| numbers.iter().map(|number| (number - first) as usize).collect();
        [
            from(self.group.numbers(&format!("{name}_indices")), 0.0),
            self.axes.iter().enumerate().filter(|(_, axis)| **axis == name).map(|(dimension, _)| dimension).collect(),
            from(self.tree[id].numbers("axis"), 1.0),
        ]
    }

    /// A field's dimensions in a mesh of this shape.
    fn place(&self, name: &str, id: Id, shape: &[usize], said_spectrum: bool) -> Option<(Vec<usize>, Fit)> {
        let field = &self.tree[id];
        let (lengths, stated) = (field.shape(), self.stated_dimensions(name, id));
        let can_be = |dimensions: &&Vec<usize>| {
            let is_new = |at: usize| dimensions[at] < shape.len() && !dimensions[..at].contains(&dimensions[at]);
            !dimensions.is_empty() && dimensions.len() == lengths.len() && (0..dimensions.len()).all(is_new)
        };
        let fits = |dimensions: &&Vec<usize>| dimensions.iter().map(|&dimension| &shape[dimension]).eq(lengths);
        if let Some(dimensions) = stated.iter().filter(can_be).find(fits) {
            return Some((dimensions.clone(), Fit::Exact));
        }
        let is_uneven = |dimensions: &&Vec<usize>| self.is_uneven(field, dimensions, shape);
        if let Some(dimensions) = stated[..2].iter().filter(can_be).find(is_uneven) {
            return Some((dimensions.clone(), Fit::Uneven));
        }
        let is_edges_of = |dimension: usize| matches!(*lengths, [edges @ 2..=usize::MAX] if shape.get(dimension) == Some(&(edges - 1)));
        let can_be_edges = field.is_numeric() && stated.iter().any(|dimensions| dimensions.len() == 1);
        let edges = |dimension: Option<usize>| {
            dimension.filter(|_| can_be_edges).map(|dimension| (vec![dimension], Fit::Edges))
        };
        // With nothing stated, a length that is far off in a finished file is more likely that of another series.
        let leading: Vec<usize> = (0..lengths.len()).collect();
        let is_lagging = can_be(&&leading)
            && field.can_grow(0)
            && (lengths[0].abs_diff(shape[0]) == 1 || (self.tree.is_open && lengths.len() == shape.len()))
            && is_uneven(&&leading);
        let lagging = |is_due: bool| (is_lagging && is_due).then(|| (leading.clone(), Fit::Uneven));
        // The oldest convention may count dimensions from either end, so there an exact length counts for more.
        let newer = stated[..2].iter().flatten().copied().find(|&dimension| is_edges_of(dimension));
        edges(newer)
            .or_else(|| lagging(lengths.len() == shape.len() && lengths != shape))
            .or_else(|| Some((by_shape(lengths, shape, said_spectrum)?, Fit::Exact)))
            .or_else(|| lagging(true))
            .or_else(|| edges(only((0..shape.len()).filter(|&dimension| is_edges_of(dimension)))))
    }

    /// Whether a field on these dimensions differs from the mesh only as it would in a scan that is not finished: along
    /// the slowest dimension that has begun, where it or the signal can grow.
    fn is_uneven(&self, field: &Object, dimensions: &[usize], shape: &[usize]) -> bool {
        let is_slowest = |dimension: usize| elements(&shape[..dimension]) <= 1;
        let is_explained = |(at, &dimension): (usize, &usize)| {
            let (length, due) = (field.shape()[at], shape[dimension]);
            let grows = [
                field.can_grow(at),
                self.signal.map_or(field.can_grow(at), |(_, id)| self.tree[id].can_grow(dimension)),
            ];
            let has_grown = match length {
                _ if self.tree.is_open => grows.contains(&true),
                // A constant, and the edges of bins.
                1 => false,
                _ if length.checked_sub(1) == Some(due) => grows == [true; 2],
                _ => grows.contains(&true) && length.saturating_add(1) >= due,
            };
            length == due || (is_slowest(dimension) && has_grown)
        };
        // Writers also list the axes in the wrong order, and then the faster ones do not fit either.
        let is_misplaced = |(dimension, (axis, &due)): (usize, (&&str, &usize))| {
            let lengths = self.tree.child(self.id, axis).map_or(&[][..], |id| self.tree[id].shape());
            !is_slowest(dimension) && matches!(*lengths, [length] if !(due..=due.saturating_add(1)).contains(&length))
        };
        field.is_numeric()
            && dimensions.iter().enumerate().all(is_explained)
            && !self.axes.iter().zip(shape).enumerate().any(is_misplaced)
    }

    /// A field's shape, less the two dimensions of an image if it holds one at each point of a scan.
    fn without_image(&self, field: &Object) -> Vec<usize> {
        let shape = field.shape();
        let [points @ .., height, width] = shape else { return shape.to_vec() };
        let has_axis = |dimension: usize| {
            self.fields.iter().take(MOST_FIELDS).any(|&(name, id)| {
                let own = self.tree[id].shape();
                let spans = |(dimensions, _): (Vec<usize>, Fit)| dimensions.contains(&dimension);
                own.len() < shape.len() && self.place(name, id, shape, false).is_some_and(spans)
            })
        };
        let is_image = || {
            (field.text("interpretation") == Some("image") || has_axis(0) || elements(shape) > MOST_ROWS)
                && !has_axis(points.len())
                && !has_axis(points.len() + 1)
        };
        if !points.is_empty() && *height > 1 && *width > 1 && is_image() { points.to_vec() } else { shape.to_vec() }
    }

    /// With no signal to go by: the shape that most fields have a place in, and of equals the largest.
    fn likeliest_shape(&self) -> Option<Vec<usize>> {
        const MOST_SHAPES: usize = 20;
        let arrays = self.fields.iter().map(|&(_, id)| &self.tree[id]).filter(|field| field.is_numeric());
        let arrays = arrays
            .filter(|field| !field.shape().is_empty() && (field.elements() != 1 || self.group.is_class("NXdata")));
        let mut counts = HashMap::<&[usize], (usize, &Object)>::new();
        arrays.for_each(|field| counts.entry(field.shape()).or_insert((0, field)).0 += 1);
        let mut common: Vec<_> = counts.iter().collect();
        common.sort_by_key(|(shape, (count, _))| std::cmp::Reverse((*count, **shape)));
        let placed = |shape: &[usize]| -> usize {
            let fitting = counts.iter().filter(|(own, _)| elements(own) != 1 && by_shape(own, shape, false).is_some());
            fitting.map(|(_, (count, _))| count).sum()
        };
        let shapes = common.into_iter().take(MOST_SHAPES).map(|(_, (_, field))| self.without_image(field));
        shapes.max_by_key(|shape| (placed(shape), elements(shape), shape.len()))
    }

    /// The manual counts `axis=1` from the fastest dimension, and most writers from the first. Lengths tell, if unequal.
    fn doubts(&self, members: &[Member], shape: &[usize]) -> Option<String> {
        let is_doubtful = |member: &&Member| {
            let [dimension] = member.dimensions[..] else { return false };
            let [indices, listed, numbered] = self.stated_dimensions(member.name, member.id);
            let mirrored = shape.len() - 1 - dimension;
            indices.is_empty()
                && listed.is_empty()
                && !numbered.is_empty()
                && mirrored != dimension
                && shape[mirrored] == shape[dimension]
        };
        let names: Vec<String> = members.iter().filter(is_doubtful).map(|member| quoted(member.name)).collect();
        (!names.is_empty()).then(|| {
            format!(
                "The mesh is square, and only `axis` numbers place {}. Axis 1 was taken for the first dimension. \
                 If the map looks transposed, give the group an `axes` attribute.",
                listed(names)
            )
        })
    }
}

pub fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}

/// The dimensions of a mesh that a field of shape `own` spans, where lengths leave no doubt.
pub fn by_shape(own: &[usize], shape: &[usize], has_spectra: bool) -> Option<Vec<usize>> {
    let squeezed = |shape: &[usize]| shape.iter().copied().filter(|&length| length != 1).collect::<Vec<_>>();
    let own = squeezed(own);
    // Writers may also flatten a mesh into a list of its points.
    let fills = |rank: usize| own == squeezed(&shape[..rank]) || own == [elements(&shape[..rank])];
    let points = shape.len() - 1;
    let along = || (0..shape.len()).filter(|&dimension| own == [shape[dimension]]);
    if fills(shape.len()) {
        Some((0..shape.len()).collect())
    } else if own.is_empty() {
        Some(Vec::new())
    } else if points > 0 && fills(points) && (has_spectra || own != [shape[points]]) {
        Some((0..points).collect())
    } else {
        only(along()).map(|dimension| vec![dimension])
    }
}

fn looks_spectral(shape: &[usize], members: &[Member], said_spectrum: bool) -> bool {
    let [_, .., channels @ 2..=MOST_COLUMNS] = *shape else { return false };
    let last = shape.len() - 1;
    let is_axis =
        |member: &&Member| member.role == Role::Axis || (member.role == Role::Other && member.dimensions.len() == 1);
    let axes = || members.iter().filter(is_axis);
    // Full arrays beside the signal may be the positions, as `numpy.meshgrid` makes them.
    let full =
        members.iter().filter(|member| member.dimensions.len() == shape.len() && !member.name.ends_with("errors"));
    let by_axes = match axes().find(|axis| axis.dimensions.contains(&last)) {
        None => full.count() == 1 && (axes().next().is_some() || channels <= MOST_TABLE_COLUMNS),
        Some(axis) => {
            let name = axis.name.to_lowercase();
            axis.dimensions == [last] && axes().count() > 2 && SPECTRAL_AXES.iter().any(|word| name.contains(word))
        }
    };
    said_spectrum || by_axes || elements(shape) > MOST_ROWS
}
