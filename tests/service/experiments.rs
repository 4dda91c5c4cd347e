//! Creating, listing, patching, archiving and purging.

use serde_json::json;

use crate::harness::*;

#[test]
fn creating_again_is_harmless_with_the_first_or_the_present_definition() {
    let name = unique("again");
    let first = json!({"name": name, "inputs": [{"name": "x", "min": 0, "max": 1}], "candidates": [[0], [0.5]]});
    let create = |definition| server().post("/v1/experiments", definition);
    let created = create(first.clone());
    assert_eq!((created.status, created.header("location")), (201, &*format!("/v1/experiments/{name}")));
    assert_eq!(created.json()["outputs"], json!({"tasks": ["y"]}));

    let respelt =
        json!({"candidates": [{"x": 0.0}, 0.5], "inputs": [{"max": 1.0, "min": 0.0, "name": "x"}], "name": name});
    assert_eq!(create(respelt).status, 200);
    server().open(&name).patch("", json!({"seed": 5})).ok();
    assert_eq!(create(first.clone()).ok()["seed"], 5);
    assert_eq!(create(with(first.clone(), json!({"seed": 5}))).status, 200);
    create(with(first.clone(), json!({"seed": 6}))).problem(409, "conflict");
    assert!(
        create(with(first, json!({"candidates": [[0], [0.6]]}))).problem(409, "conflict").contains("`/candidates`")
    );
}

#[test]
fn creating_again_with_a_change_names_the_field_and_the_way_to_change_it() {
    let e = experiment(json!({"steering": {"repeats": false}}));
    let again = |changes| server().try_create(with(json!({"name": e.name, "steering": {"repeats": false}}), changes));
    let wider = again(json!({"inputs": [{"name": "x", "min": 0, "max": 2}], "steering": {}}));
    let detail = wider.problem(409, "conflict");
    assert_eq!(wider.json()["pointer"], "/inputs/0/max");
    let patch = format!("PATCH /v1/experiments/{}", e.name);
    for part in
        ["`/inputs/0/max` is 1 there and 2 here", "`/steering/repeats` is false there and left out here", &patch]
    {
        assert!(detail.contains(part), "{detail}");
    }
    for columns in [json!({"inputs": plane()}), json!({"outputs": {"tasks": ["z"]}})] {
        assert!(again(columns).problem(409, "conflict").contains("PATCH cannot"));
    }
}

#[test]
fn a_stop_rule_that_any_map_meets_brings_a_notice() {
    let rule = |goal: f64| json!({"steering": {"stop": {"relative_error": goal}}});
    let created = server().try_create(with(json!({"inputs": plane()}), rule(10.0))).ok();
    let (e, notice) = (server().open(created["name"].as_str().unwrap()), &created["notices"][0]);
    assert_eq!((&notice["code"], &notice["pointer"]), (&json!("always_met"), &json!("/steering/stop/relative_error")));
    assert!(notice["detail"].as_str().unwrap().contains("to 0.1."), "{notice}");
    e.tell(map_readings(0..30));
    let answer = e.answer(json!({}));
    assert_eq!((&answer["stop"]["reason"], &answer["notices"][0]), (&json!("relative_error"), notice));
    assert_eq!(e.patch("", rule(0.1)).ok().get("notices"), None);
    assert_eq!(e.patch("", rule(1.0)).ok()["notices"][0]["code"], "always_met");
}

#[test]
fn inputs_named_x_and_y_need_no_name_for_the_output() {
    let e = experiment(json!({"inputs": [{"name": "x", "min": 0, "max": 1}, {"name": "y", "min": 0, "max": 1}]}));
    e.tell(json!([{"x": {"x": 0.1, "y": 0.2}, "y": 3}]));
    assert_eq!((&e.state()["outputs"], &e.observations()[0]["y"]), (&json!({"tasks": ["value"]}), &json!(3.0)));
}

#[test]
fn clients_that_create_at_once_get_one_experiment() {
    let definition = json!({"name": unique("race")});
    let mut statuses = at_once(6, |_| server().try_create(definition.clone()).status);
    statuses.sort();
    assert_eq!(statuses, [200, 200, 200, 200, 200, 201]);
}

