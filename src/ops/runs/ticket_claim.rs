//! Claims a ticket at its source, so that of the machines which share the source only one starts
//! it.
//!
//! A machine claims before it makes anything, and marks its claim as started just before the
//! launch. Each time it writes first and reads afterwards. So of a slow machine and one that takes
//! over its lapsed claim, at least one sees the other, and gives way.

use std::collections::HashMap;
use std::io::Write;

use chrono::Utc;

use crate::adapters::source::Source;
use crate::error::{Error, Kind, Result};
use crate::model::name::TicketKey;
use crate::model::run::Run;
use crate::model::ticket::Ticket;
use crate::ops::crew::Crew;
use crate::rules::ticket_claim::{self, ClaimStage, MachineName, TicketClaim};
use crate::sys::{failpoint, files};

/// A comment that a person has deleted keeps its id from being used again.
const MOST_SPENT_NUMBERS: u32 = 20;

/// The claims on one run's ticket.
pub struct TicketClaims<'a> {
    crew: &'a Crew,
    source: &'a dyn Source,
    key: &'a TicketKey,
    machine: MachineName,
}

impl<'a> TicketClaims<'a> {
    /// Returns `None` for a ticket that no other machine can see.
    pub fn of(crew: &'a Crew, run: &'a Run) -> Result<Option<Self>> {
        let Some(key) = run
            .ticket
            .key
            .as_ref()
            .filter(|_| crew.config.is_shared(&run.ticket.source))
        else {
            return Ok(None);
        };
        Ok(Some(Self {
            crew,
            source: crew.sources.get(&run.ticket.source)?,
            key,
            machine: this_machine(crew)?,
        }))
    }

    /// Fails with the kind `Exists` if another machine has the ticket.
    pub fn take(&self) -> Result<TicketClaim> {
        let earlier = self.read()?;
        let lease = ticket_claim::lease(&self.crew.config);
        give_way_to(ticket_claim::holder(
            &earlier,
            &self.machine,
            Utc::now(),
            lease,
        ))?;

        // A start that keeps failing must not add a comment each time. The claim is as old as it
        // was, so another machine may take it over sooner, and then this one gives way.
        if let Some(own) = earlier.last().filter(|it| it.machine.id == self.machine.id) {
            self.write(own, ClaimStage::Starting)?;
            give_way_to(ticket_claim::rival(&self.read()?, own))?;
            return Ok(own.clone());
        }

        let first = earlier
            .last()
            .map_or(0, |claim| claim.number.saturating_add(1));
        for number in first..first.saturating_add(MOST_SPENT_NUMBERS) {
            let own = TicketClaim {
                number,
                machine: self.machine.clone(),
                stage: ClaimStage::Starting,
                at: Utc::now(),
            };
            self.source.claim(
                self.key,
                &self.source.claim_id(self.key, number),
                &own.text(),
            )?;

            let claims = self.read()?;
            give_way_to(ticket_claim::rival(&claims, &own))?;
            if claims.iter().any(|claim| claim.number == number) {
                failpoint::reach("ticket-claimed");
                return Ok(own);
            }
        }
        Err(Error::new("crew's claim does not show on the ticket")
            .hint("check that its account may comment there"))
    }

    /// Makes the claim one that does not lapse. Fails like [`Self::take`] if it has been taken
    /// over.
    pub fn confirm(&self, own: &TicketClaim) -> Result<()> {
        give_way_to(ticket_claim::rival(&self.read()?, own))?;
        self.write(own, ClaimStage::Started)?;
        give_way_to(ticket_claim::rival(&self.read()?, own))
    }

    fn release(&self) -> Result<()> {
        let is_held_here = |claim: &&TicketClaim| {
            claim.machine.id == self.machine.id && claim.stage != ClaimStage::Released
        };
        self.read()?
            .iter()
            .filter(is_held_here)
            .try_for_each(|claim| self.write(claim, ClaimStage::Released))
    }

