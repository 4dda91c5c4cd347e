//! Fitting the model of a spectrum, or of very many tasks, that names no kernel.

mod by_shape;

pub use by_shape::candidates;
use rayon::prelude::*;

use crate::Result;
use crate::engine::{self, Wanted};
use crate::fit::job::Job;
use crate::fit::monitor::{Monitor, Stage};
use crate::fit::optimize::attempts::best_by;
use crate::fit::refine::{self, outliers};
use crate::fit::trial::Trial;
use crate::model::defaults::{SMOOTHNESSES, basis, over_positions, with_basis};
use crate::prior::Process;
use crate::spec::Kernel;

/// The kernel over positions is fitted to the shapes that hold this share of the signal. The likelihood counts every
/// shape alike, so the many faint and rough ones would otherwise set the lengths for the few that make the map.
const FITTED_SHARE: f64 = 0.97;

/// The basis times the best stationary kernel over the positions.
pub fn fit(job: Job, monitor: &dyn Monitor) -> Result<Trial> {
    let (design, starts) = (job.design, job.options.starts.unwrap_or(2));
    let mut plain = design.plain_recipe(job.readings);
    outliers::set_aside(job, &outliers::spikes(job), &mut plain);
    let Some(whole) = basis(design, &plain, job.readings)? else {
        return Trial::run(job, plain, None, 1, monitor);
    };
    // A symmetry's two kernels could split the leading shapes between them in a way that cannot express the others.
    let share = if design.model.symmetry.is_none() { FITTED_SHARE } else { 1.0 };
    let (leading, stage) = (whole.leading(share), Stage::new(monitor, 0.1, 0.8));
    let attempt = |within: Kernel| {
        let watcher: &dyn Monitor = &Stage::new(&stage, 0.0, 0.0);
        let recipe = with_basis(plain.clone(), design, &leading, within.clone());
        Ok((Trial::run(job, recipe, job.previous, starts, watcher)?, within))
    };
    let kernels = SMOOTHNESSES.map(|nu| over_positions(&design.frame, nu));
    let trials: Vec<_> = kernels.into_par_iter().with_max_len(1).map(attempt).collect();
    let (best, within) = best_by(trials, |(trial, _)| trial.score)?;
    let narrow = refine::refined(job, best, &Stage::new(monitor, 0.8, 1.0))?;

    let recipe = with_basis(narrow.recipe.clone(), design, &whole, within);
    let observed = recipe.observe_all(design, job.readings);
    let prior = recipe.prior(design, &observed)?;
    let process = Process::new(&prior, prior.params.with_values(&narrow.fitted(0).values));
    let likelihood = |process| engine::likelihood(process, &observed, Wanted { gradient: false, best_scale: false });
    let score = narrow.score + likelihood(&process)?.value - likelihood(&narrow.process)?.value;
    Ok(Trial { recipe, process, score, complexity: 0.0 })
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::{assert_close, fitted_model, random_points, sampled_outputs, spectrum_design};
    use crate::{Model, Query};

    /// Two bands with their own maps, and a line one channel wide with a third.
    fn signal(x: &[f64], channel: usize) -> f64 {
        let band = |middle: f64| (-((channel as f64 - middle) / 5.0).powi(2)).exp();
        let line = if channel == 3 { 0.5 * (4.0 * (x[0] - x[1])).cos() } else { 0.0 };
        band(15.0) * (5.0 * x[0]).sin() + band(30.0) * (4.0 * x[1]).cos() + line
    }

    /// The root mean square error of each channel.
    fn errors(model: &Model) -> Vec<f64> {
        let points = random_points(model.design(), 100, 9);
        let mean = model.posterior(&Query::at(points.clone()), None).unwrap().mean.unwrap();
        let truth = Array2::from_shape_fn(mean.dim(), |(point, channel)| signal(&points.row(point).to_vec(), channel));
        (mean - truth).pow2().mean_axis(ndarray::Axis(0)).unwrap().sqrt().to_vec()
    }

    #[test]
    fn every_channel_is_mapped_below_its_noise_and_the_model_pastes() {
        for channels in [8, 40, 300] {
            let design = spectrum_design(channels, Value::Null);
            let model = fitted_model(&design, &sampled_outputs(&design, 150, 0.05, signal));
            assert!(errors(&model).iter().all(|&error| error < 0.05), "{channels}: {:?}", errors(&model));
            let description = model.describe();
            assert!(description.engine == "kronecker" && !description.approximate);
            let pasted = Model::new(spectrum_design(channels, description.model), None, model.readings().clone());
            assert_close(&errors(&pasted.unwrap()), &errors(&model), 1e-9);
        }
    }

    #[test]
    fn a_cosmic_ray_is_an_outlier_of_its_channel_alone() {
        let design = spectrum_design(40, Value::Null);
        let mut readings = sampled_outputs(&design, 150, 0.05, signal);
        let y = Vec::from_iter((0..40).map(|channel| signal(&[0.3, 0.6], channel) + 500.0 * f64::from(channel == 22)));
        readings.push(150, &[0.3, 0.6], &y, &[f64::NAN; 40], 1.0);
        let model = fitted_model(&design, &readings);
        assert_eq!(Vec::from_iter(model.recipe.outliers.values()), [(150, 22)]);
        assert!(errors(&model).iter().all(|&error| error < 0.05), "{:?}", errors(&model));
    }

    #[test]
    fn spectra_that_each_hold_a_cosmic_ray_are_fitted() {
        let design = spectrum_design(200, Value::Null);
        let mut readings = crate::Readings::new(&design.space);
        let clean = sampled_outputs(&design, 30, 0.05, signal);
        for row in 0..30 {
            let y = Vec::from_iter(
                (0..200).map(|channel| clean.rate(row, channel) + 500.0 * f64::from(channel == 60 + 4 * row)),
            );
            readings.push(row as i64, clean.position(row), &y, &[f64::NAN; 200], 1.0);
        }
        assert_eq!(fitted_model(&design, &readings).recipe.outliers.ids().count(), 30);
    }

    #[test]
    fn the_basis_finds_the_shapes_and_the_noise() {
        let design = spectrum_design(200, Value::Null);
        let readings = sampled_outputs(&design, 300, 0.05, signal);
        let basis = basis(&design, &design.plain_recipe(&readings), &readings).unwrap().unwrap();
        assert!((3..=5).contains(&basis.shapes.ncols()) && basis.leading(0.99).shapes.ncols() == 3);
        assert!((basis.noise.mean().unwrap().sqrt() / 0.05 - 1.0).abs() < 0.05);
    }

    #[test]
    fn gaps_counts_and_symmetry_need_no_settings() {
        let gapped = |x: &[f64], channel: usize| match ((1e4 * x[0]) as usize + channel) % 5 {
            0 => f64::NAN,
            _ => signal(x, channel),
        };
        let design = spectrum_design(40, json!({ "symmetry": [{ "mirror": { "v": 0 } }] }));
        let model = fitted_model(&design, &sampled_outputs(&design, 100, 0.05, gapped));
        assert!(
            model.describe().approximate && errors(&model).iter().all(|&error| error < 0.1),
            "{:?}",
            errors(&model)
        );

        let design = spectrum_design(40, json!({ "noise": "poisson" }));
        let counts = sampled_outputs(&design, 60, 10.0, |x, channel| 100.0 + 50.0 * signal(x, channel));
        let at = Query::at(ndarray::array![[0.3, 0.5]]);
        let mean = fitted_model(&design, &counts).posterior(&at, None).unwrap().mean.unwrap();
        assert!((mean[[0, 15]] - 100.0 - 50.0 * signal(&[0.3, 0.5], 15)).abs() < 10.0);
    }
}
