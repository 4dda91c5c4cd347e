use std::sync::Arc;

use ndarray::{Array2, s};
use serde_json::{Value, json};

use crate::engine::Cache;
use crate::testing::{
    assert_close, design, fitted_model, random_points, sampled, sampled_outputs, spectrum_design, try_design,
    unit_inputs,
};
use crate::{Design, Model, Quantity, Query, Readings};

fn wave(x: &[f64]) -> f64 {
    (9.0 * x[0]).sin() * (7.0 * x[1]).cos() + x[0]
}

fn matern() -> Value {
    json!({ "matern": { "nu": 1.5, "variance": 1, "lengthscale": [0.2, 0.3] } })
}

fn stated(kernel: Value, mean: &str, engine: &str) -> Value {
    json!({ "kernel": kernel, "mean": mean, "noise": { "gaussian": { "variance": 1e-3 } }, "engine": engine })
}

fn model(design: &Arc<Design>, readings: &Readings) -> Model {
    Model::new(design.clone(), None, readings.clone()).unwrap()
}

fn means(model: &Model, points: &Array2<f64>) -> Array2<f64> {
    model.posterior(&Query::at(points.clone()), None).unwrap().mean.unwrap()
}

fn size(values: Array2<f64>) -> f64 {
    values.pow2().mean().unwrap().sqrt()
}

fn spectrum(engine: &str) -> Arc<Design> {
    let across = json!({ "matern": { "on": ["w"], "variance": 1, "lengthscale": 3 } });
    let over = json!({ "matern": { "on": ["u", "v"], "nu": 1.5, "variance": 1, "lengthscale": 0.2 } });
    spectrum_design(3, stated(json!({ "product": [across, over] }), "constant", engine))
}

#[test]
fn it_is_exact_while_a_neighbourhood_holds_every_reading() {
    let walk = json!({ "matern_walk": { "variance": 1, "lengthscale": 0.3 } });
    let mirrored = json!({ "symmetric": { "under": [{ "mirror": { "u": 0.5 } }], "kernel": matern() } });
    let cases =
        [(matern(), "constant"), (matern(), "linear"), (matern(), "zero"), (walk, "constant"), (mirrored, "constant")];
    let single = cases.map(|(kernel, mean)| {
        ["vecchia", "exact"].map(|engine| design(2, stated(kernel.clone(), mean, engine), Value::Null))
    });
    for designs in single.into_iter().chain([["vecchia", "exact"].map(spectrum)]) {
        // Under a symmetry, a reading left out is predicted from its ten nearest and from near images.
        let readings = sampled_outputs(&designs[0], 10, 0.03, |x, output| wave(x) + output as f64);
        let include = vec![
            Quantity::Mean,
            Quantity::Variance,
            Quantity::Covariance,
            Quantity::Gradient,
            Quantity::GradientVariance,
        ];
        let query = Query { include, ..Query::at(random_points(&designs[0], 7, 3)) };
        let models = designs.map(|design| model(&design, &readings));
        let [own, exact] = models.each_ref().map(|model| {
            let (found, left_out) =
                (model.posterior(&query, None).unwrap(), model.engine.leave_one_out(&mut Cache::default()).unwrap());
            let flat = [found.mean, found.variance, found.covariance].into_iter().flatten().flatten();
            let slopes = [found.gradient, found.gradient_variance].into_iter().flatten().flatten();
            flat.chain(slopes).chain(left_out.residual.clone()).chain(left_out.variance.clone()).collect::<Vec<f64>>()
        });
        assert_close(&own, &exact, 1e-6);
        let [own, exact] = models.map(|model| model.describe());
        assert!(own.approximate && own.engine == "vecchia");
        // A flat prior for slopes leaves the likelihood a constant of its own.
        if own.model["mean"] != "linear" {
            assert_close(&own.log_likelihood, &exact.log_likelihood, 1e-7);
        }
    }
}

