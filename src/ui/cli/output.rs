//! Printing: results on stdout, errors on stderr, colour on a terminal only.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use serde::Serialize;

use crate::error::{Error, Result};
use crate::model::run::Run;
use crate::ops::runs::window::attach_hint;
use crate::output::{json, text};
use crate::sys::secret;

static IS_CLOSED: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Plain = 0,
    Bold = 1,
    Dim = 2,
    Red = 31,
    Green = 32,
    Yellow = 33,
}

fn paint_if(is_terminal: bool, style: Style, text: &str) -> String {
    let wanted = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_some_and(|term| term != "dumb");
    if is_terminal && wanted {
        format!("\x1b[{}m{text}\x1b[0m", style as u8)
    } else {
        text.to_owned()
    }
}

/// Styles text for stdout.
pub fn paint(style: Style, text: &str) -> String {
    paint_if(io::stdout().is_terminal(), style, text)
}

/// Prints a line. If nobody reads any more, the command still finishes its work.
pub fn say(line: impl AsRef<str>) {
    IS_CLOSED.fetch_or(
        writeln!(io::stdout(), "{}", line.as_ref()).is_err(),
        Ordering::Relaxed,
    );
}

/// Whether nobody reads stdout any more.
pub fn is_closed() -> bool {
    IS_CLOSED.load(Ordering::Relaxed)
}

/// A line for the person that is no part of the result.
pub fn print_note(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub fn say_running(run: &Run) {
    say(format!(
        "{} is running in {}\nattach: {}",
        run.ticket.id,
        run.place.worktree.display(),
        attach_hint(run)
    ));
}

pub fn json(value: &impl Serialize) -> Result<()> {
    say(serde_json::to_string_pretty(&json::versioned(value))?);
    Ok(())
}

pub fn print_error(error: &Error) {
    let heading = |style, word| paint_if(io::stderr().is_terminal(), style, word);
    let shown = |message: &String| secret::safe_line(message);
    let mut lines = Vec::new();
    for (index, message) in error.messages().iter().map(shown).enumerate() {
        lines.push(if index == 0 {
            format!("{} {message}", heading(Style::Red, "error:"))
        } else {
            format!("  caused by: {message}")
        });
    }
    lines.extend(error.output().iter().flat_map(|output| {
        text::last_lines(&secret::redact(output), 100)
            .lines()
            .map(|line| format!("  | {line}"))
            .collect::<Vec<_>>()
    }));
    lines.extend(
        error
            .hints()
            .iter()
            .map(|hint| format!("{} {}", heading(Style::Yellow, "hint:"), shown(hint))),
    );
    let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
}
