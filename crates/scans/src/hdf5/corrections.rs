//! What a file asks to have done to a field's stored numbers: masks, a range of good indices, and scaling.

use super::plot::{Member, only};
use super::source::Source;
use super::tree::{Id, Kind, Tree, elements};
use crate::arrays::{Role, Values};
use crate::error::{Fault, ScanError, quoted};

pub struct Corrections<'a, 'file> {
    pub tree: &'a Tree,
    pub source: &'a mut Source<'file>,
    pub group: Id,
    /// Gets what was done.
    pub notes: &'a mut Vec<String>,
}

impl Corrections<'_, '_> {
    /// `measured` is the member whose standard deviations these are, if any. The error is `Invalid`, and gives the
    /// reason, if a correction cannot be made. The numbers must then not be used.
    pub fn apply(&mut self, member: &Member, measured: Option<&Member>, numbers: &mut [f64]) -> Result<(), ScanError> {
        self.mask(member, numbers)?;
        self.keep_good(member, numbers);
        self.unpack(member, numbers);
        let name = quoted(member.name);
        let (offset, factor) = (self.term(member, "offset"), self.term(member, "scaling_factor"));
        // NXdata's rule: corrected = (stored + offset) × factor.
        if let Some((offset, id)) = offset
            && self.combine(member, &offset, id, numbers, |number, offset| number + offset)?
        {
            self.notes.push(format!("As the file asks, {} is added to {name}.", quoted(&offset)));
        }
        // A standard deviation scales with the size of its value's factor, and knows no offset.
        let inherited = || measured.and_then(|measured| self.term(measured, "scaling_factor"));
        let scale = |number: f64, factor: f64| number * if measured.is_some() { factor.abs() } else { factor };
        if let Some((factor, id)) = factor.or_else(inherited)
            && self.combine(member, &factor, id, numbers, scale)?
        {
            self.notes.push(format!("As the file asks, {name} is multiplied by {}.", quoted(&factor)));
        }
        Ok(())
    }

    fn mask(&mut self, member: &Member, numbers: &mut [f64]) -> Result<(), ScanError> {
        let Some((mask, id)) = mask_of(self.tree, self.group, member) else { return Ok(()) };
        if self.combine(member, &mask, id, numbers, |number, flag| if flag == 0.0 { number } else { f64::NAN })? {
            self.notes.push(format!("The values of {} that {} marks are gaps.", quoted(member.name), quoted(&mask)));
        }
        Ok(())
    }

    /// The indices count from 0, along the field's last dimension.
    fn keep_good(&mut self, member: &Member, numbers: &mut [f64]) {
        let field = &self.tree[member.id];
        let Some(&length) = field.shape().last().filter(|&&length| length > 0) else { return };
        let bound = |attribute| field.numbers(attribute).first().copied().filter(|&index| index >= 0.0);
        let (first, last) = (bound("first_good").unwrap_or(0.0), bound("last_good").unwrap_or(f64::MAX));
        if first > 0.0 || last < (length - 1) as f64 {
            let is_good = |element: usize| (first..=last).contains(&((element % length) as f64));
            (0..numbers.len()).filter(|&element| !is_good(element)).for_each(|element| numbers[element] = f64::NAN);
            let name = quoted(member.name);
            self.notes.push(format!("The values of {name} before its `first_good` or after its `last_good` are gaps."));
        }
    }

    /// netCDF's rule: value = stored × `scale_factor` + `add_offset`. NeXus's logs have `scaling_factor` for the first.
    fn unpack(&mut self, member: &Member, numbers: &mut [f64]) {
        let stated = |attribute| self.tree[member.id].numbers(attribute).first().copied();
        let factor = stated("scale_factor").or(stated("scaling_factor")).unwrap_or(1.0);
        let offset = stated("add_offset").unwrap_or(0.0);
        if (factor, offset) != (1.0, 0.0) {
            numbers.iter_mut().for_each(|number| *number = *number * factor + offset);
            let name = quoted(member.name);
            self.notes.push(format!("As the file asks, {name} is read as stored × {factor:?} + {offset:?}."));
        }
    }

