//! From the model language to strings.

use std::sync::Arc;

use super::piece::Term;
use super::{Form, MOST_STRINGS, Piece, Slot, Strand, Strings, joints};
use crate::kernel::{Amplitude, Builder, Kernel};
use crate::params::{HyperPrior, Measure, Number, Param};
use crate::spec::{self, At, Hyper, Hypers, Named, Parts, Spec};
use crate::{Error, Result};

const PIECE_RULE: &str = "a string's piece must be stationary and differentiable, since neighbours share their slope: \
                          use squared_exponential, matern with nu 1.5 or 2.5, rational_quadratic, periodic, \
                          spectral_mixture, or a sum of those";
/// In one piece.
const MOST_TERMS: usize = 32;

pub fn read(options: &At<spec::Strings>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let coordinate = read_coordinate(&options.on(), builder)?;
    let stated = read_count(options)?;
    let count = stated.unwrap_or(1);
    let boundaries = read_boundaries(&options.boundaries(), count, coordinate, builder)?;
    let shared = options.kernel().or_kernel(spec::Kernel::matern(1.5, spec::Distance::default()));
    let mut pieces = Vec::new();
    for string in 0..count {
        let own = format!("{}/{string}", options.kernels().pointer());
        let written =
            &options.kernels.as_ref().map_or_else(|| shared.clone(), |listed| At::new(&listed[string], own.clone()));
        // Fixing one variance is enough to fix the scale of a factor.
        let unit = string == 0 && builder.scope.amplitude == Amplitude::Unit;
        let places = [written.pointer(), &own];
        pieces.push(Reader { builder, coordinate, places, unit, terms: Vec::new() }.piece(written)?);
    }
    let edges = boundaries.iter().map(|_| builder.params.unnamed(0.0)).collect();
    let pointer = options.pointer().to_owned();
    let (open, is_smooth) = (stated.is_none(), joints::is_smooth(options));
    let strand = Arc::new(Strand { pointer, coordinate, boundaries, edges, pieces, open, is_smooth });
    builder.strands.push(Arc::clone(&strand));
    let mut slots = || (0..count).map(|_| Slot([0.0; 4].map(|zero| builder.params.unnamed(zero)))).collect();
    let smooth = Box::new(Strings { strand: Arc::clone(&strand), carries: slots(), excesses: slots() });
    joints::read(options, smooth, strand, builder)
}

/// A `kernel` on the only input, which the builder has read, as one string with the same hyperparameters.
pub fn plain_strand(kernel: &At<spec::Kernel>, builder: &mut Builder) -> Option<Strand> {
    let (known, places) = (builder.params.clone(), [kernel.pointer(); 2]);
    let piece = Reader { builder, coordinate: 0, places, unit: false, terms: Vec::new() }.piece(kernel);
    // A name that was not known would be a number that the kernel itself does not use.
    let same = std::mem::replace(&mut builder.params, known).starts() == builder.params.starts();
    let pieces = vec![piece.ok().filter(|_| same && builder.frame.coordinates[0].is_a_line())?];
    let pointer = kernel.pointer().to_owned();
    Some(Strand { pointer, coordinate: 0, boundaries: vec![], edges: vec![], pieces, open: false, is_smooth: true })
}

fn read_coordinate(on: &At<spec::On>, builder: &Builder) -> Result<usize> {
    match builder.frame.on(on)?[..] {
        [coordinate] if builder.frame.coordinates[coordinate].is_a_line() => Ok(coordinate),
        [_] => Err(on.refuse("a string has two ends, so it cannot lie on a `periodic` input; use another kernel")),
        _ => Err(on.refuse(
            "a string lies on one coordinate, as in [\"t\"]; for several, write a `sum` or `product` of strings",
        )),
    }
}

