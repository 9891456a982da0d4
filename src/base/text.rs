//! Users' text on its way in (files as editors save them) and out (safe for a terminal).

use std::io::{ErrorKind, Read};
use std::path::Path;

use crate::base::error::{Error, Result};
use crate::base::limits;

/// Reads a whole input file, up to the size limit.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let fail = |error: std::io::Error| {
        let (cause, help) = match error.kind() {
            ErrorKind::NotFound => ("no such file".into(), "check the path and its spelling"),
            ErrorKind::IsADirectory => ("this is a folder".into(), "name the files in it"),
            _ => (format!("cannot read the file: {error}"), "check its permissions"),
        };
        Error::input(cause).at(path.display()).help(help)
    };
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).map_err(fail)?;
    file.take(limits::FILE_BYTES + 1).read_to_end(&mut bytes).map_err(fail)?;
    if bytes.len() as u64 > limits::FILE_BYTES {
        let limit = limits::FILE_BYTES >> 20;
        return Err(Error::no_bound(format!("the file is over the size limit of {limit} MiB"))
            .at(path.display())
            .help("pass only the files that the function needs"));
    }
    Ok(bytes)
}

/// Reads a text file as UTF-8 with `\n` line ends, however it was saved.
pub fn read(path: &Path) -> Result<String> {
    decode(&read_bytes(path)?).map_err(|error| error.at(path.display()))
}

/// The size of a code unit and whether it is big-endian, for UTF-16 and UTF-32.
pub fn wide_encoding(bytes: &[u8]) -> Option<(usize, bool)> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] => Some((4, false)),
        [0, 0, 0xfe, 0xff, ..] => Some((4, true)),
        // Without a mark, two leading ASCII characters tell.
        [0xff, 0xfe, ..] | [9..=126, 0, 9..=126, 0, ..] => Some((2, false)),
        [0xfe, 0xff, ..] | [0, 9..=126, 0, 9..=126, ..] => Some((2, true)),
        _ => None,
    }
}

/// Bytes in any of the usual encodings, as UTF-8 with `\n` line ends.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let text = match wide_encoding(bytes) {
        Some((size, big)) => decode_wide(bytes, size, big).ok_or_else(|| {
            Error::input(format!("the file starts as UTF-{} but is damaged or cut short", size * 8))
                .help("save it again as UTF-8")
        })?,
        // Bytes that are not UTF-8 are read as Latin-1: they stand in comments and names, and
        // no number or keyword depends on the code page.
        None => bytes.utf8_chunks().fold(String::new(), |mut text, chunk| {
            text.push_str(chunk.valid());
            text.extend(chunk.invalid().iter().map(|&byte| char::from(byte)));
            text
        }),
    };
    if text.contains('\0') {
        return Err(Error::input("this is a binary file, where text was expected")
            .help("check that it is the right file, with the right ending"));
    }
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

fn decode_wide(bytes: &[u8], size: usize, big: bool) -> Option<String> {
    if !bytes.len().is_multiple_of(size) {
        return None;
    }
    let units = bytes.chunks(size).map(|unit| {
        let push = |value: u32, &byte: &u8| value << 8 | u32::from(byte);
        if big { unit.iter().fold(0, push) } else { unit.iter().rev().fold(0, push) }
    });
    if size == 4 {
        return units.map(char::from_u32).collect();
    }
    char::decode_utf16(units.map(|unit| unit as u16)).map(|c| c.ok()).collect()
}

/// One line of text with whatever a terminal would act on spelled out.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        match c {
            '\t' => out.push_str("    "),
            _ if c.is_control() || reorders => out.extend(c.escape_default()),
            _ => out.push(c),
        }
    }
    out
}

/// The candidate that `word` most likely misspells.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let scored = candidates.into_iter().map(|c| (strsim::jaro_winkler(word, c), c));
    scored.filter(|(score, _)| *score > 0.75).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, c)| c)
}

/// "1 block", "2 blocks".
pub fn count(n: usize, noun: &str) -> String {
    format!("{n} {noun}{}", if n == 1 { "" } else { "s" })
}

/// The first few names, and how many more there are.
pub fn some_of<S: AsRef<str>>(names: &[S], most: usize) -> String {
    let shown: Vec<_> = names.iter().take(most).map(AsRef::as_ref).collect();
    match names.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A duration with about three digits.
pub fn duration(seconds: f64) -> String {
    match seconds {
        s if s < 0.000_995 => format!("{:.2} ms", s * 1e3),
        s if s < 0.009_95 => format!("{:.1} ms", s * 1e3),
        s if s < 0.999_5 => format!("{:.0} ms", s * 1e3),
        s if s < 10.0 => format!("{s:.2} s"),
        s => format!("{s:.1} s"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_the_same() {
        let clean = "int x; // é\nint y;\n";
        let crlf = clean.replace('\n', "\r\n");
        let marked = format!("\u{feff}{crlf}");
        let saved: [Vec<u8>; 7] = [
            marked.clone().into_bytes(),
            clean.replace('\n', "\r").into_bytes(),
            clean.chars().map(|c| c as u8).collect(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            crlf.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        ];
        for bytes in saved {
            assert_eq!(decode(&bytes).unwrap(), clean);
        }
    }

    #[test]
    fn damaged_text_names_its_cause() {
        assert!(decode(b"\xff\xfea\0b").unwrap_err().cause().contains("UTF-16"));
        assert!(decode(b"\x7fELF\x01\0\0").unwrap_err().cause().contains("binary"));
    }

    #[test]
    fn control_characters_are_spelled_out() {
        assert_eq!(printable("a\x1b[2J\n\u{202e}é"), "a\\u{1b}[2J\\n\\u{202e}é");
    }
}