    fn read(&self) -> Result<Vec<TicketClaim>> {
        Ok(read(self.source, std::slice::from_ref(self.key))?
            .remove(self.key)
            .unwrap_or_default())
    }

    fn write(&self, claim: &TicketClaim, stage: ClaimStage) -> Result<()> {
        let text = TicketClaim {
            stage,
            ..claim.clone()
        }
        .text();
        self.source.put_comment(
            self.key,
            &self.source.claim_id(self.key, claim.number),
            &text,
        )
    }
}

fn give_way_to(other: Option<&TicketClaim>) -> Result<()> {
    other.map_or(Ok(()), |claim| Err(Error::of(Kind::Exists, claim.reason())))
}

/// Fails like [`TicketClaims::take`] if the ticket's source says that another machine has it.
pub fn require_unclaimed(crew: &Crew, ticket: &Ticket) -> Result<()> {
    if !crew.config.is_shared(&ticket.home.source) {
        return Ok(());
    }
    let source = crew.sources.get(&ticket.home.source)?;
    let holder = holders(crew, source, std::slice::from_ref(&ticket.key))?.pop();
    give_way_to(holder.and_then(|(_, claim)| claim).as_ref())
}

/// Lets other machines start the run's ticket. A claim that stays does not hold this machine back.
pub fn release_or_warn(crew: &Crew, run: &Run) {
    let released = TicketClaims::of(crew, run)
        .and_then(|claims| claims.map_or(Ok(()), |claims| claims.release()));
    if let Err(error) = released {
        tracing::warn!(ticket = %run.ticket.id, "cannot release its claim; delete crew's comment if another machine is to start it: {error}");
    }
}

fn read(source: &dyn Source, keys: &[TicketKey]) -> Result<HashMap<TicketKey, Vec<TicketClaim>>> {
    let comments = source.claims(keys)?;
    let of_ticket = |key: &TicketKey| {
        let on_ticket = comments
            .iter()
            .filter(|(on, _)| on == key)
            .map(|(_, comment)| comment);
        (
            key.clone(),
            ticket_claim::among(on_ticket, |number| source.claim_id(key, number)),
        )
    };
    Ok(keys.iter().map(of_ticket).collect())
}

/// Returns, for each of a source's tickets, the claim by which another machine has it.
pub fn holders(
    crew: &Crew,
    source: &dyn Source,
    keys: &[TicketKey],
) -> Result<Vec<(TicketKey, Option<TicketClaim>)>> {
    let own = this_machine(crew)?;
    let lease = ticket_claim::lease(&crew.config);
    let holder = |(key, claims): (TicketKey, Vec<TicketClaim>)| {
        (
            key,
            ticket_claim::holder(&claims, &own, Utc::now(), lease).cloned(),
        )
    };
    Ok(read(source, keys)?.into_iter().map(holder).collect())
}

pub fn this_machine(crew: &Crew) -> Result<MachineName> {
    let state = &crew.machine.state;
    if !state.machine_id().exists() {
        let mut draft = tempfile::NamedTempFile::new_in(state.path())?;
        draft.write_all(&uuid::Uuid::new_v4().simple().to_string().as_bytes()[..12])?;
        // Another process may have been first, and then its id stands.
        let _ = draft.persist_noclobber(state.machine_id());
    }

    let id = files::read_text(&state.machine_id())?.trim().to_lowercase();
    if id.is_empty() || !id.chars().all(|c| c.is_ascii_hexdigit()) {
        return Err(Error::new(format!(
            "{} is not this machine's id",
            state.machine_id().display()
        ))
        .hint("delete it, and crew makes a new one"));
    }
    let system = rustix::system::uname();
    let host: String = system
        .nodename()
        .to_string_lossy()
        .chars()
        .take_while(|c| c.is_ascii_alphanumeric() || *c == '-')
        .collect();
    Ok(MachineName {
        id,
        host: if host.is_empty() {
            "unnamed".into()
        } else {
            host
        },
    })
}
