//! A flat top: a saturated detector, or a slit that is wider than the beam. No point of it is higher than another, and its
//! centre is wanted. So readings go to its rim, and the best is midway between its edges.

use gp::math::linalg::{from_rows, symmetric_eigen};
use gp::math::stats::{mean_and_variance, quantile, sorted};
use gp::{Model, Result};
use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::criterion::Criterion;
use crate::feasible::region::Region;
use crate::surface::{Sample, Surface, classify, learn_flank};

/// Readings within this share of the height from the highest are on the plateau, unless noise calls for more.
const LEAST_DEPTH: f64 = 0.1;
/// Readings that scatter by more than this share of the height show no plateau.
const MOST_DEPTH: f64 = 0.2;
/// However even its readings, a top is flat only if a low one is within so many of its radii from its middle. With more, a
/// bent valley passes for one.
const STEEP: f64 = 2.0;
/// Under saturation, the rim is at this share of the way up to it, so that readings there have a value.
const HIDDEN_RIM: f64 = 0.7;
/// In standard deviations of its extent, which is √d of them in radius.
const NEAR: f64 = 0.6;
/// The chord through the centre is halved along each input so many times over, and has so many points.
const SWEEPS: usize = 6;
const CHORD: usize = 128;

#[derive(Clone)]
pub struct Plateau {
    /// The model's readings that are on it.
    pub rows: Vec<usize>,
    /// Their positions, and the extent of those.
    points: Array2<f64>,
    extent: Ellipsoid,

    /// Their mean and its standard deviation.
    pub value: [f64; 2],
    /// The latent value of the surface at the rim, and how far the middle rises above that.
    rim: f64,
    rise: f64,
    pub height: f64,
    /// Whether the surface is of the readings' values, and so of the top that saturation hides.
    pub is_hidden: bool,
}

impl Plateau {
    /// With the surface of its flanks, if the top of a `hill` is flat.
    pub fn of(hill: &Criterion, model: &Model) -> Result<Option<(Self, Surface)>> {
        // A wide plateau may hold half of the survey, and then the usual reading is on it.
        let survey = sorted(hill.background.survey.iter().map(|&place| hill.sample.values[place]));
        let mut hill = hill.clone();
        hill.background.level = hill.background.level.min(quantile(&survey, 0.25));
        let hill = &hill;
        let Some(level) = level(hill) else { return Ok(None) };
        let top = hill.sample.filter(|place| hill.sample.values[place] >= level);
        let center = top.points.sum_axis(Axis(0)) / top.len() as f64;
        let away = |sample: &Sample| {
            sorted((0..sample.len()).map(|place| sample.distance(place, gp::math::linalg::slice(center.view()))))
        };
        let rest = hill.restricted(hill.sample.filter(|place| hill.sample.values[place] < level));
        if rest.sample.len() == 0 {
            return Ok(None);
        }
        let radius = away(&top)[top.len() - 1].max(0.5 * away(&rest.sample)[0]).max(1e-3);
        let floor = hill.dark_floor().max(hill.background.level + 0.01 * hill.height());
        let is_lit = |value: &&f64| **value > floor;
        let has_flank = rest.sample.values.iter().filter(is_lit).count() >= hill.sample.dimensions + 2;
        let is_hidden = has_flank && level == hill.sample.values[hill.sample.top()];
        let (mut surface, rim) = if is_hidden {
            let mut surface = learn_flank(&rest.sample, &rest.background, center.clone(), radius)?;
            surface.censor(top.points.view(), &vec![surface.bound(level, -1.0, 0.0); top.len()])?;
            let rim = surface.warp.latent(hill.background.level + HIDDEN_RIM * (level - hill.background.level));
            (surface, rim)
        } else {
            let near = hill
                .sample
                .select(&hill.sample.nearest(gp::math::linalg::slice(center.view()), gp::math::budget::HURRIED));
            let half = level.min(hill.sample.values[hill.sample.top()] - 0.5 * hill.worth());
            (classify(&near, |place| near.values[place] >= half, Some((center, radius)))?, 0.0)
        };
        surface.radius = 2.0 * radius * (hill.sample.dimensions as f64).sqrt();
        let positions = from_rows(
            &Vec::from_iter(top.rows.iter().map(|&row| hill.position(model, row))),
            model.design().space.inputs.len(),
        );
        let rise = surface
            .predict(&model.design().space, positions.view())
            .iter()
            .fold(1e-3, |most, [mean, _]| (mean - rim).max(most));
        let (mean, variance) = mean_and_variance(top.values.iter().copied());
        let value = [mean, (variance / top.len() as f64).sqrt()];
        let Some(mut extent) = Ellipsoid::around(&top) else { return Ok(None) };
        // A saturated top is known for one from its first reading, which has no extent.
        extent.variances += if level == hill.saturation { (0.5 * radius).powi(2) } else { 0.0 };
        Ok(Some((
            Self { rows: top.rows, points: top.points, extent, value, rim, rise, height: hill.worth(), is_hidden },
            surface,
        )))
    }

