//! Verdicts on repeats, over many seeded runs.

use rand_distr::StandardNormal;

use super::*;
use crate::monitor::changes::Watch;

/// Whether a change is found in 300 readings at random positions and at the checks that are asked for, and how many those are.
fn run(seed: u64, signal: impl Fn(&[f64], usize, f64) -> f64) -> (bool, usize) {
    let design = design(2, fixed_model(), json!({"change_check": true}));
    let (mut model, mut rng, mut checks) = (model_of(&design, Readings::new(&design.space)), rng(seed, 0), 0);
    for (count, x) in random_points(&design, 300, seed).outer_iter().enumerate() {
        let (ask, readings) = (Ask::default(), model.readings().clone());
        let mut batch = crate::Batch::new(crate::Region::new(&design, &ask).unwrap(), readings.positions(), &ask);
        crate::strategy::Strategy::fill(Box::new(crate::strategy::repeat::Repeat { model: &model }), &mut batch)
            .unwrap();
        checks += batch.picks().len();
        let x = batch.picks().first().map_or(x.to_vec(), |pick| pick.x.clone());
        tell(&mut model, &x, signal(&x, count, rng.sample(StandardNormal)));
        if Watch::of(&model).has_changed() {
            return (true, checks);
        }
    }
    (false, checks)
}

#[test]
fn steady_runs_seldom_raise_an_alarm_however_they_scatter() {
    let noises: [fn(&[f64], f64) -> f64; 4] = [
        |_, z| 0.02 * z,
        |_, z| 0.5 * z,
        |x, z| 0.1 * z * (2.0 + waves(x)),
        |_, z| 0.05 * z + if z > 2.0 { 10.0 } else { 0.0 },
    ];
    for (kind, noise) in noises.into_iter().enumerate() {
        let runs = Vec::from_iter((0..40).map(|seed| run(seed, |x, _, z| waves(x) + noise(x, z))));
        let (alarms, checks) =
            (runs.iter().filter(|run| run.0).count(), runs.iter().map(|run| run.1).sum::<usize>() / runs.len());
        println!("noise {kind}: {alarms} alarms, {checks} checks a run");
        assert!(alarms <= 1 && (kind > 0 || checks <= 12), "noise {kind}: {alarms} alarms, {checks} checks a run");
    }
}

#[test]
fn a_step_and_a_drift_are_found() {
    for seed in 0..10 {
        assert!(run(seed, |x, count, z| waves(x) * if count < 150 { 1.0 } else { 1.4 } + 0.02 * z).0, "{seed}");
        assert!(run(seed, |x, count, z| waves(&[x[0] - 6e-4 * count as f64, x[1]]) + 0.02 * z).0, "{seed}");
    }
}
