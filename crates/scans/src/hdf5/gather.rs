//! Reads the values of a plot, and of whatever else in its entry was measured at the same points.

use super::corrections::Corrections;
use super::plot::{Fit, Member, Plot, by_shape};
use super::source::{Source, Stored};
use super::tree::{Id, Object, Tree, elements};
use super::unfinished;
use crate::arrays::{Arrays, Device, Field, MOST_FIELDS, Role, Unread, Values};
use crate::error::{Fault, ScanError, listed, quoted};

/// One scan in the making.
pub struct Gathering<'a, 'file> {
    tree: &'a Tree,
    source: &'a mut Source<'file>,
    shape: Vec<usize>,
    fields: Vec<Field>,
    /// For each field, the group that it was found in.
    groups: Vec<Id>,
    /// For each field, how many of its last values were stored as nothing but filling.
    blank_ends: Vec<usize>,
    /// Whether the file chose the first plot. If not, nothing says whose signal, or which of two namesakes, is meant.
    is_chosen: bool,
    /// Whether the scan is still being written.
    is_running: bool,
    has_spectra: bool,
    left_out: Vec<Unread>,
    /// The names of the fields with parts that were not written, and of those whose last zeros are taken for such.
    unwritten: Vec<String>,
    doubtful: Vec<String>,
    notes: Vec<String>,
    /// The first refusal of a field for its size.
    too_large: Option<ScanError>,
}

pub struct Gathered {
    pub arrays: Arrays,
    /// Whether anything but axes, constants and gaps was read.
    pub has_readings: bool,
    pub has_spectra: bool,
    pub notes: Vec<String>,
    pub too_large: Option<ScanError>,
}

impl<'a, 'file> Gathering<'a, 'file> {
    pub fn new(
        tree: &'a Tree,
        source: &'a mut Source<'file>,
        plot: &Plot,
        is_chosen: bool,
        is_running: bool,
    ) -> Result<Self, ScanError> {
        let (fields, groups, blank_ends, left_out, unwritten, doubtful, notes, too_large) = Default::default();
        let (shape, has_spectra) = (plot.shape.clone(), plot.has_spectra);
        let mut gathering = Self {
            tree,
            source,
            shape,
            fields,
            groups,
            blank_ends,
            is_chosen,
            is_running,
            has_spectra,
            left_out,
            unwritten,
            doubtful,
            notes,
            too_large,
        };
        gathering.add_plot(plot, true)?;
        Ok(gathering)
    }

    /// Takes in another plot if it has the same points, and says whether it did.
    pub fn absorb(&mut self, plot: &Plot) -> Result<bool, ScanError> {
        let same_points = plot.shape == self.shape || plot.shape == self.shape[..self.shape.len() - 1];
        if !same_points || self.fields.len() + plot.members.len() > MOST_FIELDS {
            return Ok(false);
        }
        for axis in plot.members.iter().filter(|member| member.role == Role::Axis) {
            let Some((axis, _)) = self.read(plot.group, axis, None)? else { return Ok(false) };
            if !self.fields.iter().any(|field| field.name == axis.name && is_same(field, &axis)) {
                return Ok(false);
            }
        }
        self.add_plot(plot, false).map(|()| true)
    }

    fn add_plot(&mut self, plot: &Plot, is_first: bool) -> Result<(), ScanError> {
        let (errors, known_left_out) = (plot.errors(self.tree), self.left_out.len());
        let mut places = Vec::new();
        for (index, member) in plot.members.iter().enumerate() {
            let measured = errors.iter().position(|&errors| errors == Some(index)).map(|at| &plot.members[at]);
            places.push(self.read(plot.group, member, measured)?.map(|(mut field, blank_end)| {
                field.role = if is_first { field.role } else { Role::Other };
                self.add(plot.group, field, blank_end, self.is_chosen)
            }));
        }
        for (&place, errors) in places.iter().zip(errors) {
            if let (Some(field), Some(errors)) = (place, errors.and_then(|errors| places[errors]))
                && field != errors
            {
                self.fields[field].errors.get_or_insert(errors);
            }
        }
        self.left_out.extend(plot.left_out.iter().cloned());
        self.notes.extend(plot.notes.iter().cloned());
        if !is_first {
            self.left_out[known_left_out..].iter_mut().for_each(|unread| unread.role = Role::Other);
        }
        if !is_first && !self.is_chosen && plot.names_signal() {
            let named = plot.members.iter().position(|member| member.role == Role::Signal).and_then(|at| places[at]);
            let rivals = self.fields.iter_mut().enumerate().filter(|(index, _)| Some(*index) != named);
            rivals.filter(|(_, field)| field.role == Role::Signal).for_each(|(_, field)| field.role = Role::Other);
        }
        Ok(())
    }

