//! `search: symmetry`. A plain fit proposes patterns (`screen`), the best of them are fitted as nearly symmetric
//! models, and the evidence decides among the plain model and those under which readings foretell their images.

mod landscape;
mod pattern;
mod screen;

use landscape::{Landscape, Motion};
use pattern::{Pattern, Shape};
use rayon::prelude::*;
use serde_json::{Map, Value, json};

use super::evidence::Contender;
use super::kernels::{plain_kernel, smooth_kernel};
use super::ranking::{Entries, Ranking};
use crate::fit::job::Job;
use crate::fit::monitor::{Monitor, Stage};
use crate::fit::optimize::attempts::tolerate;
use crate::json::child;
use crate::spec::{Distance, Hyper, Kernel, Matern, Model, Named, Operations, Spec, fixed, starting_at};
use crate::{ErrorKind, Result};

/// With fewer readings nothing is looked for.
const FEWEST_READINGS: usize = 20;
/// How many proposals are fitted, times the readings; and the fewest and the most.
const FITTING_BUDGET: usize = 3000;
const FITTED: [usize; 2] = [4, 10];
/// So many further patterns are tried beside the best.
const MOST_ADDITIONS: usize = 8;
/// One or two smooth edges between plateaus can be folded onto themselves in many ways, which earns leads up to this.
const CONVINCING_LEAD: f64 = 60.0;

/// The [`Landscape::foresight`] that a pattern needs, having been picked from hundreds; and that which does if most
/// readings match their images closely, to within this share of their variance.
const FORESIGHT: [f64; 2] = [4.5, 3.0];
const MOST_READINGS: f64 = 0.6;
const CLOSELY: f64 = 0.2;
/// Where the readings resolve all the detail, there is none to foretell. Then their mismatch with their images may be
/// this many times that with their neighbours: if few of them match closely, and if most do.
const AS_WELL: [f64; 2] = [0.5, 1.5];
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
    let (mut plain, kernel) = plain_contender(job, &base, &Stage::new(monitor, 0.0, 0.2))?;
    (plain.entry.model, plain.adoptable) = (base.print(), base.print());

    let (mut entries, mut found) = (Entries::default(), Map::from_iter([("symmetry".to_owned(), "none".into())]));
    let mut summary = format!("Symmetry: none found in {} readings.", job.readings.len());
    if job.readings.len() >= FEWEST_READINGS {
        let observed = plain.trial.recipe.observe(&plain.design, job.readings, 0..job.readings.len());
        let landscape = Landscape::new(job, &observed, &Stage::new(monitor, 0.2, 0.25))?;
        let names = job.design.space.inputs.iter().map(|input| input.name.as_str()).collect();
        let search = Search { job, base, kernel, plain: &plain, landscape, names };
        let hypotheses = search.run(&Stage::new(monitor, 0.25, 1.0))?;
        if let Some(best) = hypotheses.first().filter(|best| best.evidence() > plain.entry.log_evidence) {
            (found, summary) = search.finding(best);
        }
        entries.contenders.extend(hypotheses.into_iter().map(|hypothesis| hypothesis.contender));
    }
    entries.contenders.insert(0, plain);
    Ok(Ranking { found, summary, ..entries.rank(job.readings, job.design.seed)? })
}

/// Where a model leaves its kernel open, the search uses one Matérn throughout, to be quick and even-handed. Its
/// smoothness must suit the readings, or the smoother kernel in the control would outweigh a true symmetry.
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
        self.without_impostors(fitted, monitor)
    }

    /// A nearly symmetric model is a sum of two kernels, and may beat the plain one merely for having two scales.
    fn without_impostors(&self, mut fitted: Vec<Hypothesis>, monitor: &dyn Monitor) -> Result<Vec<Hypothesis>> {
        let plain = self.plain.entry.log_evidence;
        if fitted.iter().any(|hypothesis| hypothesis.evidence() > plain) {
            let model =
                self.base.with_kernel(Kernel::Sum(vec![self.kernel.clone(), Kernel::Matern(Matern::default())]));
            let control = self.attempt(&model, 4, monitor)?.map_or(plain, |control| control.entry.log_evidence);
            fitted.retain(|hypothesis| hypothesis.evidence() <= plain || hypothesis.evidence() > control);
        }
        let mut distinct: Vec<Hypothesis> = Vec::new();
        for hypothesis in fitted {
            if !distinct.iter().any(|better| better.is_same(&hypothesis, self.names.len())) {
                distinct.push(hypothesis);
            }
        }
        Ok(distinct)
    }

    /// Whether readings foretell their images. Evidence alone is no test, since on a map that is not stationary any
    /// further freedom earns some.
    fn is_borne_out(&self, pattern: &Pattern) -> Result<bool> {
        let motions = pattern.motions(self.names.len());
        let Some(found) = self.landscape.agreement(&motions) else { return Ok(false) };
        let mismatch = if pattern.shape == Shape::Period { found.scatter } else { found.mismatch };
        let is_close = usize::from(found.overlap > MOST_READINGS && mismatch < CLOSELY * found.variance);
        let foresight = tolerate(self.landscape.foresight(&motions))?.unwrap_or(0.0);
        Ok(mismatch < AS_WELL[is_close] * found.floor || foresight > FORESIGHT[is_close])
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
        let cost = |pattern: &Pattern| pattern.search_cost() + screen::narrowness_cost(&self.landscape, pattern);
        contender.entry.log_evidence -= patterns.iter().map(cost).sum::<f64>();
        if contender.entry.log_evidence > self.plain.entry.log_evidence {
            for pattern in &patterns {
                if !self.is_borne_out(pattern)? {
                    return Ok(None);
                }
            }
        }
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

    /// The keys that a ranking gains, and its summary.
    fn finding(&self, best: &Hypothesis) -> (Map<String, Value>, String) {
        let operations = best.contender.entry.model.get("symmetry").cloned().unwrap_or(json!([]));
        let periods: Value =
            self.periods(&best.patterns, fixed).0.iter().map(|(name, period)| (name, period.print())).collect();
        let words: Vec<String> = best.patterns.iter().map(|own| own.in_words(&self.landscape, &self.names)).collect();
        let lead = best.evidence() - self.plain.entry.log_evidence;
        let chance = " A map with few features can do that by chance, so check it against the sample.";
        let (words, caveat) = (words.join(" and "), if lead < CONVINCING_LEAD { chance } else { "" });
        (
            Map::from_iter([("symmetry".to_owned(), operations), ("periods".to_owned(), periods)]),
            format!("Symmetry: {words}. It leads the plain model by {lead:.1} in log evidence.{caveat}"),
        )
    }
}

/// For fits that run side by side, whose own progress would jump about.
struct Silent<'a>(&'a dyn Monitor);

impl Monitor for Silent<'_> {
    fn cancelled(&self) -> bool {
        self.0.cancelled()
    }
}
