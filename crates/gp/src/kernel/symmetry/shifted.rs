//! Repetition that fades: the mean of k(x + i·by, x′ + j·by) over i and j from −copies to copies.

use crate::kernel::stationary::periodic::period_prior;
use crate::kernel::{Adjoint, Builder, Kernel, Traits};
use crate::math::simd::{LANES, Lane, add_scaled, lane, total, vectorized};
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};
use crate::{Error, ErrorKind, Result};

/// A point's features are those of each of its images.
#[derive(Debug)]
struct Shifted {
    by: Vec<(usize, Param)>,
    copies: usize,
    inner: Box<dyn Kernel>,
    inner_width: usize,
    /// The first features of two images, and their share of the mean.
    pairs: Vec<(usize, usize, f64)>,
}

pub fn read(node: &At<spec::Shifted>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (shifts, most) = (node.by(), builder.limits.group_elements.saturating_sub(1) / 2);
    if shifts.0.is_empty() {
        return Err(node.by().refuse("it must give the shift along at least one coordinate, as in {\"k\": 1}"));
    }
    let copies = node.copies().or_usual(1.into()).count(0..=1 << 40)?;
    if copies > most {
        let rule = format!("the limit is {most} copies; for a pattern that never fades, use `period`");
        return Err(Error { kind: ErrorKind::TooLarge, ..node.copies().refuse(rule) });
    }
    let mut by = Vec::new();
    for (name, entry) in shifts.entries() {
        let coordinate = builder.frame.index(name, entry.pointer())?;
        let period = period_prior(&entry, &[coordinate], 0, builder).start;
        by.push((
            coordinate,
            builder.number(&entry, HyperPrior { spread: 5.0, ..HyperPrior::real(period, 0.04 * period) })?,
        ));
    }
    let inner = builder.inner_kernel(node.kernel())?;
    let (images, width, stationary) = (2 * copies + 1, inner.width(), inner.traits().stationary);
    // To a stationary kernel, all pairs with the same i − j are alike.
    let count = |i: usize, j: usize| if stationary { usize::from(i.min(j) == 0) * (images - i.max(j)) } else { 1 };
    let all = (0..images).flat_map(|i| (0..images).map(move |j| (i, j))).filter(|&(i, j)| count(i, j) > 0);
    let pairs = all.map(|(i, j)| (i * width, j * width, count(i, j) as f64 / (images * images) as f64)).collect();
    Ok(Box::new(Shifted { by, copies, inner, inner_width: width, pairs }))
}

impl Shifted {
    /// Each image's first feature, its j, and its coordinates.
    fn images(&self, theta: &Theta, x: &[Lane]) -> impl Iterator<Item = (usize, f64, Vec<Lane>)> {
        (0..=2 * self.copies).map(move |index| {
            let (steps, mut image) = (index as f64 - self.copies as f64, x.to_vec());
            self.by.iter().for_each(|&(c, by)| image[c] = x[c].map(|x| x + steps * theta[by]));
            (index * self.inner_width, steps, image)
        })
    }
}

impl Kernel for Shifted {
    fn width(&self) -> usize {
        (2 * self.copies + 1) * self.inner_width
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        self.images(theta, x).for_each(|(first, _, image)| self.inner.embed(theta, &image, &mut features[first..]));
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        for (first, steps, image) in self.images(theta, x) {
            let mut d_image = vec![[0.0; LANES]; x.len()];
            self.inner.embed_back(theta, &image, &d_features[first..], d_theta, &mut d_image);
            self.by.iter().for_each(|&(c, by)| d_theta[by] += steps * total(&d_image[c]));
            add_scaled(d_x.as_flattened_mut(), 1.0, d_image.as_flattened());
        }
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        vectorized!({
            let mut row = [0.0; LANES];
            for &(i, j, share) in &self.pairs {
                add_scaled(&mut row, share, &self.inner.row(theta, &a[i..], &b[j..]));
            }
            row
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, mut adjoint: Adjoint) {
        for &(i, j, share) in &self.pairs {
            self.inner.row_back(theta, &a[i..], &b[j..], &lane(|l| share * weights[l]), adjoint.part(i, j));
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let by = frame.named(self.by.iter().map(|&(c, by)| (c, theta.fixed(by))));
        let kernel = Some(Box::new(self.inner.describe(theta, frame)));
        spec::Kernel::Shifted(spec::Shifted { by, copies: Some(self.copies.into()), kernel })
    }

    fn traits(&self) -> Traits {
        let inner = self.inner.traits();
        Traits { cost: inner.cost * self.pairs.len(), ..inner }
    }

    fn parts(&self) -> Vec<&dyn Kernel> {
        vec![self.inner.as_ref()]
    }
}
