//! Losing the beam, and everything that only looks like it.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::{Poisson, StandardNormal};
use serde_json::{Value, json};

use crate::harness::*;

fn bump(x: &[f64], [u, v]: [f64; 2], width: f64) -> f64 {
    (-0.5 * ((x[0] - u).powi(2) + (x[1] - v).powi(2)) / (width * width)).exp()
}

fn hill(x: &[f64]) -> f64 {
    100.0 + 5000.0 * bump(x, [0.7, 0.6], 0.12)
}

fn moved_hill(x: &[f64]) -> f64 {
    100.0 + 5000.0 * bump(x, [0.25, 0.3], 0.15)
}

/// What is read of a signal.
#[derive(Debug, Clone, Copy)]
enum Detector {
    /// With so many dark counts.
    Counter(f64),
    /// With this offset, and a noise of 0.5.
    Diode(f64),
}

impl Detector {
    fn read(self, signal: f64, rng: &mut StdRng) -> f64 {
        match self {
            Self::Counter(dark) => Poisson::new(signal + dark).map_or(0.0, |counts| rng.sample(counts)),
            Self::Diode(offset) => signal + offset + 0.5 * rng.sample::<f64, _>(StandardNormal),
        }
    }
}

const DETECTORS: [Detector; 4] =
    [Detector::Counter(0.0), Detector::Counter(4.0), Detector::Diode(0.0), Detector::Diode(12.0)];

struct Run {
    e: Experiment,
    detector: Detector,
    rng: StdRng,
    /// For each reading, the signal that there truly was.
    signals: Vec<f64>,
}

struct Step {
    answer: Value,
    x: Vec<f64>,
    /// The codes of the tell's notices.
    notices: Vec<Value>,
}

impl Step {
    fn is_check(&self) -> bool {
        self.answer["suggestions"][0]["reason"] == "check"
    }
}

fn codes(answer: &Value) -> Vec<Value> {
    answer["notices"].as_array().into_iter().flatten().map(|notice| notice["code"].clone()).collect()
}

fn times(steps: &[Step], code: &str) -> usize {
    steps.iter().filter(|step| step.notices.contains(&json!(code))).count()
}

impl Run {
    /// With eighty even readings of the `map`, and a fit.
    fn mapped(definition: Value, detector: Detector, seed: u64, map: impl Fn(&[f64]) -> f64) -> Self {
        let e = experiment(with(json!({"inputs": plane(), "seed": seed}), definition));
        let mut run = Self { e, detector, rng: StdRng::seed_from_u64(seed), signals: vec![] };
        let positions = run.e.positions(json!({"n": 80, "reserve": false}));
        let readings = positions.iter().map(|x| json!({"x": x, "y": run.measure(map(x))})).collect();
        run.e.tell(readings);
        run.e.fit();
        run
    }

    fn measure(&mut self, signal: f64) -> f64 {
        self.signals.push(signal);
        self.detector.read(signal, &mut self.rng)
    }

    fn steer(&mut self, steps: usize, signal: impl Fn(&[f64]) -> f64) -> Vec<Step> {
        let step = |_| {
            let answer = self.e.answer(json!({}));
            let x = numbers(&answer["suggestions"][0]["x"]);
            let y = self.measure(signal(&x));
            Step { notices: codes(&self.e.tell(json!([{"x": x, "y": y}]))), answer, x }
        };
        (0..steps).map(step).collect()
    }

    /// The true signals of the readings that are set aside.
    fn set_aside(&self) -> Vec<f64> {
        let ids = numbers(&self.e.get("/observations/retracted").ok()["ids"]);
        ids.into_iter().map(|id| self.signals[id as usize - 1]).collect()
    }

    fn state(&self) -> Value {
        self.e.state()["beam"]["state"].clone()
    }
}

