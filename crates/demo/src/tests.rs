//! What needs no server. The whole command is run in the service's tests.

use clap::ValueEnum;
use ndarray::{Array2, Axis};

use super::instrument::{Instrument, Noise};
use super::*;

fn load(text: &str, args: &MapArgs) -> Instrument {
    measured::from_bytes("map", text.as_bytes(), args).unwrap()
}

/// A header, and a row for each node of a grid.
fn grid(header: &str, side: usize, row: impl Fn(f64, f64) -> String) -> String {
    let rows = (0..side * side).map(|node| row((node / side) as f64, (node % side) as f64) + "\n");
    format!("{header}\n{}", rows.collect::<String>())
}

fn input_names(instrument: &Instrument) -> Vec<&str> {
    instrument.inputs.iter().map(|input| input.name.as_str()).collect()
}

#[test]
fn every_simulated_sample_has_the_symmetry_that_it_declares() {
    for simulated in Simulated::value_variants() {
        let Some(instrument) = simulated.build() else { continue };
        assert!(instrument.truth.iter().all(|value| value.is_finite()) && instrument.truth.std(0.0) > 0.0);
        for operation in &instrument.symmetry {
            let map = instrument.truth.to_shape((101, 101)).unwrap();
            let mut image = map.view();
            for (axis, input) in instrument.inputs.iter().enumerate() {
                // Of the rotations, only the half turn takes a square grid to itself.
                if operation.get("rotation").is_some() || operation["mirror"].get(&input.name).is_some() {
                    image.invert_axis(Axis(axis));
                }
            }
            assert!((&image - &map).abs().iter().all(|gap| *gap < 1e-9 * map.std(0.0)), "{simulated:?}: {operation}");
        }
    }
}

#[test]
fn each_map_of_the_series_resembles_the_one_before_but_is_no_copy() {
    let samples = series::KELVIN.map(series::sample_at);
    for pair in samples.windows(2) {
        let change = (&pair[1].truth - &pair[0].truth).std(0.0) / pair[1].truth.std(0.0);
        assert!((0.1..0.5).contains(&change), "{change}");
    }
}

#[test]
fn later_maps_get_a_fifth_of_the_measurements_and_enough_for_a_fit() {
    assert_eq!((series::step_counts(300), series::step_counts(6)), ([300, 60, 60, 60], [6, 4, 4, 4]));
}

#[test]
fn a_series_is_summed_up_by_all_its_measurements() {
    let instrument = load(&grid("u,v,z", 40, |u, v| format!("{u},{v},{}", (u * v / 300.0).sin())), &MapArgs::default());
    let scorer = Scorer::new(&instrument).unwrap();
    let lasts = [100, 20, 20, 20].map(|count| report::Checkpoint::new(&scorer, count, scorer.raster_error(200)));
    let summary = series::summary(&lasts);
    let rows: Vec<&str> = summary.lines().collect();
    assert!(rows[1].contains(" 5 K") && rows[1].ends_with(" 2.0x") && rows[4].ends_with(" 10.0x"), "{summary}");
    assert!(summary.ends_with("160 steered measurements. Rasters need 800 for the same errors: a saving of 5.0x."));
}

#[test]
fn the_error_is_zero_for_the_truth_and_one_for_its_mean() {
    let instrument = load(&grid("u,v,z", 10, |u, v| format!("{u},{v},{}", (u + v) % 2.0)), &MapArgs::default());
    let scorer = Scorer::new(&instrument).unwrap();
    assert_eq!(scorer.error(instrument.truth.view()), 0.0);
    assert!((scorer.error(Array2::from_elem((100, 1), 0.5).view()) - 1.0).abs() < 1e-12);
    // A spike is clipped to the map's own range.
    let spiked = instrument.truth.mapv(|value| value * 1e6);
    assert_eq!(scorer.error(spiked.view()), 0.0);
}

#[test]
fn a_raster_is_exact_on_a_plane_and_on_a_line() {
    let plane = grid("u,v,z", 12, |u, v| format!("{u},{},{}", 0.1 * v, 3.0 * u - v));
    let line = grid("t,z", 5, |u, v| format!("{},{}", 5.0 * u + v, -10.0 * u - 2.0 * v));
    for text in [plane, line] {
        let instrument = load(&text, &MapArgs::default());
        let raster = Scorer::new(&instrument).unwrap().raster_of(9);
        assert_eq!(raster.visited.len(), 9);
        assert!((raster.map - &instrument.truth).abs().iter().all(|gap| *gap < 1e-9));
    }
}

