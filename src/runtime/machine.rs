//! Gives access to this machine's runs through the state folder and its database, without the
//! config.

use crate::adapters::store::Store;
use crate::error::Result;
use crate::model::run::Run;
use crate::sys::paths::{RunDir, StateDir};

/// The state folder and its store. Opening them needs no config, so a supervisor can do it.
pub struct Machine {
    pub state: StateDir,
    pub store: Store,
}

impl Machine {
    pub fn open(state: StateDir) -> Result<Self> {
        Ok(Self {
            store: Store::open(&state)?,
            state,
        })
    }

    /// Returns the folder of the run's own files.
    pub fn files(&self, run: &Run) -> RunDir {
        self.state.run(run.id.as_str())
    }

    /// Returns the folder of everything that the run's reviewer uses, which exists during a review.
    pub fn reviewers_files(&self, run: &Run) -> RunDir {
        self.state.run(run.reviewer_id().as_str())
    }
}
