//! A map as a NeXus file. The `default` chain leads to `/entry/map`; beside it are `readings`, `model` and `parameters`.

use gp::parameters::Summary;
use std::collections::HashSet;

use gp::{Scale, Space};
use ndarray::{Array2, ArrayView2, Axis};
use rust_hdf5::{H5Dataset, H5File, H5Group, Hdf5Error, LibverBound, VarLenUnicode};

use crate::error::{Error, Result};
use crate::experiments::grid::{Coordinates, GridAxis};
use crate::experiments::maps::{Map, Provenance, output_axis};
use crate::experiments::records::Observation;
use scans::no_scratch_file;

type Written<T = ()> = rust_hdf5::Result<T>;

pub fn file(name: &str, space: &Space, map: &Map, provenance: &Provenance) -> Result<Vec<u8>> {
    // The library writes only to a path.
    let scratch = tempfile::NamedTempFile::new().map_err(|error| no_scratch_file(error.kind()))?;
    let write = || {
        // The oldest layout, which every facility's libhdf5 opens.
        let file = H5File::options().no_locking().libver(LibverBound::Earliest).create(scratch.path())?;
        file.set_attr_string("NX_class", "NXroot")?;
        file.set_attr_string("default", "entry")?;
        write_entry(&group(&file.root_group(), "entry", "NXentry")?, name, space, map, provenance)?;
        file.close_no_sync()
    };
    write().map_err(|error| match error {
        Hdf5Error::Io(error) => no_scratch_file(error.kind()).into(),
        error => Error::internal(error),
    })?;
    std::fs::read(scratch.path()).map_err(Error::internal)
}

fn write_entry(entry: &H5Group, name: &str, space: &Space, map: &Map, provenance: &Provenance) -> Written {
    entry.set_attr_string("default", "map")?;
    text(entry, "title", name)?;
    attribute(&text(entry, "program_name", "beampilot")?, "version", env!("CARGO_PKG_VERSION"))?;
    write_map(Data::new(entry, "map", space)?, space, map)?;
    if !provenance.readings.is_empty() {
        write_readings(Data::new(entry, "readings", space)?, space, &provenance.readings)?;
    }
    if let Some((formula, summary)) = &provenance.parameters {
        write_parameters(Data::of_class(entry, "parameters", "NXparameters", space)?, formula, summary)?;
    }
    let model = group(entry, "model", "NXnote")?;
    text(&model, "type", "application/json")?;
    text(&model, "data", &String::from_utf8_lossy(&provenance.model)).map(drop)
}

fn write_parameters(mut data: Data, formula: &str, summary: &Summary) -> Written {
    data.group.set_attr_string("model", &without_nul(formula))?;
    data.group.set_attr_numeric("misfit", &i64::from(summary.misfit))?;
    for (wanted, estimate) in &summary.estimates {
        let name = data.claim(wanted);
        let field = data.numbers(&name, &[], [&estimate.mean])?;
        attribute(&field, "long_name", wanted)?;
        estimate.unit.iter().try_for_each(|unit| attribute(&field, "units", unit))?;
        data.numbers(&format!("{name}_errors"), &[], [&estimate.std])?;
        let interval = data.claim(&format!("{name}_interval"));
        data.numbers(&interval, &[2], &estimate.interval)?;
    }
    let (name, count) = (data.claim("correlation"), summary.estimates.len());
    data.numbers(&name, &[count, count], summary.correlation.iter().flatten()).map(drop)
}

fn write_map(mut data: Data, space: &Space, map: &Map) -> Written {
    data.group.set_attr_string("scale", if map.scale == Scale::Latent { "latent" } else { "data" })?;
    let mut axes = Vec::new();
    for (dimension, axis) in map.grid.axes.iter().enumerate() {
        axes.push(data.axis(axis, dimension)?);
    }
    for input in &map.grid.fixed {
        data.coordinates(input, &[])?;
    }
    let mut shape = map.grid.shape.clone();
    if shape.is_empty() {
        (shape, axes) = (vec![1], vec![".".into()]);
    }
    // `Experiments::sourced_map` puts these two first.
    let [mean, std, others @ ..] = &map.layers[..] else { return Ok(()) };
    let others: Vec<_> = others.iter().map(|layer| (layer.name.as_str(), layer.values.view())).collect();
    let values = Values { signal: mean.values.view(), errors: Some(std.values.view()), others: &others };
    data.signals(("mean", &space.outputs.label(0)), &values, map.outputs.as_ref(), shape, axes)
}

