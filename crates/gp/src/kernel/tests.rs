//! One suite for every kernel, over random trees. A new kernel joins it with a line in [`leaves`] or [`wrappers`].

use ndarray::{Array2, s};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use rand::Rng;
use serde_json::{Value, json};

use crate::engine::{Wanted, likelihood};
use crate::math::linalg::symmetric_eigen;
use crate::math::stats::rng;
use crate::observe::Observed;
use crate::prior::Process;
use crate::testing::{assert_close, design, random_points, sampled, try_design, unit_inputs};
use crate::{Design, ErrorKind};

/// Kernels on the inputs u and v, with their numbers left to be learned.
fn leaves() -> Vec<Value> {
    vec![
        json!("squared_exponential"),
        json!("matern"),
        json!({ "matern": { "nu": 0.5 } }),
        json!({ "matern": { "nu": 1.5, "lengthscale": {} } }),
        json!({ "matern": { "on": ["v"] } }),
        json!({ "matern": { "period": { "u": { "start": 0.7 } } } }),
        json!({ "matern": { "nu": {} } }),
        json!({ "matern": { "metric": {} } }),
        json!({ "matern": { "metric": { "rank": 0 } } }),
        json!({ "matern": { "metric": [[20, 9], [9, 12]] } }),
        json!({ "matern": { "metric": [[20, 0], [0, 12]], "period": { "v": {} } } }),
        json!("rational_quadratic"),
        json!("gamma_exponential"),
        json!("brownian_walk"),
        json!("power_walk"),
        json!("smooth_walk"),
        json!("gaussian_walk"),
        json!("matern_walk"),
        json!({ "matern_walk": { "nu": 1.5, "metric": {} } }),
        json!({ "matern_walk": { "nu": 2.5, "period": { "u": 0.6 } } }),
        json!("constant"),
        json!("white"),
        json!("periodic"),
        json!({ "spectral_mixture": { "components": 2 } }),
        json!("linear"),
        json!("neural_network"),
        json!("brownian"),
        json!("cubic_spline"),
        json!("additive"),
        json!("varying"),
        json!({ "varying": { "nu": 0.5, "on": ["u"], "stretch": "radial" } }),
        json!({ "varying": { "nu": { "start": 1.2 }, "metric": {}, "stretch": { "bumps": { "bumps": 1 } } } }),
        json!({ "varying": { "stretch": ["linear", "u"], "period": { "v": 0.8 } } }),
        json!({ "varying": { "nu": 1.5, "stretch": ["grid", {}], "angle": "grid", "aspect": 1.3 } }),
        json!({ "varying": { "angle": "linear" } }),
        json!({ "local": { "lengthscale": [0.2, 0.4], "knots": [[0.2, 0.3], [0.8, 0.4], [0.5, 0.9]], "widths": [2, 1.5, 3],
            "amplitudes": [0, -1, 0.5], "stretches": [[0, 0, 0], [-0.5, 0.6, 0.4], [0.3, -0.8, -0.2]] } }),
        json!({ "local": { "on": ["v"], "lengthscale": [0.3], "knots": [[0.2], [0.8]], "widths": [2, 1.5],
            "amplitudes": [0, -1], "stretches": [[0.4], [-0.5]] } }),
        json!({ "string": { "on": ["u"], "strings": 5 } }),
        json!({ "string": { "on": ["v"], "kernels": ["periodic", "spectral_mixture", "rational_quadratic", "matern"] } }),
        json!({ "string": { "on": ["u"], "strings": 3, "joint": "jump" } }),
        json!({ "string": { "on": ["u"], "strings": 3, "kernel": { "sum": ["squared_exponential", { "matern": { "period": { "u": {} } } }] } } }),
    ]
}

