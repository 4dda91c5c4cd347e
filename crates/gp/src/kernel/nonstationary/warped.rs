//! A kernel seen through a change of coordinates.

use crate::Result;
use crate::kernel::field::{self, Field, Role};
use crate::kernel::{Adjoint, Builder, Kernel, Traits};
use crate::math::simd::{LANES, Lane, add_scaled};
use crate::observe::Summary;
use crate::params::Theta;
use crate::space::Frame;
use crate::spec::{self, At};

/// The inner kernel after each of some coordinates is replaced by a field of the original ones.
#[derive(Debug)]
struct Warped {
    by: Vec<(usize, Box<dyn Field>)>,
    inner: Box<dyn Kernel>,
}

pub fn read(node: &At<spec::Warped>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (outer, fields) = (builder.frame, node.by());
    if fields.0.is_empty() {
        let rule = "it must give a field for at least one coordinate, as in {\"t\": {\"log\": \"t\"}}";
        return Err(node.by().refuse(rule));
    }
    // Inside, starts and priors are scaled to the bounds and the readings as the warp shows them.
    let (mut by, mut frame, mut observed) = (Vec::new(), outer.clone(), builder.data.observed.clone());
    let positions = outer.pairs(observed.x.view(), &[0]);
    for (name, entry) in fields.entries() {
        let coordinate = outer.index(name, entry.pointer())?;
        let field = field::read(&entry, Role::warp(outer, coordinate), builder)?;
        let values = field::at_start(field.as_ref(), &entry, builder)?;
        let [low, high] = values.iter().fold([f64::MAX, f64::MIN], |[low, high], &x| [low.min(x), high.max(x)]);
        if high - low > 1e-100 {
            (frame.coordinates[coordinate].span, frame.coordinates[coordinate].extent) = ([low, high], high - low);
        }
        if coordinate < outer.inputs() {
            let warped = field::at_points(field.as_ref(), &builder.params.starts(), &positions);
            observed.x.column_mut(coordinate).assign(&ndarray::Array1::from(warped));
        }
        by.push((coordinate, field));
    }
    let output_moves = by.iter().any(|(c, field)| *c == outer.inputs() && field.coordinates() != [*c]);
    let inner = builder.reframed(&frame, &Summary::of(&observed), |builder| {
        builder.scope.output_moves |= output_moves;
        builder.inner_kernel(node.kernel())
    })?;
    Ok(Box::new(Warped { by, inner }))
}

impl Warped {
    fn warp(&self, theta: &Theta, x: &[Lane]) -> Vec<Lane> {
        let mut warped = x.to_vec();
        self.by.iter().for_each(|(c, field)| warped[*c] = field.values(theta, x));
        warped
    }

    fn field(&self, coordinate: usize) -> Option<&dyn Field> {
        self.by.iter().find(|entry| entry.0 == coordinate).map(|entry| entry.1.as_ref())
    }
}

impl Kernel for Warped {
    fn width(&self) -> usize {
        self.inner.width()
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        self.inner.embed(theta, &self.warp(theta, x), features);
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        let mut d_warped = vec![[0.0; LANES]; x.len()];
        self.inner.embed_back(theta, &self.warp(theta, x), d_features, d_theta, &mut d_warped);
        for (c, d_warped) in d_warped.iter().enumerate() {
            match self.field(c) {
                Some(field) => field.back(theta, x, d_warped, d_theta, d_x),
                None => add_scaled(&mut d_x[c], 1.0, d_warped),
            }
        }
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        self.inner.row(theta, a, b)
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        self.inner.row_back(theta, a, b, weights, adjoint);
    }

    fn provides_pairs(&self) -> bool {
        true
    }

    fn pairs(&self, theta: &Theta, a: &[Lane], b: &[Lane]) -> Lane {
        self.inner.pairs(theta, a, b)
    }

    fn pairs_back(&self, theta: &Theta, a: &[Lane], b: &[Lane], weights: &Lane, adjoint: Adjoint<Lane>) {
        self.inner.pairs_back(theta, a, b, weights, adjoint);
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let by = frame.named(self.by.iter().map(|(c, field)| (*c, field.describe(theta, frame))));
        spec::Kernel::Warped(spec::Warped { by, kernel: Some(Box::new(self.inner.describe(theta, frame))) })
    }

    fn traits(&self) -> Traits {
        let mut inner = self.inner.traits();
        let used = std::mem::take(&mut inner.coordinates).into_iter();
        inner.following(used.flat_map(|c| self.field(c).map_or(vec![c], Field::coordinates)).collect())
    }

    fn parts(&self) -> Vec<&dyn Kernel> {
        vec![self.inner.as_ref()]
    }
}
