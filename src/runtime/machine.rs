//! This machine's state folder and its database, which is all that a process without the config has.

use crate::adapters::store::Store;
use crate::error::Result;
use crate::model::run::Run;
use crate::sys::paths::{RunDir, StateDir};

/// This machine's runs. It needs no config, so a supervisor can have one.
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

    pub fn files(&self, run: &Run) -> RunDir {
        self.state.run(run.id.as_str())
    }
}
