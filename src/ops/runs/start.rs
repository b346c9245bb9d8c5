//! Starts a ticket: claims a slot, fetches the base, checks out a worktree and launches the agent.
//! A failure undoes what this attempt made, and only that.

use std::path::PathBuf;

use chrono::Utc;

use super::launch::first_message::LaunchReason;
use super::launch::{self, assign, host_commands};
use super::lock::LockedRun;
use super::ticket_claim::{self, TicketClaims};
use super::undo::undo_failed_start;
use super::window::attach_hint;
use super::worktree::base::BaseFetches;
use super::worktree::create::{borrow_worktree, make_worktree};
use super::writeback;
use crate::adapters::git::Repo;
use crate::adapters::terminal;
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::run::{BranchOrigin, Run};
use crate::model::ticket::{SKIP_SETUP_LABEL, Ticket};
use crate::ops::crew::Crew;
use crate::output::text;
use crate::rules::facts::Board;
use crate::rules::plan::{self, Start};
use crate::rules::repository;
use crate::sys::lock::Lock;
use crate::sys::{failpoint, files, wait};

/// Work that a run takes over, and never removes.
pub struct ExistingWork {
    /// Unset for a worktree with a detached HEAD.
    pub branch: Option<String>,
    pub worktree: Option<PathBuf>,
}

/// Takes a slot and records the run in one transaction, before any side effect. Returns `None` if
/// another process was first. With no `board`, which is how a person starts a ticket by name, the
/// cap does not apply.
pub fn claim(
    crew: &Crew,
    ticket: &Ticket,
    start: &Start,
    board: Option<&Board>,
    existing: Option<ExistingWork>,
) -> Result<Option<LockedRun>> {
    let run = new_run(crew, ticket, start, existing)?;
    let files = crew.machine.files(&run);
    let step = Lock::take_in_turn(&files.step_lock())?;

    let pool = crew.config.pool_of(&run);
    let admit = |runs: &[Run]| match board {
        Some(board) => plan::still_admits(&crew.config, Utc::now(), board, runs, ticket, pool),
        None => plan::is_free(runs, ticket),
    };
    let event = Event::new(
        EventKind::Claimed,
        format!("{} with {}", run.place.repository, start.model),
    );
    let revision = board.map_or(i64::MAX, |board| board.revision);
    let added = crew.store().add(&run, &event, revision, admit);
    if !matches!(added, Ok(true)) {
        files::remove(files.path())?;
    }

    failpoint::reach("start-claimed");
    Ok(added?.then_some(LockedRun::new(run, step)))
}

/// Returns the record of a run that is about to be claimed.
fn new_run(
    crew: &Crew,
    ticket: &Ticket,
    start: &Start,
    existing: Option<ExistingWork>,
) -> Result<Run> {
    let place = crew.config.place(&start.repository, &ticket.id);
    let mut run = Run::new(
        ticket.id.clone(),
        ticket.home.source.clone(),
        place,
        start.backends.terminal,
        Utc::now(),
    );
    run.update_ticket_names(ticket);
    run.oversight.ticket_reference = ticket
        .details
        .as_ref()
        .and_then(|details| details.reference.clone())
        .filter(|reference| reference != ticket.id.as_str());
    run.oversight.awaits_setup = true;
    run.oversight.skips_setup = ticket
        .labels
        .iter()
        .any(|label| text::same_name(label, SKIP_SETUP_LABEL));

    let repo = Repo::of(&run).with_users_remotes();
    run.place.remote = repo.remote().to_owned();
    run.oversight.push_remote = repo.push_remote().map(str::to_owned);
    run.oversight.stack = start.stack.as_deref().cloned();

    if let Some(ExistingWork { branch, worktree }) = existing {
        run.place.branch_origin = BranchOrigin::Foreign;
        run.place.is_borrowed = worktree.is_some();
        run.place.branch = branch.unwrap_or(run.place.branch);
        run.place.worktree = worktree.unwrap_or(run.place.worktree);
    }

    let model = crew.config.models.get(start.model.as_str())?;
    assign::assign(crew, &mut run, model, start.backends.runner);
    Ok(run)
}

/// Gives a claimed run its worktree and a live agent, or undoes the start.
pub fn provision(
    crew: &Crew,
    claimed: LockedRun,
    ticket: &Ticket,
    fetches: &BaseFetches,
) -> Result<Run> {
    let machine = &crew.machine;
    let run = match check_out_and_launch(crew, &claimed.run, ticket, fetches) {
        Ok(run) => run,
        Err(error) => undo_failed_start(machine, &machine.store.run(&claimed.run.id)?, error)
            .inspect_err(|_| ticket_claim::release_or_warn(crew, &claimed.run))?,
    };
    failpoint::reach("start-launched");

    machine.store.clear_start_failure(&ticket.key)?;
    tracing::info!(ticket = %ticket.id, "started; attach with `{}`", attach_hint(&run));
    writeback::write_pending_or_warn(crew, &claimed);
    Ok(run)
}

fn check_out_and_launch(
    crew: &Crew,
    run: &Run,
    ticket: &Ticket,
    fetches: &BaseFetches,
) -> Result<Run> {
    let claims = TicketClaims::of(crew, run)?;
    let own_claim = claims.as_ref().map(TicketClaims::take).transpose()?;

    let details = ticket.details.clone().unwrap_or_default();
    let warm_up = || terminal::get(run.launch.terminal).warm_up(&crew.config.withheld_variables());
    let named = match &run.oversight.stack {
        Some(stack) => Some(stack.branch.clone()),
        None => repository::base(&details)?,
    };
    let fetch = || fetches.base(crew, &Repo::of(run), named.as_deref());
    let meanwhile = || {
        warm_up();
        fetches.settings(&Repo::of(run))
    };
    let (settings, base) = wait::both(meanwhile, fetch);
    let base = base?;

    let run = if run.place.is_borrowed {
        borrow_worktree(crew, run, base)?
    } else {
        make_worktree(crew, run, &base, Option::as_ref(&settings))?
    };

    host_commands::run_host_hook(crew, &run)?;
    let todo = Some(ticket.status.name.clone());
    let spec = launch::prepare(crew, &run, &details, &LaunchReason::First, todo)?;
    // A claim that is confirmed never lapses, so all that can take long comes first.
    if let Some((claims, own)) = claims.zip(own_claim) {
        claims.confirm(&own)?;
    }
    launch::hand_over(crew, &run, &spec)
}
