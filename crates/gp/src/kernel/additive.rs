//! Σₙ ordersₙ·eₙ(k₁ … k_d), where eₙ is the sum of all products of n different terms.

use super::build::Scope;
use super::combine::Parts;
use super::{Adjoint, Amplitude, Builder, Kernel, Traits};
use crate::Result;
use crate::math::simd::{LANES, Lane, add_scaled, dot, lane, vectorized};
use crate::params::{Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Hyper};

#[derive(Debug)]
struct Additive {
    terms: Parts,
    width: usize,
    orders: Vec<Param>,
    /// Whether the terms' variances, and not the orders, scale the whole.
    terms_carry: bool,
}

pub fn read(node: &At<spec::Additive>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (frame, on) = (builder.frame, builder.frame.on(&node.on())?);
    if node.on.is_some() && node.terms.is_some() {
        return Err(node.on().refuse("each of `terms` has its own `on`; give only one of the two"));
    }
    let along =
        |&c: &usize| spec::Matern { base: spec::Distance { on: frame.names(&[c]), ..Default::default() }, nu: None };
    let list = node.terms().or_usual(on.iter().map(along).map(spec::Kernel::Matern).collect());
    let entries = super::combine::entries(&list)?;
    let orders = read_orders(&node.orders(), entries.len(), builder)?;
    let learned = orders.iter().any(|&order| builder.params.learning(order).is_some());
    // With fixed orders, the variance of a term at which the first of them reaches that of the data.
    let (starts, whole) = (builder.params.starts(), builder.scope.variance);
    let reach = |(n, &order): (usize, &Param)| {
        (whole / starts[order] / choose(entries.len(), n + 1)).powf(1.0 / (n + 1) as f64)
    };
    let size = orders.iter().enumerate().map(reach).filter(|size| size.is_normal()).reduce(f64::min).unwrap_or(whole);
    let mut terms = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        let share = |scope: &mut Scope| {
            scope.variance = if learned { 1.0 } else { size };
            if learned || scope.amplitude == Amplitude::Unit {
                scope.amplitude = if index == 0 { Amplitude::Unit } else { Amplitude::Learned };
            }
        };
        let term = builder.scoped(share, |builder| builder.kernel(entry))?;
        if term.traits().improper && orders.len() > 1 {
            let rule = "orders past the first multiply the terms, and a product of walks is not a valid kernel";
            return Err(entry.refuse(format!("{rule}. Leave `orders` out, or use a proper kernel such as \"matern\"")));
        }
        terms.push(term);
    }
    let (width, terms_carry) = (terms.iter().map(|term| term.width()).sum(), orders.len() == 1 && !learned);
    Ok(Box::new(Additive { terms: terms.into_iter().collect(), width, orders, terms_carry }))
}

/// A list of weights from the first order on, or how many to learn. Left out, the kernel is the plain sum.
fn read_orders(node: &At<Option<spec::Parts<Hyper>>>, terms: usize, builder: &mut Builder) -> Result<Vec<Param>> {
    if node.is_none() {
        return Ok(vec![builder.params.unnamed(1.0)]);
    }
    let rule =
        format!("it must list the weights of 1 to {terms} orders (no more than `terms`), or be the count of them");
    let entries = Builder::parts(node, 1).ok().filter(|list| list.len() <= terms).ok_or_else(|| node.refuse(rule))?;
    let mut orders = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        let share = |scope: &mut Scope| {
            scope.variance /= entries.len() as f64 * choose(terms, index + 1);
            if index > 0 && scope.amplitude == Amplitude::Unit {
                scope.amplitude = Amplitude::Learned;
            }
        };
        orders.push(builder.scoped(share, |builder| builder.amplitude(entry))?);
    }
    Ok(orders)
}

/// The binomial coefficient.
fn choose(all: usize, some: usize) -> f64 {
    (0..some).map(|taken| (all - taken) as f64 / (taken + 1) as f64).product()
}

/// Takes one more term into e₁, e₂, …. Unlike the Newton-Girard formula, this recurrence has no cancellation.
#[inline(always)]
fn take_in(sums: &mut [Lane], term: &Lane) {
    for order in (1..sums.len()).rev() {
        sums[order] = lane(|l| sums[order][l] + term[l] * sums[order - 1][l]);
    }
    add_scaled(&mut sums[0], 1.0, term);
}

impl Kernel for Additive {
    fn width(&self) -> usize {
        self.width
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        self.terms.embed(theta, x, features);
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        self.terms.embed_back(theta, x, d_features, d_theta, d_x);
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let (mut sums, mut row) = (vec![[0.0; LANES]; self.orders.len()], [0.0; LANES]);
        vectorized!({
            for (start, term) in self.terms.iter() {
                take_in(&mut sums, &term.row(theta, &a[start..], &b[start..]));
            }
            for (&order, sum) in self.orders.iter().zip(&sums) {
                add_scaled(&mut row, theta[order], sum);
            }
        });
        row
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, mut adjoint: Adjoint) {
        let count = self.orders.len();
        let rows: Vec<Lane> =
            self.terms.iter().map(|(start, term)| term.row(theta, &a[start..], &b[start..])).collect();
        let (mut sums, mut earlier) = (vec![[0.0; LANES]; count], Vec::with_capacity(count * rows.len()));
        vectorized!({
            for row in &rows {
                earlier.extend_from_slice(&sums);
                take_in(&mut sums, row);
            }
            for (&order, sum) in self.orders.iter().zip(&mut sums) {
                adjoint.theta[order] += dot(weights, sum);
                *sum = lane(|l| theta[order] * weights[l]);
            }
            let d_sums = &mut sums;
            for ((start, term), (row, earlier)) in self.terms.iter().zip(rows.iter().zip(earlier.chunks(count))).rev() {
                let mut d_row = d_sums[0];
                for order in 1..count {
                    d_row = lane(|l| d_row[l] + d_sums[order][l] * earlier[order - 1][l]);
                    d_sums[order - 1] = lane(|l| d_sums[order - 1][l] + d_sums[order][l] * row[l]);
                }
                term.row_back(theta, &a[start..], &b[start..], &d_row, adjoint.part(start, start));
            }
        });
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let orders = Some(spec::Parts::List(self.orders.iter().map(|&order| theta.fixed(order)).collect()));
        spec::Kernel::Additive(spec::Additive { terms: Some(self.terms.describe(theta, frame)), orders, on: None })
    }

    fn traits(&self) -> Traits {
        let of_sum = Traits::of_all(self.parts());
        if self.terms_carry { of_sum } else { Traits { amplitudes: self.orders.clone(), ..of_sum } }
    }

    fn parts(&self) -> Vec<&dyn Kernel> {
        self.terms.kernels()
    }
}
