//! Draws the cockpit, in the terminal's own sixteen colours so that it suits any theme.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length, Percentage};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{
    Block, BorderType, Clear, List, ListItem, ListState, Padding, Paragraph, Wrap,
};

use super::keys::HELP;
use super::panel::Tab;
use super::{Cockpit, Dialog, InputPurpose};
use crate::ops::status::Column;
use crate::output::text;

/// Below this the panel goes under the list.
const WIDE: u16 = 100;

const KEYS: [(&str, &str); 9] = [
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

pub fn all(frame: &mut Frame<'_>, cockpit: &Cockpit) {
    let warning = cockpit.snapshot.board_warning();
    let [top, stale, middle, bottom] = frame.area().layout(&Layout::vertical([
        Length(1),
        Length(warning.is_some().into()),
        Fill(1),
        Length(1),
    ]));
    frame.render_widget(
        Line::from(vec![
            " crew  ".bold(),
            cockpit.snapshot.headlines().join("  ·  ").into(),
        ]),
        top,
    );
    frame.render_widget(
        Line::from(format!(" {}", warning.unwrap_or_default())).yellow(),
        stale,
    );
    let split = if middle.width >= WIDE {
        Layout::horizontal([Length((middle.width * 2 / 5).min(70)), Fill(1)])
    } else {
        Layout::vertical([Percentage(50), Fill(1)])
    };
    let [left, right] = middle.layout(&split);
    list(frame, left, cockpit);
    panel(frame, right, cockpit);
    frame.render_widget(footer(cockpit), bottom);
    dialog(frame, cockpit);
}

fn boxed<'a>() -> Block<'a> {
    Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(Color::DarkGray)
        .title_style(Style::reset())
        .padding(Padding::horizontal(1))
}

fn colour(column: Column) -> Color {
    match column {
        Column::NeedsYou => Color::Yellow,
        Column::Working => Color::Cyan,
        Column::InReview => Color::Magenta,
        Column::Done => Color::Green,
    }
}

fn list(frame: &mut Frame<'_>, area: Rect, cockpit: &Cockpit) {
    let snapshot = &cockpit.snapshot;
    let width = usize::from(area.width.saturating_sub(6));
    let runs = snapshot.runs.iter().map(|run| {
        (
            run.column.title(),
            colour(run.column),
            &run.ticket,
            &run.title,
            &run.summary,
            snapshot.age(run.since),
        )
    });
    let queue = snapshot.queue.iter().map(|waiting| {
        (
            "Queue",
            Color::Reset,
            &waiting.ticket,
            &waiting.title,
            &waiting.reason,
            String::new(),
        )
    });
    let rows: Vec<_> = runs.chain(queue).collect();
    let mut items = Vec::new();
    let mut state = ListState::default();
    for group in rows.chunk_by(|left, right| left.0 == right.0) {
        for (index, (heading, colour, ticket, title, summary, age)) in group.iter().enumerate() {
            let is_selected = Some(*ticket) == cockpit.selected.as_ref();
            let mark = || {
                if is_selected {
                    "▌ ".fg(*colour)
                } else {
                    "  ".into()
                }
            };
            let title = text::fit(
                title,
                width.saturating_sub(ticket.as_str().len() + age.len() + 2),
            );
            let mut lines: Vec<Line<'_>> = (index == 0)
                .then(|| {
                    Line::from(format!("{heading} ({})", group.len()))
                        .fg(*colour)
                        .bold()
                })
                .into_iter()
                .collect();
            let named = Line::from(vec![
                mark(),
                ticket.to_string().bold(),
                format!(" {title} ").into(),
                age.clone().dim(),
            ]);
            lines.push(if is_selected { named.bold() } else { named });
            let summary = Span::from(text::shorten(summary, width).into_owned());
            lines.push(Line::from(vec![
                mark(),
                if *colour == Color::Yellow {
                    summary.yellow()
                } else {
                    summary.dim()
                },
            ]));
            lines.extend((index + 1 == group.len()).then(Line::default));
            if is_selected {
                state.select(Some(items.len()));
            }
            items.push(ListItem::new(lines));
        }
    }
    if items.is_empty() {
        let empty = format!(
            "Nothing is running or waiting.\n\n{}, or press n to write one.",
            snapshot.first_step()
        );
        return frame.render_widget(
            Paragraph::new(empty)
                .wrap(Wrap { trim: true })
                .block(boxed()),
            area,
        );
    }
    frame.render_stateful_widget(List::new(items).block(boxed()), area, &mut state);
}

fn panel(frame: &mut Frame<'_>, area: Rect, cockpit: &Cockpit) {
    let panel = &cockpit.panel;
    let tab = |(number, tab): (usize, Tab)| {
        Span::from(format!(" {number} {} ", tab.title())).style(if tab == panel.tab {
            Style::new().reversed()
        } else {
            Style::new().dim()
        })
    };
    let run = cockpit
        .snapshot
        .runs
        .iter()
        .find(|run| Some(&run.ticket) == cockpit.selected.as_ref());
    let note = match panel.tab {
        Tab::Logs => format!(
            "l: {:?} and above · o: {}",
            panel.level,
            if panel.is_for_one_run {
                "this run"
            } else {
                "everything"
            }
        )
        .to_lowercase(),
        _ => run.map(|run| run.facts().join(" · ")).unwrap_or_default(),
    };
    let block = boxed()
        .title(Line::from_iter((1..).zip(Tab::ALL).map(tab)))
        .title_bottom(if note.is_empty() {
            note
        } else {
            format!(" {note} ")
        });
    let Some(lines) = &panel.lines else {
        return frame.render_widget(Paragraph::new("Looking…").dim().block(block), area);
    };
    let height = usize::from(block.inner(area).height);
    let first = if panel.tab.follows() {
        lines.len().saturating_sub(height + panel.offset)
    } else {
        panel.offset
    };
    let shown = Paragraph::new(
        lines
            .iter()
            .skip(first)
            .take(height)
            .map(|line| styled(panel.tab, line))
            .collect::<Vec<_>>(),
    )
    .block(block);
    frame.render_widget(
        if panel.tab == Tab::Doctor {
            shown.wrap(Wrap { trim: false })
        } else {
            shown
        },
        area,
    );
}

fn styled(tab: Tab, text: &str) -> Line<'_> {
    let line = Line::from(text);
    let starts = |starts: &[&str]| starts.iter().any(|start| text.starts_with(start));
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

fn footer(cockpit: &Cockpit) -> Line<'_> {
    match &cockpit.notice {
        Some(Ok(said)) => Line::from(format!(" {}", text::line(said))).green(),
        _ if cockpit.busy > 0 => Line::from(" Working…").cyan(),
        _ => KEYS
            .iter()
            .filter(|(key, _)| cockpit.selected.is_some() || "?nq".contains(key))
            .flat_map(|(key, name)| [format!(" {key}").bold(), format!(" {name} ").dim()])
            .collect(),
    }
}

