//! FIO, XDI, MDA, and Origin's and R's tables. NeXus and workbooks are tested in Python, on what their own tools write.

use super::*;

fn refusal(bytes: &[u8]) -> String {
    let error = read(bytes, &ReadOptions::default()).unwrap_err();
    assert_eq!(error.fault, Fault::Unreadable, "{error}");
    error.detail
}

#[test]
fn fio() {
    let bytes = fixture("mesh_00012.fio");
    let found = file(&bytes);
    let scan = found.scan(None).unwrap();
    assert_eq!((found.format, scan.title.as_deref()), (Format::Fio, Some("mesh sam.x 0 1 1 sam.y -1 1 1 0.5")));
    assert_eq!(scan.columns, ["sam.x", "sam.y", "ring current", "image", "counts"]);
    assert_eq!(rows(scan), ["0 -1 99.5 <a.tif> 12", "1 -1 _ <b.tif> 40", "0 1 _ <c.tif> 7", "1 1 99.25 <d.tif> 140"]);
    assert_eq!(file(bytes.repeat(2)).scans.len(), 2);

    let text = String::from_utf8(bytes).unwrap();
    let cut_at = |place: &str| refusal(&text.as_bytes()[..text.find(place).unwrap()]);
    assert!(cut_at("0.25").contains("cut short") && cut_at("current").contains("cut short"));
    assert!(cut_at(" 99.25").contains("stops after 2 of 5 cells"));
    assert!(refusal(text.replace("Col 2", "Col 3").as_bytes()).contains("line 17"));
}

#[test]
fn xdi() {
    let text = String::from_utf8(fixture("foil.xdi")).unwrap();
    for text in [text.clone(), text.replace("# energy i0 itrans\n", ""), text.replace("# Column.2: a", "a")] {
        let found = file(text);
        let scan = found.scan(None).unwrap();
        assert_eq!((found.format, scan.title.as_deref()), (Format::Xdi, Some("Simulated foil")));
        assert_eq!((scan.columns.join(" "), scan.units.join("/")), ("energy i0 itrans".into(), "eV//counts".into()));
        assert_eq!(rows(scan), ["8970 1000 500.5", "8980.5 1100 310.25", "8990 1200 120.125"]);
    }
    assert!(refusal(&text.as_bytes()[..60]).contains("cut short"));
    assert!(refusal(&text.as_bytes()[..text.len() - 12]).contains("truncated"));

    // Release 0.1.0 read it as a table.
    let keys = |text: &str| -> Vec<_> {
        extract(&file(text).scans[0], &tasks(&["energy"], &["itrans"]), &Choices::default())
            .unwrap()
            .digests()
            .collect()
    };
    assert_eq!(keys(&text), keys(&text.replace("XDI/", "")));
}

#[test]
fn an_mda_mesh_is_named_by_descriptions_and_process_variables() {
    let found = file(samples::mda(&[3, 3], true));
    let scan = found.scan(Some("7")).unwrap();
    assert_eq!(
        (scan.columns.join(" "), scan.units.join(" ")),
        ("ioc:m2.VAL x ioc:scaler.S2".into(), "mm mm cts".into())
    );
    assert_eq!(rows(scan), ["20 10 0", "20 11 1", "20 12 2", "21 10 100", "21 11 101", "21 12 102"]);
    assert_eq!(["sample height", "ioc:m1.VAL", "D05"].map(|name| scan.column(name).unwrap()), [0, 1, 2]);
    assert!(scan.notes[0].contains("2 of its 3 steps"));

    assert_eq!(rows(&file(samples::mda(&[2, 0, 1], true)).scans[0]), ["20 10 0", "20 11 1", "22 10 200"]);
    assert_eq!(file(samples::mda(&[], true)).scans[0].row_count(), 0);
}

