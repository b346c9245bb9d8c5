//! The `none` runner, which is no sandbox: the agent runs as the user does, with their files, keys
//! and network.

use super::view::SandboxView;
use super::{Capabilities, Runner, SandboxEntry};
use crate::config::{Config, Model};
use crate::error::Result;
use crate::model::run::Run;
use crate::sys::paths;

pub struct NoSandbox;

impl Runner for NoSandbox {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            is_sandbox: false,
            has_private_git: false,
            has_own_home: false,
            sees_run_files: true,
            has_host_programs: true,
            uses_proxy: false,
            wraps_each_command: false,
            depends_on_model: false,
            is_remote: false,
        }
    }

    fn trial(&self, _: &Config, _: &Model) -> Result<()> {
        Ok(())
    }

    fn prepare(&self, _: &Run, _: &Model, view: &SandboxView<'_>) -> Result<SandboxEntry> {
        view.link_crew(&paths::lasting_program()?)?;
        Ok(SandboxEntry::default())
    }

    fn passes_variable(&self, _: &str) -> bool {
        true
    }
}
