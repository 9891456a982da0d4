//! Reads a compiler's command line into the flags that clang gets.
//!
//! Each flag is passed on, translated, or known to change nothing. Any other is named: in a
//! warning, or in a refusal if the program may be another one without it.

use std::path::{Path, PathBuf};

use super::Level;
use super::known_flags::{self, Treatment};
use super::target::Target;
use crate::base::error::{Error, Result};
use crate::base::note::Note;
use crate::base::text;

/// The way out wherever C cannot be compiled as its build does.
pub const USE_THE_IMAGE: &str = "bound the linked image, which needs no source and no flags: \
                                 `longpole analyze firmware.elf --function NAME`";

/// Response files inside response files.
const RESPONSE_DEPTH: usize = 16;
/// Words that the response files of one command may add.
const RESPONSE_WORDS: usize = 1_000_000;

/// Who wrote the flags.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Author {
    /// A build, for its own compiler.
    Build,
    /// The user, for our clang.
    User,
}

/// What one command line comes to.
#[derive(Clone, Debug, Default)]
pub struct Flags {
    /// For clang: those that change only the text that is compiled.
    pub preprocessor: Vec<String>,
    /// For clang: the rest.
    pub compiler: Vec<String>,
    pub level: Option<Level>,
    pub target: Target,
    /// The value of `-x`.
    pub language: Option<String>,
    /// The value of `-o`.
    pub output: Option<PathBuf>,
    /// Whether the program is linked with newlib-nano.
    pub nano_libc: bool,
    pub warnings: Vec<Note>,
    /// They count only if the file is compiled.
    pub refusals: Vec<Error>,
}

impl Flags {
    /// `words` follow the compiler's name, in a command that runs in `folder`.
    pub fn read(words: &[String], folder: &Path, author: Author) -> Self {
        let (mut reader, mut all) =
            (Reader { flags: Self::default(), author, is_fast: false }, Vec::new());
        match expand(words, folder, 0, &mut all) {
            Ok(()) => reader.command(&all),
            Err(error) => reader.flags.refusals.push(error),
        }
        reader.flags
    }

    /// Whether clang gets this flag.
    pub fn has(&self, flag: &str) -> bool {
        self.preprocessor.iter().chain(&self.compiler).any(|own| own == flag)
    }
}

/// Replaces each `@FILE` by its words. As with GCC, a nested one's path starts from `folder` too.
fn expand(words: &[String], folder: &Path, depth: usize, all: &mut Vec<String>) -> Result<()> {
    for word in words {
        let Some(file) = word.strip_prefix('@') else {
            all.push(word.clone());
            continue;
        };
        let bad = |cause: &str| Error::input(cause).at(file).help("mend the response file");
        if depth == RESPONSE_DEPTH || all.len() > RESPONSE_WORDS {
            return Err(bad("response files include each other without end"));
        }
        let inner = split(&text::read(&folder.join(file))?);
        expand(&inner.ok_or_else(|| bad("a quote is not closed"))?, folder, depth + 1, all)?;
    }
    Ok(())
}

/// The words of a response file, which unlike a shell's line has no comments.
fn split(text: &str) -> Option<Vec<String>> {
    let (mut words, mut word, mut quote) = (Vec::new(), None::<String>, None);
    let mut letters = text.chars();
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => word.get_or_insert_default().extend(letters.next()),
            _ if quote == Some(letter) => quote = None,
            '"' | '\'' if quote.is_none() => {
                quote = Some(letter);
                word.get_or_insert_default();
            }
            _ if letter.is_whitespace() && quote.is_none() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(letter),
        }
    }
    words.extend(word);
    quote.is_none().then_some(words)
}

struct Reader {
    flags: Flags,
    author: Author,
    /// Whether the last level is `-Ofast`.
    is_fast: bool,
}