/// The number of strings, on which all the options must agree; None if it is left to the fit.
fn read_count(options: &At<spec::Strings>) -> Result<Option<usize>> {
    if options.kernels.is_some() && options.kernel.is_some() {
        return Err(options.kernel().refuse("`kernels` is given too; keep one of the two"));
    }
    let mut count = match &options.strings {
        Some(spec::StringCount::Stated(count)) => Some(options.child("strings", count).count(1..=MOST_STRINGS)?),
        _ => None,
    };
    let (boundaries, kernels) = (options.boundaries(), options.kernels());
    if let Some(Parts::Count(count)) = &options.boundaries {
        options.child("boundaries", count).count(0..=MOST_STRINGS - 1)?;
    }
    let lists = [
        (boundaries.how_many(), 1, &(|rule| boundaries.refuse(rule)) as &dyn Fn(String) -> Error),
        (options.kernels.as_ref().map(Vec::len), 0, &|rule| kernels.refuse(rule)),
    ];
    for (listed, fewer, refuse) in lists {
        let Some(implied) = listed.map(|listed| listed + fewer) else { continue };
        if options.strings == Some(spec::StringCount::Auto) {
            return Err(refuse("`strings` is \"auto\", which leaves their number open; keep one of the two".into()));
        }
        if let Some(count) = count.filter(|count| *count != implied) {
            let rule = "strings have a kernel each and a boundary between neighbours";
            return Err(refuse(format!("{rule}, so {count} strings need a list of {}", count - fewer)));
        }
        if !(1..=MOST_STRINGS).contains(&implied) {
            return Err(refuse(format!("there must be from 1 to {MOST_STRINGS} strings")));
        }
        count = Some(implied);
    }
    Ok(count)
}

fn read_boundaries(
    list: &At<Option<Parts<Hyper>>>,
    count: usize,
    coordinate: usize,
    builder: &mut Builder,
) -> Result<Vec<Param>> {
    let axis = &builder.frame.coordinates[coordinate];
    let (low, high, margin) = (axis.min, axis.max, 1e-4 * (axis.max - axis.min));
    let (mut boundaries, mut last) = (Vec::new(), low);
    for index in 0..count - 1 {
        let (node, even) = (list.part(index), low + (high - low) * (index + 1) as f64 / count as f64);
        let hyperprior = HyperPrior {
            min: low + margin,
            max: high - margin,
            spread: 20.0,
            ..HyperPrior::real(even, (high - low) / 20.0)
        };
        let mut number = Number::read(&node, hyperprior)?;
        let start = number.start();
        if start <= low || start >= high {
            return Err(node.refuse(format!(
                "a boundary must lie inside the bounds, between {low} and {high}; the two ends are not listed"
            )));
        }
        if node.fixed_value().or(node.bounds().start).is_some() {
            if start <= last {
                return Err(node.refuse(format!("boundaries must be in rising order, and the one before is {last}")));
            }
            last = start;
        }
        if let Number::Learned { hyperprior, .. } = &mut number {
            (hyperprior.min, hyperprior.max) =
                (hyperprior.min.max(low + margin).min(start), hyperprior.max.min(high - margin).max(start));
        }
        boundaries.push(builder.named(&node, number));
    }
    Ok(boundaries)
}

/// Reads one piece.
struct Reader<'r, 'b> {
    builder: &'r mut Builder<'b>,
    coordinate: usize,
    /// Where it was written, and where its numbers are named: each string has its own, even of a shared `kernel`.
    places: [&'r str; 2],
    /// Whether the next variance, if left out, is 1.
    unit: bool,
    terms: Vec<Term>,
}

impl Reader<'_, '_> {
    fn piece(mut self, node: &At<spec::Kernel>) -> Result<Piece> {
        self.kernel(node, true)?;
        Ok(Piece { terms: self.terms })
    }

    fn kernel(&mut self, node: &At<spec::Kernel>, outermost: bool) -> Result<()> {
        let extent = self.extent();
        let usual_period = HyperPrior::positive(extent / 4.0, 1e-4 * extent, 10.0 * extent, 2.0);
        let (form, base) = match &**node {
            spec::Kernel::Sum(terms) if outermost && !terms.is_empty() => {
                return node.options(terms).entries().iter().try_for_each(|term| self.kernel(term, false));
            }
            spec::Kernel::Sum(terms) => {
                return Err(node.options(terms).refuse("it must be a list of kernels, none of them a sum"));
            }
            spec::Kernel::SpectralMixture(own) => return self.mixture(&node.options(own)),
            spec::Kernel::Periodic(own) => {
                let options = node.options(own);
                self.check_on(&options.base().on())?;
                let variance = self.variance(&options.base().variance())?;
                let width = self.single(&options.lengthscale(), HyperPrior::positive(1.0, 0.02, 30.0, 1.5))?;
                let period = Some(self.single(&options.period(), usual_period)?);
                return self.add(Term { form: Form::Periodic, variance, width, shape: None, period }, node);
            }
            spec::Kernel::SquaredExponential(base) => (Form::SquaredExponential, base),
            spec::Kernel::RationalQuadratic(own) => (Form::RationalQuadratic, &own.base),
            spec::Kernel::Matern(own) if own.nu == spec::fixed(1.5) => (Form::Matern32, &own.base),
            spec::Kernel::Matern(own) if own.nu.is_none() || own.nu == spec::fixed(2.5) => (Form::Matern52, &own.base),
            spec::Kernel::Matern(own) => return Err(node.options(own).nu().refuse(PIECE_RULE)),
            _ => return Err(node.refuse(PIECE_RULE)),
        };
        let options = node.options(base);
        self.check_on(&options.on())?;
        if options.metric.is_some() {
            return Err(options.metric().refuse("a piece lies on one coordinate; give a `lengthscale` instead"));
        }
        let variance = self.variance(&options.variance())?;
        let width = self.single(&options.lengthscale(), Builder::length_prior(extent, 1))?;
        let period = self.named_period(&options.period(), usual_period)?;
        let mut shape = None;
        if let spec::Kernel::RationalQuadratic(own) = &**node {
            shape = Some(self.number(&node.options(own).alpha(), HyperPrior::positive(2.0, 0.05, 1e3, 1.5))?);
        }
        self.add(Term { form, variance, width, shape, period }, node)
    }

