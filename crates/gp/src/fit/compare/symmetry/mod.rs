//! `search: symmetry`. A plain fit proposes patterns (`screen`), and the best of them are fitted as nearly symmetric
//! models. The one with the most evidence must then predict unseen readings better than the model with no symmetry does.

mod landscape;
mod pattern;
mod screen;

use crate::fit::families::symmetric::is_used;
use landscape::{Landscape, Motion};
use pattern::{Pattern, Shape};
use rayon::prelude::*;
use serde_json::{Map, Value, json};

use super::evidence::Contender;
use super::kernels::{plain_kernel, smooth_kernel};
use super::ranking::{Entries, LEAD, Ranking};
use crate::fit::job::Job;
use crate::fit::monitor::{Monitor, Silent, Stage};
use crate::fit::optimize::attempts::tolerate;
use crate::json::child;
use crate::spec::{Distance, Hyper, Kernel, Matern, Model, Named, Operations, Spec, fixed, starting_at};
use crate::{ErrorKind, Result};

/// How many proposals are fitted, times the readings; and the fewest and the most.
const FITTING_BUDGET: usize = 3000;
const FITTED: [usize; 2] = [4, 10];
/// So many further patterns are tried beside the best.
const MOST_ADDITIONS: usize = 8;
/// Images closer than this, in unit coordinates, are the same.
const SAME_IMAGES: f64 = 0.02;

/// Some patterns that hold together, fitted.
struct Hypothesis {
    patterns: Vec<Pattern>,
    contender: Contender,
}

impl Hypothesis {
    fn evidence(&self) -> f64 {
        self.contender.entry.log_evidence
    }

    /// Its patterns' motions, and their products.
    fn motions(&self, inputs: usize) -> Vec<Motion> {
        self.patterns.iter().map(|pattern| pattern.motions(inputs)).fold(Vec::new(), |earlier, own| {
            let products = own.iter().flat_map(|second| earlier.iter().map(|first| second.after(first))).collect();
            [products, earlier, own].concat()
        })
    }

    fn is_same(&self, other: &Self, inputs: usize) -> bool {
        let (own, others) = (self.motions(inputs), other.motions(inputs));
        own.len() == others.len() && own.iter().all(|own| others.iter().any(|other| own.is_near(other, SAME_IMAGES)))
    }
}

struct Search<'a> {
    job: Job<'a>,
    /// The experiment's model without any symmetry.
    base: Model,
    /// The kernel of every model that is fitted.
    kernel: Kernel,
    plain: &'a Contender,
    landscape: Landscape,
    names: Vec<&'a str>,
}

pub fn search(job: Job, monitor: &dyn Monitor) -> Result<Ranking> {
    let kernel = job.design.model.kernel.clone().filter(|kernel| !kernel.any(&Kernel::states_symmetry));
    let base = Model { kernel, symmetry: None, engine: None, ..job.design.model.clone() };
    let (plain, kernel) = plain_contender(job, &base, &Stage::new(monitor, 0.0, 0.15))?;
    let (mut entries, mut finding, mut finalists, mut errors) = (Entries::default(), None, 1, LEAD);
    entries.contenders.push(Contender::fit(job, &base, &Stage::new(monitor, 0.15, 0.2))?);
    if job.readings.len() >= job.design.fewest_to_judge() {
        let observed = plain.trial.recipe.observe_all(&plain.design, job.readings);
        let landscape = Landscape::new(job, &observed, &Stage::new(monitor, 0.2, 0.25))?;
        let names = job.design.space.inputs.iter().map(|input| input.name.as_str()).collect();
        let search = Search { job, base: base.clone(), kernel, plain: &plain, landscape, names };
        for (rank, hypothesis) in search.run(&Stage::new(monitor, 0.25, 0.7))?.into_iter().enumerate() {
            if rank == 0 && hypothesis.evidence() > plain.entry.log_evidence {
                finding = Some(search.finding(&hypothesis));
                // A small part of a smooth map can be folded onto itself by chance, so it must lead by more.
                errors += hypothesis
                    .patterns
                    .iter()
                    .map(|pattern| 0.25 * screen::narrowness_cost(&search.landscape, pattern))
                    .fold(0.0, f64::max);
                entries.contenders.extend(search.as_adopted(&hypothesis, &entries.contenders[0], monitor)?);
                finalists = entries.contenders.len() + 1;
            }
            entries.contenders.push(hypothesis.contender);
        }
    }
    let (chosen, lead) =
        entries.validated(job, &Vec::from_iter(0..finalists), errors, &Stage::new(monitor, 0.7, 1.0))?;
    let (found, summary) = match finding.filter(|_| chosen > 0) {
        Some((found, words)) => (
            found,
            format!(
                "Symmetry: {words}. It predicts readings that it has not seen better than the plain model, by {lead:.1} standard errors."
            ),
        ),
        None => (
            Map::from_iter([("symmetry".to_owned(), "none".into())]),
            format!("Symmetry: none found in {} readings.", job.readings.len()),
        ),
    };
    // A hypothesis is listed once, and one that was refuted is not listed, unless their evidence says as much.
    let model = entries.contenders[chosen].entry.model.clone();
    if finalists == 3 {
        entries.contenders.remove(if chosen == 1 { 2 } else { 1 });
    }
    let given = entries.sort(job)?;
    entries.contenders.drain(
        ..entries
            .contenders
            .iter()
            .position(|contender| [&model, &base.print()].contains(&&contender.entry.model))
            .unwrap_or(0),
    );
    let first = entries.contenders.iter().position(|contender| contender.entry.model == model).unwrap_or(0);
    Ok(Ranking { found, ..entries.ranking(job, first, given, summary)? })
}

