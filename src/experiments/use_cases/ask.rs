//! Choosing the next positions.
//!
//! Asks must know of each other's suggestions. Within a process they take turns. Between processes, the write of a
//! choice fails if another has been stored since its snapshot, and the choice is made again. No lock in Postgres is
//! held while the model computes, so a slow ask cannot hold up a tell. Only an ask that has run out of time among
//! others locks the experiment, for as long as filling space takes: otherwise it could lose again and again.

use crate::experiments::wire::changes::{Changes, now};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use gp::Progress;
use ndarray::Array2;
use tokio::time::{Instant, timeout_at};

use super::beam;
use super::queue::{self, Taken};
use super::tell::Telling;
use crate::compute::sized;
use crate::error::{Code, Error, Result, quoted};
use crate::experiments::state::{models, snapshot::readings};
pub use crate::experiments::wire::answer::{Answer, Suggestion};
use crate::experiments::wire::ask_request::{Ask, CheckedAsk};
use crate::experiments::wire::cautions;
use crate::experiments::wire::outage::Outage;

use crate::experiments::wire::shapes::{Notice, PerOutput};
use crate::experiments::wire::stop::{Stop, stop_advice};
use crate::experiments::{Experiments, Snapshot};
use crate::store::experiments::{Head, Outstanding};
use crate::store::suggestions::{self, Reason, Reservation};
use crate::store::{self, Connection, observations};

/// Shares of the deadline: when the fit before will do, when a batch turns to filling space, and when the model is
/// given up on. The rest is for the fallback and the write.
const AWAIT_FIT_UNTIL: f64 = 0.5;
const HURRY_AT: f64 = 0.7;
const GIVE_UP_AT: f64 = 0.9;
const NOT_READY: &str = "The model was not ready by the deadline.";
/// A fallback keeps away from this many of the latest readings; from all of them if repeats are forbidden.
const FALLBACK_READINGS: i64 = 10_000;

impl Experiments {
    pub async fn ask(self: &Arc<Self>, name: &str, request: Ask, request_id: &str) -> Result<Answer> {
        let start = Instant::now();
        request.check_key()?;
        let snapshot = self.snapshot_for_key(name, request.key.as_deref()).await?;
        let (definition, limits) = (snapshot.definition.clone(), self.limits);
        let (question, batch) = sized(request.size(), move || request.read(&definition.space, &limits)).await?;
        if question.reserve {
            snapshot.check_writable()?;
        }
        if batch.is_empty() {
            return self.answer(snapshot, &question, start, request_id).await;
        }

        self.check_before_telling(&snapshot, &question).await?;
        let receipt = self.tell_batch(&snapshot, batch, Telling::Live).await?;
        let answer = async { self.answer(self.again(&snapshot, &question).await?, &question, start, request_id).await };
        let mut answer = answer.await.map_err(|mut error| {
            error.detail.push_str(" The readings sent with this ask are stored.");
            error
        })?;
        answer.ids = Some(receipt.ids);
        answer.notices.splice(0..0, receipt.notices);
        Ok(answer)
    }

    /// An ask with a fault must not store its readings, so it is first tried without a model.
    async fn check_before_telling(&self, snapshot: &Snapshot, question: &CheckedAsk) -> Result<()> {
        if snapshot.answered {
            return self.repeat(snapshot, question).await.map(drop);
        }
        let steer::Ask { acquisition, bounds, fixed, candidates, output_weights, .. } = &question.ask;
        let narrowed = !bounds.is_empty() || !fixed.is_empty() || candidates.is_some();
        if !narrowed && acquisition.is_none() && output_weights.is_empty() {
            return Ok(());
        }
        match fill_space(snapshot, Measured::default(), steer::Ask { n: 1, ..question.ask.clone() }).await {
            Err(error) if is_the_askers(&error) && error.code != Code::Exhausted => Err(error),
            _ => Ok(()),
        }
    }

    async fn again(&self, earlier: &Snapshot, question: &CheckedAsk) -> Result<Snapshot> {
        let snapshot = self.snapshot_for_key(&earlier.head.name, question.key.as_deref()).await?;
        snapshot.check_same(earlier)?;
        Ok(snapshot)
    }

