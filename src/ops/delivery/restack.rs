//! Keeps a stacked run's pull request on top of its lower branch, as that moves and merges. The
//! agent is not needed unless there is a conflict. Every step is safe to repeat.

use chrono::{TimeDelta, Utc};

use super::session::DeliverySession;
use super::sync::{FoundBase, Move, OnRejection};
use crate::adapters::git::{Oid, Replayed};
use crate::adapters::github::{ListedPull, NewPull};
use crate::error::{Context, Error, Kind, Result};
use crate::model::event::{Event, EventKind};
use crate::model::pull::{Pull, PullState};
use crate::model::run::FailedAction;
use crate::model::run::Run;
use crate::model::run::stack::{LowerPull, Stack};
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base;
use crate::output::text;
use crate::rules::feedback;
use crate::sys::{failpoint, secret};

/// GitHub's times are in whole seconds.
const CLOCK_STEP: TimeDelta = TimeDelta::seconds(1);

/// Restacks the run if it is behind. A failure is recorded, so that the next try backs off.
pub fn restack(crew: &Crew, run: &Run) -> Result<()> {
    let Some(mut session) = DeliverySession::try_open(crew, run)? else {
        return Ok(());
    };
    let Some(stack) = session.run.oversight.stack.clone().filter(Stack::is_behind) else {
        return Ok(());
    };

    let outcome = catch_up(&mut session, &stack);
    crew.store().change_quietly(&run.id, |run| {
        let Some(now) = &mut run.oversight.stack else {
            return;
        };
        match &outcome {
            Ok(()) => {
                // The lower pull request may have changed again meanwhile.
                let handled = if now.branch == stack.branch {
                    &stack.lower
                } else {
                    &now.lower
                };
                now.restacked_for = handled.clone();
                now.failure = None;
            }
            Err(error) if error.kind() == Kind::Cancelled => {}
            Err(error) => {
                now.failure = Some(FailedAction {
                    count: stack
                        .failure
                        .map_or(1, |failure| failure.count.saturating_add(1)),
                    at: Utc::now(),
                    why: secret::safe_line(&error.to_line()),
                });
            }
        }
    })?;
    outcome
}

fn catch_up(session: &mut DeliverySession<'_>, stack: &Stack) -> Result<()> {
    let run = &session.run;
    let listed = session.crew.github_of(run)?.listed(&run.place.branch)?;
    let known = run.delivery.pull.as_ref().map(|pull| pull.number);
    let open = listed.iter().find(|it| it.state() == PullState::Open);
    let own = open
        .or_else(|| listed.iter().find(|it| Some(it.number) == known))
        .ok_or_else(|| Error::of(Kind::Unavailable, "GitHub does not list its pull request"))?;

    let has_lower_merged = stack.lower.state == PullState::Merged;
    match own.state() {
        PullState::Open => {
            let found = session.find_base(Some(own), OnRejection::Refuse)?;
            session.retarget(&found)?;
            failpoint::reach("restack-retargeted");
            move_onto(session, own.pull(), &found)?;
            session.record_base(&found)
        }
        PullState::Merged if has_lower_merged => follow_merged_work(session, own),
        PullState::Closed if has_lower_merged => replace_if_closed_by_github(session, own, stack),
        _ => Ok(()),
    }
}

/// Moves the pull request's branch onto `found`, and the worktree with it unless that has more.
fn move_onto(session: &mut DeliverySession<'_>, mut pull: Pull, found: &FoundBase) -> Result<()> {
    let branch = session.run.place.branch.clone();
    let name = &found.base.branch;
    let pushed = session.repo.push_side().fetch_if_present(&branch)?;
    let pushed = pushed.ok_or_else(|| Error::new(format!("the remote has no branch {branch}")))?;
    let former = base::former_bases(&session.run, name);

    let is_current = session.repo.is_ancestor(&found.tip, &pushed)?
        && session.repo.left_over(&pushed, &found.tip, &former)? == 0;
    let tip = if is_current {
        pushed
    } else {
        match session.repo.replay(&pushed, &found.tip, &former)? {
            Replayed::Done(tip) => push(session, &pushed, tip, name)?,
            Replayed::Conflict { paths, .. } => {
                return report_conflict(session, &pushed, name, &paths);
            }
        }
    };
    failpoint::reach("restack-pushed");

    if pull.head.as_deref() != Some(tip.as_str()) || session.run.oversight.restacked_from.is_some()
    {
        pull.head = Some(tip.to_string());
        let detail = format!("#{} is on {name} at {}", pull.number, found.tip.short());
        session.record(EventKind::Restacked, &detail, |delivery| {
            delivery.pull = Some(pull.clone())
        })?;
        tracing::info!(ticket = %session.run.ticket.id, "restacked: {detail}");
    }
    tell_those_above(session.crew, &session.run, &pull)?;
    move_worktree(session, &tip, name)
}

/// Puts `tip` in the place of `pushed` on the remote, and returns it.
fn push(session: &mut DeliverySession<'_>, pushed: &Oid, tip: Oid, base: &str) -> Result<Oid> {
    let has_others_work = session.others_work_in(pushed)?.is_some();
    let local = session.tip()?;
    let has_nothing_more = session.repo.is_ancestor(&local, pushed)?;

    session.run = session.crew.store().change(&session.run.id, |run| {
        let delivery = &mut run.delivery;
        delivery.pushed.retain(|commit| commit == pushed.as_str());
        delivery.pushed.push(tip.to_string());
        delivery.theirs = has_others_work.then(|| tip.to_string());

        if has_nothing_more {
            run.oversight.restacked_from = Some(local.to_string());
        }
        Some(Event::new(
            EventKind::Step,
            format!("pushing {tip}, which is {pushed} on top of {base}"),
        ))
    })?;
    failpoint::reach("restack-replayed");

    session.push(&tip, Some(pushed))?;
    // GitHub may still report the conflict that this push has ended.
    session.change_quietly(|run| {
        run.delivery
            .seen
            .push(feedback::conflict_key(pushed.as_str()));
    })?;
    Ok(tip)
}

