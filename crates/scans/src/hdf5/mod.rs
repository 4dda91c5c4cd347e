//! NeXus and other HDF5 files.
//!
//! `listing` makes the `tree` of a file, `plot` finds the mesh of each group, and `gather` joins the plots of an entry
//! that share their points into one scan, with values from `source`.

mod corrections;
mod gather;
mod listing;
mod plot;
mod records;
mod source;
mod superblock;
mod tree;
mod unfinished;
mod unwritten;

pub(super) use source::damaged;
pub use source::no_scratch_file;

use std::collections::HashMap;

use super::arrays::{MOST_VALUES, Role, Unread, Values};
use super::error::{Fault, ScanError, listed, quoted};
use super::scan::{Collector, MOST_ROWS, Scan, Standing};
use gather::Gathering;
use plot::Plot;
use source::{Source, Stored};
use tree::{Id, Kind, Object, ROOT, Tree, elements};

const MOST_PLOTS_IN_AN_ENTRY: usize = 500;

pub(super) fn recognise(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x89HDF") || superblock::start(bytes).is_some()
}

pub(super) fn read(bytes: &[u8]) -> Result<Vec<Scan>, ScanError> {
    let source = Source::open(bytes)?;
    let tree = listing::list(&source)?;
    let chain = tree.default_chain(ROOT);
    let mut units = tree.groups(ROOT, |group| group.is_class("NXentry"));
    // The default is read first, before the limits can have been used up.
    let listed_order = units.clone();
    units.sort_by_key(|unit| !chain.contains(unit));
    let entries = units.iter().filter(|&&unit| tree[unit].is_class("NXentry")).count();
    let mut reader = Reader { tree: &tree, source, chain, entries, refusal: None, scans: Collector::default() };
    let mut found = Vec::new();
    for unit in units {
        found.push((unit, reader.unit(unit)?));
    }
    let place: HashMap<Id, usize> = listed_order.into_iter().zip(0..).collect();
    found.sort_by_key(|(unit, _)| place[unit]);

    let mut all = Collector::default();
    for (name, scan) in found.into_iter().flat_map(|(_, scans)| scans) {
        all.adopt(&name, scan)?;
    }
    let scans = all.finish();
    if scans.iter().all(|scan| scan.columns.is_empty()) {
        let links: Vec<_> = tree.objects().iter().filter_map(|object| link(&object.path, object)).collect();
        let nothing = format!("The HDF5 file holds no array of numbers.{}", left_out(&links));
        return Err(reader.refusal.unwrap_or_else(|| ScanError::new(Fault::Unreadable, nothing)));
    }
    Ok(scans)
}

struct Reader<'a> {
    tree: &'a Tree,
    source: Source<'a>,
    /// The groups of the file's `default` chain.
    chain: Vec<Id>,
    entries: usize,
    /// Why the first plot that gave nothing did so.
    refusal: Option<ScanError>,
    /// Keeps the count of columns within its limit as they are made.
    scans: Collector,
}

impl<'a> Reader<'a> {
    /// The named scans of an entry, or of a group that is in none. The main one comes first.
    fn unit(&mut self, unit: Id) -> Result<Vec<(String, Scan)>, ScanError> {
        self.source.check_time()?;
        let tree = self.tree;
        let is_entry = tree[unit].is_class("NXentry");
        let groups = if is_entry { tree.groups(unit, |group| group.is_class("NXentry")) } else { vec![unit] };
        let groups: Vec<Id> = groups.into_iter().filter(|&id| id == unit || !tree[id].is_class("NXentry")).collect();
        let own_chain = tree.default_chain(unit);
        let chosen = [&self.chain, &own_chain].into_iter().find_map(|chain| {
            chain.iter().rev().copied().find(|&group| groups.contains(&group) && is_plot(&tree[group]))
        });
        let mut plots = plots(tree, &groups, chosen);
        // A plot may itself be in another file, and another group must not silently stand in for it.
        let links = tree.children(unit).into_iter().filter_map(|(name, id)| link(name, &tree[id])).map(|link| {
            let is_default =
                tree[unit].text("default").is_some_and(|path| path.split('/').any(|step| step == link.name));
            Unread { role: if is_default { Role::Signal } else { Role::Other }, ..link }
        });
        plots.iter_mut().take(1).for_each(|plot| plot.left_out.extend(links.clone()));
        let is_running = tree.is_open && self.text(unit, &["end_time"]).is_none();
        let is_default = self.chain.contains(&unit) || (is_entry && self.entries == 1 && chosen.is_some());

        let (title, started) = (self.text(unit, &["title", "scan_command"]), self.text(unit, &["start_time"]));
        let is_ours = self.text(unit, &["program_name"]).is_some_and(|program| program == "beampilot");
        let mut absorbed = vec![false; plots.len()];
        let mut scans = Vec::new();
        for index in 0..plots.len() {
            if absorbed[index] {
                continue;
            }
            let group = plots[index].group;
            let is_map = is_ours && tree[group].path.ends_with("/map");
            if is_map {
                plots[index]
                    .notes
                    .push("This is a model's map, not readings. They are in the scan `entry/readings`.".into());
            }
            let mut scan = self.scan(&plots, index, &mut absorbed, &groups, chosen == Some(group), is_running)?;
            scan.title = self.text(group, &["title"]).or(title.clone());
            let name = tree[if scans.is_empty() { unit } else { group }].path.trim_start_matches('/');
            // Without a start time, the first row tells this run from another, and stays as the file grows.
            let run = started.clone().unwrap_or_else(|| first_row(&scan));
            scan.identity = format!("{}\n{}\n{run}", tree[group].path, title.as_deref().unwrap_or_default());
            scan.is_model_map = is_map;
            scan.path = Some(tree[group].path.trim_start_matches('/').to_owned());
            scan.standing = if scans.is_empty() { Standing::Main } else { Standing::Further };
            scans.push((if name.is_empty() { "/".to_owned() } else { name.to_owned() }, scan));
        }
        if is_default && (chosen.is_some() || scans.len() == 1) {
            scans.iter_mut().take(1).for_each(|(_, scan)| scan.standing = Standing::Default);
        }
        Ok(scans)
    }

