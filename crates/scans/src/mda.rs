//! The MDA files of EPICS's `saveData`, versions 1.2 to 1.4: scans within scans, in big-endian XDR.
//!
//! ```text
//! file:  version, number, rank, rank × planned points, is regular, → extra PVs, scan
//! scan:  rank, planned points, points done, (if rank > 1) planned × → inner scan, name, time,
//!        counts of positioners, detectors and triggers, their descriptions,
//!        planned × f64 for each positioner, planned × f32 for each detector
//! ```

use super::arrays::{Arrays, Field, MOST_FIELDS, MOST_VALUES, Role, Values, leads_to_zero};
use super::error::{Fault, ScanError, shortened};
use super::scan::{Collector, MOST_COLUMNS, MOST_ROWS, Scan};

const MOST_RANK: usize = 8;

pub(super) fn recognise(bytes: &[u8]) -> bool {
    // The first byte of the scan's number is 0, which sets it apart from text that happens to start like a version.
    [1.2_f32, 1.3, 1.4].iter().any(|version| bytes.starts_with(&version.to_be_bytes()))
        && bytes.get(4).is_none_or(|&b| b == 0)
}

fn damaged(cause: impl std::fmt::Display) -> ScanError {
    ScanError::new(Fault::Unreadable, format!("The MDA file is damaged: {cause}. Copy it again from the instrument."))
}

struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
    /// No byte is part of two scans, so more than this means that offsets point to the same place.
    unread: usize,
}

impl<'a> Reader<'a> {
    fn take(&mut self, length: usize) -> Result<&'a [u8], ScanError> {
        let end = self.at.saturating_add(length);
        let taken = self.bytes.get(self.at..end).ok_or_else(|| {
            let detail = format!(
                "The MDA file is truncated or damaged: it has {} bytes, and its contents go on to byte {end}. \
                 Copy it again from the instrument.",
                self.bytes.len()
            );
            ScanError::new(Fault::Unreadable, detail)
        })?;
        self.unread = self.unread.checked_sub(length).ok_or_else(|| damaged("its scans overlap"))?;
        self.at = end;
        Ok(taken)
    }

    fn items<const SIZE: usize>(&mut self, count: usize) -> Result<&'a [[u8; SIZE]], ScanError> {
        Ok(self.take(count.saturating_mul(SIZE))?.as_chunks().0)
    }

    fn count(&mut self) -> Result<usize, ScanError> {
        let value = i32::from_be_bytes(self.items(1)?[0]);
        usize::try_from(value).map_err(|_| damaged(format!("the count at byte {} is {value}", self.at - 4)))
    }

    /// A length, and unless that is 0 an XDR string, which has its length again.
    fn text(&mut self) -> Result<String, ScanError> {
        if self.count()? == 0 {
            return Ok(String::new());
        }
        let length = self.count()?;
        let bytes = &self.take(length.next_multiple_of(4))?[..length];
        let text = str::from_utf8(bytes).map_or_else(|_| encoding_rs::WINDOWS_1252.decode(bytes).0, Into::into);
        Ok(shortened(text.trim_matches(|c: char| c == '\0' || c.is_whitespace())))
    }
}

/// A positioner or a detector.
struct Channel {
    /// The process variable, and for a positioner its readback.
    variables: Vec<String>,
    description: String,
    unit: String,
    /// As the scan record calls it: `P1`, `D01`.
    slot: String,
    role: Role,
    /// Of the points that were done.
    values: Vec<f64>,
}

/// One run of one scan record.
struct Sweep {
    record: String,
    started: String,
    planned: usize,
    done: usize,
    channels: Vec<Channel>,
    /// One for each point done, unless this is the innermost.
    inner: Vec<Sweep>,
}

