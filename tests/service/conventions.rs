//! What holds on every route: JSON, errors and the spec.

use serde_json::{Value, json};

use crate::harness::*;

#[test]
fn the_committed_spec_is_the_served_one() {
    let served = server().get("/openapi.yaml").text;
    let committed = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/openapi.yaml")).unwrap();
    assert!(served == committed, "stale: run `cargo run -- openapi > openapi.yaml`");
}

#[test]
fn every_reference_in_the_spec_resolves() {
    let spec = beampilot::api::spec::document();
    let text = spec.to_string();
    for reference in text.split("\"$ref\":\"#").skip(1).map(|rest| rest.split('"').next().unwrap()) {
        let target = spec.pointer(reference).unwrap_or_else(|| panic!("{reference} is missing"));
        assert!(
            target.as_object().is_some_and(|fields| !fields.is_empty() && !fields.contains_key("default")),
            "{reference} says nothing"
        );
    }
}

#[test]
fn the_specs_example_is_a_valid_experiment() {
    let example = beampilot::api::spec::document()["components"]["schemas"]["Definition"]["examples"][0].clone();
    assert_eq!(experiment(example).ask()["reason"], "initial");
}

#[test]
fn the_docs_need_nothing_from_outside() {
    let page = server().get("/docs/");
    assert_eq!(page.status, 200);
    assert!(!page.text.contains("http"), "{}", page.text);
    assert!(page.header("content-security-policy").starts_with("default-src 'self'"));
    assert!(server().get("/docs/swagger-initializer.js").text.contains("openapi.yaml"));
    assert_eq!(server().get("/docs").header("location"), "/docs/");
}

#[test]
fn numbers_survive_bit_for_bit() {
    let e = experiment(json!({}));
    let awkward = [0.1 + 0.2, -0.0, 5e-324, f64::MIN_POSITIVE, 1e23, 9_007_199_254_740_994.0, 1.0 - f64::EPSILON / 2.0];
    let scattered =
        (1..200u64).map(|i| f64::from_bits(i.wrapping_mul(0x9e37_79b9_7f4a_7c15))).filter(|x| x.abs() < 1e99);
    let told: Vec<f64> = awkward.into_iter().chain(scattered).collect();
    e.tell(told.iter().map(|x| json!({"x": [x], "y": x, "variance": x.abs(), "metadata": x})).collect());
    for (row, x) in e.observations().iter().zip(&told) {
        let stored = [&row["x"][0], &row["y"], &row["metadata"], &row["variance"]]
            .map(|value| value.as_f64().unwrap().to_bits());
        assert_eq!(stored, [*x, *x, *x, x.abs()].map(f64::to_bits));
    }
}