/// Where a model leaves its kernel open, the search uses one Matérn throughout, to be quick and even-handed. Its
/// smoothness must suit the readings, or a false symmetry would earn evidence by making up for it.
fn plain_contender(job: Job, base: &Model, monitor: &dyn Monitor) -> Result<(Contender, Kernel)> {
    if let Some(kernel) = &base.kernel {
        return Ok((Contender::fit(job, base, monitor)?, kernel.clone()));
    }
    let (rough, smooth) = (plain_kernel(), smooth_kernel());
    let first = Contender::fit(job, &base.with_kernel(rough.clone()), monitor)?;
    Ok(match tolerate(first.variant(job, &base.with_kernel(smooth.clone()), 1, &Silent(monitor)))? {
        Some(second) if second.entry.log_evidence > first.entry.log_evidence => (second, smooth),
        _ => (first, rough),
    })
}

impl Search<'_> {
    /// The hypotheses that were fitted, the best first.
    fn run(&self, monitor: &dyn Monitor) -> Result<Vec<Hypothesis>> {
        let proposed = screen::propose(&self.landscape, &self.job.design.space.for_model().inputs, monitor)?;
        let count = (FITTING_BUDGET / self.job.readings.len()).clamp(FITTED[0], FITTED[1]).min(proposed.len());
        monitor.progress(0.2);
        let mut fitted = Vec::new();
        for (round, patterns) in proposed[..count].chunks(2).enumerate() {
            let each = patterns.par_iter().map(|pattern| self.fit(vec![pattern.clone()], monitor));
            fitted.extend(each.collect::<Result<Vec<_>>>()?.into_iter().flatten());
            monitor.progress(0.2 + 0.6 * (2 * round + patterns.len()) as f64 / count as f64);
        }
        let by_evidence = |a: &Hypothesis, b: &Hypothesis| b.evidence().total_cmp(&a.evidence());
        fitted.sort_by(by_evidence);
        let mut additions = 0;
        for pattern in &proposed {
            let best = fitted.first().filter(|best| best.patterns.iter().all(|own| own.goes_with(pattern)));
            if let Some(best) = best.filter(|_| additions < MOST_ADDITIONS) {
                fitted.extend(self.fit([&best.patterns[..], std::slice::from_ref(pattern)].concat(), monitor)?);
                fitted.sort_by(by_evidence);
                additions += 1;
            }
        }
        let mut distinct: Vec<Hypothesis> = Vec::new();
        for hypothesis in fitted {
            if !distinct.iter().any(|better| better.is_same(&hypothesis, self.names.len())) {
                distinct.push(hypothesis);
            }
        }
        Ok(distinct)
    }

    /// A hypothesis with the model that adopting it would give, if that is local and uses its symmetry. A stationary one would
    /// lose to the local model with no symmetry on a map that has both.
    fn as_adopted(
        &self,
        Hypothesis { patterns, contender }: &Hypothesis,
        plain: &Contender,
        monitor: &dyn Monitor,
    ) -> Result<Option<Contender>> {
        let (model, previous) = (self.model(patterns, starting_at), plain.fitted(self.job.readings));
        let job = Job { design: &self.job.design.with_model(&model)?, previous: Some(&previous), ..self.job };
        let adopted = model
            .kernel
            .is_none()
            .then(|| tolerate(Contender::fit(job, &model, &Silent(monitor))))
            .transpose()?
            .flatten();
        let is_another =
            |adopted: &Contender| is_used(&adopted.trial.recipe.model) && adopted.trial.recipe.model.has_local_kernel();
        Ok(adopted.filter(is_another).map(|mut adopted| {
            adopted.entry.log_evidence -= self.cost(patterns);
            adopted.entry.model = contender.entry.model.clone();
            adopted
        }))
    }

    /// What some `patterns` pay in log evidence for having been searched for.
    fn cost(&self, patterns: &[Pattern]) -> f64 {
        patterns.iter().map(|pattern| pattern.search_cost() + screen::narrowness_cost(&self.landscape, pattern)).sum()
    }

    /// None if the experiment cannot have that model, or it cannot be computed.
    fn attempt(&self, model: &Model, starts: usize, monitor: &dyn Monitor) -> Result<Option<Contender>> {
        match self.plain.variant(self.job, model, starts, &Silent(monitor)) {
            Err(error) if error.kind == ErrorKind::Cancelled => Err(error),
            other => Ok(other.ok()),
        }
    }

    fn fit(&self, mut patterns: Vec<Pattern>, monitor: &dyn Monitor) -> Result<Option<Hypothesis>> {
        let model = self.model(&patterns, starting_at).or_kernel(self.kernel.clone());
        let Some(mut contender) = self.attempt(&model, 1, monitor)? else {
            return Ok(None);
        };
        let process = &contender.trial.process;
        let values = process.prior.params.by_name(&process.theta);
        for pattern in &mut patterns {
            let holder = if pattern.shape == Shape::Period {
                "/model/kernel/sum/0/matern/period"
            } else {
                "/model/symmetry/center"
            };
            let name = |input: usize| child(holder, self.names[input]);
            pattern.update(&self.landscape, |input| values.get(&name(input)).copied());
        }
        contender.entry.log_evidence -= self.cost(&patterns);
        contender.entry.model = self.model(&patterns, fixed).print();
        contender.adoptable = self.model(&patterns, starting_at).print();
        Ok(Some(Hypothesis { patterns, contender }))
    }

    /// The experiment's model with these `patterns`. `write` fixes a centre or a period, or has it learned.
    fn model(&self, patterns: &[Pattern], write: fn(f64) -> Hyper) -> Model {
        let operations = patterns.iter().flat_map(|pattern| pattern.operations(&self.landscape, &self.names, write));
        let (operations, period) = (Operations(operations.collect()), self.periods(patterns, write));
        let mut model = Model { symmetry: Some(operations).filter(|all| !all.0.is_empty()), ..self.base.clone() };
        if !period.0.is_empty() {
            let repeating = Matern { base: Distance { period, ..Distance::default() }, nu: None };
            model.kernel = Some(Kernel::Sum(vec![Kernel::Matern(repeating), self.kernel.clone()]));
        }
        model
    }

    fn periods(&self, patterns: &[Pattern], write: fn(f64) -> Hyper) -> Named<Hyper> {
        let named = |pattern: &Pattern| {
            let (input, period) = (pattern.on[0], pattern.values(&self.landscape)[0]);
            (self.names[input].to_owned(), if self.landscape.periodic[input] { fixed(period) } else { write(period) })
        };
        Named(patterns.iter().filter(|pattern| pattern.shape == Shape::Period).map(named).collect())
    }

    /// The keys that a ranking gains, and the patterns in words.
    fn finding(&self, best: &Hypothesis) -> (Map<String, Value>, String) {
        let operations = best.contender.entry.model.get("symmetry").cloned().unwrap_or(json!([]));
        let periods: Value =
            self.periods(&best.patterns, fixed).0.iter().map(|(name, period)| (name, period.print())).collect();
        let words: Vec<String> = best.patterns.iter().map(|own| own.in_words(&self.landscape, &self.names)).collect();
        (Map::from_iter([("symmetry".to_owned(), operations), ("periods".to_owned(), periods)]), words.join(" and "))
    }
}
