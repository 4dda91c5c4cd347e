//! Bytes into text whose lines all end in `\n`.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::ReadOptions;
use super::error::{Fault, ScanError, quoted};

/// How much of a file is looked at to guess its encoding.
const SNIFFED_BYTES: usize = 1 << 16;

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
pub(super) fn decode(bytes: &[u8], options: &ReadOptions) -> Result<(String, &'static str), ScanError> {
    if let Some((_, what)) = BINARY_FORMATS.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(ScanError::new(Fault::Unreadable, format!("The file is {what}.")));
    }
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err(ScanError::new(Fault::Unreadable, "The file is in UTF-32. Save it as UTF-8."));
    }
    let declared = options.encoding.as_deref().map(encoding_named).transpose()?;
    let encoding = Encoding::for_bom(bytes)
        .map(|(marked, _)| marked)
        .or(declared)
        .unwrap_or_else(|| guess_encoding(bytes, &options.expected_names));
    let text = with_plain_lines(&encoding.decode_with_bom_removal(bytes).0);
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

fn guess_encoding(bytes: &[u8], expected_names: &[String]) -> &'static Encoding {
    let head = &bytes[..bytes.len().min(SNIFFED_BYTES)];
    // Digits and separators in UTF-16 leave every other byte zero.
    let zeros = |parity| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    for (parity, encoding) in [(1, UTF_16LE), (0, UTF_16BE)] {
        if zeros(parity) > head.len() / 4 && zeros(1 - parity) < head.len() / 16 + 1 {
            return encoding;
        }
    }
    // An error without a length is a character cut in two by the end of the file.
    let Some(error) = std::str::from_utf8(bytes).err().filter(|error| error.error_len().is_some()) else {
        return UTF_8;
    };
    let start = error.valid_up_to().saturating_sub(SNIFFED_BYTES / 2);
    let sample = &bytes[start..bytes.len().min(start + SNIFFED_BYTES)];
    // A code page seldom makes valid UTF-8 by chance, so this is UTF-8 with a stray byte.
    let valid = sample.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii()).count();
    let invalid = sample.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
    if valid >= 2 * invalid { UTF_8 } else { guess_code_page(sample, expected_names) }
}

/// A table has few letters to guess from, so names known to be in it and the signs of units come before statistics.
fn guess_code_page(sample: &[u8], expected_names: &[String]) -> &'static Encoding {
    use encoding_rs::{BIG5, EUC_JP, EUC_KR, GBK, KOI8_R, MACINTOSH, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251};
    use encoding_rs::{WINDOWS_1253, WINDOWS_1254, WINDOWS_1257};
    // °, µ, Å, ±, ², ³, ¹, ×, · and the no-break space.
    const UNIT_SIGNS: &[u8] = b"\xB0\xB5\xC5\xB1\xB2\xB3\xB9\xD7\xB7\xA0";

    let likeliest = if sample.iter().all(|byte| byte.is_ascii() || UNIT_SIGNS.contains(byte)) {
        WINDOWS_1252
    } else {
        let mut detector = chardetng::EncodingDetector::new();
        detector.feed(sample, true);
        detector.guess(None, false)
    };
    let telling: Vec<String> =
        expected_names.iter().filter(|name| !name.is_ascii()).take(8).map(|name| name.to_lowercase()).collect();
    if telling.is_empty() {
        return likeliest;
    }
    let names_found = |encoding: &&'static Encoding| {
        let text = encoding.decode_without_bom_handling(sample).0.to_lowercase();
        telling.iter().filter(|name| text.contains(*name)).count()
    };
    let single_byte =
        [WINDOWS_1252, WINDOWS_1250, WINDOWS_1251, WINDOWS_1253, WINDOWS_1254, WINDOWS_1257, MACINTOSH, KOI8_R];
    // Of equals the last wins.
    let candidates = [SHIFT_JIS, EUC_JP, GBK, BIG5, EUC_KR].into_iter().chain(single_byte.into_iter().rev());
    candidates.chain([likeliest]).max_by_key(names_found).unwrap_or(likeliest)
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
