//! What a surface predicts.

use super::censored::{Bound, stand_ins};
use ndarray::{Array1, Array2, ArrayView2};

use super::process::{Conditioned, Evidence};
use super::warp::Warp;
use gp::math::linalg::{from_rows, slice};
use gp::{Result, Space};

#[derive(Clone)]
pub struct Surface {
    pub warp: Warp,
    /// The model's readings that it was fitted to.
    pub rows: Vec<usize>,

    /// About how far its features reach, as a share of the range.
    pub radius: f64,
    /// The latent standard deviation of a reading at the top.
    pub noise: f64,
    /// The share of that variance which grows with the value, from the lowest latent value to the highest; and those two.
    pub(super) growth: [f64; 3],
    /// The lowest value that it was fitted to, or else the floor of its dark readings.
    pub(super) least: f64,
    /// By how many standard deviations the highest reading exceeds what the others predict.
    pub surprise: f64,
    pub(super) center: Array1<f64>,
    pub(super) evidence: Evidence,
    pub(super) conditioned: Conditioned,
}

impl Surface {
    pub(super) fn offsets(&self, space: &Space, points: ArrayView2<f64>) -> Array2<f64> {
        let features: Vec<Vec<f64>> = points.outer_iter().map(|x| space.unit_features(slice(x))).collect();
        from_rows(&features, self.center.len()) - &self.center
    }

    /// The latent mean and standard deviation at each position.
    pub fn predict(&self, space: &Space, points: ArrayView2<f64>) -> Vec<[f64; 2]> {
        self.conditioned.predict(self.offsets(space, points).view())
    }

    /// The same, with the standard deviation of the lead over another position. What both share gains nothing.
    pub fn predict_leads(&self, space: &Space, points: ArrayView2<f64>, over: &[f64]) -> Vec<[f64; 2]> {
        let mut points = points.to_owned();
        points.push_row(over.into()).expect("both have a column for each input");
        self.conditioned.predict_leads(self.offsets(space, points.view()).view())
    }

    /// Takes in a bound at each of some points, which are [`Space::unit_features`].
    pub fn censor(&mut self, points: ArrayView2<f64>, bounds: &[Bound]) -> Result<()> {
        if !bounds.is_empty() {
            let offsets = &points - &self.center;
            let (means, covariance) = self.conditioned.joint(offsets.view());
            for (offset, stand_in) in offsets.outer_iter().zip(stand_ins(means, covariance, bounds)) {
                stand_in.into_iter().for_each(|[value, variance]| self.evidence.push(slice(offset), value, variance));
            }
            self.conditioned = self.conditioned.process.condition(&self.evidence)?;
        }
        Ok(())
    }

    /// That the surface is below a `value` in data units, or with a `side` of −1 above it, to within a `deviation`.
    pub fn bound(&self, value: f64, side: f64, deviation: f64) -> Bound {
        // Far below the readings a warp may run to minus infinity.
        let value = value.max(self.least);
        Bound { level: self.warp.latent(value), side, blur: (self.warp.slope(value) * deviation).max(self.noise) }
    }

    /// That of a reading of a limit, where this latent value is expected.
    pub fn noise_at(&self, latent: f64) -> f64 {
        let [share, lowest, highest] = self.growth;
        let risen = if share > 0.0 { ((latent - lowest) / (highest - lowest)).max(0.0) } else { 0.0 };
        self.noise * ((1.0 - share).max(0.0) + share * risen * risen).sqrt()
    }

    /// The median in data units, and half the width of the interval of one standard deviation.
    pub fn in_data_units(&self, [mean, std]: [f64; 2]) -> [f64; 2] {
        [self.warp.value(mean), (self.warp.value(mean + std) - self.warp.value(mean - std)) / 2.0]
    }

    /// Takes these positions as measured, at the values that it expects.
    pub fn fantasize(&mut self, space: &Space, points: ArrayView2<f64>) -> Result<()> {
        let offsets = self.offsets(space, points);
        for (offset, [mean, _]) in offsets.outer_iter().zip(self.conditioned.predict(offsets.view())) {
            self.evidence.push(slice(offset), mean, self.noise * self.noise);
        }
        self.conditioned = self.conditioned.process.condition(&self.evidence)?;
        Ok(())
    }
}
