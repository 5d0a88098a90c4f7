//! Times of captures, as people write and read them.

use std::time::{Duration, SystemTime};

/// The start of the year 10000, which RFC 3339 cannot write.
const END_OF_DATES: Duration = Duration::from_secs(253_402_300_800);

/// A time since 1970 in RFC 3339, with as many decimals as it needs.
pub fn time_text(time: Duration) -> String {
    let Some(date) = SystemTime::UNIX_EPOCH
        .checked_add(time)
        .filter(|_| time < END_OF_DATES)
    else {
        return time.as_secs().to_string();
    };
    match time.subsec_nanos() {
        0 => humantime::format_rfc3339_seconds(date),
        nanos if nanos % 1000 == 0 => humantime::format_rfc3339_micros(date),
        _ => humantime::format_rfc3339_nanos(date),
    }
    .to_string()
}

/// Reads RFC 3339, or decimal seconds since 1970.
#[doc(hidden)]
pub fn parse_time(text: &str) -> Result<Duration, &'static str> {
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
            assert_eq!(parse_time(text), Ok(instant), "{text}");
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
            assert!(parse_time(text).is_err(), "{text}");
        }
    }
}
