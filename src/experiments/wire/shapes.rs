//! Shapes that several answers share.

use ndarray::ArrayViewD;
use serde::{Serialize, Serializer};
use utoipa::ToSchema;

use crate::error::{Code, Error, Result, quoted};

/// One page of a list.
#[derive(Debug, Serialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass it as `after` for the next page. Null on the last.
    #[schema(required)]
    pub next: Option<String>,
}

impl<T> Page<T> {
    /// `rows` were fetched with room for one more than `limit`, which shows whether another page follows.
    pub fn of<R>(mut rows: Vec<R>, limit: i64, cursor: impl Fn(&R) -> String, item: impl FnMut(R) -> T) -> Self {
        let more = rows.len() as i64 > limit;
        rows.truncate(limit as usize);
        let next = rows.last().filter(|_| more).map(cursor);
        Self { items: rows.into_iter().map(item).collect(), next }
    }
}

/// The size of a page: `default` unless asked otherwise, and cut to `most`, since the rest follows on later pages.
pub fn page_size(limit: Option<u64>, default: usize, most: usize) -> Result<i64> {
    if limit == Some(0) {
        return Err(Error::invalid("/limit", "A `limit` of 0 would list nothing. Use 1 or more."));
    }
    Ok(limit.unwrap_or(default as u64).min(most.max(1) as u64) as i64)
}

/// Something that was accepted but deserves a look.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Notice {
    /// `outside_bounds`, `below_floor`, `negative_count`, `zero_variance`, `many_decades`, `already_stored`,
    /// `suggestion_reused`, `over_budget`, `fallback`, `paused`, `always_met`, `no_exposure`, `no_beam`, `beam_check`,
    /// `beam_lost`, `beam_back`, `beam_dim`, `changed`, `unconfirmed`, `stale`, `file` for how a scan file was read, or of
    /// a formula `misfit`, `at_bound`, `undetermined`, `correlated` and `rival_solutions`.
    pub code: &'static str,
    /// The first field that it applies to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pointer: Option<String>,
    #[serde(serialize_with = "scans::serialize_printable")]
    pub detail: String,
}

/// One value for each output: a bare number if there is one output, else a list. NaN is written as null.
#[derive(Debug, Clone)]
pub struct PerOutput(pub Vec<f64>);

impl Serialize for PerOutput {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        match &self.0[..] {
            [only] => only.serialize(serializer),
            several => several.serialize(serializer),
        }
    }
}

/// An array written as nested lists.
pub struct Nested<'a>(pub ArrayViewD<'a, f64>);

impl Serialize for Nested<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        struct Block<'b>(&'b [usize], &'b [f64]);
        impl Serialize for Block<'_> {
            fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                let Self(shape @ [length, _, ..], numbers) = *self else { return self.1.serialize(serializer) };
                let stride = numbers.len() / length.max(&1);
                serializer.collect_seq((0..*length).map(|i| Block(&shape[1..], &numbers[i * stride..][..stride])))
            }
        }
        let ordered = self.0.as_standard_layout();
        Block(self.0.shape(), ordered.as_slice().unwrap_or_default()).serialize(serializer)
    }
}

pub fn to_json(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(Error::internal)
}

/// Keys are indexed by Postgres, which limits their length and cannot hold NUL.
pub fn check_key(key: &str, longest: usize, pointer: &str) -> Result<()> {
    if key.is_empty() || key.len() > longest || key.contains('\0') {
        let detail =
            format!("The key {} must have 1 to {longest} bytes and no NUL. A UUID makes a good one.", quoted(key));
        return Err(Error::invalid(pointer, detail));
    }
    Ok(())
}

pub fn not_found(what: &str, id: i64, experiment: &str) -> Error {
    Error::new(
        Code::NotFound,
        format!("{experiment} has no {what} {id}. GET /v1/experiments/{experiment}/{what}s lists them."),
    )
}