#[test]
fn a_dump_is_checked_set_aside_and_waited_out() {
    let mut run = Run::mapped(json!({"model": {"noise": "poisson"}}), Detector::Counter(0.0), 0, hill);
    assert_eq!(run.e.state().get("beam"), Some(&Value::Null));
    let before = run.e.posterior(json!({"grid": [9, 9]}))["mean"].clone();
    let dark = run.steer(30, |_| 0.0);
    let first_check = dark.iter().position(|step| codes(&step.answer).contains(&json!("beam_check"))).expect("a check");
    assert!(first_check <= 6 && dark[first_check..].iter().all(Step::is_check));
    assert_eq!(times(&dark, "beam_lost"), 30 - first_check);
    assert_eq!(times(&dark[first_check..], "below_floor"), 0);
    assert_eq!(codes(&dark[29].answer), ["beam_lost"]);
    let mut places: Vec<String> = dark[first_check..].iter().map(|step| format!("{:?}", step.x)).collect();
    places.sort();
    places.dedup();
    assert!(places.len() >= 10, "{places:?}");
    assert_eq!(run.e.state()["beam"], json!({"state": "down", "first": 81, "last": 110, "set_aside": 30}));
    assert_close(&run.e.posterior(json!({"grid": [9, 9]}))["mean"], &before, 1e-6);

    let back = run.steer(4, hill);
    assert_eq!((times(&back, "beam_back"), back[1].is_check()), (1, false));
    assert_eq!((run.e.state()["observations"].clone(), codes(&run.e.state())), (json!(84), vec![]));
    run.e.fit();
    assert_eq!(run.e.state()["changes"], json!([]));
}

#[test]
fn every_kind_of_detector_shows_a_dump() {
    for detector in DETECTORS.into_iter().chain([Detector::Diode(300.0)]) {
        // The last detector's offset is all the background that its map has.
        let background = if matches!(detector, Detector::Diode(300.0)) { 100.0 } else { 0.0 };
        let map = |x: &[f64]| hill(x) + 2000.0 * bump(x, [0.25, 0.3], 0.12) - background;
        let mut run = Run::mapped(json!({}), detector, 1, map);
        let dark = run.steer(30, |_| 0.0);
        assert_eq!(run.state(), "down", "{detector:?}");
        run.steer(4, map);
        let (aside, harmful) =
            (run.set_aside(), dark.iter().filter(|step| map(&step.x) > 2000.0 - 19.0 * (100.0 - background)).count());
        assert!(aside.len() + 1 >= harmful && aside.iter().all(|signal| *signal < 5.0), "{detector:?}: {aside:?}");
        assert_eq!(run.state(), "over", "{detector:?}");
    }
}

#[test]
fn a_dump_of_a_weak_signal_shows_in_the_summed_counts() {
    let faint = |x: &[f64]| 2.0 + 6.0 * bump(x, [0.6, 0.4], 0.2);
    let mut run = Run::mapped(json!({"model": {"noise": "poisson"}}), Detector::Counter(0.0), 2, faint);
    run.steer(30, |_| 0.0);
    assert_eq!(run.state(), "down");
    run.steer(12, faint);
    let aside = run.set_aside();
    assert!(aside.iter().filter(|signal| **signal == 0.0).count() >= 28 && aside.len() <= 34, "{aside:?}");
    assert_eq!(run.state(), "over");
}

#[test]
fn an_attenuator_loses_no_reading_and_is_reported() {
    for detector in DETECTORS {
        let bright = |x: &[f64]| 100.0 * hill(x);
        let mut run = Run::mapped(json!({"steering": {"stop": {"observations": 115}}}), detector, 3, bright);
        let steps = run.steer(40, hill);
        assert!(run.set_aside().is_empty() && times(&steps, "beam_dim") == 1, "{detector:?}");
        let checks = Vec::from_iter((0..steps.len()).filter(|&step| steps[step].is_check()));
        // One stretch of checks settles it, and they do not come back.
        assert!(checks.iter().all(|&step| step < 16), "{detector:?}: {checks:?}");
        assert_eq!(steps[39].answer["stop"]["reason"], "observations");
    }
}

#[test]
fn a_dump_right_after_an_attenuator_is_told_from_it() {
    for detector in [Detector::Counter(0.0), Detector::Diode(0.0)] {
        let mut run = Run::mapped(json!({}), detector, 12, |x| 100.0 * hill(x));
        run.steer(3, hill);
        run.steer(15, |_| 0.0);
        assert_eq!((run.state(), run.set_aside()), (json!("down"), vec![0.0; 15]), "{detector:?}");
    }
}

#[test]
fn a_sample_that_moves_during_a_dump_is_found_again() {
    for background in [0.0, 100.0] {
        let mut run = Run::mapped(json!({}), Detector::Counter(0.0), 4, |x| hill(x) - background);
        run.steer(20, |_| 0.0);
        assert_eq!(run.state(), "down");
        let steps = run.steer(50, |x| moved_hill(x) - background);
        assert!(run.set_aside().iter().all(|signal| *signal < 10.0), "{:?}", run.set_aside());
        assert!(steps[30..].iter().filter(|step| step.is_check()).count() <= 8 && run.state() != "down");
    }
}

