//! The panel beside the list, whose text is fetched in the background.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::adapters::git::DiffForm;
use crate::error::Result;
use crate::model::run::RunState;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::delivery;
use crate::ops::doctor::ticket::{self, DoctorOptions};
use crate::ops::runs::find;
use crate::ops::status::logs::{self, FileTail, Level};
use crate::output::text;

const MOST_LINES: usize = 20_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tab {
    Screen,
    Diff,
    Doctor,
    Logs,
}

impl Tab {
    pub const ALL: [Self; 4] = [Self::Screen, Self::Diff, Self::Doctor, Self::Logs];

    pub fn title(self) -> &'static str {
        ["Screen", "Diff", "Doctor", "Logs"][self as usize]
    }

    /// Whether the end of its text is what matters.
    pub fn follows(self) -> bool {
        matches!(self, Self::Screen | Self::Logs)
    }

    fn lifetime(self) -> Duration {
        Duration::from_millis([300, 3000, 60_000, 1000][self as usize])
    }
}

/// Everything that decides the text.
#[derive(Clone, PartialEq)]
struct Subject {
    ticket: Option<TicketId>,
    level: Level,
}

pub struct Panel {
    pub tab: Tab,
    pub level: Level,
    pub is_for_one_run: bool,
    /// `None` while the first text is on its way.
    pub lines: Option<Vec<String>>,
    /// Lines from the top, or from the bottom for a tab that follows.
    pub offset: usize,
    shown: Option<(Subject, Instant)>,
    fetching: Option<(Subject, JoinHandle<Result<String>>)>,
}

impl Panel {
    pub fn new(tab: Tab) -> Self {
        Self {
            tab,
            level: Level::Info,
            is_for_one_run: false,
            lines: None,
            offset: 0,
            shown: None,
            fetching: None,
        }
    }

    pub fn scroll(&mut self, down: isize) {
        let last = self
            .lines
            .as_ref()
            .map_or(0, |lines| lines.len().saturating_sub(1));
        self.offset = self
            .offset
            .saturating_add_signed(if self.tab.follows() { -down } else { down })
            .min(last);
    }

    pub fn next_level(&mut self) {
        self.level = [Level::Info, Level::Warn, Level::Error, Level::Debug][self.level as usize];
    }

    pub fn toggle_run(&mut self) {
        self.is_for_one_run = !self.is_for_one_run;
    }

    pub fn catch_up(&mut self, crew: &Arc<Crew>, selected: Option<&TicketId>) {
        let subject = Subject {
            ticket: selected
                .filter(|_| self.tab != Tab::Logs || self.is_for_one_run)
                .cloned(),
            level: self.level,
        };
        if self.shown.take_if(|(shown, _)| *shown != subject).is_some() {
            self.lines = None;
            self.offset = 0;
        }
        // A fetch for what is no longer selected is left to finish by itself.
        self.fetching.take_if(|(wanted, _)| *wanted != subject);
        if let Some((_, fetch)) = self.fetching.take_if(|(_, fetch)| fetch.is_finished()) {
            let text = fetch
                .join()
                .unwrap_or_else(|_| Ok(String::new()))
                .unwrap_or_else(|error| error.with_hints());
            self.lines = Some(
                text::plain(&text)
                    .lines()
                    .take(MOST_LINES)
                    .map(|line| line.replace('\t', "    "))
                    .collect(),
            );
            self.shown = Some((subject.clone(), Instant::now()));
        }
        if self.fetching.is_none()
            && self
                .shown
                .as_ref()
                .is_none_or(|(_, at)| at.elapsed() > self.tab.lifetime())
        {
            let crew = Arc::clone(crew);
            let tab = self.tab;
            let wanted = subject.clone();
            self.fetching = Some((
                subject,
                std::thread::spawn(move || fetch(&crew, tab, &wanted)),
            ));
        }
    }
}

fn fetch(crew: &Crew, tab: Tab, subject: &Subject) -> Result<String> {
    let logged = |lines: Vec<logs::LogLine>| {
        lines
            .iter()
            .filter(|line| line.level >= subject.level)
            .map(|line| format!("{line}\n"))
            .collect()
    };
    let run = subject
        .ticket
        .as_ref()
        .map(|id| find::last_run(crew, id))
        .and_then(Result::ok)
        .filter(|run| run.state != RunState::Cleaned);
    match (tab, &subject.ticket, run) {
        (Tab::Logs, None, _) => Ok(logged(
            FileTail::new(&crew.config.log_file, Some(1 << 20)).lines(),
        )),
        (_, None, _) => Ok("A run will show here. Press 4 for crew's own log.".into()),
        (Tab::Doctor, Some(id), _) => {
            let report = ticket::examine(crew, id, DoctorOptions::NO_FETCH)?;
            Ok(format!(
                "→ {}\n\n{}",
                report.verdict,
                report
                    .sections
                    .iter()
                    .map(|section| format!("{section}\n"))
                    .collect::<String>()
            ))
        }
        (_, Some(_), None) => {
            Ok("It has not started. Press 3 for every check, or r to start it now.".into())
        }
        (Tab::Screen, _, Some(run)) => Ok(logs::screen(crew, &run)),
        (Tab::Diff, _, Some(run)) => delivery::diff(crew, &run, DiffForm::Patch).map(|diff| {
            if diff.is_empty() {
                "No changes yet.".into()
            } else {
                diff
            }
        }),
        (Tab::Logs, _, Some(run)) => logs::events(crew, &run).map(logged),
    }
}