#[test]
fn mda_points_that_were_not_saved_are_gaps() {
    let read = |points: &[(f64, f32)], planned| rows(&file(samples::mda_line(points, planned)).scans[0]).join("/");
    assert_eq!(read(&[(1.0, 5.0), (0.0, 0.0), (3.0, 0.0), (0.0, 0.0)], 9), "1 5/_ _/3 0/_ _");
    assert_eq!(read(&[(1.0, 5.0), (2.0, 6.0), (0.0, 0.0), (0.0, 0.0)], 4), "1 5/2 6/_ _/_ _");
    // A motor does pass through 0, and may count nothing there.
    assert_eq!(read(&[(-1.0, 5.0), (0.0, 0.0), (1.0, 7.0)], 3), "-1 5/0 0/1 7");
    assert_eq!(read(&[(0.0, 0.0), (1.0, 0.0), (2.0, 7.0)], 3), "0 0/1 0/2 7");
    assert_eq!(read(&[(0.0, 0.0), (0.0, 0.0), (0.0, 7.0)], 3), "0 0/0 0/0 7");
}

#[test]
fn an_inner_mda_scan_that_moves_nothing_is_a_spectrum() {
    let found = file(samples::mda(&[3, 3], false));
    assert_eq!(rows(&found.scans[0]), ["20 0 1 2", "21 100 101 102"]);
    let outputs = TargetOutputs::Axis { name: "energy".into(), values: vec![5.0, 6.0, 7.0] };
    let told = extract(&found.scans[0], &Target { outputs, ..tasks(&["P1"], &[]) }, &Choices::default()).unwrap();
    assert_eq!(told.readings()[1].y, [100.0, 101.0, 102.0].map(Some));
}

#[test]
fn an_mda_file_cut_anywhere_or_whose_scans_overlap_is_refused() {
    let mut bytes = samples::mda(&[3, 3, 3], true);
    (4..bytes.len()).for_each(|end| assert!(refusal(&bytes[..end]).contains("truncated"), "{end}"));
    // The offsets of the three inner scans are at 40, 44 and 48.
    let second_scan = u32::from_be_bytes(bytes[44..48].try_into().unwrap()) as usize;
    bytes.copy_within(40..44, 44);
    assert!(refusal(&bytes[..second_scan]).contains("overlap"));
}

#[test]
fn origin_has_names_over_units_and_comments() {
    for (header, units) in [
        ("Field\tMoment\nOe\temu\nup\tsample A\n", "Oe emu"),
        ("A(X)\tB(Y)\nField\tMoment\nT\t\n\tsample A\n", "T "),
        ("Field\tMoment\n\t\nsample A\tsample A\n", ""),
        ("Field\tMoment\n\t\n\tsample A\n", ""),
        ("Field\tMoment\nOe\temu\n\t300 K\n", "Oe emu"),
    ] {
        let found = file(format!("{header}1\t0,5\n2\t--\n3\t0,25\n"));
        let scan = found.scan(None).unwrap();
        assert_eq!((scan.columns.join(" "), scan.units.join(" ")), ("Field Moment".into(), units.into()), "{header}");
        assert_eq!((rows(scan).join("/"), scan.skipped.count), ("1 0.5/2 _/3 0.25".into(), 0), "{header}");
    }
    let titled = file("Long Name,Field,Moment\nUnits,arbs,things\nComments,up,A\n1,0.5,7\n2,0.25,8\n");
    assert_eq!((titled.scans[0].column("Moment").unwrap(), titled.scans[0].unit(2)), (2, Some("things")));
    assert_eq!(file("Field,Moment\n,\nup,sample A\n1,2\n3,4\n").scans[0].column("Moment").unwrap(), 1);
}

