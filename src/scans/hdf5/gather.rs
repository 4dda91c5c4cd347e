//! Reads the values of a plot, and of whatever else in its entry was measured at the same points.

use super::plot::{Member, Plot, by_shape};
use super::source::Source;
use super::tree::{Id, Tree, elements};
use crate::scans::arrays::{Arrays, Field, MOST_FIELDS, Role, Values};
use crate::scans::error::{Fault, ScanError, listed, quoted};

/// One scan in the making.
pub struct Gathering<'a> {
    tree: &'a Tree,
    source: &'a mut Source,
    shape: Vec<usize>,
    fields: Vec<Field>,
    /// For each field, the group that it was found in.
    groups: Vec<Id>,
    /// Whether the file chose the first plot. If not, nothing says whose signal, or which of two namesakes, is meant.
    is_chosen: bool,
    has_spectra: bool,
    left_out: Vec<String>,
    notes: Vec<String>,
    /// The first refusal of a field for its size.
    too_large: Option<ScanError>,
}

pub struct Gathered {
    pub arrays: Arrays,
    pub has_spectra: bool,
    pub notes: Vec<String>,
    pub too_large: Option<ScanError>,
}

impl<'a> Gathering<'a> {
    pub fn new(tree: &'a Tree, source: &'a mut Source, plot: &Plot, is_chosen: bool) -> Result<Self, ScanError> {
        let (fields, groups, left_out, notes, too_large) = Default::default();
        let (shape, has_spectra) = (plot.shape.clone(), plot.has_spectra);
        let mut gathering =
            Self { tree, source, shape, fields, groups, is_chosen, has_spectra, left_out, notes, too_large };
        gathering.add_plot(plot)?;
        Ok(gathering)
    }

    /// Takes in another plot if it has the same points, and says whether it did.
    pub fn absorb(&mut self, plot: &Plot) -> Result<bool, ScanError> {
        let same_points = plot.shape == self.shape || plot.shape == self.shape[..self.shape.len() - 1];
        if !same_points || self.fields.len() + plot.members.len() > MOST_FIELDS {
            return Ok(false);
        }
        for axis in plot.members.iter().filter(|member| member.role == Role::Axis) {
            let Some(axis) = self.read(plot.group, axis)? else { return Ok(false) };
            if !self.fields.iter().any(|field| field.name == axis.name && is_same(field, &axis)) {
                return Ok(false);
            }
        }
        self.add_plot(plot).map(|()| true)
    }

    fn add_plot(&mut self, plot: &Plot) -> Result<(), ScanError> {
        let is_first = self.fields.is_empty();
        if !is_first && !self.is_chosen {
            self.fields
                .iter_mut()
                .filter(|field| field.role == Role::Signal)
                .for_each(|field| field.role = Role::Other);
        }
        let mut places = Vec::new();
        for member in &plot.members {
            let Some(mut field) = self.read(plot.group, member)? else { continue };
            if !is_first {
                field.role = Role::Other;
            }
            places.push((member, self.add(plot.group, field, self.is_chosen)));
        }
        for &(member, field) in &places {
            let names = errors_names(self.tree, member);
            let errors = names.iter().find_map(|name| places.iter().find(|(other, _)| other.name == name));
            if let Some(&(_, errors)) = errors.filter(|(_, errors)| *errors != field) {
                self.fields[field].errors.get_or_insert(errors);
            }
        }
        self.left_out.extend(plot.left_out.iter().cloned());
        self.notes.extend(plot.notes.iter().cloned());
        Ok(())
    }

    /// Adds the fields of a group that is no plot, such as a positioner or a monitor, if they have a value at each point.
    pub fn add_others(&mut self, group: Id) -> Result<(), ScanError> {
        self.source.check_time()?;
        let rank = self.shape.len();
        for (name, id) in self.tree.children(group) {
            let object = &self.tree[id];
            if !object.is_numeric() || object.elements() < 2 || self.fields.len() >= MOST_FIELDS {
                continue;
            }
            let Some(dimensions) = by_shape(object.shape(), &self.shape, self.has_spectra) else { continue };
            // A detector's spectra are in the plot already, and reading them twice could use up the limit.
            if !dimensions.iter().copied().eq(0..rank - 1) && (dimensions.len() != rank || self.has_spectra) {
                continue;
            }
            let name = if ["value", "data"].contains(&name) { self.group_name(group).unwrap_or(name) } else { name };
            if let Some(field) =
                self.read(group, &Member { name, id, role: Role::Other, dimensions, is_edges: false })?
            {
                self.add(group, field, true);
            }
        }
        Ok(())
    }

