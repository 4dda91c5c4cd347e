//! Where the optimum is believed to be, and whether more is to be had.

use ndarray::ArrayView2;

use super::gain::{Front, Gain};
use super::rival::rival;
use super::search::Search;

use super::surrogates::{Criterion, Surrogates};
use super::trust::{SURPRISING, around, centers, trusted};
use crate::ask::Ask;
use crate::feasible::limits::OutputLimits;
use crate::feasible::region::Region;

use gp::math::linalg::slice;
use gp::math::stats::highest;
use gp::policy::Sign;
use gp::{Error, ErrorKind, Model, Query, Result};

/// The best is settled once no reading is expected to gain this share of its height.
const SETTLED: f64 = 0.01;
/// A recommended position keeps its limits by so many standard deviations, if any known one does.
const MARGIN: f64 = 2.0;
/// An unmeasured position is recommended only if the surface misses no reading near it by this share of the height, nor
/// promises so much more than the highest.
const CREDIBLE: f64 = 0.2;
/// A surface that misses none of them by this share is followed past low readings, and to twice the height.
const CLOSE_FIT: f64 = 0.02;
/// At most so many spikes are peeled off, each at the cost of a fit.
const MOST_SPIKES: usize = 4;
/// No gain is ruled out before the region has been surveyed by so many readings for each input.
const SURVEY_AN_INPUT: usize = 5;
/// Nor while a reading of this share of the height may lie on a hill that has not been climbed.
const CONTESTING: f64 = 0.1;

