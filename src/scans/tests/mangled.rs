//! Whatever is done to a file, reading it gives an error or a table, and telling it gives finite numbers.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::*;

const FIXTURES: &[&str] =
    &["mesh.spec", "004711", "spice_scan0007.dat", "nicos_00000042.dat", "ice_0012.bt7", "map.csv"];
const TABLES: &[&str] = &[
    "Title\n\"x\";\"900\";910;\"a\nb\"\nµm;-;-;\n0,5;1.234;2,5;\"é\"\"\"\n1;2;3;\nTotal;1;2;\n",
    "# x wavenumber y\n0 900 1\n0 910 2 # a remark\n# y x wavenumber\n1 1 900\n",
];
const SCRAPS: &[&str] = &[
    "\n",
    "\r",
    "\t",
    " ",
    "  ",
    ",",
    ";",
    "\"",
    "#",
    "@",
    "\\",
    "-",
    "*",
    ".",
    "[",
    "(",
    ")",
    "é",
    "−",
    "\u{A0}",
    "\u{3000}",
    "\0",
    "1e999",
    "1e-320",
    "NaN",
    "1,234",
    "\n#S 1\n",
    "\n#L \n",
    "\n#N 0 0\n",
    "\nDATA_:\n",
    "\nflat:",
    "\n### Scan data\n",
    "\n# col_headers =\n",
    "\n#Columns\n",
];

#[derive(Debug, Clone)]
enum Damage {
    Truncate,
    Remove(usize),
    Repeat(usize),
    Overwrite(u8),
    Insert(&'static str),
}

fn damage() -> impl Strategy<Value = Damage> {
    prop_oneof![
        1 => Just(Damage::Truncate),
        2 => (1..60usize).prop_map(Damage::Remove),
        2 => (1..120usize).prop_map(Damage::Repeat),
        2 => any::<u8>().prop_map(Damage::Overwrite),
        6 => select(SCRAPS).prop_map(Damage::Insert),
    ]
}

fn apply(bytes: &mut Vec<u8>, place: Index, damage: Damage) {
    let start = place.index(bytes.len() + 1);
    let span = |length: usize| start..bytes.len().min(start + length);
    let (replaced, with) = match damage {
        Damage::Truncate => (span(bytes.len()), Vec::new()),
        Damage::Remove(length) => (span(length), Vec::new()),
        Damage::Repeat(length) => (span(0), bytes[span(length)].to_vec()),
        Damage::Overwrite(byte) => (span(1), vec![byte]),
        Damage::Insert(scrap) => (span(0), scrap.into()),
    };
    bytes.splice(replaced, with);
}

fn check(bytes: &[u8]) {
    let Ok(found) = read(bytes, &ReadOptions::default()) else { return };
    for scan in &found.scans {
        assert_eq!(rows(scan).len(), scan.row_count());
        assert!(scan.units.is_empty() || scan.units.len() == scan.columns.len());
        let (Some(first), Some(last)) = (scan.columns.first(), scan.columns.last()) else { continue };
        let axis = TargetOutputs::Axis { name: "wavenumber".into(), values: vec![900.0, 910.0] };
        for target in [tasks(&[first], &[last]), Target { outputs: axis, ..tasks(&[first], &[]) }] {
            let Ok(extraction) = extract(scan, &target, &Choices::default()) else { continue };
            assert_eq!(extraction.rows() + extraction.skipped.count, scan.row_count() + scan.skipped.count);
            for reading in extraction.untold(|_| false).0 {
                assert!(reading.y.iter().any(Option::is_some));
                assert!(reading.x.iter().chain(reading.y.iter().flatten()).all(|value| value.is_finite()));
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damaged_instrument_files(name in select(FIXTURES), damages in prop::collection::vec((any::<Index>(), damage()), 1..8)) {
        let mut bytes = fixture(name);
        damages.into_iter().for_each(|(place, damage)| apply(&mut bytes, place, damage));
        check(&bytes);
    }

    #[test]
    fn damaged_tables(table in select(TABLES), damages in prop::collection::vec((any::<Index>(), damage()), 1..8)) {
        let mut bytes = table.into();
        damages.into_iter().for_each(|(place, damage)| apply(&mut bytes, place, damage));
        check(&bytes);
    }

    #[test]
    fn scraps_alone(scraps in prop::collection::vec(prop_oneof![select(SCRAPS), Just("1"), Just("x")], 0..30)) {
        check(scraps.concat().as_bytes());
    }
}