impl Reader {
    fn command(&mut self, words: &[String]) {
        let (mut own, mut preprocessor, mut inner) = (Vec::new(), Vec::new(), Vec::new());
        let mut words = words.iter().map(String::as_str);
        while let Some(word) = words.next() {
            let list = |prefix| word.strip_prefix(prefix).map(|list: &str| list.split(','));
            if let Some(parts) = list("-Wp,") {
                preprocessor.extend(parts);
            } else if let Some(parts) = list("-Wa,") {
                self.assembler(word, parts);
            } else if list("-Wl,").is_some_and(|mut parts| parts.any(redirects)) {
                self.unused(word, "calls go to the functions that the source names");
            } else {
                match word {
                    "-Xpreprocessor" => preprocessor.extend(words.next()),
                    "-Xclang" => inner.extend(words.next()),
                    "-Xassembler" => {
                        let value = words.next().unwrap_or_default();
                        self.assembler(&format!("{word} {value}"), [value].into_iter());
                    }
                    _ => own.push(word),
                }
            }
        }
        self.words(&own, None);
        // A compiler hands these on after its own.
        self.words(&preprocessor, Some("-Xpreprocessor"));
        self.words(&inner, Some("-Xclang"));
        let extra = self.flags.target.float_abi(self.author);
        let implied = extra.unless_stated.into_iter().chain(self.is_fast.then_some("-ffast-math"));
        self.flags.compiler.splice(..0, implied.map(str::to_owned));
        self.flags.compiler.extend(extra.forced.map(str::to_owned));
    }

    /// Listings and warnings change nothing. The rest bears on inline assembly.
    fn assembler<'a>(&mut self, written: &str, mut parts: impl Iterator<Item = &'a str>) {
        let idle = ["-a", "-g", "--gdwarf", "--warn", "--no-warn", "--fatal-warnings", "--noexec"];
        if !parts.all(|part| idle.iter().any(|idle| part.starts_with(idle))) {
            self.unused(written, "inline assembly is assembled with LLVM's defaults");
        }
    }

    /// `wrapper` is the flag that stood before each of the words, if one did.
    fn words(&mut self, words: &[&str], wrapper: Option<&str>) {
        let (mut words, mut after_unknown) = (words.iter().copied(), false);
        while let Some(flag) = words.next() {
            if !flag.starts_with('-') {
                self.operand(flag, wrapper, after_unknown);
                continue;
            } else if wrapper.is_none() && self.choice(flag, &mut words) {
                continue;
            }
            let (mut treatment, mut takes_next) = known_flags::look_up(flag);
            // Here, and only here, these two are followed by their file.
            takes_next |= wrapper.is_some() && matches!(flag, "-MD" | "-MMD");
            if wrapper.is_some() && matches!(treatment, Treatment::Unknown | Treatment::Linker) {
                treatment = Treatment::Foreign("it may change the program");
            }
            let all: Vec<_> =
                [flag].into_iter().chain(takes_next.then(|| words.next()).flatten()).collect();
            if takes_next && all.len() == 1 {
                let error = Error::input(format!("the flag `{flag}` has no value"));
                self.flags.refusals.push(error.help("write its value after it"));
                continue;
            }
            let value =
                |name| all.get(1).copied().filter(|_| flag == name).or(flag.strip_prefix(name));
            if let Some(language) = value("-x") {
                self.flags.language = (language != "none").then(|| language.into());
            } else if let Some(output) = value("-o") {
                self.flags.output = Some(output.into());
            }
            after_unknown = matches!(treatment, Treatment::Unknown | Treatment::Foreign(_));
            self.treat(&all, treatment, wrapper);
        }
    }

    /// Takes a flag that chooses among a few things, of which the last one counts.
    fn choice<'a>(&mut self, flag: &str, rest: &mut impl Iterator<Item = &'a str>) -> bool {
        let level = flag.strip_prefix("-O").or(flag.strip_prefix("--optimize="));
        if let Some(name) = level.or((flag == "--optimize").then_some("1")) {
            let is_high = name == "fast" || name.parse::<u32>().is_ok_and(|level| level > 3);
            self.is_fast = name == "fast";
            match Level::named(name).or(is_high.then_some(Level::O3)) {
                Some(level) => self.flags.level = Some(level),
                None => self.unused(flag, "there is no such level"),
            }
            return true;
        } else if flag == "-fno-single-precision-constant" {
            self.flags.compiler.retain(|known| known != "-cl-single-precision-constant");
            return true;
        }
        let joined = matches!(flag, "-target" | "--target").then(|| rest.next()).flatten();
        let joined = joined.map(|triple| format!("--target={triple}"));
        self.flags.target.take(joined.as_deref().unwrap_or(flag))
    }

    /// A build names its source file, and no more is needed of that here.
    fn operand(&mut self, word: &str, wrapper: Option<&str>, after_unknown: bool) {
        if self.author == Author::User && after_unknown {
            self.flags.compiler.extend(wrapper.into_iter().chain([word]).map(str::to_owned));
        } else if self.author == Author::User {
            let error = Error::input(format!("`{word}`, among clang's arguments, is not a flag"));
            self.flags.refusals.push(error.help("name input files before `--`"));
        }
    }

    fn treat(&mut self, words: &[&str], treatment: Treatment, wrapper: Option<&str>) {
        let owned = words.iter().map(|&word| word.to_owned());
        let wrapped = words.iter().flat_map(|&word| wrapper.into_iter().chain([word]));
        let written = words.join(" ");
        match (treatment, self.author) {
            (Treatment::Preprocessor, _) => self.flags.preprocessor.extend(owned),
            (Treatment::Compiler, _) | (Treatment::Diagnostic, Author::User) => {
                self.flags.compiler.extend(owned);
            }
            (Treatment::Becomes(flag), _) => self.flags.compiler.push(flag.into()),
            (Treatment::Nothing | Treatment::Linker | Treatment::Diagnostic, _) => {}
            (Treatment::NanoLibc, _) => self.flags.nano_libc = true,
            (Treatment::Unused(reason), _) => self.unused(&written, reason),
            (Treatment::Unknown, Author::Build) => {
                self.unused(&written, "longpole does not know it, and compiles without it");
            }
            (Treatment::Unknown | Treatment::Foreign(_), Author::User) => {
                self.flags.compiler.extend(wrapped.map(str::to_owned));
                let message = format!(
                    "`{written}` goes to clang, but longpole does not know it: clang may ignore \
                     it, and the optimiser and the code generator, which run apart, do not get it"
                );
                self.flags.warnings.push(Note::new("unknown-flag", message));
            }
            (Treatment::Refused(reason) | Treatment::Foreign(reason), author) => {
                let error = Error::input(format!("`{written}` cannot be followed: {reason}"));
                self.flags.refusals.push(error.help(USE_THE_IMAGE).help(match author {
                    Author::Build => {
                        "or name the C files alone, with the flags that matter after `--`"
                    }
                    Author::User => "or leave the flag out",
                }));
            }
        }
    }

    fn unused(&mut self, written: &str, reason: &str) {
        let message = format!("`{written}` is not used: {reason}");
        self.flags.warnings.push(Note::new("unused-flag", message));
    }
}