/// A position with what is expected of each output there, in data units. NaN for an output of which nothing is known.
#[derive(Debug, Clone)]
pub struct Estimate {
    pub x: Vec<f64>,
    pub mean: Vec<f64>,
    pub std: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Best {
    /// With several objectives, the point of the front that dominates the most.
    pub estimate: Estimate,
    /// Whether there is a signal, and nothing worthwhile is left to gain on this hill.
    pub settled: bool,
    /// None with one objective.
    pub pareto: Option<Vec<Estimate>>,
}

/// The position that is believed best within the ask's region. The ask's acquisition, or the experiment's, gives the
/// direction unless there are objectives; one that has none maximises.
pub fn best(model: &Model, ask: &Ask) -> Result<Best> {
    let (design, limits) = (model.design(), OutputLimits::new(model)?);
    let ask = ask.in_context(design, model.readings().positions());
    let (region, sign) = (Region::new(design, &ask)?, ask.acquisition.unwrap_or(design.steering.acquisition).goal());
    let surrogates = without_spikes(model, &limits, &region, sign.unwrap_or(1.0), &ask)?;
    let margins = limits.least_margins(surrogates.rows(&surrogates.known).view());
    let least = margins.iter().fold(0.0, |most: f64, own| most.max(*own)).min(MARGIN);
    let within: Vec<_> =
        surrogates.known.iter().zip(margins).filter(|own| own.1 >= least).map(|own| own.0.clone()).collect();
    let front = Front::among(&surrogates, &within);
    let volumes: Vec<f64> = front.values.iter().map(|values| front.volume_below(values)).collect();
    let Some(mut x) = highest(&volumes, 1).first().map(|&place| front.positions[place].clone()) else {
        let detail = "No reading so far lies within the constraints and keeps the limits on the outputs, so no position \
                      can be recommended. Measure more, or loosen them.";
        return Err(Error::new(ErrorKind::NoData, detail));
    };
    let has_signal = surrogates.criteria.iter().any(Criterion::has_signal);
    if surrogates.criteria.len() == 1 && has_signal {
        x = summit(&surrogates, &region, x, least);
    }
    let pareto = (surrogates.criteria.len() > 1).then(|| estimates(&surrogates, &front.positions));
    let settled = has_signal && is_supported(&surrogates) && relative_gain(&surrogates, &region) < SETTLED;
    Ok(Best { estimate: estimates(&surrogates, &[x]).remove(0), settled, pareto })
}

/// The most that one reading is expected to gain, as a share of the height of the best or of the volume below the front.
/// None while that cannot be said: in the dark, or before other hills have been looked for.
pub fn gain_left(model: &Model) -> Result<Option<f64>> {
    let (design, limits) = (model.design(), OutputLimits::new(model)?);
    let sign = design.steering.acquisition.goal().unwrap_or(1.0);
    let Some(criteria) =
        Criterion::all(model, sign, &Ask::default()).filter(|criteria| criteria.iter().any(Criterion::has_signal))
    else {
        return Ok(None);
    };
    // A safe run cannot survey.
    let is_surveyed = |criterion: &Criterion| criterion.surveyed() >= SURVEY_AN_INPUT * criterion.sample.dimensions;

    if criteria.iter().any(Criterion::has_lone_top)
        || !(design.steering.constraints.is_safe() || criteria.iter().all(is_surveyed))
    {
        return Ok(None);
    }
    let region = Region::present(model)?;
    let hill = Surrogates::new(model, &limits, criteria, &region)?;
    let is_contested = match &hill.criteria[..] {
        [only] => rival(only, hill.surfaces[0].floor.max(only.background.level + CONTESTING * only.height())).is_some(),
        _ => false,
    };
    Ok(Some(relative_gain(&hill, &region)).filter(|gain| gain.is_finite() && is_supported(&hill) && !is_contested))
}

fn is_supported(surrogates: &Surrogates) -> bool {
    surrogates.criteria.iter().all(Criterion::is_supported)
}

/// Surrogates in which the highest reading of each criterion is borne out by others.
fn without_spikes<'a>(
    model: &'a Model,
    limits: &'a OutputLimits,
    region: &Region,
    sign: Sign,
    ask: &Ask,
) -> Result<Surrogates<'a>> {
    let none = || Error::new(ErrorKind::NoData, "There is no reading of the objective yet. Tell some first.");
    let mut surrogates = Surrogates::new(model, limits, Criterion::all(model, sign, ask).ok_or_else(none)?, region)?;
    for _ in 0..MOST_SPIKES {
        let Some(criteria) = surrogates.criteria.iter().map(Criterion::without_top).collect::<Option<Vec<_>>>() else {
            break;
        };
        let rest = Surrogates::new(model, limits, criteria, region)?;
        let is_spike = |(criterion, surface): (&Criterion, &crate::surface::Surface)| {
            let (sample, top) = (&criterion.sample, criterion.sample.top());
            let x = surrogates.rows(&[criterion.position(model, sample.rows[top])]);
            let [mean, std] = surface.predict(&model.design().space, x.view())[0];
            let lead = sample.values[top] - surface.warp.value(mean + SURPRISING * std.hypot(surface.noise));
            let runner_up = highest(&sample.values, 2).last().map_or(0.0, |&place| sample.values[place]);
            let is_unexplained = lead.min(sample.values[top] - runner_up) > 0.1 * criterion.height()
                && sample.len() > 4 * sample.dimensions;
            is_unexplained || criterion.has_lone_top()
        };
        let spikes: Vec<bool> = surrogates.criteria.iter().zip(&rest.surfaces).map(is_spike).collect();
        if !spikes.contains(&true) {
            break;
        }
        let kept = spikes
            .iter()
            .enumerate()
            .map(|(criterion, &is_spike)| if is_spike { &rest } else { &surrogates }.criteria[criterion].clone());
        surrogates =
            if spikes.contains(&false) { Surrogates::new(model, limits, kept.collect(), region)? } else { rest };
    }
    Ok(surrogates)
}

/// The surface's largest miss of the readings next to `x`, as a share of the height. Beside a second, wider hill it may
/// smooth a peak away.
fn misfit_around(surrogates: &Surrogates, x: &[f64]) -> f64 {
    let (criterion, model) = (&surrogates.criteria[0], surrogates.model);
    if criterion.sample.ages.iter().any(|age| *age != 0.0) {
        // The surface is of the present, and is not meant to meet readings of other times.
        let (surface, top) = (&surrogates.surfaces[0], criterion.sample.values[criterion.sample.top()]);
        return surface.noise / surface.warp.slope(top) / criterion.height();
    }
    let near = criterion.sample.nearest(&model.design().space.unit_features(x), 2 * (criterion.sample.dimensions + 1));
    let positions: Vec<_> = near.iter().map(|&own| criterion.position(model, criterion.sample.rows[own])).collect();
    let misses = surrogates
        .values(&positions)
        .into_iter()
        .zip(near)
        .map(|(fitted, own)| fitted[0] - criterion.sample.values[own]);
    misses.map(f64::abs).fold(0.0, f64::max) / criterion.height()
}

