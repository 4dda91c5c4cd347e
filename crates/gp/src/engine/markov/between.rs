//! The posterior at places between the stops of the chain.

use ndarray::Array2;

use super::Markov;
use super::chain::{Columns, Hindsight};
use crate::kernel::Piece;
use crate::math::linalg::{Pair, Square};
use crate::prior::Mean;

/// The posterior of the value and the slope at one place.
pub struct Place {
    t: f64,
    /// The index of the first stop beyond it.
    next: usize,
    pub mean: Pair,
    pub covariance: Square,
    /// What an error of one standard deviation in each of the mean's coefficients does to the value.
    unknown_mean: Pair,
    /// The value's regression on the state at the stop before.
    inward: Pair,
    /// Its covariance with the state at the next stop, given the stops before.
    onward: Pair,
}

/// The places that lie between the same two stops.
struct Stretch {
    next: usize,
    /// These carry a covariance with the state at the last stretch's next stop on to that with the state at the
    /// stop before this stretch, and at the stop after it.
    to_start: Square,
    to_end: Square,
    /// Each one's index, and the weights that turn a covariance with the state at the start into that with it.
    members: Vec<(usize, Pair)>,
}

impl Markov {
    fn piece_before(&self, next: usize) -> &Piece {
        &self.strand.pieces[next.checked_sub(1).map_or(0, |before| self.chain.stops[before].string)]
    }

    /// The means and the covariance of the state at the stop before `next`, given no later one.
    fn known_before(&self, next: usize) -> (Columns<Pair>, Square) {
        match next.checked_sub(1) {
            Some(before) => self.chain.forecasts[before].filtered(),
            None => (Default::default(), self.strand.pieces[0].between(&self.process.theta, 0.0)),
        }
    }

    /// That of a stop, or past the last one nothing; and the carry up to it.
    fn ahead(&self, next: usize) -> (Hindsight, Square) {
        self.hindsights.get(next).map_or_else(Default::default, |&known| (known, self.chain.forecasts[next].carry))
    }

    pub(super) fn place(&self, t: f64) -> Place {
        let (theta, stops, frame) = (self.process.theta.as_ref(), &self.chain.stops, &self.process.prior.frame);
        let next = stops.partition_point(|stop| stop.t <= t);
        let (piece, (means, known), (hindsight, carry)) =
            (self.piece_before(next), self.known_before(next), self.ahead(next));
        let step = piece.step(theta, next.checked_sub(1).map_or(0.0, |before| t - stops[before].t));
        let forecast = step.carry.around(known) + step.fresh;
        let onward = match stops.get(next) {
            None => Square::default(),
            Some(stop) if piece.is_markov() || next == 0 => forecast * piece.step(theta, stop.t - t).carry.t(),
            Some(stop) => {
                piece.between(theta, t - stop.t) + step.carry * (known - piece.between(theta, 0.0)) * carry.t()
            }
        };
        let of_value = self.chain.basis(1.0, Mean::basis(frame, 1, &[t]));
        let of_slope = self.chain.basis(0.0, 1.0 / frame.coordinates[0].extent);
        let [mean, first, second]: Columns<Pair> = std::array::from_fn(|c| {
            step.carry * means[c] + onward * hindsight.pulls[c] - Pair(of_value[c], of_slope[c])
        });
        Place {
            t,
            next,
            mean: mean + Pair(self.chain.reference, 0.0),
            covariance: forecast - onward.around(hindsight.firmness) + first.outer(first) + second.outer(second),
            unknown_mean: Pair(first.0, second.0),
            inward: step.carry.0,
            onward: onward.0,
        }
    }

    /// The `places` by stretch, and each one's stretch. One pass over the stops between them.
    fn stretches(&self, places: &[Place]) -> (Vec<Stretch>, Vec<usize>) {
        let mut order: Vec<usize> = (0..places.len()).collect();
        order.sort_by_key(|&index| places[index].next);
        let (mut stretches, mut homes) = (Vec::<Stretch>::new(), vec![0; places.len()]);
        for run in order.chunk_by(|&a, &b| places[a].next == places[b].next) {
            let next = places[run[0]].next;
            let (mut to_start, mut to_end) = (Square::IDENTITY, Square::IDENTITY);
            for stop in stretches.last().map_or(next, |last| last.next)..next {
                to_start = to_end * self.chain.forecasts[stop].update().t();
                to_end = to_start * self.chain.forecasts.get(stop + 1).map_or(Square::default(), |on| on.carry.t());
            }
            let (hindsight, carry) = self.ahead(next);
            let member =
                |&index: &usize| (index, places[index].inward - places[index].onward * hindsight.firmness * carry);
            run.iter().for_each(|&index| homes[index] = stretches.len());
            stretches.push(Stretch { next, to_start, to_end, members: run.iter().map(member).collect() });
        }
        (stretches, homes)
    }

    /// The covariances of the values at the first `rows` of `places` with those at the rest.
    pub(super) fn covariances(&self, places: &[Place], rows: usize) -> Array2<f64> {
        let (theta, (stretches, homes)) = (self.process.theta.as_ref(), self.stretches(places));
        let mut matrix = Array2::zeros((rows, places.len() - rows));
        for (row, (own, home)) in places[..rows].iter().zip(homes).enumerate() {
            let mut fill = |stretch: &Stretch, of: &dyn Fn(&Place, Pair) -> f64| {
                for &(index, weights) in stretch.members.iter().filter(|member| member.0 >= rows) {
                    let other = &places[index];
                    matrix[[row, index - rows]] = of(other, weights) + own.unknown_mean.dot(other.unknown_mean);
                }
            };
            let (piece, (hindsight, carry)) = (self.piece_before(own.next), self.ahead(own.next));
            let excess = own.inward * (self.known_before(own.next).1 - piece.between(theta, 0.0));
            let explained = own.onward * hindsight.firmness;
            fill(&stretches[home], &|other, _| {
                piece.value(theta, own.t - other.t) + excess.dot(other.inward) - explained.dot(other.onward)
            });
            let mut reach = own.onward;
            for later in &stretches[home + 1..] {
                fill(later, &|_, weights| (reach * later.to_start).dot(weights));
                reach = reach * later.to_end;
            }
            reach = stretches[home].to_start * (own.inward - explained * carry);
            for earlier in stretches[..home].iter().rev() {
                fill(earlier, &|other, _| other.onward.dot(reach));
                reach = earlier.to_end * reach;
            }
        }
        matrix
    }
}
