//! Reading an expression, by precedence climbing. The parser is our own because each fault must name its place and the
//! nearest name, and nesting must have a limit.

use super::expression::{Expression, Step};
use super::functions::FUNCTIONS;
use crate::json::nearest;
use crate::{Error, Result};

/// In characters, and in levels of brackets, signs and powers.
const LONGEST: usize = 2000;
const DEEPEST: usize = 48;

struct Parser<'a> {
    text: Vec<char>,
    place: usize,
    pointer: &'a str,
    inputs: &'a [&'a str],
    parameters: &'a [&'a str],
    steps: Vec<Step>,
}

/// `pointer` is that of the text.
pub fn parse(text: &str, pointer: &str, inputs: &[&str], parameters: &[&str]) -> Result<Expression> {
    if text.chars().count() > LONGEST {
        return Err(Error::too_large(
            pointer,
            format!("{pointer} has over {LONGEST} characters, the limit. Shorten it."),
        ));
    }
    let mut parser = Parser { text: text.chars().collect(), place: 0, pointer, inputs, parameters, steps: Vec::new() };
    parser.operations(0, 0)?;
    match parser.peek() {
        None => Ok(Expression { steps: parser.steps }),
        Some(')') => Err(parser.fault("this bracket closes none. Remove it, or open one")),
        Some(_) => Err(parser.missing_operator()),
    }
}

impl Parser<'_> {
    fn fault(&self, rule: &str) -> Error {
        let there = String::from_iter(self.text.iter().skip(self.place).take(16));
        let there = if there.is_empty() { "its end".into() } else { format!("{there:?}") };
        Error::invalid(
            self.pointer,
            format!("{} has a fault at character {}, at {there}: {rule}.", self.pointer, self.place + 1),
        )
    }

    fn missing_operator(&self) -> Error {
        self.fault("one of + - * / ^ must come here. Write a product with *, and a decimal with a point")
    }

    /// The next character but for spaces.
    fn peek(&mut self) -> Option<char> {
        self.take_while(char::is_whitespace);
        // Papers and word processors write these.
        self.text.get(self.place).map(|&next| match next {
            '−' | '–' => '-',
            '×' | '·' => '*',
            next => next,
        })
    }

    fn take(&mut self, wanted: char) -> bool {
        let is_there = self.peek() == Some(wanted);
        self.place += usize::from(is_there);
        is_there
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> String {
        let taken = Vec::from_iter(self.text[self.place..].iter().copied().take_while(|&next| belongs(next)));
        self.place += taken.len();
        String::from_iter(taken)
    }

    /// An operand, and all that follows it by operators of at least this `precedence`.
    fn operations(&mut self, precedence: u8, depth: usize) -> Result<()> {
        if depth > DEEPEST {
            return Err(self.fault(&format!("it is nested more than {DEEPEST} deep. Use fewer brackets")));
        }
        self.operand(depth)?;
        loop {
            // The step, its width, its precedence and that of what it takes on its right.
            let (step, width, own, right) = match (self.peek(), self.text.get(self.place + 1)) {
                (Some('*'), Some('*')) => (Step::Power, 2, 3, 3),
                (Some('^'), _) => (Step::Power, 1, 3, 3),
                (Some('*'), _) => (Step::Multiply, 1, 2, 3),
                (Some('/'), _) => (Step::Divide, 1, 2, 3),
                (Some('+'), _) => (Step::Add, 1, 1, 2),
                (Some('-'), _) => (Step::Subtract, 1, 1, 2),
                _ => return Ok(()),
            };
            if own < precedence {
                return Ok(());
            }
            self.place += width;
            self.operations(right, depth + 1)?;
            self.steps.push(step);
        }
    }

    fn operand(&mut self, depth: usize) -> Result<()> {
        match self.peek() {
            Some(sign @ ('-' | '+')) => {
                self.place += 1;
                self.operations(3, depth + 1)?;
                self.steps.extend((sign == '-').then_some(Step::Negate));
                Ok(())
            }
            Some('(') => {
                self.place += 1;
                self.operations(0, depth + 1)?;
                self.close()
            }
            Some('0'..='9' | '.') => self.number(),
            Some(first) if first.is_alphabetic() || matches!(first, '_' | '`') => self.name(depth),
            _ => Err(self.fault("a number, a name or an opening bracket must come here")),
        }
    }

    fn close(&mut self) -> Result<()> {
        match self.peek() {
            _ if self.take(')') => Ok(()),
            None => Err(self.fault("a bracket is still open. Close it")),
            Some(_) => Err(self.missing_operator()),
        }
    }

    fn number(&mut self) -> Result<()> {
        let (start, is_digit) = (self.place, |next: char| next.is_ascii_digit());
        self.take_while(|next| is_digit(next) || next == '.');
        if let ['e' | 'E', '+' | '-', '0'..='9', ..] | ['e' | 'E', '0'..='9', ..] = self.text[self.place..] {
            self.place += 2;
            self.take_while(is_digit);
        }
        let Some(number) =
            String::from_iter(&self.text[start..self.place]).parse().ok().filter(|number: &f64| number.is_finite())
        else {
            self.place = start;
            return Err(self.fault("this is no number. Write one such as 0.5 or 1e-3"));
        };
        self.steps.push(Step::Number(number));
        Ok(())
    }

    fn name(&mut self, depth: usize) -> Result<()> {
        let (start, is_quoted) = (self.place, self.take('`'));
        let name = self.take_while(|next| if is_quoted { next != '`' } else { next.is_alphanumeric() || next == '_' });
        if is_quoted && !self.take('`') {
            return Err(self.fault("a name in backquotes is still open. Close it"));
        }
        let place_in = |names: &[&str]| names.iter().position(|known| *known == name);
        let variable = place_in(self.inputs).map(Step::Input).or(place_in(self.parameters).map(Step::Parameter));
        let variable = variable.or(matches!(&name[..], "pi" | "π").then_some(Step::Number(std::f64::consts::PI)));
        let (is_call, function) = (self.peek() == Some('('), FUNCTIONS.iter().find(|function| function.name == name));
        match (variable, function) {
            (_, Some(function)) if is_call => {
                let usage = format!("it is written {name}({})", function.arguments.join(", "));
                for separator in std::iter::once('(').chain(std::iter::repeat(',')).take(function.arguments.len()) {
                    if !self.take(separator) {
                        return Err(self.fault(&usage));
                    }
                    self.operations(0, depth + 1)?;
                }
                if self.peek() == Some(',') {
                    return Err(self.fault(&usage));
                }
                self.steps.push(Step::Call(*function));
                self.close()
            }
            (Some(step), _) => {
                self.steps.push(step);
                Ok(())
            }
            _ => {
                self.place = start;
                let (kind, known) = match is_call || function.is_some() {
                    true => ("function with its brackets", FUNCTIONS.map(|function| function.name).to_vec()),
                    false => ("input or parameter", [self.inputs, self.parameters, &["pi"]].concat()),
                };
                let remedy = match nearest(&name, known.iter().copied()) {
                    Some(meant) if meant != name => format!("Write {meant:?}, if that was meant"),
                    _ => format!("Use one of {}", known.join(", ")),
                };
                Err(self.fault(&format!("{name:?} is no {kind}. {remedy}")))
            }
        }
    }
}
