//! Reads an export into a new experiment, in one transaction: all of it or none.

use super::declarations::LONGEST_NOTE;
use crate::experiments::wire::changes::{Change, Changes, MOST_CHANGES};
use std::sync::Arc;

use gp::{EarlierMap, Fitted, Model, Readings};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt};

use super::export::{End, FORMAT, Header, VERSION};
use super::lifecycle::Experiment;
use crate::compute::overloaded;
use crate::definition::{Definition, Draft, read_positions};
use crate::error::{Code, Error, Result, quoted};
use crate::experiments::Experiments;
use crate::experiments::wire::readings::{Batch, LONGEST_KEY, ToldReading, is_ordinary_time};
use crate::experiments::wire::shapes::check_key;
use crate::json;
use crate::limits::{Limits, MIB};
use crate::store::experiments::{self, StoredDefinition};
use crate::store::jobs::{self, Job};
use crate::store::observations::{self, History};
use crate::store::suggestions::{self, Suggestion};
use crate::store::{Connection, Timestamp};

/// A sampler's fit is the longest line.
const LONGEST_LINE: usize = 256 * MIB;
/// Lines are read and stored about this many bytes at a time.
const CHUNK: usize = MIB;
/// Far from overflow, and exact in JavaScript.
const LARGEST_ID: i64 = 1 << 52;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line {
    Header(Box<RawValue>),
    Earlier(Arc<EarlierMap>),
    Candidates(Box<RawValue>),
    Observation(Box<RawValue>),
    Suggestion(Box<RawValue>),
    Job(Box<Job>),
    End(End),
}

/// The fields that an exported reading has beyond a told one's.
#[derive(Deserialize)]
struct Stored {
    id: i64,
    revision: i64,
    received_at: Timestamp,
    retracted_at: Option<Timestamp>,
}

/// An import whose header has been read, so that access to its name can be checked.
pub struct Import<R> {
    pub name: String,
    source: R,
    reader: Reader,
}

/// Turns lines into checked rows.
struct Reader {
    limits: Limits,
    header: Header,
    /// Without the candidates.
    definition: Definition,
    lines: usize,
    last_observation: i64,
    ended: bool,
    candidates: Vec<u8>,
    earlier: Vec<Arc<EarlierMap>>,
    fitted: Option<Fitted>,
}

/// The rows of some lines.
struct Rows {
    batch: Batch,
    history: History,
    suggestions: Vec<Suggestion>,
    jobs: Vec<Job>,
}

/// Whole lines, of at least `bytes` unless the source ends first.
async fn read_lines(source: &mut (impl AsyncBufRead + Unpin), bytes: usize) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    while text.len() < bytes {
        let length = (&mut *source).take(LONGEST_LINE as u64 + 1).read_until(b'\n', &mut text).await;
        let length = length.map_err(|error| error.downcast::<Error>().unwrap_or_else(Error::internal))?;
        json::check_size(length, LONGEST_LINE, "")?;
        if length == 0 {
            break;
        }
    }
    Ok(text)
}

fn damaged(detail: &str) -> Error {
    Error::invalid("", format!("{detail} Nothing was imported; export the experiment again."))
}

fn read_header(line: &[u8]) -> Result<Header> {
    json::check_size(line.len(), 8 * json::LARGEST_TREE, "/header")?;
    let foreign =
        || Error::invalid("", "This is not an export: its first line is no header. Send what GET export gave.");
    let Ok(Line::Header(raw)) = json::body(line) else { return Err(foreign()) };
    let loose: Value = json::object(raw.get(), "/header")?;
    if loose["format"] != FORMAT {
        return Err(foreign());
    }
    if loose["version"] != VERSION {
        let found = quoted(&loose["version"].to_string());
        let detail = format!("The export has version {found}; this release reads {VERSION}. Upgrade beampilot.");
        return Err(Error::invalid("/header/version", detail));
    }
    json::object(raw.get(), "/header")
}