    async fn answer(
        self: &Arc<Self>,
        mut snapshot: Snapshot,
        question: &CheckedAsk,
        start: Instant,
        request_id: &str,
    ) -> Result<Answer> {
        if snapshot.answered {
            return self.repeat(&snapshot, question).await;
        }
        if let Some(withheld) = withheld(&snapshot, question) {
            return Ok(withheld);
        }
        // Whoever has told nothing since the fit was queued may have waited for it, perhaps on another replica.
        let head = &snapshot.head;
        if !snapshot.fitting && head.refit_basis == Some(head.observations) && snapshot.entry.lacks_fit(head) {
            self.await_fit(&snapshot, question.deadline.mul_f64(AWAIT_FIT_UNTIL).saturating_sub(start.elapsed())).await;
        }
        if !question.reserve {
            return self.choose_after_queue(&snapshot, question, start).await;
        }
        // The model is awaited before the turn is taken, so that an ask with less patience can go first.
        let give_up = start + question.deadline.mul_f64(GIVE_UP_AT);
        let _ = timeout_at(give_up, self.model(&snapshot)).await;
        let entry = snapshot.entry.clone();
        let Ok(_turn) = timeout_at(give_up, entry.asking.lock()).await else {
            return self.answer_late(&snapshot, question, request_id).await;
        };
        if entry.last_suggestion.load(Relaxed) > snapshot.head.last_suggestion {
            snapshot = self.again(&snapshot, question).await?;
        }
        loop {
            if snapshot.answered {
                return self.repeat(&snapshot, question).await;
            }
            snapshot.check_writable()?;
            if let Some(withheld) = withheld(&snapshot, question) {
                return Ok(withheld);
            }
            let answer = self.choose_after_queue(&snapshot, question, start).await?;
            let write =
                async { reserve(&mut self.store.connection().await?, &snapshot, question, &answer, request_id).await };
            if let Some(revision) = self.unless_locked(&snapshot, write).await?.flatten() {
                return Ok(self.reserved(&snapshot, answer, revision));
            }
            if Instant::now() >= give_up {
                return self.answer_late(&snapshot, question, request_id).await;
            }
            snapshot = self.again(&snapshot, question).await?;
        }
    }

    /// Fills space with the experiment locked, so that no other ask can come first.
    async fn answer_late(&self, earlier: &Snapshot, question: &CheckedAsk, request_id: &str) -> Result<Answer> {
        let _turn = self.turn(&earlier.entry, &earlier.entry.asking_late).await?;
        let mut transaction = self.lock_row(&earlier.head.name).await?;
        let snapshot = self.read(&mut transaction, &earlier.head.name, question.key.as_deref()).await?;
        snapshot.check_same(earlier)?;
        if snapshot.answered {
            drop(transaction);
            return self.repeat(&snapshot, question).await;
        }
        snapshot.check_writable()?;
        if let Some(withheld) = withheld(&snapshot, question) {
            return Ok(withheld);
        }
        let measured = measured_positions(&mut transaction, &snapshot).await?;
        let ask = among_others(&snapshot, question);
        let outage = beam::to_check(&snapshot, &ask).await?;
        let taken = queue::take(&mut transaction, &snapshot, ask, outage).await?;
        let rest = match remainder(question, &taken) {
            Some(rest) => fall_back(&snapshot, measured, &rest, NOT_READY).await,
            None => Ok(empty_answer(&snapshot)),
        };
        let answer = joined(&snapshot, taken, rest)?;
        let revision = reserve(&mut transaction, &snapshot, question, &answer, request_id).await?;
        let revision = revision.ok_or_else(|| Error::internal("a locked experiment changed during an ask"))?;
        transaction.commit().await?;
        Ok(self.reserved(&snapshot, answer, revision))
    }

    async fn choose_after_queue(
        self: &Arc<Self>,
        snapshot: &Snapshot,
        question: &CheckedAsk,
        start: Instant,
    ) -> Result<Answer> {
        let deadline = Some((start + question.deadline.mul_f64(HURRY_AT)).into_std());
        let ask = steer::Ask { deadline, ..among_others(snapshot, question) };
        let outage = beam::to_check(snapshot, &ask).await?;
        if snapshot.queue.is_empty() && outage.is_none() {
            return joined(snapshot, Taken::default(), self.choose(snapshot, question, start).await);
        }
        let taken = queue::take(&mut self.store.connection().await?, snapshot, ask, outage).await?;
        let rest = match remainder(question, &taken) {
            Some(rest) => self.choose(snapshot, &rest, start).await,
            None => Ok(empty_answer(snapshot)),
        };
        joined(snapshot, taken, rest)
    }

