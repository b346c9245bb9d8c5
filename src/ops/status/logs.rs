//! Reads back what crew and an agent have recorded: the log file, a run's events, its transcript
//! and its screen.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::output::text;
use crate::sys::files;

/// An unfinished line of more bytes than this is returned without waiting for its end.
const LONGEST_UNFINISHED_LINE: usize = 1 << 16;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Debug,
    Info,
    #[value(alias = "warning")]
    Warn,
    Error,
}

/// A line of crew's log file, or a run's event in the same form.
#[derive(Clone, Serialize, Deserialize)]
pub struct LogLine {
    pub time: DateTime<Utc>,
    pub level: Level,
    pub ticket: Option<String>,
    pub message: String,
}

impl std::fmt::Display for LogLine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let ticket = self
            .ticket
            .as_ref()
            .map(|ticket| format!("{ticket}: "))
            .unwrap_or_default();
        let level = format!("{:?}", self.level).to_lowercase();
        write!(
            f,
            "{} {level:5} {}",
            self.time
                .with_timezone(&chrono::Local)
                .format("%m-%d %H:%M:%S"),
            text::line(&(ticket + &self.message))
        )
    }
}

impl From<Event> for LogLine {
    fn from(event: Event) -> Self {
        let level = match event.kind {
            EventKind::ProvisioningFailed | EventKind::FailedLaunch => Level::Error,
            EventKind::SetupFailed
            | EventKind::Diverged
            | EventKind::Denied
            | EventKind::Refused
            | EventKind::NeedsPerson
            | EventKind::Parked
            | EventKind::Kept => Level::Warn,
            EventKind::Step => Level::Debug,
            _ => Level::Info,
        };

        let detail_says_it_all = matches!(
            event.kind,
            EventKind::Step | EventKind::Working | EventKind::Waiting | EventKind::Kept
        );
        let message = if detail_says_it_all && !event.detail.is_empty() {
            event.detail
        } else {
            format!("{} {}", event.kind, event.detail).trim_end().into()
        };
        Self {
            time: event.at,
            level,
            ticket: None,
            message,
        }
    }
}

/// Follows a file that is rotated to `<name>.1`.
pub struct FileTail {
    path: PathBuf,
    file: Option<File>,
    pending: Vec<u8>,
}

impl FileTail {
    /// Starts at the oldest line that is kept or, with a `limit`, at most that many bytes from the
    /// end of the current file.
    pub fn new(path: &Path, limit: Option<u64>) -> Self {
        let mut file = File::open(path.with_added_extension("1"))
            .ok()
            .filter(|_| limit.is_none())
            .or_else(|| File::open(path).ok());
        if let Some((file, limit)) = file.as_mut().zip(limit) {
            let length = file.metadata().map_or(0, |metadata| metadata.len());
            let _ = file.seek(SeekFrom::Start(length.saturating_sub(limit)));
        }
        Self {
            path: path.to_owned(),
            file,
            pending: Vec::new(),
        }
    }

    /// Returns the whole lines that have come since the last call, or with `to_the_end` the
    /// unfinished one too.
    pub fn read(&mut self, to_the_end: bool) -> String {
        self.read_on();

        let whole = self
            .pending
            .iter()
            .rposition(|&byte| byte == b'\n')
            .map_or(0, |last| last + 1);
        let end = if to_the_end || self.pending.len() - whole > LONGEST_UNFINISHED_LINE {
            self.pending.len()
        } else {
            whole
        };
        text::plain(&String::from_utf8_lossy(
            self.pending.drain(..end).as_slice(),
        ))
    }

    /// Returns everything that has come since the last call, as it was written.
    pub fn read_raw(&mut self) -> Vec<u8> {
        self.read_on();
        std::mem::take(&mut self.pending)
    }

    fn read_on(&mut self) {
        self.read_pending();
        if self.is_rotated() {
            self.file = File::open(&self.path).ok();
            self.read_pending();
        }
    }

    fn read_pending(&mut self) {
        if let Some(file) = &mut self.file {
            let _ = file.read_to_end(&mut self.pending);
        }
    }

    /// Whether the file at the path is not the one that is open.
    fn is_rotated(&self) -> bool {
        let identity = |metadata: std::fs::Metadata| files::stamp(&metadata).0;
        let at_path = self.path.metadata().ok();
        let open = self.file.as_ref().and_then(|file| file.metadata().ok());
        at_path.map(identity) != open.map(identity)
    }

    /// Like [`Self::read`], for the log file. groundcrew's own lines in it are passed over.
    pub fn lines(&mut self) -> Vec<LogLine> {
        self.read(false)
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok())
            .collect()
    }
}

pub fn events(crew: &Crew, run: &Run) -> Result<Vec<LogLine>> {
    Ok(crew
        .store()
        .events(&run.id)?
        .into_iter()
        .map(LogLine::from)
        .collect())
}

/// Returns what the agent's window shows, or showed last.
pub fn screen(crew: &Crew, run: &Run) -> String {
    if run.state.is_live()
        && let Ok(screen) = crew.link(run).screen()
    {
        return text::plain(&screen);
    }
    text::plain(run.agent.last_output.as_deref().unwrap_or_default())
}