impl Reader {
    fn new(mut header: Header, name: Option<String>, limits: Limits) -> Result<Self> {
        let Some(fields) = header.definition.as_object_mut() else { return Err(damaged("It has no definition.")) };
        fields.extend(name.map(|name| ("name".into(), name.into())));
        let draft: Draft = json::typed(&header.definition, "/header/definition")?;
        let definition = Definition::new(&draft, &limits).map_err(|error| error.below("/header/definition"))?;
        let bounds = &header.model_bounds;
        let ordered =
            bounds.as_chunks().0.iter().all(|[min, max]| min <= max && min.abs().max(max.abs()) <= gp::LARGEST_NUMBER);
        if bounds.len() != 2 * definition.space.inputs.len() || !ordered || !(1..LARGEST_ID).contains(&header.revision)
        {
            return Err(damaged("Its header is damaged."));
        }
        let (candidates, fitted) = (vec![], None);
        Ok(Self {
            limits,
            header,
            definition,
            lines: 1,
            last_observation: 0,
            ended: false,
            candidates,
            earlier: vec![],
            fitted,
        })
    }

    fn read(&mut self, text: &[u8]) -> Result<Rows> {
        let batch = Batch::new(&self.definition.space);
        let mut rows = Rows { batch, history: History::default(), suggestions: vec![], jobs: vec![] };
        for line in text.split(|byte| *byte == b'\n').filter(|line| !line.trim_ascii().is_empty()) {
            self.read_line(line, &mut rows).map_err(|mut error| {
                error.detail = format!("Line {}: {}", self.lines + 1, error.detail);
                error
            })?;
            self.lines += 1;
        }
        Ok(rows)
    }

    fn read_line(&mut self, line: &[u8], rows: &mut Rows) -> Result<()> {
        match json::body(line)? {
            _ if self.ended => return Err(damaged("There is more after the end.")),
            Line::Header(_) => return Err(damaged("There is a second header.")),
            Line::Earlier(map) => {
                let (is_named, space) =
                    (self.definition.unfrozen().iter().any(|named| named.0 == map.name), &self.definition.space);
                if !is_named
                    || self.earlier.iter().any(|other| other.name == map.name)
                    || map.check(space.inputs.len(), space.outputs.count()).is_err()
                {
                    return Err(damaged("The earlier map is damaged, or is not named in `model.like`."));
                }
                self.earlier.push(map);
            }
            Line::Candidates(list) => {
                let (space, most) = (&self.definition.space, self.limits.max_candidates);
                let left = most.saturating_sub(self.candidates.len() / size_of::<f64>() / space.inputs.len());
                self.candidates
                    .extend(read_positions(&list, "/candidates", space, left)?.iter().flat_map(|x| x.to_le_bytes()));
            }
            Line::Observation(raw) => self.read_observation(&raw, rows).map_err(|error| error.below("/observation"))?,
            Line::Suggestion(raw) => rows.suggestions.push(self.read_suggestion(&raw)?),
            Line::Job(job) => rows.jobs.push(self.check_job(*job)?),
            Line::End(end) if end.lines == self.lines => self.ended = true,
            Line::End(end) => return Err(damaged(&format!("{} lines should come before the end.", end.lines))),
        }
        Ok(())
    }

