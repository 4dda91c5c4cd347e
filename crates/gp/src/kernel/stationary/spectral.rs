//! The spectral mixture, Σ variance·exp(−2π² Σ(Δ·bandwidth)²)·cos(2π Δ·frequency): waves that lose their phase.

use std::f64::consts::TAU;

use super::periodogram::{Periodogram, Wave};
use crate::Result;
use crate::kernel::{Adjoint, Amplitude, Builder, Kernel, Traits};
use crate::math::simd::{
    LANES, Lane, add_scaled, dot, exp, lane, squared_distances, squared_distances_back, total, vectorized,
};
use crate::params::{HyperPrior, Measure, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

#[derive(Debug)]
struct Component {
    variance: Param,
    frequency: Vec<Param>,
    bandwidth: Vec<Param>,
}

/// Each component's features are the cosine and the sine of its phase, and then 2π·bandwidth·x.
#[derive(Debug)]
struct Mixture {
    on: Vec<usize>,
    origin: Vec<f64>,
    components: Vec<Component>,
}

pub fn read(node: &At<spec::SpectralMixture>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (frame, list) = (builder.frame, node.components());
    let (entries, on) = (Builder::parts(&list, 3)?, frame.on(&node.on())?);
    let extents: Vec<f64> = on.iter().map(|&c| frame.coordinates[c].extent).collect();
    let is_open = |entry: &&At<spec::Wave>| entry.frequency().is_absent();
    let open = entries.iter().filter(is_open).count();
    let found = if open > 0 { Periodogram::of(builder.data.observed, frame, &on, open).waves } else { Vec::new() };
    let (mut found, mut components, mut first_share) = (found.into_iter(), Vec::new(), None);
    for (index, entry) in entries.iter().enumerate() {
        let wave = is_open(&entry).then(|| found.next()).flatten().unwrap_or_else(|| Wave {
            frequency: extents.iter().map(|extent| (0.5 + index as f64) / extent).collect(),
            share: 1.0 / entries.len() as f64,
        });
        let first_share = *first_share.get_or_insert(wave.share);
        let share = |scope: &mut crate::kernel::build::Scope| {
            // As a factor of a product, the first component is the unit of the others.
            if scope.amplitude == Amplitude::Unit && index > 0 {
                (scope.amplitude, scope.variance) = (Amplitude::Learned, scope.variance / first_share);
            }
            scope.variance *= wave.share;
        };
        let variance = builder.scoped(share, |builder| builder.amplitude(&entry.variance()))?;
        components.push(Component::read(entry, variance, &wave, &extents, builder)?);
    }
    Ok(Box::new(Mixture { origin: on.iter().map(|&c| frame.coordinates[c].middle()).collect(), on, components }))
}

impl Component {
    fn read(
        node: &At<spec::Wave>,
        variance: Param,
        wave: &Wave,
        extents: &[f64],
        builder: &mut Builder,
    ) -> Result<Self> {
        let frequency = |(&start, extent): (&f64, &f64)| {
            let reach = 1e3 / extent;
            HyperPrior { min: start - reach, max: start + reach, spread: 6.0, ..HyperPrior::real(start, 0.5 / extent) }
        };
        let bandwidth = |extent: &f64| HyperPrior {
            measure: Measure::NonNegative,
            ..HyperPrior::positive(0.3 / extent, 1e-3 / extent, 1e3 / extent, 2.0)
        };
        let frequencies: Vec<HyperPrior> = wave.frequency.iter().zip(extents).map(frequency).collect();
        let (bandwidths, each) = (extents.iter().map(bandwidth).collect::<Vec<_>>(), "coordinate in `on`");
        Ok(Self {
            variance,
            frequency: builder.numbers_apart(&node.frequency(), &frequencies, each)?,
            bandwidth: builder.numbers(&node.bandwidth(), &bandwidths, each)?,
        })
    }

    fn turns(&self, theta: &Theta, angles: &[Lane]) -> [(f64, f64); LANES] {
        let mut phase = [0.0; LANES];
        self.frequency.iter().zip(angles).for_each(|(&frequency, x)| add_scaled(&mut phase, theta[frequency], x));
        phase.map(f64::sin_cos)
    }
}

/// The envelope and the cosine of one component, from its features.
#[inline(always)]
fn envelope_and_wave(a: &[f64], b: &[Lane]) -> (Lane, Lane) {
    let r2 = squared_distances(&a[2..], &b[2..]);
    (lane(|l| exp(-0.5 * r2[l])), lane(|l| a[0] * b[0][l] + a[1] * b[1][l]))
}

impl Mixture {
    /// Each component with the range of its features.
    fn each(&self) -> impl Iterator<Item = (&Component, std::ops::Range<usize>)> {
        let width = 2 + self.on.len();
        self.components.iter().enumerate().map(move |(index, part)| (part, index * width..(index + 1) * width))
    }

    /// 2π times the offset from the origin.
    fn angles(&self, x: &[Lane]) -> Vec<Lane> {
        self.on.iter().zip(&self.origin).map(|(&c, origin)| x[c].map(|x| TAU * (x - origin))).collect()
    }
}

impl Kernel for Mixture {
    fn width(&self) -> usize {
        self.components.len() * (2 + self.on.len())
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        let angles = self.angles(x);
        for (component, own) in self.each() {
            let (features, turns) = (&mut features[own], component.turns(theta, &angles));
            (features[0], features[1]) = (turns.map(|turn| turn.1), turns.map(|turn| turn.0));
            for ((feature, angles), &bandwidth) in features[2..].iter_mut().zip(&angles).zip(&component.bandwidth) {
                *feature = angles.map(|angle| angle * theta[bandwidth]);
            }
        }
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        let angles = self.angles(x);
        for (component, own) in self.each() {
            let (d, turns) = (&d_features[own], component.turns(theta, &angles));
            let d_phase = lane(|l| d[1][l] * turns[l].1 - d[0][l] * turns[l].0);
            for (axis, &c) in self.on.iter().enumerate() {
                for (number, d) in [(component.frequency[axis], &d_phase), (component.bandwidth[axis], &d[2 + axis])] {
                    d_theta[number] += dot(d, &angles[axis]);
                    add_scaled(&mut d_x[c], TAU * theta[number], d);
                }
            }
        }
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        vectorized!({
            let mut row = [0.0; LANES];
            for (component, own) in self.each() {
                let (envelope, wave) = envelope_and_wave(&a[own.clone()], &b[own]);
                add_scaled(&mut row, theta[component.variance], &lane(|l| envelope[l] * wave[l]));
            }
            row
        })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, mut adjoint: Adjoint) {
        vectorized!({
            for (component, own) in self.each() {
                let (variance, adjoint) = (theta[component.variance], adjoint.part(own.start, own.start));
                let (a, b) = (&a[own.clone()], &b[own]);
                let (envelope, wave) = envelope_and_wave(a, b);
                let weighted = lane(|l| weights[l] * envelope[l]);
                let whole = lane(|l| weighted[l] * wave[l]);
                adjoint.theta[component.variance] += total(&whole);
                for part in 0..2 {
                    adjoint.a[part] += variance * dot(&weighted, &b[part]);
                    add_scaled(&mut adjoint.b[part], variance * a[part], &weighted);
                }
                let d_r2 = lane(|l| -0.5 * variance * whole[l]);
                squared_distances_back(&a[2..], &b[2..], &d_r2, &mut adjoint.a[2..], &mut adjoint.b[2..]);
            }
        });
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let describe = |own: &Component| {
            let (frequency, bandwidth) = (theta.fixed_list(&own.frequency), theta.fixed_list(&own.bandwidth));
            spec::Wave { variance: theta.fixed(own.variance), frequency, bandwidth }
        };
        let components = Some(spec::Parts::List(self.components.iter().map(describe).collect()));
        spec::Kernel::SpectralMixture(spec::SpectralMixture { on: frame.names(&self.on), components })
    }

    fn traits(&self) -> Traits {
        let amplitudes: Vec<Param> = self.components.iter().map(|component| component.variance).collect();
        let simple = Traits::simple(self.on.clone(), amplitudes[0]);
        Traits { cost: amplitudes.len(), amplitudes, ..simple }
    }
}