fn dialog(frame: &mut Frame<'_>, cockpit: &Cockpit) {
    let (title, lines, keys): (String, Vec<Line<'_>>, _) = match (&cockpit.dialog, &cockpit.notice)
    {
        (Dialog::None, Some(Err(error))) => {
            let output = error
                .output()
                .map(|output| text::last_lines(output, 12))
                .unwrap_or_default();
            let lines = [text::line(&error.to_string())]
                .into_iter()
                .chain(output.lines().map(str::to_owned))
                .chain(
                    error
                        .hints()
                        .iter()
                        .map(|hint| format!("hint: {}", text::line(hint))),
                );
            (
                "That did not work".into(),
                lines.map(Line::from).collect(),
                "Esc close",
            )
        }
        (Dialog::None, _) => return,
        (Dialog::Help, _) => (
            "Keys".into(),
            HELP.iter()
                .map(|(key, what)| Line::from(vec![format!("{key:13}").bold(), (*what).into()]))
                .collect(),
            "any key closes",
        ),
        (Dialog::Confirm { question, .. }, _) => (
            "Are you sure?".into(),
            question
                .iter()
                .map(|line| Line::from(line.as_str()))
                .collect(),
            "y yes · any other key no",
        ),
        (Dialog::Input { purpose, text }, _) => {
            let title = match purpose {
                InputPurpose::New => {
                    "What should be done? Name the repository if there are several".into()
                }
                InputPurpose::Send(ticket) => format!("Message for {ticket}"),
                InputPurpose::Interrupt(ticket) => {
                    format!("Why interrupt {ticket}? The agent is told when it resumes")
                }
            };
            (
                title,
                vec![Line::from(vec![
                    text.replace('\n', " ⏎ ").into(),
                    " ".reversed(),
                ])],
                "Enter ok · Esc cancel",
            )
        }
    };
    let width = frame.area().width.min(72);
    let height: usize = lines
        .iter()
        .map(|line| 1 + line.width() / usize::from(width.saturating_sub(12).max(1)))
        .sum();
    let area = frame.area().centered(
        Length(width),
        Length(u16::try_from(height + 4).unwrap_or(u16::MAX)),
    );
    let block = boxed()
        .border_style(Color::Cyan)
        .padding(Padding::proportional(1))
        .title(format!(" {title} "))
        .title_bottom(format!(" {keys} "));
    frame.render_widget(Clear, area);
    frame.render_widget(
        Paragraph::new(lines)
            .wrap(Wrap { trim: false })
            .block(block),
        area,
    );
}
