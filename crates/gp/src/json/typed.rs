//! Reading into serde's types, with faults in the words of [`super::Node`]'s. It builds no tree, but it parses nested text once
//! for each level, so `serde_json` reads first and this only explains a failure.

use std::fmt;

use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::json;
use serde_json::value::RawValue;

use super::names::{shorten, unknown_among};
use super::{child, refusal};
use crate::Error;

/// Of an object with more fields, the fault is sought among this many.
const MOST_FIELDS: usize = 100_000;
/// Well below the parser's own limit, so that whatever is accepted can be read back inside an export.
pub const DEEPEST: usize = 100;

/// Reads `text`, which stands at `pointer`. The outer error is for text that is not JSON.
pub fn from_text<'a, T: Deserialize<'a>>(text: &'a str, pointer: &str) -> serde_json::Result<crate::Result<T>> {
    serde_json::from_str(text).map(Ok).or_else(|first| {
        let reader = Reader { raw: serde_json::from_str(text)?, pointer: pointer.to_owned(), depth: 0, quoted: false };
        match reader.read(std::marker::PhantomData::<T>) {
            // The pointer of the deepest level would say nothing.
            Err(Fault::Placed(error)) if error.kind == crate::ErrorKind::TooLarge => Ok(Err(error.at(pointer))),
            Err(Fault::Placed(error)) => Ok(Err(error)),
            _ => Err(first),
        }
    })
}

/// Reads the names and values of a query string, in which numbers and flags are text like the rest.
pub fn from_query<T: DeserializeOwned>(pairs: impl Iterator<Item = (String, String)>) -> crate::Result<T> {
    let fields: Vec<String> = pairs.map(|(name, value)| format!("{}:{}", json!(name), json!(value))).collect();
    let raw = RawValue::from_string(format!("{{{}}}", fields.join(","))).expect("it was written as JSON");
    let reader = Reader { raw: &raw, pointer: String::new(), depth: 0, quoted: true };
    reader.read(std::marker::PhantomData).map_err(|fault| {
        let detail = format!("In the query string: {fault}");
        if let Fault::Placed(error) = fault { Error { detail, ..error } } else { Error::invalid("", detail) }
    })
}

/// What serde found wrong, until a [`Reader`] has placed it.
#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error(transparent)]
    Placed(#[from] Error),
    #[error(transparent)]
    Syntax(#[from] serde_json::Error),
    #[error("{0}")]
    Rule(String),
    #[error("{0}")]
    Unknown(&'static str, String, &'static [&'static str]),
    #[error("{0}")]
    Field(&'static str, [&'static str; 2]),
}

impl de::Error for Fault {
    fn custom<T: fmt::Display>(rule: T) -> Self {
        Self::Rule(rule.to_string())
    }

    fn invalid_type(_: de::Unexpected, expected: &dyn de::Expected) -> Self {
        Self::Rule(format!("it must be {expected}"))
    }

    fn invalid_length(_: usize, expected: &dyn de::Expected) -> Self {
        Self::Rule(format!("it must be {expected}"))
    }

    fn unknown_variant(name: &str, known: &'static [&'static str]) -> Self {
        Self::Unknown("choice", name.to_owned(), known)
    }

    fn unknown_field(name: &str, known: &'static [&'static str]) -> Self {
        Self::Unknown("field", name.to_owned(), known)
    }

    fn missing_field(name: &'static str) -> Self {
        Self::Field(name, ["missing", "it is required"])
    }

    fn duplicate_field(name: &'static str) -> Self {
        Self::Field(name, ["given twice", "it may be given only once"])
    }
}

#[derive(Clone)]
struct Reader<'a> {
    raw: &'a RawValue,
    pointer: String,
    depth: usize,
    /// Whether numbers and flags are in quotes.
    quoted: bool,
}

impl<'a> Reader<'a> {
    fn read<S: DeserializeSeed<'a>>(self, seed: S) -> Result<S::Value, Fault> {
        if self.depth > DEEPEST {
            return Err(Error::too_large(
                &self.pointer,
                format!("This value is nested past the limit of {DEEPEST} levels."),
            )
            .into());
        }
        seed.deserialize(self.clone()).map_err(|fault| match fault {
            Fault::Rule(rule) => self.refuse(&rule),
            Fault::Field(name, [found, rule]) => refusal(&child(&self.pointer, name), found, rule).into(),
            Fault::Unknown(what, name, known) => {
                let pointer = if what == "field" { child(&self.pointer, &name) } else { self.pointer.clone() };
                unknown_among(&pointer, what, &name, known, |near| format!("`{near}`")).into()
            }
            placed => placed,
        })
    }

    fn refuse(&self, rule: &str) -> Fault {
        refusal(&self.pointer, &shorten(self.raw.get()), rule).into()
    }

    fn inner(&self, key: &str, raw: &'a RawValue) -> Self {
        Self { raw, pointer: child(&self.pointer, key), depth: self.depth + 1, quoted: self.quoted }
    }

    /// A number or a flag.
    fn word<T: std::str::FromStr>(&self, rule: &str) -> Result<T, Fault> {
        let word = if self.quoted { serde_json::from_str(self.raw.get())? } else { self.raw.get().to_owned() };
        word.parse().map_err(|_| self.refuse(rule))
    }

    fn starting<T: Deserialize<'a>>(&self, first: char, rule: &str) -> Result<T, Fault> {
        if self.raw.get().starts_with(first) {
            Ok(serde_json::from_str(self.raw.get())?)
        } else {
            Err(self.refuse(rule))
        }
    }
}

