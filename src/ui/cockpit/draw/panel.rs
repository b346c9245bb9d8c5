//! Draws the cockpit's panel: its tabs, the visible part of its text, and a note under that.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Paragraph, Wrap};

use super::boxed;
use crate::ui::cockpit::Cockpit;
use crate::ui::cockpit::panel::Tab;

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, cockpit: &Cockpit) {
    let panel = &cockpit.panel;
    let mut note = note(cockpit);
    if !note.is_empty() {
        note = format!(" {note} ");
    }
    let block = boxed().title(tab_bar(panel.tab)).title_bottom(note);

    let Some(lines) = &panel.lines else {
        frame.render_widget(Paragraph::new("Looking…").dim().block(block), area);
        return;
    };

    let height = usize::from(block.inner(area).height);
    let first = if panel.tab.follows() {
        lines.len().saturating_sub(height + panel.offset)
    } else {
        panel.offset
    };
    let visible: Vec<_> = lines
        .iter()
        .skip(first)
        .take(height)
        .map(|line| styled(panel.tab, line))
        .collect();

    let mut paragraph = Paragraph::new(visible).block(block);
    if panel.tab == Tab::Doctor {
        paragraph = paragraph.wrap(Wrap { trim: false });
    }
    frame.render_widget(paragraph, area);
}

fn tab_bar(current: Tab) -> Line<'static> {
    let mut labels = Vec::new();
    for (number, tab) in (1..).zip(Tab::ALL) {
        let style = if tab == current {
            Style::new().reversed()
        } else {
            Style::new().dim()
        };
        labels.push(Span::from(format!(" {number} {} ", tab.title())).style(style));
    }
    Line::from(labels)
}

/// Returns the text for the bottom border: the logs tab's filters, or the selected run's facts.
fn note(cockpit: &Cockpit) -> String {
    let panel = &cockpit.panel;
    if panel.tab == Tab::Logs {
        let scope = if panel.is_for_one_run {
            "this run"
        } else {
            "everything"
        };
        return format!("l: {:?} and above · o: {scope}", panel.level).to_lowercase();
    }

    let run = cockpit
        .snapshot
        .runs
        .iter()
        .find(|run| Some(&run.ticket) == cockpit.selected.as_ref());
    run.map(|run| run.details().join(" · ")).unwrap_or_default()
}

/// Colours one line of a tab's text by what kind of line it is.
fn styled(tab: Tab, text: &str) -> Line<'_> {
    let line = Line::from(text);
    let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| text.starts_with(prefix));

    match tab {
        Tab::Diff if starts(&["diff "]) => line.bold(),
        Tab::Diff if starts(&["+++", "---", "index ", "new file", "deleted file"]) => line.dim(),
        Tab::Diff if starts(&["+"]) => line.green(),
        Tab::Diff if starts(&["-"]) => line.red(),
        Tab::Diff if starts(&["@@"]) => line.cyan(),
        Tab::Doctor if starts(&["  [--]"]) => line.red(),
        Tab::Doctor if starts(&["  [? ]"]) => line.yellow(),
        Tab::Doctor if !starts(&[" "]) => line.bold(),
        Tab::Logs if matches!(text.split_whitespace().nth(2), Some("warn" | "error")) => {
            line.yellow()
        }
        _ => line,
    }
}
