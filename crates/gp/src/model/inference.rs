//! A model's posterior over its formula's parameters.

use std::sync::{Arc, Mutex, PoisonError};

use super::Model;
use crate::parameters::{Cloud, Data, Residuals, Summary};
use crate::{Error, ErrorKind, Result};

/// Without a fit to start from, the readings are taken in two steps. The first ends at a count that rises by this share.
const CHECKPOINTS: f64 = 1.2;

/// The latest clouds, each with its count of readings. It is only a cache: a cloud depends on the fit and the readings alone.
#[derive(Clone, Default)]
pub struct Clouds(Arc<Mutex<[Option<Counted>; 2]>>);

type Counted = (usize, Arc<Cloud>);

impl Clouds {
    fn kept(&self, slot: usize, count: usize, make: impl FnOnce() -> Result<Cloud>) -> Result<Arc<Cloud>> {
        let slots = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = slots()[slot].clone().filter(|known| known.0 == count);
        let cloud = known.map_or_else(|| make().map(Arc::new), |known| Ok(known.1))?;
        slots()[slot] = Some((count, Arc::clone(&cloud)));
        Ok(cloud)
    }
}

impl Model {
    /// The readings as its formula sees them, and the posterior that they give.
    pub fn inference(&self) -> Result<(Data<'_>, Arc<Cloud>)> {
        let (design, readings) = (self.design(), self.readings());
        let none = || {
            Error::new(ErrorKind::NoData, "The experiment has no formula, and so no parameters. Set `model.formula`.")
        };
        let formula = design.formula.as_deref().ok_or_else(none)?;
        let data = Data::new(formula, &design.model, readings)?;
        let counts = std::iter::successors(Some(0_usize), |count| Some((CHECKPOINTS * *count as f64) as usize + 4));
        let checkpoint = counts.take_while(|count| *count <= readings.len()).last().unwrap_or(0);
        let fitted =
            self.fitted().and_then(|fitted| fitted.cloud.as_ref().filter(|_| 2 * fitted.observations >= checkpoint));
        let start = match fitted.filter(|cloud| cloud.leads_to(readings, formula.free.len())) {
            Some(cloud) => Arc::clone(cloud),
            None => self.clouds.kept(0, checkpoint, || {
                let first = readings.select(0..checkpoint);
                Cloud::prior(formula.free.len(), design.seed).updated(
                    &Data::new(formula, &design.model, &first)?,
                    design.seed,
                    &|| false,
                )
            })?,
        };
        let cloud = self.clouds.kept(1, readings.len(), || start.updated(&data, design.seed, &|| false))?;
        Ok((data, cloud))
    }

    pub fn parameters(&self) -> Result<Summary> {
        let ((data, cloud), space) = (self.inference()?, &self.design().space);
        Ok(Summary::new(&data, space, &cloud, &Residuals::new(&data, space, &cloud)))
    }
}
