//! Notifies the user when a run needs them, once for each occasion, whichever process sees it
//! first.

use super::standing;
use crate::adapters::notify::Notifier;
use crate::error::Result;
use crate::model::name::RunId;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::rules::phase::{Attention, AttentionKind, Standing};

/// Whether the run's standing is not what the user was last told.
pub fn is_out_of_date(run: &Run, standing: &Standing) -> bool {
    // A run that is awake for a trial, or to be looked at, will most likely need the same again.
    let oversight = &run.oversight;
    let is_on_trial = run.state.is_live()
        && standing.attention.is_none()
        && (oversight.has_lasting_api_errors() || oversight.parks_again.is_some());
    !is_on_trial
        && worth_telling(standing).map(|attention| attention.occasion(run))
            != run.oversight.notified
}

/// Notifies the user if the run needs them and they have not been told.
pub fn if_needed(crew: &Crew, id: &RunId) -> Result<()> {
    let run = crew.store().run(id)?;
    let standing = standing::of(crew, &run)?;
    if !is_out_of_date(&run, &standing) {
        return Ok(());
    }

    let attention = worth_telling(&standing);
    let occasion = attention.map(|attention| attention.occasion(&run));
    let mut is_first = false;
    crew.store().change_quietly(id, |stored| {
        is_first = stored.oversight.notified != occasion;
        stored.oversight.notified = occasion;
    })?;

    if let Some(attention) = attention.filter(|_| is_first) {
        let detail = detail(&run, attention);
        Notifier::new(&crew.config).send(&run, attention.kind, detail, &attention.next_step);
    }
    Ok(())
}

/// Like [`if_needed`], for a caller whose own work must not fail over it.
pub fn if_needed_or_warn(crew: &Crew, run: &Run) {
    if let Err(error) = if_needed(crew, &run.id) {
        tracing::warn!(ticket = %run.ticket.id, "cannot notify: {error}");
    }
}

/// A person knows that they have interrupted a run.
fn worth_telling(standing: &Standing) -> Option<&Attention> {
    standing
        .attention
        .as_ref()
        .filter(|attention| attention.kind != AttentionKind::Interrupted)
}

/// Where the event is named after the agent's activity, the detail does not name that again.
fn detail<'a>(run: &'a Run, attention: &'a Attention) -> &'a str {
    match &run.agent.activity {
        Some(activity) if attention.detail == activity.to_string() => &activity.detail,
        _ => &attention.detail,
    }
}
