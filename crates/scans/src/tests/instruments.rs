use serde_json::Value;

use super::*;

#[test]
fn spec_keeps_labels_with_spaces_and_leaves_out_spectra() {
    let spec = file(fixture("mesh.spec"));
    assert_eq!(spec.format, Format::Spec);
    let summary: Vec<_> = spec.scans.iter().map(|s| (s.id.as_str(), s.row_count(), s.skipped.count)).collect();
    assert_eq!(summary, [("1", 3, 0), ("2", 4, 0), ("2.2", 2, 1), ("3", 0, 0)]);
    assert_eq!(spec.scans[0].columns, ["Two Theta", "Epoch", "Seconds", "Monitor", "Detector"]);
    assert!(spec.scans[0].notes[0].contains("aborted after 3"));
    assert_eq!(spec.scans[1].columns, ["H", "K", "Time", "Monitor", "Time#2", "Detector", "Detector#2"]);
    assert_eq!(shown(&spec.scans[1], 0), "0 0 0.5 5000 1.02 12 12");
    assert_eq!(spec.scans[2].columns, ["Theta", "Monitor", "Detector"]);
    assert_eq!(spec.scans[3].columns, ["Theta", "Monitor", "Detector"]);
}

#[test]
fn spec_reads_several_points_to_a_line() {
    let spec = file("#S 1 timescan\n#N 2 3\n#L t  c\n1 10 2 20 3 30\n4 40\n");
    assert_eq!(rows(&spec.scans[0]), ["1 10", "2 20", "3 30", "4 40"]);
}

#[test]
fn rows_never_land_under_other_labels() {
    let spec = file("#S 1 a\n#L x  y\n1 2\n#L y  x\n3 4\n#S 2 b\n5 6\n");
    let summary: Vec<_> = spec.scans.iter().map(|s| (s.id.as_str(), s.columns.join(" "), rows(s).join(";"))).collect();
    assert_eq!(
        summary,
        [("1", "x y".into(), "1 2".into()), ("1.2", "y x".into(), "3 4".into()), ("2", "".into(), "".into())]
    );
    assert_eq!(spec.scans[2].skipped.count, 1);
}

#[test]
fn a_scan_number_used_twice_must_be_told_apart() {
    let spec = file(fixture("mesh.spec"));
    let error = spec.scan(Some("2")).unwrap_err();
    assert_eq!(error.fault, Fault::Ambiguous);
    assert!(error.detail.contains("2.1 (line 17, 4 rows), 2.2 (line 32, 2 rows)"), "{error}");
    for (wanted, id) in [("2.1", "2"), ("2.2", "2.2"), ("01", "1"), ("last", "3")] {
        assert_eq!(spec.scan(Some(wanted)).unwrap().id, id);
    }
    assert_eq!(spec.scan(None).unwrap_err().fault, Fault::Ambiguous);
    assert!(spec.scan(Some("9")).unwrap_err().detail.contains("1, 2, 2.2, 3"));
}

#[test]
fn a_repeated_column_is_ambiguous_only_if_its_values_differ() {
    let spec = file(fixture("mesh.spec"));
    let scan = &spec.scans[1];
    assert_eq!(scan.column("Detector").unwrap(), 5);
    let error = scan.column("time").unwrap_err();
    assert_eq!(error.fault, Fault::Ambiguous);
    assert!(error.detail.contains("time#1 (column 3, 0.5), time#2 (column 5, 1.02)"), "{error}");
    assert_eq!([scan.column("Time#1").unwrap(), scan.column("time#2").unwrap()], [2, 4]);
    assert!(scan.column("Monitr").unwrap_err().detail.contains("Did you mean \"Monitor\"?"));
}

#[test]
fn ill_parts_touching_fields_and_leaves_out_detector_blocks() {
    let ill = file(fixture("004711"));
    let scan = ill.scan(Some("004711")).unwrap();
    assert_eq!((ill.format, scan.id.as_str(), scan.skipped.count), (Format::Ill, "4711", 0));
    assert_eq!(scan.columns, ["PNT", "QH", "EN", "A3", "M1", "CNTS", "QH#2"]);
    let expected = [
        "1 1 1.5 -98.2 20000 14 1",
        "2 1.0001 2 -100.4 20000 233 1.0001",
        "3 0.9999 2.5 -102.6 20000 <**********> 0.9999",
        "4 1 3 -104.8 20000 21 1",
    ];
    assert_eq!(rows(scan), expected);
}