    /// What a reading is worth, in data units, where the surface predicts so. On a dome, the rim is uncertain by the share
    /// σ/(2 rise) of its radius, and a centre that is off by that share loses its square of the height.
    pub fn log_gain(&self, [mean, std]: [f64; 2]) -> f64 {
        let z = (mean - self.rim) / std.clamp(0.1 * self.rise, self.rise);
        self.height.ln() + 2.0 * (std / (2.0 * self.rise)).min(1.0).ln() - 0.5 * z * z
    }

    /// Whether a reading on it lies near these [`gp::Space::unit_features`]. The middle of a bent ridge, or of two hills, is low.
    pub fn bears_out(&self, features: Vec<f64>) -> bool {
        let shift = &self.extent.center - &Array1::from(features);
        self.points.outer_iter().any(|point| self.extent.squared_distance((&point + &shift).view()) <= NEAR * NEAR)
    }

    /// From a position `x` on it, the one that halves the chord along every input. A chord ends at the rim, or where a
    /// position is not allowed: that is where `allows`, given some positions, is false.
    pub fn center(
        &self,
        surface: &Surface,
        region: &Region,
        mut x: Vec<f64>,
        allows: impl Fn(&Array2<f64>) -> Vec<bool>,
    ) -> Vec<f64> {
        let (space, region) = (&region.design.space, region.near(&x, 2.0 * surface.radius));
        let free = (0..x.len()).filter(|&input| region.bounds[input][0] < region.bounds[input][1]);
        for input in free.cycle().take(SWEEPS * x.len()) {
            let (ends, scale) = (region.bounds[input], &space.inputs[input]);
            // Around a circle, the chord may cross the ends of the range.
            let ends = if scale.periodic { [-0.5, 0.5].map(|turn| scale.moved(x[input], turn)) } else { ends };
            let at = |step: f64| {
                let value = scale.moved_within(ends, ends[0], step / CHORD as f64);
                let value =
                    if scale.periodic { scale.min + (value - scale.min).rem_euclid(scale.range()) } else { value };
                [&x[..input], &[value], &x[input + 1..]].concat()
            };
            let chord = from_rows(&Vec::from_iter((0..=CHORD).map(|step| at(step as f64))), x.len());
            let each = surface.predict(space, chord.view()).into_iter().zip(allows(&chord));
            let inside = Vec::from_iter(each.map(|([mean, _], is_allowed)| is_allowed && mean >= self.rim));
            let [low, high, here] = [ends[0], ends[1], x[input]].map(|value| scale.to_unit(value));
            let here = ((CHORD as f64 * (here - low) / (high - low)).round() as usize).min(CHORD);
            let below = (0..=here).rev().take_while(|&step| inside[step]).last();
            let above = (here..=CHORD).take_while(|&step| inside[step]).last();
            if let Some(middle) =
                below.zip(above).and_then(|(below, above)| region.nearest(&at(0.5 * (below + above) as f64)))
            {
                x = middle;
            }
        }
        x
    }
}

