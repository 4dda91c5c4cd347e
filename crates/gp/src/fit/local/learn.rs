//! Learning the fields: first the same everywhere, then departing from that at each knot as far as the readings ask.

use super::adam::climb;
use super::departures::{Departures, Freedom};
use super::features::fields;
use super::layout::{READINGS_A_KNOT, Shares};
use super::turns::Turns;
use super::uniform::Uniform;
use super::vecchia::{Numbers, Sample, Vecchia};
use crate::Result;
use crate::fit::monitor::Monitor;
use crate::math::knots::Knots;
use crate::math::simd::add_scaled;

/// What was learned, in the units of the [`Sample`] that it was learned from.
pub struct Learned<const D: usize> {
    /// The unit of each coordinate of the knots.
    pub lengths: [f64; D],
    pub knots: Knots,
    /// Its `fields` are those of the knots.
    pub numbers: Numbers<D>,
}

fn noise_of<const D: usize>(row: usize) -> usize {
    (row + 1) * fields(D) - 1
}

impl<const D: usize> Learned<D> {
    /// A knot's noise will hold all around it, so where the field is smooth it is its value there, and not its own.
    pub fn with_smooth_noise(mut self) -> Self {
        let smoothed = Shares::at(&self.knots, &self.knots.centers, 0.0).times(&self.numbers.fields, fields(D));
        (0..self.knots.widths.len()).map(noise_of::<D>).for_each(|at| self.numbers.fields[at] = smoothed[at]);
        self
    }
}

/// `sample` has each input's range as its unit.
pub fn learn<const D: usize>(
    mut sample: Sample<D>,
    freedom: Freedom,
    seed: u64,
    monitor: &dyn Monitor,
) -> Result<Learned<D>> {
    let (mut uniform, mut place) = Uniform::learned(&sample, freedom.is_patchy)?;
    let lengths = uniform.lengths(&place);
    uniform.rescale(&mut sample, lengths);

    let (vecchia, departures) =
        (Vecchia::new(&sample), Departures::new(&sample.x, Turns::none(), READINGS_A_KNOT, freedom));
    let (layout, noise_of) = (&departures.layout, noise_of::<D>);
    let (knots, cells) = (layout.knots.widths.len(), if freedom.is_patchy { &layout.cells[..] } else { &[] });
    let at_knots = |place: &[f64]| {
        let mut numbers = uniform.numbers(place, knots);
        add_scaled(&mut numbers.fields, 1.0, &departures.at_knots(&place[Uniform::<D>::COUNT..]));
        numbers
    };
    let hill = |place: &[f64]| {
        let of_knots = at_knots(place);
        let mut numbers = Numbers { fields: departures.at_readings(&of_knots.fields), ..of_knots };
        for (row, &knot) in cells.iter().enumerate() {
            numbers.fields[noise_of(row)] = of_knots.fields[noise_of(knot)];
        }
        let (value, mut d) = vecchia.evaluate(&numbers);
        let gradient = uniform.with_prior(place, &d).1;
        let d_noises: Vec<f64> = (0..cells.len()).map(|row| std::mem::take(&mut d.fields[noise_of(row)])).collect();
        let mut d_knots = departures.to_knots(&d.fields);
        cells.iter().zip(d_noises).for_each(|(&knot, d)| d_knots[noise_of(knot)] += d);
        (value, [gradient, departures.back(&d_knots)].concat())
    };
    place.resize(Uniform::<D>::COUNT + departures.count(), 0.0);
    let numbers = at_knots(&climb(place, Uniform::<D>::COUNT, &hill, seed, monitor)?);
    let learned = Learned { lengths, numbers, knots: departures.layout.knots };
    Ok(if freedom.is_patchy { learned } else { learned.with_smooth_noise() })
}