#[test]
fn a_raster_saves_nothing_over_itself() {
    let text = grid("u,v,z", 40, |u, v| format!("{u},{v},{}", (u / 9.0).sin() * (v / 7.0).cos()));
    let instrument = load(&text, &MapArgs::default());
    let scorer = Scorer::new(&instrument).unwrap();
    let raster = scorer.raster_of(100);
    let equivalent = scorer.raster_for(scorer.error(raster.map.view()));
    assert!((equivalent.points / raster.visited.len() as f64 - 1.0).abs() < 0.1 && !equivalent.at_least);
    assert!(scorer.raster_error(400) < 0.4 * scorer.raster_error(100));
}

#[test]
fn a_maps_columns_are_found_among_bookkeeping() {
    let header = "time,det4,motor1,motor1_setpoint,motor2,monitor,seq_num";
    let text = grid(header, 4, |u, v| format!("{0},{1},{u},{u},{v},{2},{0}", 4.0 * u + v, u * v + 6.0, 2.0 + v));
    let instrument = load(&text, &MapArgs::default());
    assert_eq!(input_names(&instrument), ["motor1", "motor2"]);
    assert_eq!(instrument.truth[[5, 0]], 7.0 / 3.0);
    assert!(instrument.description.contains("det4 (--y)") && instrument.description.contains("monitor (--exposure)"));

    let x = vec!["motor2".into(), "motor1".into()];
    let chosen =
        load(&text, &MapArgs { x, y: Some("seq_num".into()), exposure: Some("".into()), ..MapArgs::default() });
    assert_eq!((input_names(&chosen), chosen.truth[[5, 0]]), (vec!["motor2", "motor1"], 5.0));
}

#[test]
fn repeated_positions_are_pooled() {
    let text = "x,counts,monitor,sd\n0,10,1,3\n1,1,1,1\n2,1,1,1\n3,1,1,1\n0,50,3,4\n";
    let instrument = load(text, &MapArgs { error: Some("sd".into()), ..MapArgs::default() });
    assert_eq!((instrument.position_count(), instrument.truth[[0, 0]]), (4, 15.0));
    assert!(matches!(&instrument.noise, Noise::Measured(variances) if variances[0] == Some(25.0 / 16.0)));
}

#[test]
fn spectra_are_replayed_from_wide_and_long_tables() {
    let wide = grid("x,y,900,910", 3, |x, y| format!("{x},{y},{},{}", x + y, x * y));
    let long = grid("x,y,wavenumber,a", 3, |x, y| format!("{x},{y},900,{}\n{x},{y},910,{}", x + y, x * y));
    let (wide_map, long_map) = (load(&wide, &MapArgs::default()), load(&long, &MapArgs::default()));
    assert_eq!((wide_map.truth.dim(), &wide_map.truth), ((9, 2), &long_map.truth));
    let one_channel = load(&wide, &MapArgs { y: Some("910".into()), ..MapArgs::default() });
    assert_eq!(one_channel.truth.column(0), wide_map.truth.column(1));
}

#[test]
fn what_is_no_map_is_refused_with_the_flags_to_try() {
    let refusal =
        |text: &str| measured::from_bytes("map", text.as_bytes(), &MapArgs::default()).err().unwrap().to_string();
    assert!(refusal("x,y\n1,2\n2,3\n").contains("at least 4 positions"));
    assert!(refusal("x,y\n1,2\n2,2\n3,2\n4,2\n").contains("--x and --y"));
}

#[test]
#[ignore = "needs measured maps, in the folder that BEAMPILOT_TEST_DATA names"]
fn real_maps_and_scans_get_the_columns_that_a_scientist_would_choose() {
    let folder = std::path::PathBuf::from(std::env::var("BEAMPILOT_TEST_DATA").expect("BEAMPILOT_TEST_DATA"));
    let cases = [
        ("maps/neutron_mnf2.csv", ["h, l (--x)", "counts (--y)", "efficiency (--exposure)"]),
        ("maps/neutron_mnf2_repeated.csv", ["h, l (--x)", "5611 positions", "pooled"]),
        ("maps/neutron_sans.csv", ["qx, qy (--x)", "intensity (--y)", "a linear scale"]),
        ("maps/xray_bragg.csv", ["x, y (--x)", "intensity (--y)", "a log scale"]),
        ("maps/ir_ftir.csv", ["x, y (--x)", "87 columns", "7998 positions"]),
        ("scans/spec_lmn40_head.spec", ["scan 14", "H, K (--x)", "detector (--y)"]),
        ("scans/spice_CG4C_exp0424_scan0031.dat", [" e (--x)", "detector (--y)", "40 positions"]),
        ("scans/ill_multiflexx_058777", [" A3 (--x)", "CNTS (--y)", "181 positions"]),
        ("scans/bluesky_SIMULATED_primary.csv", ["motor1, motor2 (--x)", "det4 (--y)", "63 positions"]),
    ];
    for (name, choices) in cases {
        let description = measured::load(&folder.join(name), &MapArgs::default()).unwrap().description;
        assert!(choices.iter().all(|choice| description.contains(choice)), "{description}");
    }
}
