//! Processes that die and a database that goes away.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use nix::sys::signal::Signal;
use serde_json::json;

use crate::harness::*;

#[test]
fn every_acknowledged_reading_survives_sigkill_in_a_stream_of_tells() {
    let scratch = Scratch::new();
    let flags = ["--data-dir", &scratch.join("data")];
    let mut service = Process::serve(&flags);
    let e = service.create(json!({"inputs": plane(), "refit": {}}));
    let acknowledged = AtomicUsize::new(0);
    let reading =
        |index: usize| json!([with(map_readings(index..index + 1)[0].take(), json!({"key": index.to_string()}))]);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let body = || json!({"observations": reading(acknowledged.load(SeqCst))}).to_string();
            while let Ok(reply) = e.try_send("POST", "/observations", body()) {
                reply.ok();
                acknowledged.fetch_add(1, SeqCst);
            }
        });
        eventually("the stream is under way", || acknowledged.load(SeqCst) >= 60);
        service.kill();
    });

    // Its Postgres has outlived it, and is adopted.
    let mut service = Process::serve(&flags);
    let (e, count) = (service.open(&e.name), acknowledged.load(SeqCst));
    let keys =
        || e.observations().iter().map(|row| row["key"].as_str().unwrap().parse().unwrap()).collect::<Vec<usize>>();
    assert!(keys().into_iter().take(count).eq(0..count));
    e.tell(reading(count));
    assert!(keys().into_iter().eq(0..=count), "the tell that was cut off counts once when retried");
    // The first may be a routine check.
    assert_eq!(e.answer(json!({"n": 2}))["suggestions"][1]["reason"], "acquisition");

    service.signal(Signal::SIGTERM);
    assert!(service.wait().success());
    assert!(!scratch.path.join("data/postgres/postmaster.pid").exists(), "an adopted Postgres is stopped too");
}

#[test]
fn an_outage_gives_503_and_the_service_recovers_by_itself() {
    let mut postgres = Postgres::start();
    let service = Replica::start(&postgres.url(), &[]);
    let e = service.create(json!({}));
    at_once(6, |_| e.tell(three_readings()));

    let suggestion = e.ask();
    postgres.restart();
    let late = json!([{"suggestion": suggestion["id"], "y": 1, "key": "after the restart"}]);
    let reply = e.try_tell(late.clone());
    if reply.status != 200 {
        reply.problem(503, "unavailable");
    }
    assert_eq!(e.tell(late)["ids"], json!([19]), "one retry is enough");

    postgres.server.stop();
    let requests: [&(dyn Fn() -> Reply + Sync); 3] =
        [&|| e.try_tell(three_readings()), &|| e.post("/ask", json!({})), &|| service.get("/readyz")];
    for reply in at_once(3, |index| requests[index]()) {
        reply.problem(503, "unavailable");
        assert_eq!(reply.header("retry-after"), "1");
    }
    service.get("/healthz").ok();
    postgres.server.ensure_running().unwrap();
    service.get("/readyz").ok();
    assert_eq!(e.fit()["observations"], 19);
}

#[test]
fn a_killed_workers_fit_is_taken_over_but_not_for_ever() {
    let database = new_database();
    let service = Replica::start(&database, &["--workers", "0"]);
    let mut worker = Process::worker(&database);
    let e = service.create(json!({"inputs": plane()}));
    let long = e.start_long_fit();
    for attempt in 1..=3 {
        let running = format!("{attempt}|running");
        eventually("a worker has the fit", || sql(&database, "select attempt, status from jobs") == running);
        worker.kill();
        // As if it had been silent for 20 s, which leaves 10 of the 30 that a takeover may take.
        sql(&database, "update jobs set heartbeat_at = heartbeat_at - interval '20 s'");
        worker = Process::worker(&database);
    }
    let fit = e.get(&format!("{long}?wait=120")).ok();
    assert_eq!(fit["status"], "failed");
    assert!(fit["error"].as_str().unwrap().contains("3 workers died"), "{fit}");
    e.post("/observations", json!({"observations": map_readings(0..10), "replace": true})).ok();
    e.fit();
}

#[test]
fn a_worker_that_was_presumed_dead_publishes_nothing() {
    let database = new_database();
    let service = Replica::start(&database, &["--workers", "0"]);
    let worker = Process::worker(&database);
    let e = service.create(json!({"inputs": plane()}));
    e.start_long_fit();
    sql(&database, "update jobs set attempt = attempt + 1, heartbeat_at = now() + interval '1 hour'");
    let fit = e.state()["fit"].clone();
    eventually("it gives up", || worker.log().contains("interrupted"));
    assert_eq!((sql(&database, "select status from jobs"), &e.state()["fit"]), ("running".into(), &fit));
}

#[test]
fn sigterm_finishes_requests_and_hands_back_the_running_fit() {
    let database = new_database();
    let mut service = Process::serve(&["--database-url", &database]);
    let e = service.create(json!({"inputs": plane()}));
    e.start_long_fit();
    let waiting = std::thread::spawn(move || e.post("/fits?wait=600", json!({})));
    eventually("the request is in hand", || sql(&database, "select count(*) from jobs") == "2");
    service.signal(Signal::SIGTERM);
    assert_eq!(waiting.join().unwrap().status, 202);
    assert!(service.wait().success());
    assert_eq!(sql(&database, "select distinct status, deaths from jobs"), "queued|0");
}