    /// Adds the fields of a group that is no plot, such as a positioner or a monitor, if they have a value at each point.
    pub fn add_others(&mut self, group: Id) -> Result<(), ScanError> {
        self.source.check_time()?;
        let rank = self.shape.len();
        let device = match self.tree[group].text("NX_class") {
            Some("NXpositioner") => Some(Device::Positioner),
            Some("NXdetector") => Some(Device::Detector),
            _ => None,
        };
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
            let is_main = ["value", "data"].contains(&name);
            let name = if is_main { self.group_name(group).unwrap_or(name) } else { name };
            let member = Member { name, id, role: Role::Other, dimensions, fit: Fit::Exact };
            if let Some((mut field, blank_end)) = self.read(group, &member, None)? {
                field.device = device.filter(|_| is_main);
                self.add(group, field, blank_end, true);
            }
        }
        Ok(())
    }

    fn group_name(&self, group: Id) -> Option<&'a str> {
        self.tree[group].path.rsplit('/').next().filter(|name| !name.is_empty())
    }

    /// Gives the field's index. One that is there already is not added again. A namesake is called `group/name`, and
    /// so is the earlier one unless it `keeps_name`.
    fn add(&mut self, group: Id, mut field: Field, blank_end: usize, keeps_name: bool) -> usize {
        let is_namesake = |other: &Field| other.name == field.name || other.aliases.contains(&field.name);
        if let Some(known) = self.fields.iter().position(|other| is_namesake(other) && is_same(other, &field)) {
            self.fields[known].device = self.fields[known].device.or(field.device);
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
        self.blank_ends.push(blank_end);
        self.fields.len() - 1
    }

    /// The field and its blank end. None if it is too large or cannot be corrected, which is noted.
    fn read(
        &mut self,
        group: Id,
        member: &Member,
        measured: Option<&Member>,
    ) -> Result<Option<(Field, usize)>, ScanError> {
        let (mut field, blank_end) = match self.values(group, member, measured) {
            Err(error) if error.fault == Fault::TooLarge && self.source.check_time().is_ok() => {
                self.left_out.push(member.unread("too large"));
                self.too_large.get_or_insert(error);
                return Ok(None);
            }
            Err(error) if error.fault == Fault::Invalid => {
                self.left_out.push(member.unread(&error.detail));
                return Ok(None);
            }
            read => read?,
        };
        let object = &self.tree[member.id];
        field.device = (member.role == Role::Signal).then_some(Device::Detector);
        field.unit = object.text("units").or(object.text("unit")).map(String::from);
        field.aliases.extend(object.text("long_name").filter(|name| *name != member.name).map(String::from));
        Ok(Some((field, blank_end)))
    }

    fn values(&mut self, group: Id, member: &Member, measured: Option<&Member>) -> Result<(Field, usize), ScanError> {
        let (tree, name) = (self.tree, quoted(member.name));
        let object = &tree[member.id];
        let Stored { values, has_gaps, is_last_chunk_unwritten } = self.source.read(object)?;
        let field = |values| Field::new(member.name.into(), member.role, member.dimensions.clone(), values);
        let Values::Numbers(mut numbers) = values else { return Ok((field(values), 0)) };
        self.unwritten.extend(has_gaps.then(|| member.name.into()));

        let is_zero_filled = object.storage().is_some_and(|storage| storage.is_zero_filled);
        let is_first_gap_zero = is_zero_filled && (has_gaps || numbers.first() == Some(&0.0));
        if is_zero_filled && member.dimensions.first() == Some(&0) {
            let last = self.shape.len() - 1;
            let width = if self.has_spectra && member.dimensions.contains(&last) { self.shape[last] } else { 1 };
            let most = self.doubtful_zeros(object, member, is_last_chunk_unwritten);
            self.doubtful.extend(unfinished::blank_last_zeros(&mut numbers, most, width).then(|| member.name.into()));
        }
        let mut blank_end = unfinished::blank_end(&numbers, is_zero_filled);
        Corrections { tree, source: self.source, group, notes: &mut self.notes }.apply(
            member,
            measured,
            &mut numbers,
        )?;

        match member.fit {
            Fit::Exact => {}
            Fit::Edges => {
                numbers = numbers.windows(2).map(|edges| edges[0].midpoint(edges[1])).collect();
                blank_end = blank_end.saturating_sub(1);
                self.notes.push(format!(
                    "{name} has one value too many, so it was read as the edges of bins. Their centres are used."
                ));
            }
            Fit::Uneven => {
                let due: Vec<usize> = member.dimensions.iter().map(|&dimension| self.shape[dimension]).collect();
                self.source.spend_padding(object, elements(&due).saturating_sub(numbers.len()))?;
                numbers = unfinished::resized(&numbers, object.shape(), &due);
                blank_end = unfinished::blank_end(&numbers, is_zero_filled);
                let note = "The fields differ in length, as in a scan that is under way or was stopped. They are \
                            matched from their first point.";
                self.notes.push(note.into());
            }
        }
        Ok((Field { is_first_gap_zero, ..field(Values::Numbers(numbers)) }, blank_end))
    }

    /// How many zeros at the end of a field may be room that its writer has yet to fill.
    fn doubtful_zeros(&self, object: &Object, member: &Member, is_last_chunk_unwritten: bool) -> usize {
        // An axis is often written beforehand, and a list that can grow is made longer for each point.
        let is_appended = object.shape().len() == 1 && object.can_grow(0) && !is_last_chunk_unwritten;
        match object.storage().and_then(|storage| storage.chunk.as_deref()) {
            _ if self.is_running && member.role != Role::Axis && !is_appended => usize::MAX,
            // The writer stopped somewhere in the last chunk that it began.
            Some(chunk @ [rows, ..]) if is_last_chunk_unwritten && elements(chunk) > 1 => {
                rows.saturating_mul(elements(&object.shape()[1..])).saturating_sub(1)
            }
            _ => 0,
        }
    }

    pub fn finish(mut self) -> Gathered {
        if unfinished::blank_last_points(&mut self.fields, &self.blank_ends) {
            let note = "The last points are 0 in every field, positions too. They are taken as not yet measured.";
            self.notes.insert(0, note.into());
        }
        self.doubtful.extend(unfinished::blank_beside_gaps(&mut self.fields, &self.blank_ends));
        let is_single = elements(&self.shape) == 1;
        let is_reading = |field: &Field| {
            let is_blank = |numbers: &[f64]| !numbers.is_empty() && numbers.iter().all(|number| number.is_nan());
            field.role != Role::Axis
                && (is_single || !field.dimensions.is_empty())
                && !matches!(&field.values, Values::Numbers(numbers) if is_blank(numbers))
        };
        let has_readings = self.fields.iter().any(is_reading);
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
        for (mut names, lead) in [
            (
                self.doubtful,
                "The scan is unfinished, so zeros at the end of these fields are taken as not yet measured",
            ),
            (self.unwritten, "What was never written, or holds the fill value, is a gap in these fields"),
            (self.left_out.iter().map(Unread::to_string).collect(), "These fields are not read"),
        ] {
            names.sort();
            names.dedup();
            if !names.is_empty() {
                self.notes.insert(0, format!("{lead}: {}.", listed(names)));
            }
        }
        let Self { shape, fields, left_out: unread, has_spectra, notes, too_large, .. } = self;
        Gathered { arrays: Arrays { shape, fields, unread }, has_readings, has_spectra, notes, too_large }
    }
}

fn is_same(a: &Field, b: &Field) -> bool {
    a.dimensions == b.dimensions && a.values == b.values
}
