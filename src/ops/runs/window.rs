//! Reaches a run's window in its terminal, to attach to it or to ask about it.

use crate::adapters::terminal::{self, Terminal, WindowQuery};
use crate::error::{Error, Result};
use crate::model::run::Run;

/// Shows the run's window on this terminal, and returns when the person leaves it or, inside tmux,
/// at once.
pub fn attach(run: &Run) -> Result<()> {
    let hint = |error: Error| {
        error.hint(format!(
            "with no terminal, `crew logs {} -f` follows it",
            run.ticket.id.lower()
        ))
    };
    if with_window(run, |terminal, query| terminal.attach(query)).map_err(hint)? {
        return Ok(());
    }

    Err(Error::new(format!(
        "{} has no window: its run is {}",
        run.ticket.id, run.state
    ))
    .hint(format!(
        "run `crew resume {0}`, or `crew logs {0}`",
        run.ticket.id.lower()
    )))
}

/// Asks the run's terminal something about its window.
pub fn with_window<T>(run: &Run, ask: impl FnOnce(&dyn Terminal, WindowQuery<'_>) -> T) -> T {
    ask(
        terminal::get(run.launch.terminal),
        WindowQuery {
            name: &run.window_name(),
            window: run.launch.window.as_ref(),
        },
    )
}

/// How a person can attach to the run's window.
pub fn attach_hint(run: &Run) -> String {
    with_window(run, |terminal, query| terminal.attach_hint(query))
}
