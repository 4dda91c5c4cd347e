//! The one number of a reading that a surface is about.

use gp::math::stats::mean_and_variance;
use gp::policy::Sign;
use gp::{Feature, Model, Outputs, Readings};

#[derive(Debug, Clone)]
pub enum Target {
    /// Σ weight × output
    Sum(Vec<(usize, f64)>),
    Feature(Feature, Sign),
}

impl Target {
    /// The output and its weight, if it is just one.
    pub fn single(&self) -> Option<(usize, f64)> {
        if let Self::Sum(weights) = self
            && let [only] = weights[..]
        {
            Some(only)
        } else {
            None
        }
    }

    pub fn outputs(&self) -> Vec<usize> {
        match self {
            Self::Sum(weights) => weights.iter().map(|weight| weight.0).collect(),
            Self::Feature(feature, _) => feature.channels(),
        }
    }

    /// Its value at each reading; NaN where that has none of its outputs.
    ///
    /// A gap in a spectrum is bridged by a line between the channels beside it. A task cannot be told from the others, so a
    /// reading that lacks one counts only if most do, and then with the task's average.
    pub fn values(&self, model: &Model) -> Vec<f64> {
        let (readings, outputs) = (model.readings(), self.outputs());
        let rows = || 0..readings.len();
        let measured = |row: usize| outputs.iter().filter(|&&output| !readings.rate(row, output).is_nan()).count();
        let is_spectrum = matches!(model.design().space.outputs, Outputs::Axis { .. });
        let mut averages = vec![f64::NAN; readings.outputs()];
        if !is_spectrum && 2 * rows().filter(|&row| measured(row) == outputs.len()).count() < readings.len() {
            for &output in &outputs {
                let average = mean_and_variance(rows().map(|row| readings.rate(row, output))).0;
                averages[output] = if average.is_nan() { 0.0 } else { average };
            }
        }
        let value = |row: usize| match measured(row) {
            0 => f64::NAN,
            count if count == outputs.len() => self.of(|output| readings.rate(row, output)),
            _ if is_spectrum => {
                let spectrum = bridged(readings, row);
                self.of(|channel| spectrum[channel])
            }
            _ => self.of(|task| Some(readings.rate(row, task)).filter(|rate| !rate.is_nan()).unwrap_or(averages[task])),
        };
        rows().map(value).collect()
    }

    pub fn of(&self, rate: impl Fn(usize) -> f64) -> f64 {
        match self {
            Self::Sum(weights) => weights.iter().map(|&(output, weight)| weight * rate(output)).sum(),
            Self::Feature(feature, sign) => sign * feature.of(rate),
        }
    }

    /// The noise variance that is known of a reading's value: told, or that of counts. It is 0 where none is.
    pub fn variance(&self, model: &Model, row: usize) -> f64 {
        let (readings, likelihood) = (model.readings(), model.likelihood());
        let of = |&(output, weight): &(usize, f64)| {
            weight * weight * likelihood.known_variance(readings, (row, output)).unwrap_or(0.0)
        };
        match self {
            Self::Sum(weights) => weights.iter().map(of).sum(),
            Self::Feature(feature, _) => feature.weights().iter().map(of).sum(),
        }
    }
}

/// A spectrum with at least one value, and no gap left.
fn bridged(readings: &Readings, row: usize) -> Vec<f64> {
    let mut spectrum: Vec<f64> = (0..readings.outputs()).map(|channel| readings.rate(row, channel)).collect();
    let known: Vec<usize> = (0..spectrum.len()).filter(|&channel| !spectrum[channel].is_nan()).collect();
    for channel in 0..spectrum.len() {
        let next = known.partition_point(|known| *known < channel);
        let [before, after] = [next.saturating_sub(1), next.min(known.len() - 1)].map(|place| known[place]);
        let share = if after > before { (channel - before) as f64 / (after - before) as f64 } else { 0.0 };
        if spectrum[channel].is_nan() {
            spectrum[channel] = spectrum[before] + share * (spectrum[after] - spectrum[before]);
        }
    }
    spectrum
}
