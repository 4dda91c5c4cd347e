//! XAS Data Interchange 1.0: `# Family.key: value` fields, `# ///`, comments, `# ---`, labels if any, and rows.

use std::collections::BTreeMap;

use super::{check_whole, first_word, words};
use crate::error::{Fault, ScanError};
use crate::number::{DecimalMark, is_number};
use crate::scan::{Collector, MOST_COLUMNS, Scan};
use crate::text::{Line, lines};

/// `# XDI/1.0`
pub(super) fn is_version_line(line: &str) -> bool {
    let version = line.strip_prefix('#').and_then(|comment| comment.trim_start().strip_prefix("XDI/"));
    version.is_some_and(|version| version.starts_with(|c: char| c.is_ascii_digit()))
}

#[derive(Default)]
struct Header<'a> {
    /// Each `Column.N` as its label and unit.
    columns: BTreeMap<usize, (&'a str, &'a str)>,
    title: Option<&'a str>,
    fields_ended: bool,
    ended: bool,
    /// The words of the line below `# ---`.
    labels: Vec<&'a str>,
}

pub(crate) fn read_xdi(text: &str) -> Result<Vec<Scan>, ScanError> {
    let mut scans = Collector::default();
    let mut header: Option<Header> = None;
    for line in lines(text) {
        let content = line.text.trim();
        if is_version_line(content) {
            scans.begin(line.number)?;
            header = Some(Header::default());
        } else if let Some(comment) = content.strip_prefix('#') {
            header.iter_mut().for_each(|header| header.read(comment.trim()));
        } else if header.is_some() && !is_number(first_word(content).0) {
            // A comment that has lost its mark must not pass for the first row.
            header.iter_mut().for_each(|header| header.read(content));
        } else {
            let cells = words(content);
            if let Some(header) = header.take() {
                header.name_columns(&mut scans, line, cells.len())?;
            }
            check_whole("XDI", line, cells.len(), scans.current.columns.len())?;
            scans.current.push(line, &cells);
        }
    }
    if header.is_some() {
        let detail = "The XDI file is cut short: it ends in its header, before any row. Send it again whole.";
        return Err(ScanError::new(Fault::Unreadable, detail));
    }
    let mut scans = scans.finish();
    // Rows are told as a table's are. Release 0.1.0 read these files as tables, and stored their keys.
    scans.iter_mut().for_each(|scan| scan.decimal_marks = Some(vec![Some(DecimalMark::Point); scan.columns.len()]));
    Ok(scans)
}

impl<'a> Header<'a> {
    fn read(&mut self, comment: &'a str) {
        if comment.starts_with("---") {
            (self.fields_ended, self.ended) = (true, true);
            self.labels.clear();
        } else if self.ended {
            if self.labels.is_empty() {
                self.labels = words(comment);
            }
        } else if comment.starts_with("///") {
            self.fields_ended = true;
        } else if let Some((key, value)) = comment.split_once(':').filter(|_| !self.fields_ended) {
            let key = key.trim().to_ascii_lowercase();
            match key.strip_prefix("column.").and_then(|number| number.parse().ok()) {
                Some(number @ 1..=MOST_COLUMNS) => {
                    // Some writers put a process variable after `||`.
                    self.columns.insert(number, first_word(value.split("||").next().unwrap_or(value)));
                }
                _ if key == "sample.name" => self.title = Some(value),
                _ => {}
            }
        }
    }

    fn name_columns(self, scans: &mut Collector, first_row: Line, cells: usize) -> Result<(), ScanError> {
        let declared = self.columns.keys().next_back().copied().unwrap_or(0);
        // The fields, the labels and the first row each give a width. Two that agree are believed.
        let width = match self.labels.len() {
            labels if labels > 0 && (labels == declared || (labels == cells && first_row.ended)) => labels,
            _ if declared == cells => cells,
            labels => labels.max(declared).max(cells),
        };
        let listed = |column: usize| self.labels.get(column).copied().filter(|_| self.labels.len() == width);
        let stated = |column: usize| self.columns.get(&(column + 1)).copied().filter(|(label, _)| !label.is_empty());
        // Whoever moves a column moves its label with it, and may forget the field.
        let moved = |column: usize| {
            let label = listed(column).filter(|label| stated(column).is_some_and(|own| own.0 != *label))?;
            (0..width.min(100)).filter_map(stated).find(|other| other.0 == label)
        };
        let named = |column| moved(column).or(stated(column)).or(listed(column).map(|label| (label, "")));
        let label = |column| named(column).map_or_else(|| format!("column{}", column + 1), |named| named.0.to_owned());

        scans.set_title(self.title.unwrap_or_default());
        scans.set_labels(first_row.number, &(0..width).map(label).collect::<Vec<_>>())?;
        let scan = &mut scans.current;
        scan.units = (0..width).map(|column| named(column).map_or("", |named| named.1).to_owned()).collect();
        let alias = |column: usize| listed(column).filter(|name| *name != scan.labels[column]).map(String::from);
        scan.other_names = (0..width).map(|column| alias(column).into_iter().collect()).collect();
        if (0..width).any(|column| moved(column).is_some()) {
            scan.note(
                "The Column fields and the line of labels give different orders. The line of labels was followed.",
            );
        }
        Ok(())
    }
}
