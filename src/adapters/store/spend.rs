//! Stores what runs spend, both as each run's total and by the minute.

use chrono::{DateTime, Utc};
use rusqlite::{Row, params};

use super::Store;
use crate::error::Result;
use crate::model::name::RunId;
use crate::model::run::Run;
use crate::model::spend::Spend;

impl Store {
    /// Adds `working_milliseconds` to the run's spend, and raises its agents' tokens to those of
    /// `counted`. No total ever goes down.
    pub fn add_spend(&self, id: &RunId, counted: Spend, working_milliseconds: u64) -> Result<Run> {
        self.spend_more(id, |run| Spend {
            working_milliseconds,
            ..counted
                .plus(run.oversight.review.spend)
                .beyond(run.oversight.spend)
        })
    }

    /// Adds tokens that the run's reviewer has used to the run's spend.
    pub fn add_review_spend(&self, id: &RunId, more: Spend) -> Result<Run> {
        self.spend_more(id, |run| {
            let review = &mut run.oversight.review;
            review.spend = review.spend.plus(more);
            more
        })
    }

    fn spend_more(&self, id: &RunId, amount: impl FnOnce(&mut Run) -> Spend) -> Result<Run> {
        const ADD: &str = "INSERT INTO spend VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE SET \
            tokens = tokens + ?3, cache_read_tokens = cache_read_tokens + ?4, \
            working_milliseconds = working_milliseconds + ?5";

        self.edit(id, |run, connection| {
            let more = amount(run);
            if more.is_nothing() {
                return Ok(None);
            }

            run.oversight.spend = run.oversight.spend.plus(more);
            let values = params![
                minute(Utc::now()),
                id.as_str(),
                more.tokens.cast_signed(),
                more.cache_read_tokens.cast_signed(),
                more.working_milliseconds.cast_signed()
            ];
            connection.execute(ADD, values)?;
            Ok(Some(Vec::new()))
        })
    }

    /// What all runs have spent from the minute of `time` on.
    pub fn spend_since(&self, time: DateTime<Utc>) -> Result<Spend> {
        const QUERY: &str = "SELECT total(tokens), total(cache_read_tokens), \
            total(working_milliseconds) FROM spend WHERE minute >= ?1";
        let spend = |row: &Row<'_>| {
            let total = |column| row.get::<_, f64>(column).map(|total| total as u64);
            Ok(Spend {
                tokens: total(0)?,
                cache_read_tokens: total(1)?,
                working_milliseconds: total(2)?,
            })
        };
        self.read(|connection| connection.query_row(QUERY, [minute(time)], spend))
    }
}

pub(super) fn minute(time: DateTime<Utc>) -> i64 {
    time.timestamp() / 60
}
