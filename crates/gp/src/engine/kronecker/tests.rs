//! The Kronecker engine gives what the exact one does.

use std::sync::Arc;

use ndarray::{Array1, Array2, s};
use rand::Rng;
use serde_json::{Value, json};

use super::Kronecker;
use crate::engine::exact::Exact;
use crate::engine::tests::{EQUAL, assert_same_posterior};
use crate::engine::{Cache, Engine, Predictor, Residuals, Wanted};
use crate::math::stats::rng;
use crate::observe::Observed;
use crate::prior::Process;
use crate::testing::{assert_close, random_points, sampled_outputs, spectrum_design, try_design, unit_inputs};
use crate::{Design, ErrorKind, Model};

const WANTED: Wanted = Wanted { gradient: true, best_scale: false };

fn product(across: Value) -> Value {
    json!({ "product": [across, { "matern": { "on": ["u", "v"] } }] })
}

fn smooth() -> Value {
    product(json!({ "matern": { "on": ["w"], "nu": 1.5 } }))
}

fn kernels() -> Vec<Value> {
    vec![smooth(), product(json!("tasks")), product(json!({ "tasks": { "rank": 2, "diagonal": 0 } })) /*PEAKS*/]
}

fn signal(x: &[f64], channel: usize) -> f64 {
    3.0 + (5.0 * x[0] + 0.4 * channel as f64).sin() + x[1] * channel as f64 / 5.0
}

/// A model with its learned numbers moved at random, and complete readings.
fn case(design: &Design, readings: usize, seed: u64) -> (Process, Observed) {
    let readings = sampled_outputs(design, readings, 0.1, signal);
    let (recipe, mut rng) = (design.first_recipe(&readings), rng(seed, 0));
    let observed = recipe.observe_all(design, &readings);
    let prior = recipe.prior(design, &observed).unwrap();
    let mut theta = prior.params.starts();
    for learned in prior.params.learned() {
        theta[learned.param] = learned.value(rng.random_range(-0.3..0.3)).0;
    }
    (Process::new(&prior, theta), observed)
}

/// Makes some cells gaps, and tells the variance of some others.
fn disturb(observed: &mut Observed, gaps: usize, told: usize, seed: u64) {
    let (mut rng, outputs) = (rng(seed, 1), observed.values.ncols());
    for (place, cell) in rand::seq::index::sample(&mut rng, observed.values.len(), gaps + told).into_iter().enumerate()
    {
        let cell = (cell / outputs, cell % outputs);
        if place < gaps {
            observed.values[cell] = f64::NAN;
        } else {
            observed.noise_variance[cell] = 0.01 * 3_f64.powf(rng.random_range(-1.0..1.0));
        }
    }
}

fn gradient_of(process: &Process, found: crate::engine::Likelihood) -> Vec<f64> {
    let gradient = found.gradient.unwrap();
    let on_search_scale =
        |own: &crate::params::Learned| gradient[own.param] * own.value(own.place(process.theta[own.param])).1;
    process.prior.params.learned().iter().map(on_search_scale).chain([found.value]).collect()
}

/// Checks the engine made at once, and one told its last readings one by one.
fn assert_equals_exact(design: &Design, process: &Process, observed: &Observed, outputs: &[usize]) {
    let (exact, whole) = (Exact::new(process, observed).unwrap(), Kronecker::new(process, observed).unwrap());
    let first = observed.len() - 4;
    let mut grown = Kronecker::new(process, &observed.select(&(0..first).collect::<Vec<_>>())).unwrap();
    (first..observed.len()).for_each(|row| grown.extend(&observed.select(&[row])).unwrap());
    for engine in [&whole, &grown] {
        assert!(!engine.state().approximate);
        assert_same_posterior(engine, &exact, &random_points(design, 6, 3), outputs);
    }
    for wanted in [WANTED, Wanted { best_scale: true, ..WANTED }] {
        let [found, expected] = [whole.likelihood(wanted), exact.likelihood(wanted)].map(Result::unwrap);
        assert_close(&gradient_of(process, found), &gradient_of(process, expected), EQUAL);
    }
}

