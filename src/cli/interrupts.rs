//! The `[interrupt.NAME]` tables of the project file.

use super::settings::{self, Budget};
use crate::base::error::{Error, Result};
use crate::base::note::Place;
use crate::base::number::parse_integer;
use crate::base::text;
use crate::survey::Interrupt;

const KEYS: [&str; 4] = ["priority", "period", "deadline", "enabled"];

/// One table, whose times may still need the clock.
#[derive(Debug)]
pub struct Stated {
    name: String,
    place: Place,
    is_disabled: bool,
    priority: Option<i32>,
    period: Option<Budget>,
    deadline: Option<Budget>,
}

impl Stated {
    pub fn new(name: String, place: Place) -> Self {
        Self { name, place, is_disabled: false, priority: None, period: None, deadline: None }
    }

    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let bad = |help: &str| Error::input(format!("`{value}` is no {key}")).help(help);
        match key {
            "priority" => {
                let number = parse_integer(value).ok().and_then(|it| i32::try_from(it).ok());
                let help = "give the NVIC's preemption priority, from 0, the most urgent, to 255";
                self.priority =
                    Some(number.filter(|it| (-2..=255).contains(it)).ok_or_else(|| bad(help))?);
            }
            "period" => {
                let rate = settings::parse_clock(value)
                    .ok()
                    .filter(|_| value.to_lowercase().ends_with("hz"));
                let period =
                    rate.map(|hz| Budget::Seconds(1.0 / hz)).or(settings::parse_budget(value).ok());
                self.period = Some(period.ok_or_else(|| {
                    bad("give cycles, a time such as \"1ms\", or a rate such as \"20kHz\"")
                })?);
            }
            "deadline" => {
                let help = "give cycles, or a time such as \"50us\"";
                self.deadline = Some(settings::parse_budget(value).map_err(|_| bad(help))?);
            }
            "enabled" => {
                let is_enabled: bool = value.parse().map_err(|_| {
                    Error::input(format!("`enabled` cannot be `{value}`"))
                        .help("write `true` or `false`")
                })?;
                self.is_disabled = !is_enabled;
            }
            _ => {
                let near = text::nearest(key, KEYS).map(|near| format!("did you mean `{near}`?"));
                let all = || {
                    format!(
                        "the keys of an interrupt are {}; a handler's own go under `[function.NAME]`",
                        KEYS.join(", ")
                    )
                };
                return Err(
                    Error::input(format!("unknown key `{key}`")).help(near.unwrap_or_else(all))
                );
            }
        }
        Ok(())
    }

    /// Times are rounded down, which is the safe side for both.
    pub fn in_cycles(&self, clock: Option<f64>) -> Result<Interrupt> {
        let bad = |cause: &str, help: &str| {
            Error::input(format!("{} {cause}", self.name)).at(&self.place).help(help)
        };
        let cycles = |time: Option<Budget>| {
            let missing = || {
                bad(
                    "has a time that needs the clock frequency",
                    "add `clock = \"168 MHz\"` at the top, or give cycles",
                )
            };
            time.map(|time| time.in_cycles(clock).ok_or_else(missing)).transpose()
        };
        let (period, deadline) = (cycles(self.period)?, cycles(self.deadline)?);
        if period == Some(0) {
            return Err(bad(
                "has a period of less than a cycle",
                "give the least time between two requests",
            ));
        } else if self.is_disabled && deadline.is_some() {
            return Err(bad("has a deadline, but is not enabled", "remove one of the two"));
        }
        let Self { is_disabled, priority, .. } = *self;
        Ok(Interrupt {
            name: self.name.clone(),
            place: self.place.to_string(),
            is_disabled,
            priority,
            period,
            deadline,
        })
    }
}
