//! Whatever is done to a file, reading it gives an error or a table, and telling it gives finite numbers.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use rust_hdf5::LibverBound;

use super::*;

const FIXTURES: &[&str] = &[
    "mesh.spec",
    "004711",
    "spice_scan0007.dat",
    "nicos_00000042.dat",
    "ice_0012.bt7",
    "map.csv",
    "mesh_00012.fio",
    "foil.xdi",
];
const TABLES: &[&str] = &[
    "Title\n\"x\";\"900\";910;\"a\nb\"\nµm;-;-;\n0,5;1.234;2,5;\"é\"\"\"\n1;2;3;\nTotal;1;2;\n",
    "# x wavenumber y\n0 900 1\n0 910 2 # a remark\n# y x wavenumber\n1 1 900\n",
    "A(X)\tB(Y)\nField\tMonitor\nOe\temu\n\tsample\n1\t2\n3\t--\n",
    "Gains:\n1 1\nData:\nE\nI0\n7 8\n9 10%\n\n# Region: b\n# 1) p 2) q 3) r\n1 2 3\n4 5 6\n7 8 9\n",
    "name,x,y\n#1,1,2\n# B,3,4\n\nPart 2\nname,x,y\nC,5,6",
    "\"x\" \"y\"\n\"1\" 0.5 NA\n\"2\" 1.5 3\n",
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
    "\n%d\n",
    "\n Col 1 ",
    "\n# XDI/1\n",
    "\n# Column.9: ",
    "\n#---\n",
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

static MDA: LazyLock<[Vec<u8>; 3]> =
    LazyLock::new(|| [samples::mda(&[3, 3, 3], true), samples::mda(&[3, 1], true), samples::mda(&[3, 3], false)]);
static NEXUS: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| [LibverBound::Earliest, LibverBound::V110].map(samples::nexus));

/// Bytes to overwrite, since moving any would spoil every offset at once. Small and extreme counts matter most.
fn overwrites() -> impl Strategy<Value = Vec<(Index, u8)>> {
    prop::collection::vec((any::<Index>(), prop_oneof![0..5_u8, Just(0x7F), Just(0xFF), any::<u8>()]), 1..5)
}

/// Of the places that hold something, and their neighbours: much of an HDF5 file is padding.
fn overwritten(whole: &[u8], changes: Vec<(Index, u8)>) -> Vec<u8> {
    let places: Vec<usize> = (0..whole.len())
        .filter(|&at| whole[at.saturating_sub(3)..whole.len().min(at + 4)].iter().any(|&byte| byte != 0))
        .collect();
    let mut bytes = whole.to_vec();
    changes.into_iter().for_each(|(place, byte)| bytes[*place.get(&places)] = byte);
    bytes
}

/// `BEAMPILOT_FUZZ_TIMES=100` makes each search that many times longer.
fn config(cases: u32) -> ProptestConfig {
    let times = std::env::var("BEAMPILOT_FUZZ_TIMES").map_or(1, |times| times.parse().unwrap());
    ProptestConfig {
        cases: cases * times,
        rng_seed: RngSeed::Fixed(8),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn check(bytes: &[u8]) {
    let found = match read(bytes, &ReadOptions::default()) {
        Ok(found) => found,
        Err(error) => return assert!(error.fault != Fault::Ours && !error.detail.contains(CONTRADICTORY), "{error}"),
    };
    // A damaged length can make a sound file of very many rows.
    for scan in found.scans.iter().filter(|scan| scan.row_count() * scan.columns.len() < 10_000) {
        assert_eq!(rows(scan).len(), scan.row_count());
        assert!(scan.units.is_empty() || scan.units.len() == scan.columns.len());
        let (Some(first), Some(last)) = (scan.columns.first(), scan.columns.last()) else { continue };
        let axis = TargetOutputs::Axis { name: "wavenumber".into(), values: vec![900.0, 910.0] };
        for target in [tasks(&[first], &[last]), Target { outputs: axis, ..tasks(&[first], &[]) }] {
            let rearranged = scan.rearranged(&target, &Choices::default());
            let scan = rearranged.as_ref().unwrap_or(scan);
            let Ok(extraction) = extract(scan, &target, &Choices::default()) else { continue };
            assert_eq!(extraction.rows() + extraction.skipped.count, scan.row_count() + scan.skipped.count);
            for reading in extraction.readings() {
                assert!(reading.y.iter().any(Option::is_some));
                assert!(reading.x.iter().chain(reading.y.iter().flatten()).all(|value| value.is_finite()));
            }
        }
    }
}

proptest! {
    #![proptest_config(config(1500))]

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
    fn damaged_mda(file in 0..3_usize, changes in overwrites()) {
        check(&overwritten(&MDA[file], changes));
    }

    #[test]
    fn scraps_alone(scraps in prop::collection::vec(prop_oneof![select(SCRAPS), Just("1"), Just("x")], 0..30)) {
        check(scraps.concat().as_bytes());
    }
}

proptest! {
    #![proptest_config(config(400))]

    #[test]
    fn damaged_hdf5(file in 0..2_usize, changes in overwrites()) {
        check(&overwritten(&NEXUS[file], changes));
    }

    #[test]
    fn damaged_workbooks(in_sheet: bool, changes in overwrites()) {
        let sheet = samples::SHEET.as_bytes();
        check(&if in_sheet { samples::workbook(&overwritten(sheet, changes)) } else { overwritten(&samples::workbook(sheet), changes) });
    }
}

#[test]
fn the_binary_samples_are_sound_until_they_are_damaged() {
    for bytes in &*NEXUS {
        assert_eq!(rows(&file(bytes).scans[0])[..2], ["0.5 900 1 0.5", "0.5 910 2 0.5"]);
    }
    assert_eq!(rows(&file(samples::workbook(samples::SHEET.as_bytes())).scans[0]), ["1.234 2", "3 _"]);
}
