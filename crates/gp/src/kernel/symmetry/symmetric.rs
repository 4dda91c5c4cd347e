//! Kernels averaged over a symmetry group.

use ndarray::{Array2, s};
use rand::Rng;

use super::distortion::Distortion;
use super::group::Group;
use super::lattice::repeating;
use crate::Result;
use crate::kernel::build::Scope;
use crate::kernel::stationary::lengthscales::mixed;
use crate::kernel::{Adjoint, Amplitude, Builder, Gram, Kernel, Traits, combine};
use crate::math::simd::{LANES, Lane, add_scaled, total, vectorized};
use crate::params::Theta;
use crate::space::Frame;
use crate::spec::{self, At};

/// The mean of k(gx, hx′) over all g and h of a group. A point's features are those of each of its images.
#[derive(Debug)]
struct Symmetric {
    group: Group,
    distortion: Distortion,
    inner: Box<dyn Kernel>,
    inner_width: usize,
    /// How many images of the first point count: one, if k(gx, gx′) = k(x, x′), since the other sums repeat it.
    left_images: usize,
}

pub fn read(node: &At<spec::Symmetric>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let group = Group::read(&node.under(), builder)?;
    let distortion = Distortion::read(&node.distortion(), builder)?;
    let kernel = node.kernel().or_kernel(spec::Kernel::Matern(spec::Matern::default()));
    symmetrize(group, distortion, &repeating(&node.under(), &kernel, builder.frame)?, builder)
}

/// `kernel` averaged over the `operations`, plus a plain copy of it for whatever breaks the symmetry.
pub fn read_nearly_symmetric(
    operations: &At<spec::Operations>,
    kernel: &At<spec::Kernel>,
    builder: &mut Builder,
) -> Result<Box<dyn Kernel>> {
    let group = Group::read(operations, builder)?;
    builder.symmetry = Some(group.clone());
    let symmetric = symmetrize(group, Distortion::default(), &repeating(operations, kernel, builder.frame)?, builder)?;
    let small_copy = |scope: &mut Scope| {
        (scope.amplitude, scope.suffix) = (Amplitude::Remainder, " (remainder)");
        scope.variance *= 0.02;
    };
    let sum = combine::sum([symmetric, builder.scoped(small_copy, |builder| builder.kernel(kernel))?]);
    builder.check_work(sum.as_ref(), operations.pointer())?;
    Ok(sum)
}

fn symmetrize(
    group: Group,
    distortion: Distortion,
    kernel: &At<spec::Kernel>,
    builder: &mut Builder,
) -> Result<Box<dyn Kernel>> {
    builder.first_group.get_or_insert_with(|| group.clone());
    let output = builder.frame.inputs();
    let is_fixed = group.center.iter().all(|&center| builder.params.learning(center).is_none());
    let within = |scope: &mut Scope| {
        scope.symmetries.extend(group.elements.clone());
        scope.center = if is_fixed { group.center.clone() } else { Vec::new() };
        scope.output_moves |= group.elements.iter().any(|g| (0..output).any(|input| g[[output, input]] != 0.0));
    };
    let inner = builder.scoped(within, |builder| builder.kernel(kernel))?;
    let left_images =
        if is_invariant(inner.as_ref(), is_of_knots(kernel), &group, builder) { 1 } else { group.elements.len() };
    Ok(Box::new(Symmetric { group, distortion, inner_width: inner.width(), inner, left_images }))
}

/// Whether it is a `local` kernel, perhaps on straightened axes. Each of its knots has a say everywhere.
fn is_of_knots(kernel: &spec::Kernel) -> bool {
    let is_linear =
        |field: &spec::Field| matches!(field, spec::Field::Kind(kind) if matches!(**kind, spec::FieldKind::Linear(_)));
    match kernel {
        spec::Kernel::Warped(own) => {
            own.by.0.iter().all(|by| is_linear(&by.1)) && own.kernel.as_deref().is_some_and(is_of_knots)
        }
        other => matches!(other, spec::Kernel::Local(_)),
    }
}

/// Whether k(gx, gx′) = k(x, x′), tried with the learned numbers set at random and with offsets of every size. Trying
/// covers each way to be invariant (equal lengths, a fitting metric, a walk anchored at the centre, sums, knots at each
/// other's images) alike. Any other kernel might differ only where it is not tried.
fn is_invariant(kernel: &dyn Kernel, of_knots: bool, group: &Group, builder: &Builder) -> bool {
    let Traits { stationary, improper, .. } = kernel.traits();
    if !stationary && !improper && !of_knots {
        return false;
    }
    let (mut rng, mut theta) = (crate::math::stats::rng(0, 0), builder.params.starts());
    for learned in builder.params.learned() {
        let (value, slope) = learned.value(0.0);
        theta[learned.param] = value + slope * rng.random_range(-0.3..0.3);
    }
    kernel.derive_all(&mut theta);
    let (gram, coordinates) = (Gram::new(kernel, &theta), &builder.frame.coordinates);
    let origin = |c: usize| if stationary { coordinates[c].middle() } else { theta[group.center[c]] };
    let origin = Array2::from_shape_fn((1, coordinates.len()), |(_, c)| origin(c));
    let offsets = Array2::from_shape_fn((2 * LANES, coordinates.len()), |(row, c)| {
        coordinates[c].extent * rng.random_range(-1.0..1.0) * 0.88_f64.powi(row as i32)
    });
    let values = |g: &Array2<f64>| {
        let images = offsets.dot(&g.t()) + &origin;
        let from = if stationary { origin.view() } else { images.slice(s![..8, ..]) };
        gram.matrix(&gram.embed(from), &gram.embed(images.view()))
    };
    let plain = values(&group.elements[0]);
    let size = plain.fold(0.0, |size: f64, value| size.max(value.abs()));
    group.elements.iter().all(|g| (values(g) - &plain).iter().all(|off| off.abs() <= 1e-11 * size))
}

