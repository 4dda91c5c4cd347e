//! Checks told readings and gathers them into columns.

use chrono::Datelike;
use gp::json::Node;
use gp::{LARGEST_NUMBER, Readings, Space};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::shapes::check_key;
use crate::definition::language;
use crate::error::{Code, Error, Result, quoted};
use crate::json;
use crate::limits::Limits;
use crate::store::Timestamp;
use crate::store::observations::{Columns, Observation};

pub const LONGEST_KEY: usize = 512;

/// One reading.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Reading, example = json!({"x": [0.25, 1.5], "y": 12.0}))]
pub struct ToldReading {
    /// Where the motors really were. May be left out when `suggestion` is given.
    #[schema(value_type = Option<language::Position>)]
    x: Option<Value>,
    #[schema(value_type = language::Told)]
    y: Option<Value>,
    /// The noise variance, in the units of `y`. One number serves for all outputs.
    #[schema(value_type = Option<language::Told>)]
    variance: Option<Value>,
    /// Counting time or monitor counts. It divides `y`, and its square divides `variance`. 0 means no beam: the reading is
    /// stored, and set aside.
    #[schema(minimum = 0, default = 1)]
    exposure: Option<f64>,
    /// The suggestion that this reading closes. Without it, a pending one at the same position is closed.
    suggestion: Option<i64>,
    /// Makes a retry safe: the same key and content is stored once, other content is a 409.
    #[schema(min_length = 1, max_length = 512)]
    key: Option<String>,
    /// An RFC 3339 time with its zone, or seconds since 1970.
    measured_at: Option<Value>,
    /// Any JSON.
    metadata: Option<Value>,
}

/// A reading on its way to the store.
#[derive(Debug, Clone, Copy, Default)]
pub struct Row<'a> {
    /// `None` for the position of the suggestion.
    pub x: Option<&'a [f64]>,
    /// One for each output. NaN is a gap.
    pub y: &'a [f64],
    /// One for each output. NaN, or `None` for all, where none is told.
    pub variance: Option<&'a [f64]>,
    pub exposure: Option<f64>,
    pub suggestion: Option<i64>,
    pub key: Option<&'a str>,
    pub measured_at: Option<Timestamp>,
    /// JSON text.
    pub metadata: Option<&'a str>,
}

/// Checked readings of one tell. A position that is still to come from its suggestion is NaN.
#[derive(Debug)]
pub struct Batch {
    inputs: usize,
    outputs: usize,
    pub(crate) columns: Columns,
    /// The rows that came without an exposure.
    pub(crate) untimed: Vec<usize>,
}

impl Batch {
    pub fn new(space: &Space) -> Self {
        Self {
            inputs: space.inputs.len(),
            outputs: space.outputs.count(),
            columns: Columns::default(),
            untimed: vec![],
        }
    }

    /// The most readings of one tell. Gaps take no room in a request but do in memory, so its size is no limit.
    pub fn capacity(space: &Space, limits: &Limits) -> usize {
        limits.request_bytes() / 4 / (space.outputs.count() + space.inputs.len()).max(4)
    }

    /// Reads the `observations` of a request.
    pub fn read(list: &RawValue, space: &Space, limits: &Limits) -> Result<Self> {
        json::count(list, "/observations", Self::capacity(space, limits), "readings")?;
        let mut batch = Self::new(space);
        json::for_each(list, "/observations", |raw| {
            json::check_tree_size(raw, "")?;
            batch.push_told(&json::object(raw.get(), "")?, space)
        })?;
        Ok(batch)
    }

    pub(crate) fn push_told(&mut self, told: &ToldReading, space: &Space) -> Result<()> {
        let x = told.x.as_ref().map(|x| space.position(&Node::new(x, "/x"))).transpose()?;
        let y = told.y.as_ref().ok_or_else(no_value)?;
        let y = per_output(y, "/y", space)?;
        let variance = told.variance.as_ref().map(|variance| match variance.as_f64() {
            Some(shared) => Ok(vec![shared; self.outputs]),
            None => per_output(variance, "/variance", space),
        });
        let metadata =
            told.metadata.as_ref().map(|value| json::check_depth(value, "/metadata").map(|()| value.to_string()));
        self.push(Row {
            x: x.as_deref(),
            y: &y,
            variance: variance.transpose()?.as_deref(),
            exposure: told.exposure,
            suggestion: told.suggestion,
            key: told.key.as_deref(),
            measured_at: told.measured_at.as_ref().map(|time| read_time(time, "measured_at")).transpose()?,
            metadata: metadata.transpose()?.as_deref(),
        })
    }

    /// Adds a reading, or refuses it with a pointer into it, such as `/y`.
    pub fn push(&mut self, row: Row) -> Result<()> {
        self.check(&row)?;
        self.untimed.extend(row.exposure.is_none().then_some(self.columns.exposure.len()));
        self.push_unchecked(row);
        Ok(())
    }

