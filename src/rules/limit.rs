//! Recognises a usage limit on an agent's screen, and decides what to do about it.

use chrono::{DateTime, Local, NaiveTime, TimeDelta, Utc};

use super::facts::Facts;
use super::gates;
use super::usage::Usage;
use crate::config::OnUsageLimit;
use crate::model::activity::ActivityKind;
use crate::model::name::ModelName;
use crate::model::run::Run;
use crate::model::run::oversight::{ParkReason, UsageLimit};

const BANNERS: [&str; 9] = [
    "usage limit reached",
    "hour limit reached",
    "weekly limit reached",
    "hit your limit",
    "hit your usage limit",
    "hit your session limit",
    "hit your weekly limit",
    "out of extra usage",
    "exhausted your daily quota",
];

/// The only words that a banner has before one of those.
const OPENING_WORDS: [&str; 15] = [
    "ai", "api", "are", "claude", "codex", "error", "has", "have", "opus", "re", "sonnet", "the",
    "ve", "you", "your",
];

/// What test runners and source code put before a name.
const TEST_MARKS: [char; 7] = ['✓', '✔', '√', '>', '›', '"', '+'];

/// A banner is among the last things that a CLI shows. Higher up, the words may be the ticket's.
const LAST_LINES: usize = 12;

/// Returns the line of the screen that announces a usage limit, if there is one.
pub fn banner(screen: &str) -> Option<&str> {
    let mut lines = screen
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .rev()
        .take(LAST_LINES);

    lines.find(|line| is_banner(&line.to_lowercase()))
}

/// Whether the line says that a limit is reached, and does not merely have those words in it, as
/// the name of a test may.
fn is_banner(line: &str) -> bool {
    let Some((before, after)) = BANNERS.iter().find_map(|words| line.split_once(words)) else {
        return false;
    };
    let is_opening = |word: &str| OPENING_WORDS.contains(&word) || word.parse::<u8>().is_ok();
    let after = after.trim_start();

    !before.contains(TEST_MARKS)
        && before
            .split(|c: char| !c.is_alphanumeric())
            .all(|word| word.is_empty() || is_opening(word))
        && (after.is_empty()
            || after.starts_with(['.', ',', '!', ':', '|', '·', '∙', '•', '—', '-', '│', ']'])
            || ["for ", "on ", "resets "]
                .iter()
                .any(|word| after.starts_with(word)))
}

/// Reads the time in "resets 3pm" or "try again at 3:05 PM", as the next such time after `now`, or
/// in "usage limit reached|1800000000".
pub fn reset_time(banner: &str, now: DateTime<Local>) -> Option<DateTime<Utc>> {
    if let Some((_, seconds)) = banner.split_once("reached|") {
        let at = DateTime::from_timestamp(seconds.trim().parse().ok()?, 0)?;
        return (at > now && at < now + TimeDelta::weeks(1)).then_some(at);
    }

    let banner = banner.to_lowercase();
    let (_, rest) = ["resets at ", "reset at ", "resets ", "again at "]
        .iter()
        .find_map(|words| banner.split_once(words))?;

    let today = now.with_time(leading_time(rest)?).earliest()?;
    match now - today {
        past if past < TimeDelta::zero() => Some(today.to_utc()),
        // The limit is lifting late, or this is its old banner. It does not mean tomorrow.
        past if past < TimeDelta::hours(1) => None,
        _ => Some((today + TimeDelta::days(1)).to_utc()),
    }
}

/// Parses the "3pm", "3:05 pm" or "15:05" that `text` starts with. A bare number is not a time.
fn leading_time(text: &str) -> Option<NaiveTime> {
    let clock_end = text
        .find(|c: char| !c.is_ascii_digit() && c != ':')
        .unwrap_or(text.len());
    let (clock, after) = text.split_at(clock_end);
    let (hour, minute) = clock.split_once(':').unwrap_or((clock, "0"));

    let hour: u32 = hour.parse().ok()?;
    let hour = match after.trim_start().get(..2) {
        Some("am") => hour % 12,
        Some("pm") => hour % 12 + 12,
        _ if clock.contains(':') => hour,
        _ => return None,
    };
    NaiveTime::from_hms_opt(hour, minute.parse().ok()?, 0)
}

/// Returns the limit that a run is held up by, if crew is to do something about it.
pub fn limit_to_act_on(facts: &Facts<'_>, run: &Run) -> Option<UsageLimit> {
    let activity = run.agent.activity.as_ref();
    let is_held_up = activity.is_some_and(|activity| activity.kind == ActivityKind::Limited)
        || run.oversight.park_reason() == Some(ParkReason::UsageLimit);
    if !is_held_up || facts.config.orchestrator.on_usage_limit == OnUsageLimit::Notify {
        return None;
    }
    run.usage_limit()
}

