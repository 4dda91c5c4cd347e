//! What a file does to the readings that are stored, and what is asked before it does.

use serde_json::{Value, json};

use crate::harness::*;

fn upload(e: &Experiment, query: &str, file: &str) -> Reply {
    e.send("POST", &format!("/scans{query}"), file)
}

#[track_caller]
fn asks_for(reply: Reply, parameter: &str) {
    let detail = reply.problem(422, "ambiguous");
    assert!(
        reply.json()["pointer"] == format!("/{parameter}") && detail.contains(&format!("`{parameter}")),
        "{detail}"
    );
}

fn column(e: &Experiment, field: &str) -> Value {
    e.observations().iter().map(|reading| reading[field].clone()).collect()
}

#[test]
fn an_overlap_stores_nothing_until_it_is_explained() {
    let e = experiment(json!({}));
    let (first, other) = ("x,y\n0,0\n0.5,2000\n1,0\n", "x,y\n0,0\n0.5,2\n1,0\n");
    upload(&e, "", first).ok();
    asks_for(upload(&e, "", other), "overlap");
    let mended = upload(&e, "?overlap=replace", other).ok();
    assert_eq!(json!([mended["ids"], mended["replaced"], mended["already_told"]]), json!([[4], [2], 2]));
    assert_eq!((&mended["revision"], column(&e, "y")), (&e.state()["revision"], json!([0.0, 0.0, 2.0])));

    // Requests that race store a pass once.
    let told: u64 = std::thread::scope(|scope| {
        let send = || upload(&e, "?overlap=new_pass", "x,y\n0,0\n0.5,1\n1,0\n").ok()["told"].as_u64().unwrap();
        [(); 4].map(|()| scope.spawn(send)).map(|sender| sender.join().unwrap()).iter().sum()
    });
    assert_eq!((told, &e.state()["observations"]), (3, &json!(6)));
    assert_eq!(upload(&e, "?run=third", other).ok()["told"], 3);

    let name = unique("copy");
    server().send("POST", &format!("/v1/imports?name={name}"), e.get("/export").text).ok();
    assert_eq!(upload(&server().open(&name), "", other).ok()["already_told"], 3);
}

#[test]
fn a_row_that_was_cut_short_or_had_gaps_gives_way_to_the_whole() {
    let e = experiment(json!({"outputs": {"tasks": ["a", "b"]}}));
    for file in ["x,a,b\n0,1,\n", "x,a,b\n0,1,2\n1,3,4", "x,a,b\n0,1,2\n1,3,45\n", "x,a,b\n0,1,\n"] {
        upload(&e, "", file).ok();
    }
    assert_eq!((column(&e, "y"), &e.state()["observations"]), (json!([[1.0, 2.0], [3.0, 45.0]]), &json!(2)));
}

#[test]
fn units_and_monitors_are_asked_about_only_while_there_are_rows_to_store() {
    let e = experiment(json!({"inputs": [{"name": "E", "min": 8000, "max": 9000, "unit": "eV"}]}));
    let file = "E (keV),y,monitor\n8.1,10,1000\n8.979,52,5000\n";
    asks_for(upload(&e, "", file), "units");
    asks_for(upload(&e, "?units=convert", file), "exposure");
    upload(&e, "?units=convert&exposure=", file).ok();
    assert_eq!(upload(&e, "?units=convert", file).ok()["already_told"], 2);
    asks_for(upload(&e, "?units=convert&exposure=monitor", file), "overlap");
    upload(&e, "?units=convert&exposure=monitor&overlap=replace", file).ok();
    assert_eq!((column(&e, "x"), column(&e, "exposure")), (json!([[8100.0], [8979.0]]), json!([1000.0, 5000.0])));
    assert_eq!(server().send("POST", "/v1/scans/proposal", file).ok()["parameters"]["exposure"], "monitor");
}

#[test]
fn an_export_comes_back_as_it_was() {
    let choices = ["-x", "+-", "=Fe", "'=Fe", "-A1", "a;@b", "#1", "2", "none", "a, \"b\""];
    let definition = json!({"inputs": [{"name": "=side", "choices": choices}, {"name": "z, top", "min": 0, "max": 1}]});
    let (e, copy) = (experiment(definition.clone()), experiment(definition));
    e.tell(choices.iter().map(|choice| json!({"x": [choice, 0.5], "y": 1})).collect());
    let table = e.header("accept", "text/csv").get("/observations").text;
    let rows: Vec<Vec<String>> = csv::Reader::from_reader(table.as_bytes()).deserialize().map(Result::unwrap).collect();
    let cells: Vec<&str> = rows.iter().map(|row| &*row[1]).take(6).collect();
    assert_eq!(cells, ["-x", "+-", "'=Fe", "''=Fe", "'-A1", "a;'@b"]);
    upload(&copy, "", &table).ok();
    assert_eq!(column(&copy, "x"), column(&e, "x"));
}

#[test]
fn a_files_text_cannot_command_a_terminal() {
    let (e, escapes) = (experiment(json!({})), "\u{1B}]0;title\u{7}\u{9B}2J\u{202E}");
    let file = format!("#S 1 ascan\n#L x  y  {escapes}\n0 1 2\n1 {escapes} 2\n#C {escapes} aborted after 2 points\n");
    let receipt = upload(&e, "", &file).ok();
    let refusal = upload(&e, "?y=absent", &file).invalid_at("/y");
    let texts =
        [&receipt["notices"][0]["detail"], &receipt["skipped_rows"][0]["reason"]].map(|text| text.as_str().unwrap());
    for text in texts.into_iter().chain([&*refusal]) {
        assert!(text.is_ascii() && !text.contains(char::is_control) && text.contains(r"\u{1b}]0;title"), "{text:?}");
    }
}