#[test]
fn a_bad_definition_is_refused_at_its_field_and_leaves_nothing() {
    let faults = [
        (json!({"inputs": [{"name": "x", "min": 1, "max": "2"}]}), "/inputs/0/max"),
        (json!({"inputs": null}), "/inputs"),
        (json!({"model": {"kernel": {"matern": {"lenghtscale": 1}}}}), "/model/kernel/matern/lenghtscale"),
        (json!({"candidates": [[0.1], [0.2, 0.3]]}), "/candidates/1"),
        (json!({"candidates": []}), "/candidates"),
        (json!({"refit": {"automatic": "no"}}), "/refit/automatic"),
        (json!({"refit": {"method": "lbgfs"}}), "/refit/method"),
        (json!({"seed": -1}), "/seed"),
        (json!({"steerng": {}}), "/steerng"),
    ];
    let name = unique("bad");
    for (fault, pointer) in faults {
        server().try_create(with(fault, json!({"name": name}))).invalid_at(pointer);
    }
    server().open(&name).get("").problem(404, "not_found");
    for name in [json!("-a"), json!("a b"), json!(""), json!("a".repeat(129)), json!("é"), json!(7), json!(null)] {
        server().try_create(json!({"name": name})).invalid_at("/name");
    }
}

#[test]
fn a_patch_merges_objects_but_replaces_lists_and_choices() {
    let e = experiment(json!({
        "model": {"kernel": {"matern": {"nu": 1.5}}, "mean": "zero"},
        "steering": {"acquisition": {"ucb": {"width": 2}}, "stop": {"observations": 9, "seconds": 60}},
        "metadata": {"sample": {"name": "MnF2", "mass": 2}, "users": ["a", "b"]},
    }));
    e.tell(three_readings());
    let patch = json!({
        "model": {"kernel": {"squared_exponential": {}}},
        "steering": {"acquisition": {"lcb": {}}, "stop": {"seconds": null}},
        "metadata": {"sample": {"mass": null}, "users": ["c"]},
    });
    let patched = e.patch("", patch.clone()).ok();
    assert_eq!(patched["model"], json!({"kernel": {"squared_exponential": {}}, "mean": "zero"}));
    assert_eq!(patched["steering"], json!({"acquisition": {"lcb": {}}, "stop": {"observations": 9}}));
    assert_eq!(patched["metadata"], json!({"sample": {"name": "MnF2"}, "users": ["c"]}));
    assert_eq!(patched["observations"], 3);
    assert!(e.get("/model").ok()["model"]["kernel"].get("squared_exponential").is_some());
    assert_eq!(e.patch("", patch).ok()["revision"], patched["revision"], "nothing changed");
}

#[test]
fn a_patch_takes_effect_in_mid_run_and_keeps_the_fit_unless_the_model_changes() {
    let e = experiment(json!({"inputs": plane()}));
    e.tell(map_readings(0..30));
    let fit = e.fit()["id"].clone();
    let narrow = json!([{"name": "u", "min": 0.7, "max": 0.8}, {"name": "v", "min": 0, "max": 1}]);
    assert_eq!(e.patch("", json!({"inputs": narrow})).ok()["fit"], fit);
    assert!(e.positions(json!({"n": 3})).iter().all(|x| (0.7..=0.8).contains(&x[0])));
    e.patch("", json!({"candidates": [[0.75, 0.25]]})).ok();
    assert_eq!(e.positions(json!({})), [[0.75, 0.25]]);
    assert_eq!(e.get("?candidates=false").ok().get("candidates"), None);
    assert_eq!(e.patch("", json!({"candidates": null})).ok()["candidate_count"], json!(null));
    assert_eq!(e.patch("", json!({"model": {"mean": "linear"}})).ok()["fit"], json!(null));
    assert_eq!(e.get("/model").ok()["fit"], json!(null));
}

#[test]
fn a_patch_cannot_change_the_name_or_the_columns() {
    let e = experiment(json!({"inputs": plane(), "outputs": {"tasks": ["a", "b"]}}));
    let before = e.state();
    e.patch("", json!({"name": "other"})).invalid_at("/name");
    e.patch("", json!({"inputs": [plane()[1], plane()[0]]})).invalid_at("/inputs");
    e.patch("", json!({"outputs": {"tasks": ["b", "a"]}})).invalid_at("/outputs");
    e.patch("", json!({"outputs": null})).invalid_at("/outputs");
    e.patch("", json!({"seed": 3, "steering": {"acquisition": "luck"}})).invalid_at("/steering/acquisition");
    assert_eq!(e.state(), before);
}

