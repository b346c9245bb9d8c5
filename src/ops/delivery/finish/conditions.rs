//! Refuses a finish whose ticket, pull request, remote or base does not allow one.

use crate::adapters::git::Repo;
use crate::error::{Error, Result};
use crate::model::pull::PullState;
use crate::model::run::Run;
use crate::model::run::oversight::TicketState;
use crate::ops::delivery::session::DeliverySession;
use crate::ops::delivery::sync::Synced;
use crate::rules::ticket_state;

pub(super) fn no_commits() -> Error {
    Error::new("there are no commits to deliver").hint("commit the work first")
}

/// Fails if the ticket is closed. While its source cannot be read, the last tick's reading decides.
pub(super) fn require_open_ticket(session: &DeliverySession<'_>) -> Result<()> {
    let DeliverySession { crew, run, .. } = session;
    let state = match crew.ticket_of(run) {
        Ok(ticket) => ticket_state::of(&crew.config, run, &ticket),
        Err(_) => run.oversight.ticket_state,
    };
    if state != TicketState::Closed {
        return Ok(());
    }
    Err(Error::new(format!(
        "{} is closed, so its work is not wanted",
        run.ticket.id
    ))
    .hint("a person can reopen the ticket, and then finish"))
}

/// Fails if the pull request that the sync found has ended since. A push would start another with
/// its commits.
pub(super) fn require_open_pull(session: &DeliverySession<'_>, synced: &Synced) -> Result<()> {
    let Some(number) = synced.pull else {
        return Ok(());
    };
    let github = session.crew.github_of(&session.run)?;
    match github.view(&number.to_string())?.state() {
        PullState::Open => Ok(()),
        state => Err(Error::new(format!("#{number} was {state} meanwhile")).hint("finish again")),
    }
}

/// Fails if the run's pull request was closed unmerged, and no person has resumed the run since.
pub(super) fn require_no_rejection(run: &Run) -> Result<()> {
    match &run.delivery.pull {
        Some(pull) if pull.state == PullState::Closed && !run.delivery.is_answering => Err(
            Error::new(format!("#{} was closed without a merge", pull.number))
                .hint("end your turn; a person decides whether the work goes on"),
        ),
        _ => Ok(()),
    }
}

pub(super) fn require_remote(session: &DeliverySession<'_>) -> Result<()> {
    if session.repo.has_any_remote()? {
        return Ok(());
    }
    let id = session.run.ticket.id.lower();
    let hint = format!("a person can run `crew finish {id} --local` on the host");
    Err(Error::new("the repository has no remote to push to").hint(hint))
}

/// Fails if the synced branch adds nothing to its base, or if pushing it would publish commits of
/// the clone's base branch.
pub(super) fn require_pushable(session: &DeliverySession<'_>, synced: &Synced) -> Result<()> {
    let base = &synced.onto.base.branch;
    if synced.tip == synced.onto.tip {
        return Err(no_commits().within(format!("{base} has all of this work already")));
    }

    if session.repo.has_unpushed_base(base, &synced.tip)? {
        let id = session.run.ticket.id.lower();
        return Err(Error::new(format!(
            "this work is built on commits of the clone's {base} that were never pushed"
        ))
        .hint(format!(
            "a person can push {base} first, or run `crew finish {id} --local`"
        ))
        .hint(format!(
            "to publish them with it, run `git update-ref -d {}` in the clone",
            Repo::landed_ref(base)
        )));
    }
    Ok(())
}
