//! `longpole.toml`. Its keys are the long options, and are parsed by the same code.

use std::path::{Path, PathBuf};

use clap::{CommandFactory, Parser};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::interrupts;
use super::settings::Settings;
use super::survey::SurveySettings;
use crate::base::error::{Error, Result};
use crate::base::note::{Note, Place};
use crate::base::text;

pub const FILE_NAME: &str = "longpole.toml";

/// The keys at the top of the file, or those of one function.
#[derive(Debug, Default)]
pub struct Section {
    pub inputs: Vec<PathBuf>,
    pub clang_args: Vec<String>,
    /// One for each key.
    pub settings: Vec<Settings>,
    /// Each option that a key has set, with its place.
    keys: Vec<(String, Place)>,
}

#[derive(Debug, Default)]
pub struct Project {
    pub common: Section,
    /// In the order of the file.
    pub functions: Vec<(String, Section)>,
    /// One for each key at the top.
    pub survey: Vec<SurveySettings>,
    pub interrupts: Vec<interrupts::Stated>,
}

impl Project {
    /// A project of these files alone.
    pub fn of(inputs: Vec<PathBuf>) -> Self {
        Self { common: Section { inputs, ..Section::default() }, ..Self::default() }
    }

    /// Warnings about the keys that have no effect on any function.
    pub fn idle_keys(&self) -> Vec<Note> {
        let own = self.functions.iter().map(|function| &function.1);
        let keys = own.chain([&self.common]).flat_map(|section| &section.keys);
        let idle = keys.filter(|key| key.0 == "function" && !self.functions.is_empty());
        let message = "`function` is not used: each `[function.NAME]` table names its own";
        idle.map(|key| Note::new("unused-option", message).at(Some(&key.1))).collect()
    }
}

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
pub struct Key {
    #[command(flatten)]
    pub settings: Settings,
    #[command(flatten)]
    pub survey: SurveySettings,
}

impl Key {
    /// Parses options as the command line does. An error is one line.
    pub fn of(arguments: impl IntoIterator<Item = String>) -> Result<Self, String> {
        Self::try_parse_from(arguments).map_err(|error| {
            let text = error.to_string();
            let lines: Vec<_> =
                text.lines().take_while(|line| !line.is_empty()).map(str::trim).collect();
            lines.join(" ").trim_start_matches("error: ").into()
        })
    }
}

/// The project file of this folder or of the nearest one around it.
pub fn find() -> Option<PathBuf> {
    let here = std::env::current_dir().ok()?;
    let depth = here.ancestors().position(|folder| folder.join(FILE_NAME).is_file())?;
    Some(std::iter::repeat_n("..", depth).collect::<PathBuf>().join(FILE_NAME))
}

pub fn read(path: &Path) -> Result<Project> {
    let project = read_any(path)?;
    if project.common.inputs.is_empty()
        && (project.functions.is_empty()
            || project.functions.iter().any(|function| function.1.inputs.is_empty()))
    {
        return Err(Error::input("the project names no input files")
            .at(path.display())
            .help("add a line such as `inputs = [\"src/control.c\"]` at its top"));
    }
    Ok(project)
}

/// Reads a project that need not name its inputs.
pub fn read_any(path: &Path) -> Result<Project> {
    parse(&path.display().to_string(), &text::read(path)?)
}

struct Reader<'a> {
    file: &'a str,
    text: &'a str,
}

pub fn parse(file: &str, text: &str) -> Result<Project> {
    let reader = Reader { file, text };
    let table = DeTable::parse(text).map_err(|error| {
        reader
            .bad(
                error.span().map_or(0, |span| span.start),
                format!("not valid TOML: {}", error.message()),
            )
            .help("write `key = value`, with text in quotes")
    })?;
    let mut project = Project::default();
    for (key, value) in in_order(table.get_ref()) {
        match value.get_ref() {
            DeValue::Table(functions) if matches!(&**key.get_ref(), "function" | "functions") => {
                for (name, keys) in in_order(functions) {
                    let DeValue::Table(keys) = keys.get_ref() else {
                        return Err(reader
                            .bad(
                                name.span().start,
                                format!("`{}` is not a function's table", name.get_ref()),
                            )
                            .help("start it with `[function.NAME]`"));
                    };
                    let mut section = Section::default();
                    in_order(keys).into_iter().try_for_each(|(key, value)| {
                        if reader.key(key, value.get_ref(), &mut section)?.is_given() {
                            let cause = format!("`{}` is about the whole survey", key.get_ref());
                            return Err(reader
                                .bad(key.span().start, cause)
                                .help("move it above the first table"));
                        }
                        Ok(())
                    })?;
                    project.functions.push((name.get_ref().to_string(), section));
                }
            }
            DeValue::Table(all) if matches!(&**key.get_ref(), "interrupt" | "interrupts") => {
                for (name, keys) in in_order(all) {
                    project.interrupts.push(reader.interrupt(name, keys.get_ref())?);
                }
            }
            value => project.survey.push(reader.key(key, value, &mut project.common)?),
        }
    }
    Ok(project)
}

type Name<'i> = Spanned<std::borrow::Cow<'i, str>>;

fn in_order<'t, 'i>(table: &'t DeTable<'i>) -> Vec<(&'t Name<'i>, &'t Spanned<DeValue<'i>>)> {
    let mut entries: Vec<_> = table.iter().collect();
    entries.sort_by_key(|entry| entry.0.span().start);
    entries
}