#[test]
fn equals_exact_on_random_cases() {
    let means =
        [json!("constant"), json!("linear"), json!("zero"), json!("average"), json!({ "constant": { "value": {} } })];
    let cases =
        kernels().into_iter().flat_map(|kernel| means.clone().map(|mean| json!({ "kernel": kernel, "mean": mean })));
    for (seed, model) in (0..).zip(cases) {
        for (gaps, told) in [(0, 0), (5, 0), (3, 6)] {
            println!("{model} with {gaps} gaps and {told} told");
            let design = spectrum_design(5, model.clone());
            let (process, mut observed) = case(&design, 22, seed);
            disturb(&mut observed, gaps, told, seed);
            assert_equals_exact(&design, &process, &observed, &[4, 0, 2]);
        }
    }
}

#[test]
fn equals_exact_with_many_channels_of_low_rank() {
    let design = spectrum_design(70, json!({ "kernel": product(json!({ "tasks": { "rank": 2, "diagonal": 0 } })) }));
    assert_eq!(design.blank.separable.as_ref().unwrap().rank, 64);
    let (process, mut observed) = case(&design, 10, 1);
    disturb(&mut observed, 2, 0, 1);
    assert_equals_exact(&design, &process, &observed, &[69, 3]);
}

#[test]
fn a_variance_for_each_reading_times_one_for_each_output_needs_no_correction() {
    let design = spectrum_design(5, json!({ "kernel": smooth() }));
    let (process, mut observed) = case(&design, 22, 2);
    observed.noise_variance =
        Array2::from_shape_fn((22, 5), |(reading, output)| 1e-3 * ((1 + reading % 4) * (2 + output)) as f64);
    assert_eq!(super::backend::corrections(&process, &observed), Some(0));
    assert_equals_exact(&design, &process, &observed, &[4, 1]);
}

#[test]
fn an_output_that_was_never_measured_is_refused_alone() {
    for mean in ["constant", "zero"] {
        let design = spectrum_design(5, json!({ "kernel": smooth(), "mean": mean }));
        let (process, mut observed) = case(&design, 22, 3);
        observed.values.column_mut(1).fill(f64::NAN);
        assert_equals_exact(&design, &process, &observed, &[4, 0]);
        let answer = Kronecker::new(&process, &observed).unwrap().mean(observed.x.view(), &[1]);
        assert_eq!(answer.err().map(|error| error.kind), (mean == "constant").then_some(ErrorKind::NoData));
    }
}

#[test]
fn before_any_reading_a_proper_prior_answers() {
    for (kernel, mean) in kernels().into_iter().flat_map(|kernel| [(kernel.clone(), "zero"), (kernel, "constant")]) {
        let design = spectrum_design(5, json!({ "kernel": kernel, "mean": mean }));
        let (process, observed) = case(&design, 5, 4);
        let (none, points) = (observed.select(&[]), random_points(&design, 4, 1));
        let engine = Kronecker::new(&process, &none).unwrap();
        match mean {
            "zero" => assert_same_posterior(&engine, &Exact::new(&process, &none).unwrap(), &points, &[3, 1]),
            _ => assert_eq!(engine.mean(points.view(), &[0]).unwrap_err().kind, ErrorKind::NoData),
        }
    }
}

#[test]
fn repeated_positions_without_noise_are_averaged() {
    let design = spectrum_design(5, json!({ "kernel": smooth(), "noise": { "gaussian": { "variance": 0 } } }));
    let (process, observed) = case(&design, 12, 5);
    let mut again = observed.select(&[0]);
    again.values += 1.0;
    let mut engine = Kronecker::new(&process, &observed).unwrap();
    engine.extend(&again).unwrap();
    assert!(engine.state().jitter > 0.0);
    assert_close(&engine.mean(again.x.view(), &[0, 1, 2, 3, 4]).unwrap(), &(&again.values - 0.5), 1e-2);
}

