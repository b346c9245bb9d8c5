//! Merges the commit that a person approved with `crew finish --merge`, once its checks have
//! passed.
//!
//! GitHub's own auto-merge is not used: it waits only for required checks, and takes later commits.

use chrono::Utc;

use super::session::DeliverySession;
use crate::adapters::git::Oid;
use crate::adapters::github::ListedPull;
use crate::error::{Context, Result};
use crate::model::event::{Event, EventKind};
use crate::model::pull::{ApprovedMerge, PullState};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::rules::merge;
use crate::sys::secret;

/// Records the approval of `tip`, and returns what to tell the person. The checks of a commit that
/// `is_new` in a pull request have not all been created, so it is left to a tick.
pub(super) fn approve(
    session: &mut DeliverySession<'_>,
    tip: &Oid,
    is_new: bool,
) -> Result<String> {
    let crew = session.crew;
    session.run = crew.store().change(&session.run.id, |run| {
        let earlier = run.oversight.merge.take();
        run.oversight.merge = Some(ApprovedMerge {
            commit: tip.to_string(),
            at: Utc::now(),
            is_requested: earlier.is_some_and(|earlier| earlier.is_requested),
            refusal: None,
        });
        Some(Event::new(
            EventKind::Step,
            format!("a person approved the merge of {tip}"),
        ))
    })?;

    let waiting = if is_new {
        Some("it has only just been pushed".into())
    } else {
        try_merge(crew, &session.run)?
    };
    Ok(match waiting {
        None => "It is merged.".into(),
        Some(why) => format!(
            "It is not merged yet: {why}.\n`crew run` merges {} once it has checks and all of \
             them have passed, and no later commit.",
            tip.short()
        ),
    })
}

/// Ends an approval of any commit but `tip`, which is about to be pushed or has been.
pub(super) fn withdraw_unless_for(crew: &Crew, run: &Run, tip: &str) -> Result<()> {
    let Some(approved) = run.oversight.merge.as_ref().filter(|it| it.commit != tip) else {
        return Ok(());
    };
    // This fails if GitHub has put no merge off, which is as good.
    if let Some(pull) = run.delivery.open_pull().filter(|_| approved.is_requested) {
        let _ = crew.github_of(run)?.cancel_merge(pull.number);
    }

    crew.store().change(&run.id, |run| {
        run.oversight
            .merge
            .take_if(|now| now.commit == approved.commit)?;
        Some(Event::new(
            EventKind::Step,
            "the approved merge is off, since there is a later commit",
        ))
    })?;
    Ok(())
}

/// Merges the run's pull request if GitHub shows, at this moment, that it may be. Returns why it is
/// not merged, if it is not.
pub(super) fn try_merge(crew: &Crew, run: &Run) -> Result<Option<String>> {
    let (Some(approved), Some(known)) = (&run.oversight.merge, run.delivery.open_pull()) else {
        return Ok(Some("it is not approved".into()));
    };
    let github = crew.github_of(run)?;
    let listed = github
        .with_checks(known.number)
        .context(|| format!("cannot read the checks of #{}", known.number))?;
    let pull = listed.pull();
    crew.store().change_quietly(&run.id, |stored| {
        if stored.delivery.pull == run.delivery.pull && pull.state == PullState::Open {
            stored.delivery.pull = Some(pull.clone());
        }
    })?;
    if let Some(why) = merge::obstacle(approved, &pull) {
        return Ok(Some(why.into()));
    }

    let refusal = if let Some(why) = other_obstacle(run, &listed) {
        Some(why)
    } else {
        edit_approval(crew, run, |approved| approved.is_requested = true)?;
        let merged = github.merge(
            known.number,
            crew.config.delivery.merge_method,
            &approved.commit,
        );
        merged
            .err()
            .map(|error| secret::safe_line(&error.to_line()))
    };

    let now = github.view(&known.number.to_string())?.pull();
    if now.state == PullState::Merged {
        crew.store().change(&run.id, |run| {
            run.oversight.merge = None;
            run.delivery.pull = Some(now);
            Some(Event::new(
                EventKind::Pull,
                format!("crew merged #{}", known.number),
            ))
        })?;
        return Ok(None);
    }
    let why = refusal.unwrap_or_else(|| "it is in the merge queue".into());
    edit_approval(crew, run, |approved| approved.refusal = Some(why.clone()))?;
    Ok(Some(why))
}

/// What stands in the way of a merge that the run's record of its pull request does not show.
fn other_obstacle(run: &Run, listed: &ListedPull) -> Option<String> {
    if listed.is_draft == Some(true) {
        Some(format!(
            "it is a draft; run `gh pr ready {}`",
            listed.pull().url
        ))
    } else if !listed.has_a_success() {
        Some("all of its checks were skipped".into())
    } else if !run
        .current_base()
        .is_none_or(|base| listed.targets(&base.branch))
    {
        Some("its base has changed since it was approved".into())
    } else {
        None
    }
}

fn edit_approval(crew: &Crew, run: &Run, edit: impl FnOnce(&mut ApprovedMerge)) -> Result<()> {
    crew.store().change_quietly(&run.id, |run| {
        if let Some(approved) = &mut run.oversight.merge {
            edit(approved);
        }
    })?;
    Ok(())
}