impl Symmetric {
    fn offsets(&self, theta: &Theta, x: &[Lane]) -> Vec<Lane> {
        x.iter().zip(&self.group.center).map(|(x, &center)| x.map(|x| x - theta[center])).collect()
    }

    /// `undone` holds the offsets of `x` from the centre, without their distortion.
    fn image(&self, theta: &Theta, g: &Array2<f64>, x: &[Lane], undone: &[Lane]) -> Vec<Lane> {
        let mut image = mixed(g, undone);
        for (c, lane) in image.iter_mut().enumerate() {
            // A coordinate that stays must stay to the last bit: kernels compare outputs' coordinates for equality.
            let stays = g.row(c).indexed_iter().all(|(column, &entry)| entry == f64::from(column == c));
            let center = theta[self.group.center[c]];
            *lane = if stays && !self.distortion.moves(c) { x[c] } else { lane.map(|offset| offset + center) };
        }
        image
    }

    /// The first features of each pair of images that the mean runs over.
    fn image_pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let (width, images) = (self.inner_width, self.group.elements.len());
        (0..self.left_images).flat_map(move |g| (0..images).map(move |h| (g * width, h * width)))
    }

    fn share(&self) -> f64 {
        1.0 / (self.left_images * self.group.elements.len()) as f64
    }
}

impl Kernel for Symmetric {
    fn width(&self) -> usize {
        self.group.elements.len() * self.inner_width
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        let undone = self.distortion.undo(theta, &self.offsets(theta, x));
        for (index, g) in self.group.elements.iter().enumerate() {
            self.inner.embed(theta, &self.image(theta, g, x, &undone), &mut features[index * self.inner_width..]);
        }
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        let offsets = self.offsets(theta, x);
        let (undone, mut d_undone) = (self.distortion.undo(theta, &offsets), vec![[0.0; LANES]; x.len()]);
        for (index, g) in self.group.elements.iter().enumerate() {
            let mut d_image = vec![[0.0; LANES]; x.len()];
            let d_features = &d_features[index * self.inner_width..];
            self.inner.embed_back(theta, &self.image(theta, g, x, &undone), d_features, d_theta, &mut d_image);
            for (c, own) in mixed(&g.t().to_owned(), &d_image).iter().enumerate() {
                add_scaled(&mut d_undone[c], 1.0, own);
                d_theta[self.group.center[c]] += total(&d_image[c]);
            }
        }
        for (c, d_offset) in self.distortion.undo_back(theta, &offsets, &d_undone, d_theta).iter().enumerate() {
            add_scaled(&mut d_x[c], 1.0, d_offset);
            d_theta[self.group.center[c]] -= total(d_offset);
        }
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let share = self.share();
        vectorized!({
            let mut row = [0.0; LANES];
            for (g, h) in self.image_pairs() {
                add_scaled(&mut row, share, &self.inner.row(theta, &a[g..], &b[h..]));
            }
            row
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, mut adjoint: Adjoint) {
        let share = self.share();
        let weights = weights.map(|weight| weight * share);
        for (g, h) in self.image_pairs() {
            self.inner.row_back(theta, &a[g..], &b[h..], &weights, adjoint.part(g, h));
        }
    }

    fn provides_pairs(&self) -> bool {
        true
    }

    fn pairs(&self, theta: &Theta, a: &[Lane], b: &[Lane]) -> Lane {
        let mut sum = [0.0; LANES];
        self.image_pairs()
            .for_each(|(g, h)| add_scaled(&mut sum, self.share(), &self.inner.pairs(theta, &a[g..], &b[h..])));
        sum
    }

    fn pairs_back(&self, theta: &Theta, a: &[Lane], b: &[Lane], weights: &Lane, mut adjoint: Adjoint<Lane>) {
        let weights = weights.map(|weight| weight * self.share());
        self.image_pairs()
            .for_each(|(g, h)| self.inner.pairs_back(theta, &a[g..], &b[h..], &weights, adjoint.part(g, h)));
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let kernel = Some(Box::new(self.inner.describe(theta, frame)));
        let (under, distortion) = (self.group.describe(theta, frame, spec::fixed), self.distortion.describe(theta));
        spec::Kernel::Symmetric(spec::Symmetric { under, kernel, distortion })
    }

    fn traits(&self) -> Traits {
        let inner = self.inner.traits();
        let feeds =
            |c: &usize| self.group.elements.iter().any(|g| inner.coordinates.iter().any(|&to| g[[to, *c]] != 0.0));
        Traits {
            coordinates: (0..self.group.center.len()).filter(|c| feeds(c) || self.distortion.moves(*c)).collect(),
            stationary: false,
            cost: inner.cost * self.left_images * self.group.elements.len(),
            ..inner.clone()
        }
    }

    fn parts(&self) -> Vec<&dyn Kernel> {
        vec![self.inner.as_ref()]
    }
}
