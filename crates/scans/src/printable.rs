//! Users' text, made safe to show.

/// A message with escapes for the characters that would command a terminal, or reorder what it shows.
pub fn printable(message: &str) -> String {
    let mut shown = String::with_capacity(message.len());
    for c in message.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}') {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// For the fields that clients print, since any of them may quote a user's text.
pub fn serialize_printable<S: serde::Serializer>(message: &str, serializer: S) -> std::result::Result<S::Ok, S::Error> {
    serializer.serialize_str(&printable(message))
}