#[test]
fn if_match_guards_a_patch() {
    let e = experiment(json!({}));
    let read = e.get("");
    let guarded = e.header("If-Match", read.header("etag"));
    let revision = guarded.patch("", json!({"seed": 1})).ok()["revision"].to_string();
    guarded.patch("", json!({"seed": 2})).problem(412, "modified");
    assert_eq!(e.header("If-Match", &revision).patch("", json!({"seed": 3})).ok()["seed"], 3);
}

#[test]
fn if_match_guards_archiving_restoring_and_purging() {
    let e = experiment(json!({}));
    let as_it_is = || e.header("If-Match", e.get("").header("etag"));
    let stale = as_it_is();
    e.tell(three_readings());
    for reply in [stale.delete("?purge=true"), stale.delete(""), stale.post("/restore", json!({}))] {
        reply.problem(412, "modified");
    }
    assert_eq!((&e.state()["observations"], &e.state()["archived"]), (&json!(3), &json!(false)));
    as_it_is().delete("").ok();
    as_it_is().post("/restore", json!({})).ok();
    as_it_is().delete("?purge=true").ok();

    server().create(json!({"name": e.name}));
    stale.delete("?purge=true").problem(412, "modified");
    e.header("If-Match", "1").delete("?purge=true").ok();
}

#[test]
fn archiving_hides_and_freezes_but_destroys_nothing() {
    let e = experiment(json!({}));
    e.tell(three_readings());
    let listed = |query: &str| {
        server().get(&format!("/v1/experiments?limit=1000{query}")).text.contains(&format!("\"{}\"", e.name))
    };
    assert_eq!(e.delete("").status, 204);
    assert!(!listed("") && listed("&archived=true"));
    let writes = [
        e.try_tell(three_readings()),
        e.post("/ask", json!({})),
        e.patch("", json!({"seed": 1})),
        e.post("/fits", json!({})),
        e.delete("/observations/1"),
        server().try_create(json!({"name": e.name})),
    ];
    writes.iter().for_each(|write| assert!(write.problem(409, "archived").contains("restore")));
    assert_eq!(e.observations().len(), 3);
    assert_eq!(e.post("/restore", json!({})).ok()["archived"], false);
    assert!(listed(""));
    assert_eq!(e.tell(three_readings())["ids"], json!([4, 5, 6]));
}

#[test]
fn purging_erases_every_row_and_frees_the_name() {
    let database = new_database();
    let service = Replica::start(&database, &[]);
    let e = service.create(json!({}));
    e.tell(three_readings());
    e.ask();
    e.fit();
    assert_eq!(e.delete("?purge=true").status, 204);
    e.get("").problem(404, "not_found");
    for table in ["experiments", "observations", "suggestions", "jobs"] {
        assert_eq!(sql(&database, &format!("select count(*) from {table}")), "0", "{table}");
    }
    assert_eq!(service.create(json!({"name": e.name, "inputs": plane()})).state()["observations"], 0);

    // With a database to itself, this is also where the list is known.
    for name in ["b", "A", "c"] {
        service.create(json!({"name": name}));
    }
    let first = service.get("/v1/experiments?limit=3").ok();
    let names = |page: &serde_json::Value| {
        json!(page["items"].as_array().unwrap().iter().map(|e| &e["name"]).collect::<Vec<_>>())
    };
    assert_eq!((names(&first), &first["next"]), (json!(["A", "b", "c"]), &json!("c")));
    let second = service.get("/v1/experiments?limit=3&after=c").ok();
    assert_eq!((names(&second), &second["next"]), (json!([e.name]), &json!(null)));
}

#[test]
fn every_change_raises_the_revision() {
    let e = experiment(json!({}));
    let changes: [&dyn Fn() -> Reply; 9] = [
        &|| e.try_tell(three_readings()),
        &|| e.post("/ask", json!({"n": 2})),
        &|| e.delete("/suggestions/1"),
        &|| e.post("/suggestions/2/fail", json!({})),
        &|| e.delete("/observations/1"),
        &|| e.post("/observations/1/restore", json!({})),
        &|| e.patch("", json!({"metadata": 1})),
        &|| e.post("/fits?wait=120", json!({})),
        &|| e.delete(""),
    ];
    for (index, change) in changes.iter().enumerate() {
        let before = e.state()["revision"].as_i64();
        change().ok();
        assert!(e.state()["revision"].as_i64() > before, "change {index}");
    }
}
