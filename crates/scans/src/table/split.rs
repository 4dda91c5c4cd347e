//! A table's text into records, and a record into cells.
//!
//! A CSV library would not do: it cannot split at runs of spaces, and lets one stray quote in a title or a damaged
//! row swallow the rest of the file.

use std::borrow::Cow;

use crate::number::is_number;
use crate::scan::MOST_COLUMNS;
use crate::text::{Line, lines};

pub(super) type Cells<'a> = Vec<Cow<'a, str>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Separator {
    Character(char),
    Spaces,
}

impl Separator {
    /// In order of preference, where a table reads as well with one as with another.
    pub const ALL: [Self; 5] =
        [Self::Character('\t'), Self::Character(';'), Self::Character(','), Self::Character('|'), Self::Spaces];

    fn matches(self, c: char) -> bool {
        match self {
            Self::Character(separator) => c == separator,
            Self::Spaces => c == ' ' || c == '\t',
        }
    }

    /// Trimmed and unquoted. At most one more than a scan can have.
    pub fn split(self, record: &str) -> Cells<'_> {
        let is_padding = |c: char| c.is_ascii_whitespace() && self != Self::Character(c);
        let mut cells = Vec::new();
        let mut rest = record.trim_end_matches(is_padding);
        while cells.len() <= MOST_COLUMNS {
            rest = rest.trim_start_matches(is_padding);
            let closed_at = closing_quote(rest).unwrap_or(0);
            let end = rest[closed_at..].find(|c| self.matches(c)).map_or(rest.len(), |at| closed_at + at);
            let cell = rest[..end].trim();
            cells.push(match cell.len() == closed_at + 1 && closed_at > 0 {
                true => Cow::Owned(cell[1..closed_at].replace("\"\"", "\"").replace('\n', " ").trim().to_owned()),
                false => Cow::Borrowed(cell),
            });
            if end == rest.len() {
                break;
            }
            rest = &rest[end + 1..];
        }
        cells
    }
}

/// Where the quote that opens `text` is closed. A doubled quote stands for one.
fn closing_quote(text: &str) -> Option<usize> {
    text.strip_prefix('"')?;
    let mut from = 1;
    loop {
        let at = from + text[from..].find('"')?;
        if !text[at + 1..].starts_with('"') {
            return Some(at);
        }
        from = at + 2;
    }
}

/// The lines that are not blank, those joined that a quoted cell runs across.
pub(super) fn records(text: &str) -> impl Iterator<Item = Line<'_>> {
    const LONGEST_CELL_IN_LINES: usize = 10;
    let offset = |part: &str| part.as_ptr().addr() - text.as_ptr().addr();
    let at_cell_edge = |neighbour: Option<char>| neighbour.is_none_or(|c| ",;\t|".contains(c));
    let odd_quotes = |line: &Line| line.text.matches('"').count() % 2 == 1;
    let mut lines = lines(text);
    std::iter::from_fn(move || {
        let first = lines.next()?;
        let opens = |(at, _): (usize, &str)| at_cell_edge(first.text[..at].chars().next_back());
        if !odd_quotes(&first) || !first.text.match_indices('"').any(opens) {
            return Some(first);
        }
        let mut ahead = lines.clone();
        let last = ahead.by_ref().take(LONGEST_CELL_IN_LINES).find(odd_quotes);
        let closes = |last: &Line| last.text.split('"').skip(1).any(|after| at_cell_edge(after.chars().next()));
        let Some(last) = last.filter(closes) else { return Some(first) };
        lines = ahead;
        let text = &text[offset(first.text)..offset(last.text) + last.text.len()];
        Some(Line { number: first.number, text, ended: last.ended })
    })
}

/// How a table's lines are written.
#[derive(Debug, Clone, Copy)]
pub(super) struct Dialect {
    pub separator: Separator,
    /// Whether the first column holds names, so that `#1` is one of those and no comment.
    pub has_names: bool,
}

impl Dialect {
    /// What follows the mark, if the line is a comment.
    pub fn comment(self, line: &str) -> Option<&str> {
        const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
        let line = line.trim_start_matches(' ');
        let mark = ["#", "%", "!", "//", "```", ";", "*"].into_iter().find(|mark| line.starts_with(mark))?;
        let rest = line.trim_start_matches(mark);
        let is_cell = match mark {
            "#" => {
                let is_numbered = || {
                    let cells = self.separator.split(&line[1..]);
                    cells[0].starts_with(|c: char| c.is_ascii_digit()) && cells[1..].iter().any(|cell| is_number(cell))
                };
                SPREADSHEET_ERRORS.iter().any(|error| line.starts_with(error))
                    || (self.has_names && !rest.starts_with(' ') && is_numbered())
            }
            ";" => self.separator == Separator::Character(';'),
            // Several are a number that overflowed its field.
            "*" => self.separator != Separator::Spaces || line.starts_with("**"),
            _ => false,
        };
        (!is_cell).then_some(rest)
    }
}

/// Ways to split labels that spaces part: at tabs and double spaces; at any space but before a unit in brackets; at any.
pub(crate) fn label_splits(text: &str) -> [Vec<Cow<'_, str>>; 3] {
    let wide_gaps = text.split('\t').flat_map(|part| part.split("  ")).map(str::trim).filter(|label| !label.is_empty());
    let words = Separator::Spaces.split(text);
    let mut with_units: Cells = Vec::new();
    for word in &words {
        match with_units.last_mut() {
            Some(label) if word.starts_with(['(', '[']) => label.to_mut().extend([" ", word]),
            _ => with_units.push(word.clone()),
        }
    }
    [wide_gaps.take(MOST_COLUMNS + 1).map(Cow::Borrowed).collect(), with_units, words]
}
