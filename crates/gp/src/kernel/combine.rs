//! Sums and products of kernels.

use std::sync::Arc;

use super::stationary::walk;
use super::{Adjoint, Amplitude, Builder, Form, Kernel, Traits};
use crate::Result;
use crate::math::simd::{LANES, Lane, add_scaled, lane, vectorized};
use crate::params::Theta;
use crate::space::Frame;
use crate::spec::{self, At};

/// Kernels whose features stand side by side.
#[derive(Debug, Default)]
pub struct Parts {
    kernels: Vec<(usize, Arc<dyn Kernel>)>,
    width: usize,
}

impl<K: Into<Arc<dyn Kernel>>> FromIterator<K> for Parts {
    fn from_iter<I: IntoIterator<Item = K>>(kernels: I) -> Self {
        let mut parts = Self::default();
        for kernel in kernels.into_iter().map(Into::into) {
            let start = parts.width;
            parts.width += kernel.width();
            parts.kernels.push((start, kernel));
        }
        parts
    }
}

impl Parts {
    /// Each kernel, after the index of its first feature.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (usize, &dyn Kernel)> + ExactSizeIterator {
        self.kernels.iter().map(|(start, kernel)| (*start, kernel.as_ref()))
    }

    pub fn kernels(&self) -> Vec<&dyn Kernel> {
        self.iter().map(|part| part.1).collect()
    }

    pub fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        self.iter().for_each(|(start, kernel)| kernel.embed(theta, x, &mut features[start..]));
    }

    pub fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        self.iter().for_each(|(start, kernel)| kernel.embed_back(theta, x, &d_features[start..], d_theta, d_x));
    }

    pub fn describe(&self, theta: &Theta, frame: &Frame) -> Vec<spec::Kernel> {
        self.iter().map(|(_, kernel)| kernel.describe(theta, frame)).collect()
    }
}

#[derive(Debug)]
enum Combined {
    Sum(Parts),
    /// With the factor whose amplitudes scale the whole.
    Product(Parts, usize),
}

pub fn sum(terms: impl IntoIterator<Item = impl Into<Arc<dyn Kernel>>>) -> Box<dyn Kernel> {
    Box::new(Combined::Sum(terms.into_iter().collect()))
}

/// `carrier` is the factor whose amplitudes scale the whole.
pub fn product(factors: impl IntoIterator<Item = Arc<dyn Kernel>>, carrier: usize) -> Box<dyn Kernel> {
    Box::new(Combined::Product(factors.into_iter().collect(), carrier))
}

pub fn entries<'a>(node: &'a At<Vec<spec::Kernel>>) -> Result<Vec<At<'a, spec::Kernel>>> {
    if node.is_empty() { Err(node.refuse("it must be a list of one or more kernels")) } else { Ok(node.entries()) }
}

pub fn read_sum(node: &At<Vec<spec::Kernel>>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let entries = entries(node)?;
    let mut terms = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        let share = |scope: &mut super::build::Scope| {
            scope.variance /= entries.len() as f64;
            // Fixing one term is enough to fix the scale of a factor.
            if index > 0 && scope.amplitude == Amplitude::Unit {
                scope.amplitude = Amplitude::Learned;
            }
        };
        terms.push(builder.scoped(share, |builder| builder.kernel(entry))?);
    }
    Ok(sum(terms))
}

pub fn read_product(node: &At<Vec<spec::Kernel>>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (mut factors, mut carrier) = (Vec::new(), None);
    let (across, others): (Vec<_>, Vec<_>) =
        entries(node)?.into_iter().enumerate().partition(|entry| matches!(*entry.1, spec::Kernel::Tasks(_)));
    for (index, entry) in &others {
        let unit_once_carried = |scope: &mut super::build::Scope| {
            if carrier.is_some() {
                (scope.amplitude, scope.variance) = (Amplitude::Unit, 1.0);
            }
        };
        let factor = builder.scoped(unit_once_carried, |builder| builder.kernel(entry))?;
        if carrier.is_none() && builder.learns_amplitude(factor.as_ref()) {
            carrier = Some(*index);
        }
        factors.push(factor);
    }
    // `tasks` has no variance of its own, so it is read last, at the size that the others leave to it.
    for (index, entry) in &across {
        factors.insert(*index, builder.tasks_beside(entry, &factors)?);
    }
    walk::check_product(factors.iter().map(AsRef::as_ref), node, builder)?;
    Ok(Box::new(Combined::Product(factors.into_iter().collect(), carrier.unwrap_or(0))))
}