/// Whether a linker's option gives a name to other code.
fn redirects(option: &str) -> bool {
    ["wrap", "defsym"].iter().any(|name| option.trim_start_matches('-').starts_with(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> Flags {
        Flags::read(&split(line).unwrap(), Path::new(""), Author::Build)
    }

    #[test]
    fn a_value_is_never_taken_for_a_flag_or_a_flag_for_a_value() {
        let flags = read("-MF -DA -Wp,-MD,a.d,-DB -o -DC -UB -include d.h -undef -xc -MD -DE a.c");
        assert_eq!(flags.preprocessor, ["-UB", "-include", "d.h", "-undef", "-DE", "-DB"]);
        assert_eq!((flags.language, flags.output), (Some("c".into()), Some("-DC".into())));
        assert!(flags.warnings.is_empty() && flags.refusals.is_empty());
    }

    #[test]
    fn a_flag_that_is_not_known_is_named() {
        let mut rng = fastrand::Rng::with_seed(4);
        for _ in 0..300 {
            let stem = rng.choice(["-f", "-fno-", "-m", "--", "-i", "-X", "-Wp,-f", "-Xclang -f"]);
            let name: String = "zq".chars().chain((0..6).map(|_| rng.lowercase())).collect();
            let flags = read(&format!("{}{name}", stem.unwrap()));
            let warnings = flags.warnings.iter().map(|note| &*note.message);
            let mut said = warnings.chain(flags.refusals.iter().map(Error::cause));
            assert!(said.any(|text| text.contains(&name)), "{stem:?}{name}");
            assert!(flags.preprocessor.is_empty() && flags.compiler.is_empty());
        }
    }
}