/// The value from which readings are on a plateau, if there is one.
///
/// On a rounded top, the readings within a depth δ of the highest lie in an ellipsoid, and those below half of the height h
/// are at least √(h/2δ) − 1 times as far from their mean, in their own standard deviations. Any nearer, the top is flat.
fn level(hill: &Criterion) -> Option<f64> {
    let (sample, height, simplex) = (&hill.sample, hill.height(), hill.sample.dimensions + 1);
    let values = sorted(sample.values.iter().map(|value| -value));
    let depth = |rank: usize| values.get(rank).map(|value| value - values[0]);
    // Noise alone all but never gives the same high value several times. Without noise, the 2^d corners of a raster's cell may.
    let is_clipped = depth(1 << sample.dimensions.clamp(2, 4)) == Some(0.0)
        && sample.filter(|place| sample.values[place] == -values[0]).apart().len() >= 2;
    if -values[0] >= hill.saturation || is_clipped {
        return Some(-values[0]);
    }
    let least = (1.5 * depth(simplex + 1).filter(|_| sample.ages.ncols() == 0)?).max(0.01 * hill.worth());
    let is_flat = |depth: &f64| {
        let top = sample.filter(|place| sample.values[place] >= -values[0] - depth);
        let Some(ellipsoid) = (top.len() >= 2 * simplex).then(|| Ellipsoid::around(&top)).flatten() else {
            return false;
        };
        let low = (0..sample.len())
            .map(|place| (place, -values[0] - sample.values[place]))
            .filter(|low| low.1 > 0.3 * height);
        let low = Vec::from_iter(
            low.map(|(place, fall)| (ellipsoid.squared_distance(sample.points.row(place)).sqrt(), fall)),
        );
        let rounded = |fall: f64| {
            (0.8 * ((fall.min(0.7 * height) / depth).sqrt() - 1.0)).min(STEEP) * (sample.dimensions as f64).sqrt()
        };
        // A low reading amid them makes it a ring, or two hills.
        low.iter().all(|low| low.0 > 0.7) && low.iter().any(|low| low.0 < rounded(low.1))
    };
    let depth = [1.0, 2.0, 4.0]
        .map(|times| times * least)
        .into_iter()
        .filter(|depth| *depth <= MOST_DEPTH * hill.worth())
        .find(is_flat)?;
    Some(-values[0] - depth.max(LEAST_DEPTH * hill.worth()))
}

/// A weighted mean and covariance of some readings' positions.
#[derive(Clone)]
struct Ellipsoid {
    center: Array1<f64>,
    variances: Array1<f64>,
    axes: Array2<f64>,
}

impl Ellipsoid {
    /// About the smallest that encloses them, by Titterington's reweighting. So a crowd counts no more than one reading.
    fn around(sample: &Sample) -> Option<Self> {
        let (mut weights, mut found) = (Array1::from_elem(sample.len(), 1.0), None);
        for _ in 0..16 {
            weights /= weights.sum();
            let center = weights.dot(&sample.points);
            let offsets = &sample.points - &center;
            let (variances, axes) = symmetric_eigen((&offsets.t() * &weights).dot(&offsets).view()).ok()?;
            let ellipsoid = found.insert(Self { center, variances, axes });
            weights *= &sample.points.map_axis(Axis(1), |point| 1.0 + ellipsoid.squared_distance(point));
        }
        found
    }

    /// Mahalanobis's.
    fn squared_distance(&self, point: ArrayView1<f64>) -> f64 {
        ((&point - &self.center).dot(&self.axes).pow2() / (self.variances.abs() + 1e-12)).sum()
    }
}
