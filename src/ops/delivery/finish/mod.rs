//! The finish, which is the one way by which work leaves a run: it syncs the branch, checks it, and
//! then pushes it and opens a pull request, or merges it locally. Every step is safe to repeat.

mod attempt;
mod checks;
mod conditions;
mod dependencies;
mod pull_request;
mod sign;

use std::time::{Duration, Instant};

use self::conditions::{
    no_commits, require_no_rejection, require_open_pull, require_open_ticket, require_pushable,
    require_remote,
};
use super::inspect::has_commits;
use super::session::DeliverySession;
use super::sync::{self, OnRejection, Synced};
use super::{merge, review};

use crate::error::{Context, Error, Result};
use crate::model::event::EventKind;
use crate::model::pull::{PullOptions, PullState};
use crate::model::run::Run;

use crate::ops::crew::Crew;
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::worktree::base;
use crate::ops::runs::{notify, writeback};
use crate::rules::pull_text::{self, FinishFacts};
use crate::rules::stack;
use crate::sys::failpoint;

/// After a verify and a review that take longer than this, the ticket and the pull request are read
/// again.
const READING_LIFETIME: Duration = Duration::from_secs(1);

/// Who asked for the finish.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    /// The run's agent, or crew in its place.
    Agent,
    /// A person on the host, who thereby approves changes to protected paths.
    Person(FinishTarget),
    /// `finish --all`, which has looked at no run in particular.
    Batch(FinishTarget),
}

/// Where the finish takes the work.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FinishTarget {
    /// Open a pull request.
    Review,
    /// Also approve this commit, so that crew merges it when its checks have passed.
    Merge,
    /// Merge into the clone's base branch, with no forge.
    Local,
}

/// Finishes the run, records a refusal, and updates the ticket. Returns what to tell the caller.
pub fn finish(crew: &Crew, run: &Run, options: &PullOptions, caller: Caller) -> Result<String> {
    let mut session = DeliverySession::open(crew, run)?;
    if caller == Caller::Agent {
        attempt::begin(&mut session, options)?;
    }

    // Feedback past the last round went to a person, and their finish is the answer to it.
    let delivery = &session.run.delivery;
    let is_past_its_rounds = u64::from(delivery.rounds) >= crew.config.delivery.maximum_rounds;
    let is_answer =
        caller != Caller::Agent && delivery.needs_person.is_some() && is_past_its_rounds;
    let answered = if is_answer { delivery.pending.len() } else { 0 };

    let outcome = deliver(&mut session, options, caller);
    match &outcome {
        Ok(_) => attempt::succeed(&session, answered)?,
        Err(error) => attempt::fail(&session, error, caller == Caller::Agent)?,
    }
    drop(session);

    // The next tick does both of these too, so a failure here must not hide the outcome.
    notify::if_needed_or_warn(crew, run);
    if outcome.is_ok()
        && let Ok(Some(locked)) = LockedRun::try_take(crew, run)
    {
        writeback::write_pending_or_warn(crew, &locked);
    }

    let is_repeated = caller == Caller::Agent && crew.config.orchestrator.is_unattended;
    outcome.map_err(|error| match attempt::may_pass(&error) && is_repeated {
        true => {
            error.hint("this is not your work's fault; end your turn, and crew repeats the finish")
        }
        false => error,
    })
}

/// Whether `finish --all` should try the run: its agent is done for now, and it has commits that
/// are not delivered.
pub fn is_ready(crew: &Crew, run: &Run) -> Result<bool> {
    let activity = run.agent.activity.as_ref();
    let is_busy = run.state.is_live() && activity.is_none_or(|activity| activity.is_working());
    let pull = run.delivery.pull.as_ref();
    let is_merged = pull.is_some_and(|pull| pull.state == PullState::Merged);
    if is_busy || is_merged {
        return Ok(false);
    }

    let session = DeliverySession::open(crew, run)?;
    let Ok(tip) = session.committed_tip() else {
        return Ok(false);
    };

    let is_delivered = run.delivery.open_pull().is_some()
        && run
            .delivery
            .pushed
            .last()
            .is_some_and(|pushed| pushed == tip.as_str());
    let base = format!(
        "refs/heads/{}",
        base::base_branch(crew, run)?.unwrap_or_default()
    );
    let is_landed = run.delivery.is_landed
        && session.repo.merge_base(&base, tip.as_str())?.as_ref() == Some(&tip);
    Ok(!is_delivered && !is_landed && has_commits(crew, run, &tip)?)
}

