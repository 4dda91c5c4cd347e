//! Bytes into text whose lines all end in `\n`.

use encoding_rs::Encoding;

use super::error::{Fault, ScanError, quoted};

const BINARY_FORMATS: [(&[u8], &str); 8] = [
    (b"CPYA ", "an Origin project. Export the worksheet as ASCII or CSV"),
    (b"CPYUA ", "an Origin project. Export the worksheet as ASCII or CSV"),
    (b"\xD0\xCF\x11\xE0", "an old or encrypted Excel workbook. Save it as .xlsx with no password, or as CSV"),
    (b"\x0E\x03\x13\x01", "HDF4. Convert it with h4toh5"),
    (b"\x93NUMPY", "a NumPy array. Write it with numpy.savetxt"),
    (b"\x1F\x8B", "compressed with gzip. Unpack it first"),
    (b"%PDF-", "a PDF document. Send the table as text"),
    (b"\x89PNG", "a picture. Send the table as text"),
];

/// The text, and the name of the encoding that it was in.
pub(super) fn decode(bytes: &[u8], label: Option<&str>) -> Result<(String, &'static str), ScanError> {
    if let Some((_, what)) = BINARY_FORMATS.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(ScanError::new(Fault::Unreadable, format!("The file is {what}.")));
    }
    let encoding = label.map_or_else(|| Ok(detect(bytes)), encoding_named)?;
    // A byte-order mark overrides the encoding.
    let (text, encoding, _) = encoding.decode(bytes);
    // Read on, the digits of every number would be taken for numbers of their own.
    if text.as_bytes().windows(4).any(|four| matches!(four, [b'0'..=b'9', 0, 1..=255, 0])) {
        let detail = "The file has zero bytes between its characters: it is binary, UTF-32, or UTF-16 with no byte-order \
                      mark. Save it as UTF-8, or name its `encoding`, such as utf-16le.";
        return Err(ScanError::new(Fault::Unreadable, detail).about("encoding"));
    }
    let text = with_plain_lines(&text);
    if text.trim().is_empty() {
        let detail = "The file is empty. With curl, send a file as --data-binary @FILE.";
        return Err(ScanError::new(Fault::Unreadable, detail));
    }
    Ok((text, encoding.name()))
}

fn encoding_named(label: &str) -> Result<&'static Encoding, ScanError> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        let detail = format!("{} is not a known encoding. Try utf-8, utf-16le or windows-1252.", quoted(label));
        ScanError::new(Fault::Invalid, detail).about("encoding")
    })
}

fn detect(bytes: &[u8]) -> &'static Encoding {
    let mut detector = chardetng::EncodingDetector::new();
    // It is slow, and learns nothing from ASCII.
    for part in bytes.chunks(1024).filter(|part| !part.is_ascii()).take(64) {
        detector.feed(part, false);
    }
    detector.guess(None, true)
}

/// One kind of line end, and spaces for the control characters that pad instruments' headers and end DOS files.
fn with_plain_lines(text: &str) -> String {
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    text.replace(['\0', '\x0C', '\x1A', '\u{FEFF}'], " ")
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Line<'a> {
    /// Counted from 1, as an editor shows it.
    pub number: usize,
    pub text: &'a str,
    /// False for a last line without a line end, which may still be being written.
    pub ended: bool,
}

/// The lines that are not blank.
pub(super) fn lines(text: &str) -> impl Iterator<Item = Line<'_>> + Clone {
    text.split_inclusive('\n').enumerate().filter(|(_, line)| !line.trim().is_empty()).map(|(index, line)| {
        let text = line.strip_suffix('\n');
        Line { number: index + 1, text: text.unwrap_or(line), ended: text.is_some() }
    })
}
