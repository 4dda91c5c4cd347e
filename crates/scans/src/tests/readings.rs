use super::*;

fn table(text: &str, target: &Target) -> Extraction {
    extract(&file(text).scans[0], target, &Choices::default()).unwrap()
}

pub fn spectrum() -> Target {
    let outputs = TargetOutputs::Axis { name: "wavenumber".into(), values: vec![920.0, 910.004, 900.0] };
    Target { outputs, ..tasks(&["x"], &[]) }
}

#[test]
fn named_columns_become_position_value_exposure_and_variance() {
    let found =
        file("a,b,n,m,dn\n1,2,30,400,5\n1,3,n/a,400,5\n1,4,30,0,5\n1,5,30,400,-1\n1,6,30,400,\n1e200,7,3,4,5\n");
    let some = |name: &str| Some(name.to_owned());
    let choices =
        Choices { x: some("B, a"), y: some("n"), exposure: some("m"), error: some("dn"), ..Choices::default() };
    let extraction = extract(&found.scans[0], &tasks(&["u", "v"], &["y"]), &choices).unwrap();
    let readings: Vec<_> =
        extraction.readings().into_iter().map(|r| (r.x, r.y[0], r.exposure, r.variance[0])).collect();
    assert_eq!(
        readings,
        [(vec![2.0, 1.0], Some(30.0), Some(400.0), Some(25.0)), (vec![6.0, 1.0], Some(30.0), Some(400.0), None)]
    );
    let reasons: Vec<_> =
        extraction.skipped.examples.iter().map(|row| format!("{}: {}", row.line, row.reason)).collect();
    let expected = [
        r#"3: "n/a" in column "n" is not a number"#,
        r#"4: "0" in column "m" cannot be an exposure"#,
        r#"5: "-1" in column "dn" is negative"#,
        r#"7: "1e200" in column "a" is too large"#,
    ];
    assert_eq!(reasons, expected);
}

#[test]
fn a_mapping_that_cannot_work_names_the_option_that_mends_it() {
    let found = file("h,l,counts,word\n1,2,3,a\n");
    let refusal = |target: Target, x: Option<&str>, y: Option<&str>| {
        let choices = Choices { x: x.map(Into::into), y: y.map(Into::into), ..Choices::default() };
        extract(&found.scans[0], &target, &choices).unwrap_err()
    };
    assert_eq!(refusal(tasks(&["h", "k"], &["counts"]), None, None).parameter, Some("x"));
    assert_eq!(refusal(tasks(&["h", "l"], &["counts"]), Some("h"), None).parameter, Some("x"));
    assert_eq!(refusal(tasks(&["h", "l"], &["counts"]), Some("h,H"), None).parameter, Some("x"));
    assert_eq!(refusal(tasks(&["h", "l"], &["y"]), None, None).parameter, Some("y"));
    assert!(refusal(tasks(&["h", "l"], &["y"]), None, Some("word")).detail.contains("None of the 1 rows"));
}

#[test]
fn an_unused_error_column_brings_a_notice() {
    assert!(table("x,y,error\n1,2,3\n", &tasks(&["x"], &["y"])).notices[0].contains("`error`"));
}