    /// The plot at `index` with all that shares its points. If it gives nothing, the scan is empty and says why.
    fn scan(
        &mut self,
        plots: &[Plot],
        index: usize,
        absorbed: &mut [bool],
        groups: &[Id],
        is_chosen: bool,
        is_running: bool,
    ) -> Result<Scan, ScanError> {
        let (tree, plot) = (self.tree, &plots[index]);
        let place = quoted(if tree[plot.group].path.is_empty() { "/" } else { &tree[plot.group].path });
        let too_large = || {
            let detail = format!(
                "The group {place} is too large: the limits are {MOST_ROWS} points and {MOST_VALUES} values. Save a part of it, or \
                 bin it."
            );
            ScanError::new(Fault::TooLarge, detail)
        };
        let points = &plot.shape[..plot.shape.len() - usize::from(plot.has_spectra)];
        if elements(&points.iter().map(|&length| length.max(1)).collect::<Vec<_>>()) > MOST_ROWS {
            return Ok(self.empty(too_large()));
        }
        let mut gathering = Gathering::new(tree, &mut self.source, plot, is_chosen, is_running)?;
        for (other, absorbed) in plots.iter().zip(absorbed).filter(|(other, _)| other.group != plot.group) {
            *absorbed |= gathering.absorb(other)?;
        }
        for &group in groups.iter().filter(|&&group| plots.iter().all(|plot| plot.group != group)) {
            gathering.add_others(group)?;
        }
        let gathered = gathering.finish();
        if !gathered.has_readings {
            let detail = format!(
                "The group {place} has no readings: none is written yet, or none can be read.{}",
                left_out(&gathered.arrays.unread)
            );
            let refusal = gathered.too_large.or(plot.is_too_large.then(too_large));
            return Ok(self.empty(refusal.unwrap_or_else(|| ScanError::new(Fault::Unreadable, detail))));
        }
        gathered.notes.iter().for_each(|note| self.scans.current.note(note));
        self.scans.set_arrays(gathered.arrays, gathered.has_spectra)?;
        Ok(std::mem::take(&mut self.scans.current))
    }

    fn empty(&mut self, refusal: ScanError) -> Scan {
        let mut scan = Scan::default();
        scan.note(&refusal.detail);
        self.refusal.get_or_insert(refusal);
        scan
    }

    /// The first of these fields that is one string.
    fn text(&mut self, group: Id, names: &[&str]) -> Option<String> {
        let tree = self.tree;
        let fields = names.iter().filter_map(|name| Some(&tree[tree.child(group, name)?]));
        match self.source.read(fields.into_iter().find(|field| field.is_text() && field.elements() == 1)?) {
            Ok(Stored { values: Values::Texts(texts), .. }) => texts.into_iter().find(|text| !text.is_empty()),
            _ => None,
        }
    }
}

/// With its zeros as they are stored, since one that is a gap today may be a reading once the file is closed.
fn first_row(scan: &Scan) -> String {
    let Some(view) = scan.view.as_ref().filter(|_| scan.row_count() > 0) else { return String::new() };
    let cells = scan
        .row_texts(0)
        .enumerate()
        .map(|(column, text)| if text == "NaN" && view.field(column).is_first_gap_zero { "0.0".into() } else { text });
    cells.collect::<Vec<_>>().join(" ")
}

/// None unless the object is in another file.
fn link(name: &str, object: &Object) -> Option<Unread> {
    let Kind::Absent { why, is_elsewhere: true } = &object.kind else { return None };
    Some(Unread { name: name.into(), why: why.clone(), role: Role::Other, is_elsewhere: true })
}

/// The end of a refusal.
fn left_out(fields: &[Unread]) -> String {
    let remedy = if fields.iter().any(|field| field.is_elsewhere) {
        " Other files are never opened, so copy the values into this one."
    } else {
        ""
    };
    if fields.is_empty() { String::new() } else { format!(" Left out: {}.{remedy}", listed(fields)) }
}

fn is_plot(group: &Object) -> bool {
    group.is_class("NXdata") || group.text("signal").is_some()
}

/// The plots among these groups, in the order in which they may lead a scan. If none is an `NXdata`, the group with the
/// most columns stands in.
fn plots<'a>(tree: &'a Tree, groups: &[Id], chosen: Option<Id>) -> Vec<Plot<'a>> {
    let declared = groups.iter().filter(|&&group| is_plot(&tree[group])).take(MOST_PLOTS_IN_AN_ENTRY);
    let mut plots: Vec<Plot> = declared.filter_map(|&group| Plot::of(tree, group)).collect();
    if plots.is_empty() {
        let columns = |plot: &Plot| plot.members.iter().filter(|member| !member.dimensions.is_empty()).count();
        plots.extend(groups.iter().rev().filter_map(|&group| Plot::of(tree, group)).max_by_key(columns));
    }
    let has_signal = |plot: &Plot| plot.members.iter().any(|member| member.role == Role::Signal);
    plots.sort_by_key(|plot| {
        (chosen != Some(plot.group), plot.lacks_signal, std::cmp::Reverse(plot.shape.len()), !has_signal(plot))
    });
    plots
}
