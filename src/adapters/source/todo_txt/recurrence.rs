//! Writes the next line of a ticket that recurs.

use chrono::{Months, NaiveDateTime, TimeDelta};

use super::line::{self, TodoLine};
use crate::model::ticket::{LONGEST_ID, TicketId};

/// A `rec:` value, such as `2w`, or `+1m` to count from the planned date and not from completion.
pub struct Recurrence {
    is_strict: bool,
    amount: u32,
    unit: char,
}

impl Recurrence {
    pub fn parse(text: &str) -> Option<Self> {
        let unit = text
            .chars()
            .next_back()
            .filter(|unit| "hdwmy".contains(*unit))?;
        let amount = text[..text.len() - 1]
            .parse()
            .ok()
            .filter(|amount| (1..=9999).contains(amount))?;
        Some(Self {
            is_strict: text.starts_with('+'),
            amount,
            unit,
        })
    }

    /// The next moment that is still to come, so that rounds which were missed are not made up for.
    fn after_now(
        &self,
        planned: Option<NaiveDateTime>,
        now: NaiveDateTime,
    ) -> Option<NaiveDateTime> {
        let start = match planned {
            Some(planned) if self.is_strict => planned,
            Some(planned) if self.unit != 'h' => now.date().and_time(planned.time()),
            _ => now,
        };
        let mut later = std::iter::successors(self.after(start), |last| self.after(*last));
        later.find(|moment| *moment > now)
    }

    fn after(&self, start: NaiveDateTime) -> Option<NaiveDateTime> {
        let amount = i64::from(self.amount);
        match self.unit {
            'h' => start.checked_add_signed(TimeDelta::hours(amount)),
            'd' => start.checked_add_signed(TimeDelta::days(amount)),
            'w' => start.checked_add_signed(TimeDelta::weeks(amount)),
            'm' => start.checked_add_months(Months::new(self.amount)),
            _ => start.checked_add_months(Months::new(12 * self.amount)),
        }
    }
}

/// Returns the id and the line of the ticket that follows one which is done at `now`, if any does.
pub fn next(
    done: &TodoLine<'_>,
    now: NaiveDateTime,
    is_taken: impl Fn(&TicketId) -> bool,
) -> Option<(String, String)> {
    let every = Recurrence::parse(done.value("rec")?)?;
    let mut text = line::with_value(done.text, "status", "todo");

    // Without a `t:` the next line would start at once, and so on without end.
    let planned = done.value("t");
    let start = every.after_now(planned.and_then(line::moment), now)?;
    let has_time = every.unit == 'h' || planned.is_some_and(|it| it.contains('T'));
    let threshold = start
        .format(if has_time { "%FT%R" } else { "%F" })
        .to_string();
    text = match planned {
        Some(_) => line::with_value(&text, "t", &threshold),
        None => text.replacen("status:todo", &format!("t:{threshold} status:todo"), 1),
    };

    let mut day = start.date();
    if let Some(due) = done.value("due").filter(|_| every.unit != 'h') {
        day = every.after_now(line::moment(due), now)?.date();
        text = line::with_value(&text, "due", &day.to_string());
    }

    let stem = with_date(done.value("id")?, &day.format("%Y%m%d").to_string());
    let mut ids =
        std::iter::once(stem.clone()).chain((2..1000).map(|number| format!("{stem}-{number:03}")));
    let id = ids.find(|id| TicketId::new(id).is_some_and(|id| !is_taken(&id)))?;
    let text = line::with_value(&text, "id", &id);
    Some((id, text))
}

/// Puts `date` in the place of the id's own, or else at its end.
fn with_date(id: &str, date: &str) -> String {
    let is_digits =
        |word: &str, count| word.len() == count && word.chars().all(|c| c.is_ascii_digit());
    let mut words: Vec<&str> = id.split('-').collect();
    match words.iter().position(|word| is_digits(word, 8)) {
        // Another round on the same day is numbered afresh.
        Some(place) if words[place] == date => {
            while words.pop_if(|word| is_digits(word, 3)).is_some() {}
        }
        Some(place) => words[place] = date,
        None => words.push(date),
    }
    let id = words.join("-");
    id.get(id.len().saturating_sub(LONGEST_ID - 4)..)
        .unwrap_or(&id)
        .trim_start_matches('-')
        .to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_line_has_new_dates_and_a_free_id() {
        let now = line::moment("2026-03-10T08:15").unwrap();
        for (done, expected) in [
            (
                "(A) Bump id:bump due:2026-03-01 rec:1w status:in-review",
                "(A) Bump id:bump-20260317 due:2026-03-17 rec:1w t:2026-03-17 status:todo",
            ),
            (
                "A id:gc-20260131-001 t:2026-01-31 rec:+1m status:todo",
                "A id:gc-20260328-001 t:2026-03-28 rec:+1m status:todo",
            ),
            (
                "A id:a-20260310-002 t:2026-03-09 rec:2h status:todo",
                "A id:a-20260310-003 t:2026-03-10T10:15 rec:2h status:todo",
            ),
        ] {
            let is_taken = |id: &TicketId| ["A-20260310", "A-20260310-002"].contains(&id.as_str());
            assert_eq!(
                next(&TodoLine::parse(done).unwrap(), now, is_taken)
                    .unwrap()
                    .1,
                expected
            );
        }
    }
}
