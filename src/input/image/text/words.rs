//! Splits source text that no preprocessor has seen into words, each at its line and column.

/// A line and a column in bytes, both from 1.
pub type Point = (u32, u32);

/// A name, a number, a literal or one character of punctuation.
#[derive(Clone, Debug)]
pub struct Word {
    pub text: String,
    pub at: Point,
    /// No other word stands before it on its line, continued lines taken as one.
    pub starts_line: bool,
    pub follows_space: bool,
}

impl Word {
    pub fn is(&self, text: &str) -> bool {
        self.text == text
    }
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

/// The words of a text, without its comments.
pub fn split(text: &str, is_rust: bool) -> Vec<Word> {
    let (mut words, mut at) = (Vec::new(), 0);
    let (mut line, mut line_start, mut starts_line, mut follows_space) = (1u32, 0, true, true);
    while at < text.len() {
        let rest = &text[at..];
        let gap = gap(rest, is_rust);
        let length = gap.unwrap_or_else(|| word_length(rest, is_rust));
        let piece = &rest[..length];
        if gap.is_none() {
            let at = (line, (at - line_start + 1) as u32);
            words.push(Word { text: piece.into(), at, starts_line, follows_space });
        }
        starts_line = piece == "\n" || starts_line && gap.is_some();
        follows_space = gap.is_some();
        for (offset, _) in piece.match_indices('\n') {
            (line, line_start) = (line + 1, at + offset + 1);
        }
        at += length;
    }
    words
}

/// The length of the space or the comment that `text` starts with.
fn gap(text: &str, is_rust: bool) -> Option<usize> {
    match text.as_bytes() {
        [b'\\', b'\n', ..] => Some(2),
        [b'/', b'/', ..] => {
            let mut ends = text.match_indices('\n').map(|found| found.0);
            Some(ends.find(|&end| is_rust || !text[..end].ends_with('\\')).unwrap_or(text.len()))
        }
        [b'/', b'*', ..] => Some(text[2..].find("*/").map_or(text.len(), |end| end + 4)),
        [byte, ..] if byte.is_ascii_whitespace() => Some(1),
        _ => None,
    }
}

fn word_length(text: &str, is_rust: bool) -> usize {
    let bytes = text.as_bytes();
    match bytes[0] {
        // A lifetime or a label, unless it is closed after one character.
        b'\'' if is_rust && !text.starts_with("'\\") && text.chars().nth(2) != Some('\'') => 1,
        quote @ (b'"' | b'\'') => {
            let mut end = 1;
            while let Some(&byte) = bytes.get(end) {
                if byte == quote {
                    return end + 1;
                } else if byte == b'\n' && !is_rust {
                    return end;
                }
                end += if byte == b'\\' { 2 } else { 1 };
            }
            text.len()
        }
        first if is_word(first) => {
            let is_number = first.is_ascii_digit() && !is_rust;
            let end =
                bytes.iter().take_while(|&&it| is_word(it) || is_number && it == b'\'').count();
            raw_literal(text, end, is_rust).unwrap_or(end)
        }
        _ => 1,
    }
}

/// The length of `R"x(…)x"` or `r#"…"#`, whose prefix ends at `start`.
fn raw_literal(text: &str, start: usize, is_rust: bool) -> Option<usize> {
    let (prefix, rest) = text.split_at(start);
    let (inside, closing) = if is_rust && matches!(prefix, "r" | "br" | "cr") {
        let hashes = &rest[..rest.len() - rest.trim_start_matches('#').len()];
        (rest[hashes.len()..].strip_prefix('"')?, format!("\"{hashes}"))
    } else if !is_rust && matches!(prefix, "R" | "LR" | "uR" | "UR" | "u8R") {
        let (mark, inside) = rest.strip_prefix('"')?.split_once('(')?;
        (inside, format!("){mark}\""))
    } else {
        return None;
    };
    Some(text.len() - inside.len() + inside.find(&closing)? + closing.len())
}
