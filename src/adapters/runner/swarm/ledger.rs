//! Records each job on this machine before it is created, so that it is removed whatever is killed
//! and however long the manager is away.
//!
//! An entry is a file that the job's link keeps locked. One that is not locked is an orphan's.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::docker::{Docker, Object};
use super::removal;
use crate::error::{Error, Result};
use crate::model::name::RunId;
use crate::output::log;
use crate::sys::files;
use crate::sys::lock::Lock;
use crate::sys::paths::StateDir;

/// How long an entry is left alone after its job could not be removed.
const RETRY_PAUSE: Duration = Duration::from_secs(15);

pub(super) struct LedgerEntry {
    path: PathBuf,
    record: JobRecord,
    _lock: Lock,
}

#[derive(Serialize, Deserialize)]
struct JobRecord {
    /// The name of the job's service, and of its secret.
    name: String,
    run: RunId,
    docker: Docker,
    failed_at: Option<SystemTime>,
}

impl LedgerEntry {
    pub fn add(state: &StateDir, docker: &Docker, name: &str, run: &RunId) -> Result<Self> {
        let path = state.cluster_jobs().join(name);
        let lock = Lock::try_take(&path)?.ok_or_else(|| Error::new("the job exists already"))?;
        let record = JobRecord {
            name: name.into(),
            run: run.clone(),
            docker: docker.clone(),
            failed_at: None,
        };

        let entry = Self {
            path,
            record,
            _lock: lock,
        };
        entry.save()?;
        Ok(entry)
    }

    pub fn name(&self) -> &str {
        &self.record.name
    }

    /// The file is written in place, since the lock is on it, and must outlast a power cut.
    fn save(&self) -> Result<()> {
        let mut file = File::create(&self.path)?;
        file.write_all(&serde_json::to_vec(&self.record)?)?;
        Ok(file.sync_all()?)
    }

    /// Removes the job and then the entry, or else leaves the entry for a later attempt.
    ///
    /// The secret goes last. A service that a killed process was creating needs it, and so either
    /// keeps it from being removed or is refused.
    pub fn remove_job(&mut self) {
        let JobRecord { name, docker, .. } = &self.record;
        let removed = removal::remove_job(docker, name)
            .and_then(|()| docker.remove(Object::Secret, &[name]))
            .and_then(|()| files::remove(&self.path));

        if let Err(error) = removed {
            log::warn_once(
                name,
                &format!("the job {name} will be removed later: {error}"),
            );
            self.record.failed_at = Some(SystemTime::now());
            let _ = self.save();
        }
    }
}

/// Returns the record of an orphan whose removal is due.
fn orphan_at(path: &Path) -> Option<JobRecord> {
    if Lock::is_held(path) {
        return None;
    }

    let record: JobRecord = serde_json::from_slice(&std::fs::read(path).ok()?).ok()?;
    let since_failure = record.failed_at.and_then(|at| at.elapsed().ok());
    since_failure
        .is_none_or(|time| time > RETRY_PAUSE)
        .then_some(record)
}

/// Whether [`remove_orphans`] has anything to do. It does not ask the Swarm.
pub fn has_orphans(state: &StateDir) -> bool {
    files::entries(&state.cluster_jobs()).any(|path| orphan_at(&path).is_some())
}

pub fn remove_orphans(state: &StateDir) {
    remove_orphans_where(state, |_| true);
}

pub(super) fn remove_orphans_of(state: &StateDir, run: &RunId) {
    remove_orphans_where(state, |record| record.run == *run);
}

fn remove_orphans_where(state: &StateDir, is_wanted: impl Fn(&JobRecord) -> bool) {
    for path in files::entries(&state.cluster_jobs()) {
        if let Some(record) = orphan_at(&path).filter(&is_wanted)
            && let Ok(Some(lock)) = Lock::try_take(&path)
        {
            LedgerEntry {
                path,
                record,
                _lock: lock,
            }
            .remove_job();
        }
    }
}