#[test]
fn another_unit_waits_for_a_choice() {
    let position = |label: &str, wanted: &str, units| {
        let mut target = tasks(&["x"], &["y"]);
        target.inputs[0].unit = Some(wanted.into());
        let choices = Choices { x: Some(label.into()), units, ..Choices::default() };
        let extraction = extract(&file(format!("{label}\ty\n8.979\t2\n")).scans[0], &target, &choices);
        let x = extraction.and_then(|told| told.question.clone().map_or(Ok(told.readings()[0].x[0]), Err));
        x.map_err(|error| (error.fault, error.parameter.unwrap()))
    };
    let scaled = [
        ("E (keV)", "eV", 8979.0),
        ("E [MeV]", "meV", 8.979e9),
        ("energy_keV", "eV", 8979.0),
        ("E, eV", "keV", 0.008979),
        ("Q (1/nm)", "Å^-1", 0.8979),
    ];
    for (label, wanted, converted) in scaled {
        assert_eq!(position(label, wanted, None), Err((Fault::Ambiguous, "units")), "{label}");
        assert_eq!(position(label, wanted, Some(Units::Convert)), Ok(converted));
        assert_eq!(position(label, wanted, Some(Units::Ignore)), Ok(8.979));
    }
    assert_eq!(position("E (THz)", "meV", None), Err((Fault::Ambiguous, "units")));
    assert_eq!(position("E (THz)", "meV", Some(Units::Convert)), Err((Fault::Invalid, "units")));
    let same =
        [("a (°)", "deg"), ("z (um)", "µm"), ("E (KeV)", "keV"), ("h (r.l.u.)", "rlu"), ("d (A)", "Å"), ("m_x", "mm")];
    for (label, wanted) in same {
        assert_eq!(position(label, wanted, None), Ok(8.979), "{label}");
    }
}

#[test]
fn a_label_may_hold_a_comma() {
    let found = file("\"x, mm\",\"y, mm\",x,\"counts, raw\",b\n1,2,3,4,5\n");
    let choices = Choices { x: Some("y, mm,x, mm".into()), y: Some("Counts, raw,b".into()), ..Choices::default() };
    let reading = extract(&found.scans[0], &tasks(&["u", "v"], &["p", "q"]), &choices).unwrap().readings().remove(0);
    assert_eq!((reading.x, reading.y), (vec![2.0, 1.0], vec![Some(4.0), Some(5.0)]));
}

#[test]
fn a_choice_is_read_by_its_name() {
    let mut target = tasks(&["foil", "x"], &["y"]);
    target.inputs[0].choices = ["thin Cu", "-x", "=Fe", "2", "none", "al", "AL"].map(String::from).into();
    let told = table("foil,x,y\nThin Cu,0,1\n'-x,0,1\n'=Fe,0,1\n2.0,0,1\nnone,0,1\nAL,0,1\nAl,0,1\nPb,0,1\n", &target);
    let indices: Vec<f64> = told.readings().iter().map(|reading| reading.x[0]).collect();
    assert_eq!((indices, told.skipped.count), (vec![0.0, 1.0, 2.0, 3.0, 4.0, 6.0], 2));
}

#[test]
fn wide_and_long_spectra_are_the_same_readings() {
    let tables = [
        "x,900,910,920\n0,1,2,3\n1,4,,6\n",
        "920 cm-1;910,0 cm-1;900 cm-1;x\n3;2;1;0\n6;;4;1\n",
        "x,wavenumber,absorbance\n0,900,1\n0,910,2\n0,920,3\n1,900,4\n1,920,6\n",
        "Wavenumber,x,absorbance\n900,0,1\n900,1,4\n910,0,2\n915,0,99\n920,0,3\n920,1,6\n",
    ];
    for text in tables {
        let readings: Vec<_> =
            table(text, &spectrum()).readings().into_iter().map(|reading| (reading.x[0], reading.y)).collect();
        assert_eq!(
            readings,
            [(0.0, vec![Some(3.0), Some(2.0), Some(1.0)]), (1.0, vec![Some(6.0), None, Some(4.0)])],
            "{text}"
        );
    }
    assert_eq!(table(tables[3], &spectrum()).skipped.count, 1);
}

#[test]
fn tasks_come_from_columns_or_from_a_task_column() {
    let target = tasks(&["x"], &["up", "down"]);
    for text in ["x,Down,Up\n0,2,1\n0,4,3\n", "x,task,y\n0,up,1\n0,Down,2\n0,up,3\n0,down,4\n"] {
        let values: Vec<_> = table(text, &target).readings().into_iter().map(|reading| reading.y).collect();
        assert_eq!(values, [[Some(1.0), Some(2.0)], [Some(3.0), Some(4.0)]], "{text}");
    }
}
