//! Just enough of C's grammar, on preprocessed text, to find where a statement ends.

use std::ops::Range;

use crate::base::limits;
use crate::base::note::Place;

pub struct Token {
    pub span: Range<usize>,
    file: usize,
    line: u32,
}

pub struct Pragma {
    pub text: String,
    pub place: Place,
    /// The index of the token that follows.
    pub next: usize,
}

pub struct Tokens<'a> {
    source: &'a [u8],
    files: Vec<String>,
    pub tokens: Vec<Token>,
    pub pragmas: Vec<Pragma>,
    /// For each opening bracket, the one that closes it.
    partners: Vec<Option<usize>>,
    /// For each token, the bracket that is open around it.
    pub enclosing: Vec<Option<usize>>,
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

impl<'a> Tokens<'a> {
    pub fn new(source: &'a [u8]) -> Self {
        let mut all = Self {
            source,
            files: vec![String::new()],
            tokens: Vec::new(),
            pragmas: Vec::new(),
            partners: Vec::new(),
            enclosing: Vec::new(),
        };
        let (mut start, mut number) = (0, 1u32);
        for line in source.split(|&byte| byte == b'\n') {
            match line.trim_ascii_start().strip_prefix(b"#") {
                Some(directive) => all.directive(directive.trim_ascii(), &mut number),
                None => all.split(line, start, number),
            }
            start += line.len() + 1;
            number = number.wrapping_add(1);
        }
        all.pair_brackets();
        all
    }

    fn directive(&mut self, directive: &[u8], number: &mut u32) {
        let text = String::from_utf8_lossy(directive);
        if let Some(pragma) = text.strip_prefix("pragma") {
            let place = Place { file: self.files[self.files.len() - 1].clone(), line: *number };
            self.pragmas.push(Pragma {
                text: pragma.trim().into(),
                place,
                next: self.tokens.len(),
            });
        } else if let Some((line, rest)) = text.split_once(" \"")
            && let (Ok(line), Some((file, _))) = (line.parse::<u32>(), rest.rsplit_once('"'))
        {
            *number = line.wrapping_sub(1);
            self.files.push(unescape(file));
        }
    }

    fn split(&mut self, line: &[u8], start: usize, number: u32) {
        let mut at = 0;
        while let Some(&first) = line.get(at) {
            let mut end = at + 1;
            if is_word(first) {
                end += line[end..].iter().take_while(|&&byte| is_word(byte)).count();
                // C23 separates digits with an apostrophe.
                if first.is_ascii_digit() {
                    end += line[end..].iter().take_while(|&&b| is_word(b) || b == b'\'').count();
                }
            } else if matches!(first, b'"' | b'\'') {
                while line.get(end).is_some_and(|&byte| byte != first) {
                    end += if line[end] == b'\\' { 2 } else { 1 };
                }
                end = line.len().min(end + 1);
            }
            if !first.is_ascii_whitespace() {
                let file = self.files.len() - 1;
                self.tokens.push(Token { span: start + at..start + end, file, line: number });
            }
            at = end;
        }
    }

    fn pair_brackets(&mut self) {
        self.partners = vec![None; self.tokens.len()];
        let mut open = Vec::new();
        for at in 0..self.tokens.len() {
            self.enclosing.push(open.last().copied());
            match self.text(at) {
                b"(" | b"[" | b"{" => open.push(at),
                b")" | b"]" | b"}" => {
                    if let Some(opener) = open.pop() {
                        self.partners[opener] = Some(at);
                    }
                }
                _ => {}
            }
        }
    }

    /// Empty past the end.
    pub fn text(&self, at: usize) -> &'a [u8] {
        self.tokens.get(at).map_or(b"", |token| &self.source[token.span.clone()])
    }

    pub fn is_name(&self, at: usize) -> bool {
        self.text(at).first().is_some_and(|&byte| is_word(byte) && !byte.is_ascii_digit())
    }

    pub fn place(&self, at: usize) -> Place {
        Place { file: self.files[self.tokens[at].file].clone(), line: self.tokens[at].line }
    }

    /// Every file that went into the text.
    pub fn files(&self) -> impl Iterator<Item = &str> {
        self.files
            .iter()
            .map(String::as_str)
            .filter(|file| !file.is_empty() && !file.starts_with('<'))
    }

    /// The token after the brackets that open at `at`.
    pub fn after_brackets(&self, at: usize) -> Option<usize> {
        Some((*self.partners.get(at)?)? + 1)
    }

    /// The token after the statement that starts at `at`.
    pub fn after_statement(&self, at: usize) -> Option<usize> {
        self.skip_statement(at, 0)
    }

    fn skip_statement(&self, mut at: usize, depth: usize) -> Option<usize> {
        if depth > limits::BRACKET_NESTING {
            return None;
        }
        loop {
            at = match self.text(at) {
                b"{" => return self.after_brackets(at),
                b"for" | b"while" | b"switch" => self.after_brackets(at + 1)?,
                b"do" => {
                    let tail = self.skip_statement(at + 1, depth + 1)?;
                    return self.after_brackets(tail + 1).map(|semicolon| semicolon + 1);
                }
                b"if" => match self.skip_statement(self.after_brackets(at + 1)?, depth + 1)? {
                    end if self.text(end) == b"else" => end + 1,
                    end => return Some(end),
                },
                b"case" => self.after(at, b":")?,
                b"__attribute__" => self.after_brackets(at + 1)?,
                b"[" => self.after_brackets(at)?,
                _ if self.is_name(at) && self.text(at + 1) == b":" => at + 2,
                _ => return self.after(at, b";"),
            };
        }
    }

    /// The token after the next `wanted` outside brackets and conditional expressions.
    fn after(&self, mut at: usize, wanted: &[u8]) -> Option<usize> {
        let mut conditionals = 0;
        loop {
            match self.text(at) {
                b"" | b"}" => return None,
                b"?" => conditionals += 1,
                b":" if conditionals > 0 => conditionals -= 1,
                text if text == wanted => return Some(at + 1),
                _ => {}
            }
            at = self.after_brackets(at).unwrap_or(at + 1);
        }
    }
}

/// Undoes the escapes in a line directive's file name.
fn unescape(text: &str) -> String {
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    loop {
        let (byte, tail) = match rest {
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', tail @ ..] => {
                ((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'), tail)
            }
            [b'\\', b'n', tail @ ..] => (b'\n', tail),
            [b'\\', b't', tail @ ..] => (b'\t', tail),
            [b'\\', byte, tail @ ..] | [byte, tail @ ..] => (*byte, tail),
            [] => return String::from_utf8_lossy(&bytes).into_owned(),
        };
        bytes.push(byte);
        rest = tail;
    }
}
