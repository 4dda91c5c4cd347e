//! Local lengths along fixed axes.

use std::ops::Range;

use super::{Local, Separation, describe_stretch, growth};
use crate::Result;
use crate::kernel::field::Field;
use crate::kernel::stationary::distance::Geometry;
use crate::kernel::stationary::lengthscales::Lengthscales;
use crate::kernel::stationary::metric::read_geometry;
use crate::kernel::{Adjoint, Builder};
use crate::math::simd::{LANES, Lane, add_scaled, lane, squared_distances, squared_distances_back, total};
use crate::params::Theta;
use crate::space::Frame;
use crate::spec::{self, At};

/// The features are those of the geometry and then exp(stretch) for each field. The derivative that comes back for
/// one of the latter is that with respect to the stretch itself, which saves a division for every pair.
#[derive(Debug)]
pub struct Stretched {
    geometry: Box<dyn Geometry>,
    fields: Vec<Box<dyn Field>>,
    /// The features of the geometry that each field stretches.
    blocks: Vec<Range<usize>>,
    /// The geometry's width.
    first: usize,
}

impl Stretched {
    pub fn read(
        node: &At<spec::Varying>,
        on: &[usize],
        fields: Vec<Box<dyn Field>>,
        builder: &mut Builder,
    ) -> Result<Self> {
        if node.aspect.is_some() {
            return Err(node.aspect().refuse("it has a meaning only beside an `angle`; leave it out"));
        }
        let matern = node.base();
        let node = &matern.base();
        let (geometry, widths): (Box<dyn Geometry>, _) = if fields.len() == 1 {
            let geometry = read_geometry(node, on, builder)?;
            let widths = vec![geometry.width()];
            (geometry, widths)
        } else if node.metric.is_none() {
            let along_the_axes = |builder: &mut Builder| Lengthscales::read(node, on, builder);
            let lengths = builder.scoped(|scope| scope.symmetries.clear(), along_the_axes)?;
            let widths = lengths.widths().collect();
            (Box::new(lengths), widths)
        } else {
            return Err(node.metric().refuse("it goes only with one `stretch` for all; use `angle` instead"));
        };
        let after = |start: &mut usize, width: usize| Some(std::mem::replace(start, *start + width)..*start);
        Ok(Self { blocks: widths.into_iter().scan(0, after).collect(), first: geometry.width(), geometry, fields })
    }
}

/// 1 over the mean of two squared growths.
#[inline(always)]
fn inverse_mean(own: f64, others: &Lane) -> Lane {
    lane(|l| 2.0 / (own * own + others[l] * others[l]))
}

impl Local for Stretched {
    /// [`inverse_mean`] of the last block, which is mostly the only one.
    type Kept = Lane;

    #[inline(always)]
    fn separation(&self, a: &[f64], b: &[Lane]) -> (Separation, Lane) {
        let (mut r2, mut overlap, mut under_root, mut inverse) = ([0.0; LANES], [1.0; LANES], None, [0.0; LANES]);
        for (index, block) in self.blocks.iter().enumerate() {
            let (own, others) = (a[self.first + index], &b[self.first + index]);
            let plain = squared_distances(&a[block.clone()], &b[block.clone()]);
            inverse = inverse_mean(own, others);
            r2 = lane(|l| r2[l] + plain[l] * inverse[l]);
            // Each direction brings the root of this to the overlap.
            let likeness = lane(|l| own * others[l] * inverse[l]);
            for _ in 0..block.len() / 2 {
                overlap = lane(|l| overlap[l] * likeness[l]);
            }
            if block.len() % 2 == 1 {
                let so_far: Lane = under_root.unwrap_or([1.0; LANES]);
                under_root = Some(lane(|l| so_far[l] * likeness[l]));
            }
        }
        if let Some(under_root) = under_root {
            overlap = lane(|l| overlap[l] * under_root[l].sqrt());
        }
        (Separation { r2, overlap }, inverse)
    }

    #[inline(always)]
    fn separation_back(&self, a: &[f64], b: &[Lane], kept: &Lane, d: &Separation, adjoint: Adjoint) {
        for (index, block) in self.blocks.iter().enumerate() {
            let (own, others, half) = (a[self.first + index], &b[self.first + index], block.len() as f64 / 2.0);
            let inverse = if index + 1 == self.blocks.len() { *kept } else { inverse_mean(own, others) };
            let (a, b) = (&a[block.clone()], &b[block.clone()]);
            let (plain, d_plain) = (squared_distances(a, b), lane(|l| d.r2[l] * inverse[l]));
            squared_distances_back(a, b, &d_plain, &mut adjoint.a[block.start..], &mut adjoint.b[block.start..]);
            let through_mean = lane(|l| (half * d.overlap[l] + d_plain[l] * plain[l]) * inverse[l]);
            adjoint.a[self.first + index] += total(&lane(|l| half * d.overlap[l] - own * own * through_mean[l]));
            let d_others = lane(|l| half * d.overlap[l] - others[l] * others[l] * through_mean[l]);
            add_scaled(&mut adjoint.b[self.first + index], 1.0, &d_others);
        }
    }

    fn describe_fields(&self, theta: &Theta, frame: &Frame) -> spec::Varying {
        spec::Varying { stretch: describe_stretch(&self.fields, theta, frame), ..Default::default() }
    }

    fn coordinates(&self) -> Vec<usize> {
        self.fields.iter().flat_map(|field| field.coordinates()).collect()
    }
}

impl Geometry for Stretched {
    fn width(&self) -> usize {
        self.first + self.fields.len()
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        self.geometry.embed(theta, x, features);
        for (feature, field) in features[self.first..].iter_mut().zip(&self.fields) {
            *feature = growth(field.as_ref(), theta, x);
        }
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        self.geometry.embed_back(theta, x, d_features, d_theta, d_x);
        for (d_stretch, field) in d_features[self.first..].iter().zip(&self.fields) {
            field.back(theta, x, d_stretch, d_theta, d_x);
        }
    }

    fn derive(&self, theta: &mut Theta) {
        self.geometry.derive(theta);
    }

    fn derive_back(&self, theta: &Theta, d_theta: &mut Theta) {
        self.geometry.derive_back(theta, d_theta);
    }

    fn describe(&self, theta: &Theta, frame: &Frame, options: &mut spec::Distance) {
        self.geometry.describe(theta, frame, options);
    }
}
