//! Checks a synced branch before it is delivered: the repository's `verify` command must pass, and
//! the branch must keep out of claimed and protected paths.

use super::dependencies;
use crate::adapters::git::{FilterSwitches, Worktree};
use crate::error::{Error, Result};
use crate::model::event::EventKind;
use crate::ops::delivery::session::DeliverySession;
use crate::ops::delivery::sync::Synced;
use crate::ops::runs::worktree::base;
use crate::output::progress::Progress;
use crate::output::text;
use crate::rules::claims;
use crate::runtime::sandbox::JobStarter;
use crate::sys::failpoint;

/// Runs the repository's `verify` command in the sandbox, unless this tip has passed it already.
/// Returns the command, if there is one.
pub(super) fn verify(session: &mut DeliverySession<'_>, synced: &Synced) -> Result<Option<String>> {
    let revision = match &synced.onto.stack {
        Some(stack) => session.repo.tracking_ref(&stack.trunk),
        None => synced.onto.base.commit.clone(),
    };
    let Some(command) = base::repo_file_at(&session.repo, &revision)?.verify else {
        return Ok(None);
    };
    if session.run.delivery.verified.as_deref() == Some(synced.tip.as_str()) {
        return Ok(Some(command));
    }

    // As at a launch, the hook may need the databases, and the other services what it installs.
    session.access()?.start_databases()?;
    let why_stale = dependencies::refresh(session, synced)?;
    session.access()?.start_other_services()?;

    let limit = session.crew.config.delivery.verify_limit;
    let _progress = Progress::start(
        &session.run.ticket.id,
        format!("verifying with `{command}`"),
    );

    let done = session.access()?.script(&command, &[""; 0], limit)?;

    let failure = match done.status {
        // What passed has to be what is pushed.
        Some(0) if has_changed_since(session, synced)? => {
            "changed the work while it ran, or left files that git does not ignore".into()
        }
        Some(0) => {
            let detail = format!("verified {}", synced.tip);
            session.record(EventKind::Step, &detail, |delivery| {
                delivery.verified = Some(synced.tip.to_string());
            })?;
            failpoint::reach("finish-verified");
            return Ok(Some(command));
        }
        Some(status) => format!("exited with status {status}"),
        None => format!("did not finish within {} s", limit.as_secs_f32()),
    };
    let error = Error::new(format!("the verify command `{command}` {failure}"))
        .with_output(&done.output)
        .hint("fix that, commit, and finish again");
    Err(why_stale.into_iter().fold(error, Error::hint))
}

fn has_changed_since(session: &DeliverySession<'_>, synced: &Synced) -> Result<bool> {
    Ok(session.tip()? != synced.tip || !session.changes()?.are_none())
}

/// Refuses commits that write to a file whose filter is switched off in the sandbox. They would
/// publish, as it is, what the filter is there to encrypt or to strip.
pub(super) fn check_filters(session: &DeliverySession<'_>, synced: &Synced) -> Result<()> {
    let switched_off = FilterSwitches::of(&session.crew.machine.files(&session.run)).switched_off();
    if switched_off.is_empty() {
        return Ok(());
    }

    let mut written = session.repo.written_paths(&synced.onto.tip, &synced.tip)?;
    if let Some(pushed) = &synced.pushed {
        let unpushed = session.repo.written_paths(pushed, &synced.tip)?;
        written.retain(|path| unpushed.contains(path));
    }
    let by_filter = Worktree::of(&session.run).filters_of(written.into_iter())?;
    let Some((name, paths)) = by_filter
        .iter()
        .find(|(name, _)| switched_off.contains(name))
    else {
        return Ok(());
    };

    let paths = text::list(paths.iter().take(10).map(|path| path.display()));
    Err(Error::new(format!(
        "its commits would publish {paths} without the git filter {name}, which does not work in the sandbox"
    ))
    .hint("take those changes out of every commit, and say in the pull request what a person should change there")
    .hint(format!("a person who has committed them through the filter can `git push {} {}` first", session.repo.push_side().remote(), session.run.place.branch)))
}

/// Refuses changes to paths that another run has claimed. Changes to protected paths are recorded
/// as approved if the caller `may_approve`, and are otherwise refused.
pub(super) fn check_paths(
    session: &mut DeliverySession<'_>,
    synced: &Synced,
    may_approve: bool,
) -> Result<()> {
    let changed = session.repo.changed_paths(&synced.onto.tip, &synced.tip)?;
    check_claims(session, &changed)?;

    let unapproved = unapproved_paths(session, synced, changed)?;
    if unapproved.is_empty() {
        return Ok(());
    }

    let paths = text::list(unapproved.iter().take(10));
    if !may_approve {
        return refuse_protected(session, &paths);
    }
    let detail = format!("a person approved {paths}");
    session.record(EventKind::Step, &detail, |delivery| {
        delivery.approved = Some(synced.tip.to_string());
    })
}

fn check_claims(session: &mut DeliverySession<'_>, changed: &[String]) -> Result<()> {
    let runs = session.crew.store().open_runs()?;
    let Some((other, path)) = claims::in_the_way(&session.run, changed, &runs) else {
        return Ok(());
    };

    let covered = claims::covered(&session.run, changed, &runs);
    session.claimed_paths = Some(covered.map(|(_, path)| path.clone()).collect());
    let message = format!("it changes {path}, which {} has claimed", other.ticket.id);
    Err(Error::new(message).hint(format!(
        "undo that change, or end your turn and wait until {0} is merged; \
         a person can run `crew claim --release --ticket {0}`",
        other.ticket.id.lower()
    )))
}

/// Returns those of `paths` that are protected, and that no person has approved as they now are.
fn unapproved_paths(
    session: &DeliverySession<'_>,
    synced: &Synced,
    mut paths: Vec<String>,
) -> Result<Vec<String>> {
    let protected = &session.crew.config.delivery.protected_paths;
    paths.retain(|path| protected.iter().any(|pattern| pattern.covers(path)));

    if let Some(approved) = &session.run.delivery.approved
        && let Some(approved) = session.repo.commit(approved)?
    {
        let since_approval = session.repo.changed_paths(&approved, &synced.tip)?;
        paths.retain(|path| since_approval.contains(path));
    }
    Ok(paths)
}

/// Always fails, and records that the run needs a person.
fn refuse_protected(session: &mut DeliverySession<'_>, paths: &str) -> Result<()> {
    let id = session.run.ticket.id.lower();
    let why = format!("it changes protected paths: {paths}");
    let fix =
        format!("a person can review `crew diff {id}` and run `crew finish {id}` on the host");

    let need = Some(format!("{why}; {fix}"));
    if session.run.delivery.needs_person != need {
        session.record(EventKind::NeedsPerson, &why, |delivery| {
            delivery.needs_person = need;
        })?;
    }
    Err(Error::new(why).hint(fix))
}