/// A value as words: one for each element, and `name=value` for each entry of a table.
fn words(value: &DeValue) -> Vec<String> {
    match value {
        DeValue::String(text) => vec![text.to_string()],
        DeValue::Integer(number) => vec![
            i128::from_str_radix(number.as_str(), number.radix())
                .map_or(number.to_string(), |n| n.to_string()),
        ],
        DeValue::Float(number) => vec![number.as_str().into()],
        DeValue::Boolean(flag) => vec![flag.to_string()],
        DeValue::Datetime(time) => vec![time.to_string()],
        DeValue::Array(items) => items.iter().flat_map(|item| words(item.get_ref())).collect(),
        DeValue::Table(table) => in_order(table)
            .into_iter()
            .map(|(name, value)| format!("{}={}", name.get_ref(), words(value.get_ref()).join(",")))
            .collect(),
    }
}

impl Reader<'_> {
    fn place(&self, offset: usize) -> Place {
        let line = self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
        Place { file: self.file.into(), line: line as u32 }
    }

    fn bad(&self, offset: usize, cause: String) -> Error {
        Error::input(cause).at(self.place(offset))
    }

    fn interrupt(&self, name: &Name, keys: &DeValue) -> Result<interrupts::Stated> {
        let DeValue::Table(keys) = keys else {
            let cause = format!("`{}` is not an interrupt's table", name.get_ref());
            return Err(self
                .bad(name.span().start, cause)
                .help("start it with `[interrupt.NAME]`"));
        };
        let mut stated =
            interrupts::Stated::new(name.get_ref().to_string(), self.place(name.span().start));
        for (key, value) in in_order(keys) {
            let set = stated.set(key.get_ref(), &words(value.get_ref()).join(","));
            set.map_err(|error| error.at(self.place(key.span().start)))?;
        }
        Ok(stated)
    }

    /// Returns what it says of the survey.
    fn key(&self, key: &Name, value: &DeValue, section: &mut Section) -> Result<SurveySettings> {
        let (name, mut values) = (key.get_ref().replace('_', "-"), words(value));
        let bad = |cause: String| self.bad(key.span().start, cause);
        let command = Key::command();
        let Some(option) = command.get_arguments().find(|option| option.get_long() == Some(&name))
        else {
            match &*name {
                "inputs" => section.inputs.extend(values.into_iter().map(PathBuf::from)),
                "clang-args" => section.clang_args.extend(values),
                _ => {
                    let known = command
                        .get_arguments()
                        .filter_map(|option| option.get_long())
                        .chain(["inputs", "clang-args"]);
                    let near =
                        text::nearest(&name, known).map(|near| format!("did you mean `{near}`?"));
                    let help = near.unwrap_or_else(|| "the keys are `inputs`, `clang-args` and the long options; a function's go under `[function.NAME]`".into());
                    return Err(bad(format!("unknown key `{}`", key.get_ref())).help(help));
                }
            }
            return Ok(SurveySettings::default());
        };
        if let Some((_, first)) = section.keys.iter().find(|key| key.0 == name) {
            return Err(bad(format!("`{}` is also set on line {}", key.get_ref(), first.line))
                .help("`_` and `-` are the same in a key: keep one of the two"));
        }
        section.keys.push((name.clone(), self.place(key.span().start)));
        if name == "cuts" || name == "volatile" {
            values = vec![if values.is_empty() { "none".into() } else { values.join(",") }];
        }
        let args: Vec<_> = match value {
            DeValue::Boolean(on) if !option.get_action().takes_values() => {
                on.then(|| format!("--{name}")).into_iter().collect()
            }
            _ => values.iter().map(|value| format!("--{name}={value}")).collect(),
        };
        let parsed = Key::of(args).map_err(|cause| {
            bad(cause.replace(&format!("--{name}"), &name))
                .help(format!("it takes what `--{name}` does: see `longpole survey --help`"))
        })?;
        section.settings.push(parsed.settings);
        Ok(parsed.survey)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: &str = "inputs = [\"a.c\"]\nclock = \"48 MHz\"\ncuts = [\"whole\", \"slice\"]\n\n[function.step]\nbudget = \"50 us\"\n\
                          range = { x = \"0..9\" }\nbest_case = true\n\n[function.idle]\ncall-cost = { f = 0x10 }\n";

    #[test]
    fn a_misspelt_key_is_named_with_its_line_and_its_nearest() {
        let error = parse("p.toml", &SAMPLE.replace("budget", "budgte")).unwrap_err().to_string();
        assert!(
            error.contains("p.toml:6: unknown key `budgte`") && error.contains("`budget`"),
            "{error}"
        );
    }

    #[test]
    fn damage_anywhere_gives_a_project_or_an_error_with_its_place() {
        let names: Vec<_> = parse("p.toml", SAMPLE)
            .unwrap()
            .functions
            .into_iter()
            .map(|function| function.0)
            .collect();
        assert_eq!(names, ["step", "idle"]);
        let (mut rng, mut refused) = (fastrand::Rng::with_seed(5), 0);
        for _ in 0..1000 {
            let mut letters: Vec<_> = SAMPLE.chars().collect();
            for _ in 0..rng.usize(1..4) {
                let at = rng.usize(..letters.len());
                letters[at] = rng.choice("[]{}=\"\n.,-é9".chars().collect::<Vec<_>>()).unwrap();
            }
            if let Err(error) = parse("p.toml", &letters.iter().collect::<String>()) {
                assert!(
                    error.to_string().starts_with("error: p.toml")
                        && error.to_string().contains("help:"),
                    "{error}"
                );
                refused += 1;
            }
        }
        assert!(refused > 500);
    }
}
