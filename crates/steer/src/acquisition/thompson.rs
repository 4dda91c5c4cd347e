//! One draw from the posterior, in data units.

use ndarray::{Array1, Array2};
use rand::rngs::StdRng;

use super::function::Scene;
use super::lookahead::{Outlook, Run};
use gp::Result;
use gp::math::linalg::product;
use gp::math::stats::standard_normals;
use gp::model::NystromPosterior;
use gp::policy::Sign;

pub struct Thompson {
    nystrom: NystromPosterior,
    normals: Array2<f64>,
}

impl Outlook for Thompson {
    const SIGNED: bool = true;

    fn new(scene: &Scene, output: usize, _: Sign, rng: &mut StdRng) -> Result<Self> {
        let normals = standard_normals((1, scene.shortlist.nrows()), rng);
        Ok(Self { nystrom: NystromPosterior::new(scene.engine, scene.shortlist.to_owned(), &[output])?, normals })
    }

    fn log_scores(&self, run: &Run) -> Result<Array1<f64>> {
        let shifts = product(self.nystrom.loadings(run.engine, run.points)?.view(), self.normals.t());
        Ok((&run.mean + &shifts.column(0)).mapv(|drawn| run.sign * run.transform.undo(drawn).0))
    }
}