    /// The model's choice if it comes in time, and otherwise positions that fill the space.
    async fn choose(self: &Arc<Self>, snapshot: &Snapshot, question: &CheckedAsk, start: Instant) -> Result<Answer> {
        let deadline = Some((start + question.deadline.mul_f64(HURRY_AT)).into_std());
        let hurried = steer::Ask { deadline, ..among_others(snapshot, question) };
        let give_up = start + question.deadline.mul_f64(GIVE_UP_AT);
        let steered = match Instant::now() < give_up {
            true => timeout_at(give_up, self.choose_by_model(snapshot, hurried)).await.ok(),
            false => None,
        };
        let cause = match steered {
            Some(Ok(answer)) => return Ok(answer),
            Some(Err(error)) if is_the_askers(&error) => return Err(error),
            Some(Err(error)) => error.detail,
            None => NOT_READY.into(),
        };
        let measured = measured_positions(&mut self.store.connection().await?, snapshot).await?;
        fall_back(snapshot, measured, question, &cause).await
    }

    async fn choose_by_model(self: &Arc<Self>, snapshot: &Snapshot, ask: steer::Ask) -> Result<Answer> {
        let cached = self.model(snapshot).await?;
        let steered = self.steer(cached, move |pilot, current, cached| {
            let chosen = pilot.ask(&current.model, &ask)?;
            let needed = current.model.design().steering.stop.need_progress();
            let progress: Option<Progress> = needed.then(|| models::progress(pilot, current, cached)).flatten();
            Ok((chosen, progress, steer::standing(&current.model), current.revision, current.fit))
        });
        let (chosen, progress, standing, revision, fit) = steered.await?;
        let stop = stop_advice(&snapshot.definition, &snapshot.head, progress.as_ref());
        let filling = chosen.iter().filter(|pick| pick.reason == steer::Reason::Fallback).count();
        let notices = cautions::loose_stop_rule(&snapshot.definition).filter(|_| stop.advised);
        // A round of repeats is routine, and is over in a few readings.
        let doubt = Changes::of(&snapshot.head)
            .doubt(&standing)
            .filter(|notice| notice.code == "stale" || progress.is_some() && !snapshot.lacks_beam());
        let notices = notices.into_iter().chain(doubt).chain(cautions::partly_chosen(filling, chosen.len())).collect();
        Ok(Answer { notices, ..Answer::new(chosen, snapshot.space(), stop, revision.max(snapshot.head.revision), fit) })
    }

    /// Gives the suggestions their ids, once their write has been committed as `revision`.
    fn reserved(&self, snapshot: &Snapshot, mut answer: Answer, revision: i64) -> Answer {
        let head = &snapshot.head;
        if head.paused_at.is_some() {
            let detail =
                "Someone has paused this experiment. Send `\"pausable\": true` with each ask to wait for them.";
            answer.notices.push(Notice { code: "paused", pointer: None, detail: detail.into() });
        }
        snapshot.entry.last_suggestion.store(head.last_suggestion + answer.suggestions.len() as i64, Relaxed);
        for (id, suggestion) in (head.last_suggestion + 1..).zip(&mut answer.suggestions) {
            suggestion.id = Some(id);
            self.metrics.suggestions.get_or_create(&[("reason", suggestion.reason.name().into())]).inc();
        }
        if revision == head.revision + 1 {
            snapshot.advance(|state| {
                state.head.last_suggestion += answer.suggestions.len() as i64;
                state.head.outage = answer.outage.clone().or(state.head.outage.take());
                let pending = |s: &Suggestion| {
                    Some(Outstanding { id: s.id?, x: s.x.to_vec(), end: s.end.as_ref().map(|end| end.to_vec()) })
                };
                state.pending.extend(answer.suggestions.iter().filter_map(pending));
            });
        }
        answer
    }

