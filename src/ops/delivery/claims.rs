//! Keeps parallel agents out of each other's files. A run claims paths, and no other run of the
//! repository may then deliver changes to them.

use super::diff::diff;
use crate::adapters::git::DiffForm;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::pattern::PathPattern;
use crate::model::run::{Run, RunState};
use crate::ops::crew::Crew;
use crate::output::text;
use crate::rules::claims;

const MOST_CLAIMS: usize = 200;

/// Takes all of `paths` or none, or with `release` gives them up: every one if none is named.
/// Returns a sentence that lists the run's claims.
pub fn claim(crew: &Crew, run: &Run, paths: &[String], release: bool) -> Result<String> {
    if paths.len() > MOST_CLAIMS {
        return Err(Error::new(format!("a run may have {MOST_CLAIMS} claims"))
            .hint("name their folders instead"));
    }
    let paths: Vec<PathPattern> = paths
        .iter()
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
        if outcome.is_err() || run.claims == before {
            return None;
        }
        let detail = format!("claims: {}", text::list(&run.claims));
        Some(Event::new(EventKind::Step, detail))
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
    if let Some((other, claim)) = claims::of_rivals(run, others)
        .find(|(_, claim)| paths.iter().any(|path| claim.overlaps(path)))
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

    if paths.is_empty() {
        run.claims.clear();
    } else {
        run.claims.retain(|claim| !paths.contains(claim));
    }
    Ok(())
}

/// The other live runs that change some of the same files, and those files.
pub fn overlaps(crew: &Crew, run: &Run) -> Result<Vec<(Run, Vec<String>)>> {
    let runs = crew.store().open_runs()?;
    let mut others = runs.clone();
    others.retain(|other| claims::is_rival(run, other, &runs));
    others.retain(|other| other.state == RunState::Running || other.delivery.open_pull().is_some());
    if others.is_empty() {
        return Ok(Vec::new());
    }
    let ours = changed_paths(crew, run);
    if ours.is_empty() {
        return Ok(Vec::new());
    }

    let mut overlaps = Vec::new();
    for other in others {
        let mut shared = changed_paths(crew, &other);
        shared.retain(|path| ours.contains(path));
        if !shared.is_empty() {
            overlaps.push((other, shared));
        }
    }
    Ok(overlaps)
}

/// The paths that the run changes, or none if its diff cannot be read.
fn changed_paths(crew: &Crew, run: &Run) -> Vec<String> {
    let names = diff(crew, run, DiffForm::Names).unwrap_or_default();
    names.lines().map(str::to_owned).collect()
}
