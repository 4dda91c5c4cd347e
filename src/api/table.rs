//! Readings as CSV, streamed a page at a time.

use std::sync::Arc;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use gp::Space;

use crate::definition::language::Coordinate;
use crate::error::{Error, Result};
use crate::experiments::records::{Observation, ObservationFilter};
use crate::experiments::{Experiments, Snapshot};
use crate::store::Timestamp;

pub async fn csv(experiments: Arc<Experiments>, snapshot: Snapshot, filter: ObservationFilter) -> Result<Response> {
    let attachment = format!("attachment; filename=\"{}.csv\"", snapshot.head.name);
    let heading = lines([heading(snapshot.space())])?;
    // The first page is fetched before the answer begins, while a fault can still get its status.
    let (first, rest) = page(&experiments, &snapshot, filter).await?;
    let later = stream::try_unfold((experiments, snapshot, rest), async |(experiments, snapshot, filter)| {
        let Some(filter) = filter else { return Ok::<_, Error>(None) };
        let (text, rest) = page(&experiments, &snapshot, filter).await?;
        Ok(Some((text, (experiments, snapshot, rest))))
    });
    let body = Body::from_stream(stream::iter([Ok(heading), Ok(first)]).chain(later).fuse());
    Ok(([(header::CONTENT_TYPE, "text/csv; charset=utf-8"), (header::CONTENT_DISPOSITION, &attachment)], body)
        .into_response())
}

/// Some lines, and the filter for the rest.
async fn page(
    experiments: &Experiments,
    snapshot: &Snapshot,
    filter: ObservationFilter,
) -> Result<(Vec<u8>, Option<ObservationFilter>)> {
    let page = experiments.observations(snapshot, filter).await?;
    let limit = filter.limit.map(|limit| limit - page.items.len() as u64);
    let after = page.items.last().map(|last| last.id);
    let rest = (page.next.is_some() && limit != Some(0)).then_some(ObservationFilter { after, limit, ..filter });
    Ok((tokio::task::spawn_blocking(|| lines(page.items.into_iter().map(cells))).await??, rest))
}

pub(super) fn lines(rows: impl IntoIterator<Item = Vec<String>>) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    rows.into_iter().try_for_each(|row| writer.write_record(row)).map_err(Error::internal)?;
    writer.into_inner().map_err(Error::internal)
}

fn heading(space: &Space) -> Vec<String> {
    let outputs: Vec<String> = (0..space.outputs.count()).map(|output| space.outputs.label(output)).collect();
    let variances =
        outputs.iter().map(|label| if outputs.len() == 1 { "variance".into() } else { format!("variance {label}") });
    let theirs: Vec<String> =
        space.inputs.iter().map(|input| input.name.clone()).chain(outputs.iter().cloned()).collect();
    // Our columns give way to the user's.
    let distinct = |mut name: String| {
        while theirs.contains(&name) {
            name.push('_');
        }
        name
    };
    let notes =
        ["exposure", "suggestion", "key", "measured_at", "received_at", "retracted", "metadata"].map(String::from);
    let names =
        [distinct("id".into())].into_iter().chain(theirs.iter().cloned()).chain(variances.chain(notes).map(distinct));
    names.map(|name| inert(&name)).collect()
}

pub(super) fn coordinate(coordinate: Coordinate) -> String {
    match coordinate {
        Coordinate::Number(value) => format!("{value:?}"),
        Coordinate::Choice(name) => inert(&name),
    }
}

fn cells(row: Observation) -> Vec<String> {
    let number = |value: &f64| if value.is_nan() { String::new() } else { format!("{value:?}") };
    let time = |time: Timestamp| time.to_rfc3339_opts(chrono::SecondsFormat::Micros, true);
    let variance = row.variance.map_or_else(|| vec![f64::NAN; row.y.0.len()], |told| told.0);
    let values = row.y.0.iter().chain(&variance).chain([&row.exposure]).map(number);
    let numbers = row.x.coordinates().map(coordinate).chain(values);
    let notes = [
        row.suggestion.map(|id| id.to_string()),
        row.key.as_deref().map(inert_key),
        row.measured_at.map(time),
        Some(time(row.received_at)),
        Some(row.retracted.to_string()),
        row.metadata.map(|text| inert_json(&text.0)),
    ];
    [row.id.to_string()].into_iter().chain(numbers).chain(notes.map(Option::unwrap_or_default)).collect()
}

/// The text in the pieces that would each start a cell in a spreadsheet that splits on semicolons, tabs or line ends,
/// each with the place of the sign that could make it a formula.
fn pieces(text: &str) -> impl Iterator<Item = (&str, Option<usize>)> {
    let is_number = text.parse().is_ok_and(f64::is_finite);
    text.split_inclusive([';', '\t', '\r', '\n']).map(move |piece| {
        let start = piece.trim_start_matches(|c: char| c.is_whitespace() || "\"'".contains(c));
        let signed = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) && !is_number;
        (piece, if piece.starts_with(['\t', '\r']) { Some(0) } else { signed.then(|| piece.len() - start.len()) })
    })
}

/// Whether a piece like `-b` has nothing with which a formula could call a function or reach outside the sheet.
fn is_harmless(piece: &str, also_allowed: &str) -> bool {
    let plain = |c: char| c.is_alphanumeric() || " .,:;_+-".contains(c) || also_allowed.contains(c);
    piece.trim_start_matches(' ').starts_with(['-', '+']) && piece.chars().all(plain)
}

/// Whether it is signs and then at most a word, as in `-x` or `+-`: a direction or a spin state, which calls nothing,
/// computes nothing and is no cell's address.
fn is_signed_word(text: &str) -> bool {
    text.trim_start_matches(['+', '-']).chars().all(char::is_alphabetic)
}

/// Puts an apostrophe before whatever a spreadsheet could run as a formula. The reader of tables takes it off again.
pub(super) fn inert(text: &str) -> String {
    if is_signed_word(text) {
        return text.into();
    }
    pieces(text).map(|(piece, sign)| if sign.is_some() { format!("'{piece}") } else { piece.into() }).collect()
}

/// Like [`inert`], but leaves a key such as `a;-b` as it is.
fn inert_key(key: &str) -> String {
    let mut risky = pieces(key).enumerate().filter(|(_, (_, sign))| sign.is_some());
    if risky.all(|(index, (piece, _))| index > 0 && is_harmless(piece, "")) { key.into() } else { inert(key) }
}

/// In compact JSON such a sign can only stand in a string, so it is written as an escape, and the value is unchanged.
fn inert_json(json: &str) -> String {
    let escape = |(piece, sign): (&str, Option<usize>)| {
        let Some(at) = sign.filter(|_| !is_harmless(piece, "\"{}[]")) else { return piece.to_owned() };
        let mut rest = piece[at..].chars();
        format!("{}\\u{:04x}{}", &piece[..at], rest.next().map_or(0, u32::from), rest.as_str())
    };
    pieces(json).map(escape).collect()
}