    fn group_name(&self, group: Id) -> Option<&'a str> {
        self.tree[group].path.rsplit('/').next().filter(|name| !name.is_empty())
    }

    /// Gives the field's index. One that is there already is not added again. A namesake is called `group/name`, and
    /// so is the earlier one unless it `keeps_name`.
    fn add(&mut self, group: Id, mut field: Field, keeps_name: bool) -> usize {
        let is_namesake = |other: &Field| other.name == field.name || other.aliases.contains(&field.name);
        if let Some(known) = self.fields.iter().position(|other| is_namesake(other) && is_same(other, &field)) {
            return known;
        }
        let tree = self.tree;
        let qualify = |field: &mut Field, group: Id| {
            let qualified = format!("{}/{}", tree[group].path.rsplit('/').next().unwrap_or_default(), field.name);
            field.aliases.push(std::mem::replace(&mut field.name, qualified));
        };
        let (has_namesake, earlier) =
            (self.fields.iter().any(is_namesake), self.fields.iter().position(|f| f.name == field.name));
        if let Some(earlier) = earlier.filter(|&earlier| !keeps_name && self.fields[earlier].role != Role::Axis) {
            qualify(&mut self.fields[earlier], self.groups[earlier]);
        }
        if has_namesake {
            qualify(&mut field, group);
        }
        self.fields.push(field);
        self.groups.push(group);
        self.fields.len() - 1
    }

    /// None if it is too large, which is noted.
    fn read(&mut self, group: Id, member: &Member) -> Result<Option<Field>, ScanError> {
        let object = &self.tree[member.id];
        let mut values = match self.source.values(object) {
            Err(error) if error.fault == Fault::TooLarge && self.source.check_time().is_ok() => {
                self.left_out.push(format!("{} (too large)", member.name));
                self.too_large.get_or_insert(error);
                return Ok(None);
            }
            values => values?,
        };
        if let Values::Numbers(numbers) = &mut values {
            if let [gap] = object.numbers("_FillValue")[..] {
                numbers.iter_mut().filter(|number| **number == gap).for_each(|number| *number = f64::NAN);
            }
            self.correct(group, member, numbers)?;
            if member.is_edges {
                *numbers = numbers.windows(2).map(|edges| edges[0].midpoint(edges[1])).collect();
                let name = quoted(member.name);
                self.notes.push(format!(
                    "{name} has one value too many, so it was read as the edges of bins. Their centres are used."
                ));
            }
        }
        let mut field = Field::new(member.name.into(), member.role, member.dimensions.clone(), values);
        field.unit = object.text("units").or(object.text("unit")).map(String::from);
        field.aliases.extend(object.text("long_name").filter(|name| *name != member.name).map(String::from));
        Ok(Some(field))
    }

    /// NXdata's rule: corrected = (stored + `NAME_offset`) × `NAME_scaling_factor`. A signal's may lack the `NAME_`.
    fn correct(&mut self, group: Id, member: &Member, numbers: &mut [f64]) -> Result<(), ScanError> {
        // Elsewhere, `NAME_offset` is a motor's offset, which its positions already include.
        if !self.tree[group].is_class("NXdata") {
            return Ok(());
        }
        let mut stated = |what: &str| -> Result<Option<f64>, ScanError> {
            let bare = || self.tree.child(group, what).filter(|_| member.role == Role::Signal);
            let field =
                self.tree.child(group, &format!("{}_{what}", member.name)).or_else(bare).map(|id| &self.tree[id]);
            let Some(field) = field.filter(|field| field.is_numeric() && field.elements() == 1) else {
                return Ok(None);
            };
            Ok(if let Values::Numbers(numbers) = self.source.values(field)? { numbers.first().copied() } else { None })
        };
        let (offset, factor) = (stated("offset")?.unwrap_or(0.0), stated("scaling_factor")?.unwrap_or(1.0));
        if (offset, factor) != (0.0, 1.0) {
            numbers.iter_mut().for_each(|number| *number = (*number + offset) * factor);
            let name = quoted(member.name);
            self.notes.push(format!(
                "As the file asks, {name} is read as (stored + {offset:?}) × {factor:?}. Errors are read as stored."
            ));
        }
        Ok(())
    }

    /// Whether anything but axes and constants has been read.
    pub fn has_readings(&self) -> bool {
        let is_single = elements(&self.shape) == 1;
        self.fields.iter().any(|field| field.role != Role::Axis && (is_single || !field.dimensions.is_empty()))
    }

    pub fn finish(mut self) -> Gathered {
        for (dimension, _) in self.shape.iter().enumerate().filter(|(_, length)| **length > 1) {
            let is_along = |field: &&Field| field.role != Role::Signal && field.dimensions == [dimension];
            let is_axis = |field: &Field| field.role == Role::Axis && field.dimensions.contains(&dimension);
            // In a plain list of points, one column is the reading and another may be the position.
            let needed =
                if self.shape.len() == 1 && self.fields.iter().all(|f| f.role != Role::Signal) { 2 } else { 1 };
            if self.fields.iter().filter(is_along).count() < needed && !self.fields.iter().any(is_axis) {
                self.fields.push(Field::new(format!("dim_{dimension}"), Role::Other, vec![dimension], Values::Index));
            }
        }
        self.left_out.sort();
        self.left_out.dedup();
        if !self.left_out.is_empty() {
            self.notes.insert(0, format!("These fields are not read: {}.", listed(&self.left_out)));
        }
        let Self { shape, fields, has_spectra, notes, too_large, .. } = self;
        Gathered { arrays: Arrays { shape, fields }, has_spectra, notes, too_large }
    }
}

fn is_same(a: &Field, b: &Field) -> bool {
    a.dimensions == b.dimensions && a.values == b.values
}

/// What a field's standard deviations may be called, the newest convention first.
fn errors_names(tree: &Tree, member: &Member) -> Vec<String> {
    let stated = tree[member.id].text("uncertainties").map(String::from);
    let bare = (member.role == Role::Signal).then(|| "errors".to_owned());
    [Some(format!("{}_errors", member.name)), stated, bare].into_iter().flatten().collect()
}