/// The top of the mean less one standard deviation. So that it is never a guess, it is not far above the highest
/// reading and, unless the surface fits closely, at most half way from the `known` position to a low one.
fn summit(surrogates: &Surrogates, region: &Region, known: Vec<f64>, margin: f64) -> Vec<f64> {
    let (criterion, space) = (&surrogates.criteria[0], &surrogates.model.design().space);
    let (sample, top, misfit) = (&criterion.sample, criterion.sample.top(), misfit_around(surrogates, &known));
    if misfit > CREDIBLE {
        return known;
    }
    // A reading beyond the bounds says nothing against a slice, all of which may be low.
    let is_within = |place: usize| {
        let x = criterion.position(surrogates.model, sample.rows[place]);
        x.iter().zip(&region.bounds).all(|(x, [low, high])| (low..=high).contains(&x))
    };
    let (least, credible) =
        if misfit > CLOSE_FIT { (criterion.half_way_to(top), CREDIBLE) } else { (f64::NEG_INFINITY, 1.0) };
    let low = (0..sample.len()).filter(|&place| sample.values[place] < least && is_within(place));
    let features = space.unit_features(&known);
    let reach = low.map(|place| 0.5 * sample.distance(place, &features)).fold(surrogates.reach, f64::min);
    let score = |points: ArrayView2<f64>| {
        let each = surrogates.predict(points).remove(0).into_iter().zip(surrogates.limits.least_margins(points));
        let each = each.zip(surrogates.limits.log_chances(points));
        each.map(|(([mean, std], own), chance)| if own >= margin && !chance.is_nan() { mean - std } else { f64::NAN })
            .collect()
    };
    let centers = [known];
    let search = Search { region: around(&centers[0], reach, region), score: &score, is_open: &|_| true, stream: 0 };
    let at_known: Vec<f64> = score(surrogates.rows(&centers).view());
    let is_worse = |found: &(Vec<f64>, f64)| found.1 < at_known[0];
    let is_credible = |x: &Vec<f64>| {
        surrogates.values(std::slice::from_ref(x))[0][0] - sample.values[top] <= credible * criterion.height()
    };
    let found =
        search.best(&centers, surrogates.surfaces[0].radius).filter(|found| !is_worse(found) && is_credible(&found.0));
    found.map_or_else(|| centers[0].clone(), |found| found.0)
}

fn relative_gain(surrogates: &Surrogates, region: &Region) -> f64 {
    let whole = |front: &Front| match &surrogates.criteria[..] {
        [only] => only.height(),
        _ => front.values.iter().map(|values| front.volume_below(values)).fold(0.0, f64::max),
    };
    let gain = Gain::new(surrogates, 1.0);
    let score = |points: ArrayView2<f64>| {
        gain.log_gains(points)
            .into_iter()
            .zip(surrogates.limits.log_chances(points))
            .map(|(gain, chance)| gain + chance)
            .collect()
    };
    let centers = centers(&gain);
    let region = trusted(surrogates, &centers, region);
    let found =
        Search { region, score: &score, is_open: &|_| true, stream: 0 }.best(&centers, surrogates.surfaces[0].radius);
    if centers.is_empty() { f64::INFINITY } else { found.map_or(0.0, |own| own.1.exp()) / whole(&gain.front) }
}

/// An objective or a limited output is given by its surface, and any other by the experiment's model.
fn estimates(surrogates: &Surrogates, positions: &[Vec<f64>]) -> Vec<Estimate> {
    let (points, space) = (surrogates.rows(positions), &surrogates.model.design().space);
    let unknown = || ndarray::Array2::from_elem((positions.len(), space.outputs.count()), f64::NAN);
    let mapped = surrogates.model.posterior(&Query::at(points.clone()), None).unwrap_or_default();
    let (mut means, mut stds) = (mapped.mean.unwrap_or_else(unknown), mapped.variance.unwrap_or_else(unknown).sqrt());
    let limited = surrogates.limits.surfaces().map(|(limit, surface)| ((limit.output, limit.sign), surface));
    let aimed = surrogates
        .criteria
        .iter()
        .zip(&surrogates.surfaces)
        .filter_map(|(criterion, surface)| Some((criterion.target.single()?, surface)));
    for ((output, sign), surface) in limited.chain(aimed) {
        for (place, latent) in surface.predict(space, points.view()).into_iter().enumerate() {
            let [mean, std] = surface.in_data_units(latent);
            (means[[place, output]], stds[[place, output]]) = (sign * mean, std);
        }
    }
    let of = |place: usize| Estimate {
        x: slice(points.row(place)).to_vec(),
        mean: means.row(place).to_vec(),
        std: stds.row(place).to_vec(),
    };
    (0..positions.len()).map(of).collect()
}