#[test]
fn a_reading_is_judged_where_it_was_taken() {
    let mut run = Run::mapped(json!({}), Detector::Counter(0.0), 5, hill);
    run.steer(12, |_| 0.0);
    run.e.patch("", json!({"inputs": [{"name": "u", "min": 0, "max": 0.3}, plane()[1]]})).ok();
    let steps = [run.steer(3, |_| 0.0), run.steer(10, hill)];
    assert!(steps.iter().flatten().all(|step| step.x[0] <= 0.3));
    assert_eq!((run.set_aside(), run.state()), (vec![0.0; 15], json!("over")));
}

#[test]
fn a_dump_within_a_batch_is_set_aside_and_an_attenuator_is_not() {
    for (gain, lost) in [(0.0, 8), (0.02, 0)] {
        let bright = |x: &[f64]| 20.0 * hill(x);
        let mut run = Run::mapped(json!({}), Detector::Counter(0.0), 6, bright);
        let positions = run.e.positions(json!({"n": 12}));
        let reading = |(place, x): (usize, &Vec<f64>)| json!({"x": x, "y": run.measure(bright(x) * if (2..10).contains(&place) { gain } else { 1.0 })});
        let readings = positions.iter().enumerate().map(reading).collect();
        run.e.tell(readings);
        let warnings = times(&run.steer(3, bright), "beam_dim");
        assert_eq!((run.set_aside(), warnings), (vec![0.0; lost], usize::from(lost == 0)));
    }
}

#[test]
fn dark_regions_signed_signals_and_other_aims_lose_nothing() {
    let shaded = |x: &[f64]| if x[0] < 0.25 || bump(x, [0.7, 0.6], 0.1) > 0.5 { 0.0 } else { hill(x) };
    let mut run = Run::mapped(json!({"steering": {"change_check": false}}), Detector::Counter(0.0), 7, shaded);
    assert!(run.steer(60, shaded).iter().filter(|step| step.is_check()).count() <= 2 && run.set_aside().is_empty());

    let unchecked =
        [(json!({"beam_check": false}), 0.0), (json!({"acquisition": "minimum"}), 0.0), (json!({}), 2000.0)];
    for (steering, lowered) in unchecked {
        let steering = with(steering, json!({"change_check": false}));
        let mut run = Run::mapped(json!({"steering": steering}), Detector::Diode(0.0), 7, |x| hill(x) - lowered);
        assert!(!run.steer(10, |_| 0.0).iter().any(Step::is_check));
    }
}

#[test]
fn a_position_that_may_not_be_repeated_is_checked_beside_it() {
    let mut run = Run::mapped(json!({"steering": {"repeats": false}}), Detector::Counter(0.0), 8, hill);
    let dark = run.steer(10, |_| 0.0);
    let mut positions: Vec<Vec<f64>> = run.e.observations().iter().map(|reading| numbers(&reading["x"])).collect();
    positions.push(dark[9].x.clone());
    assert!(run.state() == "down" && closest_pair(&positions) > 1e-3);
}

#[test]
fn a_beam_that_stays_down_ends_a_run_with_a_stop_rule_and_nothing_is_settled() {
    let steering = json!({"acquisition": "optimum", "stop": {"gain": 0.01, "observations": 140}});
    let mut run = Run::mapped(json!({"steering": steering}), Detector::Diode(0.0), 9, hill);
    assert_eq!(run.steer(25, hill)[24].answer["stop"]["reason"], "gain");
    assert_eq!(run.e.get("/best").ok()["settled"], true);
    let dark = run.steer(40, |_| 0.0);
    assert_eq!((run.state(), run.e.get("/best").ok()["settled"].clone()), (json!("down"), json!(false)));
    let waiting: Vec<&Value> = dark.iter().filter(|step| step.is_check()).map(|step| &step.answer["stop"]).collect();
    assert!(waiting[..20].iter().all(|stop| stop["advised"] == false), "{waiting:?}");
    assert_eq!(waiting[waiting.len() - 1]["reason"], "beam_lost");
    run.steer(2, hill);
    assert_eq!(run.e.get("/best").ok()["settled"], true);
}

