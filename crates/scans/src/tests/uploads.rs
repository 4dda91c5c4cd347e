//! What a file adds to the files before it.

use std::sync::Arc;

use rand::{Rng, SeedableRng, rngs::StdRng};

use super::readings::spectrum;
use super::*;

struct Stored {
    key: String,
    revision: i64,
    reading: Reading,
    retracted: bool,
}

/// Keeps readings as an experiment does. An id is an index.
struct Experiment {
    target: Target,
    choices: Choices,
    stored: Vec<Stored>,
}

impl Experiment {
    fn new(target: Target) -> Self {
        Self { target, choices: Choices::default(), stored: Vec::new() }
    }

    fn plain() -> Self {
        Self::new(tasks(&["x"], &["y"]))
    }

    fn send_scan(&mut self, scan: &Scan, overlap: Option<Overlap>, run: Option<&str>) -> Result<usize, ScanError> {
        let extraction = Arc::new(extract(scan, &self.target, &self.choices)?);
        let rows = self.stored.iter().zip(0..);
        let rows =
            rows.map(|(row, id)| StoredRow::new(id, row.revision, &row.key, &row.reading.x, row.retracted).unwrap());
        let mut comparison = Comparison::new(extraction, rows.collect(), run);
        let with_gaps = |values: &[Option<f64>]| values.iter().map(|v| v.unwrap_or(f64::NAN)).collect::<Vec<_>>();
        while let ids @ [_, ..] = &comparison.wanted(overlap == Some(Overlap::Replace))[..] {
            for &id in ids {
                let Reading { y, variance, exposure, .. } = &self.stored[id as usize].reading;
                comparison.compare(id, &with_gaps(y), Some(&with_gaps(variance)), exposure.unwrap_or(1.0));
            }
        }
        let revision = self.stored.len() as i64;
        let Upload { new, superseded, retracted, .. } = comparison.upload(overlap, revision)?;
        for (index, (key, reading)) in new.into_iter().enumerate() {
            assert!(self.stored.iter().all(|row| row.key != key), "{key}");
            self.stored.push(Stored { key, revision, reading, retracted: retracted.contains(&index) });
        }
        for id in superseded {
            let row = &mut self.stored[id as usize];
            (row.key, row.retracted) = (format!("{}{SUPERSEDED_MARK}{id}", row.key), true);
        }
        Ok(self.stored.len() - revision as usize)
    }

    /// The count of new readings, or None if the file is refused for its overlap.
    #[track_caller]
    fn send(&mut self, text: &str, overlap: Option<Overlap>) -> Option<usize> {
        let answer = self.send_scan(&file(text).scans[0], overlap, None);
        answer.inspect_err(|error| assert_eq!((error.fault, error.parameter), (Fault::Ambiguous, Some("overlap")))).ok()
    }

    fn model(&self) -> Vec<Reading> {
        self.stored.iter().filter(|row| !row.retracted).map(|row| row.reading.clone()).collect()
    }

    fn values(&self) -> Vec<f64> {
        let mut values: Vec<f64> = self.model().into_iter().flat_map(|reading| reading.y).flatten().collect();
        values.sort_by(f64::total_cmp);
        values
    }
}

const NEW_PASS: Option<Overlap> = Some(Overlap::NewPass);
const REPLACE: Option<Overlap> = Some(Overlap::Replace);

/// Forty points at 0.3 counts each. A `time` column has the pass's number in it.
fn pass(number: u64, timed: bool) -> String {
    let mut rng = StdRng::seed_from_u64(number);
    let row = |x: usize| {
        let counts = (0..10).filter(|_| rng.random_bool(0.03)).count();
        if timed { format!("{x},{counts},{number}{x:02}\n") } else { format!("{x},{counts}\n") }
    };
    format!("x,y{}\n{}", if timed { ",stamp" } else { "" }, (0..40).map(row).collect::<String>())
}

fn first_lines(text: &str, count: usize) -> String {
    text.split_inclusive('\n').take(count).collect()
}

