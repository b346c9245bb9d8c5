//! Reads the moment that a recap starts from, as a person writes it.

use chrono::{DateTime, Local, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc};

use crate::error::{Error, Kind, Result};
use crate::output::text;

pub const DEFAULT: &str = "24h";

/// Accepts an age such as `8h`, the last time that the clock read `22:00`, a date, or both.
pub fn parse(written: &str, now: DateTime<Local>) -> Result<DateTime<Utc>> {
    let written = written.trim();
    let moment = ago(written, now)
        .or_else(|| written.parse().ok())
        .or_else(|| {
            local_time(written, now)?
                .and_local_timezone(Local)
                .earliest()
        });

    moment.map(|moment| moment.to_utc()).ok_or_else(|| {
        Error::of(
            Kind::Usage,
            format!("{:?} is not a time", text::shorten(written, 60)),
        )
        .hint(
            "give an age such as 90m, 8h or 2d, a time such as 22:00, or a date such as 2026-01-31",
        )
    })
}

fn ago(written: &str, now: DateTime<Local>) -> Option<DateTime<Local>> {
    let (number, unit) = written.split_at(written.find(|c: char| !c.is_ascii_digit())?);
    let seconds = match unit {
        "s" => 1,
        "m" => 60,
        "h" => 60 * 60,
        "d" => 24 * 60 * 60,
        "w" => 7 * 24 * 60 * 60,
        _ => return None,
    };
    let age = TimeDelta::try_seconds(i64::from(number.parse::<u16>().ok()?) * seconds)?;
    now.checked_sub_signed(age)
}

fn local_time(written: &str, now: DateTime<Local>) -> Option<NaiveDateTime> {
    if let Ok(time) = NaiveTime::parse_from_str(written, "%H:%M") {
        let today = now.date_naive().and_time(time);
        return Some(if today > now.naive_local() {
            today - TimeDelta::days(1)
        } else {
            today
        });
    }

    let formats = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S"];
    let with_time = formats
        .iter()
        .find_map(|format| NaiveDateTime::parse_from_str(written, format).ok());
    with_time.or_else(|| Some(written.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN)))
}

#[cfg(test)]
mod tests {
    use chrono::TimeZone;

    use super::*;

    #[test]
    fn a_moment_is_read_as_people_write_it() {
        let now = Local.with_ymd_and_hms(2026, 6, 10, 8, 0, 0).unwrap();
        let minutes_ago = |text| {
            parse(text, now)
                .ok()
                .map(|at| (now.to_utc() - at).num_minutes())
        };
        for (text, minutes) in [
            ("90m", 90),
            ("8h", 480),
            ("2d", 2880),
            ("22:00", 600),
            ("07:30", 30),
            ("2026-06-10", 480),
            ("2026-06-09 23:00", 540),
        ] {
            assert_eq!(minutes_ago(text), Some(minutes), "{text}");
        }
        for text in ["", "8", "h", "-1h", "99999999999d", "25:00", "last night"] {
            assert_eq!(minutes_ago(text), None, "{text}");
        }
    }

    #[test]
    fn any_text_is_read_or_refused_with_a_hint() {
        crate::sys::arbitrary::near(&["65535w", "2026-06-09T23:00:00+02:00", "22:00"], |text| {
            assert!(
                parse(text, Local::now())
                    .err()
                    .is_none_or(|error| !error.hints().is_empty())
            );
        });
    }
}
