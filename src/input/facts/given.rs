//! Facts that a user states on the command line or in the project file.

use std::str::FromStr;

use crate::base::note::Place;
use crate::base::number::{parse_amount, parse_integer, split_assignment};

fn parse_place(text: &str, form: &str) -> Result<Place, String> {
    let (file, line) = text.rsplit_once(':').ok_or_else(|| format!("expected {form}"))?;
    match line.trim().parse() {
        Ok(line @ 1..) if !file.is_empty() => Ok(Place { file: file.into(), line }),
        _ => Err(format!("expected {form}, with a line number from 1")),
    }
}

/// `FILE:LINE=N`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LoopBound {
    pub place: Place,
    pub bound: u64,
}

impl FromStr for LoopBound {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let form = "FILE:LINE=N, such as filter.c:12=16";
        let (place, bound) = split_assignment(text, form)?;
        Ok(Self { place: parse_place(place, form)?, bound: parse_amount(bound)? })
    }
}

/// `FILE:LINE=NAME,NAME`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CallTargets {
    pub place: Place,
    pub names: Vec<String>,
}

impl FromStr for CallTargets {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let form = "FILE:LINE=NAME,NAME, such as tasks.c:30=read,write";
        let (place, names) = split_assignment(text, form)?;
        let names = names.split(',').map(|name| name.trim().to_owned()).collect();
        Ok(Self { place: parse_place(place, form)?, names })
    }
}

/// One end of a range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Integer(i128),
    Float(f64),
}

impl Number {
    /// The nearest double.
    pub fn as_f64(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Float(value) => value,
        }
    }
}

impl std::fmt::Display for Number {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Integer(value) => write!(f, "{value}"),
            Self::Float(value) => write!(f, "{value:?}"),
        }
    }
}

/// `NAME=LO..HI`, both ends included.
#[derive(Clone, Debug, PartialEq)]
pub struct Range {
    pub name: String,
    pub low: Number,
    pub high: Number,
}

impl Range {
    /// The variable, and the path to a member such as `.gain[2]` or `->mode`.
    pub fn subject(&self) -> (&str, &str) {
        self.name.split_at(self.name.find(['.', '[', '-']).unwrap_or(self.name.len()))
    }
}

impl FromStr for Range {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let form = "NAME=LO..HI, such as speed=0..250";
        let text = text.replace("..=", "..");
        let (name, ends) = split_assignment(&text, form)?;
        let (low, high) = ends.split_once("..").ok_or_else(|| format!("expected {form}"))?;
        let number = |end: &str| {
            let float = || end.trim().parse().ok().filter(|value: &f64| value.is_finite());
            let number =
                parse_integer(end).ok().map(Number::Integer).or(float().map(Number::Float));
            number.ok_or_else(|| format!("`{end}` is not a number; expected {form}"))
        };
        let (low, high) = (number(low)?, number(high)?);
        let empty = match (low, high) {
            (Number::Integer(low), Number::Integer(high)) => low > high,
            _ => low.as_f64() > high.as_f64(),
        };
        if empty {
            return Err(format!("{low}..{high} is empty; put the lower end first"));
        }
        Ok(Self { name: name.into(), low, high })
    }
}
