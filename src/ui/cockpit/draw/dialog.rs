//! Draws the box over the cockpit that shows the help, a question, a text input or an error.

use ratatui::Frame;
use ratatui::layout::Constraint::Length;
use ratatui::layout::Rect;
use ratatui::style::{Color, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Clear, Padding, Paragraph, Wrap};

use super::boxed;
use crate::error::Error;
use crate::output::text;
use crate::sys::secret;
use crate::ui::cockpit::keys::HELP;
use crate::ui::cockpit::{Cockpit, Dialog, InputPurpose};

struct DialogContent<'a> {
    title: String,
    lines: Vec<Line<'a>>,
    /// Which keys answer the dialog, for its bottom border.
    keys: &'static str,
}

/// Draws the open dialog, or else the last action's error if there is one.
pub(super) fn draw(frame: &mut Frame<'_>, cockpit: &Cockpit) {
    let content = match (&cockpit.dialog, &cockpit.notice) {
        (Dialog::None, Some(Err(error))) => error_content(error),
        (Dialog::None, _) => return,
        (Dialog::Help, _) => help_content(),
        (Dialog::Confirm { question, .. }, _) => confirm_content(question),
        (Dialog::Input { purpose, text }, _) => input_content(purpose, text),
    };

    let area = centered_area(frame.area(), &content.lines);
    let block = boxed()
        .border_style(Color::Cyan)
        .padding(Padding::proportional(1))
        .title(format!(" {} ", content.title))
        .title_bottom(format!(" {} ", content.keys));
    let paragraph = Paragraph::new(content.lines).wrap(Wrap { trim: false });

    frame.render_widget(Clear, area);
    frame.render_widget(paragraph.block(block), area);
}

/// Returns an area in the middle of `screen`, sized for `lines` once they are wrapped.
fn centered_area(screen: Rect, lines: &[Line<'_>]) -> Rect {
    let width = screen.width.min(72);
    let text_width = usize::from(width.saturating_sub(12).max(1));
    let text_height: usize = lines.iter().map(|line| 1 + line.width() / text_width).sum();
    let height = u16::try_from(text_height + 4).unwrap_or(u16::MAX);
    screen.centered(Length(width), Length(height))
}

fn error_content(error: &Error) -> DialogContent<'static> {
    let mut lines = vec![Line::from(secret::safe_line(&error.to_string()))];
    if let Some(output) = error.output() {
        for line in text::last_lines(&secret::redact(output), 12).lines() {
            lines.push(Line::from(line.to_owned()));
        }
    }
    for hint in error.hints() {
        lines.push(Line::from(format!("hint: {}", secret::safe_line(hint))));
    }

    DialogContent {
        title: "That did not work".into(),
        lines,
        keys: "Esc close",
    }
}

fn help_content() -> DialogContent<'static> {
    let lines = HELP
        .iter()
        .map(|(key, meaning)| Line::from(vec![format!("{key:13}").bold(), (*meaning).into()]))
        .collect();
    DialogContent {
        title: "Keys".into(),
        lines,
        keys: "any key closes",
    }
}

fn confirm_content(question: &[String]) -> DialogContent<'_> {
    let lines = question
        .iter()
        .map(|line| Line::from(line.as_str()))
        .collect();
    DialogContent {
        title: "Are you sure?".into(),
        lines,
        keys: "y yes · any other key no",
    }
}

fn input_content(purpose: &InputPurpose, typed: &str) -> DialogContent<'static> {
    let title = match purpose {
        InputPurpose::New => "What should be done? Name the repository if there are several".into(),
        InputPurpose::Send(ticket) => format!("Message for {ticket}"),
        InputPurpose::Interrupt(ticket) => {
            format!("Why interrupt {ticket}? The agent is told when it resumes")
        }
    };
    let cursor = " ".reversed();
    let line = Line::from(vec![typed.replace('\n', " ⏎ ").into(), cursor]);

    DialogContent {
        title,
        lines: vec![line],
        keys: "Enter ok · Esc cancel",
    }
}
