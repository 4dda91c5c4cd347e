//! Where the optimum is believed to be, and whether more is to be had.

use ndarray::ArrayView2;

use super::criterion::Criterion;
use super::gain::Front;
use super::leads::{CONTESTING, is_surveyed, lead};
use super::search::Search;
use super::spikes::without_spikes;
use super::surrogates::Surrogates;
use super::trust::{most_gain, trusted};
use crate::ask::Ask;
use crate::feasible::limits::OutputLimits;
use crate::feasible::region::Region;

use gp::math::linalg::slice;
use gp::math::stats::highest;

use gp::{Error, ErrorKind, Model, Query, Result};

/// The best is settled once no reading is expected to gain this share of its height.
const SETTLED: f64 = 0.01;
/// A recommended position keeps its limits by so many standard deviations, if any known one does.
const MARGIN: f64 = 3.0;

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
    /// Whether there is a signal, and nothing worthwhile is left to gain on this hill or with another choice.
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
    let infeasible = || {
        let detail = "No reading so far lies within the constraints and keeps the limits on the outputs, so no position \
                  can be recommended. Measure more, or loosen them.";
        Error::new(ErrorKind::NoData, detail)
    };
    let none = || match (0..model.readings().len()).all(|row| limits.were_kept(row)) {
        true => Error::new(ErrorKind::NoData, "There is no reading of the objective yet. Tell some first."),
        false => infeasible(),
    };
    let criteria = Criterion::all(model, sign.unwrap_or(1.0), &ask).ok_or_else(none)?;
    let surrogates = without_spikes(Surrogates::new(model, &limits, criteria, &region)?, &region)?;
    let margins = limits.least_margins(surrogates.rows(&surrogates.known).view());
    let least = margins.iter().fold(0.0, |most: f64, own| most.max(*own)).min(MARGIN);
    let within: Vec<_> =
        surrogates.known.iter().zip(margins).filter(|own| own.1 >= least).map(|own| own.0.clone()).collect();
    let front = Front::among(&surrogates, &within);
    let volumes: Vec<f64> = front.values.iter().map(|values| front.volume_below(values)).collect();
    let mut x = front.positions[*highest(&volumes, 1).first().ok_or_else(infeasible)?].clone();
    let has_signal = surrogates.criteria.iter().any(Criterion::has_signal);
    if surrogates.criteria.len() == 1 && has_signal {
        x = summit(&surrogates, &region, x, least);
    }
    let pareto = (surrogates.criteria.len() > 1).then(|| estimates(&surrogates, &front.positions));
    let settled = has_signal
        && surrogates.is_supported(&region)
        && relative_gain(&surrogates, &region) < SETTLED
        && lead(&surrogates, &region, 1.0)?.is_none();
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
    if criteria.iter().any(Criterion::has_lone_top) {
        return Ok(None);
    }
    let region = Region::present(model)?;
    let hill = Surrogates::new(model, &limits, criteria, &region)?;
    if !hill.is_supported(&region) || !is_surveyed(&hill, &region) || lead(&hill, &region, CONTESTING)?.is_some() {
        return Ok(None);
    }
    Ok(Some(relative_gain(&hill, &region)).filter(|gain| gain.is_finite()))
}

/// The top of the mean less one standard deviation, or the centre of a flat top, from a `known` position near it.
fn summit(surrogates: &Surrogates, region: &Region, known: Vec<f64>, margin: f64) -> Vec<f64> {
    if let Some((center, is_borne_out)) = surrogates.center(region) {
        return if is_borne_out { center } else { known };
    }
    // Until readings fix it in every direction, the top of the surface is a guess. One that moves cannot wait for them.
    if surrogates
        .hill()
        .is_some_and(|hill| !hill.is_supported() && !hill.fixes_a_quadratic() && hill.sample.ages.ncols() == 0)
    {
        return known;
    }
    let score = |points: ArrayView2<f64>| {
        let each = surrogates.predict(points).remove(0).into_iter().zip(surrogates.allows(points, region, margin));
        each.map(|([mean, std], is_allowed)| if is_allowed { mean - std } else { f64::NAN }).collect()
    };
    let centers = [known];
    let search = Search {
        region: trusted(surrogates, &centers, reach_of_a_guess(surrogates, &centers[0]), region),
        score: &score,
        is_open: &|_| true,
        stream: 0,
    };
    let at_known: Vec<f64> = score(surrogates.rows(&centers).view());
    let found = search
        .best(&centers, surrogates.surfaces[0].radius)
        .filter(|found| at_known[0].is_nan() || found.1 >= at_known[0]);
    found.map_or_else(|| centers[0].clone(), |found| found.0)
}

/// How far from a `known` high position the top may be put. The surface of a hill that moves is mostly of earlier readings, so
/// it is followed only half way to a present one that is low.
fn reach_of_a_guess(surrogates: &Surrogates, known: &[f64]) -> f64 {
    let Some(hill) = surrogates.hill().filter(|hill| hill.sample.ages.ncols() > 0) else { return surrogates.reach };
    let (least, features) = (hill.half_way_up(), surrogates.model.design().space.unit_features(known));
    let low = (0..hill.sample.len()).filter(|&place| hill.sample.values[place] < least);
    low.map(|place| 0.5 * hill.sample.distance(place, &features)).fold(surrogates.reach, f64::min)
}

/// As a share of the best's worth, or of the most that one point of the front dominates.
fn relative_gain(surrogates: &Surrogates, region: &Region) -> f64 {
    let volume = || {
        let front = Front::among(surrogates, &surrogates.known);
        front.values.iter().map(|values| front.volume_below(values)).fold(0.0, f64::max)
    };
    most_gain(surrogates, region) / surrogates.worth().unwrap_or_else(volume)
}

/// An objective or a limited output is given by its surface, and any other by the experiment's model.
fn estimates(surrogates: &Surrogates, positions: &[Vec<f64>]) -> Vec<Estimate> {
    let (points, space) = (surrogates.rows(positions), &surrogates.model.design().space);
    let unknown = || ndarray::Array2::from_elem((positions.len(), space.outputs.count()), f64::NAN);
    let mapped = surrogates.model.posterior(&Query::at(points.clone()), None).unwrap_or_default();
    let (mut means, mut stds) = (mapped.mean.unwrap_or_else(unknown), mapped.variance.unwrap_or_else(unknown).sqrt());
    let limited = surrogates
        .limits
        .margins()
        .iter()
        .filter_map(|margin| margin.surface().map(|(sign, surface)| ((margin.limit.output, sign), surface, None)));
    let aimed =
        surrogates.criteria.iter().zip(&surrogates.surfaces).filter_map(|(criterion, surface)| {
            Some((criterion.target.single()?, surface, surrogates.plateau.as_ref()))
        });
    for ((output, sign), surface, plateau) in limited.chain(aimed) {
        for (place, latent) in surface.predict(space, points.view()).into_iter().enumerate() {
            let [mean, std] = plateau.map_or_else(|| surface.in_data_units(latent), |plateau| plateau.value);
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
