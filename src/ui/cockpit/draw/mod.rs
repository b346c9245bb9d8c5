//! Draws the cockpit, in the terminal's own sixteen colours so that it suits any theme.

mod dialog;
mod list;
mod panel;

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length, Percentage};
use ratatui::layout::Layout;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Block, BorderType, Padding};

use super::Cockpit;
use crate::output::text;

/// In a terminal with fewer columns than this, the panel goes under the list.
const WIDE: u16 = 100;

const FOOTER_KEYS: [(&str, &str); 9] = [
    ("?", "help"),
    ("n", "new"),
    ("a", "attach"),
    ("s", "send"),
    ("i", "interrupt"),
    ("r", "resume"),
    ("f", "finish"),
    ("x", "cleanup"),
    ("q", "quit"),
];

/// Draws one whole frame: the headlines, the list, the panel, the footer and any dialog.
pub fn all(frame: &mut Frame<'_>, cockpit: &Cockpit) {
    let warning = cockpit.snapshot.board_warning();
    let rows = Layout::vertical([
        Length(1),
        Length(warning.is_some().into()),
        Fill(1),
        Length(1),
    ]);
    let [header_area, warning_area, body_area, footer_area] = frame.area().layout(&rows);

    let headlines = cockpit.snapshot.headlines().join("  ·  ");
    let header = Line::from(vec![" crew  ".bold(), headlines.into()]);
    frame.render_widget(header, header_area);
    let warning = Line::from(format!(" {}", warning.unwrap_or_default())).yellow();
    frame.render_widget(warning, warning_area);

    let split = if body_area.width >= WIDE {
        Layout::horizontal([Length((body_area.width * 2 / 5).min(70)), Fill(1)])
    } else {
        Layout::vertical([Percentage(50), Fill(1)])
    };
    let [list_area, panel_area] = body_area.layout(&split);
    list::draw(frame, list_area, cockpit);
    panel::draw(frame, panel_area, cockpit);

    frame.render_widget(footer(cockpit), footer_area);
    dialog::draw(frame, cockpit);
}

/// Returns the border that the list, the panel and the dialogs share.
fn boxed<'a>() -> Block<'a> {
    Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(Color::DarkGray)
        .title_style(Style::reset())
        .padding(Padding::horizontal(1))
}

/// Returns the last action's message, a sign of work in progress, or else the keys that apply.
fn footer(cockpit: &Cockpit) -> Line<'_> {
    match &cockpit.notice {
        Some(Ok(message)) => Line::from(format!(" {}", text::line(message))).green(),
        _ if cockpit.pending_tasks > 0 => Line::from(" Working…").cyan(),
        _ => FOOTER_KEYS
            .iter()
            .filter(|(key, _)| cockpit.selected.is_some() || "?nq".contains(key))
            .flat_map(|(key, name)| [format!(" {key}").bold(), format!(" {name} ").dim()])
            .collect(),
    }
}
