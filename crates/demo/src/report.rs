//! What a demo prints, and writes for `--report`.

use std::fmt;

use ndarray::{Array2, ArrayView2, Axis};
use serde::Serialize;

use super::instrument::{Input, Instrument};
use super::score::Scorer;
use super::steer::Run;

/// The state of the map after some measurements.
#[derive(Debug, Clone, Default, Serialize)]
pub(super) struct Checkpoint {
    pub measurements: usize,
    error: f64,
    /// The error of a raster of as many points.
    raster_error: f64,
    /// The points of a raster with the same error, and their ratio to `measurements`.
    pub raster_points: f64,
    saving: f64,
    /// No raster is as good, so `raster_points` and `saving` are those of the finest.
    pub beyond_finest_raster: bool,
}

impl Checkpoint {
    pub const HEADING: &str = "measurements   steered error   raster error   saving";

    pub fn new(scorer: &Scorer, measurements: usize, error: f64) -> Self {
        let equivalent = scorer.raster_for(error);
        Self {
            measurements,
            error,
            raster_error: scorer.raster_error(measurements),
            raster_points: equivalent.points,
            saving: equivalent.points / measurements as f64,
            beyond_finest_raster: equivalent.at_least,
        }
    }
}

impl fmt::Display for Checkpoint {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let saving = format!("{}{:.1}x", if self.beyond_finest_raster { ">" } else { "" }, self.saving);
        let (error, raster_error) = (100.0 * self.error, 100.0 * self.raster_error);
        write!(out, "{:12}{error:15.1}%{raster_error:14.1}%{saving:>9}", self.measurements)
    }
}

#[derive(Serialize)]
pub(super) struct Report<'a> {
    instrument: &'a str,
    inputs: &'a [Input],
    has_symmetry: bool,
    logarithmic: bool,
    seconds: f64,
    #[serde(flatten)]
    pub last: Checkpoint,
    checkpoints: &'a [Checkpoint],
    /// The positions measured, in order, and those of a raster of about as many.
    steered_positions: Vec<Vec<f64>>,
    raster_positions: Vec<Vec<f64>>,
    /// Every reachable position, and the three maps' values there; of a spectrum, its mean.
    positions: Vec<Vec<f64>>,
    true_map: Vec<f64>,
    steered_map: Vec<f64>,
    raster_map: Vec<f64>,
}

impl<'a> Report<'a> {
    pub fn new(instrument: &'a Instrument, run: &'a Run) -> Self {
        let positions = |indices: &[usize]| rows_of(instrument.positions.select(Axis(0), indices).view());
        let flat = |map: &Array2<f64>| map.mean_axis(Axis(1)).unwrap_or_default().to_vec();
        Self {
            instrument: &instrument.name,
            inputs: &instrument.inputs,
            has_symmetry: !instrument.symmetry.is_empty(),
            logarithmic: instrument.logarithmic,
            seconds: run.seconds,
            last: run.checkpoints.last().cloned().unwrap_or_default(),
            checkpoints: &run.checkpoints,
            steered_positions: positions(&run.visited),
            raster_positions: positions(&run.raster.visited),
            positions: rows_of(instrument.positions.view()),
            true_map: flat(&instrument.truth),
            steered_map: flat(&run.map),
            raster_map: flat(&run.raster.map),
        }
    }

    pub fn summary(&self) -> String {
        let Checkpoint { measurements, error, raster_error, raster_points, saving, beyond_finest_raster } = self.last;
        let more = if beyond_finest_raster { "more than " } else { "" };
        let verdict = verdict(saving, more);
        format!(
            "{measurements} steered measurements ({:.0} s) leave an error of {:.1}% of the map's spread; as many on a \
             raster leave {:.1}%.\nA raster needs {more}{raster_points:.0} for the same error: {verdict}.",
            self.seconds,
            100.0 * error,
            100.0 * raster_error
        )
    }
}

pub(super) fn verdict(saving: f64, more: &str) -> String {
    if saving >= 1.05 { format!("a saving of {more}{saving:.1}x") } else { "no saving".into() }
}

pub(super) fn rows_of(table: ArrayView2<f64>) -> Vec<Vec<f64>> {
    table.outer_iter().map(|row| row.to_vec()).collect()
}
