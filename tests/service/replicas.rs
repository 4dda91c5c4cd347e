//! Several processes on one database.

use serde_json::json;

use crate::harness::*;

fn pair() -> [Replica; 2] {
    let database = new_database();
    [Replica::start(&database, &["--workers", "0"]), Replica::start(&database, &[])]
}

#[test]
fn processes_can_start_together_on_an_empty_database() {
    let database = new_database();
    let start =
        |index| if index < 3 { Process::serve(&["--database-url", &database]) } else { Process::worker(&database) };
    for process in at_once(5, start) {
        process.get("/readyz").ok();
        assert!(!process.log().contains("ERROR"), "{}", process.log());
    }
}

#[test]
fn whatever_one_replica_is_told_the_next_request_on_another_sees() {
    let [first, second] = pair();
    let a = first.create(json!({"inputs": plane(), "model": fixed_model()}));
    let b = second.open(&a.name);
    let changes: [&dyn Fn(&Experiment) -> Reply; 6] = [
        &|e| e.try_tell(map_readings(0..10)),
        &|e| e.try_tell(map_readings(10..11)),
        &|e| e.delete("/observations/3"),
        &|e| e.patch("", json!({"model": {"mean": "zero"}})),
        &|e| e.try_tell(map_readings(11..12)),
        &|e| e.post("/observations", json!({"observations": map_readings(20..25), "replace": true})),
    ];
    let mut before = json!(null);
    for (index, change) in changes.iter().enumerate() {
        let (writer, reader) = if index % 2 == 0 { (&a, &b) } else { (&b, &a) };
        let revision = change(writer).ok()["revision"].take();
        let [seen, own] = [reader, writer].map(|e| e.posterior(json!({"grid": [3, 3]})));
        assert_eq!(seen["revision"], revision);
        assert_ne!(seen["mean"], before);
        assert_close(&seen["mean"], &own["mean"], 1e-9);
        before = seen["mean"].clone();
    }
}

#[test]
fn a_tell_closes_a_suggestion_that_another_replica_made() {
    let [first, second] = pair();
    let a = first.create(json!({}));
    let b = second.open(&a.name);
    a.tell(three_readings());
    for _ in 0..2 {
        a.tell(json!([{"x": b.ask()["x"], "y": 1}]));
        a.tell(json!([{"suggestion": b.ask()["id"], "y": 2}]));
    }
    assert_eq!((&b.state()["pending"], &b.state()["observations"]), (&json!(0), &json!(7)));
    let fit = a.fit();
    assert_eq!((&a.answer(json!({}))["fit"], &b.get("/model").ok()["fit"]), (&fit["id"], &fit["id"]));
}

#[test]
fn a_replica_notices_archiving_and_a_namesake() {
    let [first, second] = pair();
    let a = first.create(json!({}));
    a.tell(three_readings());
    a.ask();
    second.open(&a.name).delete("").ok();
    a.try_tell(three_readings()).problem(409, "archived");
    second.open(&a.name).delete("?purge=true").ok();
    second.create(json!({"name": a.name, "inputs": plane()}));
    a.try_tell(three_readings()).invalid_at("/observations/0/x");
    assert_eq!(a.tell(map_readings(0..2))["ids"], json!([1, 2]));
    assert_eq!(a.posterior(json!({"grid": [2, 2]}))["observations"], 2);
}

#[test]
fn once_fitting_is_false_the_next_ask_uses_the_fit() {
    let [first, second] = pair();
    // Enough readings that the model for a new fit takes far longer to build than a poll does.
    let a = first.create(json!({"inputs": plane(), "model": {"kernel": "matern", "transform": "none"}}));
    let b = second.open(&a.name);
    a.tell(map_readings(0..700));
    let fit_of = |e: &Experiment| e.answer(json!({"reserve": false}))["fit"].take();
    let by_state = || a.state()["fitting"] == true;
    let by_list = || first.get("/v1/experiments").ok()["items"][0]["fitting"] == true;
    let polls: [(&dyn Fn() -> bool, _); 3] = [(&by_state, &b), (&by_state, &a), (&by_list, &a)];
    for (round, (fitting, asked)) in polls.into_iter().enumerate() {
        let _cached = [&a, &b].map(fit_of);
        let fit = a.post("/fits", json!({"starts": 1, "iterations": 1})).ok()["id"].take();
        if round > 0 {
            // With a reading since the fit was queued, an ask waits for nothing.
            a.tell(map_readings(700 + round..701 + round));
        }
        eventually("the fit is done", || !fitting());
        assert_eq!(fit_of(asked), fit, "round {round}");
    }
}

#[test]
fn asks_that_are_out_of_time_do_not_lose_to_each_other_again_and_again() {
    let database = new_database();
    let replicas = [(); 2].map(|()| Process::serve(&["--database-url", &database]));
    let name = replicas[0].create(json!({"inputs": plane()})).name;
    replicas[0].open(&name).tell(map_readings(0..200));
    let positions = at_once(16, |client| replicas[client % 2].open(&name).positions(json!({"deadline_seconds": 0})));
    assert!(closest_pair(&positions.concat()) > 1e-3);
    let choices: usize = replicas.iter().map(|replica| replica.log().matches("without the model").count()).sum();
    assert!(choices <= 2 * 16, "{choices} choices for 16 asks");
}
