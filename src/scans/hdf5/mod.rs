//! NeXus and other HDF5 files.
//!
//! `source` reads the `tree` of a file, `plot` finds the mesh of each group, and `gather` joins the plots of an entry
//! that share their points into one scan.

mod gather;
mod plot;
mod records;
mod source;
mod tree;

pub(super) use source::damaged;

use std::collections::HashMap;

use super::arrays::{MOST_VALUES, Role, Values};
use super::error::{Fault, ScanError, listed, quoted};
use super::scan::{Collector, MOST_ROWS, Scan, Standing};
use gather::Gathering;
use plot::Plot;
use source::Source;
use tree::{Id, Object, ROOT, Tree, elements};

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1A\n";
const MOST_PLOTS_IN_AN_ENTRY: usize = 500;

/// The signature stands at the start, or after a user block of 512, 1024, 2048, … bytes.
pub(super) fn recognise(bytes: &[u8]) -> bool {
    let mut after_user_block = (9..32).map_while(|power| bytes.get(1_usize << power..));
    bytes.starts_with(&SIGNATURE[..4]) || after_user_block.any(|rest| rest.starts_with(SIGNATURE))
}

pub(super) fn read(bytes: &[u8]) -> Result<Vec<Scan>, ScanError> {
    let source = Source::open(bytes)?;
    let tree = source.tree()?;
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
        let nothing = "The HDF5 file holds no array of numbers. Links to other files are not followed.";
        return Err(reader.refusal.unwrap_or_else(|| ScanError::new(Fault::Unreadable, nothing)));
    }
    Ok(scans)
}

struct Reader<'a> {
    tree: &'a Tree,
    source: Source,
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
            let mut scan = self.scan(&plots, index, &mut absorbed, &groups, chosen == Some(group))?;
            scan.title = self.text(group, &["title"]).or(title.clone());
            let name = tree[if scans.is_empty() { unit } else { group }].path.trim_start_matches('/');
            // Without a start time, the first row tells this run from another, and stays as the file grows.
            let first_row = || scan.row_texts(0).collect::<Vec<_>>().join(" ");
            let run = started.clone().unwrap_or_else(|| if scan.row_count() > 0 { first_row() } else { String::new() });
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
        let mut gathering = Gathering::new(tree, &mut self.source, plot, is_chosen)?;
        for (other, absorbed) in plots.iter().zip(absorbed).filter(|(other, _)| other.group != plot.group) {
            *absorbed |= gathering.absorb(other)?;
        }
        for &group in groups.iter().filter(|&&group| plots.iter().all(|plot| plot.group != group)) {
            gathering.add_others(group)?;
        }
        let has_readings = gathering.has_readings();
        let gathered = gathering.finish();
        if !has_readings {
            let detail = format!(
                "The group {place} has no readings that can be read. Left out: {}. Other files are never opened, so \
                 copy the values into this one.",
                listed(plot.left_out.iter().map(String::as_str).chain(plot.left_out.is_empty().then_some("nothing")))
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
        match self.source.values(fields.into_iter().find(|field| field.is_text() && field.elements() == 1)?) {
            Ok(Values::Texts(texts)) => texts.into_iter().find(|text| !text.is_empty()),
            _ => None,
        }
    }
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