#[test]
fn conjugate_gradients_give_the_exact_mean_and_a_near_variance_and_likelihood() {
    for (kernel, (gaps, told)) in
        kernels().into_iter().flat_map(|own| [(600, 0), (100, 1700)].map(|n| (own.clone(), n)))
    {
        println!("{kernel} with {gaps} gaps and {told} told");
        let design = spectrum_design(20, json!({ "kernel": kernel }));
        let (process, mut observed) = case(&design, 90, 6);
        disturb(&mut observed, gaps, told, 6);
        let (found, exact) = (Kronecker::new(&process, &observed).unwrap(), Exact::new(&process, &observed).unwrap());
        assert!(found.state().approximate);
        let points = random_points(&design, 20, 2);
        let [own, expected] =
            [&found as &dyn Engine, &exact].map(|own| own.moments(points.view(), &[0, 9], None).unwrap());
        assert_close(&own.mean, &expected.mean, 1e-6);
        let ratios = (own.variance / expected.variance).sqrt();
        let off =
            (found.state().log_likelihood.unwrap() - exact.state().log_likelihood.unwrap()) / found.measured() as f64;
        assert!(ratios.iter().all(|ratio| (0.6..1.4).contains(ratio)) && off.abs() < 0.1, "{ratios} {off}");
    }
}

#[test]
fn gradients_equal_differences_even_where_the_likelihood_is_estimated() {
    for (kernel, gaps) in kernels().into_iter().flat_map(|kernel| [(kernel.clone(), 0), (kernel, 520)]) {
        let design = spectrum_design(20, json!({ "kernel": kernel }));
        let (process, mut observed) = case(&design, 80, 7);
        disturb(&mut observed, gaps, 0, 7);
        let at = |process: &Process| Kronecker::new(process, &observed).unwrap().likelihood(WANTED).unwrap();
        let (gradient, learned) = (gradient_of(&process, at(&process)), process.prior.params.learned());
        for (own, analytic) in learned.iter().zip(gradient).step_by(1 + learned.len() / 16) {
            let [above, below] = [1e-4, -1e-4].map(|step| {
                let mut theta = process.theta.as_ref().clone();
                theta[own.param] = own.value(own.place(theta[own.param]) + step).0;
                at(&Process::new(&process.prior, theta)).value
            });
            let numeric = (above - below) / 2e-4;
            assert!(
                (analytic - numeric).abs() < 1e-2 * (1.0 + numeric.abs()),
                "{}: {analytic}, not {numeric}",
                own.name
            );
        }
    }
}

#[test]
fn a_cache_follows_new_and_assumed_readings() {
    let design = spectrum_design(5, json!({ "kernel": smooth() }));
    let (process, observed) = case(&design, 40, 8);
    let (points, weights, mut cache) = (random_points(&design, 300, 4), Array1::ones(5), Cache::default());
    let mut engine = Kronecker::new(&process, &observed.select(&(0..20).collect::<Vec<_>>())).unwrap();
    let mut variances = |engine: &Kronecker| {
        let tracked = engine.weighted_variance(points.view(), weights.view(), Some(&mut cache)).unwrap();
        assert_close(&tracked, &engine.weighted_variance(points.view(), weights.view(), None).unwrap(), 1e-10);
        tracked
    };
    for row in 20..40 {
        engine.extend(&observed.select(&[row])).unwrap();
        variances(&engine);
    }
    let (before, mean) = (variances(&engine), engine.mean(points.view(), &[1]).unwrap());
    for assumed in [0..1, 1..30] {
        engine.fantasize(points.slice(s![assumed, ..]).to_owned(), Array1::zeros(5).view()).unwrap();
        assert!(variances(&engine)[0] < 0.1 * before[0]);
        assert_close(&engine.mean(points.view(), &[1]).unwrap(), &mean, 1e-12);
    }
}

