//! Background refits.

use serde_json::json;

use crate::harness::*;

#[test]
fn a_fit_that_was_waited_for_is_in_use_and_in_the_history() {
    let e = experiment(json!({"inputs": plane()}));
    e.tell(map_readings(0..40));
    assert_eq!(e.answer(json!({}))["fit"], json!(null));
    for count in [41, 42] {
        e.tell(map_readings(count - 1..count));
        let fit = e.fit();
        assert_eq!(e.answer(json!({}))["fit"], fit["id"]);
        assert_eq!((&fit["observations"], &fit["progress"], &fit["error"]), (&json!(count), &json!(1.0), &json!(null)));
        assert!(fit["log_likelihood"].is_f64() && fit["relative_error"].is_f64() && fit["report"].is_object(), "{fit}");
        assert_eq!(e.get("/fits?newest=true&limit=1").ok()["items"], json!([fit]));
    }
    assert_eq!(e.items("/fits?limit=1").len(), 2);
    e.delete("/fits/1").problem(409, "conflict");
    e.get("/fits/3").problem(404, "not_found");
    e.post("/fits", json!({"starts": 0})).invalid_at("/starts");
    e.post("/fits?wait=-1", json!({})).invalid_at("/wait");
}

#[test]
fn refits_fall_due_as_the_data_grow_and_not_at_every_reading() {
    let e = experiment(json!({"inputs": plane(), "refit": {}}));
    for count in 0..80 {
        e.tell(map_readings(count..count + 1));
    }
    eventually("the refits end", || e.state()["fitting"] == false);
    let fits = e.items("/fits?");
    assert!((1..40).contains(&fits.len()), "{} fits", fits.len());
    assert!(fits.iter().all(|fit| fit["automatic"] == true && fit["status"] == "done"), "{fits:?}");
    assert!(fits.last().unwrap()["observations"].as_u64() > Some(55));
    eventually("the last is in use", || e.answer(json!({"reserve": false}))["fit"] == fits.last().unwrap()["id"]);
}

#[test]
fn readings_told_while_a_new_model_is_built_are_all_in_it() {
    let e = experiment(json!({"inputs": plane(), "model": fixed_model()}));
    e.tell(map_readings(0..300));
    e.ask();
    for count in 301..360 {
        if count % 4 == 0 {
            e.post("/fits", json!({})).ok();
        }
        e.tell(map_readings(count - 1..count));
        assert_eq!(
            e.answer(json!({"reserve": false, "candidates": [[0, 0]]}))["suggestions"][0]["reason"],
            "acquisition"
        );
    }
    e.fit();
    assert_eq!(e.get("/model").ok()["observations"], 359);
}

#[test]
fn one_automatic_refit_waits_and_never_displaces_a_requested_one() {
    let database = new_database();
    let service = Replica::start(&database, &["--workers", "0"]);
    let e = service.create(json!({"inputs": plane(), "refit": {}}));
    let queue =
        || json!(e.items("/fits?").iter().map(|fit| json!([fit["automatic"], fit["status"]])).collect::<Vec<_>>());
    e.tell(map_readings(0..30));
    e.tell(map_readings(30..60));
    assert_eq!(queue(), json!([[true, "queued"]]));
    let requested = e.post("/fits?wait=0.05", json!({"starts": 2}));
    assert_eq!((requested.status, &requested.json()["status"]), (202, &json!("queued")));
    e.tell(map_readings(60..120));
    assert_eq!(queue(), json!([[true, "cancelled"], [false, "queued"]]));

    let _worker = Process::worker(&database);
    let done = service.get(&format!("{}?wait=120", requested.header("location"))).ok();
    assert_eq!((&done["status"], &done["observations"]), (&json!("done"), &json!(120)));
}

#[test]
fn tells_asks_and_other_experiments_go_on_during_a_long_fit_which_can_be_cancelled() {
    let (e, other) = (experiment(json!({"inputs": plane()})), experiment(json!({})));
    let long = e.start_long_fit();
    let next = e.post("/fits", json!({})).ok()["id"].clone();
    for _ in 0..5 {
        let suggestion = e.ask();
        assert_eq!(suggestion["reason"], "acquisition");
        e.tell(json!([{"suggestion": suggestion["id"], "y": suggestion["mean"]}]));
    }
    other.tell(three_readings());
    other.fit();
    assert_eq!(e.get(&long).ok()["status"], "running");
    assert_eq!(e.get(&format!("/fits/{next}")).ok()["status"], "queued", "one at a time");

    assert_eq!(e.delete(&long).ok()["status"], "cancelled");
    assert_eq!(e.get(&format!("/fits/{next}?wait=120")).ok()["status"], "done");
    assert_eq!((&e.get(&long).ok()["status"], &e.state()["fit"]), (&json!("cancelled"), &next));
}

#[test]
fn a_failed_fit_says_why_and_keeps_the_last_good_one() {
    let database = new_database();
    let service = Replica::start(&database, &[]);
    let e = service.create(json!({"inputs": plane()}));
    e.tell(map_readings(0..30));
    let good = e.fit();
    e.tell(map_readings(30..600));
    drop(service);

    let front = Replica::start(&database, &["--workers", "0"]);
    let _starved = Replica::start(&database, &["--memory-budget-mib", "1"]);
    let e = front.open(&e.name);
    let failed = e.post("/fits?wait=120", json!({})).ok();
    assert_eq!(failed["status"], "failed");
    assert!(failed["error"].as_str().unwrap().contains("memory budget"), "{failed}");
    assert_eq!(e.answer(json!({}))["fit"], good["id"]);
}

#[test]
fn a_fit_of_a_model_that_has_been_patched_away_starts_over() {
    let database = new_database();
    let service = Replica::start(&database, &[]);
    let e = service.create(json!({"inputs": plane()}));
    let long = e.start_long_fit();
    e.patch("", json!({"model": {"kernel": "squared_exponential"}})).ok();
    eventually("it is claimed again", || sql(&database, "select attempt, status from jobs") == "2|running");
    e.delete("").ok();
    assert_eq!(e.get(&long).ok()["status"], "cancelled", "archiving cancels");
}
