//! Claims, by which parallel agents keep out of each other's files.

use crate::crew::Crew;
use crate::error::{Error, Result};
use crate::event::{Event, EventKind};
use crate::git::DiffForm;
use crate::pattern::PathPattern;
use crate::pull::PullState;
use crate::run::Run;
use crate::text;

const MOST_CLAIMS: usize = 200;

/// The claims that bind `run`: those of the repository's other runs, until their work merges.
fn rivals<'a>(run: &'a Run, others: &'a [Run]) -> impl Iterator<Item = (&'a Run, &'a PathPattern)> {
    let binds = move |other: &&Run| {
        other.id != run.id && other.clone == run.clone && other.delivery.progress() != Some(PullState::Merged)
    };
    others.iter().filter(binds).flat_map(|other| other.claims.iter().map(move |claim| (other, claim)))
}

/// Takes all of `paths` or none, or with `release` gives them up: every one if none is named. Returns the claims.
pub fn claim(crew: &Crew, run: &Run, paths: &[String], release: bool) -> Result<String> {
    let wanted: Vec<PathPattern> =
        paths.iter().take(MOST_CLAIMS + 1).map(|path| path.parse()).collect::<Result<_>>()?;
    let mut refusal = None;
    let run = crew.store().change_among(&run.id, |run, others| {
        let clash = |path: &PathPattern| {
            rivals(run, others)
                .find(|(_, claim)| claim.overlaps(path))
                .map(|(other, claim)| format!("{} has claimed {claim}", other.ticket))
        };
        refusal = wanted.iter().filter(|_| !release).find_map(clash);
        let before = run.claims.clone();
        let releases_all = release && wanted.is_empty();
        run.claims.retain(|claim| !releases_all && !wanted.contains(claim));
        run.claims.extend(wanted.iter().filter(|_| !release).cloned());
        refusal =
            refusal.take().or((run.claims.len() > MOST_CLAIMS).then(|| format!("a run may have {MOST_CLAIMS} claims")));
        (refusal.is_none() && run.claims != before)
            .then(|| Event::new(EventKind::Step, format!("claims: {}", text::list(&run.claims))))
    })?;
    match refusal {
        Some(why) => {
            Err(Error::new(why).within("nothing was claimed").hint("work elsewhere, or wait until that work is merged"))
        }
        None if run.claims.is_empty() => Ok(format!("{} has no claims", run.ticket)),
        None => Ok(format!("{} has claimed {}", run.ticket, text::list(&run.claims))),
    }
}

/// Refuses a change to a path that another run has claimed.
pub fn check(crew: &Crew, run: &Run, changed: &[String]) -> Result<()> {
    let others = crew.store().open_runs()?;
    let clash =
        rivals(run, &others).find_map(|(other, claim)| Some((other, changed.iter().find(|path| claim.covers(path))?)));
    clash.map_or(Ok(()), |(other, path)| {
        Err(Error::new(format!("it changes {path}, which {} has claimed", other.ticket)).hint(format!(
            "undo that change, or wait until {0} is merged; a person can run `crew claim --release --ticket {0}`",
            other.ticket.lower()
        )))
    })
}

/// The other live runs that change some of the same files, and those files.
pub fn overlaps(crew: &Crew, run: &Run) -> Result<Vec<(Run, Vec<String>)>> {
    let mut others = crew.store().open_runs()?;
    others.retain(|other| {
        other.id != run.id && other.clone == run.clone && other.delivery.progress() != Some(PullState::Merged)
    });
    others.retain(|other| other.state == crate::run::State::Running || other.delivery.open_pull().is_some());
    let changed = |run: &Run| {
        super::diff(crew, run, DiffForm::Names).unwrap_or_default().lines().map(str::to_owned).collect::<Vec<_>>()
    };
    let ours = if others.is_empty() { Vec::new() } else { changed(run) };
    let shared = |other: Run| {
        Some(changed(&other).into_iter().filter(|path| ours.contains(path)).collect::<Vec<_>>())
            .filter(|all| !all.is_empty())
            .map(|all| (other, all))
    };
    Ok(others.into_iter().filter(|_| !ours.is_empty()).filter_map(shared).collect())
}
