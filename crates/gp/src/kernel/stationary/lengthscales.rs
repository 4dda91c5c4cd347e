//! The usual geometry: r² = Σ(Δ/ℓ)², with periodic coordinates wrapped onto circles. Any two choices have Δ = 1.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use ndarray::{Array2, Axis};

use super::distance::Geometry;
use super::metric::rows;
use super::periodic::period_prior;
use crate::Result;
use crate::kernel::Builder;
use crate::math::linalg::cholesky;
use crate::math::simd::{LANES, Lane, add_scaled, lane};
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Hyper, Named};

#[derive(Debug)]
struct Direction {
    coordinate: usize,
    origin: f64,
    length: Param,
    /// The chord of a circle of circumference p is (p/π) sin(πΔ/p), so such a direction has two features.
    period: Option<Param>,
    /// Each has a feature, which is 0 for the others.
    choices: usize,
}

#[derive(Debug)]
pub struct Lengthscales {
    directions: Vec<Direction>,
    /// Oblique axes: R with r² = |RΔ/ℓ|², RᵀR being the plain metric averaged over a symmetry group.
    oblique: Option<Array2<f64>>,
    /// The `metric` as the user wrote it.
    stated: Option<Array2<f64>>,
}

impl Lengthscales {
    /// Reads `lengthscale` and `period` among a kernel's `options`.
    pub fn read(options: &At<spec::Distance>, on: &[usize], builder: &mut Builder) -> Result<Self> {
        let (frame, node) = (builder.frame, options.lengthscale());
        let hyperpriors: Vec<HyperPrior> =
            on.iter().map(|&c| Builder::length_prior(frame.coordinates[c].extent, on.len())).collect();
        let periods = read_periods(&options.period(), on, builder)?;
        let mut oblique = None;
        let lengths = if node.is_absent() {
            let symmetries = restricted(&builder.scope.symmetries, on);
            if periods.iter().all(Option::is_none) {
                oblique = averaged_axes(&symmetries, on.len());
            }
            let leaders = leaders(&symmetries, on.len());
            leaders
                .iter()
                .map(|&leader| builder.number(&node.entry(leader), hyperpriors[leader]))
                .collect::<Result<_>>()?
        } else {
            builder.numbers(&node, &hyperpriors, "coordinate in `on`, or one number for all")?
        };
        Ok(Self { oblique, ..Self::new(on, lengths, periods, frame) })
    }

    /// A `metric` that the user states, as oblique axes and the lengths along them.
    pub fn stated(self, metric: Array2<f64>, axes: Array2<f64>) -> Self {
        Self { oblique: Some(axes), stated: Some(metric), ..self }
    }

    pub fn new(on: &[usize], lengths: Vec<Param>, periods: Vec<Option<Param>>, frame: &Frame) -> Self {
        let directions = on.iter().zip(lengths).zip(periods).map(|((&coordinate, length), period)| Direction {
            coordinate,
            origin: if frame.coordinates[coordinate].choices > 0 {
                0.0
            } else {
                frame.coordinates[coordinate].middle()
            },
            choices: frame.coordinates[coordinate].choices,
            length,
            period,
        });
        Self { directions: directions.collect(), oblique: None, stated: None }
    }

    /// The number of features of each direction.
    pub fn widths(&self) -> impl Iterator<Item = usize> {
        self.directions.iter().map(|direction| if direction.period.is_some() { 2 } else { direction.choices.max(1) })
    }

    /// Each direction's offset from the origin, mixed if the axes are oblique.
    fn offsets(&self, x: &[Lane]) -> Vec<Lane> {
        let plain: Vec<Lane> = self.directions.iter().map(|d| x[d.coordinate].map(|x| x - d.origin)).collect();
        match &self.oblique {
            Some(axes) => mixed(axes, &plain),
            None => plain,
        }
    }
}

/// The period of each coordinate in `on`: the one that `node` names, or that of a periodic input.
pub fn read_periods(node: &At<Named<Hyper>>, on: &[usize], builder: &mut Builder) -> Result<Vec<Option<Param>>> {
    let mut periods = vec![None; on.len()];
    for (name, entry) in node.entries() {
        let coordinate = builder.frame.index(name, entry.pointer())?;
        let Some(place) = on.iter().position(|&c| c == coordinate) else {
            return Err(
                entry.refuse("the kernel does not use that coordinate; add it to `on`, or leave the period out")
            );
        };
        let hyperprior = period_prior(&entry, on, place, builder);
        periods[place] = Some(builder.number(&entry, hyperprior)?);
    }
    for (period, &coordinate) in periods.iter_mut().zip(on) {
        if let (None, Some(turn)) = (*period, builder.frame.coordinates[coordinate].period) {
            *period = Some(builder.params.unnamed(turn));
        }
    }
    Ok(periods)
}

/// The corner of a simplex with edges of 1, along the axis of one `choice`.
fn indicator(indices: &Lane, choice: usize) -> Lane {
    indices.map(|index| if index.round() == choice as f64 { FRAC_1_SQRT_2 } else { 0.0 })
}

