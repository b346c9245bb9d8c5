//! Reads `orchestrator.schedule`, the cron expressions for the minutes in which tickets may start.

use chrono::{DateTime, TimeZone};

use crate::error::{Error, Result};

const DAYS: [&str; 7] = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"];

/// A schedule is open during every minute that one of its cron expressions matches, and always if
/// it has none.
#[derive(Clone, Debug, Default)]
pub struct Schedule(Vec<cron::Schedule>);

impl Schedule {
    pub fn parse(expressions: &[String]) -> Result<Self> {
        let mut schedules = Vec::new();
        for expression in expressions {
            let Some(parsed) = parse_expression(expression) else {
                let hint =
                    "give minute, hour, day, month and weekday, as in \"* 22-23,0-6 * * 1-5\"";
                return Err(
                    Error::new(format!("{expression:?} is not a cron expression")).hint(hint),
                );
            };
            schedules.extend(parsed);
        }
        Ok(Self(schedules))
    }

    pub fn is_open<Z: TimeZone>(&self, now: &DateTime<Z>) -> bool {
        self.0.is_empty() || self.0.iter().any(|schedule| schedule.includes(now.clone()))
    }

    pub fn next_opening<Z: TimeZone>(&self, now: &DateTime<Z>) -> Option<DateTime<Z>> {
        self.0
            .iter()
            .filter_map(|schedule| schedule.after(now).next())
            .min()
    }
}

fn parse_expression(expression: &str) -> Option<Vec<cron::Schedule>> {
    let translated = translate(expression)?;
    translated.iter().map(|line| line.parse().ok()).collect()
}

/// Rewrites a crontab's expression as one or two for the cron crate.
///
/// The cron crate wants seconds, numbers Sunday 1, and needs both the day and the weekday to match.
/// A crontab has no seconds, numbers Sunday 0 or 7, and is content with either.
fn translate(expression: &str) -> Option<Vec<String>> {
    match expression.split_whitespace().collect::<Vec<_>>()[..] {
        [minute, hour, day, month, weekday] => {
            let named = weekdays(weekday)?;
            let line =
                |day: &str, weekday: &str| format!("* {minute} {hour} {day} {month} {weekday}");
            let restricts_both = !day.starts_with('*') && !weekday.starts_with('*');
            if restricts_both {
                Some(vec![line(day, "*"), line("*", &named)])
            } else {
                Some(vec![line(day, &named)])
            }
        }
        [_seconds, ref rest @ ..] if matches!(rest.len(), 5 | 6) => {
            Some(vec![format!("* {}", rest.join(" "))])
        }
        _ => None,
    }
}

/// Spells out a crontab's weekday field as a list of names, such as `MON,TUE`.
fn weekdays(field: &str) -> Option<String> {
    let number = |day: &str| {
        DAYS.iter()
            .position(|name| name.eq_ignore_ascii_case(day))
            .or_else(|| day.parse().ok().filter(|&day| day <= 7))
    };

    let mut days = Vec::new();
    for part in field.split(',') {
        let (range, step) = part.split_once('/').unwrap_or((part, "1"));
        let (first, last) = match range.split_once('-') {
            _ if range == "*" => (0, 6),
            Some((first, last)) => (number(first)?, number(last)?),
            None => (number(range)?, number(range)?),
        };
        let last = if last < first { last + 7 } else { last };
        let step = step.parse().ok().filter(|&step| step > 0)?;
        days.extend((first..=last).step_by(step).map(|day| DAYS[day % 7]));
    }
    Some(days.join(","))
}

#[cfg(test)]
mod tests {
    use chrono::Utc;

    use super::*;

    fn at(time: &str) -> DateTime<Utc> {
        format!("2026-12-{time}Z").parse().unwrap()
    }

    fn schedule(expression: &str) -> Schedule {
        Schedule::parse(&[expression.into()]).unwrap()
    }

    #[test]
    fn weekdays_are_numbered_as_in_a_crontab() {
        let friday = at("18T12:00:30");
        let saturday = at("19T12:00:30");
        let sunday = at("20T12:00:30");
        let open =
            |expression| [friday, saturday, sunday].map(|day| schedule(expression).is_open(&day));
        assert_eq!(open("* * * * 1-5"), [true, false, false]);
        assert_eq!(open("* * * * 0"), [false, false, true]);
        assert_eq!(open("* * * * 6-7"), [false, true, true]);
        assert_eq!(open("* * * * sat-sun"), [false, true, true]);
        assert_eq!(open("* * 18 * 0"), [true, false, true]);
    }

    #[test]
    fn a_closed_schedule_names_its_next_opening() {
        let nights = schedule("* 22-23,0-6 * * *");
        assert!(nights.is_open(&at("18T06:59:59")) && !nights.is_open(&at("18T07:00:00")));
        assert_eq!(
            nights.next_opening(&at("18T07:00:00")),
            Some(at("18T22:00:00"))
        );
    }

    #[test]
    fn nonsense_is_refused() {
        for expression in [
            "",
            "nights",
            "* * * *",
            "61 * * * *",
            "* * * * 8",
            "* * * * */0",
        ] {
            assert!(
                Schedule::parse(&[expression.into()]).is_err(),
                "{expression}"
            );
        }
    }

    #[test]
    fn any_schedule_is_open_at_its_next_opening() {
        crate::sys::arbitrary::near(&["* 22-23,0-6 * * 1-5", "*/15 * 1 jan sun"], |text| {
            let Ok(schedule) = Schedule::parse(&[text.into()]) else {
                return;
            };
            let now = DateTime::from_timestamp(1_800_000_000, 0).unwrap();
            assert!(
                schedule
                    .next_opening(&now)
                    .is_none_or(|then| then >= now && schedule.is_open(&then))
            );
        });
    }
}
