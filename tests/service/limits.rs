//! The stated limits, and the memory budget.

use serde_json::{Value, json};

use crate::harness::*;

fn repeated(item: &str, count: usize) -> String {
    format!("[{}{item}]", format!("{item},").repeat(count - 1))
}

#[test]
fn each_limit_is_refused_before_any_work_and_the_next_request_is_served() {
    let service = Process::serve(&["--database-url", &new_database()]);
    let e = service.create(json!({"inputs": plane()}));
    e.tell(map_readings(0..20));
    let before = service.peak_mib();

    let kernel = |kernel: Value| service.try_create(json!({"inputs": plane(), "model": {"kernel": kernel}}));
    let input = |index| json!({"name": format!("x{index}"), "min": 0, "max": 1});
    let many_inputs = |count| (0..count).map(input).collect::<Value>();
    let nested = (0..17).fold(json!("matern"), |inner, _| json!({"sum": [inner]}));
    let candidates =
        format!(r#"{{"name": "c", "inputs": [{}], "candidates": {}}}"#, input(0), repeated("0", 1_000_001));
    let attempts: [(&str, &dyn Fn() -> Reply); 16] = [
        ("64", &|| e.send("POST", "/observations", vec![b' '; (64 << 20) + 1])),
        ("32", &|| service.try_create(json!({"inputs": many_inputs(33)}))),
        ("4096", &|| {
            service.try_create(json!({"outputs": {"axis": {"name": "q", "values": (0..4097).collect::<Vec<_>>()}}}))
        }),
        ("1000000", &|| service.send("POST", "/v1/experiments", &candidates)),
        ("4000000", &|| e.post("/posterior", json!({"grid": [2001, 2000]}))),
        ("4000000", &|| e.post("/posterior", json!({"grid": [u64::MAX, u64::MAX]}))),
        ("4000000", &|| e.post("/posterior", json!({"grid": [10, 10], "samples": 1u64 << 60}))),
        ("4000000", &|| e.get("/acquisition?grid=100000,100000")),
        ("1000", &|| e.post("/ask", json!({"n": 1001}))),
        ("64", &|| kernel(json!({"sum": vec!["matern"; 64]}))),
        ("16", &|| kernel(nested.clone())),
        ("96", &|| {
            kernel(json!({"symmetric": {"under": [{"rotation": {"on": ["u", "v"], "order": 97}}], "kernel": "matern"}}))
        }),
        ("1000", &|| {
            service.try_create(json!({"inputs": many_inputs(32), "model": {"kernel": {"sum": vec!["matern"; 40]}}}))
        }),
        ("4194304", &|| {
            e.send("POST", "/observations", format!(r#"{{"observations": [{{"y": {}}}]}}"#, repeated("0", 3 << 20)))
        }),
        ("100", &|| e.send("PATCH", "", format!(r#"{{"metadata": {}{}}}"#, "[".repeat(101), "]".repeat(101)))),
        ("100", &|| e.send("PATCH", "", format!(r#"{{"metadata": {}{}}}"#, "[".repeat(100_000), "]".repeat(100_000)))),
    ];
    for (limit, attempt) in attempts {
        let detail = attempt().problem(413, "too_large");
        assert!(detail.replace(',', "").contains(limit), "{detail}");
        assert_eq!(e.state()["observations"], 20);
    }
    assert!(service.peak_mib() <= before.map(|mib| mib + 100), "{before:?} to {:?} MiB", service.peak_mib());
    assert_eq!(e.ask()["id"], 1);
}

#[test]
fn limits_follow_their_flags_and_a_lowered_one_loses_no_reading() {
    let database = new_database();
    let name = Replica::start(&database, &[])
        .create(json!({"inputs": plane(), "model": {"kernel": {"sum": ["matern", "matern"]}}}))
        .name;
    let strict =
        Replica::start(&database, &["--max-request-mib", "1", "--max-kernel-nodes", "2", "--max-suggestions", "3"]);
    let e = strict.open(&name);
    e.tell(map_readings(0..5));
    assert!(e.post("/ask", json!({})).problem(413, "too_large").contains("PATCH"));
    e.patch("", json!({"model": null})).ok();
    assert_eq!(e.positions(json!({"n": 3})).len(), 3);
    e.post("/ask", json!({"n": 4})).problem(413, "too_large");

    let unannounced = format!(
        "POST /v1/experiments HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n{}0\r\n\r\n",
        format!("10000\r\n{}\r\n", " ".repeat(0x10000)).repeat(17)
    );
    assert!(exchange(&strict.url, unannounced.as_bytes()).starts_with("HTTP/1.1 413"));
}

#[test]
fn an_experiment_over_the_budget_keeps_its_readings_and_its_instrument_moving() {
    let service = Replica::start(&new_database(), &["--memory-budget-mib", "4"]);
    let e = service.create(json!({"inputs": plane(), "model": with(fixed_model(), json!({"engine": "exact"}))}));
    e.tell(map_readings(0..20));
    e.posterior(json!({"grid": [2, 2]}));
    assert_eq!(e.tell(map_readings(20..2000))["notices"][0]["code"], "over_budget");
    for refused in [e.post("/posterior", json!({"grid": [2, 2]})), e.get("/model"), e.post("/fits", json!({}))] {
        assert!(refused.problem(413, "too_large").contains("readings are kept"));
    }
    let answer = e.answer(json!({}));
    assert_eq!(answer["suggestions"][0]["reason"], "fallback");
    assert!(answer["notices"][0]["detail"].as_str().unwrap().contains("memory budget"));
    assert_eq!(e.state()["observations"], 2000);
}

#[test]
fn idle_models_are_evicted_and_rebuilt_on_demand() {
    let service = Replica::start(&new_database(), &["--memory-budget-mib", "8"]);
    let map = |e: &Experiment| e.posterior(json!({"points": [[0.3, 0.3]]}))["mean"].clone();
    let fill = |_| {
        let e = service.create(json!({"inputs": plane(), "model": fixed_model()}));
        e.tell(map_readings(0..600));
        let mean = map(&e);
        assert!(service.metric("beampilot_cache_bytes") <= (8 << 20) as f64);
        (e, mean)
    };
    let experiments: Vec<_> = (0..7).map(fill).collect();
    assert!(service.metric("beampilot_model_evictions_total") > 0.0);
    map(&experiments[6].0);
    assert_eq!(service.metric("beampilot_model_builds_total"), 7.0, "the one in use stays");
    assert_close(&map(&experiments[0].0), &experiments[0].1, 1e-12);
    assert_eq!(service.metric("beampilot_model_builds_total"), 8.0);
}

#[test]
fn a_full_queue_of_fits_sheds_the_next_with_retry_after() {
    let service = Replica::start(&new_database(), &["--workers", "0"]);
    let e = service.create(json!({}));
    e.tell(three_readings());
    let shed = (0..40).map(|_| e.post("/fits", json!({}))).find(|reply| reply.status != 202).unwrap();
    shed.problem(503, "overloaded");
    assert_eq!(shed.header("retry-after"), "1");
    e.delete("/fits/1").ok();
    assert_eq!(e.post("/fits", json!({})).status, 202);
}
