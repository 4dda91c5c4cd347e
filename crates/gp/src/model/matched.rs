//! An earlier experiment's inputs beside a later one's.

use super::{Design, Model};
use crate::math::stats::sorted;
use crate::space::{Input, Lattice, Numbers, Run};
use crate::{Error, Result};

/// The inputs of a later design, each with the earlier one of its name.
pub struct Matched<'a> {
    earlier: &'a Model,
    later: &'a Design,
    pub places: Vec<usize>,
}

impl<'a> Matched<'a> {
    pub fn new(earlier: &'a Model, later: &'a Design) -> Result<Self> {
        Ok(Self { earlier, later, places: places(&earlier.design, later)? })
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, &Input, &Input)> {
        self.places
            .iter()
            .zip(&self.later.space.inputs)
            .map(|(&place, later)| (place, &self.earlier.design.space.inputs[place], later))
    }

    /// Whether the map is taken at one value of a later input.
    fn is_held(&self, input: usize) -> bool {
        [&self.later.space.inputs[input], &self.earlier.design.space.inputs[self.places[input]]]
            .iter()
            .any(|own| own.context || own.is_parked())
    }

    /// A later position in the earlier inputs. Those that were parked stay so, and a context is as it last was.
    pub fn earlier(&self, x: &[f64]) -> Vec<f64> {
        let (readings, mut position) = (self.earlier.readings(), vec![0.0; x.len()]);
        for ((place, earlier, later), &x) in self.pairs().zip(x) {
            position[place] = match later.choice(x) {
                _ if earlier.context => readings.position(readings.len() - 1)[place],
                _ if earlier.is_parked() => earlier.min,
                Some(choice) => earlier.choices.iter().position(|own| own == choice).unwrap_or(0) as f64,
                None => x,
            };
        }
        position
    }

    /// The other way. None for a choice that is gone.
    pub fn later(&self, x: &[f64]) -> Option<Vec<f64>> {
        let value = |(place, earlier, later): (usize, &Input, &Input)| match earlier.choice(x[place]) {
            Some(choice) => later.choices.iter().position(|own| own == choice).map(|index| index as f64),
            None => Some(if later.is_parked() { later.min } else { x[place] }),
        };
        self.pairs().map(value).collect()
    }

    pub fn run<'r>(&self, readings: impl Iterator<Item = (&'r [f64], Vec<f64>)>) -> Run {
        let (x, y): (Vec<_>, Vec<_>) = readings.filter_map(|(x, y)| Some((self.later(x)?, y))).unzip();
        Run { x: Numbers(x.concat()), y: Numbers(y.concat()) }
    }

    /// The lattice of the later candidates or motor steps, if it has at `most` so many nodes.
    pub fn listed(&self, most: usize) -> Option<Lattice> {
        let axis = |(index, input): (usize, &Input)| match &self.later.candidates {
            _ if self.is_held(index) => Some(vec![input.min]),
            Some(candidates) => {
                let mut values = sorted(candidates.column(index).iter().copied());
                values.dedup();
                Some(values)
            }
            None => {
                let step = input.step.filter(|step| input.range() / step < most as f64)?;
                Some(
                    (0..=(input.range() / step + 1e-6) as usize).map(|count| input.min + count as f64 * step).collect(),
                )
            }
        };
        let axes: Vec<Vec<f64>> = self.later.space.inputs.iter().enumerate().map(axis).collect::<Option<_>>()?;
        (axes.iter().map(|axis| axis.len() as f64).product::<f64>() <= most as f64).then(|| Lattice::new(axes))
    }

    /// An even one of up to so many `nodes`, or of one for each combination of choices while there is room.
    pub fn even(&self, nodes: usize) -> Lattice {
        let inputs = &self.later.space.inputs;
        let mut order = Vec::from_iter((0..inputs.len()).filter(|&input| !self.is_held(input)));
        order.sort_by_key(|&input| inputs[input].choices.is_empty());
        let (mut left, mut axes) = (nodes as f64, Vec::from_iter(inputs.iter().map(|input| vec![input.node(1, 2)])));
        for (done, &index) in order.iter().enumerate() {
            let (input, share) = (&inputs[index], (left.powf(1.0 / (order.len() - done) as f64) + 1e-9) as usize);
            let count = if input.choices.is_empty() { share } else { input.choices.len() };
            if count > 1 && count as f64 <= left {
                (axes[index], left) = (sorted((0..count).map(|node| input.node(node, count - 1))), left / count as f64);
            }
        }
        Lattice::new(axes)
    }
}

impl Design {
    /// Refuses to be the earlier map of a design with other inputs. A fault has no pointer, and speaks of this one as "it".
    pub fn check_precedes(&self, later: &Self) -> Result<()> {
        places(self, later).map(drop)
    }
}

/// For each later input, the index of the earlier one.
fn places(earlier: &Design, later: &Design) -> Result<Vec<usize>> {
    let (own, wanted) = (&earlier.space.inputs, &later.space.inputs);
    let names = |inputs: &[Input]| Vec::from_iter(inputs.iter().map(|input| input.name.clone()));
    let places =
        wanted.iter().map(|input| own.iter().position(|other| other.name == input.name)).collect::<Option<Vec<_>>>();
    let Some(places) = places.filter(|places| places.len() == own.len()) else {
        return Err(Error::invalid(
            "",
            format!("Its inputs are {:?}, and must be {:?}, in any order.", names(own), names(wanted)),
        ));
    };
    for (input, other) in wanted.iter().zip(places.iter().map(|&place| &own[place])) {
        if let Some((theirs, ours)) =
            other.unit.as_ref().zip(input.unit.as_ref()).filter(|(theirs, ours)| theirs != ours)
        {
            return Err(Error::invalid(
                "",
                format!("Its input {:?} is in {theirs:?}, and must be in {ours:?}.", input.name),
            ));
        }
        if input.choices.is_empty() != other.choices.is_empty()
            || !input.choices.iter().all(|choice| other.choices.contains(choice))
        {
            return Err(Error::invalid(
                "",
                format!(
                    "Its input {:?} has the choices {:?}, and must have {:?}.",
                    input.name, other.choices, input.choices
                ),
            ));
        }
    }
    Ok(places)
}
