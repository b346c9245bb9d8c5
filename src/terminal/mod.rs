//! The terminals that hold the agents' windows.

mod tmux;

use std::ffi::OsString;
use std::path::Path;

use crate::config::TerminalChoice;
use crate::error::{Error, Result};
use crate::process;
use crate::run::{TerminalKind, Window};

pub struct NewWindow<'a> {
    pub name: &'a str,
    pub folder: &'a Path,
    /// Short, and free of ticket text and secrets: terminals limit it, parse it and show it.
    pub argv: &'a [OsString],
    /// Variables that a terminal server started now must not inherit.
    pub withheld: &'a [String],
}

/// A window to look for: the one that the terminal identified, or else any with exactly this name.
#[derive(Clone, Copy)]
pub struct Sought<'a> {
    pub name: &'a str,
    pub window: Option<&'a Window>,
}

pub trait Terminal: Sync {
    fn open(&self, window: &NewWindow<'_>) -> Result<Window>;

    /// Whether something still runs in it. An error means "unknown", never "gone".
    fn is_alive(&self, sought: Sought<'_>) -> Result<bool>;

    /// Closes it, dead or alive, and says whether there was anything to close.
    fn close(&self, sought: Sought<'_>) -> Result<bool>;

    /// The command that shows it.
    fn attach_hint(&self, name: &str) -> String;

    fn version(&self) -> Result<String>;
}

pub fn get(kind: TerminalKind) -> &'static dyn Terminal {
    match kind {
        TerminalKind::Tmux => &tmux::Tmux,
    }
}

/// The terminal that the config means on this machine, which must be installed.
pub fn choose(choice: TerminalChoice) -> Result<TerminalKind> {
    let kind = match choice {
        TerminalChoice::Auto | TerminalChoice::Tmux => TerminalKind::Tmux,
        TerminalChoice::Cmux => return Err(Error::new("crew cannot drive cmux").hint("set workspaceKind to \"tmux\"")),
    };
    let program = kind.to_string();
    match process::find_program(&program) {
        Some(_) => Ok(kind),
        None => Err(Error::new(format!("{program} is not installed"))
            .hint(format!("run `{}`", process::install_command(&program)))),
    }
}
