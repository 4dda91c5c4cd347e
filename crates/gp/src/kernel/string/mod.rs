//! The string kernel of Kom Samo and Roberts: one coordinate cut into pieces that share only value and slope.
//!
//! On a string from a to b, let B be the covariance of (value, slope) under its own kernel, M = B(b, a) B(a, a)⁻¹, and
//! D the amount by which the covariance of the state at a exceeds B(a, a). A point's features are λ, the first row of
//! B(t, a) B(a, a)⁻¹, and ρ, its covariance with the state at b. Then two points of one string have the covariance
//! k + λ D λ′, and points of two strings ρ · (Mᵀ of each string between) · λ′.

mod dual;
mod joints;
mod piece;
mod read;
mod strand;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use piece::{Form, Piece, Step, markov_step};
pub use read::read;
pub use strand::{Link, MOST_STRINGS, Strand, Strands};

use super::{Adjoint, Kernel, Traits};
use crate::math::linalg::{Pair, Square};
use crate::math::simd::{LANES, Lane, lane};
use crate::params::{Param, Theta};
use crate::space::Frame;
use crate::spec;

/// The places of a point's features: its coordinate, its string's number, λ and ρ.
const PLACE: usize = 0;
const STRING: usize = 1;
const INWARD: usize = 2;
const ONWARD: usize = 4;
const WIDTH: usize = 6;

/// A derived matrix.
#[derive(Debug, Clone, Copy)]
struct Slot([Param; 4]);

impl Slot {
    fn get(self, theta: &Theta) -> Square {
        Square::from_entries(self.0.map(|param| theta[param]))
    }

    fn set(self, theta: &mut Theta, matrix: Square) {
        self.0.into_iter().zip(matrix.entries()).for_each(|(param, entry)| theta[param] = entry);
    }

    fn add(self, theta: &mut Theta, matrix: Square) {
        self.set(theta, self.get(theta) + matrix);
    }
}

#[derive(Debug)]
struct Strings {
    strand: Arc<Strand>,
    /// M and D of each string. The first string's stay 0, as does the last one's M: nothing needs them.
    carries: Vec<Slot>,
    excesses: Vec<Slot>,
}

fn pair(lanes: &[Lane], first: usize, l: usize) -> Pair {
    Pair(lanes[first][l], lanes[first + 1][l])
}

fn first_row(row: Pair) -> Square {
    Square(row, Pair::default())
}

impl Strings {
    /// λ, which is 0 on the first string.
    fn inward(&self, theta: &Theta, string: usize, t: f64) -> Pair {
        let Some(start) = self.strand.start(string) else { return Pair::default() };
        self.strand.pieces[string].step(theta, t - theta[start]).carry.0
    }

    /// For each string, the vector whose product with a feature there gives the covariance with the point `a`, less
    /// the string's own k: with ρ on earlier strings, and with λ on the others.
    fn reaches(&self, theta: &Theta, a: &[f64]) -> [Pair; MOST_STRINGS] {
        let (own, inward) = (a[STRING] as usize, Pair(a[INWARD], a[INWARD + 1]));
        let mut reaches = [Pair::default(); MOST_STRINGS];
        reaches[own] = inward * self.excesses[own].get(theta);
        let mut reach = Pair(a[ONWARD], a[ONWARD + 1]);
        for (slot, carry) in reaches.iter_mut().zip(&self.carries).skip(own + 1) {
            (*slot, reach) = (reach, carry.get(theta) * reach);
        }
        reach = inward;
        for (slot, carry) in reaches.iter_mut().zip(&self.carries).take(own).rev() {
            (*slot, reach) = (reach, reach * carry.get(theta));
        }
        reaches
    }

    fn reaches_back(&self, theta: &Theta, a: &[f64], reaches: &[Pair], d_reaches: &[Pair], adjoint: Adjoint) {
        let (own, inward) = (a[STRING] as usize, Pair(a[INWARD], a[INWARD + 1]));
        let (mut d_onward, mut d_inward) = (Pair::default(), Pair::default());
        for string in (own + 1..self.carries.len()).rev() {
            self.carries[string].add(adjoint.theta, d_onward.outer(reaches[string]));
            d_onward = d_reaches[string] + d_onward * self.carries[string].get(theta);
        }
        for string in 0..own {
            self.carries[string].add(adjoint.theta, reaches[string].outer(d_inward));
            d_inward = d_reaches[string] + self.carries[string].get(theta) * d_inward;
        }
        self.excesses[own].add(adjoint.theta, inward.outer(d_reaches[own]));
        d_inward += self.excesses[own].get(theta) * d_reaches[own];
        let d_features = [d_inward.0, d_inward.1, d_onward.0, d_onward.1];
        crate::math::simd::add_scaled(&mut adjoint.a[INWARD..WIDTH], 1.0, &d_features);
    }
}

