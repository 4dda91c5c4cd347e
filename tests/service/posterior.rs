//! The shapes of posterior and acquisition queries, and polling them.

use serde_json::json;

use crate::harness::*;

fn mapped() -> Experiment {
    let e = experiment(json!({"inputs": plane(), "model": fixed_model()}));
    e.tell(map_readings(0..20));
    e
}

#[test]
fn a_grid_is_its_points_with_the_last_input_fastest() {
    let e = mapped();
    let points = json!([[0, 0], [0, 0.5], [0, 1], [1, 0], [1, 0.5], [1, 1]]);
    let at_points = e.posterior(json!({"points": points}));
    for answer in [e.posterior(json!({"grid": [2, 3]})), e.get("/posterior?grid=2,3").ok()] {
        assert_close(&answer["mean"], &at_points["mean"], 1e-9);
        assert_close(&answer["variance"], &at_points["variance"], 1e-9);
        assert_eq!((&answer["revision"], &answer["fit"]), (&e.state()["revision"], &json!(null)));
    }
    let slice = json!([at_points["mean"][1], at_points["mean"][4]]);
    assert_close(&e.posterior(json!({"grid": [2], "fixed": {"v": 0.5}}))["mean"], &slice, 1e-9);
    for fixed in ["v:0.5", "%7B%22v%22:0.5%7D"] {
        assert_close(&e.get(&format!("/posterior?grid=2&fixed={fixed}&include=median")).ok()["median"], &slice, 1e-9);
    }
    let scores = e.post("/acquisition", json!({"points": points, "acquisition": "maximum"})).ok();
    assert_close(&scores["values"], &at_points["mean"], 1e-9);
    assert_close(&e.get("/acquisition?grid=2,3&acquisition=maximum").ok()["values"], &scores["values"], 1e-9);
}

#[test]
fn a_grid_names_its_axes_and_can_be_had_as_a_table() {
    let inputs = json!([{"name": "=u", "min": 0, "max": 1, "unit": "mm"}, {"name": "mean", "min": 0, "max": 1}]);
    let e = experiment(json!({"inputs": inputs, "outputs": {"tasks": ["a", "b"]}, "model": {"kernel": "matern"}}));
    e.tell(json!([{"x": [0.1, 0.2], "y": [1, 2]}, {"x": [0.8, 0.5], "y": [2, 1]}]));
    let path = "/posterior?grid=3&fixed=%7B%22%3Du%22:0.25%7D&include=mean";
    let (answer, table) = (e.get(path), e.header("Accept", "text/csv").get(path));
    let grid = json!({
        "shape": [3],
        "axes": [{"name": "mean", "unit": null, "values": [0.0, 0.5, 1.0]}],
        "fixed": [{"name": "=u", "unit": "mm", "values": [0.25]}],
    });
    assert_eq!(answer.ok()["grid"], grid);
    assert_eq!(e.get("/acquisition?grid=1,2").ok()["grid"]["axes"][0]["values"], json!([0.5]));

    let lines: Vec<&str> = table.text.lines().collect();
    assert_eq!((lines[0], lines.len()), ("'=u,mean,task,mean_", 7));
    let value: f64 = lines[4].strip_prefix("0.25,0.5,b,").unwrap().parse().unwrap();
    assert_close(&json!(value), &answer.ok()["mean"][1][1], 1e-12);
    assert_eq!(table.header("content-disposition"), format!("attachment; filename=\"{}-map.csv\"", e.name));
    let again =
        |tag: &Reply| e.header("Accept", "text/csv").header("If-None-Match", tag.header("etag")).get(path).status;
    assert_eq!((again(&table), again(&answer)), (304, 200));
    for media_type in ["text/csv", "application/x-hdf5"] {
        e.header("Accept", media_type).get("/posterior?grid=2,2&include=covariance").invalid_at("/include");
    }
}

#[test]
fn one_output_gives_numbers_and_several_give_lists() {
    let include = ["mean", "variance", "median", "interval", "covariance", "gradient", "gradient_variance"];
    let query = json!({"grid": [5, 1], "include": include, "samples": 7, "seed": 1});
    let shapes = |answer: serde_json::Value| {
        ["mean", "interval", "gradient", "covariance", "samples"].map(|key| shape(&answer[key]))
    };
    let one = mapped();
    assert_eq!(shapes(one.posterior(query.clone())), [vec![5], vec![5, 2], vec![5, 2], vec![5, 5], vec![7, 5]]);
    assert_eq!(one.posterior(query.clone())["samples"], one.posterior(query.clone())["samples"]);

    let three =
        experiment(json!({"inputs": plane(), "outputs": {"tasks": ["a", "b", "c"]}, "model": {"kernel": "matern"}}));
    three.tell(json!([{"x": [0.1, 0.2], "y": [1, 2, 3]}, {"x": [0.8, 0.5], "y": [2, 1, 5]}]));
    let all = three.posterior(query.clone());
    assert_eq!(shapes(all.clone()), [vec![5, 3], vec![5, 3, 2], vec![5, 3, 2], vec![15, 15], vec![7, 5, 3]]);
    let subset = three.get("/posterior?grid=5,1&outputs=c").ok();
    assert_eq!(shape(&subset["mean"]), [5, 1]);
    assert_close(&subset["mean"][4][0], &all["mean"][4][2], 1e-9);
    assert_eq!(shape(&three.ask()["x"]), [2]);
}

