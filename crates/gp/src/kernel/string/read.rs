//! From the model language to strings.

use std::sync::Arc;

use serde_json::{Value, json};

use super::piece::Term;
use super::{Form, MOST_STRINGS, Piece, Slot, Strand, Strings};
use crate::Result;
use crate::json::Node;
use crate::kernel::{Amplitude, Builder, Kernel};
use crate::params::{Hint, Measure, Number, Param};

const PIECES: &[&str] = &["squared_exponential", "matern", "rational_quadratic", "periodic", "spectral_mixture", "sum"];
const PIECE_RULE: &str = "a string's piece must be stationary and differentiable, since neighbours share their slope: \
                          use squared_exponential, matern with nu 1.5 or 2.5, rational_quadratic, periodic, \
                          spectral_mixture, or a sum of those";
/// In one piece.
const MOST_TERMS: usize = 32;

pub fn read(options: &Node, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    options.only(&["on", "boundaries", "strings", "kernels", "kernel"])?;
    let coordinate = read_coordinate(&options.get("on"), builder)?;
    let stated = read_count(options)?;
    let count = stated.unwrap_or(1);
    let boundaries = read_boundaries(&options.get("boundaries"), count, coordinate, builder)?;
    let (listed, shared, usual) = (options.get("kernels"), options.get("kernel"), json!({ "matern": { "nu": 1.5 } }));
    let shared = if shared.is_absent() { Node::new(&usual, shared.pointer()) } else { shared };
    let mut pieces = Vec::new();
    for string in 0..count {
        let own = listed.at(string);
        let written = if listed.is_absent() { &shared } else { &own };
        // Fixing one variance is enough to fix the scale of a factor.
        let unit = string == 0 && builder.scope.amplitude == Amplitude::Unit;
        let places = [written.pointer(), own.pointer()];
        pieces.push(Reader { builder, coordinate, places, unit, terms: Vec::new() }.piece(written)?);
    }
    let edges = boundaries.iter().map(|_| builder.params.unnamed(0.0)).collect();
    let pointer = options.pointer().to_owned();
    let strand = Arc::new(Strand { pointer, coordinate, boundaries, edges, pieces, open: stated.is_none() });
    builder.strands.push(Arc::clone(&strand));
    let mut slots = || (0..count).map(|_| Slot([0.0; 4].map(|zero| builder.params.unnamed(zero)))).collect();
    Ok(Box::new(Strings { strand, carries: slots(), excesses: slots() }))
}

/// A `kernel` on the only input, which the builder has read, as one string with the same hyperparameters.
pub fn plain_strand(kernel: &Node, builder: &mut Builder) -> Option<Strand> {
    let (known, places) = (builder.params.clone(), [kernel.pointer(); 2]);
    let piece = Reader { builder, coordinate: 0, places, unit: false, terms: Vec::new() }.piece(kernel);
    // A name that was not known would be a number that the kernel itself does not use.
    let same = std::mem::replace(&mut builder.params, known).starts() == builder.params.starts();
    let pieces = vec![piece.ok().filter(|_| same && builder.frame.coordinates[0].period.is_none())?];
    let pointer = kernel.pointer().to_owned();
    Some(Strand { pointer, coordinate: 0, boundaries: vec![], edges: vec![], pieces, open: false })
}

fn read_coordinate(on: &Node, builder: &Builder) -> Result<usize> {
    match builder.frame.on(on)?[..] {
        [coordinate] if builder.frame.coordinates[coordinate].period.is_none() => Ok(coordinate),
        [_] => Err(on.refuse("a string has two ends, so it cannot lie on a `periodic` input; use another kernel")),
        _ => Err(on.refuse(
            "a string lies on one coordinate, as in [\"t\"]; for several, write a `sum` or `product` of strings",
        )),
    }
}