impl Kernel for Strings {
    fn width(&self) -> usize {
        WIDTH
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        for (l, &t) in x[self.strand.coordinate].iter().enumerate() {
            let string = self.strand.string_at(theta, t);
            let inward = self.inward(theta, string, t);
            let onward = self.strand.edges.get(string).map_or(Pair::default(), |&end| {
                let inherited = self.carries[string].get(theta) * (inward * self.excesses[string].get(theta));
                self.strand.pieces[string].between(theta, t - theta[end]).0 + inherited
            });
            let values = [t, string as f64, inward.0, inward.1, onward.0, onward.1];
            features.iter_mut().zip(values).for_each(|(feature, value)| feature[l] = value);
        }
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        for (l, &t) in x[self.strand.coordinate].iter().enumerate() {
            let (string, d_t) = (self.strand.string_at(theta, t), &mut d_x[self.strand.coordinate][l]);
            let (piece, mut d_inward) = (&self.strand.pieces[string], pair(d_features, INWARD, l));
            *d_t += d_features[PLACE][l];
            if let Some(&end) = self.strand.edges.get(string) {
                let (carry, excess) = (self.carries[string], self.excesses[string]);
                let (inward, d_onward) = (self.inward(theta, string, t), pair(d_features, ONWARD, l));
                let d_inherited = d_onward * carry.get(theta);
                carry.add(d_theta, d_onward.outer(inward * excess.get(theta)));
                excess.add(d_theta, inward.outer(d_inherited));
                d_inward += excess.get(theta) * d_inherited;
                let d_lag = piece.between_back(theta, t - theta[end], first_row(d_onward), d_theta);
                *d_t += d_lag;
                d_theta[end] -= d_lag;
            }
            if let Some(start) = self.strand.start(string) {
                let weights = Step { carry: first_row(d_inward), ..Step::default() };
                let d_gap = piece.step_back(theta, t - theta[start], weights, d_theta);
                *d_t += d_gap;
                d_theta[start] -= d_gap;
            }
        }
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let (own, reaches) = (a[STRING] as usize, self.reaches(theta, a));
        lane(|l| {
            let string = b[STRING][l] as usize;
            let within = if string == own { self.strand.pieces[own].value(theta, a[PLACE] - b[PLACE][l]) } else { 0.0 };
            within + reaches[string].dot(pair(b, if string < own { ONWARD } else { INWARD }, l))
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        let (own, reaches) = (a[STRING] as usize, self.reaches(theta, a));
        let mut d_reaches = [Pair::default(); MOST_STRINGS];
        for l in (0..LANES).filter(|&l| weights[l] != 0.0) {
            let string = b[STRING][l] as usize;
            let feature = if string < own { ONWARD } else { INWARD };
            d_reaches[string] += pair(b, feature, l) * weights[l];
            adjoint.b[feature][l] += weights[l] * reaches[string].0;
            adjoint.b[feature + 1][l] += weights[l] * reaches[string].1;
            if string == own {
                let lag = a[PLACE] - b[PLACE][l];
                let d_lag = self.strand.pieces[own].value_back(theta, lag, weights[l], adjoint.theta);
                adjoint.a[PLACE] += d_lag;
                adjoint.b[PLACE][l] -= d_lag;
            }
        }
        self.reaches_back(theta, a, &reaches, &d_reaches, adjoint);
    }

    fn derive(&self, theta: &mut Theta) {
        let Strand { pieces, edges, .. } = self.strand.as_ref();
        self.strand.order_edges(theta);
        let mut state = pieces[0].between(theta, 0.0);
        for (string, piece) in pieces.iter().enumerate().skip(1) {
            let own = piece.between(theta, 0.0);
            self.excesses[string].set(theta, state - own);
            if let Some(&end) = edges.get(string) {
                let carry = piece.step(theta, theta[end] - theta[edges[string - 1]]).carry;
                self.carries[string].set(theta, carry);
                state = own + carry.around(state - own);
            }
        }
    }

    fn derive_back(&self, theta: &Theta, d_theta: &mut Theta) {
        let Strand { pieces, edges, .. } = self.strand.as_ref();
        let mut d_state = Square::default();
        for (string, piece) in pieces.iter().enumerate().skip(1).rev() {
            let carry = self.carries[string].get(theta);
            let d_excess = self.excesses[string].get(d_theta) + carry.t() * d_state * carry;
            if let Some(&end) = edges.get(string) {
                let through_state = (d_state + d_state.t()) * carry * self.excesses[string].get(theta);
                let weights = Step { carry: self.carries[string].get(d_theta) + through_state, ..Step::default() };
                let d_gap = piece.step_back(theta, theta[end] - theta[edges[string - 1]], weights, d_theta);
                d_theta[end] += d_gap;
                d_theta[edges[string - 1]] -= d_gap;
            }
            piece.between_back(theta, 0.0, d_state - d_excess, d_theta);
            d_state = d_excess;
        }
        pieces[0].between_back(theta, 0.0, d_state, d_theta);
        self.strand.order_edges_back(theta, d_theta);
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let name = &frame.coordinates[self.strand.coordinate].name;
        let kernels = self.strand.pieces.iter().map(|piece| piece.describe(theta, name)).collect();
        spec::Kernel::String(spec::Strings::stated(name, theta.values(&self.strand.edges), kernels))
    }

    fn traits(&self) -> Traits {
        let terms = || self.strand.pieces.iter().flat_map(|piece| &piece.terms);
        let amplitudes: Vec<Param> = terms().map(|term| term.variance).collect();
        let simple = Traits::simple(vec![self.strand.coordinate], amplitudes[0]);
        // Pieces are evaluated a pair at a time, which takes about as long as four profiles by the tile.
        let cost = 4 * amplitudes.len().div_ceil(self.strand.pieces.len());
        Traits { stationary: false, amplitudes, cost, ..simple }
    }
}
