//! Claims, by which parallel agents keep out of each other's files.

use crate::adapters::git::DiffForm;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::pattern::PathPattern;
use crate::model::pull::PullState;
use crate::model::run::{Run, RunState};
use crate::ops::crew::Crew;
use crate::output::text;

const MOST_CLAIMS: usize = 200;

/// Whether `other` works in the same repository, on something that has not merged.
fn is_rival(run: &Run, other: &Run) -> bool {
    other.id != run.id
        && other.place.clone == run.place.clone
        && other.delivery.progress() != Some(PullState::Merged)
}

/// The claims that bind `run`.
fn rivals<'a>(run: &'a Run, others: &'a [Run]) -> impl Iterator<Item = (&'a Run, &'a PathPattern)> {
    let others = others.iter().filter(|other| is_rival(run, other));
    others.flat_map(|other| other.claims.iter().map(move |claim| (other, claim)))
}

/// Takes all of `paths` or none, or with `release` gives them up: every one if none is named. Returns the claims.
pub fn claim(crew: &Crew, run: &Run, paths: &[String], release: bool) -> Result<String> {
    let paths: Vec<PathPattern> = paths
        .iter()
        .take(MOST_CLAIMS + 1)
        .map(|path| path.parse())
        .collect::<Result<_>>()?;
    let mut outcome = Ok(());
    let run = crew.store().change_among(&run.id, |run, others| {
        let before = run.claims.clone();
        outcome = if release {
            give_up(run, &paths)
        } else {
            take(run, others, &paths)
        };
        (outcome.is_ok() && run.claims != before).then(|| {
            Event::new(
                EventKind::Step,
                format!("claims: {}", text::list(&run.claims)),
            )
        })
    })?;
    outcome.map(|()| describe(&run))
}

fn describe(run: &Run) -> String {
    if run.claims.is_empty() {
        format!("{} has no claims", run.ticket.id)
    } else {
        format!("{} has claimed {}", run.ticket.id, text::list(&run.claims))
    }
}

fn take(run: &mut Run, others: &[Run], paths: &[PathPattern]) -> Result<()> {
    let refused = |why: String, hint| Err(Error::new(why).within("nothing was claimed").hint(hint));
    if let Some((other, claim)) =
        rivals(run, others).find(|(_, claim)| paths.iter().any(|path| claim.overlaps(path)))
    {
        return refused(
            format!("{} has claimed {claim}", other.ticket.id),
            "work elsewhere, or wait until that work is merged",
        );
    }
    for path in paths {
        if !run.claims.contains(path) {
            run.claims.push(path.clone());
        }
    }
    if run.claims.len() > MOST_CLAIMS {
        return refused(
            format!("a run may have {MOST_CLAIMS} claims"),
            "claim their folders instead",
        );
    }
    Ok(())
}

fn give_up(run: &mut Run, paths: &[PathPattern]) -> Result<()> {
    if let Some(path) = paths.iter().find(|path| !run.claims.contains(path)) {
        return Err(Error::new(format!("{path} is not a claim"))
            .within("nothing was released")
            .hint(describe(run)));
    }
    run.claims
        .retain(|claim| !paths.is_empty() && !paths.contains(claim));
    Ok(())
}

/// Refuses a change to a path that another run has claimed.
pub fn check(crew: &Crew, run: &Run, changed: &[String]) -> Result<()> {
    let others = crew.store().open_runs()?;
    let clash = rivals(run, &others)
        .find_map(|(other, claim)| Some((other, changed.iter().find(|path| claim.covers(path))?)));
    clash.map_or(Ok(()), |(other, path)| {
        Err(Error::new(format!("it changes {path}, which {} has claimed", other.ticket.id)).hint(format!(
            "undo that change, or wait until {0} is merged; a person can run `crew claim --release --ticket {0}`",
            other.ticket.id.lower()
        )))
    })
}

/// The other live runs that change some of the same files, and those files.
pub fn overlaps(crew: &Crew, run: &Run) -> Result<Vec<(Run, Vec<String>)>> {
    let mut others = crew.store().open_runs()?;
    others.retain(|other| is_rival(run, other));
    others.retain(|other| other.state == RunState::Running || other.delivery.open_pull().is_some());
    let changed = |run: &Run| {
        super::diff(crew, run, DiffForm::Names)
            .unwrap_or_default()
            .lines()
            .map(str::to_owned)
            .collect::<Vec<_>>()
    };
    let ours = if others.is_empty() {
        Vec::new()
    } else {
        changed(run)
    };
    let shared = |other: Run| {
        Some(
            changed(&other)
                .into_iter()
                .filter(|path| ours.contains(path))
                .collect::<Vec<_>>(),
        )
        .filter(|all| !all.is_empty())
        .map(|all| (other, all))
    };
    Ok(others
        .into_iter()
        .filter(|_| !ours.is_empty())
        .filter_map(shared)
        .collect())
}
