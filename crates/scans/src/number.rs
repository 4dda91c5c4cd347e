//! Numbers as programs and people write them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// What separates a number's whole part from its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum DecimalMark {
    Point,
    Comma,
}

/// A finite number with a decimal point and no grouping. Fortran's `1D-3`, the typographic minus and the
/// full-width digits of East Asian keyboards count.
pub(super) fn plain(text: &str) -> Option<f64> {
    let value: f64 = match text.parse() {
        Ok(value) => value,
        Err(_) if text.chars().any(|c| usual_form(c) != c) => {
            text.chars().map(usual_form).collect::<String>().parse().ok()?
        }
        Err(_) => return None,
    };
    value.is_finite().then_some(value)
}

fn usual_form(c: char) -> char {
    const FULL_WIDTH_OFFSET: u32 = '０' as u32 - '0' as u32;
    match c {
        'D' | 'd' => 'e',
        '−' => '-',
        '＋'..='９' => char::from_u32(c as u32 - FULL_WIDTH_OFFSET).unwrap_or(c),
        _ => c,
    }
}

/// The number under this decimal mark. The other mark, a space or an apostrophe may group the whole part in threes.
pub(super) fn with_mark(text: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, other) = match mark {
        DecimalMark::Point => ('.', ','),
        DecimalMark::Comma => (',', '.'),
    };
    let is_group_mark = |c: char| c == other || matches!(c, ' ' | '\u{A0}' | '\u{202F}' | '\u{2009}' | '\'' | '’');
    if !text.contains(is_group_mark) {
        return match mark {
            DecimalMark::Point => plain(text),
            DecimalMark::Comma if text.ends_with(',') || text.starts_with(',') => None,
            DecimalMark::Comma => plain(&text.replace(',', ".")),
        };
    }
    let (whole, fraction) = text.split_once(decimal).unwrap_or((text, "0"));
    let all_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let mut groups = whole.strip_prefix(['-', '+', '−']).unwrap_or(whole).split(is_group_mark);
    let leads = groups.next().is_some_and(|first| all_digits(first) && first.len() <= 3 && !first.starts_with('0'));
    if !(leads && groups.all(|group| all_digits(group) && group.len() == 3) && all_digits(fraction)) {
        return None;
    }
    plain(&format!("{}.{fraction}", whole.replace(is_group_mark, "")))
}

/// How one cell reads when the decimal mark is not known.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Written {
    NotNumber,
    /// The same under either mark: `12`.
    Neutral(f64),
    /// A number under one mark only, which it thereby shows: `0,25`, `1,234.5`.
    Shows(DecimalMark, f64),
    /// `1,234` or `1.234`.
    Either {
        point: f64,
        comma: f64,
    },
}

/// `55%` is 55.
pub(super) fn written(text: &str) -> Written {
    if let Ok(whole) = text.parse::<i32>() {
        return Written::Neutral(whole.into());
    }
    let text = text.strip_suffix('%').map_or(text, str::trim_end);
    if !text.contains([',', '.']) {
        return with_mark(text, DecimalMark::Point).map_or(Written::NotNumber, Written::Neutral);
    }
    match (with_mark(text, DecimalMark::Point), with_mark(text, DecimalMark::Comma)) {
        (Some(point), Some(comma)) => Written::Either { point, comma },
        (Some(value), None) => Written::Shows(DecimalMark::Point, value),
        (None, Some(value)) => Written::Shows(DecimalMark::Comma, value),
        (None, None) => Written::NotNumber,
    }
}

pub(super) fn is_number(text: &str) -> bool {
    written(text) != Written::NotNumber
}

/// Whether the cell is empty, or one of the usual ways to say that nothing was measured.
pub(super) fn is_missing(text: &str) -> bool {
    const MARKERS: [&str; 12] = ["", "nan", "-nan", "na", "n/a", "#n/a", "none", "null", "-", "--", "—", "?"];
    MARKERS.iter().any(|marker| marker.eq_ignore_ascii_case(text))
}

/// A number that a label starts with, as in `1650`, `1650,5` or `1650 cm-1`; both readings of `1,650`.
pub(super) fn leading(label: &str) -> Vec<f64> {
    let end = label.find(|c: char| !(c.is_ascii_digit() || ".,+-−".contains(c))).unwrap_or(label.len());
    match [label, &label[..end]].map(written).into_iter().find(|form| *form != Written::NotNumber) {
        Some(Written::Neutral(value) | Written::Shows(_, value)) => vec![value],
        Some(Written::Either { point, comma }) => vec![point, comma],
        _ => Vec::new(),
    }
}