/// Every way to combine one or two kernels.
fn wrappers(a: &Value, b: &Value) -> Vec<Value> {
    let under = |operations: Value| json!({ "symmetric": { "under": operations, "kernel": a } });
    vec![
        json!({ "sum": [a, b] }),
        json!({ "product": [a, b] }),
        json!({ "additive": { "terms": [a, b, "linear"], "orders": 3 } }),
        json!({ "shifted": { "by": { "u": { "start": 0.3 } }, "kernel": a } }),
        under(json!([{ "mirror": { "u": { "start": 0.4 } } }])),
        under(json!([{ "swap": ["u", "v"] }])),
        under(
            json!([{ "rotation": { "on": ["u", "v"], "order": 3, "center": [{ "start": 0.5 }, { "start": 0.4 }] } }]),
        ),
        under(json!([{ "matrix": { "on": ["u", "v"], "rows": [[0, -1], [1, 0]], "center": [0.5, 0.5] } }])),
        under(json!([{ "matrix": { "on": ["u", "v"], "rows": [[0, -1], [1, -1]], "center": [0.5, 0.5] } }])),
        json!({ "symmetric": { "under": [{ "mirror": { "u": { "start": 0.4 } } }], "distortion": { "start": 0.01 }, "kernel": a } }),
        json!({ "scaled": { "by": { "power": { "of": { "exp": "u" } } }, "kernel": a } }),
        json!({ "warped": { "by": { "u": "linear", "v": { "exp": "grid" } }, "kernel": a } }),
        json!({ "scaled": { "kernel": a } }),
        json!({ "scaled": { "by": { "ridges": { "on": ["u"], "ridges": 2 } }, "kernel": a } }),
        json!({ "scaled": { "by": { "log": { "radial": { "slope": { "start": 1, "min": 0 } } } }, "kernel": a } }),
    ]
}

fn trees() -> impl Strategy<Value = Value> {
    select(leaves())
        .prop_recursive(2, 6, 2, |inner| (inner.clone(), inner).prop_flat_map(|(a, b)| select(wrappers(&a, &b))))
}

/// The kernel with its learned numbers moved at random from their starts, and some readings.
fn process(design: &Design, seed: u64) -> (Process, Observed) {
    let readings = sampled(design, 14, 0.1, |x| (5.0 * x[0]).sin() + x[1]);
    let (recipe, mut rng) = (design.first_recipe(&readings), rng(seed, 0));
    let observed = recipe.observe_all(design, &readings);
    let prior = recipe.prior(design, &observed).unwrap();
    let mut theta = prior.params.starts();
    for learned in prior.params.learned() {
        let room = [learned.min, learned.max].map(|bound| (0.9 * learned.place(bound)).clamp(-0.5, 0.5));
        theta[learned.param] = learned.value(rng.random_range(room[0]..=room[1])).0;
    }
    (Process::new(&prior, theta), observed)
}

fn matrix(process: &Process, a: &Array2<f64>, b: &Array2<f64>) -> Array2<f64> {
    process.gram().matrix(&process.gram().embed(a.view()), &process.gram().embed(b.view()))
}

fn check_matrix(process: &Process, points: &Array2<f64>) {
    let full = matrix(process, points, points);
    assert_close(&full, full.t(), 1e-9);
    let mut sites = process.gram().embed(points.slice(s![..5, ..]));
    process.gram().append(&mut sites, points.slice(s![5.., ..]));
    assert_close(&process.gram().diagonal(&sites, 0..sites.len()), full.diag(), 1e-13);
    let (values, _) = symmetric_eigen(full.view()).unwrap();
    assert!(values[0] > -1e-9 * values[values.len() - 1], "eigenvalues {values}");
}

fn check_hyperparameter_gradients(process: &Process, observed: &Observed) {
    let wanted = Wanted { gradient: true, best_scale: false };
    let gradient = likelihood(process, observed, wanted).unwrap().gradient.unwrap();
    for learned in process.prior.params.learned() {
        let unit = learned.value(learned.place(process.theta[learned.param])).1;
        let [above, below] = [1e-5, -1e-5].map(|step| {
            let mut theta = process.theta.as_ref().clone();
            theta[learned.param] += step * unit;
            likelihood(&Process::new(&process.prior, theta), observed, Wanted { gradient: false, ..wanted })
                .unwrap()
                .value
        });
        let (analytic, numeric) = (gradient[learned.param] * unit, (above - below) / 2e-5);
        assert!(
            (analytic - numeric).abs() < 1e-4 * (1.0 + numeric.abs()),
            "{}: {analytic}, not {numeric}",
            learned.name
        );
    }
}

