//! Removes what is left of runs that were cleaned up longer ago than `history.keepDays`. Saved work
//! is never removed: neither a rescue ref, nor a run's `rescued` folder. A deletion in the
//! background that was cut short is started again.

use std::collections::HashSet;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use crate::error::Result;
use crate::model::name::RunId;
use crate::ops::crew::Crew;
use crate::sys::lock::Lock;
use crate::sys::{files, trash};

const INTERVAL: Duration = Duration::from_secs(60 * 60);

/// Whether there is anything to prune. Looking for what belongs to no run is worth one try an hour.
pub fn is_due(crew: &Crew) -> bool {
    let pruned_at = crew
        .machine
        .state
        .prune_stamp()
        .metadata()
        .and_then(|it| it.modified());
    let is_recent = pruned_at.is_ok_and(|at| at.elapsed().is_ok_and(|age| age < INTERVAL));
    let has_files = |id: &RunId| crew.machine.state.run(id.as_str()).transcript().exists();
    !is_recent
        || trash::is_neglected(&crew.machine.state)
        || crew
            .store()
            .cleaned_before(cutoff(crew))
            .is_ok_and(|ids| ids.iter().any(has_files))
}

pub fn prune(crew: &Crew) -> Result<()> {
    let state = &crew.machine.state;
    let Some(_turn) = Lock::try_take(&state.lock("prune"))? else {
        return Ok(());
    };
    files::write(&state.prune_stamp(), "")?;
    trash::start_emptying(state)?;

    // The files go first, since the record is what leads to them.
    let cutoff = cutoff(crew);
    for id in crew.store().cleaned_before(cutoff)? {
        let run_dir = state.run(id.as_str());
        for path in files::entries(run_dir.path()).filter(|path| *path != run_dir.rescued()) {
            files::remove(&path)?;
        }
        // This fails, as it should, if something was rescued.
        let _ = std::fs::remove_dir(run_dir.path());
        crew.store().forget(&id)?;
    }

    crew.store().forget_before(cutoff)?;
    prune_caches(crew, cutoff)
}

fn cutoff(crew: &Crew) -> DateTime<Utc> {
    Utc::now() - TimeDelta::days(crew.config.keep_days.into())
}

/// Removes the package caches of each clone that has had no run since `cutoff`.
fn prune_caches(crew: &Crew, cutoff: DateTime<Utc>) -> Result<()> {
    let state = &crew.machine.state;
    // A cache is made after its run is recorded, so each of these has its run in the lists below.
    let caches: Vec<_> = files::entries(&state.caches()).collect();
    let mut runs = crew.store().open_runs()?;
    runs.extend(
        crew.store()
            .cleaned_since(cutoff)?
            .into_iter()
            .map(|(run, _)| run),
    );

    let in_use: HashSet<_> = runs
        .iter()
        .map(|run| state.cache(&run.place.clone))
        .collect();
    for cache in caches.iter().filter(|cache| !in_use.contains(*cache)) {
        // A run that starts meanwhile must not find half a cache.
        let aside = cache.with_extension("removing");
        if aside != *cache {
            files::remove(&aside)?;
            std::fs::rename(cache, &aside)?;
        }
        files::remove(&aside)?;
    }
    Ok(())
}