impl Sweep {
    fn read(reader: &mut Reader, rank: usize) -> Result<Self, ScanError> {
        let start = reader.at;
        let (stated_rank, planned, done) = (reader.count()?, reader.count()?, reader.count()?);
        if stated_rank != rank || done > planned {
            let found = format!("rank {stated_rank} and {done} of {planned} points done");
            return Err(damaged(format!("the scan at byte {start} has {found}, where one of rank {rank} is due")));
        }
        let offsets: &[[u8; 4]] = reader.items(if rank > 1 { planned } else { 0 })?;
        let (record, started) = (reader.text()?, reader.text()?);
        let (positioners, detectors, triggers) = (reader.count()?, reader.count()?, reader.count()?);
        if positioners + detectors > MOST_FIELDS / MOST_RANK {
            return Err(damaged(format!(
                "the scan at byte {start} has {positioners} positioners and {detectors} detectors"
            )));
        }
        let roles =
            (0..positioners + detectors).map(|index| if index < positioners { Role::Axis } else { Role::Other });
        let mut channels = roles.map(|role| Channel::read(reader, role)).collect::<Result<Vec<_>, _>>()?;
        for _ in 0..triggers {
            let (_number, _variable, _command) = (reader.take(4)?, reader.text()?, reader.take(4)?);
        }
        for channel in &mut channels {
            channel.values = match channel.role {
                Role::Axis => reader.items(planned)?[..done].iter().map(|&v| f64::from_be_bytes(v)).collect(),
                _ => reader.items(planned)?[..done].iter().map(|&v| f32::from_be_bytes(v).into()).collect(),
            };
        }
        // An inner scan beyond those done may have begun, but the outer position is written only when it ends.
        let inner = offsets.iter().take(done).map(|&offset| {
            reader.at = u32::from_be_bytes(offset) as usize;
            if reader.at == 0 {
                return Err(damaged(format!("the scan at byte {start} lacks an inner scan that it counts as done")));
            }
            Self::read(reader, rank - 1)
        });
        Ok(Self { record, started, planned, done, channels, inner: inner.collect::<Result<_, _>>()? })
    }

    /// Makes gaps of the points that are counted as done and were not saved, here and within, and gives their count.
    ///
    /// `saveData` fills a sweep with zeros, saves those of its points that it has time for, and saves them all at its
    /// end. So a point is unsaved if it is 0 throughout, unless the motors did pass through 0 there.
    fn blank_unsaved(&mut self, is_running: bool) -> usize {
        let is_zero = |point: usize| self.channels.iter().all(|channel| channel.values[point] == 0.0);
        let are_zero: Vec<bool> = (0..self.done).map(is_zero).collect();
        let saved = |point: Option<usize>| point.filter(|&point| are_zero.get(point) == Some(&false));
        let positioners = || self.channels.iter().filter(|channel| channel.role == Role::Axis);
        let has_saved = are_zero.contains(&false);
        let has_moved = positioners().any(|motor| motor.values.iter().any(|&position| position != 0.0));
        let passes_zero = |point: usize, path: &[f64]| {
            let near = [point.checked_sub(2), point.checked_sub(1), Some(point + 1), Some(point + 2)];
            match near.map(|point| saved(point).map(|point| path[point])) {
                [_, Some(before), Some(after), _] => before * after <= 0.0,
                [Some(far), Some(next), None, _] | [_, None, Some(next), Some(far)] => {
                    leads_to_zero(far, next) || (far, next) == (0.0, 0.0)
                }
                _ => !is_running && self.done <= 2,
            }
        };
        let has_detector = self.channels.iter().any(|channel| channel.role != Role::Axis);
        let is_unsaved = |&point: &usize| match () {
            // Its end will tell.
            () if is_running && has_detector => true,
            () if has_saved && !has_moved => false,
            () => !positioners().all(|motor| passes_zero(point, &motor.values)),
        };
        let unsaved: Vec<usize> = (0..self.done).filter(|&point| are_zero[point]).filter(is_unsaved).collect();
        for channel in &mut self.channels {
            unsaved.iter().for_each(|&point| channel.values[point] = f64::NAN);
        }
        unsaved.len() + self.inner.iter_mut().map(|inner| inner.blank_unsaved(false)).sum::<usize>()
    }