macro_rules! forward {
    ($to:ident: $($method:ident($($unused:ty),*))*) => {$(
        fn $method<V: Visitor<'a>>(self, $(_: $unused,)* visitor: V) -> Result<V::Value, Fault> { self.$to(visitor) }
    )*};
}

impl<'a> Deserializer<'a> for Reader<'a> {
    type Error = Fault;

    forward!(deserialize_u64: deserialize_u8() deserialize_u16() deserialize_u32());
    forward!(deserialize_i64: deserialize_i8() deserialize_i16() deserialize_i32());
    forward!(deserialize_f64: deserialize_f32());
    forward!(deserialize_str: deserialize_string() deserialize_char() deserialize_identifier());
    forward!(deserialize_seq: deserialize_tuple(usize) deserialize_tuple_struct(&'static str, usize));
    forward!(deserialize_map: deserialize_struct(&'static str, &'static [&'static str]));
    forward!(deserialize_any: deserialize_bytes() deserialize_byte_buf() deserialize_unit() deserialize_unit_struct(&'static str));

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.raw.get().as_bytes()[0] {
            b'{' => self.deserialize_map(visitor),
            b'[' => self.deserialize_seq(visitor),
            b'"' => self.deserialize_str(visitor),
            b't' | b'f' => self.deserialize_bool(visitor),
            b'n' => visitor.visit_unit(),
            _ => self.deserialize_f64(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_unit()
    }

    fn deserialize_bool<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_bool(self.word("it must be true or false")?)
    }

    fn deserialize_u64<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_u64(self.word("it must be a whole number, 0 or more")?)
    }

    fn deserialize_i64<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_i64(self.word("it must be a whole number")?)
    }

    fn deserialize_f64<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        const RULE: &str = "it must be a finite number, written without quotes and with a decimal point if any";
        let number: f64 = self.word(RULE)?;
        if number.is_finite() { visitor.visit_f64(number) } else { Err(self.refuse(RULE)) }
    }

    fn deserialize_str<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_string(self.starting('"', "it must be text, written in double quotes")?)
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        if self.raw.get() == "null" { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    /// A [`RawValue`] comes this way, under a name that is no identifier.
    fn deserialize_newtype_struct<V: Visitor<'a>>(self, name: &'static str, visitor: V) -> Result<V::Value, Fault> {
        if name.starts_with('$') {
            Ok(self.raw.deserialize_newtype_struct(name, visitor)?)
        } else {
            visitor.visit_newtype_struct(self)
        }
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        let items: Vec<&RawValue> = self.starting('[', "it must be a list, written [a, b]")?;
        let mut parts = Parts {
            left: items.into_iter().enumerate().map(|(index, raw)| (index.to_string(), raw)),
            value: None,
            whole: &self,
        };
        let read = visitor.visit_seq(&mut parts)?;
        parts.left.next().map_or(Ok(read), |(extra, _)| Err(self.refuse(&format!("it must be a list of {extra}"))))
    }

    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        let Fields(fields) = self.starting('{', "it must be an object, written {\"name\": value}")?;
        visitor.visit_map(Parts { left: fields.into_iter(), value: None, whole: &self })
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        if let Ok(name) = serde_json::from_str::<String>(self.raw.get()) {
            return visitor.visit_enum(name.into_deserializer());
        }
        let rule = format!("it must be one of {}", known.join(", "));
        match self.starting('{', &rule)? {
            Fields(one) if one.len() == 1 => visitor.visit_enum(de::value::MapAccessDeserializer::new(Parts {
                left: one.into_iter(),
                value: None,
                whole: &self,
            })),
            _ => Err(self.refuse(&rule)),
        }
    }
}

/// The entries of a list or an object.
struct Parts<'w, 'a, I> {
    left: I,
    value: Option<Reader<'a>>,
    whole: &'w Reader<'a>,
}

impl<'a, I: Iterator<Item = (String, &'a RawValue)>> de::SeqAccess<'a> for Parts<'_, 'a, I> {
    type Error = Fault;

    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>, Fault> {
        self.left.next().map(|(key, raw)| self.whole.inner(&key, raw).read(seed)).transpose()
    }
}

impl<'a, I: Iterator<Item = (String, &'a RawValue)>> de::MapAccess<'a> for Parts<'_, 'a, I> {
    type Error = Fault;

    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>, Fault> {
        let Some((key, raw)) = self.left.next() else { return Ok(None) };
        self.value = Some(self.whole.inner(&key, raw));
        seed.deserialize(key.into_deserializer()).map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value, Fault> {
        self.value.take().expect("serde asks for a key before its value").read(seed)
    }
}

/// An object's fields as text, repeats included.
struct Fields<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Fields<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Fields<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: de::MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(field) = map.next_entry()? {
            self.0.extend((self.0.len() < MOST_FIELDS).then_some(field));
        }
        Ok(self)
    }
}
