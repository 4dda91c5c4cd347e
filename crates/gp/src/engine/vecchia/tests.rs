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
    for design in [single(matern()), single(mirrored), spectrum("vecchia"), noisy(0.5, "vecchia")] {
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
    let all = sampled(&design, 1800, 0.02, step);
    let mut growing = model(&design, &all.select(0..3));
    growing.extend(&all.select(3..1800)).unwrap();
    assert_eq!(growing.describe().engine, "vecchia");
    let fitted = fitted_model(&design, &all);
    let points = random_points(&design, 200, 6) * 0.5;
    let truth = Array2::from_shape_fn((200, 1), |(point, _)| step(&points.row(point).to_vec()));
    assert!(size(means(&fitted, &points) - truth) < 0.02);
}

fn noisy(variance: f64, engine: &str) -> Arc<Design> {
    let mut model = stated(matern(), "constant", engine);
    model["noise"]["gaussian"]["variance"] = variance.into();
    design(2, model, Value::Null)
}

/// Readings of [`wave`] at some positions.
fn at(design: &Design, positions: impl Iterator<Item = [f64; 2]>, noise: f64) -> Readings {
    let (mut readings, mut rng) = (Readings::new(&design.space), crate::math::stats::rng(2, 0));
    for (id, x) in positions.enumerate() {
        let y = crate::math::stats::standard_normals((1, readings.outputs()), &mut rng) * noise + wave(&x);
        readings.push(id as i64, &x, &y.row(0).to_vec(), &vec![f64::NAN; y.len()], 1.0);
    }
    readings
}

fn error(model: &Model) -> f64 {
    let points = random_points(model.design(), 400, 7);
    size(means(model, &points) - points.map_axis(ndarray::Axis(1), |x| wave(&x.to_vec())).insert_axis(ndarray::Axis(1)))
}

fn lines(count: usize, points: usize) -> impl Iterator<Item = [f64; 2]> {
    (0..count * points)
        .map(move |index| [(index % points) as f64 / (points - 1) as f64, (index / points) as f64 / (count - 1) as f64])
}

#[test]
fn repeats_count_exactly_however_many_there_are() {
    for designs in [["vecchia", "exact"].map(|engine| noisy(0.25, engine)), ["vecchia", "exact"].map(spectrum)] {
        let readings = at(&designs[0], (0..12).flat_map(|_| lines(3, 4)), 0.5);
        let query = Query::at(random_points(&designs[0], 20, 3));
        let [own, exact] = designs.map(|design| {
            let model = model(&design, &readings);
            let (found, left_out) =
                (model.posterior(&query, None).unwrap(), model.engine.leave_one_out(&mut Cache::default()).unwrap());
            // A reading's outputs are predicted one by one from the rest of its bin.
            let left_out =
                [&left_out.residual, &left_out.variance].into_iter().filter(|own| own.ncols() == 1).flatten().copied();
            Vec::from_iter(
                [found.mean, found.variance]
                    .into_iter()
                    .flatten()
                    .flatten()
                    .chain(left_out)
                    .chain(model.describe().log_likelihood),
            )
        });
        assert_eq!(own.len(), exact.len());
        own.iter().zip(&exact).for_each(|(own, exact)| assert_close([own], [exact], 1e-6));
    }
}

#[test]
fn the_error_goes_on_falling_in_noise_and_on_lines() {
    let design = noisy(1.0, "vecchia");
    let [few, many] = [2_000, 60_000].map(|count| error(&model(&design, &sampled(&design, count, 1.0, wave))));
    // An average of 63 readings would be off by 0.126.
    assert!(many < 0.4 * few && many < 0.07, "{many} from {few}");
    for noise in [0.01, 0.5] {
        let design = noisy(noise * noise, "vecchia");
        let [few, many] = [100, 1000].map(|points| error(&model(&design, &at(&design, lines(12, points), noise))));
        assert!(many < if noise > 0.1 { 0.7 } else { 1.05 } * few, "{many} from {few}");
    }
}

#[test]
fn readings_across_a_mirror_are_not_averaged_onto_it() {
    let mirrored = json!({ "symmetric": { "under": [{ "mirror": { "u": 0.5 } }], "kernel": matern() } });
    let designs =
        ["vecchia", "exact"].map(|engine| design(2, stated(mirrored.clone(), "constant", engine), Value::Null));
    let mut readings = Readings::new(&designs[0].space);
    for (id, x) in lines(300, 2).map(|[side, v]| [0.4 + 0.2 * side, v]).enumerate() {
        readings.push(id as i64, &x, &[wave(&[0.1, x[1]])], &[f64::NAN], 1.0);
    }
    let query = Query::at(ndarray::array![[0.5, 0.97], [0.4, 0.97]]);
    let [own, exact] =
        designs.map(|design| model(&design, &readings).posterior(&query, None).unwrap().variance.unwrap());
    assert!((own / exact).iter().all(|ratio| (0.9..1.5).contains(ratio)));
}

#[test]
fn the_engine_is_chosen_by_cost() {
    let first = |definition: Value| {
        let design = try_design(&definition).unwrap();
        let is_local = |&count: &usize| {
            crate::engine::select(&crate::engine::Load::planned(&design.blank, count)).kind()
                == crate::spec::EngineKind::Vecchia
        };
        (1..).map(|hundreds| 100 * hundreds).find(is_local).unwrap()
    };
    let symmetry = json!({"symmetry": [{"mirror": {"u": 0.5}}, {"mirror": {"v": 0.5}}]});
    let [plain, symmetric, tasks, wide] = [
        json!({"inputs": unit_inputs(2)}),
        json!({"inputs": unit_inputs(2), "model": symmetry}),
        json!({"inputs": unit_inputs(2), "outputs": {"tasks": ["a", "b", "c", "d"]}}),
        json!({"inputs": unit_inputs(6)}),
    ]
    .map(first);
    assert!(
        tasks < 1000 && 1000 < plain && plain < symmetric && symmetric < wide,
        "{tasks} {plain} {symmetric} {wide}"
    );

    // A task that is measured on one side alone would be missing from the neighbourhoods of the other.
    let design = try_design(&json!({"inputs": unit_inputs(2), "outputs": {"tasks": ["a", "b"]}})).unwrap();
    let readings =
        sampled_outputs(&design, 900, 0.03, |x, task| if task == 1 && x[0] > 0.2 { f64::NAN } else { wave(x) });
    assert!(means(&model(&design, &readings), &ndarray::array![[0.9, 0.5]])[[0, 1]].is_finite());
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
