//! Defines the identifier by which people name a ticket.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Kind};
use crate::model::name::SourceName;

/// The longest id that a source may give a ticket.
pub const LONGEST_ID: usize = 64;
pub const LONGEST_SOURCE_NAME: usize = 32;

/// Letters and digits joined by single hyphens, such as `HRD-446` or `GC-20260608-001`. It is safe
/// in a path, a branch and a window name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct TicketId {
    text: String,
    /// Where the colon was, if a person wrote `<source>:<id>`. Comparisons leave it out.
    colon: Option<usize>,
}

impl TicketId {
    /// Accepts an id as a source may have it, in any case.
    pub fn new(text: &str) -> Option<Self> {
        Self::of_at_most(text, LONGEST_ID)
    }

    fn of(text: &str) -> Self {
        Self {
            text: text.to_ascii_uppercase(),
            colon: None,
        }
    }

    /// The source and the id there, if a person has named both.
    pub fn with_named_source(&self) -> Option<(SourceName, Self)> {
        let (source, rest) = self.text.split_at_checked(self.colon?)?;
        Some((
            SourceName::new(source.to_lowercase()),
            Self::new(rest.get(1..)?)?,
        ))
    }

    fn of_at_most(text: &str, length: usize) -> Option<Self> {
        let is_word =
            |word: &str| !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric());
        (text.len() <= length && text.split('-').all(is_word)).then(|| Self::of(text))
    }

    /// Accepts only a team and a number, as in `HRD-446`.
    pub fn numbered(text: &str) -> Option<Self> {
        Self::new(text).filter(Self::is_numbered)
    }

    /// Makes an id of any text, by joining its letters and digits. A long one keeps its end, where
    /// a number would be.
    pub fn from_any(text: &str) -> Self {
        let words = text
            .split(|c: char| !c.is_ascii_alphanumeric())
            .filter(|word| !word.is_empty());
        let joined = words.collect::<Vec<_>>().join("-");
        let end = &joined[joined.len().saturating_sub(LONGEST_ID)..];
        Self::new(end.trim_start_matches('-')).unwrap_or_else(|| Self::of("unnamed"))
    }

    pub fn is_numbered(&self) -> bool {
        self.text
            .split_once('-')
            .is_some_and(|(_, number)| number.chars().all(|c| c.is_ascii_digit()))
    }

    /// The id with its source's name in front, which tells it from the same id in another source.
    pub fn in_source(&self, source: &SourceName) -> Self {
        Self::of(&format!("{source}-{self}"))
    }

    /// Undoes [`Self::in_source`], if the id starts with this source's name.
    pub fn without_source(&self, source: &SourceName) -> Option<Self> {
        Self::new(self.lower().strip_prefix(&format!("{source}-"))?)
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The form used in the names of worktrees, branches and windows.
    pub fn lower(&self) -> String {
        self.text.to_ascii_lowercase()
    }

    /// The part before the last dash, such as `HRD`.
    pub fn team(&self) -> &str {
        self.text.rsplit_once('-').map_or("", |(team, _)| team)
    }

    /// The number after the last dash, or else 0.
    pub fn number(&self) -> u64 {
        self.text
            .rsplit_once('-')
            .and_then(|(_, number)| number.parse().ok())
            .unwrap_or(0)
    }

    /// The error for text that names no ticket.
    pub fn not_an_id(text: &str) -> Error {
        Error::of(Kind::Usage, format!("{text:?} is not a ticket id"))
            .hint("give an id such as HRD-446, or the ticket's URL")
    }
}

/// Reads the id in the address of a ticket's page, or in `owner/name#12`.
fn id_in_address(text: &str) -> Option<TicketId> {
    let first_part = |rest: &str| rest.split(['/', '?', '#']).next().map(str::to_owned);
    if let Some((_, rest)) = text.split_once("/issue/").or(text.split_once("/browse/")) {
        return TicketId::new(&first_part(rest)?);
    }

    let (repository, rest) = text.split_once("/issues/").or(text.split_once('#'))?;
    let name = repository
        .rsplit('/')
        .next()
        .filter(|name| !name.is_empty())?;
    let number: u64 = first_part(rest)?.parse().ok()?;
    Some(TicketId::from_any(&format!("{name}-{number}")))
}

impl FromStr for TicketId {
    type Err = Error;

    /// Also accepts a ticket's URL, and `<source>:<id>`.
    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        let joined = text.replacen(':', "-", 1);
        Self::of_at_most(&joined, LONGEST_SOURCE_NAME + 1 + LONGEST_ID)
            .map(|id| Self {
                colon: text.find(':'),
                ..id
            })
            .or_else(|| id_in_address(text))
            .ok_or_else(|| Self::not_an_id(text))
    }
}

impl TryFrom<String> for TicketId {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<TicketId> for String {
    fn from(id: TicketId) -> Self {
        id.text
    }
}

impl PartialEq for TicketId {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for TicketId {}

impl Ord for TicketId {
    fn cmp(&self, other: &Self) -> Ordering {
        self.text.cmp(&other.text)
    }
}

impl PartialOrd for TicketId {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for TicketId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.text.hash(state);
    }
}

impl fmt::Display for TicketId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_is_accepted_in_any_case_or_as_a_url() {
        for (text, id) in [
            ("hrd-446", "HRD-446"),
            (" HRD-446 ", "HRD-446"),
            (
                "https://linear.app/acme/issue/HRD-446/add-retry?x=1",
                "HRD-446",
            ),
            (
                "https://acme.atlassian.net/browse/OPS-7?focusedId=1",
                "OPS-7",
            ),
            (
                "https://github.com/acme/next.js/issues/12#issuecomment-1",
                "NEXT-JS-12",
            ),
            ("acme/api#12", "API-12"),
            ("gc-20260608-001", "GC-20260608-001"),
            ("todo:flaky", "TODO-FLAKY"),
        ] {
            assert_eq!(text.parse::<TicketId>().unwrap().as_str(), id);
        }
    }

    #[test]
    fn an_id_cannot_carry_a_path_or_an_option() {
        for text in [
            "", "../a-1", "a-1/..", "-1", "--force", "a-", "a--1", "é-1", "#1", "a:b:c",
        ] {
            assert!(text.parse::<TicketId>().is_err(), "{text}");
        }
    }

    #[test]
    fn any_id_that_is_accepted_is_safe_in_a_path_and_reads_back() {
        let samples = [
            "hrd-446",
            "https://linear.app/acme/issue/HRD-4/a-title",
            "ops:a-1",
            "acme/api#12",
        ];
        crate::sys::arbitrary::near(&samples, |text| {
            for id in text.parse().into_iter().chain([TicketId::from_any(text)]) {
                assert!(
                    id.as_str()
                        .chars()
                        .all(|c| c.is_ascii_alphanumeric() || c == '-')
                        && !id.as_str().starts_with('-')
                );
                assert_eq!(id.lower().parse::<TicketId>().ok(), Some(id));
            }
        });
    }
}
