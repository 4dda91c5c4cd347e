use ndarray::Array2;
use serde_json::{Value, json};

use crate::fit::families::local::draft::Sample;
use crate::observe::Summary;
use crate::testing::{assert_close, random_points, sampled, try_design};
use crate::{Model, Query};

/// Checks that the kernel which is written has one term for each image, and not for each pair of them. That holds only if
/// its knots and their fields are turned copies of each other.
fn check<const D: usize>(symmetry: Value) {
    let bounds = [[8000.0, 8003.0], [-1.0, 2.0], [-2.0, 2.0], [0.0, 50.0]];
    let input = |i: usize| json!({ "name": (["u", "v", "w", "t"][i]), "min": bounds[i][0], "max": bounds[i][1] });
    let definition =
        |model: Value| try_design(&json!({ "inputs": Value::from_iter((0..D).map(input)), "model": model }));
    let (design, declared) = (definition(Value::Null).unwrap(), definition(json!({ "symmetry": symmetry })).unwrap());
    let (group, theta) = (declared.blank.symmetry.as_ref().unwrap(), declared.blank.params.starts());

    let readings = sampled(&design, 21, 0.1, |x| (2.0 * x[0]).sin() + x[D - 1] / bounds[D - 1][1]);
    let observed = design.plain_recipe(&readings).observe_all(&design, &readings);
    let sample = Sample::new(&Summary::of(&observed), (&design.frame, &design.limits), &design.model, None).unwrap();
    let learned = super::local::learn(&sample, group, &theta.values(&group.center), 0, &()).unwrap().0;
    let written = design.with_model(&design.model.with_kernel(crate::spec::Kernel::Sum(learned.terms))).unwrap();
    assert_eq!(written.blank.kernel.traits().cost, (1 + D) * (group.elements.len() + 1) + 1, "{symmetry}");
}

#[test]
fn the_fields_turn_with_any_group() {
    let about = |name: &str, angle: f64| json!([{ "point_group": { "name": name, "on": ["u", "v"], "center": [8001.4, 0.6], "axes_angle": angle } }]);
    check::<1>(json!([{ "mirror": { "u": 8001.2 } }]));
    check::<2>(json!([{ "mirror": { "v": 0.4 } }]));
    check::<2>(about("6", 90.0));
    check::<2>(about("6mm", 60.0));
    check::<3>(json!([{ "rotation": { "on": ["v", "w"], "order": 3, "center": [0.3, 0] } }]));
    check::<3>(json!([{ "swap": ["v", "w"] }]));
    check::<4>(about("4", 90.0));
}

/// Six spots of unequal strength, on axes that are slightly sheared.
fn spots(x: &[f64]) -> f64 {
    let (u, v) = (x[0] - 0.5 + 0.04 * (x[1] - 0.5), x[1] - 0.49);
    let spot = |(index, strength): (usize, f64)| {
        let (sin, cos) = (std::f64::consts::TAU * index as f64 / 6.0 + 0.3).sin_cos();
        let (along, across) = (u * cos + v * sin - 0.33, v * cos - u * sin);
        strength * (-(along / 0.08).powi(2) - (across / 0.035).powi(2)).exp()
    };
    [1.0, 0.8, 0.5, 0.4, 0.6, 0.9].into_iter().enumerate().map(spot).sum()
}

#[test]
fn unequal_spots_are_mapped_better_with_their_symmetry_and_the_model_pastes() {
    let design = |model: Value| crate::testing::design(2, model, Value::Null);
    let symmetry = json!([{ "rotation": { "order": 6, "center": [0.5, 0.5] } }]);
    let (readings, points) =
        (sampled(&design(Value::Null), 200, 0.01, spots), random_points(&design(Value::Null), 2000, 4));
    let [with, without] = [json!({ "symmetry": symmetry }), Value::Null]
        .map(|model| crate::testing::fitted_model(&design(model), &readings));
    let means = |model: &Model| model.posterior(&Query::at(points.clone()), None).unwrap().mean.unwrap();
    let truth = Array2::from_shape_fn((points.nrows(), 1), |(row, _)| spots(&points.row(row).to_vec()));
    let [error, plain] = [&with, &without].map(|model| (means(model) - &truth).pow2().sum().sqrt());
    assert!(with.recipe.model.has_local_kernel() && error < 0.6 * plain, "{error} and {plain}");

    let pasted = Model::new(design(with.describe().model), None, readings.clone()).unwrap();
    assert_close(&means(&pasted), &means(&with), 1e-8);
    assert_eq!(pasted.process.prior.kernel.traits().cost, 22);
}

#[test]
fn a_centre_or_ranges_far_out_of_scale_still_fit() {
    for (center, range) in [(1e90, 1.0), (0.0, 1e-80), (0.5, 1e80)] {
        let inputs = json!([{ "name": "u", "min": 0, "max": 1 }, { "name": "v", "min": 0, "max": range }]);
        let model = json!({ "symmetry": [{ "rotation": { "order": 4, "center": [center, 0] } }] });
        let design = try_design(&json!({ "inputs": inputs, "model": model })).unwrap();
        let signal = |x: &[f64]| (3.0 * x[0]).sin() + x[1] / range;
        let model = crate::testing::fitted_model(&design, &sampled(&design, 40, 0.01, signal));
        let found = model.posterior(&Query::at(ndarray::array![[0.5, 0.5 * range]]), None).unwrap().mean.unwrap();
        assert_close(&found, &[signal(&[0.5, 0.5 * range])], 0.05);
    }
}

#[test]
fn a_rough_guess_of_the_centre_is_enough() {
    let symmetry = json!([{ "rotation": { "order": 6, "center": [{ "start": 0.54 }, { "start": 0.46 }] } }]);
    let design = crate::testing::design(2, json!({ "symmetry": symmetry }), Value::Null);
    let model = crate::testing::fitted_model(&design, &sampled(&design, 200, 0.01, spots)).describe().model;
    let center = &model["kernel"]["sum"][0]["scaled"]["kernel"]["symmetric"]["under"][0]["rotation"]["center"];
    assert_close(&[0, 1].map(|axis| center[axis].as_f64().unwrap()), &[0.5, 0.49], 0.005);
}
