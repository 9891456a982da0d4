//! Numbers as people write them.

use super::limits;

/// A whole number as people write it: decimal or hexadecimal, with `_` between digits.
pub fn parse_integer(text: &str) -> Result<i128, String> {
    let digits = text.trim().replace('_', "");
    let (sign, digits) = digits.strip_prefix('-').map_or((1, &*digits), |rest| (-1, rest));
    let value = match digits.strip_prefix("0x").or(digits.strip_prefix("0X")) {
        Some(hex) => u64::from_str_radix(hex, 16),
        None => digits.parse(),
    };
    value
        .map(|value| sign * i128::from(value))
        .map_err(|_| format!("`{text}` is not a whole number"))
}

/// A cost or a count.
pub fn parse_amount(text: &str) -> Result<u64, String> {
    let amount = u64::try_from(parse_integer(text)?).ok().filter(|&n| n <= limits::GIVEN_COST);
    amount.ok_or_else(|| format!("`{}` is not between 0 and {}", text.trim(), limits::GIVEN_COST))
}

/// `NAME=VALUE` as its two sides. `form` is what the error says was expected.
pub fn split_assignment<'a>(text: &'a str, form: &str) -> Result<(&'a str, &'a str), String> {
    let parts = text.rsplit_once('=').map(|(name, value)| (name.trim(), value.trim()));
    parts.filter(|(name, _)| !name.is_empty()).ok_or_else(|| format!("expected {form}"))
}
