//! Describes a ticket in the terms that every source shares.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Kind};
use crate::model::name::{SourceName, TicketKey};
use crate::output::text;

const LONGEST_ID: usize = 48;

/// The identifier that people use, such as `HRD-446`. It is safe in a path, a branch and a window
/// name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct TicketId(String);

impl TicketId {
    /// Accepts exactly `<letters or digits>-<digits>`, in any case.
    pub fn exact(text: &str) -> Option<Self> {
        let (team, number) = text.split_once('-')?;
        let valid = text.len() <= LONGEST_ID
            && !team.is_empty()
            && team.chars().all(|c| c.is_ascii_alphanumeric())
            && !number.is_empty()
            && number.chars().all(|c| c.is_ascii_digit());
        valid.then(|| Self(text.to_ascii_uppercase()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The form used in the names of worktrees, branches and windows.
    pub fn lower(&self) -> String {
        self.0.to_ascii_lowercase()
    }

    /// The part before the dash, such as `HRD`.
    pub fn team(&self) -> &str {
        self.0.split_once('-').map_or("", |(team, _)| team)
    }

    pub fn number(&self) -> u64 {
        self.0
            .split_once('-')
            .and_then(|(_, number)| number.parse().ok())
            .unwrap_or(0)
    }
}

impl FromStr for TicketId {
    type Err = Error;

    /// Also accepts a ticket's URL, in which the id follows `/issue/`.
    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        let in_url = text
            .split_once("/issue/")
            .and_then(|(_, rest)| rest.split(['/', '?', '#']).next());
        Self::exact(in_url.unwrap_or(text)).ok_or_else(|| {
            Error::of(Kind::Usage, format!("{text:?} is not a ticket id"))
                .hint("give an id such as HRD-446, or the ticket's URL")
        })
    }
}

impl TryFrom<String> for TicketId {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl fmt::Display for TicketId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Where a ticket lives, which decides what its status names mean.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Home {
    pub source: SourceName,
    /// The source's id for the ticket's project, if it is in one.
    pub project: Option<String>,
}

/// What the source says about a status, whatever its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StatusStage {
    Unstarted,
    Started,
    Closed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    pub name: String,
    pub stage: StatusStage,
}

impl Status {
    pub fn is(&self, name: &str) -> bool {
        text::same_name(&self.name, name)
    }
}

/// A ticket that blocks another.
#[derive(Clone, Debug, PartialEq)]
pub struct Blocker {
    pub key: TicketKey,
    pub id: TicketId,
    pub home: Home,
    pub status: Status,
    pub updated_at: DateTime<Utc>,
}

/// The parts of a ticket that are costly to read, and so are read only when it might start.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Details {
    pub description: String,
    pub url: Option<String>,
    /// A repository named outside the description, as a local ticket's front matter does.
    pub repository: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Ticket {
    pub key: TicketKey,
    pub id: TicketId,
    pub home: Home,
    pub title: String,
    pub status: Status,
    /// 1 (urgent) to 4 (low).
    pub priority: Option<u8>,
    /// A label in a group reads `group/child`.
    pub labels: Vec<String>,
    pub has_children: bool,
    pub archived: bool,
    /// Whether the ticket is assigned to the owner of the API key.
    pub mine: bool,
    /// Complete only once `details` has been read.
    pub blockers: Vec<Blocker>,
    pub details: Option<Details>,
    pub created_at: DateTime<Utc>,
    pub updated_at: DateTime<Utc>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_is_accepted_in_any_case_or_as_a_url() {
        for text in [
            "hrd-446",
            " HRD-446 ",
            "https://linear.app/acme/issue/HRD-446/add-retry?x=1",
        ] {
            assert_eq!(text.parse::<TicketId>().unwrap().as_str(), "HRD-446");
        }
    }

    #[test]
    fn an_id_cannot_carry_a_path_or_an_option() {
        for text in [
            "", "../a-1", "a-1/..", "-1", "--force", "a-", "a-1-2", "é-1",
        ] {
            assert!(text.parse::<TicketId>().is_err(), "{text}");
        }
    }

    #[test]
    fn any_id_that_is_accepted_is_safe_in_a_path_and_reads_back() {
        crate::sys::arbitrary::near(
            &["hrd-446", "https://linear.app/acme/issue/HRD-4/a-title"],
            |text| {
                let Ok(id) = text.parse::<TicketId>() else {
                    return;
                };
                assert!(
                    id.as_str()
                        .chars()
                        .all(|c| c.is_ascii_alphanumeric() || c == '-')
                        && !id.as_str().starts_with('-')
                );
                assert_eq!(id.lower().parse::<TicketId>().ok(), Some(id));
            },
        );
    }
}