fn write_readings(mut data: Data, space: &Space, readings: &[Observation]) -> Written {
    let count = readings.len();
    let mut axes = Vec::new();
    for (index, input) in space.inputs.iter().enumerate() {
        axes.push(data.axis(&GridAxis::of_input(input, readings.iter().map(|row| row.x[index]).collect()), 0)?);
    }
    // `axes` has one name for each dimension. The other inputs are tied to the first dimension by their `_indices`.
    axes.truncate(1);
    let size = (count, space.outputs.count());
    let y = Array2::from_shape_fn(size, |(row, output)| readings[row].y.0[output]);
    let error =
        |(row, output): (usize, usize)| readings[row].variance.as_ref().map_or(f64::NAN, |v| v.0[output].sqrt());
    let errors = readings.iter().any(|row| row.variance.is_some()).then(|| Array2::from_shape_fn(size, error));
    let values = Values { signal: y.view(), errors: errors.as_ref().map(|errors| errors.view()), others: &[] };
    let outputs = output_axis(space, None);
    let name = if outputs.is_some() { "y".into() } else { space.outputs.label(0) };
    data.signals((&name, &name), &values, outputs.as_ref(), vec![count], axes)?;

    let exposure = data.claim("exposure");
    data.numbers(&exposure, &[count], readings.iter().map(|row| &row.exposure))?;
    let id = data.claim("id");
    let ids: Vec<i64> = readings.iter().map(|row| row.id).collect();
    data.group.new_dataset::<i64>().shape([count as u64]).create(&id)?.write_raw(&ids)?;
    [exposure, id].iter().try_for_each(|name| data.group.set_attr_numeric(&format!("{name}_indices"), &0_i64))
}

/// Arrays indexed [point, output].
struct Values<'a> {
    signal: ArrayView2<'a, f64>,
    errors: Option<ArrayView2<'a, f64>>,
    others: &'a [(&'a str, ArrayView2<'a, f64>)],
}

/// A group of numbers being written, most often an `NXdata`.
struct Data {
    group: H5Group,
    taken: HashSet<String>,
    /// The experiment's own names, which no other may be changed into.
    reserved: HashSet<String>,
}

impl Data {
    fn new(entry: &H5Group, name: &str, space: &Space) -> Written<Self> {
        Self::of_class(entry, name, "NXdata", space)
    }

    fn of_class(entry: &H5Group, name: &str, class: &str, space: &Space) -> Written<Self> {
        // Fields of these names have a meaning of their own in an `NXdata`.
        let taken = ["title", "errors", "offset", "scaling_factor"].map(String::from).into();
        let outputs = (0..space.outputs.count()).map(|output| space.outputs.label(output));
        let reserved = space.inputs.iter().map(|input| input.name.clone()).chain(outputs).collect();
        Ok(Self { group: group(entry, name, class)?, taken, reserved })
    }

    /// A free name that NeXus allows, without a suffix by which readers would pair it with another field.
    fn claim(&mut self, wanted: &str) -> String {
        const LONGEST: usize = 48;
        let mut stem: String =
            wanted.chars().take(LONGEST).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
        if stem.starts_with(|c: char| c.is_ascii_digit()) {
            stem.insert(0, '_');
        }
        if ["_errors", "_offset", "_scaling_factor"].iter().any(|suffix| stem.ends_with(suffix)) {
            stem.push('_');
        }
        let mut name = stem.clone();
        for repeat in 2.. {
            if (name == wanted || !self.reserved.contains(&name)) && self.taken.insert(name.clone()) {
                break;
            }
            name = format!("{stem}_{repeat}");
        }
        name
    }

