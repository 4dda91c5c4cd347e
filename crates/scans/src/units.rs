//! Whether two spellings are one unit, and by what power of ten they differ if not.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// What to do with a column whose unit is not its input's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Units {
    /// Between units that differ by a power of ten.
    Convert,
    /// Take the numbers as they stand.
    Ignore,
}

const PREFIXES: [(&str, i32); 11] = [
    ("", 0),
    ("T", 12),
    ("G", 9),
    ("M", 6),
    ("k", 3),
    ("K", 3),
    ("c", -2),
    ("m", -3),
    ("u", -6),
    ("n", -9),
    ("p", -12),
];
const SYMBOLS: [&str; 14] = ["eV", "m", "s", "rad", "deg", "K", "T", "V", "A", "Hz", "Pa", "bar", "W", "Oe"];
/// Spellings in lower case, and the symbol and the power of ten that they stand for.
const NAMES: [(&str, &str, i32); 14] = [
    ("deg degs degree degrees ° º", "deg", 0),
    ("rad radian radians", "rad", 0),
    ("å aa ang angstrom angstroms angstroem ångström", "m", -10),
    ("micron microns micrometer micrometers micrometre micrometres", "m", -6),
    ("nanometer nanometers nanometre nanometres", "m", -9),
    ("millimeter millimeters millimetre millimetres", "m", -3),
    ("sec secs second seconds", "s", 0),
    ("msec", "s", -3),
    ("kelvin", "K", 0),
    ("°c ºc degc celsius", "°C", 0),
    ("tesla", "T", 0),
    ("volt volts", "V", 0),
    ("% percent", "%", 0),
    ("rlu", "rlu", 0),
];

/// (10^exponent × symbol)^power
#[derive(Clone, Copy, PartialEq)]
struct Unit {
    symbol: &'static str,
    exponent: i32,
    power: i32,
}

fn compact(text: &str) -> String {
    let kept = text.chars().filter(|c| !c.is_whitespace() && !"._".contains(*c));
    kept.map(|c| if "µμ".contains(c) { 'u' } else { c }).collect()
}

/// `A` has two meanings, since many files have no `Å`.
fn meanings(text: &str) -> Vec<Unit> {
    let text = compact(text);
    let inverse = ["^-1", "^{-1}", "**-1", "⁻¹", "-1"].iter().find_map(|mark| text.strip_suffix(mark));
    let (text, power) = text.strip_prefix("1/").or(inverse).map_or((&*text, 1), |inverted| (inverted, -1));
    let lower = if text == "A" { "å".to_owned() } else { text.to_lowercase() };
    let named = NAMES.iter().filter(|(names, ..)| names.split(' ').any(|name| name == lower));
    let prefixed = PREFIXES.iter().filter_map(|&(prefix, exponent)| {
        let rest = text.strip_prefix(prefix)?;
        let is_symbol = |symbol: &&str| *symbol == rest || (symbol.len() > 1 && symbol.eq_ignore_ascii_case(rest));
        Some((SYMBOLS.into_iter().find(is_symbol)?, exponent))
    });
    let all = named.map(|&(_, symbol, exponent)| (symbol, exponent)).chain(prefixed);
    all.map(|(symbol, exponent)| Unit { symbol, exponent, power }).collect()
}

pub(super) fn is_known(text: &str) -> bool {
    !meanings(text).is_empty()
}

/// The power of ten that takes a number from one unit to the other: 0 for two spellings of one. None if there is none.
pub(super) fn exponent(from: &str, to: &str) -> Option<i32> {
    let (sources, targets) = (meanings(from), meanings(to));
    if sources.is_empty() || targets.is_empty() {
        return (compact(from).to_lowercase() == compact(to).to_lowercase()).then_some(0);
    }
    sources.iter().find_map(|source| {
        let target = targets.iter().find(|target| (target.symbol, target.power) == (source.symbol, source.power))?;
        Some((source.exponent - target.exponent) * source.power)
    })
}

/// By moving the decimal point, so that 8.979 keV is 8979 eV exactly.
pub(super) fn times_power_of_ten(value: f64, exponent: i32) -> f64 {
    if exponent == 0 { value } else { format!("{value}e{exponent}").parse().unwrap_or(f64::INFINITY) }
}
