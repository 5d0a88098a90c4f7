//! The flags that limit captures to a time window.

use std::time::{Duration, SystemTime};

use dropsketch::capture::{Window, time_text};

#[derive(clap::Args)]
#[group(id = "window")]
pub struct Args {
    /// Leave out earlier packets of captures: 2026-08-01T12:00:00Z, or seconds since 1970
    #[arg(long, value_name = "TIME", value_parser = time)]
    from: Option<Duration>,

    /// Leave out later packets of captures
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<Duration>,
}

impl Args {
    pub fn window(&self) -> miette::Result<Window> {
        let Self { from, until } = *self;
        if let Some((from, until)) = from.zip(until).filter(|(from, until)| from > until) {
            miette::bail!(
                "--from {} is after --until {}",
                time_text(from),
                time_text(until)
            );
        }
        Ok(Window { from, until })
    }

    pub fn is_given(&self) -> bool {
        self.from.or(self.until).is_some()
    }
}

fn time(text: &str) -> Result<Duration, &'static str> {
    seconds(text).or_else(|| date(text)).ok_or(
        "write a time such as 2026-08-01T12:00:00Z or 2026-08-01T14:00:00.25+02:00, or seconds since 1970",
    )
}

/// Decimal seconds, exactly: a float would round away the nanoseconds.
fn seconds(text: &str) -> Option<Duration> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = whole
        .bytes()
        .chain(fraction.bytes())
        .all(|byte| byte.is_ascii_digit());
    let nanos = format!("{fraction:0<9.9}")
        .parse()
        .ok()
        .filter(|_| digits)?;
    Some(Duration::new(whole.parse().ok()?, nanos))
}

/// RFC 3339. A time without a zone is in UTC.
fn date(text: &str) -> Option<Duration> {
    let (local, ahead) = match text.get(19..)?.find(['+', '-']) {
        None => (text, 0),
        Some(index) => {
            let (local, zone) = text.split_at(19 + index);
            let (hours, minutes) = zone[1..].split_once(':')?;
            let field = |digits: &str, limit| digits.parse::<u8>().ok().filter(|&n| n < limit);
            let seconds = 3600 * i64::from(field(hours, 24)?) + 60 * i64::from(field(minutes, 60)?);
            (
                local,
                if zone.starts_with('-') {
                    -seconds
                } else {
                    seconds
                },
            )
        }
    };
    let local = humantime::parse_rfc3339_weak(&local.to_ascii_uppercase()).ok()?;
    let local = local.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    Some(Duration::new(
        local.as_secs().checked_add_signed(-ahead)?,
        local.subsec_nanos(),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_gives_the_same_instant() {
        let instant = Duration::new(1_785_585_600, 250_000_001);
        for text in [
            "1785585600.250000001",
            "2026-08-01T12:00:00.250000001Z",
            "2026-08-01 12:00:00.250000001",
            "2026-08-01t14:30:00.250000001+02:30",
            "2026-08-01T07:00:00.250000001-05:00",
            &time_text(instant),
        ] {
            assert_eq!(time(text), Ok(instant), "{text}");
        }
        for text in [
            "",
            "noon",
            "-5",
            "1.+5",
            "1e9",
            "2026-08-01",
            "2026-08-01T12:00:00+2",
        ] {
            assert!(time(text).is_err(), "{text}");
        }
    }
}
