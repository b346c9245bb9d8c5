//! Prints for the commands: results on stdout, errors on stderr, and colour only on a terminal.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use serde::Serialize;

use crate::error::{Error, Result};
use crate::model::pool::Pool;
use crate::model::run::Run;
use crate::ops::runs::window::attach_hint;
use crate::ops::status::stacks::StackView;
use crate::output::{json, text};
use crate::sys::secret;

static IS_CLOSED: AtomicBool = AtomicBool::new(false);

/// A style of text. Each value is the style's code in an ANSI escape sequence.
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
    let wants_colour = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_some_and(|term| term != "dumb");
    if is_terminal && wants_colour {
        format!("\x1b[{}m{text}\x1b[0m", style as u8)
    } else {
        text.to_owned()
    }
}

/// Styles text for stdout.
pub fn paint(style: Style, text: &str) -> String {
    paint_if(io::stdout().is_terminal(), style, text)
}

/// Prints a line on stdout. If nobody reads any more, the command still finishes its work.
pub fn say(line: impl AsRef<str>) {
    if writeln!(io::stdout(), "{}", line.as_ref()).is_err() {
        IS_CLOSED.store(true, Ordering::Relaxed);
    }
}

/// Whether nobody reads stdout any more.
pub fn is_closed() -> bool {
    IS_CLOSED.load(Ordering::Relaxed)
}

/// Prints, on stderr, a line for the person that is no part of the result.
pub fn print_note(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Prints where a run that has just started is, and how to attach to it.
pub fn say_running(run: &Run) {
    let doing = match Pool::of(run.launch.runner) {
        Pool::Local => "running in",
        Pool::Cluster => "starting on the cluster, with its worktree at",
    };
    say(format!(
        "{} is {doing} {}\nattach: {}",
        run.ticket.id,
        run.place.worktree.display(),
        attach_hint(run)
    ));
}

/// Prints `value` as indented JSON, with the `version` field.
pub fn json(value: &impl Serialize) -> Result<()> {
    say(serde_json::to_string_pretty(&json::versioned(value))?);
    Ok(())
}

/// Prints an error on stderr with its causes, the end of any command's output, and its hints.
/// Secrets are redacted.
pub fn print_error(error: &Error) {
    let heading = |style, word| paint_if(io::stderr().is_terminal(), style, word);
    let mut lines = Vec::new();

    for (index, message) in error.messages().iter().enumerate() {
        let message = secret::safe_line(message);
        if index == 0 {
            lines.push(format!("{} {message}", heading(Style::Red, "error:")));
        } else {
            lines.push(format!("  caused by: {message}"));
        }
    }
    if let Some(output) = error.output() {
        for line in text::last_lines(&secret::redact(output), 100).lines() {
            lines.push(format!("  | {line}"));
        }
    }
    for hint in error.hints() {
        let hint = secret::safe_line(hint);
        lines.push(format!("{} {hint}", heading(Style::Yellow, "hint:")));
    }

    let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
}

/// Draws each stack as a tree, under one heading.
pub fn print_stacks(stacks: &[StackView], width: usize) {
    if !stacks.is_empty() {
        say(format!(
            "\n{}",
            paint(Style::Bold, &format!("Stacks ({})", stacks.len()))
        ));
    }
    for line in stacks.iter().flat_map(StackView::lines) {
        say(format!("  {}", text::shorten(&line, width - 2)));
    }
}