    /// Each innermost sweep, with the sweeps around it and the point that each of them was at.
    fn visit<'a>(
        &'a self,
        around: &mut Vec<(&'a Sweep, usize)>,
        found: &mut impl FnMut(&[(&'a Sweep, usize)], &'a Sweep),
        rank: usize,
    ) {
        if rank == 1 {
            return found(around, self);
        }
        for (point, inner) in self.inner.iter().enumerate() {
            around.push((self, point));
            inner.visit(around, found, rank - 1);
            around.pop();
        }
    }
}

impl Channel {
    fn read(reader: &mut Reader, role: Role) -> Result<Self, ScanError> {
        let (number, variable, description) = (reader.count()? + 1, reader.text()?, reader.text()?);
        let (variables, description, unit, slot) = if role == Role::Axis {
            let (_step_mode, unit) = (reader.text()?, reader.text()?);
            let (readback, readback_description, readback_unit) = (reader.text()?, reader.text()?, reader.text()?);
            // The values are the readback's, where there is one.
            let unit = if readback_unit.is_empty() { unit } else { readback_unit };
            let description = if description.is_empty() { readback_description } else { description };
            (vec![variable, readback], description, unit, format!("P{number}"))
        } else {
            (vec![variable], description, reader.text()?, format!("D{number:02}"))
        };
        Ok(Self { variables, description, unit, slot, role, values: Vec::new() })
    }

    /// Labelled by its description if that is one word that no earlier field has, and else by its process variable.
    fn field(&self, earlier: &[Field], dimensions: Vec<usize>, values: Vec<f64>) -> Field {
        let names = [&self.description].into_iter().chain(&self.variables).chain([&self.slot]);
        let mut names: Vec<String> = names.filter(|name| !name.is_empty()).cloned().collect();
        let is_handy = |name: &String| !name.contains([' ', ',']) && earlier.iter().all(|field| field.name != *name);
        let name = names.remove(names.iter().position(is_handy).unwrap_or(0));
        let unit = Some(self.unit.clone()).filter(|unit| !unit.is_empty());
        Field { aliases: names, unit, ..Field::new(name, self.role, dimensions, Values::Numbers(values)) }
    }
}

/// Nothing in them is used, but a file that ends among them is not whole.
fn check_extra_variables(reader: &mut Reader) -> Result<(), ScanError> {
    const STRING: usize = 0;
    const DOUBLE: usize = 34;
    const FOUR_BYTES_EACH: [usize; 4] = [29, 30, 32, 33];
    for _ in 0..reader.count()? {
        let (_name, _description) = (reader.text()?, reader.text()?);
        let size = match reader.count()? {
            STRING => {
                reader.text()?;
                continue;
            }
            DOUBLE => 8,
            kind if FOUR_BYTES_EACH.contains(&kind) => 4,
            _ => break,
        };
        let (count, _unit) = (reader.count()?, reader.text()?);
        reader.take(count.saturating_mul(size))?;
    }
    Ok(())
}

pub(super) fn read(bytes: &[u8]) -> Result<Vec<Scan>, ScanError> {
    let mut reader = Reader { bytes, at: 4, unread: bytes.len() };
    let (number, rank) = (reader.count()?, reader.count()?);
    if !(1..=MOST_RANK).contains(&rank) {
        return Err(damaged(format!("it claims {rank} dimensions")));
    }
    let _planned_points_and_is_regular = reader.items::<4>(rank + 1)?;
    let extra_variables = reader.count()?;
    let mut outermost = Sweep::read(&mut reader, rank)?;
    if extra_variables != 0 {
        reader.at = extra_variables;
        check_extra_variables(&mut reader)?;
    }

    let mut scans = Collector::default();
    scans.begin(1)?;
    scans.set_number(&number.to_string());
    scans.set_title(&format!("{} {}", outermost.record, outermost.started));
    if outermost.done < outermost.planned {
        let (done, planned) = (outermost.done, outermost.planned);
        scans.current.note(&format!("The scan is unfinished or was stopped: {done} of its {planned} steps are done."));
    }
    // The extra variables are written last.
    let unsaved = outermost.blank_unsaved(extra_variables == 0 && outermost.done < outermost.planned);
    if unsaved > 0 {
        scans.current.note(&format!("{unsaved} of the steps hold only zeros. They were not saved, and are gaps."));
    }
    let (arrays, has_spectra) = flatten(&outermost, rank)?;
    scans.set_arrays(arrays, has_spectra)?;
    Ok(scans.finish())
}

/// Innermost sweeps of equal length make a mesh of [sweep, point]; others make a plain list of points. Also says
/// whether the innermost are spectra.
fn flatten(outermost: &Sweep, rank: usize) -> Result<(Arrays, bool), ScanError> {
    let mut levels = vec![outermost];
    while let Some(inner) = levels[levels.len() - 1].inner.iter().max_by_key(|inner| inner.done > 0) {
        levels.push(inner);
    }
    let innermost = levels[levels.len() - 1];
    let (mut sweeps, mut points, mut even, mut alike) = (0, 0_usize, rank > 1 && levels.len() == rank, true);
    let mut measure = |around: &[(&Sweep, usize)], sweep: &Sweep| {
        (sweeps, points) = (sweeps + 1, points.saturating_add(sweep.done));
        even &= sweep.done == innermost.done;
        let same = |(a, b): (&Sweep, &&Sweep)| {
            a.channels.iter().map(|c| &c.variables).eq(b.channels.iter().map(|c| &c.variables))
        };
        alike &= levels.len() == rank && around.iter().map(|step| step.0).chain([sweep]).zip(&levels).all(same);
    };
    outermost.visit(&mut Vec::new(), &mut measure, rank);
    if !alike {
        return Err(damaged("its inner scans differ in their positioners or detectors"));
    }
    let has_positioner = innermost.channels.iter().any(|channel| channel.role == Role::Axis);
    let has_spectra =
        even && innermost.done <= MOST_COLUMNS && (!has_positioner || innermost.record.ends_with("scanH"));
    let outer: usize = levels[..levels.len() - 1].iter().map(|level| level.channels.len()).sum();
    let values = (points.saturating_mul(innermost.channels.len()))
        .saturating_add((if even { sweeps } else { points }).saturating_mul(outer));
    if values > MOST_VALUES || (if has_spectra { sweeps } else { points }) > MOST_ROWS {
        let detail = format!(
            "The MDA file holds {points} points and {values} values, and the limits are {MOST_ROWS} and {MOST_VALUES}. \
             Export a part of it as a table."
        );
        return Err(ScanError::new(Fault::TooLarge, detail));
    }

    // Positioners first, so that they keep their descriptions where a detector reads the same motor.
    let mut order: Vec<(usize, usize)> = levels
        .iter()
        .enumerate()
        .flat_map(|(depth, level)| (0..level.channels.len()).map(move |c| (depth, c)))
        .collect();
    order.sort_by_key(|&(depth, channel)| match levels[depth].channels[channel].role {
        Role::Axis => (0, depth),
        _ => (1, rank - depth),
    });
    let mut fields = Vec::new();
    for (depth, channel) in order {
        let mut values = Vec::new();
        let mut gather = |around: &[(&Sweep, usize)], sweep: &Sweep| match around.get(depth) {
            Some(&(outer, point)) => {
                values.extend(std::iter::repeat_n(
                    outer.channels[channel].values[point],
                    if even { 1 } else { sweep.done },
                ));
            }
            None => values.extend(&sweep.channels[channel].values),
        };
        outermost.visit(&mut Vec::new(), &mut gather, rank);
        let described = &levels[depth].channels[channel];
        let mut dimensions = if even && depth + 1 == rank { vec![0, 1] } else { vec![0] };
        let repeats = || values.chunks(innermost.done.max(1)).all(|sweep| Some(sweep) == values.get(..innermost.done));
        if dimensions.len() == 2 && described.role == Role::Axis && repeats() {
            values.truncate(innermost.done);
            dimensions = vec![1];
        }
        fields.push(described.field(&fields, dimensions, values));
    }
    if !has_positioner {
        let name = if has_spectra { "channel" } else { "point" };
        if even || rank == 1 {
            fields.push(Field::new(name.into(), Role::Axis, vec![usize::from(even)], Values::Index));
        }
    }
    let shape = if even { vec![sweeps, innermost.done] } else { vec![points] };
    Ok((Arrays { shape, fields, unread: Vec::new() }, has_spectra))
}