#[test]
fn r_leaves_the_row_names_without_a_label() {
    for text in [
        "\"x\" \"y\"\n\"4\" 0.5 NA\n\"2\" 1.5 1e+05\n",
        "\"x\",\"y\",\"kind\"\n\"a\",0.5,NA,\"up\"\n\"b\",1.5,1e+05,\"down\"\n",
        "x\ty\n1\t0.5\tNA\n2\t1.5\t1e+05\n3\t2.5\t1\n",
        "    x     y\nfoil 0.5 NA\nfilm 1.5 1e+05\n",
        "\"\";\"x\";\"y\"\n\"1\";0,5;NA\n\"2\";1,5;1e+05\n",
    ] {
        let found = file(text);
        let scan = found.scan(None).unwrap();
        let cell = |row, name| scan.cell(row, scan.column(name).unwrap());
        let expected = [Cell::Number(0.5), Cell::Missing("NA"), Cell::Number(1e5)];
        assert_eq!([cell(0, "x"), cell(0, "y"), cell(1, "y")], expected, "{text}");
    }
    // Nothing says which name is missing.
    assert!(file("x,y\n0.5,1,2\n1.5,3,4\n").scans[0].column("x").is_err());
}

#[test]
fn full_width_digits_are_numbers() {
    assert_eq!(rows(&file("x,y\n０．５,－１２\n1,2\n").scans[0]), ["0.5 -12", "1 2"]);
}

#[test]
fn an_unused_time_or_monitor_that_varies_brings_a_notice() {
    let warns = |name: &str, values: [f64; 3], exposure: Option<&str>| {
        let body: String = values.iter().enumerate().map(|(row, value)| format!("{row},5.5,{value}\n")).collect();
        let choices = Choices { exposure: exposure.map(String::from), ..Choices::default() };
        let told = extract(&file(format!("x,y,{name}\n{body}")).scans[0], &tasks(&["x"], &["y"]), &choices).unwrap();
        told.notices.iter().any(|notice| notice.contains(name) && notice.contains("`exposure`"))
    };
    for name in ["Monitor", "mon2", "M1", "I0", "count_time", "Seconds", "Time (s)", "eh1_t01", "SCAN_SAMPLE_TIME"] {
        assert!(warns(name, [2.0, 1.0, 5.0], None), "{name}");
        assert!(!warns(name, [1.0, 1.001, 0.999], None), "{name}");
        assert!(!warns(name, [2.0, 1.0, 5.0], Some(name)) && !warns(name, [2.0, 1.0, 5.0], Some("")), "{name}");
    }
    assert!(warns("count_time", [1.0, 2.0, 3.0], None) && !warns("time", [1.0, 2.0, 3.0], None));
    assert!(["mono", "m1", "timestamp", "T1", "dead time"].iter().all(|name| !warns(name, [2.0, 1.0, 5.0], None)));
}

#[test]
fn counts_whose_unused_monitor_varies_widely_wait_for_a_choice() {
    let question = |text: &str, exposure: Option<&str>| {
        let choices = Choices { exposure: exposure.map(String::from), ..Choices::default() };
        extract(&file(text).scans[0], &tasks(&["x"], &["y"]), &choices).unwrap().question.map(|error| error.parameter)
    };
    for text in ["x,y,monitor\n0,10,1000\n1,52,5000\n", "x,y,count_time\n0,10,1\n1,52,5\n"] {
        assert_eq!(question(text, None), Some(Some("exposure")), "{text}");
        assert_eq!([Some(""), text.split([',', '\n']).nth(2)].map(|chosen| question(text, chosen)), [None, None]);
    }
    let less_dark = "x,y,i0\n0,9.5,1000\n1,51.5,5000\n2,19.5,2000\n3,32.5,3000\n4,38.5,4000\n";
    assert_eq!(question(less_dark, None), Some(Some("exposure")));
    // A ring's decay; values that are divided already; counting to a set monitor.
    for text in [
        "x,y,monitor\n0,10,1000\n1,52,950\n",
        "x,y,i0\n0,0.1,1000\n1,0.5,5000\n",
        "x,y,mon,seconds\n0,10,99,5\n1,52,99,1\n",
    ] {
        assert_eq!(question(text, None), None, "{text}");
    }
}
