//! A scan that is held as arrays over a mesh, as binary formats store it, and seen as a table.
//!
//! Nothing in a file says for sure whether its last dimension is one more motor or the channels of a spectrum. So the
//! same arrays can be seen *long*, with a row for each element, or *wide*, with a column for each channel.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::error::shortened;

/// What all the arrays of one file may hold: 256 MiB of numbers.
pub(super) const MOST_VALUES: usize = 1 << 25;
pub(super) const MOST_FIELDS: usize = 1000;

#[derive(Debug)]
pub(super) enum Values {
    Numbers(Vec<f64>),
    Texts(Vec<String>),
    /// 0, 1, 2, … along a dimension that has no axis.
    Index,
}

impl PartialEq for Values {
    /// A gap equals a gap.
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Numbers(a), Self::Numbers(b)) => a.iter().map(|v| v.to_bits()).eq(b.iter().map(|v| v.to_bits())),
            (Self::Texts(a), Self::Texts(b)) => a == b,
            _ => false,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// The file says that it was scanned.
    Axis,
    /// The file says that it is the reading.
    Signal,
    Other,
}

/// What the file says that a field was read from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Device {
    Positioner,
    Detector,
}

#[derive(Debug)]
pub(super) struct Field {
    pub name: String,
    /// Other names that find it.
    pub aliases: Vec<String>,
    pub unit: Option<String>,
    pub role: Role,
    pub device: Option<Device>,
    /// The dimensions of the mesh that it spans, the last running fastest. It has a value for each of their elements.
    pub dimensions: Vec<usize>,
    pub values: Values,
    /// The field of its standard deviations.
    pub errors: Option<usize>,
    /// Whether a gap at its start reads as 0 in the file.
    pub is_first_gap_zero: bool,
}

impl Field {
    pub fn new(name: String, role: Role, dimensions: Vec<usize>, values: Values) -> Self {
        Self {
            name,
            aliases: Vec::new(),
            unit: None,
            role,
            device: None,
            dimensions,
            values,
            errors: None,
            is_first_gap_zero: false,
        }
    }
}

/// A field of the file that is not among the arrays.
#[derive(Debug, Clone)]
pub(super) struct Unread {
    pub name: String,
    pub why: String,
    pub role: Role,
    /// In another file.
    pub is_elsewhere: bool,
}

impl std::fmt::Display for Unread {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{} ({})", shortened(&self.name), self.why)
    }
}

/// Whether a motor that was at `before` and then at `last` reaches 0 with a like step.
pub(super) fn leads_to_zero(before: f64, last: f64) -> bool {
    (0.5..=1.5).contains(&(last / (before - last)))
}

#[derive(Debug)]
pub(super) struct Arrays {
    /// At least one dimension.
    pub shape: Vec<usize>,
    pub fields: Vec<Field>,
    pub unread: Vec<Unread>,
}

impl Arrays {
    /// The last dimension, if it could be the channels of a spectrum.
    pub fn channel_dimension(&self) -> Option<usize> {
        (self.shape.len() > 1 && self.shape[self.shape.len() - 1] > 1).then(|| self.shape.len() - 1)
    }

    /// What the file gives as the axis of the last dimension, or else the only field along it.
    pub fn channel_field(&self) -> Option<&Field> {
        let last = [self.channel_dimension()?];
        let along = || self.fields.iter().filter(|f| f.dimensions == last && !matches!(f.values, Values::Index));
        let only = along().next().filter(|_| along().count() == 1);
        along().find(|field| field.role == Role::Axis).or(only)
    }

    fn channel_axis(&self) -> Option<&Values> {
        self.channel_field().map(|field| &field.values)
    }
}

/// Arrays as rows and columns.
#[derive(Debug)]
pub(super) struct View {
    pub arrays: Arc<Arrays>,
    /// In the wide view, the length of the last dimension.
    pub channels: Option<usize>,
    /// For each column its field, and in a spectrum its channel.
    columns: Vec<(usize, Option<usize>)>,
    /// For each field its columns: none, one, or one for each channel.
    spans: Vec<Range<usize>>,
    /// For each dimension, the count of elements from one of its indices to the next.
    strides: Vec<usize>,
}

/// The columns of one field in a wide view.
pub(super) struct Spectrum<'a> {
    pub name: &'a str,
    pub columns: Range<usize>,
    pub axis: Option<&'a [f64]>,
}

pub(super) enum Element<'a> {
    Number(f64),
    Text(&'a str),
}

