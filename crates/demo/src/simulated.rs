//! The built-in instruments. Each is a formula on a motor grid, chosen to ask something different of the steering.

use std::f64::consts::{PI, TAU};

use clap::ValueEnum;
use ndarray::{Array2, Axis};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::{Map, Value, json};

use super::instrument::{Input, Instrument, Noise, Outputs};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Simulated {
    /// Neutron counts along a spin wave: thin branches over an empty background
    Dispersion,
    /// Diffuse scattering from a hexagonal magnet: spots and arcs with six-fold symmetry
    SixFold,
    /// A phase diagram: three plateaus with sharp edges
    PhaseBoundary,
    /// Powder rings of several widths, with some preferred orientation
    PowderRings,
    /// Bragg peaks with rods between them, over four decades
    BraggPeaks,
    /// A fluorescence map of grains, with detail everywhere: the hardest case for steering
    Texture,
    /// Ackley's test function: ripples on a funnel
    Ackley,
    /// An infrared microscope: a whole spectrum at each position, with peaks that move across the sample
    Infrared,
    /// A temperature scan through a phase transition, modelled as a string of pieces
    Transition,
    /// Four mirror motors and a pinhole: find the beam in the dark, and the setting that passes most
    Alignment,
    /// An X-ray microscope that sweeps lines over some particles, at 5 ms a pixel
    FlyScan,
    /// A magnetic transition: steer for its temperature, by a formula, until that is known to 0.05 K
    Parameter,
    /// The spin wave at four temperatures: each map starts from those before it, and needs fewer measurements
    Series,
}

/// Name, unit, least and greatest value.
type Motor = (&'static str, Option<&'static str>, f64, f64);

/// Positions along each side of a map.
const SIDE: usize = 101;

impl Simulated {
    /// None for the alignment and the parameter, which are no maps. Of the series, the sample at absolute zero.
    pub fn build(self) -> Option<Instrument> {
        let (rlu, per_angstrom, microns) = (Some("r.l.u."), Some("1/Å"), Some("µm"));
        Some(match self {
            Self::Alignment | Self::Parameter => return None,
            Self::Dispersion | Self::Series => self.spin_wave(0.0),
            Self::SixFold => {
                let motors = [("qx", per_angstrom, -2.0, 2.0), ("qy", per_angstrom, -2.0, 2.0)];
                let rotation = json!({"rotation": {"on": ["qx", "qy"], "order": 6, "center": [0, 0]}});
                Instrument { symmetry: vec![rotation], ..self.map(motors, "intensity", hexagonal) }
            }
            Self::PhaseBoundary => {
                self.map([("temperature", Some("K"), 2.0, 52.0), ("field", Some("T"), 0.0, 10.0)], "moment", phases)
            }
            Self::PowderRings => {
                let motors = [("qx", per_angstrom, -3.0, 3.0), ("qy", per_angstrom, -3.0, 3.0)];
                let symmetry = vec![mirror("qx"), mirror("qy")];
                Instrument { noise: Noise::Counts, symmetry, ..self.map(motors, "counts", rings) }
            }
            Self::BraggPeaks => {
                let map = self.map([("h", rlu, -1.5, 1.5), ("l", rlu, 0.5, 3.5)], "counts", bragg_peaks);
                Instrument { noise: Noise::Counts, symmetry: vec![mirror("h")], logarithmic: true, ..map }
            }
            Self::Texture => {
                self.map([("x", microns, 0.0, 200.0), ("y", microns, 0.0, 200.0)], "fluorescence", grains())
            }
            Self::FlyScan => {
                self.map([("y", microns, 0.0, 50.0), ("x", microns, 0.0, 50.0)], "fluorescence", particles)
            }
            Self::Ackley => {
                let map = self.map([("u", None, -3.0, 3.0), ("v", None, -3.0, 3.0)], "f", ackley);
                Instrument { symmetry: vec![mirror("u"), mirror("v")], ..map }
            }
            Self::Infrared => {
                let values: Vec<f64> = (0..64).map(|channel| 1400.0 + 6.0 * f64::from(channel)).collect();
                let axis =
                    Outputs::Axis { name: "wavenumber".into(), unit: Some("1/cm".into()), values: values.clone() };
                let motors = [("x", microns, 0.0, 100.0), ("y", microns, 0.0, 100.0)];
                self.on_grid(&motors, 51, axis, |at, channel| absorbance(at[0], at[1], values[channel]))
            }
            Self::Transition => {
                let outputs = Outputs::Tasks(["heat capacity".into()]);
                let scan = self
                    .on_grid(&[("temperature", Some("K"), 10.0, 310.0)], 1201, outputs, |at, _| heat_capacity(at[0]));
                let string =
                    json!({"string": {"on": ["temperature"], "strings": "auto", "kernel": {"matern": {"nu": 1.5}}}});
                Instrument { model: Map::from_iter([("kernel".into(), string)]), ..scan }
            }
        })
    }