/// With every earlier reading for a neighbour, the neighbours' likelihood is the exact one.
fn check_pairs(process: &Process, observed: &Observed) {
    if process.prior.kernel.traits().improper {
        return;
    }
    let model = crate::spec::Model {
        mean: Some(crate::spec::Mean::Zero),
        ..process.describe(&crate::observe::Transform::NONE)
    };
    let prior = design(2, json!(model), Value::Null).blank.clone();
    let (process, few) = (Process::new(&prior, prior.params.starts()), observed.select(&Vec::from_iter(0..9)));
    let exact = likelihood(&process, &few, Wanted { gradient: true, best_scale: false }).unwrap();
    let (value, gradient) =
        crate::engine::Ordered::new(&process, &few, 8, |row| (0..row).collect()).likelihood(&process).unwrap();
    assert_close(&[value], &[exact.value], 1e-5);
    assert_close(gradient.all(), exact.gradient.unwrap().all(), 1e-4);
}

fn check_input_gradients(process: &Process, from: &Array2<f64>, at: &Array2<f64>) {
    let gram = process.gram();
    let gradients = gram.gradients(&gram.embed(from.view()), &gram.embed(at.view()));
    for input in 0..2 {
        let [above, below] = [1e-7, -1e-7].map(|step| {
            let mut moved = at.clone();
            moved.column_mut(input).mapv_inplace(|x| x + step);
            matrix(process, &moved, from)
        });
        assert_close(gradients.slice(s![.., input, ..]), &((above - below) / 2e-7), 1e-5);
    }
}

fn check_amplitudes(process: &Process, points: &Array2<f64>) {
    let (amplitudes, mut theta) = (process.prior.kernel.traits().amplitudes, process.theta.as_ref().clone());
    amplitudes.iter().for_each(|&amplitude| theta[amplitude] = 3.0 * process.theta[amplitude]);
    let factor = if amplitudes.is_empty() { 1.0 } else { 3.0 };
    assert_close(
        &matrix(&Process::new(&process.prior, theta), points, points),
        &(factor * matrix(process, points, points)),
        1e-10,
    );
}

fn check_description(process: &Process, points: &Array2<f64>) {
    let pasted = design(2, serde_json::json!(process.describe(&crate::observe::Transform::NONE)), Value::Null);
    assert!(pasted.blank.params.learned().is_empty());
    let again = Process::new(&pasted.blank, pasted.blank.params.starts());
    // A walk is defined only up to where it is anchored, which differences from the first point do not see.
    let seen = |process: &Process| {
        let full = matrix(process, points, points);
        if process.prior.kernel.traits().improper {
            &full - &full.slice(s![..1, ..]) - full.slice(s![.., ..1]) + full[[0, 0]]
        } else {
            full
        }
    };
    assert_close(&seen(&again), &seen(process), 1e-7);
}

fn check(kernel: &Value, seed: u64) {
    let design =
        match try_design(&json!({ "inputs": unit_inputs(2), "model": { "kernel": kernel, "transform": "none" } })) {
            // Not every combination is a valid kernel; the tests of each refusal are beside its kernel.
            Err(error) if error.detail.contains("not a valid kernel") => return,
            design => design.unwrap(),
        };
    let (process, observed) = process(&design, seed);
    let points = |count, seed| design.frame.pairs(random_points(&design, count, seed).view(), &[0]);
    check_matrix(&process, &points(70, seed));
    check_hyperparameter_gradients(&process, &observed);
    check_pairs(&process, &observed);
    check_input_gradients(&process, &points(3, seed), &points(5, seed + 1));
    check_amplitudes(&process, &points(8, seed));
    check_description(&process, &points(8, seed));
}

proptest! {
    #![proptest_config(Config { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn random_trees_are_sound(kernel in trees(), seed in 0..1000_u64) {
        check(&kernel, seed);
    }
}

#[test]
fn every_leaf_and_wrapper_is_sound() {
    let all = leaves().into_iter().chain(wrappers(&json!("matern"), &json!("squared_exponential")));
    for kernel in all {
        println!("{kernel}");
        design(2, json!({ "kernel": kernel }), Value::Null);
        check(&kernel, 7);
    }
}

#[test]
fn an_invariant_inner_kernel_takes_a_single_sum() {
    let cost = |under: Value, inner: Value| {
        let model = json!({ "kernel": { "symmetric": { "under": [under], "kernel": inner } } });
        design(2, model, Value::Null).blank.kernel.traits().cost
    };
    let turn = || json!({ "rotation": { "on": ["u", "v"], "order": 6 } });
    assert_eq!(cost(turn(), json!("matern")), 6);
    assert_eq!(cost(turn(), json!({ "matern": { "lengthscale": [0.2, 0.3] } })), 36);
    assert_eq!(cost(turn(), json!({ "matern": { "lengthscale": [{}, {}] } })), 36);
    assert_eq!(cost(json!({ "matrix": { "on": ["u", "v"], "rows": [[0, -1], [1, 1]] } }), json!("matern")), 6);
}

