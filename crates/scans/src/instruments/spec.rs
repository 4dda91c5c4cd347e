//! SPEC: many scans to a file, each a `#S` line, control lines, labels under `#L`, and rows.

use super::{first_word, words};
use crate::error::{ScanError, shortened};
use crate::scan::{Collector, Scan};
use crate::table::label_splits;
use crate::text::{Line, lines};

pub(crate) fn read_spec(text: &str) -> Result<Vec<Scan>, ScanError> {
    let mut reader = Reader::default();
    let mut spectrum_continues = false;
    for line in lines(text) {
        let content = line.text.trim();
        if content.starts_with('#') {
            spectrum_continues = false;
            reader.control(line)?;
        } else if content.starts_with('@') || spectrum_continues {
            spectrum_continues = content.ends_with('\\');
            reader.scans.current.note("The multichannel spectra (@A) are not read.");
        } else {
            reader.row(line)?;
        }
    }
    reader.settle_labels(None)?;
    Ok(reader.scans.finish())
}

/// False for a table that only borrows some of the header's lines, and has rows but no `#L`.
pub(super) fn labels_its_rows(text: &str) -> bool {
    let mut lines = lines(text).map(|line| line.text.trim_start());
    lines.clone().any(|line| first_word(line).0 == "#L") || lines.all(|line| line.starts_with('#'))
}

#[derive(Default)]
struct Reader<'a> {
    scans: Collector,
    /// A `#L` line waits for the first row, whose width shows how it is to be split.
    labels: Option<Line<'a>>,
    /// From `#N columns [points]`.
    stated_columns: Option<usize>,
    points_per_line: usize,
}

impl<'a> Reader<'a> {
    fn control(&mut self, line: Line<'a>) -> Result<(), ScanError> {
        let (key, rest) = first_word(line.text);
        match key {
            "#S" => {
                self.settle_labels(None)?;
                self.scans.begin(line.number)?;
                let (number, command) = first_word(rest);
                self.scans.set_number(number);
                self.scans.set_title(command);
                (self.stated_columns, self.points_per_line) = (None, 1);
            }
            "#D" => self.scans.identify_by(rest),
            "#N" => {
                let mut counts = rest.split_ascii_whitespace().map(|word| word.parse().ok());
                self.stated_columns = counts.next().flatten();
                self.points_per_line = counts.next().flatten().unwrap_or(1);
            }
            "#L" => self.labels = Some(Line { text: rest, ..line }),
            "#C" if rest.contains("aborted after") => self.scans.current.note(&shortened(rest)),
            _ => {}
        }
        Ok(())
    }

    fn row(&mut self, line: Line) -> Result<(), ScanError> {
        let cells = words(line.text);
        self.settle_labels(Some(cells.len() / self.points_per_line.max(1)))?;
        let scan = &mut self.scans.current;
        let width = scan.columns.len();
        if width > 0 && cells.len().is_multiple_of(width) && cells.len() / width <= self.points_per_line {
            cells.chunks(width).for_each(|point| scan.push(line, point));
        } else {
            scan.push(line, &cells);
        }
        Ok(())
    }

    /// Two spaces part labels, since one may stand inside a label; but some writers use one throughout.
    fn settle_labels(&mut self, row_width: Option<usize>) -> Result<(), ScanError> {
        let Some(line) = self.labels.take() else { return Ok(()) };
        let splits = label_splits(line.text);
        let of_width = |width| splits.iter().find(|labels| Some(labels.len()) == width);
        let labels = of_width(row_width).or_else(|| of_width(self.stated_columns)).unwrap_or(&splits[0]);
        self.scans.set_labels(line.number, labels)
    }
}