impl View {
    /// A wide view takes spectra in the order of their fields, for as long as they fit in `most_columns`.
    pub fn new(arrays: Arc<Arrays>, wide: bool, most_columns: usize) -> Self {
        let last = arrays.channel_dimension().filter(|_| wide);
        let channels = last.map(|last| arrays.shape[last]);
        let is_spectral = |field: &Field| last.is_some_and(|last| field.dimensions.contains(&last));
        let (mut columns, mut spans) = (Vec::new(), vec![0..0; arrays.fields.len()]);
        for (index, _) in arrays.fields.iter().enumerate().filter(|(_, field)| !is_spectral(field)) {
            spans[index] = columns.len()..columns.len() + 1;
            columns.push((index, None));
        }
        for (index, field) in arrays.fields.iter().enumerate().filter(|(_, field)| is_spectral(field)) {
            let span = columns.len()..columns.len() + channels.unwrap_or(0);
            if (field.dimensions.len() > 1 || field.role == Role::Signal) && span.end <= most_columns {
                columns.extend((0..span.len()).map(|channel| (index, Some(channel))));
                spans[index] = span;
            }
        }
        let strides = (1..=arrays.shape.len()).map(|next| arrays.shape[next..].iter().product()).collect();
        Self { arrays, channels, columns, spans, strides }
    }

    pub fn rows(&self) -> usize {
        self.arrays.shape.iter().product::<usize>() / self.channels.unwrap_or(1)
    }

    pub fn field(&self, column: usize) -> &Field {
        &self.arrays.fields[self.columns[column].0]
    }

    pub fn channel(&self, column: usize) -> Option<usize> {
        self.columns[column].1
    }

    pub fn element(&self, row: usize, column: usize) -> Element<'_> {
        let (field, shape) = (self.field(column), &self.arrays.shape);
        let element = row * self.channels.unwrap_or(1) + self.columns[column].1.unwrap_or(0);
        let at = field.dimensions.iter().fold(0, |at, &d| at * shape[d] + element / self.strides[d] % shape[d]);
        match &field.values {
            Values::Numbers(numbers) => Element::Number(numbers[at]),
            Values::Texts(texts) => Element::Text(&texts[at]),
            Values::Index => Element::Number(at as f64),
        }
    }

    /// The main spectrum's columns are labelled by their axis, as in a wide table, and any other's as `name[0]`.
    pub fn labels(&self) -> Vec<String> {
        let (main, axis) = (self.main_spectrum().map(|spectrum| spectrum.columns), self.arrays.channel_axis());
        let label = |(column, &(field, channel)): (usize, &(usize, Option<usize>))| {
            let name = &self.arrays.fields[field].name;
            match (channel, axis.filter(|_| main.as_ref().is_some_and(|main| main.contains(&column)))) {
                (None, _) => name.clone(),
                (Some(channel), Some(Values::Numbers(axis))) => axis[channel].to_string(),
                (Some(channel), Some(Values::Texts(axis))) => axis[channel].clone(),
                (Some(channel), _) => format!("{}[{channel}]", shortened(name)),
            }
        };
        self.columns.iter().enumerate().map(label).collect()
    }

    pub fn spectra(&self) -> impl Iterator<Item = (&Field, Spectrum<'_>)> {
        let axis = match self.arrays.channel_axis() {
            Some(Values::Numbers(axis)) => Some(&axis[..]),
            _ => None,
        };
        let spectra = self.arrays.fields.iter().zip(&self.spans).filter(|(_, span)| span.len() > 1);
        spectra.map(move |(field, span)| (field, Spectrum { name: &field.name, columns: span.clone(), axis }))
    }

    /// The signal, or if the file names none the only spectrum that is not another's errors.
    pub fn main_spectrum(&self) -> Option<Spectrum<'_>> {
        let fields = &self.arrays.fields;
        let is_errors = |field: &Field| fields.iter().any(|of| of.errors.is_some_and(|e| fields[e].name == field.name));
        let mut others = self.spectra().filter(|(field, _)| !is_errors(field));
        let lacks_signal = self.arrays.unread.iter().any(|unread| unread.role == Role::Signal);
        let only = others.next().filter(|_| others.next().is_none() && !lacks_signal);
        self.spectra().find(|(field, _)| field.role == Role::Signal).or(only).map(|(_, spectrum)| spectrum)
    }

    /// The columns of this role, spectra aside.
    pub fn columns_of(&self, role: Role) -> impl Iterator<Item = usize> {
        (0..self.columns.len()).filter(move |&column| self.field(column).role == role && self.channel(column).is_none())
    }

    /// The column that the file gives as this one's standard deviations.
    pub fn errors_of(&self, column: usize) -> Option<usize> {
        let (field, channel) = self.columns[column];
        let span = self.spans[self.arrays.fields[field].errors?].clone();
        if span.len() == 1 { Some(span.start) } else { span.into_iter().nth(channel?) }
    }
}

impl<'a> Element<'a> {
    pub fn text(self) -> Cow<'a, str> {
        match self {
            Self::Number(value) => format!("{value:?}").into(),
            Self::Text(text) => text.into(),
        }
    }
}
