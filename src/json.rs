//! Reads users' JSON into typed values, with errors that point at the field.
//!
//! A parsed tree takes some forty times the memory of its text. So long lists stay text ([`RawValue`]) and are read
//! an element at a time, and whatever does become a tree is limited to [`LARGEST_TREE`] bytes.

use std::borrow::Cow;

use gp::json::DEEPEST;
pub use gp::json::child;
use serde::Deserialize;
use serde::de::{self, DeserializeOwned, Deserializer as _};
use serde_json::Value;
use serde_json::value::RawValue;

use sha2::{Digest, Sha256};

use crate::error::{Code, Error, Result, quoted};
use crate::limits::MIB;

pub const LARGEST_TREE: usize = 4 * MIB;

/// Reads a request's body. It may be empty, have a byte-order mark, or be UTF-16.
pub fn body<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let text = decode(bytes)?;
    let text = if text.trim().is_empty() { "{}" } else { &text };
    match object(text, "") {
        Err(error) if error.code == Code::Unreadable => match quote_non_finite(text) {
            Some(text) => object(&text, ""),
            None => Err(error),
        },
        read => read,
    }
}

fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    // JSON starts with an ASCII character, so a zero byte in the first two gives unmarked UTF-16 away.
    let unmarked = match bytes {
        [0, _, ..] => encoding_rs::UTF_16BE,
        [_, 0, ..] => encoding_rs::UTF_16LE,
        _ => encoding_rs::UTF_8,
    };
    let (text, encoding, malformed) = unmarked.decode(bytes);
    if malformed {
        let detail = format!("The body is not valid {}. Save or send it as UTF-8.", encoding.name());
        return Err(Error::new(Code::Unreadable, detail));
    }
    Ok(text)
}

/// Python writes NaN and Infinity bare, which is not JSON. As strings they reach their field and are refused by name.
fn quote_non_finite(text: &str) -> Option<String> {
    const WORDS: [&str; 6] = ["NaN", "nan", "Infinity", "-Infinity", "inf", "-inf"];
    let (mut mended, mut copied) = (String::new(), 0);
    let (mut in_string, mut escaped) = (false, false);
    for (at, byte) in text.bytes().enumerate() {
        if in_string {
            in_string = escaped || byte != b'"';
            escaped = !escaped && byte == b'\\';
        } else if byte == b'"' {
            in_string = true;
        } else if at >= copied
            && let Some(word) = WORDS.iter().find(|word| text.as_bytes()[at..].starts_with(word.as_bytes()))
        {
            mended.extend([&text[copied..at], "\"", word, "\""]);
            copied = at + word.len();
        }
    }
    (copied > 0).then(|| mended + &text[copied..])
}

/// Reads an object. Serde alone would also take a list of the fields' values.
pub fn object<'a, T: Deserialize<'a>>(text: &'a str, pointer: &str) -> Result<T> {
    if !text.trim_start().starts_with('{') {
        parse::<de::IgnoredAny>(text, pointer)?;
        return Err(Error::invalid(pointer, format!("Expected an object {{...}}, found {}.", quoted(text.trim()))));
    }
    parse(text, pointer)
}

fn parse<'a, T: Deserialize<'a>>(text: &'a str, pointer: &str) -> Result<T> {
    let read = gp::json::from_text(text, pointer).map_err(|error| {
        Error::new(Code::Unreadable, format!("The body is not JSON: {error}. Check its quotes, commas and brackets."))
    });
    Ok(read??)
}

/// Reads a query string.
pub fn query<T: DeserializeOwned>(text: &str) -> Result<T> {
    Ok(gp::json::from_query(form_urlencoded::parse(text.as_bytes()).into_owned())?)
}

/// Reads part of a tree that is already parsed.
pub fn typed<T: DeserializeOwned>(value: &Value, pointer: &str) -> Result<T> {
    object(&value.to_string(), pointer)
}

pub fn check_size(bytes: usize, limit: usize, pointer: &str) -> Result<()> {
    if bytes > limit {
        let detail = format!("This value takes {bytes} bytes; the limit is {limit}. Send less.");
        return Err(Error::new(Code::TooLarge, detail).at(pointer));
    }
    Ok(())
}

pub fn check_tree_size(raw: &RawValue, pointer: &str) -> Result<()> {
    check_size(raw.get().len(), LARGEST_TREE, pointer)
}

pub fn tree(raw: &RawValue, pointer: &str) -> Result<Value> {
    check_tree_size(raw, pointer)?;
    let value = parse(raw.get(), pointer)?;
    check_depth(&value, pointer)?;
    Ok(value)
}

