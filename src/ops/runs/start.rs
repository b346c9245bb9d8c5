//! Starts a ticket: claim, fetch, check out, launch. A failure undoes what this attempt made, and only that.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};

use chrono::Utc;

use super::briefing::Opening;
use super::reconcile::WIND_DOWN;
use super::{Owned, attach_hint, environment, launch, take_turn, with_window, writeback};
use crate::adapters::git::{Condition, Oid, Repo, RunRefs, Worktree};
use crate::adapters::terminal;
use crate::error::{Error, Kind, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::{Base, BranchOrigin, Ending, Run, State, Step};
use crate::model::ticket::Ticket;
use crate::ops::crew::Crew;
use crate::output::progress::Progress;
use crate::rules::facts::Board;
use crate::rules::plan::{self, Start};
use crate::rules::repository;
use crate::runtime::machine::Machine;
use crate::sys::lock::Lock;
use crate::sys::wait::{self, locked};
use crate::sys::{failpoint, files};

type Fetch = Arc<OnceLock<Result<Base>>>;

/// The bases of each clone, fetched once for all the tickets of a tick.
#[derive(Default)]
pub struct Fetches(Mutex<HashMap<(PathBuf, Option<String>), Fetch>>);

impl Fetches {
    /// `named` is a branch that is wanted in place of the default one.
    pub fn base(&self, crew: &Crew, repo: &Repo, named: Option<&str>) -> Result<Base> {
        let fetch = Arc::clone(locked(&self.0).entry((repo.dir().to_owned(), named.map(str::to_owned))).or_default());
        let fetched = fetch.get_or_init(|| {
            let _progress = Progress::start(repo.dir().display(), "fetching");
            let _turn = take_turn(&crew.machine.state.clone_lock("fetch", repo.dir()))?;
            repo.fetch_base(named.or(crew.config.default_branch.as_deref()))
        });
        fetched.clone()
    }
}

/// Work that a run takes over, and never removes.
pub struct Existing {
    /// Unset for a worktree with a detached HEAD.
    pub branch: Option<String>,
    pub worktree: Option<PathBuf>,
}

/// Takes a slot and records the run in one transaction, before any side effect. `None` if another process was
/// first. With no `board`, which is how a person starts a ticket by name, the cap does not apply.
pub fn claim(
    crew: &Crew,
    ticket: &Ticket,
    start: &Start,
    board: Option<&Board>,
    existing: Option<Existing>,
) -> Result<Option<Owned>> {
    let place = crew.config.place(&start.repository, &ticket.id);
    let mut run = Run::new(ticket.id.clone(), ticket.source(), place, start.backends.terminal, Utc::now());
    run.follow(ticket);
    if let Some(Existing { branch, worktree }) = existing {
        (run.branch_origin, run.is_borrowed) = (BranchOrigin::Foreign, worktree.is_some());
        (run.branch, run.worktree) = (branch.unwrap_or(run.branch), worktree.unwrap_or(run.worktree));
    }
    super::assign(crew, &mut run, crew.config.models.get(start.model.as_str())?, start.backends.runner);
    let files = crew.machine.files(&run);
    let step = take_turn(&files.step_lock())?;
    let admit = |runs: &[Run]| match board {
        Some(board) => plan::still_admits(&crew.config, board, runs, ticket),
        None => !runs.iter().any(|run| run.is_for(ticket)),
    };
    let event = Event::new(EventKind::Claimed, format!("{} with {}", run.repository, start.model));
    let added = crew.store().add(&run, &event, board.map_or(i64::MAX, |board| board.revision), admit);
    if !matches!(added, Ok(true)) {
        files::remove(files.path())?;
    }
    failpoint::reach("start-claimed");
    Ok(added?.then_some(Owned { run, _step: step }))
}

/// Takes a claimed run to a live agent.
pub fn provision(crew: &Crew, claimed: Owned, ticket: &Ticket, fetches: &Fetches) -> Result<Run> {
    let (machine, id) = (&crew.machine, &claimed.run.id);
    let details = ticket.details.clone().unwrap_or_default();
    let (_, base) = wait::both(
        || terminal::get(claimed.run.terminal).warm_up(&crew.config.withheld_variables()),
        || fetches.base(crew, &Repo::of(&claimed.run), repository::base(&details)?.as_deref()),
    );
    let launched = base
        .and_then(|base| {
            if claimed.run.is_borrowed {
                borrow_worktree(crew, &claimed.run, base)
            } else {
                make_worktree(crew, &claimed.run, &base)
            }
        })
        .and_then(|run| launch::launch(crew, &run, &details, &Opening::First, Some(ticket.status.name.clone())));
    let run = launched.or_else(|error| give_up(machine, &machine.store.run(id)?, error))?;
    failpoint::reach("start-launched");
    machine.store.clear_setback(&ticket.key)?;
    tracing::info!(ticket = %ticket.id, "started; attach with `{}`", attach_hint(&run));
    writeback::settle_or_warn(crew, &claimed);
    Ok(run)
}

fn borrow_worktree(crew: &Crew, run: &Run, base: Base) -> Result<Run> {
    environment::repo_file_at(&Repo::of(run), &base.commit)?;
    let worktree = Worktree::of(run);
    if worktree.branch()?.is_none() {
        worktree.start_branch(&run.branch)?;
    }
    crew.store().change(&run.id, |run| {
        (run.step, run.base) = (Step::Ready, Some(base));
        Some(Event::new(EventKind::Step, format!("borrowed {}", run.worktree.display())))
    })
}

fn make_worktree(crew: &Crew, run: &Run, base: &Base) -> Result<Run> {
    let (repo, worktree) = (Repo::of(run), Worktree::of(run));
    let _progress = Progress::start(&run.ticket, format!("checking out {}", run.repository));
    let file = environment::repo_file_at(&repo, &base.commit)?;
    if files::exists(&run.worktree) {
        return Err(Error::new(format!("{} is in the way", run.worktree.display())).hint("move it"));
    }
    let is_new = repo.tip(&format!("refs/heads/{}", run.branch))?.is_none();
    crew.store().change(&run.id, |run| {
        (run.step, run.base) = (Step::CheckingOut, Some(base.clone()));
        if is_new {
            run.branch_origin = BranchOrigin::Made;
        }
        Some(Event::new(EventKind::Step, format!("checking out {}", if is_new { &base.commit } else { &run.branch })))
    })?;
    failpoint::reach("start-fetched");
    let busy = take_turn(&crew.machine.files(run).checkout_lock())?;
    {
        let _turn = take_turn(&crew.machine.state.clone_lock("worktrees", repo.dir()))?;
        worktree.register(&run.branch, is_new.then_some(&base.commit), &busy)?;
    }
    failpoint::reach("start-registered");
    worktree.check_out(is_new, &busy)?;
    failpoint::reach("start-checked-out");
    for path in worktree.copy_ignored(&file.copy)? {
        tracing::warn!(ticket = %run.ticket, "did not copy {}, which leads outside the clone", path.display());
    }
    crew.store().change(&run.id, |run| {
        run.step = Step::Ready;
        Some(Event::new(EventKind::Step, "checked out"))
    })
}

/// Undoes a failed start, unless its supervisor took the run after all.
fn give_up(machine: &Machine, run: &Run, error: Error) -> Result<Run> {
    // Holding this keeps out a supervisor that is merely late.
    let unsupervised = Lock::take_within(&machine.files(run).supervisor_lock(), WIND_DOWN)?;
    let run = machine.store.run(&run.id)?;
    if run.state != State::Provisioning {
        return Ok(run);
    }
    let failure = (error.kind() != Kind::Cancelled).then(|| error.with_hints());
    if let Some(Err(undoing)) = unsupervised.map(|_lock| undo(machine, &run, failure.as_deref())) {
        tracing::warn!(ticket = %run.ticket, "cannot undo the failed start yet: {}", undoing.with_hints());
    }
    Err(error)
}

/// Undoes the start of a dispatcher that died. If a person has since worked in the worktree, it stays.
pub(super) fn undo_abandoned(machine: &Machine, run: &Run) -> Result<()> {
    let _quiet = Lock::take_within(&machine.files(run).checkout_lock(), WIND_DOWN)?
        .ok_or_else(|| Error::new("git is still working on an abandoned checkout"))?;
    if has_been_worked_in(run)? {
        let ending = Ending::Lost { why: "its start was cut short".into() };
        return machine.store.change(&run.id, |run| Some(run.end(ending))).map(drop);
    }
    tracing::info!(ticket = %run.ticket, "undoing a start that was cut short");
    undo(machine, run, None)
}

pub(super) fn has_been_worked_in(run: &Run) -> Result<bool> {
    let worktree = Worktree::of(run);
    if run.is_borrowed && run.step == Step::Ready {
        return Ok(true);
    }
    if run.step == Step::Claimed || !worktree.is_checked_out() {
        return Ok(false);
    }
    Ok(!worktree.changes()?.are_none() || worktree.branch()?.as_ref() != Some(&run.branch))
}

fn undo(machine: &Machine, run: &Run, failure: Option<&str>) -> Result<()> {
    if run.window.is_some() {
        let _ = with_window(run, |terminal, sought| terminal.close(sought));
    }
    if run.step != Step::Claimed && !run.is_borrowed {
        let (repo, worktree) = (Repo::of(run), Worktree::of(run));
        let is_bare = || files::entries(&run.worktree).all(|entry| entry.ends_with(".git"));
        match worktree.condition()? {
            Condition::Linked(_) => worktree.set_aside()?,
            Condition::Unregistered if is_bare() => worktree.set_aside()?,
            _ => {}
        }
        failpoint::reach("undo-set-aside");
        worktree.finish_removal()?;
        let branch = format!("refs/heads/{}", run.branch);
        let mut made = repo.refs(&[&branch, &RunRefs::of(&run.id).published()])?;
        let start = run.base.as_ref().map(|base| Oid::parse(&base.commit)).transpose()?;
        let may_go = run.branch_origin == BranchOrigin::Made
            && made.get(&branch) == start.as_ref()
            && !repo.is_checked_out(&run.branch)?;
        made.retain(|name, _| name.starts_with("refs/crew/") || (may_go && *name == branch));
        repo.delete_refs(&made)?;
    }
    machine.store.withdraw(run, failure)?;
    files::remove(machine.files(run).path())
}
