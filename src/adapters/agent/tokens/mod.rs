//! Counts the tokens that an agent has used, from the session files that its CLI writes in the
//! run's home folder.
//!
//! Those files are the agent's to write. So they are read a bounded piece at a time, through no
//! link, and nothing in them can make a total go down.

mod claude;
mod codex;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::model::activity::Signal;
use crate::model::spend::Spend;
use crate::sys::files;
use crate::sys::untrusted_dir::UntrustedDir;

const MOST_FILES: usize = 1000;
const MOST_FOLDER_ENTRIES: usize = 5000;

/// How much one call reads. The rest is left for the next.
const MOST_BYTES_AT_ONCE: u64 = 8 << 20;

/// A longer line is a tool's output, and is skipped.
const LONGEST_LINE: u64 = 2 << 20;

/// How many of the newest responses are remembered, in order to know them when they are written
/// again.
const MOST_RESPONSES: usize = 4096;

/// No context window is this large, so a line that claims more is not believed beyond it.
const MOST_TOKENS_IN_A_RESPONSE: u64 = 10_000_000;

/// Whose session files a run has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TokenFiles {
    Claude,
    Codex,
}

/// The tokens that have been counted for a run, and how far each file has been read.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TokenCount {
    total: Spend,
    files: BTreeMap<PathBuf, FilePosition>,
    responses: VecDeque<Response>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct FilePosition {
    offset: u64,
    /// The offset is inside a line that is too long.
    is_skipping: bool,
    /// Codex: the key of the last running total in this file.
    last_total: Option<u64>,
    /// Codex: the file is a fork, and is still repeating its parent's counts.
    is_replaying: bool,
}

/// One answer of the model that has been counted.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Response {
    key: u64,
    /// Claude Code: the request that it answered.
    request: u64,
    tokens: u64,
    cache_reads: u64,
}

/// A turn that failed, for a CLI that has no hook to say so.
pub struct FailedTurn {
    pub at: DateTime<Utc>,
    /// The session file's name, which has the id of its conversation.
    pub file: PathBuf,
    pub signal: Signal,
}

/// What one call of [`TokenCount::read`] found.
#[derive(Default)]
pub struct TokenReading {
    /// Whether anything was read, so that the count is worth saving, and there may be more.
    pub has_advanced: bool,
    pub failed_turns: Vec<FailedTurn>,
}

impl TokenCount {
    /// The tokens so far. Its working time is always nothing.
    pub fn total(&self) -> Spend {
        self.total
    }

    /// Reads what has been added to the session files in `run_home` since the last call.
    pub fn read(&mut self, format: TokenFiles, run_home: &Path) -> TokenReading {
        let mut reading = TokenReading::default();
        let mut allowance = MOST_BYTES_AT_ONCE;
        for path in session_files(format, run_home) {
            let known = self.files.get(&path).cloned();
            if allowance == 0 || (known.is_none() && self.files.len() >= MOST_FILES) {
                continue;
            }
            let before = known.unwrap_or_default();
            let mut position = before.clone();
            let _ = read_lines(
                run_home,
                &path,
                &mut position,
                &mut allowance,
                |line, position| match format {
                    TokenFiles::Claude => claude::count(self, line),
                    TokenFiles::Codex => reading
                        .failed_turns
                        .extend(codex::count(self, line, position, &path)),
                },
            );
            if position != before {
                reading.has_advanced = true;
                self.files.insert(path, position);
            }
        }
        reading
    }

    fn add(&mut self, response: Response) {
        self.add_tokens(response.tokens, response.cache_reads);
        if self.responses.len() == MOST_RESPONSES {
            self.responses.pop_front();
        }
        self.responses.push_back(response);
    }

    fn add_tokens(&mut self, tokens: u64, cache_read_tokens: u64) {
        self.total = self.total.plus(Spend {
            tokens,
            cache_read_tokens,
            working_milliseconds: 0,
        });
    }
}

/// The session files, from the run's home folder, each after those in the folders above it.
fn session_files(format: TokenFiles, run_home: &Path) -> Vec<PathBuf> {
    const DEEPEST: usize = 5;
    let root = match format {
        TokenFiles::Claude => ".claude/projects",
        TokenFiles::Codex => ".codex/sessions",
    };
    let mut level = vec![run_home.join(root)];
    let mut found = Vec::new();
    for _ in 0..DEEPEST {
        let folders = level.iter().filter(|folder| !folder.is_symlink());
        let mut entries: Vec<_> = folders
            .flat_map(|folder| files::entries(folder))
            .take(MOST_FOLDER_ENTRIES)
            .collect();
        entries.sort();
        let (sessions, others): (Vec<_>, Vec<_>) = entries.into_iter().partition(|path| {
            path.extension()
                .is_some_and(|extension| extension == "jsonl")
        });
        found.extend(
            sessions.iter().filter_map(|path| {
                Some(PathBuf::from(path.strip_prefix(run_home).ok()?.to_str()?))
            }),
        );
        level = others;
    }
    found
}

/// Hands on each whole line from `position` on, until the file or the `allowance` of bytes runs
/// out.
fn read_lines(
    run_home: &Path,
    path: &Path,
    position: &mut FilePosition,
    allowance: &mut u64,
    mut each: impl FnMut(&[u8], &mut FilePosition),
) -> std::io::Result<()> {
    let mut file = UntrustedDir(run_home)
        .open(path)
        .ok_or(std::io::ErrorKind::NotFound)?;
    // A file that has shrunk is read again. What was counted already is known by its key.
    if file.metadata()?.len() < position.offset {
        *position = FilePosition {
            is_replaying: true,
            ..FilePosition::default()
        };
    }
    file.seek(SeekFrom::Start(position.offset))?;

    let mut reader = BufReader::new(file);
    let mut line = Vec::new();
    while *allowance > 0 {
        line.clear();
        let length = reader
            .by_ref()
            .take(LONGEST_LINE)
            .read_until(b'\n', &mut line)? as u64;
        *allowance = allowance.saturating_sub(length);
        let is_whole = line.ends_with(b"\n");
        if !is_whole && length < LONGEST_LINE {
            // The rest of the line has not been written yet.
            break;
        }
        if is_whole && !position.is_skipping {
            each(&line, position);
        }
        position.offset += length;
        position.is_skipping = !is_whole;
    }
    Ok(())
}

/// A short key for some text, which is the same in every release.
fn key_of(text: &str) -> u64 {
    let digest = Sha256::digest(text);
    u64::from_be_bytes(std::array::from_fn(|index| digest[index]))
}

fn plausible(tokens: u64) -> u64 {
    tokens.min(MOST_TOKENS_IN_A_RESPONSE)
}
