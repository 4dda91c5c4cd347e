//! The change-points of one input and the kernels between them: their prior, and the moves among them.
//!
//! Change-points are a Poisson process whose expected count has a Gamma(1, 1) prior, so k of them have the
//! probability 2⁻ᵏ⁻¹. Each kernel's numbers have the priors that any fit gives them, normal on their search scales.

use std::sync::Arc;

use rand::Rng;
use rand_distr::Gamma;

use super::knots::Knots;
use super::line::{Line, normal};
use crate::kernel::{MOST_STRINGS, Piece, Step, Strand};
use crate::math::stats::{log_add, log_normal_density};
use crate::params::{Learned, Theta};
use crate::prior::Prior;

/// The shape and the rate of the Gamma prior on the expected count.
const INTENSITY: (f64, f64) = (1.0, 1.0);

/// What stays the same about one input.
pub struct Axis<'a> {
    pub prior: &'a Prior,
    pub strand: &'a Strand,
    /// Whether the number of change-points is sampled. Every kernel is then like the strand's last.
    pub open: bool,
    pub knots: Knots,
}

/// The kernel between two change-points.
pub struct Regime<'a> {
    pub piece: &'a Piece,
    learned: Vec<&'a Learned>,
    /// On their search scales.
    places: Vec<f64>,
    pub theta: Theta,
}

#[derive(Clone)]
pub struct Partition<'a> {
    pub changes: Vec<f64>,
    pub regimes: Vec<Arc<Regime<'a>>>,
}

/// The kinds of move, as they are reported.
pub const MOVES: [&str; 4] = ["kernel", "shift", "birth", "death"];

/// How many moves of each kind were accepted, and tried.
pub type Tally = [[u64; 2]; MOVES.len()];

impl<'a> Regime<'a> {
    fn new(prior: &'a Prior, piece: &'a Piece, place: impl FnMut(&&Learned) -> f64) -> Arc<Self> {
        let learned: Vec<&Learned> = piece.params().filter_map(|param| prior.params.learning(param)).collect();
        let places = learned.iter().map(place).collect();
        Self { piece, learned, places: Vec::new(), theta: prior.params.starts() }.at(places)
    }

    fn at(&self, places: Vec<f64>) -> Arc<Self> {
        let mut theta = self.theta.clone();
        self.learned.iter().zip(&places).for_each(|(learned, &place)| theta[learned.param] = learned.value(place).0);
        Arc::new(Self { piece: self.piece, learned: self.learned.clone(), places, theta })
    }

    fn log_prior(&self) -> f64 {
        let each = self.learned.iter().zip(&self.places);
        each.map(|(learned, place)| log_normal_density(place / learned.spread) - learned.spread.ln()).sum()
    }

    /// The kernel of a new neighbour: half the time from the prior, and else near this one.
    fn offspring(&self, rng: &mut impl Rng) -> Arc<Self> {
        let (near, each) = (rng.random(), self.learned.iter().zip(&self.places));
        self.at(each
            .map(|(learned, place)| if near { place + normal(rng) } else { learned.spread * normal(rng) })
            .collect())
    }

    /// ln of this kernel's prior density over its density as the offspring of `parent`.
    fn log_surprise(&self, parent: &Self) -> f64 {
        let near = self.places.iter().zip(&parent.places).map(|(own, other)| log_normal_density(own - other)).sum();
        self.log_prior() - log_add(self.log_prior(), near) + std::f64::consts::LN_2
    }
}

/// A random size of step, from `largest` down by a factor of 100.
fn stride(largest: f64, rng: &mut impl Rng) -> f64 {
    largest * 0.01_f64.powf(rng.random())
}

impl<'a> Axis<'a> {
    pub fn name(&self) -> &str {
        &self.prior.frame.coordinates[self.strand.coordinate].name
    }

    pub fn bounds(&self) -> [f64; 2] {
        let coordinate = &self.prior.frame.coordinates[self.strand.coordinate];
        [coordinate.min, coordinate.max]
    }

    fn anywhere(&self, rng: &mut impl Rng) -> f64 {
        let [low, high] = self.bounds();
        low + (high - low) * rng.random::<f64>()
    }