/// The lanes matrix · lanes.
pub fn mixed(matrix: &Array2<f64>, lanes: &[Lane]) -> Vec<Lane> {
    let mut result = vec![[0.0; LANES]; matrix.nrows()];
    for ((row, column), &entry) in matrix.indexed_iter().filter(|cell| *cell.1 != 0.0) {
        add_scaled(&mut result[row], entry, &lanes[column]);
    }
    result
}

/// Each symmetry as it acts among the coordinates `on`.
pub fn restricted(symmetries: &[Array2<f64>], on: &[usize]) -> Vec<Array2<f64>> {
    symmetries.iter().map(|linear| linear.select(Axis(0), on).select(Axis(1), on)).collect()
}

/// For each direction, the first of those that the symmetries turn it into. They must share a length.
fn leaders(symmetries: &[Array2<f64>], directions: usize) -> Vec<usize> {
    let mut leaders: Vec<usize> = (0..directions).collect();
    for ((row, column), _) in symmetries.iter().flat_map(|g| g.indexed_iter()).filter(|cell| cell.1.abs() > 1e-12) {
        let (low, high) = (leaders[row].min(leaders[column]), leaders[row].max(leaders[column]));
        leaders.iter_mut().filter(|leader| **leader == high).for_each(|leader| *leader = low);
    }
    leaders
}

/// R with RᵀR the mean of gᵀg, a metric that every g keeps; None if that is the plain one.
fn averaged_axes(symmetries: &[Array2<f64>], directions: usize) -> Option<Array2<f64>> {
    let plain = Array2::<f64>::eye(directions);
    let squares: Vec<Array2<f64>> = symmetries.iter().map(|g| g.t().dot(g)).collect();
    if squares.iter().all(|square| (square - &plain).iter().all(|off: &f64| off.abs() < 1e-9)) {
        return None;
    }
    let mut metric =
        squares.iter().fold(Array2::<f64>::zeros(plain.dim()), |sum, square| sum + square) / squares.len() as f64;
    cholesky(metric.view_mut()).ok().map(|()| metric.t().to_owned())
}

impl Geometry for Lengthscales {
    fn width(&self) -> usize {
        self.widths().sum()
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        let mut next = 0;
        for (direction, offset) in self.directions.iter().zip(self.offsets(x)) {
            let inverse_length = 1.0 / theta[direction.length];
            if let Some(period) = direction.period {
                let radius = theta[period] / TAU;
                features[next] = offset.map(|offset| radius * inverse_length * (offset / radius).cos());
                features[next + 1] = offset.map(|offset| radius * inverse_length * (offset / radius).sin());
                next += 2;
            } else if direction.choices > 0 {
                for choice in 0..direction.choices {
                    features[next + choice] = indicator(&offset, choice).map(|own| own * inverse_length);
                }
                next += direction.choices;
            } else {
                features[next] = offset.map(|offset| offset * inverse_length);
                next += 1;
            }
        }
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        let (mut next, mut d_offsets) = (0, Vec::new());
        for (direction, offset) in self.directions.iter().zip(self.offsets(x)) {
            let length = theta[direction.length];
            if let Some(period) = direction.period {
                let radius = theta[period] / TAU;
                d_offsets.push(lane(|l| {
                    let (sin, cos) = (offset[l] / radius).sin_cos();
                    let (d_cos, d_sin) = (d_features[next][l] / length, d_features[next + 1][l] / length);
                    let (outward, along) = (d_cos * cos + d_sin * sin, d_sin * cos - d_cos * sin);
                    d_theta[direction.length] -= outward * radius / length;
                    d_theta[period] += (outward - along * offset[l] / radius) / TAU;
                    along
                }));
                next += 2;
            } else if direction.choices > 0 {
                let along =
                    |choice: usize| crate::math::simd::dot(&d_features[next + choice], &indicator(&offset, choice));
                d_theta[direction.length] -= (0..direction.choices).map(along).sum::<f64>() / (length * length);
                d_offsets.push([0.0; LANES]);
                next += direction.choices;
            } else {
                let d_offset = d_features[next].map(|d_feature| d_feature / length);
                d_theta[direction.length] -= crate::math::simd::dot(&d_offset, &offset) / length;
                d_offsets.push(d_offset);
                next += 1;
            }
        }
        if let Some(axes) = &self.oblique {
            d_offsets = mixed(&axes.t().to_owned(), &d_offsets);
        }
        for (direction, d_offset) in self.directions.iter().zip(&d_offsets) {
            add_scaled(&mut d_x[direction.coordinate], 1.0, d_offset);
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame, options: &mut spec::Distance) {
        let lengths: ndarray::Array1<f64> = self.directions.iter().map(|direction| theta[direction.length]).collect();
        if let Some(axes) = &self.oblique {
            let scaled = axes / &lengths.insert_axis(Axis(1));
            options.metric = Some(spec::Metric::Stated(rows(self.stated.as_ref().unwrap_or(&scaled.t().dot(&scaled)))));
        } else {
            options.lengthscale = spec::fixed_list(lengths);
        }
        options.period =
            frame.named(self.directions.iter().filter_map(|own| Some((own.coordinate, theta.fixed(own.period?)))));
    }
}
