//! What the readings say of the criteria.

use gp::math::linalg::from_rows;
use gp::math::stats::highest;
use gp::{Model, Result};
use ndarray::{Array2, ArrayView2};

use super::choices;
use super::criterion::Criterion;
use super::hills::Hills;
use super::plateau::Plateau;
use crate::feasible::limits::OutputLimits;
use crate::feasible::region::Region;
use crate::surface::{Purpose, Surface};

/// A reading within this share of a top's worth confirms it.
const CLOSE: f64 = 0.1;

/// The criteria, with a surface of each.
#[derive(Clone)]
pub struct Surrogates<'a> {
    pub model: &'a Model,
    pub limits: &'a OutputLimits<'a>,
    pub criteria: Vec<Criterion>,
    pub surfaces: Vec<Surface>,
    /// With one criterion: the hills among the readings that have the summit's choices.
    pub hills: Option<Hills>,
    /// The hill's top, if that is flat.
    pub plateau: Option<Plateau>,
    /// The half-diagonal of the trust region around a hill's top, as a share of the range.
    pub reach: f64,
    /// The positions that were measured or are taken to be, moved into the region, that likely keep the limits. Of a
    /// hill's readings they are the upper half, if any of those is left.
    pub known: Vec<Vec<f64>>,
}

impl<'a> Surrogates<'a> {
    /// One criterion is studied around its best reading, and several over the whole region.
    pub fn new(model: &'a Model, limits: &'a OutputLimits, criteria: Vec<Criterion>, region: &Region) -> Result<Self> {
        let (surfaces, hills, plateau) = match &criteria[..] {
            [only] => {
                let row = only.sample.rows[summit(model, limits, only, region)];
                let alike =
                    choices::restricted(model, only, model.readings().position(row)).unwrap_or_else(|| only.clone());
                let flat = Plateau::of(&alike, model)?.filter(|(plateau, _)| plateau.rows.contains(&row));
                let (hills, surface, plateau) = match flat {
                    Some((plateau, surface)) => (Hills::one(alike), surface, Some(plateau)),
                    None => Hills::around(model, alike, row).map(|(hills, surface)| (hills, surface, None))?,
                };
                (vec![surface], Some(hills), plateau)
            }
            several => {
                (several.iter().map(|criterion| criterion.surface(Purpose::Trade)).collect::<Result<_>>()?, None, None)
            }
        };
        let rows = plateau.as_ref().map_or(&surfaces[0].rows, |plateau| &plateau.rows);
        // Readings of other times or hills may lift the surface where the present ones are dark, so the upper half come first.
        let least = hills.as_ref().map_or(f64::NEG_INFINITY, |hills| hills.own.half_way_up());
        let sample = &criteria[0].sample;
        let is_high = |row: &usize| sample.rows.binary_search(row).is_ok_and(|place| sample.values[place] >= least);
        let (high, low): (Vec<usize>, Vec<usize>) = rows.iter().copied().partition(is_high);
        let reach = surfaces[0].radius;
        let mut surrogates = Self { model, limits, criteria, reach, surfaces, hills, plateau, known: Vec::new() };
        for rows in [high, low] {
            if surrogates.known.is_empty() {
                surrogates
                    .take_as_known(rows.iter().map(|&row| model.readings().position(row).to_vec()).collect(), region);
            }
        }
        Ok(surrogates)
    }

    /// With one criterion, its readings on the hill that is being climbed.
    pub fn hill(&self) -> Option<&Criterion> {
        self.hills.as_ref().map(|hills| &hills.own)
    }

    /// With one criterion, what a gain is a share of.
    pub fn worth(&self) -> Option<f64> {
        self.plateau.as_ref().map(|plateau| plateau.height).or(self.hill().map(Criterion::worth))
    }

    /// Whether each position keeps the constraints, and keeps the limits by so many standard deviations.
    pub fn allows(&self, points: ArrayView2<f64>, region: &Region, margin: f64) -> Vec<bool> {
        let each =
            self.limits.least_margins(points).into_iter().zip(self.limits.log_chances(points)).zip(points.outer_iter());
        each.map(|((least, chance), x)| {
            least >= margin && !chance.is_nan() && region.design.steering.constraints.allow(gp::math::linalg::slice(x))
        })
        .collect()
    }

