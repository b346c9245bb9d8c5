//! The runners: what a run's processes can see and reach.

mod bwrap;
mod environment;
mod system;
mod toolchains;
mod view;

use std::ffi::OsString;

pub use self::environment::{Environment, environment, proxy_variables};
pub use self::view::{GitView, View};
use crate::config::{Config, Network, RunnerChoice};
use crate::error::{Error, Result};
use crate::run::Runner;

/// The words that go before a command to run it inside a sandbox. None, under the runner `none`.
pub type Enclosure = Vec<OsString>;

/// The runner that the config means on this machine. It is `none` only where the user wrote that.
pub fn choose(config: &Config) -> Result<Runner> {
    match config.runner {
        RunnerChoice::None => Ok(Runner::None),
        RunnerChoice::Auto | RunnerChoice::Bwrap if cfg!(target_os = "linux") => Ok(Runner::Bwrap),
        _ => Err(Error::new("crew cannot drive this runner").hint("set local.runner to \"bwrap\", on Linux")),
    }
}

/// Starts a real, empty sandbox. The error says how to make one work.
pub fn trial(runner: Runner) -> Result<()> {
    match runner {
        Runner::Bwrap => bwrap::trial(),
        Runner::None => Ok(()),
    }
}

/// The sandbox of a run's hook and agent.
pub fn enclose(runner: Runner, view: &View<'_>) -> Result<Enclosure> {
    match runner {
        Runner::Bwrap => bwrap::enclose(&view.layers()?, view.settings.network, view.git.worktree),
        Runner::None => Ok(Enclosure::new()),
    }
}

/// A smaller sandbox, with no network, in which git may read what the agent wrote.
pub fn enclose_git(runner: Runner, view: &GitView<'_>) -> Result<Enclosure> {
    match runner {
        Runner::Bwrap => {
            Ok([bare_environment()?, bwrap::enclose(&view.layers()?, Network::Off, "/".as_ref())?].concat())
        }
        Runner::None => Ok(Enclosure::new()),
    }
}

/// Git in there obeys the agent's config and hooks, which could otherwise read this shell's variables.
fn bare_environment() -> Result<Enclosure> {
    let mut path = OsString::from("PATH=");
    path.push(std::env::join_paths(crate::process::path_folders())?);
    Ok(vec!["/usr/bin/env".into(), "-i".into(), path])
}
