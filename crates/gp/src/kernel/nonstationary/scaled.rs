//! f(x) f(x′) k(x, x′): a kernel whose amplitude follows a field.

use crate::Result;
use crate::kernel::field::{self, Field, Role};
use crate::kernel::{Adjoint, Builder, Form, Kernel, Traits};
use crate::math::simd::{LANES, Lane, add_scaled, dot, lane, total, vectorized};
use crate::params::Theta;
use crate::space::Frame;
use crate::spec::{self, At};

/// The first feature is the field, and the rest are the inner kernel's.
#[derive(Debug)]
struct Scaled {
    by: Box<dyn Field>,
    inner: Box<dyn Kernel>,
}

pub fn read(node: &At<spec::Scaled>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let usual = spec::FieldKind::Exp(field::usual(builder.frame.usual_coordinates().len(), None));
    let written = node.by().or_usual(usual.into());
    let by = field::read(&written, Role::flat(1.0, 1.0), builder)?;
    let values = field::at_start(by.as_ref(), &written, builder)?;
    let power = Some(dot(&values, &values) / LANES as f64).filter(|power| *power > 1e-100).unwrap_or(1.0);
    let inner = builder.scoped(|scope| scope.variance /= power, |builder| builder.inner_kernel(node.kernel()))?;
    if inner.traits().improper {
        return Err(node.kernel().refuse(
            "a walk scaled by a field is not a valid kernel: a flat mean no longer absorbs its endless variance. \
             Scale a proper kernel such as \"matern\", and add the walk to it with `sum`",
        ));
    }
    Ok(Box::new(Scaled { by, inner }))
}

impl Kernel for Scaled {
    fn width(&self) -> usize {
        1 + self.inner.width()
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        features[0] = self.by.values(theta, x);
        self.inner.embed(theta, x, &mut features[1..]);
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        self.by.back(theta, x, &d_features[0], d_theta, d_x);
        self.inner.embed_back(theta, x, &d_features[1..], d_theta, d_x);
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let (inner, own, others) = (self.inner.row(theta, &a[1..], &b[1..]), a[0], &b[0]);
        vectorized!({ lane(|l| own * others[l] * inner[l]) })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, mut adjoint: Adjoint) {
        let (inner, own, others) = (self.inner.row(theta, &a[1..], &b[1..]), a[0], &b[0]);
        let weights = vectorized!({
            let weighted = lane(|l| weights[l] * inner[l]);
            adjoint.a[0] += total(&lane(|l| weighted[l] * others[l]));
            add_scaled(&mut adjoint.b[0], own, &weighted);
            lane(|l| weights[l] * own * others[l])
        });
        self.inner.row_back(theta, &a[1..], &b[1..], &weights, adjoint.part(1, 1));
    }

    fn provides_pairs(&self) -> bool {
        true
    }

    fn pairs(&self, theta: &Theta, a: &[Lane], b: &[Lane]) -> Lane {
        let inner = self.inner.pairs(theta, &a[1..], &b[1..]);
        lane(|l| a[0][l] * b[0][l] * inner[l])
    }

    fn pairs_back(&self, theta: &Theta, a: &[Lane], b: &[Lane], weights: &Lane, mut adjoint: Adjoint<Lane>) {
        let inner = self.inner.pairs(theta, &a[1..], &b[1..]);
        add_scaled(&mut adjoint.a[0], 1.0, &lane(|l| weights[l] * inner[l] * b[0][l]));
        add_scaled(&mut adjoint.b[0], 1.0, &lane(|l| weights[l] * inner[l] * a[0][l]));
        self.inner.pairs_back(theta, &a[1..], &b[1..], &lane(|l| weights[l] * a[0][l] * b[0][l]), adjoint.part(1, 1));
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let kernel = Some(Box::new(self.inner.describe(theta, frame)));
        spec::Kernel::Scaled(spec::Scaled { by: Some(self.by.describe(theta, frame)), kernel })
    }

    fn traits(&self) -> Traits {
        self.inner.traits().following(self.by.coordinates())
    }

    fn parts(&self) -> Vec<&dyn Kernel> {
        vec![self.inner.as_ref()]
    }

    fn form(&self) -> Form {
        if matches!(self.inner.form(), Form::RankOne) { Form::RankOne } else { Form::Other }
    }
}