    pub(crate) fn push_unchecked(&mut self, row: Row) {
        fn extend(column: &mut Vec<f64>, values: Option<&[f64]>, width: usize) {
            match values {
                Some(values) => column.extend_from_slice(values),
                None => column.resize(column.len() + width, f64::NAN),
            }
        }
        let columns = &mut self.columns;
        extend(&mut columns.x, row.x, self.inputs);
        extend(&mut columns.y, Some(row.y), self.outputs);
        extend(&mut columns.variance, row.variance, self.outputs);
        columns.exposure.push(row.exposure.unwrap_or(1.0));
        columns.suggestion.push(row.suggestion);
        columns.key.push(row.key.map(String::from));
        columns.measured_at.push(row.measured_at);
        columns.metadata.push(row.metadata.map(String::from));
    }

    fn check(&self, row: &Row) -> Result<()> {
        let exposure = row.exposure.filter(|exposure| *exposure != 0.0).unwrap_or(1.0);
        if !(1.0 / LARGEST_NUMBER..=LARGEST_NUMBER).contains(&exposure) {
            let detail = format!(
                "The exposure {exposure:?} must be from 1e-100 to 1e100, since it divides `y`, or 0 for no beam."
            );
            return Err(Error::invalid("/exposure", detail));
        }
        match row.x {
            Some(x) => check_numbers(x, self.inputs, "/x", "be at most 1e100 in size", |x| x.abs() <= LARGEST_NUMBER)?,
            None if row.suggestion.is_some() => {}
            None => {
                return Err(Error::invalid("/x", "A reading needs its position `x`, or the id of its `suggestion`."));
            }
        }
        let rule = "be at most 1e100 in size, also when divided by the exposure";
        check_numbers(row.y, self.outputs, "/y", rule, |y| {
            y.is_nan() || y.abs() <= LARGEST_NUMBER * exposure.min(1.0)
        })?;
        if row.y.iter().all(|y| y.is_nan()) {
            return Err(no_value());
        }
        if let Some(variance) = row.variance {
            let allowed = 0.0..=LARGEST_NUMBER * exposure.min(1.0).powi(2);
            let rule = "be from 0 to 1e100, also when divided by the square of the exposure";
            check_numbers(variance, self.outputs, "/variance", rule, |v| v.is_nan() || allowed.contains(&v))?;
        }
        row.key.map_or(Ok(()), |key| check_key(key, LONGEST_KEY, "/key"))
    }

    pub fn len(&self) -> usize {
        self.columns.exposure.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Roughly the bytes that it takes.
    pub(crate) fn size(&self) -> usize {
        (self.columns.x.len() + self.columns.y.len()) * size_of::<f64>()
    }

    pub(crate) fn row(&self, index: usize) -> Row<'_> {
        let columns = &self.columns;
        let outputs = index * self.outputs..(index + 1) * self.outputs;
        Row {
            x: Some(&columns.x[index * self.inputs..][..self.inputs]).filter(|x| !x[0].is_nan()),
            y: &columns.y[outputs.clone()],
            variance: Some(&columns.variance[outputs]).filter(|variance| !variance.iter().all(|v| v.is_nan())),
            exposure: Some(columns.exposure[index]),
            suggestion: columns.suggestion[index],
            key: columns.key[index].as_deref(),
            measured_at: columns.measured_at[index],
            metadata: columns.metadata[index].as_deref(),
        }
    }

    pub(crate) fn has_zero_exposure(&self) -> bool {
        self.columns.exposure.contains(&0.0)
    }

    /// With ids from `first` on.
    pub(crate) fn to_readings(&self, space: &Space, first: i64) -> Readings {
        let (mut readings, columns) = (Readings::new(space), &self.columns);
        let values = columns.y.chunks(self.outputs).zip(columns.variance.chunks(self.outputs));
        for (index, (x, (y, variance))) in columns.x.chunks(self.inputs).zip(values).enumerate() {
            readings.push(first + index as i64, x, y, variance, columns.exposure[index]);
        }
        readings
    }
}

impl<'a> From<&'a Observation> for Row<'a> {
    fn from(stored: &'a Observation) -> Self {
        Self {
            x: Some(&stored.x),
            y: &stored.y,
            variance: stored.variance.as_deref(),
            exposure: Some(stored.exposure),
            suggestion: stored.suggestion,
            key: stored.key.as_deref(),
            measured_at: stored.measured_at,
            metadata: stored.metadata.as_ref().map(|text| &*text.0),
        }
    }
}