    /// The answer that the ask with this key got before.
    async fn repeat(&self, snapshot: &Snapshot, question: &CheckedAsk) -> Result<Answer> {
        let key = question.key.as_deref().unwrap_or_default();
        let rows = suggestions::with_key(&mut self.store.connection().await?, snapshot.head.id, key).await?;
        let Some(first) = rows.first().filter(|first| first.ask_digest.as_ref() == Some(&question.digest)) else {
            let detail =
                format!("The key {} belongs to an ask with other options. Give each ask its own key.", quoted(key));
            return Err(Error::new(Code::KeyConflict, detail).at("/key"));
        };
        let stop = Stop { advised: first.stop_reason.is_some(), reason: first.stop_reason.clone() };
        let answer = Answer::new(vec![], snapshot.space(), stop, first.revision, first.fit);
        Ok(Answer {
            suggestions: rows.into_iter().map(|row| Suggestion::stored(row, snapshot.space())).collect(),
            ..answer
        })
    }
}

/// With no suggestions, and the advice that is at hand without computing.
fn empty_answer(snapshot: &Snapshot) -> Answer {
    let stop = stop_advice(&snapshot.definition, &snapshot.head, models::last_progress(&snapshot.entry).as_ref());
    Answer::new(vec![], snapshot.space(), stop, snapshot.head.revision, None)
}

/// The answer to an ask that waits out a pause. Any other is served, since its program may not survive a wait.
fn withheld(snapshot: &Snapshot, question: &CheckedAsk) -> Option<Answer> {
    let waits = question.pausable && question.reserve && snapshot.head.paused_at.is_some();
    waits.then(|| Answer { paused: true, ..empty_answer(snapshot) })
}

/// What is left to choose after the positions taken from the queue.
fn remainder(question: &CheckedAsk, taken: &Taken) -> Option<CheckedAsk> {
    let n = question.ask.n.checked_sub(taken.positions.len()).filter(|n| *n > 0)?;
    let end = |own: &steer::Granted| own.line.as_ref().map_or(&own.x, |line| &line.end).clone();
    let position = taken.positions.last().map(end).or_else(|| question.ask.position.clone());
    let pending = taken.positions.iter().map(|own| own.x.clone()).collect();
    let lines = taken.positions.iter().filter(|own| own.line.is_some()).map(|own| [own.x.clone(), end(own)]).collect();
    let ask = steer::Ask { n, position, pending, lines, ..question.ask.clone() };
    Some(CheckedAsk { ask, ..question.clone() })
}

/// The positions taken from the queue, and then the rest, if there is room for any.
fn joined(snapshot: &Snapshot, taken: Taken, rest: Result<Answer>) -> Result<Answer> {
    let mut answer = match rest {
        Err(error) if error.code == Code::Exhausted && !taken.positions.is_empty() => empty_answer(snapshot),
        rest => rest?,
    };
    let blind = snapshot.definition.design()?.steering.blind_exposure();
    let requested = |(place, steer::Granted { x, line, .. })| {
        let check = taken.check.as_ref().filter(|check| place < check.1);
        let (reason, exposure) = match check.and_then(|(outage, _)| outage.beam.check()) {
            Some(check) => (Reason::Check, blind.map(|_| check.exposure)),
            None => (Reason::Requested, blind),
        };
        Suggestion::unscored(x, line, reason, exposure, snapshot.space())
    };
    answer.suggestions.splice(0..0, taken.positions.into_iter().enumerate().map(requested));
    let checked = taken.check.map(|check| check.0);
    answer.outage = checked.as_ref().map(Outage::to_text);
    if let Some(outage) = checked.or_else(|| Outage::open(&snapshot.head, &snapshot.definition)) {
        let head = Head { outage: Some(outage.to_text()), ..snapshot.head.clone() };
        answer.stop = stop_advice(&snapshot.definition, &head, None);
        answer.notices.extend(outage.notice());
    }
    let changes = Changes::of(&snapshot.head);
    answer.notices.extend(changes.notice().filter(|_| changes.announced_after == Some(snapshot.head.last_suggestion)));
    Ok(Answer { dequeued: taken.ids, ..answer })
}

