//! A noise for each of some knots, which holds wherever that knot is the nearest.

use crate::Result;
use crate::kernel::{Builder, Placement};
use crate::math::knots::squared_distance;
use crate::params::{HyperPrior, Param, Theta};
use crate::spec::{self, At};

#[derive(Debug, Clone)]
pub struct NearestKnot {
    placement: Placement,
    pub variances: Vec<Param>,
    written: spec::Knots,
}

impl NearestKnot {
    pub fn read(node: &At<spec::KnotNoise>, hyperprior: HyperPrior, builder: &mut Builder) -> Result<Self> {
        let placement = Placement::read(&node.base(), builder.frame)?;
        if placement.on.contains(&builder.frame.inputs()) {
            return Err(node.base().on().refuse("this noise follows the position alone; name only inputs in `on`"));
        }
        let hyperpriors = vec![HyperPrior { per_output: false, ..hyperprior }; placement.centers.len()];
        let variances = builder.numbers(&node.variances(), &hyperpriors, "knot")?;
        builder.check_learned(node.pointer())?;
        Ok(Self {
            written: spec::Knots { on: builder.frame.names(&placement.on), ..node.base.clone() },
            placement,
            variances,
        })
    }

    pub fn variance(&self, x: &[f64]) -> Param {
        let Placement { on, centers, .. } = &self.placement;
        let placed: Vec<f64> = on.iter().enumerate().map(|(axis, &c)| self.placement.place(axis, x[c])).collect();
        let distances = centers.iter().map(|center| squared_distance(center, &placed)).zip(&self.variances);
        distances.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(self.variances[0], |nearest| *nearest.1)
    }

    pub fn describe(&self, theta: &Theta) -> spec::Noise {
        spec::Noise::Nearest(spec::KnotNoise {
            base: self.written.clone(),
            variances: theta.fixed_list(&self.variances),
        })
    }
}