    fn numbers<'a>(
        &self,
        name: &str,
        shape: &[usize],
        values: impl IntoIterator<Item = &'a f64>,
    ) -> Written<H5Dataset> {
        let field = self.group.new_dataset::<f64>().shape(extent(shape)).create(name)?;
        field.write_raw(&values.into_iter().copied().collect::<Vec<_>>())?;
        Ok(field)
    }

    /// Gives the field's name. The user's own is its `long_name`.
    fn coordinates(&mut self, axis: &GridAxis, shape: &[usize]) -> Written<String> {
        let name = self.claim(&axis.name);
        let field = match &axis.values {
            Coordinates::Numbers(numbers) => self.numbers(&name, shape, numbers)?,
            Coordinates::Names(names) => {
                let names: Vec<String> = names.iter().map(|name| without_nul(name)).collect();
                let names: Vec<&str> = names.iter().map(String::as_str).collect();
                self.group.write_vlen_strings_nd(&name, &names, &extent(shape))?
            }
        };
        if name != axis.name {
            attribute(&field, "long_name", &axis.name)?;
        }
        axis.unit.iter().try_for_each(|unit| attribute(&field, "units", unit))?;
        Ok(name)
    }

    fn axis(&mut self, axis: &GridAxis, dimension: usize) -> Written<String> {
        let name = self.coordinates(axis, &[axis.count()])?;
        self.group.set_attr_numeric(&format!("{name}_indices"), &(dimension as i64))?;
        Ok(name)
    }

    /// A spectrum's channels make one more dimension. Tasks differ in kind, so each is a signal of its own name.
    fn signals(
        &mut self,
        (name, long_name): (&str, &str),
        values: &Values,
        outputs: Option<&GridAxis>,
        mut shape: Vec<usize>,
        mut axes: Vec<String>,
    ) -> Written {
        let mut signals = Vec::new();
        match outputs {
            Some(GridAxis { values: Coordinates::Names(tasks), .. }) => {
                for (output, task) in tasks.iter().enumerate() {
                    signals.push(self.signal((task, task), values, Some(output), &shape)?.0);
                }
            }
            Some(channels) => {
                axes.push(self.axis(channels, shape.len())?);
                shape.push(channels.count());
                let (name, field) = self.signal((name, name), values, None, &shape)?;
                attribute(&field, "interpretation", "spectrum")?;
                signals.push(name);
            }
            None => signals.push(self.signal((name, long_name), values, None, &shape)?.0),
        }
        let [signals, axes] = [&signals, &axes].map(|names| names.iter().map(String::as_str).collect::<Vec<_>>());
        self.group.set_attr_string("signal", signals[0])?;
        // An attribute holds 64 KiB, and a name in it takes 16 bytes.
        if (2..4000).contains(&signals.len()) {
            self.group.set_attr_string_array("auxiliary_signals", &signals[1..])?;
        }
        self.group.set_attr_string_array("axes", &axes)
    }

    /// The signal of one `task`, or of all outputs together, with its errors and the other quantities.
    fn signal(
        &mut self,
        (wanted, long_name): (&str, &str),
        values: &Values,
        task: Option<usize>,
        shape: &[usize],
    ) -> Written<(String, H5Dataset)> {
        let write = |data: &Self, name: &str, values: &ArrayView2<f64>| match task {
            Some(output) => data.numbers(name, shape, values.index_axis(Axis(1), output)),
            None => data.numbers(name, shape, values),
        };
        let name = self.claim(wanted);
        let field = write(self, &name, &values.signal)?;
        if name != long_name {
            attribute(&field, "long_name", long_name)?;
        }
        if let Some(errors) = &values.errors {
            write(self, &format!("{name}_errors"), errors)?;
        }
        for (quantity, values) in values.others {
            let name = self.claim(&if task.is_some() { format!("{name} {quantity}") } else { quantity.to_string() });
            write(self, &name, values)?;
        }
        Ok((name, field))
    }
}

fn extent(shape: &[usize]) -> Vec<u64> {
    shape.iter().map(|&length| length as u64).collect()
}

fn group(parent: &H5Group, name: &str, class: &str) -> Written<H5Group> {
    let group = parent.create_group(name)?;
    group.set_attr_string("NX_class", class)?;
    Ok(group)
}

fn text(group: &H5Group, name: &str, text: &str) -> Written<H5Dataset> {
    group.write_vlen_strings_nd(name, &[text], &[])
}

fn attribute(field: &H5Dataset, name: &str, text: &str) -> Written {
    field.new_attr::<VarLenUnicode>().shape(()).create(name)?.write_string(&without_nul(text))
}

/// A string of HDF5 ends at its first NUL.
fn without_nul(text: &str) -> String {
    text.replace('\0', "\u{FFFD}")
}