    fn read_observation(&mut self, raw: &RawValue, rows: &mut Rows) -> Result<()> {
        json::check_size(raw.get().len(), 2 * json::LARGEST_TREE, "")?;
        let stored: Stored = json::object(raw.get(), "")?;
        let mut fields: serde_json::Map<String, Value> = json::object(raw.get(), "")?;
        fields.retain(|key, _| !["id", "revision", "received_at", "retracted", "retracted_at"].contains(&key.as_str()));
        // Gaps are always written out, so the rows take no more memory than their text suggests.
        if fields.get("y").is_some_and(Value::is_object) {
            return Err(damaged("`y` is not a number or a list."));
        }
        let told: ToldReading = json::typed(&fields.into(), "")?;
        rows.batch.push_told(&told, &self.definition.space)?;
        let placed = rows.batch.row(rows.batch.len() - 1).x.is_some();
        let dated = stored.retracted_at.iter().chain([&stored.received_at]).all(is_ordinary_time);
        if stored.id != self.last_observation + 1 || !placed || !dated {
            return Err(damaged("The reading is out of order, or lacks its position or time."));
        }
        if rows.batch.columns.exposure.last() == Some(&0.0) && stored.retracted_at.is_none() {
            return Err(damaged("The reading has an exposure of 0, yet is not retracted."));
        }
        self.last_observation = stored.id;
        rows.history.id.push(stored.id);
        rows.history.revision.push(stored.revision);
        rows.history.received_at.push(stored.received_at);
        rows.history.retracted_at.push(stored.retracted_at);
        Ok(())
    }

    fn read_suggestion(&self, raw: &RawValue) -> Result<Suggestion> {
        json::check_tree_size(raw, "/suggestion")?;
        let (mut fields, space): (serde_json::Map<_, _>, _) =
            (json::object(raw.get(), "/suggestion")?, &self.definition.space);
        for field in ["x", "end"] {
            if let Some(x) = fields.get_mut(field) {
                *x = space.position(&gp::json::Node::new(x, format!("/suggestion/{field}")))?.into();
            }
        }
        let row: Suggestion = json::typed(&fields.into(), "/suggestion")?;
        row.ask_key.as_deref().map_or(Ok(()), |key| check_key(key, LONGEST_KEY, "/suggestion/ask_key"))?;
        let texts = [&row.stop_reason, &row.ask_digest, &row.request_id];
        let sound = (1..LARGEST_ID).contains(&row.id)
            && [&row.mean, &row.std].into_iter().flatten().all(|values| values.len() == space.outputs.count())
            && row.forecast.as_ref().is_none_or(|packed| packed.outputs() == space.outputs.count())
            && [&row.created_at, &row.expires_at].into_iter().all(is_ordinary_time)
            && texts.into_iter().flatten().all(|text| !text.contains('\0'));
        let sound = sound
            && row.exposure.is_none_or(|seconds| seconds > 0.0)
            && row.points.map_or(row.end.is_none(), |points| points > 0 && row.end.is_some());
        if sound { Ok(row) } else { Err(damaged("The suggestion does not suit the experiment.")) }
    }

    fn check_job(&mut self, job: Job) -> Result<Job> {
        let sound = (1..LARGEST_ID).contains(&job.id)
            && job.observations.is_none_or(|count| count >= 0)
            && job.finished_at.iter().chain([&job.created_at]).all(is_ordinary_time)
            && job.report.as_ref().is_none_or(|report| report.0.starts_with('{'))
            && job.error.as_ref().is_none_or(|text| !text.contains('\0'));
        if let Some(text) = job.fitted.as_ref().filter(|_| self.header.fit == Some(job.id)) {
            self.fitted = Some(json::object(&text.0, "/job/fitted")?);
        }
        if sound { Ok(job) } else { Err(damaged("The job is damaged.")) }
    }

    fn are_sound(&self, Changes { items, last_id, vouched, .. }: &Changes) -> bool {
        let is_sound = |change: &Change| {
            (1..=self.last_observation + 1).contains(&change.observation)
                && (1..=*last_id).contains(&change.id)
                && is_ordinary_time(&change.at)
                && change.note.as_ref().is_none_or(|note| note.chars().count() <= LONGEST_NOTE)
                && change.shift.as_ref().is_none_or(|shift| shift.len() == self.definition.space.inputs.len())
                && change.checks.len() <= MOST_CHANGES
        };
        items.len() <= MOST_CHANGES
            && items.iter().all(is_sound)
            && items.is_sorted_by_key(|change| change.observation)
            && (0..LARGEST_ID).contains(last_id)
            && (0..=self.last_observation).contains(vouched)
    }

