//! Asks the phase rule about a run, with what this machine shows of it and no network call.

use std::path::{Path, PathBuf};

use chrono::Utc;

use crate::error::Result;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::rules::phase::{self, Signs, Situation, Standing};
use crate::runtime::presence;
use crate::sys::files;
use crate::sys::lock::Lock;

/// Reads the signs of any number of runs, and what they have in common only once.
pub struct SignReader<'a> {
    crew: &'a Crew,
    config_path: PathBuf,
    is_watched: bool,
}

impl<'a> SignReader<'a> {
    pub fn new(crew: &'a Crew) -> Self {
        Self {
            crew,
            config_path: files::real(&crew.config.path),
            is_watched: Lock::is_held(&crew.machine.state.watcher_lock(&crew.config.path)),
        }
    }

    pub fn signs(&self, run: &Run) -> Signs {
        let files = self.crew.machine.files(run);

        let is_finishing = Lock::is_held(&files.finish_lock());
        Signs {
            is_finishing,
            is_being_reviewed: is_finishing
                && self.crew.machine.reviewers_files(run).path().exists(),
            presence: presence::read(&files),
            is_watched: self.is_watched,
            is_of_another_config: is_another(run, &self.config_path),
        }
    }

    /// The run's situation now, with its ticket as the last tick saw it. `runs` are the open runs.
    pub fn situation<'r>(&self, run: &'r Run, runs: &'r [Run]) -> Situation<'r>
    where
        'a: 'r,
    {
        Situation {
            signs: self.signs(run),
            ..Situation::recorded(&self.crew.config, Utc::now(), run, runs)
        }
    }

    pub fn standing(&self, run: &Run, runs: &[Run]) -> Standing {
        phase::phase(&self.situation(run, runs))
    }
}

/// Where one run stands.
pub fn of(crew: &Crew, run: &Run) -> Result<Standing> {
    Ok(SignReader::new(crew).standing(run, &crew.store().open_runs()?))
}

/// Whether the run was launched under another config than this one.
pub fn is_of_another_config(crew: &Crew, run: &Run) -> bool {
    is_another(run, &files::real(&crew.config.path))
}

/// A config that is gone has been renamed, most likely to this one.
fn is_another(run: &Run, config: &Path) -> bool {
    run.oversight
        .config
        .as_ref()
        .is_some_and(|path| path != config && path.exists())
}