#[test]
fn a_suspicion_that_no_check_can_settle_is_dropped() {
    let peak = |x: &[f64]| hill(x) - 100.0;
    let mut run = Run::mapped(json!({"steering": {"change_check": false}}), Detector::Counter(0.0), 11, peak);
    let dark = [[0.62, 0.52], [0.8, 0.7], [0.6, 0.7], [0.8, 0.5], [0.7, 0.72], [0.7, 0.48]];
    run.e.tell(dark.iter().map(|x| json!({"x": x, "y": 0})).collect());
    let check = run.e.ask();
    assert_eq!(check["reason"], "check");
    run.e.delete(&format!("/suggestions/{}", check["id"])).ok();
    run.e.patch("", json!({"inputs": [{"name": "u", "min": 0, "max": 0.1}, plane()[1]]})).ok();
    assert!(!run.steer(1, peak)[0].is_check() && run.state() == "cleared");
}

#[test]
fn whoever_restores_the_readings_has_the_last_word() {
    let mut run = Run::mapped(json!({"steering": {"change_check": false}}), Detector::Counter(0.0), 10, hill);
    run.steer(10, |_| 0.0);
    run.e.post("/observations/restore", json!({"ids": (81..=90).collect::<Vec<_>>()})).ok();
    assert!(!run.steer(10, |_| 0.0).iter().any(Step::is_check) && run.set_aside().is_empty());
}

#[test]
fn a_monitor_of_zero_is_stored_and_set_aside_for_good() {
    let e = experiment(json!({"model": {"kernel": "matern", "noise": "poisson"}}));
    e.tell(json!([0.1, 0.5, 0.9].map(|x| json!({"x": x, "y": 100, "exposure": 1e4}))));
    let before = e.posterior(json!({"grid": [5]}))["mean"].clone();
    let dark = json!([{"suggestion": e.ask()["id"], "y": 1, "exposure": 0, "key": "dark"}]);
    assert_eq!(codes(&e.tell(dark.clone())), ["no_beam", "beam_lost"]);
    assert_eq!(e.tell(dark)["stored"], 0);
    assert_eq!(e.posterior(json!({"grid": [5]}))["mean"], before);
    let state = e.state();
    assert_eq!(json!([state["observations"], state["pending"], state["beam"]["state"]]), json!([3, 0, "down"]));
    assert_eq!(codes(&e.answer(json!({}))), ["beam_lost"]);

    assert_eq!(codes(&e.tell(json!([{"x": 0.3, "y": 90, "exposure": 1e4}]))), ["beam_back"]);
    e.post("/observations/4/restore", json!({})).problem(409, "conflict");
    assert_eq!(e.post("/observations/restore", json!({"since": 0})).ok()["ids"], json!([]));
    let copy = unique("copy");
    server().send("POST", &format!("/v1/imports?name={copy}"), e.get("/export").text).ok();
    assert_eq!(server().open(&copy).get("/observations/retracted").ok()["ids"], json!([4]));
}

#[test]
fn no_mix_of_dumps_gains_patches_and_uploads_loses_a_signal_or_ends_the_steering() {
    at_once(8, |seed| {
        let map = |x: &[f64]| 100.0 * hill(x);
        let mut run = Run::mapped(json!({}), DETECTORS[seed % 4], 20 + seed as u64, map);
        let (mut rng, mut gain, mut events) = (StdRng::seed_from_u64(seed as u64), 1.0, vec![]);
        for _ in 0..14 {
            let (event, steps) = (rng.random_range(0..6), rng.random_range(2..14));
            events.push((event, steps));
            match event {
                0 | 1 => drop(run.steer(steps, |_| 0.0)),
                2 => gain = [1.0, 0.1, 0.01, 0.003][rng.random_range(0..4)],
                3 => {
                    let low = [0.0, 0.0, 0.6][rng.random_range(0..3)];
                    let high = if low == 0.0 && rng.random() { 0.3 } else { 1.0 };
                    run.e.patch("", json!({"inputs": [{"name": "u", "min": low, "max": high}, plane()[1]]})).ok();
                }
                4 => {
                    let rows = (0..steps).map(|_| [rng.random(), rng.random()]);
                    let rows = rows.map(|x: [f64; 2]| format!("{},{},{}\n", x[0], x[1], run.measure(0.02 * map(&x))));
                    let table = format!("u,v,y\n{}", rows.collect::<String>());
                    run.e.send("POST", "/scans", table).ok();
                }
                _ => {}
            }
            if event >= 2 && rng.random_bool(0.7) {
                run.steer(steps, |x| gain * map(x));
            }
        }
        let steps = run.steer(30, |x| gain * map(x));
        assert!(run.set_aside().iter().all(|signal| *signal == 0.0), "{seed} {events:?}: {:?}", run.set_aside());
        let checks = steps[15..].iter().filter(|step| step.is_check()).count();
        assert!(checks <= 8 && run.state() != "down", "{seed} {events:?}: {checks} checks");
    });
}
