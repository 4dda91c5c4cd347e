use ndarray::{Array2, array, s};
use serde_json::{Value, json};

use crate::engine::{Cache, Wanted, likelihood};
use crate::testing::{assert_close, design, random_points, sampled, told, try_design, unit_inputs};
use crate::{ErrorKind, Model, Query};

fn strings(piece: Value) -> Value {
    let with = |variance: f64, length: f64| json!({ "matern": { "nu": piece, "variance": { "start": variance }, "lengthscale": { "start": length } } });
    let boundaries = json!([{ "start": 0.3 }, { "start": 0.62 }]);
    json!({ "string": { "boundaries": boundaries, "kernels": [with(1.0, 0.4), with(3.0, 0.05), with(0.3, 0.2)] } })
}

/// With repeated, nearly equal and outlying coordinates, and the last readings told later.
fn model(definition: &Value, engine: &str) -> Model {
    let mut definition = definition.clone();
    (definition["engine"], definition["transform"]) = (engine.into(), "none".into());
    let design = design(1, definition, Value::Null);
    let mut readings = sampled(&design, 40, 0.1, |x| 3.0 + (9.0 * x[0]).sin());
    for (id, t) in (40..).zip([0.5, 0.5, 0.5 + 1e-13, 0.5 + 1e-7, -0.2, 1.1]) {
        readings.push(id, &[t], &[2.0 + 0.01 * id as f64], &[if id % 2 == 0 { f64::NAN } else { 0.02 }], 1.0);
    }
    let mut model = Model::new(design, None, readings.select(0..42)).unwrap();
    model.extend(&readings.select(42..46)).unwrap();
    model
}

fn points(model: &Model) -> Array2<f64> {
    let mut points = random_points(model.design(), 60, 5);
    points.slice_mut(s![..8, ..]).assign(&array![[-0.4], [-0.3], [0.3], [0.5], [0.5], [0.62], [1.2], [1.5]]);
    points
}

#[test]
fn it_equals_the_exact_engine() {
    let means =
        [json!("constant"), json!("linear"), json!("zero"), json!("average"), json!({ "constant": { "value": {} } })];
    let kernels = [(strings(json!(1.5)), "per_string"), (json!({ "matern": { "nu": 1.5 } }), "gaussian")];
    for (mean, (kernel, noise)) in means.iter().flat_map(|mean| kernels.iter().map(move |kernel| (mean, kernel))) {
        let definition = json!({ "kernel": kernel, "mean": mean, "noise": noise });
        let models = ["auto", "exact"].map(|engine| model(&definition, engine));
        assert_eq!(models.each_ref().map(|model| model.describe().engine), ["markov", "exact"]);
        let [found, expected] = models.map(|model| {
            let (engine, points) = (model.engine.as_ref(), points(&model));
            let (moments, slopes) =
                (engine.moments(points.view(), &[0], None).unwrap(), engine.slopes(points.view(), &[0]).unwrap());
            let left_out = std::sync::Arc::unwrap_or_clone(engine.leave_one_out(&mut Cache::default()).unwrap());
            let across = engine.covariance(points.view(), points.slice(s![..20, ..]), &[0]).unwrap();
            let fit = likelihood(&model.process, &model.observed, Wanted { gradient: true, best_scale: true }).unwrap();
            let learned: Vec<_> = model.process.prior.params.learned().iter().map(|learned| learned.param).collect();
            let flat = [moments.mean, moments.variance, across, left_out.residual, left_out.variance, left_out.noise];
            let mut all: Vec<Vec<f64>> = flat.iter().map(|values| values.iter().copied().collect()).collect();
            all.push(vec![engine.state().log_likelihood.unwrap(), fit.value, fit.scale]);
            all.push(fit.gradient.unwrap().values(&learned));
            all.extend([slopes.mean, slopes.covariance, slopes.variance].map(|values| values.into_iter().collect()));
            all
        });
        for (index, (found, expected)) in found.iter().zip(&expected).enumerate() {
            println!("{definition}: quantity {index}");
            // The exact engine has a slope's variance from differences.
            assert_close(found, expected, if index == 10 { 1e-3 } else { 1e-8 });
        }
    }
}

#[test]
fn other_pieces_are_cut_at_every_reading() {
    let piece = json!({ "squared_exponential": { "variance": 2, "lengthscale": 0.3 } });
    let rows =
        json!([{ "x": [0.1], "y": 1 }, { "x": [0.4], "y": 2 }, { "x": [0.6], "y": 0 }, { "x": [0.9], "y": 1.5 }]);
    let cut = json!({ "string": { "boundaries": [0.1, 0.4, 0.6, 0.9], "kernel": piece } });
    let [found, expected] = [(&piece, "markov"), (&cut, "auto")].map(|(kernel, engine)| {
        let design = design(1, json!({ "kernel": kernel, "engine": engine }), Value::Null);
        let model = Model::new(design.clone(), None, told(&design, &rows)).unwrap();
        assert_eq!(model.describe().approximate, engine == "markov");
        let points = points(&model);
        let mean = model.engine.mean(points.view(), &[0]).unwrap();
        [mean, model.engine.covariance(points.view(), points.view(), &[0]).unwrap()]
    });
    found.iter().zip(&expected).for_each(|(found, expected)| assert_close(found, expected, 1e-9));
}

#[test]
fn exact_readings_that_disagree_are_kept_with_jitter() {
    let design = design(1, json!({ "kernel": strings(json!(1.5)) }), Value::Null);
    let row = |t: f64, y: f64| json!({ "x": [t], "y": y, "variance": 0 });
    let rows = json!([row(0.5, 1.0), row(0.5, 1.0), row(0.5, 2.0), row(0.5 + 1e-13, 1.0)]);
    let model = Model::new(design.clone(), None, told(&design, &rows)).unwrap();
    assert!(model.describe().jitter > 0.0);
    assert_close(&model.posterior(&Query::at(array![[0.5]]), None).unwrap().mean.unwrap(), &[1.25], 1e-4);
}

#[test]
fn an_undetermined_mean_is_no_data() {
    let design = design(1, json!({ "kernel": strings(json!(1.5)), "mean": "linear" }), Value::Null);
    let answer = |rows: Value, t: f64| {
        let model = Model::new(design.clone(), None, told(&design, &rows)).unwrap();
        assert_eq!(model.describe().log_likelihood, None);
        model.posterior(&Query::at(array![[t]]), None).map(drop).map_err(|error| error.kind)
    };
    assert_eq!(answer(json!([]), 0.5), Err(ErrorKind::NoData));
    assert_eq!(answer(json!([{ "x": [0.5], "y": 1 }]), 0.7), Err(ErrorKind::NoData));
    assert_eq!(answer(json!([{ "x": [0.5], "y": 1 }]), 0.5), Ok(()));
}

#[test]
fn it_is_refused_where_it_cannot_work() {
    let error = try_design(&json!({ "inputs": unit_inputs(2), "model": { "engine": "markov" } })).err().unwrap();
    assert_eq!(error.pointer.as_deref(), Some("/model/engine"));
}