#[test]
fn a_body_is_json_whatever_its_type_mark_or_encoding() {
    let e = experiment(json!({}));
    let text = "{\"observations\":\r\n[{\"x\": [0.5], \"y\": 1, \"metadata\": \"Å 🔬\"}]}";
    let marked = format!("\u{feff}{text}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let bodies = [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
    ];
    for body in bodies {
        e.header("Content-Type", "application/x-www-form-urlencoded").send("POST", "/observations", body).ok();
    }
    assert_eq!(e.observations().iter().filter(|row| row["metadata"] == "Å 🔬").count(), 4);
    e.send("POST", "/ask", "").ok();
    assert!(e.send("POST", "/ask", b"{\"key\": \"\xc5\"}").problem(400, "unreadable").contains("UTF-8"));
    for broken in ["{", "{'n': 1}", "{\"n\": 1,}", "{} {}", "n=1"] {
        e.send("POST", "/ask", broken).problem(400, "unreadable");
    }
    for other in ["[]", "null", "3"] {
        e.send("POST", "/ask", other).invalid_at("");
    }
    e.send("POST", "/ask", r#"{"n": 1, "n": 2}"#).invalid_at("/n");
}

#[test]
fn an_unknown_name_is_refused_with_the_nearest() {
    let e = experiment(json!({}));
    assert!(e.post("/ask", json!({"aquisition": "ucb"})).invalid_at("/aquisition").contains("mean `acquisition`"));
    assert!(e.post("/fits", json!({"method": "mcnc"})).invalid_at("/method").contains("mean `mcmc`"));
    assert!(e.get("/observations?limt=5").invalid_at("/limt").contains("mean `limit`"));
    assert!(e.delete("?purg=true").invalid_at("/purg").contains("mean `purge`"));
    e.post("/ask", json!({"a/b~": 1})).invalid_at("/a~1b~0");
    assert_eq!(e.state()["archived"], false);
}

#[test]
fn faults_of_path_method_and_query_are_problems_too() {
    let e = experiment(json!({}));
    for path in [
        "/v2",
        "/v1/experiments/none",
        "/v1/experiments/%00/model",
        "/v1/experiments/%FF",
        "/assets/none.js",
        "/assets/../Cargo.toml",
    ] {
        server().get(path).problem(404, "not_found");
    }
    let wrong = e.get("/ask");
    wrong.problem(405, "method_not_allowed");
    assert_eq!(wrong.header("allow"), "POST");
    for (query, pointer) in
        [("limit=0", "/limit"), ("limit=many", "/limit"), ("after=x", "/after"), ("retracted=2", "/retracted")]
    {
        e.get(&format!("/observations?{query}")).invalid_at(pointer);
    }
    server().get("/v1/experiments?after=%00").invalid_at("/after");
}

#[test]
fn any_text_stays_text() {
    let odd = "a\0'; drop table experiments; --\"<b>\r\n";
    let definition = json!({"inputs": [{"name": odd, "min": 0, "max": 1, "unit": odd}], "metadata": {odd: odd}});
    let e = experiment(definition.clone());
    e.tell(json!([{"x": {odd: 0.5}, "y": 1, "metadata": odd, "key": &odd[2..]}]));
    e.try_tell(json!([{"x": 0.5, "y": 1, "key": odd}])).invalid_at("/observations/0/key");
    e.fit();
    let (state, row): (Value, _) = (e.state(), &e.observations()[0]);
    assert_eq!((&state["inputs"], &state["metadata"]), (&definition["inputs"], &definition["metadata"]));
    assert_eq!((&row["metadata"], &row["key"]), (&json!(odd), &json!(odd[2..])));
    assert_eq!(e.send("POST", "/observations", r#"{"observations": [{"x": 0, "y": 1, "key": "\ud800"}]}"#).status, 400);
}

#[test]
fn only_large_answers_are_compressed() {
    let e = experiment(json!({}));
    e.tell(three_readings());
    let head = |path: &str| {
        let url = format!("{}{path}", e.url);
        let (host, path) = url.trim_start_matches("http://").split_once('/').unwrap();
        let request =
            format!("GET /{path} HTTP/1.1\r\nHost: {host}\r\nAccept-Encoding: gzip\r\nConnection: close\r\n\r\n");
        exchange(host, request.as_bytes())
    };
    assert!(head("/posterior?grid=5000").contains("content-encoding: gzip"));
    assert!(!head("/posterior?grid=5").contains("content-encoding"));
    assert_eq!(shape(&e.header("Accept-Encoding", "gzip").get("/posterior?grid=5000").ok()["mean"]), [5000]);
}

#[test]
fn a_connection_outlives_a_body_that_was_not_needed() {
    use std::io::{Read, Write};
    let mut stream = std::net::TcpStream::connect(server().url.trim_start_matches("http://")).unwrap();
    stream.write_all(b"POST /nowhere HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n").unwrap();
    std::thread::sleep(std::time::Duration::from_millis(50));
    stream.write_all(b"{}GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").unwrap();
    let mut replies = String::new();
    stream.read_to_string(&mut replies).unwrap();
    let (first, rest) = replies.split_once("\r\n\r\n").unwrap();
    assert!(rest.contains("200 OK") || first.contains("connection: close"), "{replies}");
}

#[test]
fn a_misplaced_name_is_told_its_place_and_a_far_one_gets_no_guess() {
    let e = experiment(json!({}));
    let refusal = e.try_tell(json!([{"x": 0.5, "y": 1, "error": 0.1}])).invalid_at("/observations/0/error");
    assert!(refusal.contains("`variance`, as its square") && !refusal.contains("Did you mean"), "{refusal}");
    let refusal = e.post("/observations", json!({"x": 0.5, "y": 1})).invalid_at("/x");
    assert!(refusal.contains(r#"{"observations": [{"#) && !refusal.contains("Did you mean"), "{refusal}");
    for (name, place) in [("acquisition", "steering"), ("noise", "model"), ("method", "refit")] {
        let refusal = server().try_create(json!({name: "ucb"})).invalid_at(&format!("/{name}"));
        assert!(refusal.contains(&format!("belongs inside `{place}`")), "{refusal}");
    }
    assert!(e.patch("", json!({"steering": {"max_std": 1}})).invalid_at("/steering/max_std").contains("inside `stop`"));
    assert!(!e.post("/ask", json!({"colour": 1})).invalid_at("/colour").contains("Did you mean"));
}

#[test]
fn a_fault_in_a_body_names_its_field_value_and_rule() {
    let e = experiment(json!({}));
    for (path, body, pointer, words) in [
        ("/ask", r#"{"n": -1}"#, "/n", "/n is -1, but it must be a whole number"),
        ("/ask", r#"{"n": 1.5}"#, "/n", "whole number"),
        ("/ask", r#"{"bounds": {"x": [0, 1, 2]}}"#, "/bounds/x", "a list of 2"),
        ("/ask", r#"{"fixed": {"x": 1e999}}"#, "/fixed/x", "finite number"),
        ("/posterior", r#"{"grid": [3], "include": "mean"}"#, "/include", "must be a list"),
        ("/posterior", r#"{"grid": [3], "include": ["mean", 3]}"#, "/include/1", "one of mean, variance"),
        ("/posterior", r#"{"grid": [3], "noise": "yes"}"#, "/noise", "true or false"),
        ("/observations", "{}", "/observations", "is missing"),
    ] {
        let refusal = e.send("POST", path, body).invalid_at(pointer);
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[test]
fn the_standard_deviation_can_be_asked_for() {
    let e = experiment(json!({}));
    e.tell(three_readings());
    let answer = e.posterior(json!({"grid": [5], "include": ["std", "variance"]}));
    assert_close(&numbers(&answer["std"]).iter().map(|std| std * std).collect(), &answer["variance"], 1e-12);
}