    /// `warmth` runs from 0 when cold to 1 where the order ends.
    pub fn spin_wave(self, warmth: f64) -> Instrument {
        let motors = [("h", Some("r.l.u."), -1.0, 1.0), ("energy", Some("meV"), 0.0, 10.0)];
        let map = self.map(motors, "counts", |h, energy| spin_wave(h, energy, warmth));
        Instrument { noise: Noise::Counts, symmetry: vec![mirror("h")], ..map }
    }

    fn map(self, motors: [Motor; 2], output: &str, value: impl Fn(f64, f64) -> f64) -> Instrument {
        self.on_grid(&motors, SIDE, Outputs::Tasks([output.into()]), |at, _| value(at[0], at[1]))
    }

    /// With Gaussian noise of 2% of the map's spread.
    fn on_grid(
        self,
        motors: &[Motor],
        side: usize,
        outputs: Outputs,
        value: impl Fn(&[f64], usize) -> f64,
    ) -> Instrument {
        let step = |&(_, _, min, max): &Motor| (max - min) / (side - 1) as f64;
        let dimensions = motors.len();
        let positions = Array2::from_shape_fn((side.pow(dimensions as u32), dimensions), |(index, axis)| {
            let along = if axis + 1 == dimensions { index % side } else { index / side };
            motors[axis].2 + along as f64 * step(&motors[axis])
        });
        let channels = match &outputs {
            Outputs::Tasks(_) => 1,
            Outputs::Axis { values, .. } => values.len(),
        };
        let truth = Array2::from_shape_fn((positions.nrows(), channels), |(index, channel)| {
            value(&positions.row(index).to_vec(), channel)
        });
        let spread = truth.var_axis(Axis(0), 0.0).mean().unwrap_or_default().sqrt();
        let input = |motor: &Motor| {
            let &(name, unit, min, max) = motor;
            Input { name: name.into(), min, max, unit: unit.map(Into::into), step: Some(step(motor)) }
        };
        let listing = self.to_possible_value().unwrap_or_default();
        Instrument {
            name: listing.get_name().into(),
            description: format!("{} (simulated).", listing.get_help().cloned().unwrap_or_default()),
            inputs: motors.iter().map(input).collect(),
            outputs,
            positions,
            truth,
            noise: Noise::Gaussian { deviation: 0.02 * spread },
            symmetry: Vec::new(),
            model: Map::new(),
            logarithmic: false,
        }
    }
}

fn mirror(name: &str) -> Value {
    json!({"mirror": {name: 0}})
}

/// A Gaussian of height 1 and standard deviation `width`.
fn bell(offset: f64, width: f64) -> f64 {
    (-0.5 * (offset / width).powi(2)).exp()
}

/// Rises from 0 to 1 over about `width`.
fn edge(offset: f64, width: f64) -> f64 {
    0.5 + 0.5 * (2.0 * offset / width).tanh()
}

/// A gapped antiferromagnetic chain, E² = Δ² + (W sin πh)² with intensity falling with E, below a weak optical branch.
/// Warmth narrows the gap and the band, damps the wave and raises the background.
fn spin_wave(h: f64, energy: f64, warmth: f64) -> f64 {
    let (gap, band) = (1.2 * (1.0 - warmth).sqrt(), 6.0 * (1.0 - 0.25 * warmth));
    let acoustic = f64::hypot(gap, band * (PI * h).sin());
    let optical = 8.4 + 0.5 * (PI * h).cos();
    // The resolution in h broadens a branch where it is steep.
    let slope = 0.5 * band * band * PI * (TAU * h).sin() / acoustic;
    let width = f64::hypot(0.35 + 0.3 * warmth, 0.04 * slope);
    4.0 + 6.0 * warmth
        + 600.0 / (2.0 + acoustic) / width * bell(energy - acoustic, width)
        + 45.0 * bell(energy - optical, 0.3)
}

fn hexagonal(qx: f64, qy: f64) -> f64 {
    let (q, angle) = (qx.hypot(qy), qy.atan2(qx) - 0.2);
    let lobes = |phase: f64, sharpness: f64| (sharpness * ((6.0 * angle + phase).cos() - 1.0)).exp();
    0.05 + bell(q - 0.85, 0.12) * lobes(0.0, 1.5) + 0.45 * bell(q - 1.5, 0.1) * lobes(PI, 0.8)
}