    fn stored(&self) -> StoredDefinition {
        let candidates = Some(self.candidates.clone()).filter(|bytes| !bytes.is_empty());
        let earlier = (!self.earlier.is_empty()).then(|| serde_json::json!(self.earlier).to_string());
        StoredDefinition {
            candidates,
            earlier,
            model_bounds: self.header.model_bounds.clone(),
            ..self.definition.to_stored()
        }
    }

    /// Checks that the file is whole, and that its candidates and its fit suit its definition.
    fn finish(&mut self) -> Result<StoredDefinition> {
        if !self.ended {
            return Err(damaged(&format!("The export is cut short after line {}.", self.lines)));
        }
        if self.header.fit.is_some() != self.fitted.is_some() {
            return Err(damaged("The fit in use is missing."));
        }
        if self.earlier.len() != self.definition.unfrozen().len() {
            return Err(damaged("An earlier map is missing."));
        }
        if self.header.changes.as_ref().is_some_and(|changes| !self.are_sound(changes)) {
            return Err(damaged("Its changes are damaged."));
        }
        let stored = self.stored();
        let definition = Definition::load(&stored, &self.limits)?;
        let (design, none) = (definition.design()?.clone(), Readings::new(&definition.space));
        let trial = std::panic::AssertUnwindSafe(|| Model::new(design, self.fitted.take().map(Arc::new), none));
        match std::panic::catch_unwind(trial) {
            Ok(Ok(_)) => Ok(stored),
            Ok(Err(error)) if error.kind != gp::ErrorKind::Invalid => Ok(stored),
            _ => Err(damaged("The fit does not suit the model.")),
        }
    }
}

impl Rows {
    async fn store(&self, db: &mut Connection, id: i64) -> Result<()> {
        let mut distinct =
            self.batch.is_empty() || observations::import(db, id, &self.batch.columns, &self.history).await?;
        for suggestion in &self.suggestions {
            distinct = distinct && suggestions::import(db, id, suggestion).await?;
        }
        for job in &self.jobs {
            distinct = distinct && jobs::import(db, id, job).await?;
        }
        if distinct { Ok(()) } else { Err(damaged("An id or a key comes twice.")) }
    }
}

impl Experiments {
    /// Reads the header. `name` replaces the exported one.
    pub async fn open_import<R: AsyncBufRead + Unpin>(&self, mut source: R, name: Option<String>) -> Result<Import<R>> {
        let (line, limits) = (read_lines(&mut source, 1).await?, self.limits);
        let reader = self.building.run(move || Reader::new(read_header(&line)?, name, limits)).await?;
        Ok(Import { name: reader.definition.document["name"].as_str().unwrap_or_default().into(), source, reader })
    }

    pub async fn import(self: &Arc<Self>, import: Import<impl AsyncBufRead + Unpin>) -> Result<Experiment> {
        let _permit = self.transfers.try_acquire().map_err(|_| overloaded())?;
        let Import { name, mut source, mut reader } = import;
        let mut db = self.store.begin().await?;
        let Some(id) = experiments::create(&mut db, &name, &reader.stored(), &reader.header.first_digest).await? else {
            let detail = format!("{name} exists already. Import it under another name, with ?name=...");
            return Err(Error::new(Code::Conflict, detail));
        };
        loop {
            let text = read_lines(&mut source, CHUNK).await?;
            if text.is_empty() {
                break;
            }
            let rows;
            (rows, reader) = tokio::task::spawn_blocking(move || (reader.read(&text), reader)).await?;
            rows?.store(&mut db, id).await?;
        }
        if let Some(changes) = &reader.header.changes {
            experiments::set_changes(&mut db, id, &changes.to_text()).await?;
        }
        let (revision, fit) = (reader.header.revision, reader.header.fit);
        let stored = self.building.run(move || reader.finish()).await?;
        experiments::redefine(&mut db, id, &stored, experiments::Reach::Design).await?;
        experiments::finish_import(&mut db, id, revision, fit).await?;
        db.commit().await?;
        self.show(&name).await
    }
}