    /// The field `NAME_what` of an `NXdata`. A signal's may lack the `NAME_`.
    fn term(&self, member: &Member, what: &str) -> Option<(String, Id)> {
        let (tree, group) = (self.tree, self.group);
        let is_signal = member.role == Role::Signal;
        let mut names = [format!("{}_{what}", member.name)].into_iter().chain(is_signal.then(|| what.to_owned()));
        let (name, id) = names.find_map(|name| tree.child(group, &name).map(|id| (name, id)))?;
        // A motor's positions already include its offset, which stands in its own group or is linked from there.
        let home = tree[id].text("target").unwrap_or(&tree[id].path);
        let is_linked = home.rsplit_once('/').is_some_and(|(parent, _)| parent != tree[group].path);
        let is_motors = what == "offset" && !is_signal && is_linked && tree[id].elements() > 1;
        let is_term = tree[group].is_class("NXdata") && !is_motors && !tree[id].is_group() && !tree[id].is_text();
        is_term.then_some((name, id))
    }

    /// Replaces each number by its `operation` with the value that the field `id` has there. Says whether any changed.
    fn combine(
        &mut self,
        member: &Member,
        name: &str,
        id: Id,
        numbers: &mut [f64],
        operation: impl Fn(f64, f64) -> f64,
    ) -> Result<bool, ScanError> {
        let (shape, other) = (self.tree[member.id].shape(), &self.tree[id]);
        let unusable = |why: &str| Err(ScanError::new(Fault::Invalid, format!("its {name} is {why}")));
        if let Kind::Absent { why, .. } = &other.kind {
            return unusable(why);
        }
        let Some(dimensions) = broadcast(other.shape(), shape) else {
            return unusable(&format!("of shape {:?}", other.shape()));
        };
        let Values::Numbers(operands) = self.source.read(other)?.values else { return unusable("text") };
        let strides: Vec<usize> = (1..=shape.len()).map(|next| elements(&shape[next..])).collect();
        let mut has_changed = false;
        for (element, number) in numbers.iter_mut().enumerate().filter(|(_, number)| !number.is_nan()) {
            let at = dimensions.iter().fold(0, |at, &d| at * shape[d] + element / strides[d] % shape[d]);
            let corrected = operation(*number, operands[at]);
            has_changed |= std::mem::replace(number, corrected) != corrected;
        }
        Ok(has_changed)
    }
}

/// `NAME_mask`, or the field that a `mask` attribute names: the member's own, or for a signal its group's.
fn mask_of(tree: &Tree, group: Id, member: &Member) -> Option<(String, Id)> {
    let of_group = tree[group].text("mask").filter(|_| member.role == Role::Signal);
    let stated = tree[member.id].text("mask").or(of_group).map(String::from);
    let mut names = stated.into_iter().chain([format!("{}_mask", member.name)]);
    names.find_map(|name| tree.child(group, &name).filter(|&id| !tree[id].is_group()).map(|id| (name, id)))
}

/// The dimensions of `shape` that an array of the shape `part` spans, if there is only one way to lay it there.
fn broadcast(part: &[usize], shape: &[usize]) -> Option<Vec<usize>> {
    let long = |shape: &[usize]| (0..shape.len()).filter(|&dimension| shape[dimension] != 1).collect::<Vec<_>>();
    let (spanned, available) = (long(part), long(shape));
    let fits = |dimensions: &&[usize]| dimensions.iter().map(|&d| shape[d]).eq(spanned.iter().map(|&d| part[d]));
    if spanned.is_empty() || (part.len() == shape.len() && fits(&&spanned[..])) {
        return Some(spanned);
    }
    only(available.windows(spanned.len()).filter(fits)).map(<[usize]>::to_vec)
}
