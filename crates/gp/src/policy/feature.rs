//! The one number of a spectrum that a user cares about.

use crate::json::Node;
use crate::spec::{self, At, Spec};
use crate::{Outputs, Result, Space};

#[derive(Debug, Clone, Copy)]
struct Channel {
    index: usize,
    /// Its place on the axis, and how much of the axis it stands for.
    place: f64,
    width: f64,
}

#[derive(Debug, Clone)]
enum Kind {
    Area(Vec<Channel>),
    Position(Vec<Channel>),
    Ratio([Vec<Channel>; 2]),
}

#[derive(Debug, Clone)]
pub struct Feature(Kind);

impl Feature {
    pub fn read(node: &Node, space: &Space) -> Result<Self> {
        Self::new(&At::implied(spec::Feature::read(node)?, node.pointer()), space)
    }

    pub(super) fn new(node: &At<spec::Feature>, space: &Space) -> Result<Self> {
        let Outputs::Axis { values, .. } = &space.outputs else {
            return Err(node.refuse("it needs a spectrum. Give `outputs` an `axis`, or leave it out"));
        };
        Ok(Self(match &**node {
            spec::Feature::Area(ends) => Kind::Area(band(&node.options(ends), values)?),
            spec::Feature::Position(ends) => Kind::Position(band(&node.options(ends), values)?),
            spec::Feature::Ratio(bands) => {
                let bands = node.options(bands);
                let bands = bands.exactly(2, "band, the numerator first")?;
                Kind::Ratio([band(&bands[0], values)?, band(&bands[1], values)?])
            }
        }))
    }

    /// Those that it depends on, in order.
    pub fn channels(&self) -> Vec<usize> {
        let bands = match &self.0 {
            Kind::Area(band) | Kind::Position(band) => std::slice::from_ref(band),
            Kind::Ratio(bands) => bands,
        };
        let mut channels: Vec<usize> = bands.iter().flatten().map(|channel| channel.index).collect();
        channels.sort_unstable();
        channels.dedup();
        channels
    }

    /// For an area, each channel with its width; nothing for a feature that is not a weighted sum.
    pub fn weights(&self) -> Vec<(usize, f64)> {
        let Kind::Area(band) = &self.0 else { return Vec::new() };
        band.iter().map(|channel| (channel.index, channel.width)).collect()
    }

    /// Its value for a `spectrum`, given by channel. It is 0 where a ratio has no finite value.
    pub fn of(&self, spectrum: impl Fn(usize) -> f64) -> f64 {
        let area = |band: &[Channel]| band.iter().map(|own| own.width * spectrum(own.index)).sum::<f64>();
        match &self.0 {
            Kind::Area(band) => area(band),
            Kind::Ratio([above, below]) => Some(area(above) / area(below)).filter(|own| own.is_finite()).unwrap_or(0.0),
            Kind::Position(band) => {
                let values: Vec<f64> = band.iter().map(|own| spectrum(own.index)).collect();
                let (low, high) = values.iter().fold((f64::MAX, f64::MIN), |(low, high), &y| (low.min(y), high.max(y)));
                let weight = |y: f64| if high > low { ((y - low) / (high - low) - 0.5).max(0.0) } else { 1.0 };
                let weighted = band.iter().zip(values).map(|(own, y)| (own.place, own.width * weight(y)));
                let (moment, total) = weighted.fold((0.0, 0.0), |sums, own| (sums.0 + own.0 * own.1, sums.1 + own.1));
                moment / total
            }
        }
    }
}

fn band(node: &At<Vec<f64>>, axis: &[f64]) -> Result<Vec<Channel>> {
    let [min, max] = node.check(|node| node.interval())?;
    let channel = |index: usize| {
        let (before, after) = (index.saturating_sub(1), (index + 1).min(axis.len() - 1));
        let width = (axis[after] - axis[before]).abs() / (after - before) as f64;
        Channel { index, place: axis[index], width: if width > 0.0 { width } else { 1.0 } }
    };
    let channels: Vec<Channel> = (0..axis.len()).filter(|&own| (min..=max).contains(&axis[own])).map(channel).collect();
    if channels.is_empty() {
        return Err(node.refuse("no value of the spectrum's axis lies in this band. Widen it"));
    }
    Ok(channels)
}