#[test]
fn a_bad_query_is_refused_at_its_field() {
    let e = mapped();
    let faults = [
        (json!({}), "/points"),
        (json!({"points": [[0, 0]], "grid": [2, 2]}), "/grid"),
        (json!({"points": [[0, 0], [0]]}), "/points/1"),
        (json!({"grid": [2]}), "/grid"),
        (json!({"grid": [2, -2]}), "/grid/1"),
        (json!({"grid": [2], "fixed": {"w": 1}}), "/fixed/w"),
        (json!({"grid": [2, 2], "include": ["mean", "varaince"]}), "/include/1"),
        (json!({"grid": [2, 2], "level": 1}), "/level"),
        (json!({"grid": [2, 2], "outputs": ["z"]}), "/outputs/0"),
    ];
    for (fault, pointer) in faults {
        e.post("/posterior", fault).invalid_at(pointer);
    }
    for (query, pointer) in [
        ("", "/grid"),
        ("grid=2x2", "/grid"),
        ("grid=2&fixed=v", "/fixed"),
        ("grid=2&fixed=v:nan", "/fixed/v"),
        ("grid=2,2&scale=log", "/scale"),
    ] {
        e.get(&format!("/posterior?{query}")).invalid_at(pointer);
    }
}

#[test]
fn with_no_data_only_a_proper_prior_answers() {
    experiment(json!({})).post("/posterior", json!({"grid": [3]})).problem(409, "no_data");
    let proper =
        experiment(json!({"model": with(fixed_model(), json!({"mean": "zero"}))})).posterior(json!({"grid": [2]}));
    assert_close(&json!([proper["mean"], proper["variance"]]), &json!([[0, 0], [1, 1]]), 1e-12);
}

#[test]
fn polls_get_304_until_what_they_show_changes() {
    let e = mapped();
    let paths =
        ["/posterior?grid=8,8", "/acquisition?grid=8,8", "/model", "/observations", "", "/suggestions", "/fits"];
    let changed_by = |change: &dyn Fn() -> Reply| {
        let tags = paths.map(|path| e.get(path).header("etag").to_owned());
        change().ok();
        let statuses = paths.iter().zip(tags).map(|(path, tag)| e.header("If-None-Match", &tag).get(path).status);
        statuses
            .inspect(|status| assert!([200, 304].contains(status)))
            .map(|status| u8::from(status == 200))
            .collect::<Vec<_>>()
    };
    assert_eq!(changed_by(&|| e.get("/fits")), [0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(changed_by(&|| e.post("/ask", json!({}))), [0, 0, 0, 0, 1, 1, 0]);
    assert_eq!(changed_by(&|| e.try_tell(map_readings(20..21))), [1, 1, 1, 1, 1, 0, 0]);
    assert_eq!(changed_by(&|| e.delete("/observations/2")), [1, 1, 1, 1, 1, 0, 0]);
    assert_eq!(changed_by(&|| e.patch("", json!({"metadata": 1}))), [0, 0, 0, 0, 1, 0, 0]);
    assert_eq!(changed_by(&|| e.post("/fits?wait=120", json!({}))), [1, 1, 1, 0, 1, 0, 1]);
    let other_grid = e.header("If-None-Match", e.get(paths[0]).header("etag")).get("/posterior?grid=4,4");
    assert_eq!(other_grid.status, 200);
}

#[test]
fn a_polled_grid_stays_equal_to_a_fresh_one_through_small_and_large_tells() {
    let e = mapped();
    for told in [20..21, 21..24, 24..124, 124..170, 170..171] {
        e.get("/posterior?grid=6,6").ok();
        e.tell(map_readings(told));
    }
    let fresh = experiment(json!({"inputs": plane(), "model": fixed_model()}));
    fresh.tell(map_readings(0..171));
    let (polled, fresh) = (e.get("/posterior?grid=6,6").ok(), fresh.posterior(json!({"grid": [6, 6]})));
    assert_eq!(polled["observations"], 171);
    assert_close(&json!([polled["mean"], polled["variance"]]), &json!([fresh["mean"], fresh["variance"]]), 1e-8);
}

#[test]
fn the_described_model_can_be_pasted_into_a_new_experiment() {
    let e = experiment(json!({"inputs": plane()}));
    e.tell(map_readings(0..40));
    let (fit, described) = (e.fit(), e.get("/model").ok());
    assert_eq!(
        (&described["fit"], &described["engine"], &described["approximate"]),
        (&fit["id"], &json!("exact"), &json!(false))
    );
    let copy = experiment(json!({"inputs": plane(), "model": described["model"]}));
    copy.tell(map_readings(0..40));
    assert_close(&copy.get("/model").ok()["log_likelihood"], &described["log_likelihood"], 1e-6);
}