#[test]
fn a_table_is_told_once_in_whatever_dress_but_true_repeats_count() {
    let mut experiment = Experiment::plain();
    assert_eq!(experiment.send("x,y\n0.5,2\n0.5,2\n1,oops\n", None), Some(2));
    assert_eq!(experiment.send("Y;X\r\n2,0;0,5\r\n2;0,5\r\n", None), Some(0));
    assert_eq!(experiment.send("x,y\n1,3\n0.5,2\n0.5,2\n0.5,2\n", None), Some(2));
    assert_eq!(experiment.send("x,y\n1,3\n", None), Some(0));
}

#[test]
fn ten_passes_keep_every_row_once_each_is_called_new() {
    let mut experiment = Experiment::plain();
    for number in 0..10 {
        let text = pass(number, false);
        assert_eq!(experiment.send(&text, None), (number == 0).then_some(40));
        for overlap in [NEW_PASS, NEW_PASS, None] {
            experiment.send(&text, overlap).unwrap();
        }
        assert_eq!(experiment.model().len() as u64, 40 * (number + 1));
    }
}

#[test]
fn passes_that_grow_row_by_row_are_kept_apart_by_a_choice_a_name_or_their_times() {
    for (timed, overlap, is_named) in [(false, NEW_PASS, false), (false, None, true), (true, None, false)] {
        let mut experiment = Experiment::plain();
        for (number, lines) in (1..4).flat_map(|number| (2..=41).map(move |lines| (number, lines))) {
            let (part, name) = (file(first_lines(&pass(number, timed), lines)), number.to_string());
            experiment.send_scan(&part.scans[0], overlap, is_named.then_some(&name)).unwrap();
        }
        assert_eq!(experiment.model().len(), 120);
    }
}

#[test]
fn equal_passes_are_told_apart_by_their_names() {
    let (mut experiment, zeros) = (Experiment::plain(), file("x,y\n0,0\n1,0\n"));
    let told =
        [Some("a"), Some("b"), Some("b"), None].map(|run| experiment.send_scan(&zeros.scans[0], None, run).unwrap());
    assert_eq!(told, [2, 2, 0, 0]);
}

#[test]
fn a_correction_is_ambiguous_until_it_is_said_to_replace() {
    let first = "x,y,at\n0,2000,1:00\n1,21,1:01\n2,22,1:02\n3,23,1:03\n4,24,1:04\n";
    let with_note = first.replace('\n', ",ok\n");
    let corrections = [
        first.replace("2000", "20"),
        first.replace("3,23", "3.5,23"),
        with_note.replace("2000", "20"),
        with_note,
        first.replace(",1:", ",01:"),
        first.replace("0,2000,1:00", "5,25,1:05"),
    ];
    for corrected in &corrections {
        let (mut experiment, mut fresh) = (Experiment::plain(), Experiment::plain());
        fresh.send(corrected, None);
        // The first form came in pieces.
        (2..=6).for_each(|lines| assert_eq!(experiment.send(&first_lines(first, lines), None), Some(1)));
        assert_eq!(experiment.send(corrected, None), None, "{corrected}");
        experiment.send(corrected, REPLACE).unwrap();
        // Neither a retry nor a late copy of the first form changes anything.
        for (text, overlap) in [(&**corrected, REPLACE), (corrected, None), (first, None)] {
            assert_eq!(experiment.send(text, overlap), Some(0), "{corrected}");
            assert_eq!(experiment.values(), fresh.values(), "{corrected}");
        }
        experiment.send(first, REPLACE).unwrap();
        assert_eq!(experiment.values(), [21.0, 22.0, 23.0, 24.0, 2000.0]);
    }
}

#[test]
fn a_replacement_touches_only_its_own_pass_and_keeps_what_was_retracted() {
    let mut experiment = Experiment::plain();
    let second = pass(2, false).replace("\n7,", "\n7,90");
    for text in [&pass(1, false), &second] {
        experiment.send(text, NEW_PASS);
    }
    assert_eq!(experiment.send(&pass(2, false), REPLACE), Some(1));
    assert_eq!((experiment.model().len(), experiment.stored[47].retracted), (80, true));

    let mut experiment = Experiment::plain();
    experiment.send("x,y\n0,5\n1,900\n2,7\n", None);
    experiment.stored[1].retracted = true;
    experiment.send("x,y,note\n0,5,a\n1,900,b\n2,7,c\n", REPLACE);
    assert_eq!(experiment.values(), [5.0, 7.0]);
}