#[test]
fn leaving_out_a_position_equals_conditioning_without_it() {
    let design = spectrum_design(5, json!({ "kernel": smooth() }));
    let (process, mut observed) = case(&design, 30, 9);
    disturb(&mut observed, 7, 0, 9);
    let (mut engine, mut cache) =
        (Exact::new(&process, &observed.select(&(0..29).collect::<Vec<_>>())).unwrap(), Cache::default());
    engine.leave_one_out(&mut cache).unwrap();
    engine.extend(&observed.select(&[29])).unwrap();
    let found = engine.leave_one_out(&mut cache).unwrap();
    for (reading, output) in observed.cells().step_by(6) {
        let others = observed.select(&(0..30).filter(|&other| other != reading).collect::<Vec<_>>());
        let at = observed.x.slice(s![reading..=reading, ..]);
        let (without, cell) =
            (Exact::new(&process, &others).unwrap().moments(at, &[output], None).unwrap(), (reading, output));
        let expected = [observed.values[cell] - without.mean[[0, 0]], without.variance[[0, 0]] + found.noise[cell]];
        assert_close(&[found.residual[cell], found.variance[cell]], &expected, EQUAL);
    }
}

#[test]
fn auto_picks_the_same_engine_however_the_readings_arrive() {
    let kernel = json!({ "product": [
        { "matern": { "on": ["w"], "variance": 1, "lengthscale": 9 } },
        { "matern": { "on": ["u", "v"], "variance": 1, "lengthscale": 0.3 } },
    ] });
    let design = spectrum_design(20, json!({ "kernel": kernel, "noise": { "gaussian": { "variance": 0.01 } } }));
    let gap = random_points(&design, 5, 1)[[4, 0]];
    let readings =
        sampled_outputs(&design, 53, 0.1, |x, channel| if x[0] == gap && channel == 2 { f64::NAN } else { x[1] });
    let mut model = Model::new(Arc::clone(&design), None, readings.select([])).unwrap();
    let mut engines = Vec::new();
    for row in 0..readings.len() {
        model.extend(&readings.select([row])).unwrap();
        engines.push(model.describe().engine);
    }
    engines.dedup();
    assert_eq!(engines, ["kronecker", "exact", "kronecker"]);
}

#[test]
fn what_no_engine_can_hold_is_refused_with_the_remedy() {
    let refusal = |channels: usize, model: Value| {
        let axis = json!({ "axis": { "name": "w", "values": (0..channels).collect::<Vec<_>>() } });
        try_design(&json!({ "inputs": unit_inputs(2), "outputs": axis, "model": model })).err().unwrap()
    };
    for (error, kind, pointer, words) in [
        (refusal(5, json!({ "kernel": "matern", "engine": "kronecker" })), ErrorKind::Invalid, "engine", "`product`"),
        (refusal(1, json!({ "engine": "kronecker" })), ErrorKind::Invalid, "engine", "several outputs"),
        (refusal(4096, json!({ "kernel": "matern" })), ErrorKind::TooLarge, "kernel", "leave `kernel` out"),
        (refusal(4096, json!({ "engine": "exact" })), ErrorKind::TooLarge, "engine", "leave `engine` out"),
    ] {
        assert!(error.kind == kind && error.pointer == Some(format!("/model/{pointer}")), "{error:?}");
        assert!(error.detail.contains(words), "{error:?}");
    }
    let design = spectrum_design(87, json!({ "kernel": "matern" }));
    let readings = sampled_outputs(&design, 500, 0.1, signal);
    let of_fit = crate::fit(&design, &readings, None, &crate::FitOptions::default(), &()).unwrap_err();
    for error in [Model::new(design, None, readings).err().unwrap(), of_fit] {
        assert!(error.kind == ErrorKind::TooLarge && error.detail.contains("leave `kernel` out"), "{error:?}");
    }
}
