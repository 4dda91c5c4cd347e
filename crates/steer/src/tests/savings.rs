//! What steering saves on simulated maps with edges and texture, and how often its intervals hold.

use super::*;

const READINGS: usize = 300;
const PIXEL_NOISE: f64 = 0.01;

fn texture(x: &[f64]) -> f64 {
    (1..16)
        .map(f64::from)
        .map(|k| (3.0 * k * (x[0] * (2.4 * k).cos() + x[1] * (2.4 * k).sin()) + k * k).sin() / k)
        .sum()
}

/// Two textured flakes with soft edges, on an empty substrate.
fn flakes(x: &[f64]) -> f64 {
    let flake = |u: f64, v: f64, radius: f64| {
        let rim = radius * (1.0 + 0.2 * (3.0 * (x[1] - v).atan2(x[0] - u)).sin());
        0.5 + 0.5 * ((rim - (x[0] - u).hypot(x[1] - v)) / 0.015).tanh()
    };
    (flake(0.3, 0.35, 0.17) + 0.6 * flake(0.72, 0.7, 0.12)) * (1.0 + 0.15 * texture(x))
}

/// A winding boundary between a smooth phase and a textured one.
fn phases(x: &[f64]) -> f64 {
    let above = 0.5 + 0.5 * ((x[1] - 0.55 - 0.15 * (6.0 * x[0]).sin()) / 0.015).tanh();
    0.3 * x[0] + above * (1.0 + 0.1 * texture(x))
}

/// The error of a noise-free raster with so many points a `side`, interpolated.
pub fn raster_error(side: usize, points: &Array2<f64>, truth: fn(&[f64]) -> f64) -> f64 {
    let node = |index: usize| index as f64 / (side - 1) as f64;
    let bilinear = |x: &[f64]| {
        let [(i, u), (j, v)] = [x[0], x[1]].map(|x| x * (side - 1) as f64).map(|x| (x as usize, x.fract()));
        let along = |j: usize| (1.0 - u) * truth(&[node(i), node(j)]) + u * truth(&[node(i + 1), node(j)]);
        (1.0 - v) * along(j) + v * along(j + 1)
    };
    relative_error(points, points.outer_iter().map(slice).map(bilinear), truth)
}

#[track_caller]
fn assert_saves(truth: fn(&[f64]) -> f64, least: f64) {
    let model = steer(&design(2, Value::Null, Value::Null), READINGS, PIXEL_NOISE, |x, _| truth(x), |_| false);
    let query = Query {
        include: vec![Quantity::Mean, Quantity::Interval],
        ..Query::at(random_points(model.design(), 3000, 9))
    };
    let (answer, points) = (model.posterior(&query, None).unwrap(), &query.points);
    let (error, intervals) = (relative_error(points, answer.mean.unwrap(), truth), answer.interval.unwrap());
    let side = (10..200).find(|&side| raster_error(side, points, truth) <= error).unwrap();
    let holds = |(row, x)| (intervals[[row, 0, 0]]..=intervals[[row, 0, 1]]).contains(&truth(slice(x)));
    let (saving, coverage) = (
        (side * side) as f64 / READINGS as f64,
        mean_and_variance(points.outer_iter().enumerate().map(holds).map(f64::from)).0,
    );
    let claims = Pilot::default().progress(&model).unwrap().relative_error.unwrap() / error;
    assert!(
        saving >= least && coverage >= 0.92 && (0.6..2.5).contains(&claims),
        "saves {saving:.2}, covers {coverage:.3}, claims {claims:.2}"
    );
}

#[test]
fn flakes_take_a_fraction_of_a_raster() {
    assert_saves(flakes, 5.5);
}

#[test]
fn a_phase_boundary_takes_a_fraction_of_a_raster() {
    assert_saves(phases, 7.5);
}