fn deliver(
    session: &mut DeliverySession<'_>,
    options: &PullOptions,
    caller: Caller,
) -> Result<String> {
    let target = match caller {
        Caller::Person(target) | Caller::Batch(target) => target,
        Caller::Agent => FinishTarget::Review,
    };
    let is_local = target == FinishTarget::Local;

    if !is_local {
        require_remote(session)?;
    }
    if !has_commits(session.crew, &session.run, &session.committed_tip()?)? {
        return Err(no_commits());
    }
    if let Some(message) = already_merged(session, target)? {
        return Ok(message);
    }

    require_open_ticket(session)?;
    let mut synced = sync_for(session, caller, target)?;
    checks::check_filters(session, &synced)?;
    sign::sign(session, &mut synced)?;

    let started_at = Instant::now();
    let verify = checks::verify(session, &synced)?;
    checks::check_paths(session, &synced, matches!(caller, Caller::Person(_)))?;
    let review = review::review(session, &synced)?;
    if started_at.elapsed() > READING_LIFETIME {
        require_open_ticket(session)?;
        require_open_pull(session, &synced)?;
    }

    let facts = FinishFacts {
        commit: synced.tip.as_str(),
        verify: verify.as_deref(),
        review: review.as_ref(),
    };
    let message = if is_local {
        land(session, &synced)?
    } else {
        submit(session, &synced, options, &facts, target)?
    };
    Ok(match review.filter(|review| !review.is_approval()) {
        Some(review) if is_local => format!(
            "{message}\nIt is not approved: {}.",
            pull_text::review_in_words(&review)
        ),
        Some(review) => format!(
            "{message}\nIt is a draft: {}.",
            pull_text::review_in_words(&review)
        ),
        None => message,
    })
}

/// Syncs the branch, and fails unless this caller may take it to `target` from the base that it
/// has.
fn sync_for(
    session: &mut DeliverySession<'_>,
    caller: Caller,
    target: FinishTarget,
) -> Result<Synced> {
    if caller == Caller::Agent {
        require_no_rejection(&session.run)?;
    }
    let on_rejection = match caller {
        Caller::Person(_) => OnRejection::LeaveIt,
        Caller::Agent | Caller::Batch(_) => OnRejection::Refuse,
    };
    let synced = session.sync(target == FinishTarget::Local, on_rejection)?;

    let runs = session.crew.store().open_runs()?;
    let stack = synced.onto.stack.as_ref();
    let lower = stack.and_then(|stack| stack::with_branch(&session.run, &stack.branch, &runs));
    if let Some(rejection) = lower.and_then(|lower| stack::rejection(lower, &runs)) {
        return Err(sync::built_on_rejected(rejection.number, rejection.above));
    }
    if let Some(stack) = stack
        && target != FinishTarget::Review
    {
        return Err(Error::new(format!(
            "this work is stacked on {}, which is not merged",
            stack.ticket
        ))
        .hint(format!(
            "merge #{} first, or finish without that flag",
            stack.lower.number
        )));
    }
    if target != FinishTarget::Local {
        require_pushable(session, &synced)?;
    }
    Ok(synced)
}

/// Pushes the branch and opens its pull request, and approves its merge if `target` says so.
fn submit(
    session: &mut DeliverySession<'_>,
    synced: &Synced,
    options: &PullOptions,
    facts: &FinishFacts<'_>,
    target: FinishTarget,
) -> Result<String> {
    pull_request::push(session, synced, facts.review)?;
    session.retarget(&synced.onto)?;
    session.record_base(&synced.onto)?;
    let pull = pull_request::open(session, synced, options, facts).context(|| {
        format!(
            "{} is pushed, but has no pull request yet",
            session.run.place.branch
        )
    })?;
    let mut lines = vec![pull.url];
    if let Some(passed) = synced.onto.passed.first() {
        lines.push(format!(
            "It now targets {}, with no commit of {}.",
            synced.onto.base.branch, passed.name
        ));
    }
    if target == FinishTarget::Merge {
        let is_new = synced.pull.is_none() || synced.pushed.as_ref() != Some(&synced.tip);
        lines.push(merge::approve(session, &synced.tip, is_new)?);
    }
    Ok(lines.join("\n"))
}

/// Returns what to tell the caller if the branch's tip has been merged already. After a squash
/// merge, syncing would find a branch that looks new and is not.
fn already_merged(session: &DeliverySession<'_>, target: FinishTarget) -> Result<Option<String>> {
    let delivery = &session.run.delivery;
    let tip = session.tip()?;
    if target == FinishTarget::Local || !delivery.pushed.iter().any(|pushed| pushed == tip.as_str())
    {
        return Ok(None);
    }

    let pulls = session
        .crew
        .github_of(&session.run)?
        .pulls(&session.run.place.branch)
        .unwrap_or_default();
    let merged = pulls
        .into_iter()
        .filter(|pull| session.run.oversight.stranded_pull != Some(pull.number))
        .find(|pull| pull.state == PullState::Merged && pull.head.as_deref() == Some(tip.as_str()));
    Ok(merged.map(|pull| format!("{}\nIt is merged already.", pull.url)))
}

/// Moves the clone's base branch forward to the synced tip, and returns what to tell the caller.
fn land(session: &mut DeliverySession<'_>, synced: &Synced) -> Result<String> {
    let base = &synced.onto.base.branch;
    let from = session.repo.tip(&format!("refs/heads/{base}"))?;
    if let Some(from) = &from
        && !session.repo.is_ancestor(from, &synced.tip)?
    {
        return Err(Error::new(format!("{base} moved meanwhile")).hint("finish again"));
    }

    session.repo.land(base, from.as_ref(), &synced.tip)?;
    failpoint::reach("finish-landed");

    let message = format!(
        "merged into {base} in {}",
        session.run.place.clone.display()
    );
    session.record(EventKind::Finished, &message, |delivery| {
        delivery.is_landed = true;
        delivery.is_refused = false;
        delivery.needs_person = None;
    })?;
    Ok(message)
}
