//! Single values: text, numbers, probabilities, durations and choices, as people write them.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::error::{Fault, quote};
use super::fields::{Item, suggest};
use super::yaml::Value;
use crate::choice::letters;

const LONGEST_DURATION: Duration = Duration::from_secs(24 * 60 * 60);

impl<'a> Item<'a> {
    pub fn text(self) -> Result<&'a str, Fault> {
        let name = quote(self.name);
        match &self.value.value {
            Value::Text(text) => Ok(text),
            Value::Empty => Err(self
                .key
                .fault(format!("{name} has no value"), "give it one, or remove it")),
            _ => Err(self.value.fault(
                format!("{name} takes one value, not a list or a mapping"),
                "write the value alone, in quotes if it has brackets",
            )),
        }
    }

    /// The fault of a value that is not `kind`.
    pub fn is_not(self, kind: &str, fix: impl Display) -> Fault {
        let text = quote(self.text().unwrap_or_default());
        self.value.fault(
            format!("{} is {text}, which is not {kind}", quote(self.name)),
            fix,
        )
    }

    /// A whole number within `range`.
    pub fn number<T>(self, range: RangeInclusive<T>) -> Result<T, Fault>
    where
        T: TryFrom<i128> + PartialOrd + Display,
    {
        let Some(number) = whole_number(self.text()?) else {
            return Err(self.is_not("a whole number", "write digits alone, such as 1000"));
        };
        T::try_from(number)
            .ok()
            .filter(|n| range.contains(n))
            .ok_or_else(|| {
                let problem = format!("{} = {number} is out of range", self.name);
                self.value
                    .fault(problem, format!("use {} to {}", range.start(), range.end()))
            })
    }

    pub fn probability(self) -> Result<f64, Fault> {
        parse_probability(self.text()?).ok_or_else(|| {
            self.is_not(
                "a probability above 0 and below 1",
                "write it as 0.999 or 99.9%",
            )
        })
    }

    pub fn duration(self) -> Result<Duration, Fault> {
        match humantime::parse_duration(&self.text()?.to_lowercase()) {
            Ok(time) if !time.is_zero() && time <= LONGEST_DURATION => Ok(time),
            Ok(_) => Err(self.is_not(
                "above zero and at most a day",
                "use a time such as 100ms or 5s",
            )),
            Err(_) => Err(self.is_not("a time with a unit", "write it as 100ms, 1.5s or 2min")),
        }
    }

    pub fn flag(self) -> Result<bool, Fault> {
        match self.text()?.to_lowercase().as_str() {
            "true" | "yes" | "on" => Ok(true),
            "false" | "no" | "off" => Ok(false),
            _ => Err(self.is_not("true or false", "write `true` or `false`")),
        }
    }

    /// The one of `all` that is spelled so, in any letter case and punctuation.
    pub fn choice<T: Copy + Display>(self, all: &[T]) -> Result<T, Fault> {
        let text = self.text()?;
        let names: Vec<_> = all.iter().map(T::to_string).collect();
        match names.iter().position(|name| letters(name) == letters(text)) {
            Some(index) => Ok(all[index]),
            None => Err(self.is_not(
                "one of its choices",
                suggest(text, "choices", names.iter().map(String::as_str)),
            )),
        }
    }
}

/// Reads `1000`, `1_000`, `0x3e8`, `1e3` and `1000.0`. `1.000` is left out: to some it is 1000.
fn whole_number(text: &str) -> Option<i128> {
    let text = text.replace('_', "").to_lowercase();
    if let Some(hex) = text.strip_prefix("0x") {
        return i128::from_str_radix(hex, 16).ok();
    }
    text.parse().ok().or_else(|| {
        let number: f64 = text.parse().ok()?;
        let exact = number.fract() == 0.0 && number.abs() < 2f64.powi(53);
        (exact && !text.ends_with(".000")).then_some(number as i128)
    })
}

/// Reads a probability above 0 and below 1, written as `0.999` or `99.9%`.
///
/// ```
/// use dropsketch::config::parse_probability;
///
/// assert_eq!(parse_probability("99.9%"), Some(0.999));
/// assert_eq!(parse_probability("99.9"), None);
/// ```
pub fn parse_probability(text: &str) -> Option<f64> {
    // Dividing by 100 would round twice, and 99.9% would not be 0.999.
    let share: f64 = match text.trim().strip_suffix('%') {
        Some(percent) => format!("{}e-2", percent.trim_end()).parse().ok()?,
        None => text.trim().parse().ok()?,
    };
    (share > 0.0 && share < 1.0).then_some(share)
}