/// Moves the worktree to the restacked `tip`. One that has work of its own stays, and its next
/// finish moves it.
fn move_worktree(session: &mut DeliverySession<'_>, tip: &Oid, base: &str) -> Result<()> {
    let Some(replaced) = session.run.oversight.restacked_from.clone() else {
        return Ok(());
    };
    if let Ok(local) = session.committed_tip()
        && local.as_str() == replaced
    {
        session.move_branch(Move::Reset, base, tip, &local)?;
    }
    failpoint::reach("restack-moved");

    let store = session.crew.store();
    session.run =
        store.change_quietly(&session.run.id, |run| run.oversight.restacked_from = None)?;
    Ok(())
}

/// Queues the conflict as feedback, which wakes the agent.
fn report_conflict(
    session: &mut DeliverySession<'_>,
    pushed: &Oid,
    base: &str,
    paths: &[String],
) -> Result<()> {
    let key = feedback::conflict_key(pushed.as_str());
    let detail = format!(
        "{base} conflicts with its work in {}",
        text::list(paths.iter().take(10))
    );
    session.record(EventKind::Pull, &detail, |delivery| {
        if !delivery.seen.contains(&key) {
            delivery.seen.push(key);
            delivery.pending.push(feedback::CONFLICT.into());
        }
    })
}

/// Lets the runs that are stacked on `run` know of its `pull` now, and not at GitHub's next
/// listing.
pub(super) fn tell_those_above(crew: &Crew, run: &Run, pull: &Pull) -> Result<()> {
    let is_on_it =
        |stack: &Stack| stack.branch == run.place.branch && stack.lower.state != PullState::Merged;
    for other in crew.store().open_runs()? {
        if other.place.clone == run.place.clone
            && other.oversight.stack.as_ref().is_some_and(is_on_it)
        {
            crew.store().change_quietly(&other.id, |other| {
                if let Some(stack) = other
                    .oversight
                    .stack
                    .as_mut()
                    .filter(|stack| is_on_it(stack))
                {
                    stack.lower = LowerPull::of(pull);
                }
            })?;
        }
    }
    Ok(())
}

/// Follows work that was merged into its lower branch, now that this has been merged too. If that
/// came first, the work has been left behind.
fn follow_merged_work(session: &mut DeliverySession<'_>, own: &ListedPull) -> Result<()> {
    let pull = own.pull();
    let found = session.find_base(None, OnRejection::Refuse)?;
    let mut times = vec![pull.merged_at];
    let way = found
        .passed
        .iter()
        .skip_while(|passed| !own.targets(&passed.name));
    times.extend(way.map(|passed| passed.merged_at));

    let has_arrived = if times.windows(2).all(|pair| pair[0] < pair[1]) {
        true
    } else if times.is_sorted() {
        let head = session.repo.pull_head(&pull);
        let head = head.ok_or_else(|| Error::new(format!("cannot fetch #{}", pull.number)))?;
        let replayed =
            session
                .repo
                .replay(&head, &found.tip, &base::recorded_bases(&session.run))?;
        matches!(replayed, Replayed::Done(tip) if tip == found.tip)
    } else {
        false
    };
    if has_arrived {
        return session.record_base(&found);
    }

    let why = format!(
        "#{} was merged into a branch that had been merged already, so {} lacks its work",
        pull.number, found.base.branch
    );
    session.run = session.crew.store().change(&session.run.id, |run| {
        run.oversight.stranded_pull = Some(pull.number);
        run.delivery.pull = Some(Pull {
            state: PullState::Closed,
            ..pull
        });
        run.delivery.needs_person = Some(why.clone());
        run.delivery.is_refused = true;
        Some(Event::new(EventKind::NeedsPerson, why))
    })?;
    Ok(())
}

/// Where a merged branch is deleted by hand, GitHub closes the pull requests that target it, and
/// they cannot be opened again without it. Such a one is replaced. One that a person closed is not.
fn replace_if_closed_by_github(
    session: &mut DeliverySession<'_>,
    own: &ListedPull,
    stack: &Stack,
) -> Result<()> {
    if !own.targets(&stack.branch) || session.repo.remote_tip(&stack.branch)?.is_some() {
        return Ok(());
    }
    let found = session.find_base(None, OnRejection::Refuse)?;
    let merged_at = found.passed.first().and_then(|passed| passed.merged_at);
    if merged_at
        .zip(own.closed_at())
        .is_none_or(|(merged, closed)| closed + CLOCK_STEP <= merged)
    {
        return Ok(());
    }

    let github = session.crew.github_of(&session.run)?;
    let old = github.view(&own.number.to_string())?;
    let body = format!(
        "This replaces #{}, which GitHub closed when its base was deleted.\n\n{}",
        own.number,
        old.body.unwrap_or_default()
    );
    let new = NewPull {
        head: &session.run.place.branch,
        base: &found.base.branch,
        title: &old.title.unwrap_or_default(),
        body: &body,
        is_draft: old.is_draft == Some(true),
    };
    let pull = github
        .create(&new)
        .context(|| format!("cannot replace #{}", own.number))?;
    session.record(EventKind::Finished, &pull.url, |delivery| {
        delivery.pull = Some(pull.clone())
    })?;

    move_onto(session, pull, &found)?;
    session.record_base(&found)
}