/// The ask, with the positions that are pending or have failed.
fn among_others(snapshot: &Snapshot, question: &CheckedAsk) -> steer::Ask {
    let mut ask = steer::Ask { now: now(), ..question.ask.clone() };
    ask.pending.splice(0..0, snapshot.pending.iter().map(|own| own.x.clone()));
    ask.failed = snapshot.failed.iter().map(|own| own.x.clone()).collect();
    ask.lines.extend(
        snapshot.pending.iter().chain(&snapshot.failed).filter_map(|own| Some([own.x.clone(), own.end.clone()?])),
    );
    ask
}

/// What a fallback knows of the readings.
#[derive(Default)]
struct Measured {
    /// Those to keep away from, one after another.
    positions: Vec<f64>,
    /// Those to which a safe run may return.
    footholds: Vec<Vec<f64>>,
}

async fn measured_positions(db: &mut Connection, snapshot: &Snapshot) -> Result<Measured> {
    let (design, last) = (snapshot.definition.design()?, snapshot.head.last_observation);
    let count = if design.steering.repeats { FALLBACK_READINGS } else { i64::MAX };
    let mut measured =
        Measured { positions: observations::last_positions(db, &snapshot.head, count).await?, footholds: vec![] };
    if design.steering.constraints.is_safe() {
        let latest = readings(db, snapshot, last - FALLBACK_READINGS..=last).await?;
        measured.footholds = steer::footholds(design, &latest).into_iter().map(<[f64]>::to_vec).collect();
    }
    Ok(measured)
}

async fn fall_back(snapshot: &Snapshot, measured: Measured, question: &CheckedAsk, cause: &str) -> Result<Answer> {
    let (head, chosen) = (&snapshot.head, fill_space(snapshot, measured, among_others(snapshot, question)).await?);
    tracing::warn!(experiment = head.name, cause, "suggesting without the model");
    let mut answer =
        Answer::new(chosen, snapshot.space(), stop_advice(&snapshot.definition, head, None), head.revision, None);
    let detail = format!("These positions fill the space, without the model. {cause}");
    answer.notices.push(Notice { code: "fallback", pointer: None, detail });
    Ok(answer)
}

/// Writes the answer's suggestions, and gives the new revision. `None` if another ask came first.
async fn reserve(
    db: &mut Connection,
    snapshot: &Snapshot,
    question: &CheckedAsk,
    answer: &Answer,
    request_id: &str,
) -> Result<Option<i64>> {
    fn values(per_output: &Option<PerOutput>) -> Option<&[f64]> {
        per_output.as_ref().map(|values| &values.0[..])
    }
    let shared = Reservation {
        revision: answer.revision,
        fit: answer.fit,
        lease_seconds: snapshot.definition.design()?.steering.lease_seconds,
        stop_reason: answer.stop.advised.then(|| answer.stop.reason.as_deref().unwrap_or_default()),
        key: question.key.as_deref(),
        digest: question.key.as_ref().map(|_| &*question.digest),
        request_id,
        dequeued: &answer.dequeued,
        outage: answer.outage.as_deref(),
    };
    let choices: Vec<_> = answer
        .suggestions
        .iter()
        .map(|s| suggestions::Choice {
            x: &s.x,
            line: s.end.as_deref().zip(s.points),
            score: s.score,
            forecast: values(&s.mean).zip(values(&s.std)),
            reason: s.reason,
            exposure: s.exposure,
        })
        .collect();
    store::promptly(suggestions::reserve(db, &snapshot.head, &shared, &choices)).await
}

/// Whether the fault lies with the ask and not the model, so that a fallback would hide it.
fn is_the_askers(error: &Error) -> bool {
    error.code == Code::Exhausted
        || matches!(error.code, Code::Invalid | Code::TooLarge)
            && error.pointer.as_ref().is_some_and(|at| !at.starts_with("/model"))
}

/// Not in a compute pool: those may be what the ask has given up on.
async fn fill_space(snapshot: &Snapshot, measured: Measured, ask: steer::Ask) -> Result<Vec<steer::Suggestion>> {
    let (design, inputs) = (snapshot.definition.design()?.clone(), snapshot.space().inputs.len());
    let (ask, measured) = (steer::Ask { footholds: measured.footholds, ..ask }, measured.positions);
    let measured = Array2::from_shape_vec((measured.len() / inputs, inputs), measured).map_err(Error::internal)?;
    Ok(tokio::task::spawn_blocking(move || steer::fallback(&design, measured.view(), &ask)).await??)
}
