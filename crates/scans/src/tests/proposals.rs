//! The columns that are proposed where nobody chose any.

use super::*;

/// Like noise between -1 and 1, and the same in each run.
fn noise(row: usize, stream: usize) -> f64 {
    (((row + 1) * (stream + 7)) as f64 * 12.9898).sin() * 43_758.545 % 1.0
}

fn peak(row: usize) -> f64 {
    (40.0 + 10.0 * noise(row, 99) + 500.0 / (1.0 + (row as f64 - 3.0).powi(2))).round()
}

fn lines<const N: usize>(rows: usize, cells: impl Fn(usize) -> [f64; N]) -> String {
    (0..rows).map(|row| cells(row).map(|cell| format!("{cell:.4}")).join(" ") + "\n").collect()
}

/// `x -> y`, or the refusal.
fn proposed(text: &str) -> String {
    match Proposal::new(&file(text).scans[0], Choices::default()) {
        Ok(Proposal { choices, .. }) => format!("{} -> {}", choices.x.unwrap(), choices.y.unwrap()),
        Err(error) => error.detail,
    }
}

#[test]
fn a_set_point_is_not_the_value_nor_a_second_position() {
    let body = lines(20, |row| {
        let (a, b) = ((row / 5) as f64, (row % 5) as f64 / 2.0);
        [1.7e9 + row as f64, peak(row), a + noise(row, 1) / 100.0, a, b + noise(row, 2) / 100.0, b, row as f64]
    });
    for detector in ["det4", "noisy"] {
        let header = format!("time {detector} sx sx_setpoint sy sy_user_setpoint seq_num\n");
        assert_eq!(proposed(&(header + &body)), format!("sx,sy -> {detector}"));
    }
}

#[test]
fn columns_that_only_jitter_are_not_positions() {
    let body = lines(30, |row| {
        let (point, jitter) = (row as f64, |stream| noise(row, stream) * 2e-4);
        [point, jitter(1), jitter(2), 3.0 + jitter(3), point / 10.0, peak(row), 50.0 - point / 3.0, 1.5 + jitter(4)]
    });
    for command in ["scan h 0 k 0 l 3 e 0 2.9 0.1", "macro"] {
        let header = format!("# scan = 1\n# command = {command}\n# col_headers =\n# Pt. h k l e tube s2 temp\n");
        assert_eq!(proposed(&(header + &body)), "e -> tube");
    }
}

#[test]
fn a_scan_that_moves_nothing_has_no_position_but_its_clock() {
    let cells = |row: usize, first: f64| {
        let jitter = |stream| noise(row, stream) / 100.0;
        [
            first,
            1.0,
            40.0 + 9.0 * noise(row, 1),
            peak(row),
            1.5 - row as f64 * 1e-4,
            jitter(2),
            jitter(3),
            jitter(4),
            jitter(5),
        ]
    };
    let labels = "QH M2 CNTS TT HX HY I1 I2\n";
    let counted = format!("INSTR: X\nCOMND: sc qh 1 dqh 0 np 5\nDATA_:\nPNT {labels}");
    assert!(proposed(&(counted + &lines(5, |row| cells(row, row as f64)))).contains("No column looks scanned"));
    assert_eq!(proposed(&format!("Time {labels}{}", lines(5, |row| cells(row, 2.1 * row as f64)))), "Time -> CNTS");
}

#[test]
fn each_path_has_as_many_positions_as_it_needs() {
    let path = |rows: usize, place: &dyn Fn(usize) -> [f64; 3]| {
        let body = lines(rows, |row| {
            let [a, b, c] = place(row);
            [a, b, c, peak(row)]
        });
        proposed(&format!("a b c tube\n{body}"))
    };
    let whole = |indices: [usize; 3]| indices.map(|index| index as f64);
    let snake = |row: usize| if (row / 6).is_multiple_of(2) { row % 6 } else { 5 - row % 6 };
    assert_eq!(path(20, &|row| whole([row, 2 * row, 1])), "a -> tube");
    assert_eq!(path(27, &|row| whole([snake(row), row / 6, 1])), "a,b -> tube");
    assert_eq!(path(27, &|row| whole([row / 6, 2 * (row / 6), row % 6])), "a,c -> tube");
    assert_eq!(path(24, &|row| whole([row % 2, row / 2 % 3, row / 6])), "a,b,c -> tube");
    assert_eq!(path(24, &|row| whole([row * 7 % 24 % 2, row * 7 % 24 / 2 % 3, row * 7 % 24 / 6])), "a,b,c -> tube");
    assert_eq!(path(30, &|row| [(row % 10) as f64, 1.0, row as f64]), "a -> tube");
    assert_eq!(path(40, &|row| [7112.0 + noise(row, 1), noise(row, 2), 1.0]), "a,b -> tube");
    assert_eq!(path(60, &|row| [(row / 20) as f64, (row % 20) as f64 + noise(row, 1), 1.0]), "a,b -> tube");
}

#[test]
fn a_last_digit_that_happens_to_rise_is_not_a_position() {
    for (rows, flips) in [(3, [1, 2]), (30, [20, 30])] {
        let drift = |row: usize| flips.iter().filter(|&&flip| row >= flip).count() as f64 * 1e-4;
        let body = lines(rows, |row| [1.0 + drift(row), row as f64 / 2.0, peak(row)]);
        assert_eq!(proposed(&format!("h e counts\n{body}")), "e -> counts");
    }
}

#[test]
fn a_detector_that_crosses_an_edge_is_not_a_motor() {
    let body = lines(20, |row| [row as f64, 50.0 + 9.0 * noise(row, 1), 900.0 * (row / 10) as f64 + noise(row, 2)]);
    assert_eq!(proposed(&format!("knife upstream tube\n{body}")), "knife -> tube");
}

#[test]
fn a_time_may_be_scanned_and_an_index_measured() {
    let body = lines(12, |row| [row as f64, (row / 4) as f64, (row % 4) as f64, peak(row)]);
    assert_eq!(
        proposed(&format!("frame_index delay_time x refractive_index\n{body}")),
        "delay_time,x -> refractive_index"
    );
}

#[test]
fn the_value_is_no_motor_and_no_ring_current() {
    let body = lines(12, |row| [peak(row), (row / 4) as f64, (row % 4) as f64, 300.0 + noise(row, 1)]);
    assert_eq!(proposed(&format!("tube det_x det_y ring_current\n{body}")), "det_x,det_y -> tube");
}
