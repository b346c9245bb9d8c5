//! Reads back the log file, a run's events, and its transcript.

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
            | EventKind::Kept => Level::Warn,
            EventKind::Step => Level::Debug,
            _ => Level::Info,
        };
        let is_plain = event.detail.is_empty()
            || matches!(
                event.kind,
                EventKind::Step | EventKind::Working | EventKind::Waiting
            );
        let message = if is_plain && !event.detail.is_empty() {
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
    /// Starts at the oldest that is kept, or at most `limit` bytes from the end of the current file.
    pub fn new(path: &Path, limit: Option<u64>) -> Self {
        let mut file = File::open(path.with_added_extension("1"))
            .ok()
            .filter(|_| limit.is_none())
            .or_else(|| File::open(path).ok());
        if let Some((file, limit)) = file.as_mut().zip(limit) {
            let _ = file.seek(SeekFrom::Start(
                file.metadata()
                    .map_or(0, |it| it.len().saturating_sub(limit)),
            ));
        }
        Self {
            path: path.to_owned(),
            file,
            pending: Vec::new(),
        }
    }

    /// The whole lines that have come since the last call, or with `to_the_end` the unfinished one too.
    pub fn read(&mut self, to_the_end: bool) -> String {
        let identity = |metadata: std::io::Result<std::fs::Metadata>| {
            metadata.ok().map(|it| files::stamp(&it).0)
        };
        let _ = self
            .file
            .as_mut()
            .map(|file| file.read_to_end(&mut self.pending));
        if identity(self.path.metadata())
            != self
                .file
                .as_ref()
                .and_then(|file| identity(file.metadata()))
        {
            self.file = File::open(&self.path).ok();
            let _ = self
                .file
                .as_mut()
                .map(|file| file.read_to_end(&mut self.pending));
        }
        let whole = self
            .pending
            .iter()
            .rposition(|&byte| byte == b'\n')
            .map_or(0, |last| last + 1);
        let end = if to_the_end || self.pending.len() - whole > 1 << 16 {
            self.pending.len()
        } else {
            whole
        };
        text::plain(&String::from_utf8_lossy(
            self.pending.drain(..end).as_slice(),
        ))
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

/// What the agent's window shows, or showed last.
pub fn screen(crew: &Crew, run: &Run) -> String {
    let live = run
        .state
        .is_live()
        .then(|| crew.link(run).screen().ok())
        .flatten();
    text::plain(
        &live
            .or_else(|| run.agent.last_output.clone())
            .unwrap_or_default(),
    )
}
