//! Opens, finds and closes the agents' windows, through one trait that tmux, cmux, zellij
//! and kitty implement.

mod cmux;
mod kitty;
mod tmux;
mod zellij;

use std::ffi::OsString;
use std::path::Path;

pub use self::kitty::ADDRESS_VARIABLE as KITTY_ADDRESS_VARIABLE;
use crate::config::Choice;
use crate::error::{Error, Result};
use crate::model::backend::{TerminalKind, Window};
use crate::sys::process;

/// The tmux or zellij session that holds every run's window.
const SESSION: &str = "groundcrew";

/// A window to open.
pub struct NewWindow<'a> {
    pub name: &'a str,
    pub folder: &'a Path,
    /// The command to run. It must be short, and free of ticket text and secrets: terminals limit
    /// it, parse it and show it.
    pub argv: &'a [OsString],
    /// Variables that a terminal server started now must not inherit.
    pub withheld: &'a [String],
    /// A folder of the run's, for a terminal that needs a file.
    pub scratch: &'a Path,
    /// The model's name, shown in `color` by a terminal that has status pills.
    pub model: &'a str,
    pub color: Option<&'a str>,
}

/// A window to look for: the one that the terminal identified, or else any with exactly this name.
#[derive(Clone, Copy)]
pub struct WindowQuery<'a> {
    pub name: &'a str,
    pub window: Option<&'a Window>,
}

/// Everything that crew does with a terminal.
pub trait Terminal: Sync {
    /// Gets ready for a window while the caller waits for something else. Whatever fails here,
    /// `open` reports.
    fn warm_up(&self, _withheld: &[String]) {}

    fn open(&self, window: &NewWindow<'_>) -> Result<Window>;

    /// Whether something still runs in the window. An error means "unknown", never "gone".
    fn is_alive(&self, query: WindowQuery<'_>) -> Result<bool>;

    /// Closes the window, dead or alive, and says whether there was anything to close.
    fn close(&self, query: WindowQuery<'_>) -> Result<bool>;

    /// Splits the window, leaving the focus on the agent.
    fn add_pane(
        &self,
        _query: WindowQuery<'_>,
        _name: Option<&str>,
        _argv: &[OsString],
    ) -> Result<()> {
        Err(Error::new("only tmux and kitty have panes"))
    }

    /// Shows the window to the person, and says whether it was there.
    fn attach(&self, query: WindowQuery<'_>) -> Result<bool>;

    /// The command that shows the window.
    fn attach_hint(&self, query: WindowQuery<'_>) -> String;

    /// Returns a line for doctor that shows that the terminal answers: its version, if it tells
    /// one.
    fn version(&self) -> Result<String>;

    /// What to do if the terminal's program is missing.
    fn install_hint(&self) -> String;
}

pub fn get(kind: TerminalKind) -> &'static dyn Terminal {
    match kind {
        TerminalKind::Tmux => &tmux::Tmux,
        TerminalKind::Cmux => &cmux::Cmux,
        TerminalKind::Zellij => &zellij::Zellij,
        TerminalKind::Kitty => &kitty::Kitty,
    }
}

/// Whether a window is to stay when its command has ended, so that a person can read it.
fn keeps_dead_windows() -> bool {
    std::env::var("GROUNDCREW_KEEP_DEAD_WINDOWS")
        .is_ok_and(|value| !["", "0", "false"].contains(&value.trim()))
}

/// Returns the terminal that the config means on this machine, which must be installed.
pub fn choose(choice: Choice<TerminalKind>) -> Result<TerminalKind> {
    let kind = match choice.named() {
        Some(kind) => kind,
        None if cmux::serves_this_process() => TerminalKind::Cmux,
        None => TerminalKind::Tmux,
    };
    if process::find_program(&kind.to_string()).is_none() {
        return Err(Error::new(format!("{kind} is not installed")).hint(get(kind).install_hint()));
    }
    Ok(kind)
}