#[test]
fn a_table_with_every_value_changed_replaces_the_only_one_at_its_positions() {
    let mut experiment = Experiment::plain();
    experiment.send("x,y\n0,1\n1,2\n", None);
    assert_eq!(experiment.send("x,y\n0,10\n1,20\n", REPLACE), Some(2));
    assert_eq!(experiment.values(), [10.0, 20.0]);
    assert_eq!(experiment.send("x,y\n0,11\n1,21\n", None), Some(2));
    assert_eq!(experiment.send("x,y\n0,12\n1,22\n", REPLACE), None);
}

#[test]
fn stretches_of_one_log_are_merged_and_tables_joined_are_known() {
    let mut experiment = Experiment::plain();
    experiment.send("x,y\n0,1\n1,2\n2,3\n", None);
    let later = "x,y\n2,3\n3,4\n4,5\n";
    assert_eq!(
        [None, REPLACE, Some(Overlap::Merge)].map(|overlap| experiment.send(later, overlap)),
        [None, None, Some(2)]
    );
    experiment.send("x,y\n8,9\n", None);
    assert_eq!(experiment.send("x,y\n8,9\n0,1\n1,2\n2,3\n3,4\n4,5\n5,6\n", None), Some(1));
}

#[test]
fn rows_that_release_0_2_0_stored_are_known() {
    // Its keys for this table, which it was sent in two parts.
    let text = "x;y;share;note\n1;20;5,5%;a\n2;21;6%;b\n3;22;7%;\n";
    let keys = [
        "scan-059f489635a7301e9b6d5c6a6e7a2594",
        "scan-eba146100592cb9c7a63a9a445d896f0",
        "scan-8aa2b229949633f458347816a57b2570",
    ];
    let upgraded = || {
        let mut experiment = Experiment::plain();
        experiment.send(text, None);
        for ((row, key), revision) in experiment.stored.iter_mut().zip(keys).zip([1, 1, 2]) {
            (row.key, row.revision) = (key.into(), revision);
        }
        experiment
    };
    let (mut experiment, grown) = (upgraded(), format!("{text}4;23;8%;d\n"));
    assert_eq!([text, &grown, &grown].map(|text| experiment.send(text, None)), [Some(0), Some(1), Some(0)]);
    for corrected in [text.replace("20", "19"), text.replace('\n', ";ok\n")] {
        let mut experiment = upgraded();
        assert_eq!(experiment.send(&corrected, None), None);
        experiment.send(&corrected, REPLACE).unwrap();
        assert_eq!(experiment.model().len(), 3);
    }
}

#[test]
fn a_scan_that_release_0_2_0_read_otherwise_is_not_stored_twice() {
    let (mut experiment, scan) = (Experiment::plain(), "#S 1 ascan\n#L x  y  variance\n1 5 1\n2 6 1\n3 7 1\n4 8 1\n");
    experiment.send(scan, None);
    experiment.stored.iter_mut().for_each(|row| row.key.truncate(KEY_PREFIX.len() + 32));
    let rescaled = scan.replace(" 1\n", " 4\n");
    assert_eq!([None, REPLACE].map(|overlap| experiment.send(&rescaled, overlap)), [None, Some(4)]);
    assert_eq!(experiment.values(), [5.0, 6.0, 7.0, 8.0]);
}

#[test]
fn equal_readings_of_two_scans_are_both_told() {
    let mut experiment = Experiment::plain();
    for scan in &file("#S 1 ascan\n#L x  y\n1 0\n#S 2 ascan\n#L x  y\n1 0\n").scans {
        assert_eq!(experiment.send_scan(scan, None, None).unwrap(), 1);
    }
}

#[test]
fn a_long_spectrum_told_in_part_is_completed() {
    let mut experiment = Experiment::new(spectrum());
    let start = "x,wavenumber,y\n0,900,1\n0,910,2\n";
    let whole = format!("{start}0,920,3\n");
    assert_eq!([start, &whole, &whole].map(|text| experiment.send(text, None)), [Some(1), Some(1), Some(0)]);
    let values: Vec<_> = experiment.model().into_iter().map(|reading| reading.y).collect();
    assert_eq!(values, [[None, Some(2.0), Some(1.0)], [Some(3.0), None, None]]);
}