    /// Where a chain starts. Chains of different `number` start apart, so that their agreement means something.
    pub fn start(&self, number: usize, rng: &mut impl Rng) -> Partition<'a> {
        let (pieces, scatter) = (&self.strand.pieces, if number == 0 { 0.0 } else { 0.3 });
        let mut changes = crate::math::stats::sorted(match self.open {
            true => (0..number % 4 * 2).map(|_| self.anywhere(rng)).collect(),
            false => self.prior.params.starts().values(&self.strand.boundaries),
        });
        changes.dedup_by(|a, b| self.open && a == b);
        let piece = |string: usize| &pieces[if self.open { pieces.len() - 1 } else { string }];
        let regime = |string| Regime::new(self.prior, piece(string), |learned| scatter * learned.spread * normal(rng));
        Partition { regimes: (0..=changes.len()).map(regime).collect(), changes }
    }

    /// The step to each knot, under the kernel that holds at the middle of the gap before it.
    pub fn steps(&self, partition: &Partition) -> Vec<Step> {
        let (first, mut string) = (&partition.regimes[0], 0);
        let mut steps = Vec::with_capacity(self.knots.t.len());
        steps.push(Step { fresh: first.piece.between(&first.theta, 0.0), ..Step::default() });
        steps.extend(self.knots.t.windows(2).map(|ends| {
            let gap = ends[1] - ends[0];
            string += partition.changes[string..].iter().take_while(|&&change| change <= ends[0] + gap / 2.0).count();
            partition.regimes[string].piece.step(&partition.regimes[string].theta, gap)
        }));
        steps
    }

    /// So many Metropolis-Hastings moves with the function integrated out. Each is of a kind drawn afresh, so the
    /// whole run is reversible too.
    pub fn wander(
        &self,
        from: &Partition<'a>,
        line: &Line,
        moves: usize,
        tally: &mut Tally,
        rng: &mut impl Rng,
    ) -> Partition<'a> {
        let conjugate = Gamma::new(INTENSITY.0 + from.changes.len() as f64, 1.0 / (INTENSITY.1 + 1.0));
        let intensity: f64 = rng.sample(conjugate.expect("its shape and scale are positive"));
        let (mut partition, mut evidence) = (from.clone(), line.evidence(&self.steps(from)).0);
        for _ in 0..moves {
            // Births and deaths are equally likely at every count, so their probabilities cancel.
            let (kind, mut proposed) =
                ([0, 0, 1, 2, 3][rng.random_range(0..if self.open { 5 } else { 3 })], partition.clone());
            let log_ratio = match kind {
                0 => retune(&mut proposed, rng),
                1 => self.shift(&mut proposed, rng),
                2 => self.birth(&mut proposed, intensity, rng),
                _ => death(&mut proposed, intensity, rng),
            };
            let Some(log_ratio) = log_ratio else { continue };
            let found = line.evidence(&self.steps(&proposed)).0;
            tally[kind][1] += 1;
            if rng.random::<f64>().ln() < log_ratio + found - evidence {
                (partition, evidence) = (proposed, found);
                tally[kind][0] += 1;
            }
        }
        partition
    }

    /// Moves one change-point between its neighbours. Like the moves below, it gives the log of the acceptance ratio
    /// but for the evidence, or None if nothing can be done.
    fn shift(&self, Partition { changes, .. }: &mut Partition, rng: &mut impl Rng) -> Option<f64> {
        let (index, [low, high]) = (pick(changes.len(), rng)?, self.bounds());
        let before = index.checked_sub(1).map_or(low, |before| changes[before]);
        let after = *changes.get(index + 1).unwrap_or(&high);
        let place = match rng.random_bool(0.3) {
            true => before + (after - before) * rng.random::<f64>(),
            false => changes[index] + stride(0.1 * (high - low), rng) * normal(rng),
        };
        let allowed = self.open || {
            let learned = self.prior.params.learning(self.strand.boundaries[index])?;
            (learned.min..=learned.max).contains(&place)
        };
        changes[index] = place;
        (allowed && before < place && place < after).then_some(0.0)
    }

    /// Cuts a string in two. One side keeps the kernel.
    fn birth(&self, Partition { changes, regimes }: &mut Partition, intensity: f64, rng: &mut impl Rng) -> Option<f64> {
        let place = self.anywhere(rng);
        if regimes.len() == MOST_STRINGS || changes.contains(&place) || self.bounds().contains(&place) {
            return None;
        }
        let string = changes.partition_point(|&change| change < place);
        let born = regimes[string].offspring(rng);
        let log_ratio = (intensity / regimes.len() as f64).ln() + born.log_surprise(&regimes[string]);
        changes.insert(string, place);
        regimes.insert(string + rng.random_range(0..2), born);
        Some(log_ratio)
    }
}

fn pick(count: usize, rng: &mut impl Rng) -> Option<usize> {
    (count > 0).then(|| rng.random_range(0..count))
}

/// A random step in the numbers of one kernel.
fn retune(Partition { regimes, .. }: &mut Partition, rng: &mut impl Rng) -> Option<f64> {
    let (string, stride) = (pick(regimes.len(), rng)?, stride(3.0, rng));
    let old = Arc::clone(&regimes[string]);
    regimes[string] = old.at(old.places.iter().map(|place| place + stride * normal(rng)).collect());
    (!old.places.is_empty()).then(|| regimes[string].log_prior() - old.log_prior())
}

/// The reverse of a birth.
fn death(Partition { changes, regimes }: &mut Partition, intensity: f64, rng: &mut impl Rng) -> Option<f64> {
    let index = pick(changes.len(), rng)?;
    changes.remove(index);
    let gone = regimes.remove(index + rng.random_range(0..2));
    Some(-(intensity / regimes.len() as f64).ln() - gone.log_surprise(&regimes[index]))
}