impl Combined {
    fn members(&self) -> &Parts {
        let (Self::Sum(parts) | Self::Product(parts, _)) = self;
        parts
    }
}

impl Kernel for Combined {
    fn width(&self) -> usize {
        self.members().width
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        self.members().embed(theta, x, features);
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        self.members().embed_back(theta, x, d_features, d_theta, d_x);
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let summed = matches!(self, Self::Sum(_));
        vectorized!({
            let mut row = [if summed { 0.0 } else { 1.0 }; LANES];
            for (start, kernel) in self.members().iter() {
                let part = kernel.row(theta, &a[start..], &b[start..]);
                if summed {
                    add_scaled(&mut row, 1.0, &part);
                } else {
                    row = lane(|l| row[l] * part[l]);
                }
            }
            row
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, mut adjoint: Adjoint) {
        let parts = self.members();
        let factors: Vec<Lane> = match self {
            Self::Sum(_) => Vec::new(),
            Self::Product(..) => {
                parts.iter().map(|(start, kernel)| kernel.row(theta, &a[start..], &b[start..])).collect()
            }
        };
        for (index, (start, kernel)) in parts.iter().enumerate() {
            let others = factors.iter().enumerate().filter(|other| other.0 != index);
            let weights = others.fold(*weights, |weights, (_, factor)| lane(|l| weights[l] * factor[l]));
            kernel.row_back(theta, &a[start..], &b[start..], &weights, adjoint.part(start, start));
        }
    }

    fn provides_pairs(&self) -> bool {
        true
    }

    fn pairs(&self, theta: &Theta, a: &[Lane], b: &[Lane]) -> Lane {
        let parts = self.members().iter().map(|(start, kernel)| kernel.pairs(theta, &a[start..], &b[start..]));
        match self {
            Self::Sum(_) => parts.fold([0.0; LANES], |sum, term| lane(|l| sum[l] + term[l])),
            Self::Product(..) => parts.fold([1.0; LANES], |product, factor| lane(|l| product[l] * factor[l])),
        }
    }

    fn pairs_back(&self, theta: &Theta, a: &[Lane], b: &[Lane], weights: &Lane, mut adjoint: Adjoint<Lane>) {
        for (index, (start, kernel)) in self.members().iter().enumerate() {
            let others =
                self.members().iter().enumerate().filter(|other| matches!(self, Self::Product(..)) && other.0 != index);
            let factors = others.map(|(_, (start, other))| other.pairs(theta, &a[start..], &b[start..]));
            let weights = factors.fold(*weights, |weights, factor| lane(|l| weights[l] * factor[l]));
            kernel.pairs_back(theta, &a[start..], &b[start..], &weights, adjoint.part(start, start));
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let parts = self.members().describe(theta, frame);
        if matches!(self, Self::Sum(_)) { spec::Kernel::Sum(parts) } else { spec::Kernel::Product(parts) }
    }

    fn traits(&self) -> Traits {
        let parts = self.parts();
        let of_sum = Traits::of_all(parts.iter().copied());
        match self {
            Self::Sum(_) => of_sum,
            Self::Product(_, carrier) => Traits { amplitudes: parts[*carrier].traits().amplitudes, ..of_sum },
        }
    }

    fn parts(&self) -> Vec<&dyn Kernel> {
        self.members().kernels()
    }

    fn form(&self) -> Form {
        let parts = self.members().kernels.iter().map(|part| Arc::clone(&part.1)).collect();
        if matches!(self, Self::Sum(_)) { Form::Sum(parts) } else { Form::Product(parts) }
    }
}