#[test]
fn a_product_learns_one_variance() {
    let design = design(2, json!({ "kernel": { "product": ["matern", "matern", "matern"] } }), Value::Null);
    let variances = design.blank.params.learned().iter().filter(|learned| learned.name.ends_with("matern/variance"));
    assert_eq!(variances.count(), 1);
}

#[test]
fn faults_name_their_field_and_remedy() {
    let mirrors = json!([{ "mirror": { "u": 0 } }, { "mirror": { "u": 1 } }]);
    let singular = json!([{ "matrix": { "on": ["u"], "rows": [[0]] } }]);
    let deep = (0..16).fold(json!("matern"), |inner, _| json!({ "sum": [inner] }));
    let cases = [
        (json!({ "kernel": "matren" }), ErrorKind::Invalid, "/model/kernel", "Did you mean \"matern\""),
        (
            json!({ "kernel": { "matern": { "lenghtscale": 1 } } }),
            ErrorKind::Invalid,
            "/model/kernel/matern/lenghtscale",
            "\"lengthscale\"",
        ),
        (
            json!({ "kernel": { "matern": { "lengthscale": [1, -2] } } }),
            ErrorKind::Invalid,
            "/model/kernel/matern/lengthscale/1",
            "-2",
        ),
        (
            json!({ "kernel": { "matern": { "lengthscale": [1] } } }),
            ErrorKind::Invalid,
            "/model/kernel/matern/lengthscale",
            "list of 2",
        ),
        (
            json!({ "kernel": { "matern": { "variance": { "min": 2, "max": 1 } } } }),
            ErrorKind::Invalid,
            "/model/kernel/matern/variance",
            "order",
        ),
        (json!({ "kernel": { "matern": { "on": ["q"] } } }), ErrorKind::Invalid, "/model/kernel/matern/on/0", "u, v"),
        (json!({ "symmetry": mirrors }), ErrorKind::Invalid, "/model/symmetry", "do not close"),
        (json!({ "symmetry": singular }), ErrorKind::Invalid, "/model/symmetry", "do not close"),
        (
            json!({ "symmetry": [{ "rotation": { "order": 97 } }] }),
            ErrorKind::TooLarge,
            "/model/symmetry/0/rotation/order",
            "96",
        ),
        (json!({ "kernel": { "sum": vec!["matern"; 64] } }), ErrorKind::TooLarge, "/model/kernel/sum/63", "64 nodes"),
        (json!({ "kernel": deep }), ErrorKind::TooLarge, "/model/kernel/sum/0/sum/0", "16 deep"),
        (json!({ "noise": "poison" }), ErrorKind::Invalid, "/model/noise", "\"poisson\""),
        (json!([]), ErrorKind::Invalid, "/model", "object"),
    ];
    for (model, kind, pointer, words) in cases {
        let error = try_design(&json!({ "inputs": unit_inputs(2), "model": model })).err().unwrap();
        assert!(
            error.kind == kind && error.pointer.as_ref().unwrap().starts_with(pointer) && error.detail.contains(words),
            "{error:?}"
        );
    }
}

#[test]
fn a_kernel_that_follows_earlier_maps_has_the_same_properties() {
    let plain = design(2, json!({}), Value::Null);
    let earlier = |name: &str, signal: fn(&[f64]) -> f64| {
        let model = crate::Model::new(plain.clone(), None, sampled(&plain, 40, 0.05, signal)).unwrap();
        model.frozen(name, &plain).unwrap().into()
    };
    let maps = vec![earlier("a", |x| x[0] * x[1]), earlier("b", |x| (4.0 * x[0]).sin() + x[1])];
    let design = Design::clone(&design(2, json!({"like": ["a", "b"]}), Value::Null)).with_earlier(maps).unwrap();
    let (process, observed) = process(&design, 1);
    assert!(process.prior.likeness.is_some());
    check_matrix(&process, &random_points(&design, 30, 2));
    check_hyperparameter_gradients(&process, &observed);
}
