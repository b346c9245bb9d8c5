//! Draws the cockpit's list of runs and queued tickets, in groups under headings.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{List, ListItem, ListState, Paragraph, Wrap};

use super::boxed;
use crate::model::ticket::TicketId;
use crate::ops::status::{Column, Snapshot};
use crate::output::text;
use crate::ui::cockpit::Cockpit;

/// A run or a queued ticket, as the list shows it.
struct TicketRow<'a> {
    /// The heading of the row's group.
    heading: &'static str,
    colour: Color,
    ticket: &'a TicketId,
    title: &'a str,
    summary: &'a str,
    age: String,
}

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, cockpit: &Cockpit) {
    let rows = rows(&cockpit.snapshot);
    if rows.is_empty() {
        draw_empty(frame, area, &cockpit.snapshot);
        return;
    }

    let width = usize::from(area.width.saturating_sub(6));
    let mut items = Vec::new();
    let mut state = ListState::default();
    for group in rows.chunk_by(|left, right| left.heading == right.heading) {
        for (index, row) in group.iter().enumerate() {
            let is_selected = Some(row.ticket) == cockpit.selected.as_ref();
            if is_selected {
                state.select(Some(items.len()));
            }

            let mut lines = Vec::new();
            if index == 0 {
                let heading = format!("{} ({})", row.heading, group.len());
                lines.push(Line::from(heading).fg(row.colour).bold());
            }
            lines.push(row.title_line(width, is_selected));
            lines.push(row.summary_line(width, is_selected));
            if index + 1 == group.len() {
                lines.push(Line::default());
            }
            items.push(ListItem::new(lines));
        }
    }

    frame.render_stateful_widget(List::new(items).block(boxed()), area, &mut state);
}

fn draw_empty(frame: &mut Frame<'_>, area: Rect, snapshot: &Snapshot) {
    let advice = format!(
        "Nothing is running or waiting.\n\n{}, or press n to write one.",
        snapshot.first_step()
    );
    let paragraph = Paragraph::new(advice).wrap(Wrap { trim: true });
    frame.render_widget(paragraph.block(boxed()), area);
}

fn rows(snapshot: &Snapshot) -> Vec<TicketRow<'_>> {
    let runs = snapshot.runs.iter().map(|run| TicketRow {
        heading: run.column.title(),
        colour: colour(run.column),
        ticket: &run.ticket,
        title: &run.title,
        summary: &run.summary,
        age: snapshot.age(run.since),
    });
    let queue = snapshot.queue.iter().map(|waiting| TicketRow {
        heading: "Queue",
        colour: Color::Reset,
        ticket: &waiting.ticket,
        title: &waiting.title,
        summary: &waiting.reason,
        age: String::new(),
    });
    runs.chain(queue).collect()
}

fn colour(column: Column) -> Color {
    match column {
        Column::NeedsYou => Color::Yellow,
        Column::Working => Color::Cyan,
        Column::InReview => Color::Magenta,
        Column::Done => Color::Green,
    }
}

impl TicketRow<'_> {
    fn title_line(&self, width: usize, is_selected: bool) -> Line<'static> {
        let title_width = width.saturating_sub(self.ticket.as_str().len() + self.age.len() + 2);
        let title = text::fit(self.title, title_width);
        let line = Line::from(vec![
            self.margin(is_selected),
            self.ticket.to_string().bold(),
            format!(" {title} ").into(),
            self.age.clone().dim(),
        ]);
        if is_selected { line.bold() } else { line }
    }

    fn summary_line(&self, width: usize, is_selected: bool) -> Line<'static> {
        let summary = Span::from(text::shorten(self.summary, width).into_owned());
        let summary = if self.colour == Color::Yellow {
            summary.yellow()
        } else {
            summary.dim()
        };
        Line::from(vec![self.margin(is_selected), summary])
    }

    /// Returns the left margin of the row's lines, which holds a bar if the row is selected.
    fn margin(&self, is_selected: bool) -> Span<'static> {
        if is_selected {
            "▌ ".fg(self.colour)
        } else {
            "  ".into()
        }
    }
}