/// An ordered dome, a spin-flop phase above it, and a paramagnet around both.
fn phases(temperature: f64, field: f64) -> f64 {
    let ordered = edge(38.0 * (1.0 - (field / 9.0).powi(2)) - temperature, 1.2);
    let flopped = edge(field - 3.2 - 0.05 * temperature, 0.25);
    let paramagnet = 0.55 + 0.25 * field / (1.0 + 0.4 * temperature).sqrt() / 3.0;
    ordered * (0.05 + 1.1 * flopped) + (1.0 - ordered) * paramagnet
}

fn rings(qx: f64, qy: f64) -> f64 {
    let q = qx.hypot(qy);
    let orientation = 1.0 + 0.35 * (2.0 * qy.atan2(qx)).cos();
    let rings = [(1.0, 0.09, 600.0), (1.73, 0.11, 320.0), (2.65, 0.15, 160.0)];
    20.0 + 80.0 * bell(q, 0.4)
        + orientation * rings.iter().map(|&(at, width, height)| height * bell(q - at, width)).sum::<f64>()
}

/// Squared Lorentzians at whole h and l, joined along l by crystal truncation rods.
fn bragg_peaks(h: f64, l: f64) -> f64 {
    let peak = |peak_h: i32, peak_l: i32| {
        let (dh, dl) = (h - f64::from(peak_h), l - f64::from(peak_l));
        let height = if (peak_h + peak_l) % 2 == 0 { 2e5 } else { 6e3 } / f64::from(1 + peak_h.abs() + peak_l / 2);
        let rod = 0.002 * bell(dh, 0.05) / (1.0 + (dl / 0.25).powi(2));
        height * ((1.0 + (dh.hypot(dl) / 0.035).powi(2)).powi(-2) + rod)
    };
    12.0 + (-1..=1).flat_map(|peak_h| (1..=3).map(move |peak_l| peak(peak_h, peak_l))).sum::<f64>()
}

/// Seventy grains of random brightness with soft borders, and fine ripples across them.
fn grains() -> impl Fn(f64, f64) -> f64 {
    let mut rng = StdRng::seed_from_u64(70);
    let grains: Vec<[f64; 3]> = (0..70).map(|_| [200.0, 200.0, 1.0].map(|range| range * rng.random::<f64>())).collect();
    move |x, y| {
        let weights =
            grains.iter().map(|&[at_x, at_y, brightness]| ((-(x - at_x).hypot(y - at_y) / 2.5).exp(), brightness));
        let (sum, total) =
            weights.fold((0.0, 0.0), |(sum, total), (weight, value)| (sum + weight * value, total + weight));
        sum / total + 0.04 * (x / 4.0 + 3.0 * (y / 23.0).sin()).sin()
    }
}

/// A few particles with sharp rims, on a film that thickens to one side.
fn particles(y: f64, x: f64) -> f64 {
    let all = [(12.0, 14.0, 6.0, 1.0), (17.0, 23.0, 3.5, 0.6), (36.0, 38.0, 5.0, 0.8), (39.0, 11.0, 2.5, 0.5)];
    let of =
        |&(at_y, at_x, radius, height): &(f64, f64, f64, f64)| height * edge(radius - (y - at_y).hypot(x - at_x), 1.5);
    0.05 + 0.002 * x + all.iter().map(of).sum::<f64>()
}

fn ackley(u: f64, v: f64) -> f64 {
    let funnel = (-0.2 * (0.5 * (u * u + v * v)).sqrt()).exp();
    let ripples = (0.5 * ((TAU * u).cos() + (TAU * v).cos())).exp();
    20.0 * (1.0 - funnel) + 1f64.exp() - ripples
}

/// A cell on a polymer film. The amide bands drift with position, and a lipid droplet adds an ester band.
fn absorbance(x: f64, y: f64, wavenumber: f64) -> f64 {
    let cell = edge(34.0 - f64::hypot(x - 45.0, 1.25 * (y - 52.0)), 9.0);
    let droplet = bell(f64::hypot(x - 62.0, y - 42.0), 6.0);
    let amide_one = bell(wavenumber - (1630.0 + 0.4 * x), 18.0);
    let amide_two = bell(wavenumber - (1560.0 - 0.3 * y), 16.0);
    let film = 0.15 * bell(wavenumber - 1455.0, 12.0) * (1.0 - 0.6 * cell);
    0.03 + film + cell * (0.8 * amide_one + 0.45 * amide_two) + 0.7 * droplet * bell(wavenumber - 1740.0, 11.0)
}

/// The lattice's smooth rise, and a lambda anomaly at 143 K that climbs slowly and falls at once.
fn heat_capacity(temperature: f64) -> f64 {
    let lattice = 75.0 / (1.0 + (85.0 / temperature).powi(2)).powf(1.5);
    let below = 143.0 - temperature;
    lattice + 55.0 * edge(below, 1.0) / (1.0 + below.max(0.0) / 6.0)
}