#[test]
fn its_map_is_near_the_exact_one_across_a_gap_and_never_surer() {
    let designs = ["vecchia", "exact"].map(|engine| design(2, stated(matern(), "constant", engine), Value::Null));
    let all = sampled(&designs[0], 1200, 0.03, wave);
    let readings =
        all.select((0..1200).filter(|&row| (all.position(row)[0] - 0.5).hypot(all.position(row)[1] - 0.5) > 0.2));
    let points = random_points(&designs[0], 300, 4);
    let [own, exact] =
        designs.map(|design| model(&design, &readings).posterior(&Query::at(points.clone()), None).unwrap());
    let (variance, exact_variance) = (own.variance.unwrap(), exact.variance.unwrap());
    // The exact error is uncorrelated with any other prediction, so the two maps differ by the root of the excess variance.
    let apart = (own.mean.unwrap() - exact.mean.unwrap()) / (&variance - &exact_variance).sqrt();
    assert!(apart.iter().all(|z| z.abs() < 4.0), "{apart}");
    let ratios = variance / exact_variance;
    assert!(ratios.iter().all(|ratio| (1.0 - 1e-6..1.5).contains(ratio)), "{ratios}");
}

#[test]
fn a_symmetry_brings_in_the_readings_of_the_other_half() {
    let mut definition = stated(
        json!({ "symmetric": { "under": [{ "mirror": { "u": 0.5 } }], "kernel": matern() } }),
        "constant",
        "vecchia",
    );
    definition["transform"] = json!("none");
    let (design, even) = (design(2, definition, Value::Null), |x: &[f64]| wave(&[(x[0] - 0.5).abs(), x[1]]));
    let all = sampled(&design, 1500, 0.01, even);
    let left = model(&design, &all.select((0..1500).filter(|&row| all.position(row)[0] < 0.5)));
    assert_close(&means(&left, &ndarray::array![[0.9, 0.4]]), &[even(&[0.9, 0.4])], 0.03);
}

#[test]
fn what_is_kept_up_equals_what_is_built_afresh() {
    let mirrored = json!({ "symmetric": { "under": [{ "mirror": { "v": 0.5 } }], "kernel": matern() } });
    let single = |kernel| design(2, stated(kernel, "constant", "vecchia"), Value::Null);
    for design in [single(matern()), single(mirrored), spectrum("vecchia")] {
        let (all, mut points) = (sampled(&design, 420, 0.03, wave), random_points(&design, 60, 5));
        let (mut live, mut caches) = (model(&design, &all.select(0..400)), [Cache::default(), Cache::default()]);
        let answers = |model: &Model, points: &Array2<f64>, [moments, left_out]: &mut [Cache; 2]| -> Vec<f64> {
            let moments = model.engine.moments(points.view(), &model.all_outputs(), Some(moments)).unwrap();
            let left_out = model.engine.leave_one_out(left_out).unwrap();
            moments
                .mean
                .into_iter()
                .chain(moments.variance)
                .chain(left_out.residual.clone())
                .chain(model.describe().log_likelihood)
                .collect()
        };
        for rows in [400..401, 401..402, 402..420] {
            answers(&live, &points, &mut caches);
            points.slice_mut(s![0, ..]).mapv_inplace(|x| 0.9 * x);
            // A copy is being read meanwhile, as in the service.
            let _earlier = live.clone();
            live.extend(&all.select(rows.clone())).unwrap();
            let fresh = answers(&model(&design, &all.select(0..rows.end)), &points, &mut Default::default());
            assert_close(&answers(&live, &points, &mut caches), &fresh, 1e-10);
        }
    }
}

#[test]
fn a_default_model_moves_to_it_and_is_fitted_by_it() {
    let design = design(2, Value::Null, json!({ "repeats": false }));
    let step = |x: &[f64]| wave(x) + 3.0 * f64::from(x[0] > 0.6);
    let all = sampled(&design, 4100, 0.02, step);
    let mut growing = model(&design, &all.select(0..3));
    growing.extend(&all.select(3..4100)).unwrap();
    assert_eq!(growing.describe().engine, "vecchia");
    let fitted = fitted_model(&design, &all);
    let points = random_points(&design, 200, 6) * 0.5;
    let truth = Array2::from_shape_fn((200, 1), |(point, _)| step(&points.row(point).to_vec()));
    assert!(size(means(&fitted, &points) - truth) < 0.02);
}

#[test]
fn what_it_cannot_serve_is_refused_by_name() {
    for (model, named) in [
        (json!({ "kernel": "periodic", "engine": "vecchia" }), "`periodic`"),
        (json!({ "mean": "average", "engine": "vecchia" }), "`average`"),
    ] {
        let error = try_design(&json!({ "inputs": unit_inputs(2), "model": model })).err().unwrap();
        assert!(error.pointer.as_deref() == Some("/model/engine") && error.detail.contains(named), "{error}");
    }
}
