use std::collections::HashSet;

use super::*;

/// Stands for an experiment: it remembers keys and readings.
#[derive(Default)]
struct Told {
    keys: HashSet<String>,
    readings: Vec<Reading>,
}

impl Told {
    fn send(&mut self, extraction: &Extraction) -> usize {
        let (readings, _) = extraction.untold(|key| self.keys.contains(key));
        for reading in &readings {
            assert!(extraction.keys().any(|key| key == reading.key) && self.keys.insert(reading.key.clone()));
        }
        self.readings.extend_from_slice(&readings);
        readings.len()
    }
}

fn table(text: &str, target: &Target) -> Extraction {
    extract(&file(text).scans[0], target, &Choices::default()).unwrap()
}

fn all(extraction: &Extraction) -> Vec<Reading> {
    extraction.untold(|_| false).0
}

fn spectrum() -> Target {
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
    let readings: Vec<_> = all(&extraction).into_iter().map(|r| (r.x, r.y[0], r.exposure, r.variance[0])).collect();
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
fn another_unit_and_an_unused_error_column_bring_notices() {
    let mut target = tasks(&["energy"], &["y"]);
    target.inputs[0].unit = Some("meV".into());
    let notices = table("Energy (THz),y,error\n1,2,3\n", &target).notices;
    assert!(notices[0].contains("THz") && notices[1].contains("`error`"), "{notices:?}");
    assert!(table("Energy (meV),y\n1,2\n", &target).notices.is_empty());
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
            all(&table(text, &spectrum())).into_iter().map(|reading| (reading.x[0], reading.y)).collect();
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
        let values: Vec<_> = all(&table(text, &target)).into_iter().map(|reading| reading.y).collect();
        assert_eq!(values, [[Some(1.0), Some(2.0)], [Some(3.0), Some(4.0)]], "{text}");
    }
}

#[test]
fn a_table_is_told_once_in_whatever_dress_but_true_repeats_count() {
    let (target, mut told) = (tasks(&["x"], &["y"]), Told::default());
    assert_eq!(told.send(&table("x,y\n0.5,2\n0.5,2\n1,oops\n", &target)), 2);
    assert_eq!(told.send(&table("Y;X\r\n2,0;0,5\r\n2;0,5\r\n", &target)), 0);
    assert_eq!(told.send(&table("x,y\n1,3\n0.5,2\n0.5,2\n0.5,2\n", &target)), 2);
    assert_eq!(told.send(&table("time,x,y\n10,0.5,2\n", &target)), 1);
    assert_eq!(told.send(&table("time,x,y\n20,0.5,2\n", &target)), 1);
}

#[test]
fn equal_readings_of_two_scans_are_both_told() {
    let spec = file("#S 1 ascan\n#L x  y\n1 0\n#S 2 ascan\n#L x  y\n1 0\n");
    let mut told = Told::default();
    for scan in &spec.scans {
        assert_eq!(told.send(&extract(scan, &tasks(&["x"], &["y"]), &Choices::default()).unwrap()), 1);
    }
}

#[test]
fn a_long_spectrum_told_in_part_is_completed() {
    let mut told = Told::default();
    let start = "x,wavenumber,y\n0,900,1\n0,910,2\n";
    told.send(&table(start, &spectrum()));
    for _ in 0..2 {
        told.send(&table(&format!("{start}0,920,3\n"), &spectrum()));
    }
    let values: Vec<_> = told.readings.into_iter().map(|reading| reading.y).collect();
    assert_eq!(values, [[None, Some(2.0), Some(1.0)], [Some(3.0), None, None]]);
}

#[test]
fn an_instrument_file_sent_after_every_byte_gives_the_readings_of_the_whole() {
    let cases = [
        ("mesh.spec", "1", "Two Theta", "Detector"),
        ("004711", "4711", "EN", "CNTS"),
        ("spice_scan0007.dat", "7", "e", "monitor"),
        ("nicos_00000042.dat", "42", "omega", "det1"),
        ("ice_0012.bt7", "1", "QX", "Detector"),
    ];
    for (name, scan, x, y) in cases {
        let (bytes, target, mut told) = (fixture(name), tasks(&[x], &[y]), Told::default());
        let send =
            |bytes| extract(read(bytes, &ReadOptions::default())?.scan(Some(scan))?, &target, &Choices::default());
        for extraction in (0..=bytes.len()).filter_map(|end| send(&bytes[..end]).ok()) {
            told.send(&extraction);
        }
        assert_eq!(told.readings, all(&send(&bytes).unwrap()), "{name}");
    }
}
