//! DESY's `.fio`, from Online and Sardana: comments under `%c`, parameters under `%p`, columns and rows under `%d`.

use super::{check_whole, first_word, words};
use crate::error::{Fault, ScanError, shortened};
use crate::scan::{Collector, MOST_COLUMNS, Scan};
use crate::text::lines;

const TYPES: [&str; 9] = ["FLOAT", "DOUBLE", "INTEGER", "INT", "LONG", "SHORT", "STRING", "BOOLEAN", "BOOL"];

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Comments,
    Parameters,
    Columns,
    Rows,
}

pub(crate) fn read_fio(text: &str) -> Result<Vec<Scan>, ScanError> {
    let mut scans = Collector::default();
    let (mut section, mut labels) = (Section::Parameters, Vec::new());
    for line in lines(text) {
        let content = line.text.trim();
        if let Some(remark) = content.strip_prefix('!') {
            if remark.contains("abort") {
                scans.current.note(&shortened(remark.trim()));
            }
            continue;
        }
        if section == Section::Columns {
            match column(content) {
                Some((number, _)) if number != labels.len() + 1 => {
                    let detail = format!(
                        "The .fio file is damaged: line {} describes column {number} where column {} is due.",
                        line.number,
                        labels.len() + 1
                    );
                    return Err(ScanError::new(Fault::Unreadable, detail));
                }
                Some((_, label)) if labels.len() <= MOST_COLUMNS => {
                    labels.push(label);
                    continue;
                }
                _ => scans.set_labels(line.number, &std::mem::take(&mut labels))?,
            }
            section = Section::Rows;
        }
        match (content, section) {
            ("%c" | "%p" | "%d", _) => {
                scans.ensure_header(line.number)?;
                section = match content {
                    "%c" => Section::Comments,
                    "%p" => Section::Parameters,
                    _ => Section::Columns,
                };
            }
            // The first is the command.
            (_, Section::Comments) if scans.current.title.is_none() => scans.set_title(content),
            (_, Section::Comments) => scans.identify_by(content),
            (_, Section::Parameters | Section::Columns) => {}
            (_, Section::Rows) => {
                let row = content.replace("<no data>", "nan").replace("<nodata>", "nan");
                let cells = words(&row);
                check_whole(".fio", line, cells.len(), scans.current.columns.len())?;
                scans.current.push(line, &cells);
            }
        }
    }
    if !labels.is_empty() && text.ends_with('\n') {
        scans.set_labels(lines(text).count(), &labels)?;
    }
    if scans.current.columns.is_empty() {
        let detail = "The .fio file is cut short: it ends before the columns under %d are named. Send it again whole.";
        return Err(ScanError::new(Fault::Unreadable, detail));
    }
    Ok(scans.finish())
}

/// `Col 3 ring current DOUBLE` as its number and label.
pub(super) fn column(line: &str) -> Option<(usize, &str)> {
    let (key, rest) = first_word(line);
    let (number, rest) = first_word(rest);
    let typed =
        rest.rsplit_once(char::is_whitespace).filter(|(_, last)| TYPES.iter().any(|t| t.eq_ignore_ascii_case(last)));
    Some((number.parse().ok().filter(|_| key == "Col")?, typed.map_or(rest, |(label, _)| label.trim_end())))
}