#[test]
fn a_completed_row_replaces_its_first_form() {
    // A stack of images, one channel after another, with more rows than are compared at first.
    for header in ["x,900,910,920\n", "#S 1 stack\n#L x  900  910  920\n"] {
        let separator = if header.starts_with('#') { " " } else { "," };
        let stage = |rest: &str| {
            (0..300).fold(header.to_owned(), |text, x| text + &format!("{x},{rest}\n").replace(',', separator))
        };
        let stages = ["1,nan,nan", "1,2,nan", "1,2,3"].map(stage);
        let mut experiment = Experiment::new(spectrum());
        stages.iter().for_each(|text| assert_eq!(experiment.send(text, None), Some(300)));
        stages.iter().for_each(|text| assert_eq!(experiment.send(text, None), Some(0)));
        assert_eq!(experiment.values(), [[1.0; 300], [2.0; 300], [3.0; 300]].concat());
    }
}

#[test]
fn a_file_sent_after_every_byte_gives_the_readings_of_the_whole() {
    let instruments = [
        ("mesh.spec", "1", "Two Theta", "Detector"),
        ("004711", "4711", "EN", "CNTS"),
        ("spice_scan0007.dat", "7", "e", "monitor"),
        ("nicos_00000042.dat", "42", "omega", "det1"),
        ("ice_0012.bt7", "1", "QX", "Detector"),
        ("foil.xdi", "1", "energy", "itrans"),
    ];
    let tables = [
        ("x,y\n0.5,120\n0.5,120\n0.5,12\n1,3.5e2\n", tasks(&["x"], &["y"])),
        ("y,x\n120,0.25\n7,0.75\n", tasks(&["x"], &["y"])),
        ("x,y,note\n0,120,\"hot, very\"\n1,7,12:00:01\n2,8,\n", tasks(&["x"], &["y"])),
        ("x,900,910,920\n0,11,12,13\n1,14,15,16\n", spectrum()),
        ("x,wavenumber,y\n0,900,11\n0,910,12\n1,900,13\n", spectrum()),
    ];
    let instruments = instruments.map(|(name, scan, x, y)| (fixture(name), scan, tasks(&[x], &[y])));
    for (bytes, scan, target) in instruments.into_iter().chain(tables.map(|(text, target)| (text.into(), "1", target)))
    {
        let (mut growing, mut whole) = (Experiment::new(target.clone()), Experiment::new(target));
        let send = |experiment: &mut Experiment, bytes| {
            experiment.send_scan(read(bytes, &ReadOptions::default())?.scan(Some(scan))?, None, None)
        };
        let context = String::from_utf8_lossy(&bytes);
        for refusal in (0..=bytes.len()).filter_map(|end| send(&mut growing, &bytes[..end]).err()) {
            assert_ne!(refusal.parameter, Some("overlap"), "{context}");
        }
        send(&mut whole, &bytes).unwrap();
        let cells = |experiment: &Experiment| -> Vec<(Vec<f64>, f64)> {
            let readings = experiment.model().into_iter();
            readings.flat_map(|r| r.y.into_iter().rev().flatten().map(move |y| (r.x.clone(), y))).collect()
        };
        assert_eq!(cells(&growing), cells(&whole), "{context}");
    }
}

#[test]
fn a_file_sent_again_with_another_column_for_y_waits_for_a_choice() {
    for heading in ["", "#S 1  ascan x 1 3 2 1\n#D Mon Jan  7 03:00:00 2030\n#N 3\n#L "] {
        let (text, mut experiment) =
            (format!("{heading}x  y  other\n1  20  3\n2  50  7\n3  80  9\n"), Experiment::plain());
        assert_eq!(experiment.send(&text, None), Some(3));
        experiment.choices.y = Some("other".into());
        assert_eq!(experiment.send(&text, None), None);
        assert_eq!(experiment.send(&text, Some(Overlap::Replace)), Some(3));
        assert_eq!(experiment.values(), [3.0, 7.0, 9.0]);
    }
}