    /// That of a flat top, and whether a reading bears it out.
    pub fn center(&self, region: &Region) -> Option<(Vec<f64>, bool)> {
        let (plateau, latent) = (self.plateau.as_ref()?, self.predict(self.rows(&self.known).view()).remove(0));
        let inmost = *highest(&Vec::from_iter(latent.iter().map(|[mean, _]| *mean)), 1).first()?;
        let center = plateau.center(&self.surfaces[0], region, self.known[inmost].clone(), |points| {
            self.allows(points.view(), region, 0.0)
        });
        let is_borne_out = plateau.bears_out(region.design.space.unit_features(&center));
        Some((center, is_borne_out))
    }

    /// Whether readings, and not only the surface, show that the top is one.
    pub fn is_supported(&self, region: &Region) -> bool {
        match (self.center(region), self.hill()) {
            (Some((_, is_borne_out)), _) => is_borne_out,
            (None, Some(hill)) => hill.is_supported() && self.is_confirmed(),
            (None, None) => self.criteria.iter().all(Criterion::is_supported),
        }
    }

    /// Whether several readings have come close to the top, where they can. A climb that is still under way has one or two.
    pub fn is_confirmed(&self) -> bool {
        let Some(hill) = self.hill().filter(|_| self.model.design().steering.repeats && self.plateau.is_none()) else {
            return true;
        };
        let top = self.values(&self.known).iter().map(|values| values[0]).fold(f64::NEG_INFINITY, f64::max);
        let least = top.min(hill.sample.values[hill.sample.top()]) - CLOSE * hill.worth();
        hill.sample.values.iter().filter(|value| **value >= least).count() > hill.sample.dimensions.min(4)
    }

    fn take_as_known(&mut self, mut positions: Vec<Vec<f64>>, region: &Region) {
        positions.retain_mut(|x| region.settle(x));
        let margins = self.limits.least_margins(self.rows(&positions).view());
        self.known.extend(positions.into_iter().zip(margins).filter(|own| own.1 >= 0.0).map(|own| own.0));
    }

    /// Takes these positions as measured, so that the next pick goes elsewhere.
    pub fn fantasize(&mut self, positions: Vec<Vec<f64>>, region: &Region) -> Result<()> {
        if !positions.is_empty() {
            let (points, space) = (self.rows(&positions), &self.model.design().space);
            self.surfaces.iter_mut().try_for_each(|surface| surface.fantasize(space, points.view()))?;
            self.take_as_known(positions, region);
        }
        Ok(())
    }

    pub fn rows(&self, positions: &[Vec<f64>]) -> Array2<f64> {
        from_rows(positions, self.model.design().space.inputs.len())
    }

    /// The latent mean and standard deviation, indexed [criterion][position].
    pub fn predict(&self, points: ArrayView2<f64>) -> Vec<Vec<[f64; 2]>> {
        self.surfaces.iter().map(|surface| surface.predict(&self.model.design().space, points)).collect()
    }

    /// The value expected of each criterion, indexed [position][criterion].
    pub fn values(&self, positions: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let latent = self.predict(self.rows(positions).view());
        let at = |place: usize| {
            self.surfaces.iter().zip(&latent).map(|(own, latent)| own.warp.value(latent[place][0])).collect()
        };
        (0..positions.len()).map(at).collect()
    }
}

/// The place of the best reading that kept the limits. Where an ask holds some inputs, that is
/// among the third of the readings that lie nearest to the region.
fn summit(model: &Model, limits: &OutputLimits, criterion: &Criterion, region: &Region) -> usize {
    let (sample, space) = (&criterion.sample, &model.design().space);
    let nearness = |&row: &usize| {
        let x = &criterion.position(model, row);
        let mut moved = x.clone();
        moved.iter_mut().zip(&region.bounds).for_each(|(x, [low, high])| *x = x.max(*low).min(*high));
        -space.separation(x, &moved)
    };
    let nearness: Vec<f64> = sample.rows.iter().map(nearness).collect();
    let least = highest(&nearness, sample.len().div_ceil(3)).last().map_or(0.0, |&place| nearness[place]) - 1e-6;
    let is_eligible = |place: usize| nearness[place] >= least && limits.were_kept(sample.rows[place]);
    let values = (0..sample.len()).map(|place| if is_eligible(place) { sample.values[place] } else { f64::NAN });
    highest(&values.collect::<Vec<_>>(), 1).first().copied().unwrap_or_else(|| sample.top())
}