/// Reads a field that was kept as text so that its size could be checked first.
pub fn field<T: DeserializeOwned>(raw: Option<&RawValue>, pointer: &str) -> Result<Option<T>> {
    raw.map(|raw| check_tree_size(raw, pointer).and_then(|()| parse(raw.get(), pointer))).transpose()
}

pub fn check_depth(value: &Value, pointer: &str) -> Result<()> {
    fn depth(value: &Value) -> usize {
        match value {
            Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
            Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
            _ => 0,
        }
    }
    if depth(value) > DEEPEST { Err(too_deep(pointer)) } else { Ok(()) }
}

fn too_deep(pointer: &str) -> Error {
    Error::new(Code::TooLarge, format!("This value is nested past the limit of {DEEPEST} levels.")).at(pointer)
}

/// Calls `each` on the elements of a list, one at a time. Its errors point into the element.
pub fn for_each(list: &RawValue, pointer: &str, each: impl FnMut(&RawValue) -> Result<()>) -> Result<()> {
    struct Elements<'e, F>(F, &'e mut Option<Error>);
    impl<'de, F: FnMut(&RawValue) -> Result<()>> de::Visitor<'de> for Elements<'_, F> {
        type Value = ();

        fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
            formatter.write_str("a list")
        }

        fn visit_seq<A: de::SeqAccess<'de>>(mut self, mut elements: A) -> std::result::Result<(), A::Error> {
            let mut index = 0;
            while let Some(element) = elements.next_element()? {
                if let Err(error) = self.0(element) {
                    *self.1 = Some(error.below(&format!("/{index}")));
                    return Err(de::Error::custom("refused"));
                }
                index += 1;
            }
            Ok(())
        }
    }
    let mut refusal = None;
    serde_json::Deserializer::from_str(list.get()).deserialize_seq(Elements(each, &mut refusal)).map_err(|_| {
        let not_a_list = || Error::invalid("", format!("Expected a list [...], found {}.", quoted(list.get())));
        refusal.unwrap_or_else(not_a_list).below(pointer)
    })
}

/// The length of a list of `what`, which may have `most` of them.
pub fn count(list: &RawValue, pointer: &str, most: usize, what: &str) -> Result<usize> {
    let mut count = 0;
    let counted = for_each(list, pointer, |_| {
        count += 1;
        let detail = || format!("The list has more {what} than the limit of {most}. Send fewer at a time.");
        if count > most { Err(Error::new(Code::TooLarge, detail())) } else { Ok(()) }
    });
    counted.map(|()| count).map_err(|error| error.at(pointer))
}

/// A hash that ignores the order of keys, fields that are null, and how numbers are spelt.
pub fn digest(value: &Value) -> Sha256 {
    fn feed(value: &Value, hash: &mut Sha256) {
        match value {
            Value::Object(fields) => {
                let mut fields: Vec<_> = fields.iter().filter(|(_, value)| !value.is_null()).collect();
                fields.sort_by_key(|(key, _)| *key);
                hash.update(format!("{{{}", fields.len()));
                for (key, value) in fields {
                    hash.update(format!("{}:{key}", key.len()));
                    feed(value, hash);
                }
            }
            Value::Array(items) => {
                hash.update(format!("[{}", items.len()));
                items.iter().for_each(|item| feed(item, hash));
            }
            Value::Number(number) => match number.as_f64() {
                Some(float) if number.is_f64() => hash.update(format!("#{};", float + 0.0)),
                _ => hash.update(format!("#{number};")),
            },
            other => hash.update(other.to_string()),
        }
    }
    let mut hash = Sha256::new();
    feed(value, &mut hash);
    hash
}

/// Whether two values are equal in the sense of [`digest`].
pub fn same(a: &Value, b: &Value) -> bool {
    digest(a).finalize() == digest(b).finalize()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_bare_words_are_quoted() {
        let text = r#"{"a": NaN, "NaN \" NaN\\": [-Infinity, "é inf"]}"#;
        assert_eq!(quote_non_finite(text).unwrap(), r#"{"a": "NaN", "NaN \" NaN\\": ["-Infinity", "é inf"]}"#);
        assert_eq!(quote_non_finite(r#"{"a": "NaN"}"#), None);
    }

    #[test]
    fn sameness_ignores_spelling_but_not_content() {
        assert!(same(&json!({"a": 1, "b": [0.5, 1e3]}), &json!({"b": [0.5, 1000], "c": null, "a": 1.0})));
        assert!(!same(&json!({"a": [[1], 2]}), &json!({"a": [[1, 2]]})));
        assert!(!same(&json!(u64::MAX), &json!(u64::MAX - 1)));
        assert!(!same(&json!("1"), &json!(1)));
    }
}
