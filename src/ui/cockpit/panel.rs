//! Holds the state of the cockpit's panel, which shows the selected ticket's screen, diff, checks
//! or logs. The panel's text is fetched in the background.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::adapters::git::DiffForm;
use crate::error::Result;
use crate::model::run::{Run, RunState};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::delivery;
use crate::ops::doctor::ticket::{self, DoctorOptions};
use crate::ops::runs::find;
use crate::ops::status::logs::{self, FileTail, Level, LogLine};
use crate::output::text;
use crate::sys::secret;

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
        match self {
            Self::Screen => "Screen",
            Self::Diff => "Diff",
            Self::Doctor => "Doctor",
            Self::Logs => "Logs",
        }
    }

    /// Returns the tab after this one, or the first after the last.
    pub fn next(self) -> Self {
        Self::ALL[(self as usize + 1) % Self::ALL.len()]
    }

    /// Whether the tab shows the end of its text rather than the start.
    pub fn follows(self) -> bool {
        matches!(self, Self::Screen | Self::Logs)
    }

    fn refresh_interval(self) -> Duration {
        match self {
            Self::Screen => Duration::from_millis(300),
            Self::Diff => Duration::from_secs(3),
            Self::Doctor => Duration::from_secs(60),
            Self::Logs => Duration::from_secs(1),
        }
    }
}

/// Everything that decides a tab's text.
#[derive(Clone, PartialEq)]
struct Subject {
    ticket: Option<TicketId>,
    level: Level,
}

pub struct Panel {
    pub tab: Tab,
    /// The least level that the logs tab shows.
    pub level: Level,
    /// Whether the logs tab shows the selected run's events in place of crew's own log.
    pub is_for_one_run: bool,
    /// `None` while the first text is on its way.
    pub lines: Option<Vec<String>>,
    /// Lines from the top, or from the bottom for a tab that follows.
    pub offset: usize,
    /// What `lines` is about, and when it arrived.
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

    /// Scrolls down by `down` lines, or up if it is negative.
    pub fn scroll(&mut self, down: isize) {
        let last = self
            .lines
            .as_ref()
            .map_or(0, |lines| lines.len().saturating_sub(1));
        let change = if self.tab.follows() { -down } else { down };
        self.offset = self.offset.saturating_add_signed(change).min(last);
    }

    pub fn next_level(&mut self) {
        self.level = match self.level {
            Level::Debug => Level::Info,
            Level::Info => Level::Warn,
            Level::Warn => Level::Error,
            Level::Error => Level::Debug,
        };
    }

    /// Switches the logs tab between the selected run's events and crew's own log.
    pub fn toggle_run(&mut self) {
        self.is_for_one_run = !self.is_for_one_run;
    }

    /// Takes in text that has been fetched, and starts another fetch if the text is missing or old.
    pub fn catch_up(&mut self, crew: &Arc<Crew>, selected: Option<&TicketId>) {
        let is_about_ticket = self.tab != Tab::Logs || self.is_for_one_run;
        let subject = Subject {
            ticket: selected.filter(|_| is_about_ticket).cloned(),
            level: self.level,
        };

        self.forget_other_subjects(&subject);
        self.take_finished_fetch();
        if self.fetching.is_none() && self.is_stale() {
            self.start_fetch(crew, subject);
        }
    }

    fn forget_other_subjects(&mut self, subject: &Subject) {
        if self.shown.take_if(|(shown, _)| shown != subject).is_some() {
            self.lines = None;
            self.offset = 0;
        }
        // A fetch for what is no longer selected is left to finish by itself.
        self.fetching.take_if(|(wanted, _)| wanted != subject);
    }

    fn take_finished_fetch(&mut self) {
        let Some((subject, thread)) = self.fetching.take_if(|(_, thread)| thread.is_finished())
        else {
            return;
        };
        let fetched = match thread.join() {
            Ok(Ok(fetched)) => fetched,
            Ok(Err(error)) => error.to_line(),
            Err(_panic) => String::new(),
        };

        let lines = text::plain(&secret::redact(&fetched))
            .lines()
            .take(MOST_LINES)
            .map(|line| line.replace('\t', "    "))
            .collect();
        self.lines = Some(lines);
        self.shown = Some((subject, Instant::now()));
    }

    fn is_stale(&self) -> bool {
        self.shown
            .as_ref()
            .is_none_or(|(_, at)| at.elapsed() > self.tab.refresh_interval())
    }

    fn start_fetch(&mut self, crew: &Arc<Crew>, subject: Subject) {
        let crew = Arc::clone(crew);
        let tab = self.tab;
        let wanted = subject.clone();
        let thread = std::thread::spawn(move || fetch(&crew, tab, &wanted));
        self.fetching = Some((subject, thread));
    }
}

/// Returns the text that `tab` shows for `subject`.
fn fetch(crew: &Crew, tab: Tab, subject: &Subject) -> Result<String> {
    let Some(id) = &subject.ticket else {
        if tab == Tab::Logs {
            let lines = FileTail::new(&crew.config.log_file, Some(1 << 20)).lines();
            return Ok(log_text(&lines, subject.level));
        }
        return Ok("A run will show here. Press 4 for crew's own log.".into());
    };

    let run = find::last_run(crew, id)
        .ok()
        .filter(|run| run.state != RunState::Cleaned);
    match (tab, run) {
        (Tab::Doctor, _) => doctor_text(crew, id),
        (_, None) => {
            Ok("It has not started. Press 3 for every check, or r to start it now.".into())
        }
        (Tab::Screen, Some(run)) => Ok(logs::screen(crew, &run)),
        (Tab::Diff, Some(run)) => diff_text(crew, &run),
        (Tab::Logs, Some(run)) => Ok(log_text(&logs::events(crew, &run)?, subject.level)),
    }
}

fn log_text(lines: &[LogLine], least_level: Level) -> String {
    lines
        .iter()
        .filter(|line| line.level >= least_level)
        .map(|line| format!("{line}\n"))
        .collect()
}

fn doctor_text(crew: &Crew, id: &TicketId) -> Result<String> {
    let report = ticket::examine(crew, id, DoctorOptions::NO_FETCH)?;
    let sections: String = report
        .sections
        .iter()
        .map(|section| format!("{section}\n"))
        .collect();
    Ok(format!("→ {}\n\n{sections}", report.verdict))
}

fn diff_text(crew: &Crew, run: &Run) -> Result<String> {
    let diff = delivery::diff(crew, run, DiffForm::Patch)?;
    if diff.is_empty() {
        return Ok("No changes yet.".into());
    }
    Ok(diff)
}
