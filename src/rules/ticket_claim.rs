//! Words and reads the comments by which machines that share a source claim a ticket, and decides
//! which of them has it.
//!
//! A ticket's claims are numbered, and only one machine can write each number. A claim goes from
//! starting to started to released. One that stays at starting lapses, since its machine may have
//! died.

use std::sync::LazyLock;
use std::time::Duration;

use chrono::{DateTime, Utc};
use regex_lite::Regex;

use crate::config::Config;
use crate::model::pull::Comment;

/// A start that takes longer than this many patiences is taken for dead.
const PATIENCES_TO_START: u32 = 5;

static CLAIM: LazyLock<Option<Regex>> = LazyLock::new(|| {
    Regex::new(r"crew on (\S+) (is starting|has|has let go of) this ticket\. Claim (\d+), machine ([0-9a-f]+)\.").ok()
});

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MachineName {
    /// Random, and the same for as long as the machine keeps crew's state.
    pub id: String,
    /// For people. Two machines may have the same.
    pub host: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClaimStage {
    Starting,
    Started,
    Released,
}

impl ClaimStage {
    fn verb(self) -> &'static str {
        match self {
            Self::Starting => "is starting",
            Self::Started => "has",
            Self::Released => "has let go of",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TicketClaim {
    pub number: u32,
    pub machine: MachineName,
    pub stage: ClaimStage,
    /// When it was made, by the source's clock.
    pub at: DateTime<Utc>,
}

impl TicketClaim {
    pub fn text(&self) -> String {
        let MachineName { id, host } = &self.machine;
        format!(
            "crew on {host} {} this ticket. Claim {}, machine {id}.",
            self.stage.verb(),
            self.number
        )
    }

    fn read(comment: &Comment) -> Option<Self> {
        let (_, [host, verb, number, id]) = CLAIM.as_ref()?.captures(&comment.body)?.extract();
        Some(Self {
            number: number.parse().ok()?,
            machine: MachineName {
                id: id.into(),
                host: host.into(),
            },
            stage: [
                ClaimStage::Starting,
                ClaimStage::Started,
                ClaimStage::Released,
            ]
            .into_iter()
            .find(|stage| stage.verb() == verb)?,
            at: comment.at?,
        })
    }

    /// Says that this claim, of another machine, keeps a ticket from starting here.
    pub fn reason(&self) -> String {
        let MachineName { id, host } = &self.machine;
        let words = format!("crew on {host} (machine {id}) {} it", self.stage.verb());
        match self.stage {
            ClaimStage::Started => format!(
                "{words}; clean it up there, or if that machine is gone, delete its comment on the ticket"
            ),
            _ => words,
        }
    }
}

/// Whether a comment is crew talking to crew, and so no word for an agent.
pub fn is_claim(comment: &Comment) -> bool {
    TicketClaim::read(comment).is_some()
}

/// Returns a ticket's claims by number. A comment counts only under the id that `id_of` gives its
/// number, so an agent's or a person's imitation does not.
pub fn among<'a>(
    comments: impl Iterator<Item = &'a Comment>,
    id_of: impl Fn(u32) -> String,
) -> Vec<TicketClaim> {
    let read = |comment: &Comment| {
        TicketClaim::read(comment).filter(|claim| comment.id == id_of(claim.number))
    };
    let mut claims: Vec<_> = comments.filter_map(read).collect();
    claims.sort_by_key(|claim| claim.number);
    claims.dedup_by_key(|claim| claim.number);
    claims
}

pub fn lease(config: &Config) -> Duration {
    config.orchestrator.patience * PATIENCES_TO_START
}

/// The claim of another machine that keeps `own` from claiming the ticket, if there is one.
pub fn holder<'a>(
    claims: &'a [TicketClaim],
    own: &MachineName,
    now: DateTime<Utc>,
    lease: Duration,
) -> Option<&'a TicketClaim> {
    let last = claims.last().map(|claim| claim.number);
    claims
        .iter()
        .filter(|claim| claim.machine.id != own.id)
        .find(|claim| match claim.stage {
            ClaimStage::Started => true,
            ClaimStage::Starting => {
                Some(claim.number) == last && (now - claim.at).to_std().unwrap_or_default() < lease
            }
            ClaimStage::Released => false,
        })
}

/// The claim of another machine to which `own` has to give way, if there is one.
pub fn rival<'a>(claims: &'a [TicketClaim], own: &TicketClaim) -> Option<&'a TicketClaim> {
    claims
        .iter()
        .filter(|claim| claim.machine.id != own.machine.id)
        .find(|claim| match claim.stage {
            ClaimStage::Started => true,
            // A later claim that is released may have done the whole ticket meanwhile.
            ClaimStage::Starting | ClaimStage::Released => claim.number >= own.number,
        })
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::ClaimStage::{Released, Started, Starting};
    use super::*;

    fn claim(number: u32, machine: &str, stage: ClaimStage) -> TicketClaim {
        let machine = MachineName {
            id: machine.into(),
            host: "laptop".into(),
        };
        TicketClaim {
            number,
            machine,
            stage,
            at: DateTime::UNIX_EPOCH,
        }
    }

    fn comment(id: &str, claim: &TicketClaim) -> Comment {
        Comment {
            id: id.into(),
            author: String::new(),
            place: String::new(),
            body: claim.text(),
            at: Some(claim.at),
        }
    }

    #[test]
    fn the_first_comment_with_a_numbers_id_is_its_claim() {
        let comments = [
            comment("imitation", &claim(0, "c", Started)),
            comment("0", &claim(0, "a", Released)),
            comment("0", &claim(0, "b", Started)),
        ];
        assert_eq!(
            among(comments.iter(), |number| number.to_string()),
            [claim(0, "a", Released)]
        );
    }

    #[test]
    fn only_a_start_that_never_came_lapses() {
        let own = claim(9, "b", Starting).machine;
        let holds = |stage, seconds| {
            holder(
                &[claim(0, "a", stage)],
                &own,
                DateTime::UNIX_EPOCH + TimeDelta::seconds(seconds),
                Duration::from_secs(10),
            )
            .is_some()
        };
        assert_eq!(
            [
                holds(Starting, 9),
                holds(Starting, 10),
                holds(Started, 999),
                holds(Released, 0)
            ],
            [true, false, true, false]
        );
    }

    #[test]
    fn a_machine_that_slept_through_anothers_whole_run_gives_way() {
        let claims = [claim(0, "a", Starting), claim(1, "b", Released)];
        assert_eq!(rival(&claims, &claims[0]), Some(&claims[1]));
    }

    #[test]
    fn whichever_of_two_machines_reads_last_gives_way() {
        let slow = claim(0, "a", Started);
        let taker = claim(1, "b", Starting);
        let claims = [slow.clone(), taker.clone()];
        assert_eq!(
            (rival(&claims, &slow), rival(&claims, &taker)),
            (Some(&taker), Some(&slow))
        );
        assert_eq!(
            rival(&[claim(0, "a", Starting), taker.clone()], &taker),
            None
        );
    }
}