    fn check_on(&self, on: &At<spec::On>) -> Result<()> {
        let elsewhere = on.is_some() && self.builder.frame.on(on)? != [self.coordinate];
        if elsewhere { Err(on.refuse("a piece lies on its string's coordinate; leave `on` out")) } else { Ok(()) }
    }

    fn mixture(&mut self, options: &At<spec::SpectralMixture>) -> Result<()> {
        self.check_on(&options.on())?;
        let (list, extent) = (options.components(), self.extent());
        let count = list.how_many().unwrap_or(1);
        if !(1..=MOST_TERMS).contains(&count) {
            return Err(list.refuse(format!("it must list from 1 to {MOST_TERMS} components, or be the count of them")));
        }
        for index in 0..count {
            let rate = |start: f64, least: f64| HyperPrior {
                measure: Measure::NonNegative,
                ..HyperPrior::positive(start / extent, least / extent, 1e4 / extent, 2.5)
            };
            let component = list.part(index);
            let variance = self.variance(&component.variance())?;
            let frequency = self.single(&component.frequency(), rate(4.0 * (index + 1) as f64, 1e-2))?;
            let width = self.single(&component.bandwidth(), rate(0.5, 1e-4))?;
            if self.builder.params.starts().values(&[frequency, width]) == [0.0; 2] {
                return Err(component.refuse("a constant has no slope to share; give it a frequency or a bandwidth"));
            }
            self.add(Term { form: Form::Wave, variance, width, shape: Some(frequency), period: None }, &component)?;
        }
        Ok(())
    }

    fn add(&mut self, term: Term, node: &At<impl Spec>) -> Result<()> {
        self.terms.push(term);
        let too_many = || node.refuse(format!("a piece may have at most {MOST_TERMS} terms; use fewer"));
        if self.terms.len() > MOST_TERMS { Err(too_many()) } else { Ok(()) }
    }

    fn extent(&self) -> f64 {
        self.builder.frame.coordinates[self.coordinate].extent
    }

    fn named(&mut self, node: &At<Hyper>, number: Number) -> Param {
        let name = node.pointer().replacen(self.places[0], self.places[1], 1);
        self.builder.named(&At::new(node, name), number)
    }

    fn number(&mut self, node: &At<Hyper>, hyperprior: HyperPrior) -> Result<Param> {
        Ok(self.named(node, Number::read(node, hyperprior)?))
    }

    /// A number of which other kernels have one for each coordinate, so that it may be written as a list of one.
    fn single(&mut self, node: &At<Hypers>, hyperprior: HyperPrior) -> Result<Param> {
        node.check_length(1, "coordinate of the string")?;
        self.number(&node.entry(0), hyperprior)
    }

    fn variance(&mut self, node: &At<Hyper>) -> Result<Param> {
        let hyperprior = HyperPrior { measure: Measure::Positive, ..HyperPrior::variance(self.builder.scope.variance) };
        let unit = std::mem::take(&mut self.unit);
        let number = match self.builder.scope.amplitude {
            _ if unit && node.is_none() => Number::Fixed(1.0),
            Amplitude::Remainder => Number::Learned { hyperprior, bounded: false },
            _ => Number::read(node, hyperprior)?,
        };
        Ok(self.named(node, number))
    }

    fn named_period(&mut self, periods: &At<Named<Hyper>>, hyperprior: HyperPrior) -> Result<Option<Param>> {
        let name = self.builder.frame.coordinates[self.coordinate].name.as_str();
        periods.check(|periods| periods.only(&[name]))?;
        periods.entries().first().map(|(_, period)| self.number(period, hyperprior)).transpose()
    }
}
