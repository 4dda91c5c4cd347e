//! Reads users' JSON into typed values, with errors that point at the field.
//!
//! A parsed tree takes some forty times the memory of its text. So long lists stay text ([`RawValue`]) and are read
//! an element at a time, and whatever does become a tree is limited to [`LARGEST_TREE`] bytes.

use std::borrow::Cow;

use serde::Deserialize;
use serde::de::{self, DeserializeOwned, Deserializer as _};
use serde_json::Value;
use serde_json::value::RawValue;
use serde_path_to_error::Segment;
use sha2::{Digest, Sha256};

use crate::error::{Code, Error, Result, quoted};
use crate::limits::MIB;

pub const LARGEST_TREE: usize = 4 * MIB;
/// Well below the parser's own limit, so that whatever is accepted can be read back inside an export.
const DEEPEST_TREE: usize = 100;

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
    // Tracking the path is slow, so it is done only to explain a failure.
    serde_json::from_str(text).map_err(|error| {
        let traced = serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(text));
        let message = error.to_string();
        let rule = message.rsplit_once(" at line ").map_or(&*message, |(rule, _)| rule);
        let field = traced.err().map(|traced| path_pointer(traced.path())).unwrap_or_default();
        if error.is_data() || rule == "number out of range" {
            explain(rule, field).below(pointer)
        } else if rule == "recursion limit exceeded" {
            too_deep(pointer)
        } else {
            let detail = format!("The body is not JSON: {message}. Check its quotes, commas and brackets.");
            Error::new(Code::Unreadable, detail)
        }
    })
}

/// Reads a query string.
pub fn query<T: DeserializeOwned>(text: &str) -> Result<T> {
    let pairs = serde_urlencoded::Deserializer::new(form_urlencoded::parse(text.as_bytes()));
    serde_path_to_error::deserialize(pairs).map_err(|error| {
        let mut error = explain(&error.inner().to_string(), path_pointer(error.path()));
        error.detail.insert_str(0, "In the query string: ");
        error
    })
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
    if depth(value) > DEEPEST_TREE { Err(too_deep(pointer)) } else { Ok(()) }
}

fn too_deep(pointer: &str) -> Error {
    Error::new(Code::TooLarge, format!("This value is nested past the limit of {DEEPEST_TREE} levels.")).at(pointer)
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

/// The pointer of a key in the object at `parent` (RFC 6901).
pub fn child(parent: &str, key: &str) -> String {
    format!("{parent}/{}", key.replace('~', "~0").replace('/', "~1"))
}

fn path_pointer(path: &serde_path_to_error::Path) -> String {
    path.iter().fold(String::new(), |pointer, segment| match segment {
        Segment::Seq { index } => format!("{pointer}/{index}"),
        Segment::Map { key } | Segment::Enum { variant: key } => child(&pointer, key),
        Segment::Unknown => pointer,
    })
}

/// Rewrites serde's message for a user.
fn explain(message: &str, pointer: String) -> Error {
    for (prefix, what) in [("unknown field `", "field"), ("unknown variant `", "choice")] {
        if let Some((name, expected)) = message.strip_prefix(prefix).and_then(split_unknown) {
            let known: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
            return unknown(what, name, &known).at(pointer);
        }
    }
    for (prefix, fault) in [("missing field `", "is required"), ("duplicate field `", "is given twice")] {
        if let Some(name) = message.strip_prefix(prefix).map(|rest| rest.trim_end_matches('`')) {
            return Error::invalid(child(&pointer, name), format!("The field `{name}` {fault}."));
        }
    }
    let plain = [
        ("expected f64", "expected a finite number"),
        ("expected usize", "expected a whole number, 0 or more"),
        ("expected u64", "expected a whole number, 0 or more"),
        ("expected i64", "expected a whole number"),
        ("expected a sequence", "expected a list"),
        ("expected a map", "expected an object"),
        ("invalid type: ", "found "),
        ("invalid value: ", "found "),
        ("invalid digit found in string", "expected a whole number, 0 or more"),
        ("invalid float literal", "expected a number, with a decimal point if any"),
    ];
    let rule =
        plain.iter().fold(message.chars().take(300).collect(), |rule: String, (from, to)| rule.replace(from, to));
    let field = pointer.rsplit('/').find(|key| key.parse::<usize>().is_err()).unwrap_or_default();
    let detail = format!("Cannot read {}: {rule}.", quoted(field));
    Error::invalid(pointer, detail)
}

fn split_unknown(message: &str) -> Option<(&str, &str)> {
    message.rsplit_once("`, expected").or_else(|| message.rsplit_once("`, there are no"))
}

/// Refuses a name that is none of the `known`, and offers the nearest.
pub fn unknown(what: &str, name: &str, known: &[&str]) -> Error {
    let short: String = name.chars().take(64).collect();
    let hint = gp::json::nearest(&short, known.iter().copied()).map(|near| format!(" Did you mean `{near}`?"));
    let list = if known.is_empty() { "None is taken here".into() } else { format!("Known: {}", known.join(", ")) };
    Error::new(Code::Invalid, format!("Unknown {what} {}.{} {list}.", quoted(name), hint.unwrap_or_default()))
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