/// The number of strings, on which all the options must agree; None if it is left to the fit.
fn read_count(options: &Node) -> Result<Option<usize>> {
    let [strings, boundaries, kernels] = ["strings", "boundaries", "kernels"].map(|key| options.get(key));
    if !kernels.is_absent() && !options.get("kernel").is_absent() {
        return Err(options.get("kernel").refuse("`kernels` is given too; keep one of the two"));
    }
    let automatic = *strings.value() == "auto";
    let not_a_count = |_| strings.refuse(format!("it must be \"auto\" or a whole number from 1 to {MOST_STRINGS}"));
    let mut count =
        if automatic { None } else { strings.optional(|n| n.count(1..=MOST_STRINGS)).map_err(not_a_count)? };
    for (node, fewer) in [(&boundaries, 1), (&kernels, 0)].into_iter().filter(|entry| !entry.0.is_absent()) {
        let counted = fewer == 1 && node.value().is_number();
        let implied = fewer + if counted { node.count(0..=MOST_STRINGS - 1)? } else { node.list()?.len() };
        if automatic {
            return Err(node.refuse("`strings` is \"auto\", which leaves their number open; keep one of the two"));
        }
        if let Some(count) = count.filter(|count| *count != implied) {
            let rule = "strings have a kernel each and a boundary between neighbours";
            return Err(node.refuse(format!("{rule}, so {count} strings need a list of {}", count - fewer)));
        }
        if !(1..=MOST_STRINGS).contains(&implied) {
            return Err(node.refuse(format!("there must be from 1 to {MOST_STRINGS} strings")));
        }
        count = Some(implied);
    }
    Ok(count)
}

