//! Says how a definition differs from that of the experiment which already has its name.

use gp::Space;
use serde_json::Value;

use crate::definition::Definition;
use crate::error::{Code, Error};
use crate::json;

const MOST_NAMED: usize = 3;
const LONGEST_VALUE: usize = 60;

pub fn conflict(name: &str, present: &Definition, sent: &Definition) -> Error {
    let mut found = vec![];
    compare(&present.document, &sent.document, "", &mut found);
    if present.candidates != sent.candidates {
        found.push(("/candidates".into(), "differs".into()));
    }
    let named: Vec<String> = found.iter().take(MOST_NAMED).map(|(at, how)| format!("`{at}` {how}")).collect();
    let more = if found.len() > MOST_NAMED { "; and more" } else { "" };
    let remedy = match columns(&present.space) == columns(&sent.space) {
        true => format!("To change it and keep its readings, PATCH /v1/experiments/{name}. Or choose another name"),
        false => "PATCH cannot change which inputs and outputs there are, so choose another name".into(),
    };
    let detail = format!("{name} exists with another definition: {}{more}. {remedy}.", named.join("; "));
    Error::new(Code::Conflict, detail).at(found.first().map_or("/name", |(at, _)| at))
}

/// What no patch can change.
fn columns(space: &Space) -> (Vec<&str>, Vec<String>) {
    let outputs = (0..space.outputs.count()).map(|output| space.outputs.label(output));
    (space.inputs.iter().map(|input| &*input.name).collect(), outputs.collect())
}

/// Gathers the innermost fields that differ, each with its pointer.
fn compare(present: &Value, sent: &Value, pointer: &str, found: &mut Vec<(String, String)>) {
    if found.len() > MOST_NAMED || json::same(present, sent) {
        return;
    }
    let before = found.len();
    match (present, sent) {
        (Value::Object(there), Value::Object(here)) => {
            for key in there.keys().chain(here.keys().filter(|key| !there.contains_key(*key))) {
                compare(&present[key], &sent[key], &json::child(pointer, key), found);
            }
        }
        (Value::Array(there), Value::Array(here)) if there.len() == here.len() => {
            for (index, (there, here)) in there.iter().zip(here).enumerate() {
                compare(there, here, &format!("{pointer}/{index}"), found);
            }
        }
        _ => {}
    }
    if found.len() == before {
        found.push((pointer.into(), format!("is {} there and {} here", shown(present), shown(sent))));
    }
}

fn shown(value: &Value) -> String {
    let text = if value.is_null() { "left out".into() } else { value.to_string() };
    text.char_indices().nth(LONGEST_VALUE).map(|(end, _)| format!("{}…", &text[..end])).unwrap_or(text)
}