impl Row<'_> {
    /// Whether a value is below zero, and has no variance of its own to stand in for the model's noise.
    pub(crate) fn has_negative_count(&self) -> bool {
        self.y.iter().enumerate().any(|(output, y)| *y < 0.0 && self.variance.is_none_or(|told| told[output].is_nan()))
    }

    /// The first field in which this retry differs from the `first` telling, whose suggestion may have been inferred.
    pub(crate) fn difference(&self, first: &Row) -> Option<&'static str> {
        fn same(a: Option<&[f64]>, b: Option<&[f64]>) -> bool {
            a.zip(b).map_or(a == b, |(a, b)| a.iter().zip(b).all(|(a, b)| a == b || a.is_nan() && b.is_nan()))
        }
        let tree = |text: Option<&str>| text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or(Value::Null);
        let fields = [
            ("x", self.x.is_none() || same(self.x, first.x)),
            ("y", same(Some(self.y), Some(first.y))),
            ("variance", same(self.variance, first.variance)),
            ("exposure", self.exposure == first.exposure),
            ("suggestion", self.suggestion.is_none() || self.suggestion == first.suggestion),
            ("measured_at", self.measured_at == first.measured_at),
            ("metadata", self.metadata == first.metadata || json::same(&tree(self.metadata), &tree(first.metadata))),
        ];
        fields.into_iter().find(|(_, same)| !same).map(|(field, _)| field)
    }
}

fn no_value() -> Error {
    let remedy = "If the spot could not be measured, POST suggestions/{id}/fail instead";
    Error::invalid("/y", format!("The reading has no value: `y` is null or missing. {remedy}."))
}

fn check_numbers(
    numbers: &[f64],
    count: usize,
    pointer: &str,
    rule: &str,
    allowed: impl Fn(f64) -> bool,
) -> Result<()> {
    let field = &pointer[1..];
    if numbers.len() != count {
        return Err(Error::invalid(pointer, format!("`{field}` has {} numbers; it needs {count}.", numbers.len())));
    }
    let Some(index) = numbers.iter().position(|number| !allowed(*number)) else { return Ok(()) };
    let at = if count == 1 { pointer.into() } else { format!("{pointer}/{index}") };
    Err(Error::invalid(at, format!("`{field}` is {:?}; it must {rule}. Check the value and its unit.", numbers[index])))
}

/// A number, a list in declared order, or an object keyed by output. Null, or a key left out, is NaN.
fn per_output(value: &Value, pointer: &str, space: &Space) -> Result<Vec<f64>> {
    let count = space.outputs.count();
    let number = |value: &Value, at: &dyn Fn() -> String| match value {
        Value::Null => Ok(f64::NAN),
        _ => value.as_f64().ok_or_else(|| {
            let found = quoted(value.as_str().unwrap_or(&value.to_string()));
            let remedy = "Send a number without quotes; in a list, null marks an output that was not measured";
            Error::invalid(at(), format!("`{}` holds {found}, which is not a finite number. {remedy}.", &pointer[1..]))
        }),
    };
    match value {
        Value::Array(items) if items.len() == count => {
            items.iter().enumerate().map(|(index, item)| number(item, &|| format!("{pointer}/{index}"))).collect()
        }
        Value::Object(fields) => {
            let mut values = vec![f64::NAN; count];
            for (name, item) in fields {
                let at = json::child(pointer, name);
                values[space.outputs.find(&Node::new(&name.as_str().into(), &*at))?] = number(item, &|| at.clone())?;
            }
            Ok(values)
        }
        _ if count == 1 && !value.is_array() => Ok(vec![number(value, &|| pointer.into())?]),
        _ => {
            let given = value.as_array().map_or(1, Vec::len);
            let remedy = "List one for each, in declared order, with null for any that was not measured";
            let detail = format!("`{}` has {given} values, but there are {count} outputs. {remedy}.", &pointer[1..]);
            Err(Error::new(Code::Invalid, detail).at(pointer))
        }
    }
}

/// Postgres keeps microseconds, so finer digits are dropped here, where a retry drops them too.
pub(crate) fn read_time(value: &Value, field: &str) -> Result<Timestamp> {
    let micros = match value {
        Value::String(text) => chrono::DateTime::parse_from_rfc3339(text).ok().map(|time| time.timestamp_micros()),
        other => other.as_f64().map(|seconds| (seconds * 1e6).round() as i64),
    };
    micros.and_then(Timestamp::from_timestamp_micros).filter(is_ordinary_time).ok_or_else(|| {
        let rule = "Write it with its zone, like 2030-01-31T03:00:00+01:00, or as seconds since 1970";
        Error::invalid(format!("/{field}"), format!("`{field}` {} is not a time. {rule}.", quoted(&value.to_string())))
    })
}

pub(crate) fn is_ordinary_time(time: &Timestamp) -> bool {
    (1..=9999).contains(&time.year())
}