fn read_boundaries(list: &Node, count: usize, coordinate: usize, builder: &mut Builder) -> Result<Vec<Param>> {
    let axis = &builder.frame.coordinates[coordinate];
    let (low, high, margin) = (axis.min, axis.max, 1e-4 * (axis.max - axis.min));
    let (mut boundaries, mut last) = (Vec::new(), low);
    for index in 0..count - 1 {
        let (node, even) = (list.at(index), low + (high - low) * (index + 1) as f64 / count as f64);
        let hint =
            Hint { min: low + margin, max: high - margin, spread: 20.0, ..Hint::real(even, (high - low) / 20.0) };
        let mut number = Number::read(&node, hint)?;
        let start = number.start();
        if start <= low || start >= high {
            return Err(node.refuse(format!(
                "a boundary must lie inside the bounds, between {low} and {high}; the two ends are not listed"
            )));
        }
        if node.value().is_number() || !node.get("start").is_absent() {
            if start <= last {
                return Err(node.refuse(format!("boundaries must be in rising order, and the one before is {last}")));
            }
            last = start;
        }
        if let Number::Learned { hint, .. } = &mut number {
            (hint.min, hint.max) = (hint.min.max(low + margin).min(start), hint.max.min(high - margin).max(start));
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
    fn piece(mut self, node: &Node) -> Result<Piece> {
        self.kernel(node, true)?;
        Ok(Piece { terms: self.terms })
    }

    fn kernel(&mut self, node: &Node, outermost: bool) -> Result<()> {
        let (name, options) = node.choice("piece", PIECES).map_err(|_| node.refuse(PIECE_RULE))?;
        if name == "sum" {
            let terms = options.list().ok().filter(|terms| outermost && !terms.is_empty());
            let terms = terms.ok_or_else(|| options.refuse("it must be a list of kernels, none of them a sum"))?;
            return terms.iter().try_for_each(|term| self.kernel(term, false));
        }
        let on = options.get("on");
        if !on.is_absent() && self.builder.frame.on(&on)? != [self.coordinate] {
            return Err(on.refuse("a piece lies on its string's coordinate; leave `on` out"));
        }
        let (form, more): (Form, &[&str]) = match name {
            "spectral_mixture" => return self.mixture(&options),
            "matern" => (matern_form(&options.get("nu"))?, &["nu"]),
            "rational_quadratic" => (Form::RationalQuadratic, &["alpha"]),
            "periodic" => (Form::Periodic, &[]),
            _ => (Form::SquaredExponential, &[]),
        };
        options.only(&[&["on", "variance", "lengthscale", "period"], more].concat())?;
        let (extent, length) = (self.extent(), options.get("lengthscale"));
        let variance = self.variance(&options)?;
        let usual_period = Hint::positive(extent / 4.0, 1e-4 * extent, 10.0 * extent, 2.0);
        let (width, period) = if form == Form::Periodic {
            let width = self.single(&length, Hint::positive(1.0, 0.02, 30.0, 1.5))?;
            (width, Some(self.single(&options.get("period"), usual_period)?))
        } else {
            let width = self.single(&length, Builder::length_hint(extent, 1))?;
            (width, self.named_period(&options.get("period"), usual_period)?)
        };
        let alpha = || self.number(&options.get("alpha"), Hint::positive(2.0, 0.05, 1e3, 1.5));
        let shape = (form == Form::RationalQuadratic).then(alpha).transpose()?;
        self.add(Term { form, variance, width, shape, period }, node)
    }

    fn mixture(&mut self, options: &Node) -> Result<()> {
        options.only(&["on", "components"])?;
        let (list, extent) = (options.get("components"), self.extent());
        let count = match list.value() {
            Value::Null => 1,
            Value::Array(items) if !items.is_empty() => items.len(),
            _ => list.count(1..=MOST_TERMS)?,
        };
        for index in 0..count {
            let rate = |start: f64, least: f64| Hint {
                measure: Measure::NonNegative,
                ..Hint::positive(start / extent, least / extent, 1e4 / extent, 2.5)
            };
            let component = list.at(index);
            component.only(&["variance", "frequency", "bandwidth"])?;
            let variance = self.variance(&component)?;
            let frequency = self.single(&component.get("frequency"), rate(4.0 * (index + 1) as f64, 1e-2))?;
            let width = self.single(&component.get("bandwidth"), rate(0.5, 1e-4))?;
            if self.builder.params.starts().values(&[frequency, width]) == [0.0; 2] {
                return Err(component.refuse("a constant has no slope to share; give it a frequency or a bandwidth"));
            }
            self.add(Term { form: Form::Wave, variance, width, shape: Some(frequency), period: None }, &component)?;
        }
        Ok(())
    }

    fn add(&mut self, term: Term, node: &Node) -> Result<()> {
        self.terms.push(term);
        let too_many = || node.refuse(format!("a piece may have at most {MOST_TERMS} terms; use fewer"));
        if self.terms.len() > MOST_TERMS { Err(too_many()) } else { Ok(()) }
    }

    fn extent(&self) -> f64 {
        self.builder.frame.coordinates[self.coordinate].extent
    }

    fn named(&mut self, node: &Node, number: Number) -> Param {
        let name = node.pointer().replacen(self.places[0], self.places[1], 1);
        self.builder.named(&Node::new(node.value(), name), number)
    }

    fn number(&mut self, node: &Node, hint: Hint) -> Result<Param> {
        Ok(self.named(node, Number::read(node, hint)?))
    }

    /// A number of which other kernels have one for each coordinate, so that it may be written as a list of one.
    fn single(&mut self, node: &Node, hint: Hint) -> Result<Param> {
        if node.value().is_array() {
            node.list_of(1, "coordinate of the string")?;
        }
        if node.value().is_array() || node.is_absent() {
            self.number(&node.at(0), hint)
        } else {
            self.number(node, hint)
        }
    }

    fn variance(&mut self, options: &Node) -> Result<Param> {
        let hint = Hint { measure: Measure::Positive, ..Hint::variance(self.builder.scope.variance) };
        let (node, unit) = (options.get("variance"), std::mem::take(&mut self.unit));
        let number = match self.builder.scope.amplitude {
            _ if unit && node.is_absent() => Number::Fixed(1.0),
            Amplitude::Remainder => Number::Learned { hint, bounded: false },
            _ => Number::read(&node, hint)?,
        };
        Ok(self.named(&node, number))
    }

    fn named_period(&mut self, periods: &Node, hint: Hint) -> Result<Option<Param>> {
        let name = self.builder.frame.coordinates[self.coordinate].name.as_str();
        periods.only(&[name])?;
        periods.entries()?.first().map(|(_, period)| self.number(period, hint)).transpose()
    }
}

fn matern_form(nu: &Node) -> Result<Form> {
    match nu.optional(Node::positive)? {
        Some(1.5) => Ok(Form::Matern32),
        Some(2.5) | None => Ok(Form::Matern52),
        _ => Err(nu.refuse(PIECE_RULE)),
    }
}