#[test]
fn spice_reads_rows_between_comments() {
    let spice = file(fixture("spice_scan0007.dat"));
    let scan = &spice.scans[0];
    assert_eq!((spice.format, scan.id.as_str()), (Format::Spice, "7"));
    assert_eq!(scan.columns, ["Pt.", "h", "e", "time", "detector", "monitor"]);
    assert_eq!(rows(scan), ["1 0.5 1 5.12 18 12000", "3 0.5001 3 5.31 204 12000", "4 0.5 4 0 0 0"]);
}

#[test]
fn nicos_drops_its_divider_and_keeps_units() {
    let nicos = file(fixture("nicos_00000042.dat"));
    let scan = &nicos.scans[0];
    assert_eq!((nicos.format, scan.id.as_str()), (Format::Nicos, "42"));
    assert_eq!(scan.columns, ["omega", "slit", "timer", "mon1", "det1"]);
    assert_eq!(scan.units, ["deg", "", "s", "cts", "cts"]);
    assert_eq!((scan.row_count(), shown(scan, 1).as_str()), (3, "10.5 <wide open> 2 7968 96"));
}

#[test]
fn ice_goes_by_its_labels_and_not_its_count() {
    let ice = file(fixture("ice_0012.bt7"));
    assert_eq!(ice.format, Format::Ice);
    assert_eq!(
        rows(&ice.scans[0]),
        ["1.5 2 30000 17 <[1.500,0.000,0.000]> _", "1.6 2 30000 58 <[1.600, 0.000, 0.000]> <OUT>"]
    );
}

#[test]
fn files_joined_end_to_end_are_several_scans() {
    for name in ["004711", "spice_scan0007.dat", "nicos_00000042.dat", "ice_0012.bt7"] {
        let (once, twice) = (file(fixture(name)), file(fixture(name).repeat(2)));
        assert_eq!(twice.scans.iter().map(rows).collect::<Vec<_>>(), vec![rows(&once.scans[0]); 2], "{name}");
    }
}

#[test]
#[ignore = "needs instrument files, in the folder that BEAMPILOT_TEST_DATA names"]
fn files_from_real_instruments_match_an_independent_parser() {
    let folder = std::env::var("BEAMPILOT_TEST_DATA").expect("BEAMPILOT_TEST_DATA") + "/scans";
    let answers = std::fs::read(format!("{folder}/answers.json")).unwrap();
    let answers: serde_json::Map<String, Value> = serde_json::from_slice(&answers).unwrap();
    let texts =
        |list: &Value| list.as_array().unwrap().iter().map(|v| v.as_str().unwrap().to_owned()).collect::<Vec<_>>();
    for (name, expected) in &answers {
        let found = file(std::fs::read(format!("{folder}/{name}")).unwrap());
        assert_eq!(found.scans.len(), expected.as_array().unwrap().len(), "{name}");
        for (scan, expected) in found.scans.iter().zip(expected.as_array().unwrap()) {
            assert_eq!(scan.labels, texts(&expected["columns"]), "{name}");
            assert_eq!(
                (scan.row_count() as u64, scan.skipped.count),
                (expected["n_rows"].as_u64().unwrap(), 0),
                "{name}"
            );
            if let Some(line) = expected["scan"].as_str() {
                assert_eq!(format!("{}  {}", scan.number, scan.title.as_ref().unwrap()), line);
            }
            for (row, key) in [(0, "first_row"), (scan.row_count() - 1, "last_row")] {
                for (cell, text) in scan.row(row).zip(texts(&expected[key])) {
                    match cell {
                        Cell::Number(value) => assert_eq!(Ok(value), text.parse(), "{name}"),
                        Cell::Missing(found) | Cell::Text(found) => {
                            assert!(found == text && !text.parse().is_ok_and(f64::is_finite), "{name}: {text}");
                        }
                        Cell::Ambiguous(_) => panic!("{name}: {text} is plain"),
                    }
                }
            }
        }
    }
}
