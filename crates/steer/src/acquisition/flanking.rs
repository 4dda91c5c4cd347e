//! What the readings on either side of a position say of the error there, with no model.
//!
//! A model of lines learns most from adjacent pixels, and so is slow to see an edge that runs between two lines.

use gp::Model;
use gp::math::knots::squared_distance;
use gp::math::neighbours::Nearest;
use gp::math::tree::Among;
use gp::observe::View;

/// The far side is sought at so many distances, each twice the last.
const TRIES: i32 = 5;

/// The variance at `x` of a random walk between the `nearest` reading and one on the far side, whose steps are as large as
/// those two show: (a − b)² pq/(p + q)² at the distances p and q. It is 0 if there is no far side.
pub fn disagreement(model: &Model, view: View, x: &[f64], nearest: &Nearest) -> f64 {
    let (places, here, near) = (&model.places, model.design().space.unit_features(x), nearest[0].1 as usize);
    let away = Vec::from_iter(here.iter().zip(places.point(near)).map(|(here, near)| here - near));
    let nearest_beyond = |doublings: i32| {
        let beyond = Vec::from_iter(here.iter().zip(&away).map(|(here, away)| here + 2_f64.powi(doublings) * away));
        places.nearest(&beyond, 1, Among::ALL).pop().map(|found| found.1)
    };
    let is_beyond = |&row: &usize| {
        places.point(row).iter().zip(&here).zip(&away).map(|((x, here), away)| (x - here) * away).sum::<f64>() > 0.0
    };
    let Some(far) = (0..TRIES).filter_map(nearest_beyond).find(is_beyond) else { return 0.0 };
    let [p, q] = [near, far].map(|row| squared_distance(&here, places.point(row)).sqrt());
    let [a, b] = [near, far].map(|row| view.of(model.readings().rate(row, 0)));
    let is_believed = [near, far].iter().all(|&row| model.observed.outlier_variance[[row, 0]] == 0.0);
    if is_believed { (a - b).powi(2) * p * q / (p + q).powi(2) } else { 0.0 }
}
