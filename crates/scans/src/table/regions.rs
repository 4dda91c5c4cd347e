//! Whether the lines between two rows are a remark, or the heading of another region.
//!
//! In doubt they are a heading: the user is then asked which scan is meant, and can take all.

use std::collections::HashSet;

use super::header::Header;
use super::record::Record;
use super::split::Separator;
use crate::error::shortened;
use crate::number::{is_missing, is_number};

const MOST_CAPTIONS: usize = 2000;
/// The captions of lines that name a region.
const TITLES: [&str; 4] = ["region", "[region]", "regionname", "spectrumname"];

/// The region that is being read.
#[derive(Default)]
pub(super) struct Region {
    pub header: Option<Header>,
    /// Empty ones where there is no header.
    pub labels: Vec<String>,
    pub numeric: Vec<bool>,
    /// Those of the headings so far; see [`Record::caption`].
    captions: HashSet<String>,
}

/// The lines between two rows.
pub(super) struct Gap<'a> {
    pub records: &'a [Record<'a>],
    /// The header that they would give the rows below, and the line after it.
    pub header: Option<&'a (Header, usize)>,
    /// An empty line comes first.
    pub is_set_apart: bool,
    /// The first column goes on below them as it did above.
    pub carries_on: bool,
}

impl Region {
    /// Takes a line of a heading. One that names the region is its `title`.
    pub fn note_caption(&mut self, record: &Record, title: &mut Option<String>) {
        let Some(caption) = record.caption() else { return };
        if TITLES.contains(&&*caption) {
            *title = Some(shortened(&record.text.split_whitespace().collect::<Vec<_>>().join(" ")));
        }
        if self.captions.len() < MOST_CAPTIONS {
            self.captions.insert(caption);
        }
    }

    /// Whether the gap gives the columns other names, so that its rows must not land under the present ones.
    pub fn is_renamed_in(&self, gap: &Gap, separator: Separator) -> bool {
        let Some((header, _)) = gap.header.filter(|(header, _)| header.labels != self.labels) else { return false };
        let names = |labels: &[String]| -> HashSet<String> {
            labels.iter().filter(|label| !is_number(label) && !is_missing(label)).map(|l| l.to_lowercase()).collect()
        };
        let (new, old) = (names(&header.labels), names(&self.labels));
        let is_units = self.header.as_ref().is_some_and(|present| present.units == header.labels);
        let is_distinct = new.len() == header.labels.iter().filter(|label| !label.is_empty()).count();
        match header.is_comment {
            _ if new == old => !new.is_empty(),
            true => !new.is_disjoint(&old) && self.header.as_ref().is_some_and(|present| present.is_comment),
            // Any remark has spaces between its words, and a row with a name may have failed in every cell.
            false => {
                let is_plain = separator != Separator::Spaces && self.numeric[0] && new.len() > 1;
                is_distinct && !is_units && (is_plain || !new.is_disjoint(&old))
            }
        }
    }

    /// Whether the gap is a heading like the one above this region, or stands where one would.
    pub fn ends_at(&self, gap: &Gap) -> bool {
        let repeated = gap.header.filter(|(header, _)| header.labels == self.labels);
        let is_other =
            |record: &&Record| repeated.is_none_or(|(header, end)| !(header.line..*end).contains(&record.line));
        let others = || gap.records.iter().filter(is_other);
        let remarks = || others().filter(|record| record.is_remark(self.numeric.len()));
        let (comments, texts) = (remarks().filter(|r| r.commented).count(), remarks().filter(|r| !r.commented).count());
        // One line amid an even scan, such as the time of day.
        let is_aside = |record: &Record| record.caption().is_none_or(|caption| !TITLES.contains(&&*caption));
        if gap.carries_on && matches!(gap.records, [only] if is_aside(only)) {
            return false;
        }
        let recurs = others().any(|record| record.caption().is_some_and(|caption| self.captions.contains(&caption)));
        let is_headed = gap.is_set_apart || repeated.is_some();
        // Where the header is no comment, comments are mostly asides.
        let has_commented_headings = self.header.as_ref().is_none_or(|header| header.is_comment)
            && (!self.captions.is_empty() || gap.header.is_some());
        let has_names =
            gap.header.is_some_and(|(header, _)| header.labels.iter().filter(|l| !is_number(l)).count() > 1);
        recurs
            || (texts > 0 && (is_headed || (others().count() > 1 && has_names)))
            || (comments > 0 && ((is_headed && has_commented_headings) || (gap.is_set_apart && repeated.is_some())))
    }
}