/// Returns the model to restart a limited run with now, if any. A handoff that finds no other model
/// waits, as `wait` does.
pub fn restart_model(facts: &Facts<'_>, run: &Run) -> Option<ModelName> {
    let limit = limit_to_act_on(facts, run)?;
    let current = &limit.model;
    let now = facts.now.to_utc();

    // Two models that are both spent must not pass the work back and forth.
    let has_rested = run
        .agent
        .restarted_for_limit_at
        .is_none_or(|at| now - at >= gates::LIMIT_PAUSE);
    if !has_rested {
        return None;
    }

    if facts.config.orchestrator.on_usage_limit == OnUsageLimit::Handoff
        && let Some(other) = handoff_model(facts, current)
    {
        return Some(other.clone());
    }

    let has_lifted = match (limit.resets_at, facts.usage.get(current)?) {
        (Some(reset), _) => now >= reset,
        (None, usage @ Usage::Read { .. }) => usage
            .excess(facts.config.orchestrator.session_limit, now)
            .is_none(),
        (None, _) => now - limit.since >= gates::LIMIT_PAUSE,
    };
    has_lifted.then(|| current.clone())
}

/// Returns the open model, other than `current`, with the lowest session usage. It is of the same
/// pool, since that is where the run has or takes its slot.
fn handoff_model<'a>(facts: &Facts<'a>, current: &ModelName) -> Option<&'a ModelName> {
    let used = |name: &ModelName| facts.usage.get(name).map_or(0.0, Usage::session_percent);
    let models = facts.config.models.enabled.iter();
    models
        .map(|model| &model.name)
        .filter(|name| *name != current && gates::is_model_open(facts, name))
        .filter(|name| facts.config.pool_of_model(name) == facts.config.pool_of_model(current))
        .min_by(|left, right| used(left).total_cmp(&used(right)))
}

#[cfg(test)]
mod tests {
    use chrono::{TimeZone, Timelike};

    use super::*;

    #[test]
    fn a_banner_counts_only_near_the_bottom() {
        assert_eq!(
            banner("work\n  You've hit your limit · resets 3pm\n\n> "),
            Some("You've hit your limit · resets 3pm")
        );
        assert_eq!(
            banner(&format!(
                "Show 'usage limit reached'\n{}",
                "work\n".repeat(20)
            )),
            None
        );
    }

    #[test]
    fn a_line_that_only_mentions_a_limit_is_no_banner() {
        for line in [
            "PASS billing > shows a banner when usage limit reached",
            "  ✓ usage limit reached",
            "✕ usage limit reached (5 ms)",
            "test usage limit reached ... ok",
            "+    \"usage limit reached\",",
            "● usage limit reached › shows the reset time",
        ] {
            assert_eq!(banner(line), None, "{line}");
        }
        for line in [
            "⎿  Claude usage limit reached. Your limit will reset at 3pm.",
            "5-hour limit reached ∙ resets 3pm",
            "■ You’ve hit your usage limit. Try again at 3:05 PM.",
            "You're out of extra usage · resets 2am",
            "✕ [API Error: You have exhausted your daily quota on this model.]",
            "│ Usage limit reached for gemini-pro. │",
        ] {
            assert_eq!(banner(line), Some(line));
        }
    }

    #[test]
    fn a_reset_is_the_next_such_time() {
        let now = Local.with_ymd_and_hms(2026, 6, 10, 14, 0, 0).unwrap();
        let wait = |text| {
            reset_time(text, now)
                .map(|reset| ((reset - now.to_utc()).num_minutes(), reset.second()))
        };
        assert_eq!(
            [
                wait("resets 3pm (UTC)"),
                wait("Try again at 2:05 PM."),
                wait("resets 12am")
            ],
            [Some((60, 0)), Some((5, 0)), Some((600, 0))]
        );
        assert_eq!(
            [
                wait("resets Jun 12"),
                wait("resets 99:00"),
                wait("resets 5 days on"),
                wait("resets 1:55pm")
            ],
            [None; 4]
        );
    }

    #[test]
    fn any_reset_time_is_in_the_future() {
        crate::sys::arbitrary::near(
            &[
                "You've hit your limit · resets 3:30pm",
                "You've hit your usage limit. Try again in 2 hours 5 minutes.",
            ],
            |text| {
                let now = DateTime::from_timestamp(1_800_000_000, 0).unwrap();
                assert!(banner(text).is_none_or(|banner| text.contains(banner)));
                assert!(reset_time(text, now.into()).is_none_or(|then| then >= now));
            },
        );
    }
}
