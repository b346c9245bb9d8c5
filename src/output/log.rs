//! Writes crew's log: readable lines on stderr, and JSON lines in a file of bounded size.

use std::collections::HashMap;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex};

use serde_json::{Map, Value, json};
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::output::spinners;
use crate::sys::wait::locked;
use crate::sys::{files, secret};

/// At this size the file becomes `<name>.1`, replacing the one before.
const LARGEST_FILE: u64 = 5 << 20;

static FILE: Mutex<Option<PathBuf>> = Mutex::new(None);

/// The last message on each topic, for [`record_if_changed`].
static LAST_MESSAGES: LazyLock<Mutex<HashMap<String, String>>> = LazyLock::new(Mutex::default);

/// How much goes to stderr. The file gets everything.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Console {
    Silent,
    Progress,
    Verbose,
}

impl Console {
    fn shows(self, level: Level) -> bool {
        match self {
            Self::Silent => false,
            Self::Progress => level <= Level::INFO,
            Self::Verbose => true,
        }
    }
}

static HAS_TERMINAL: AtomicBool = AtomicBool::new(false);

/// Whether progress goes to a terminal, where spinners can be shown. It is false under `--verbose`.
pub fn is_on_a_terminal() -> bool {
    HAS_TERMINAL.load(Ordering::Relaxed)
}

/// Installs the logger for this process.
pub fn start(console: Console) {
    let has_terminal = console == Console::Progress && io::stderr().is_terminal();
    HAS_TERMINAL.store(has_terminal, Ordering::Relaxed);

    let subscriber = tracing_subscriber::registry().with(Logger(console));
    let _ = tracing::subscriber::set_global_default(subscriber);
}

/// Writes every later log line to the file at `path` as well.
pub fn to_file(path: &Path) {
    *locked(&FILE) = Some(path.to_owned());
}

/// Records `message` and returns whether it differs from the last one on `topic`, so that a watcher
/// says each thing once.
pub fn record_if_changed(topic: &str, message: &str) -> bool {
    locked(&LAST_MESSAGES)
        .insert(topic.to_owned(), message.to_owned())
        .is_none_or(|last| last != message)
}

/// Logs a warning, unless it repeats the last message on `topic`.
pub fn warn_once(topic: &str, message: &str) {
    if record_if_changed(topic, message) {
        tracing::warn!("{message}");
    }
}

struct Logger(Console);

impl<S: Subscriber> Layer<S> for Logger {
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut fields = Fields::default();
        event.record(&mut fields);
        let level = *event.metadata().level();

        if self.0.shows(level) {
            let print = || _ = io::stderr().write_all(fields.readable(level).as_bytes());
            if is_on_a_terminal() {
                spinners::above_spinners(print)
            } else {
                print()
            }
        }

        if let Some(path) = &*locked(&FILE) {
            // A log that cannot be written must not stop the work that it describes.
            let _ = append(path, &fields.json(level));
        }
    }
}

/// The fields of one log event, each as a single line with its secrets redacted.
#[derive(Default)]
struct Fields(Map<String, Value>);

impl Visit for Fields {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.0.insert(
            field.name().into(),
            secret::safe_line(&format!("{value:?}")).into(),
        );
    }
}

impl Fields {
    fn readable(&self, level: Level) -> String {
        let field = |name| self.0.get(name).and_then(Value::as_str);
        let severity = match level {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        };
        let ticket = field("ticket")
            .map(|ticket| format!("{ticket}: "))
            .unwrap_or_default();
        let time = chrono::Local::now().format("%H:%M:%S");
        format!(
            "[{time}] {severity}{ticket}{}\n",
            field("message").unwrap_or_default()
        )
    }

    fn json(self, level: Level) -> String {
        let mut line = json!({"time": chrono::Utc::now(), "level": level.as_str().to_lowercase()});
        for (name, value) in self.0 {
            line[name] = value;
        }
        format!("{line}\n")
    }
}

/// Appends `line` to the log file, and rotates the file once it is too large. The file is opened
/// for each line, because any of several processes may rotate it.
fn append(path: &Path, line: &str) -> io::Result<()> {
    let open = || {
        File::options()
            .create(true)
            .append(true)
            .mode(0o600)
            .open(path)
    };

    let mut file = open().or_else(|_| {
        if let Some(folder) = path.parent() {
            let _ = files::private_dir(folder);
        }
        open()
    })?;
    file.write_all(line.as_bytes())?;

    let written = file.metadata()?;
    let still_current =
        || fs::metadata(path).is_ok_and(|now| files::stamp(&now).0 == files::stamp(&written).0);
    if written.is_file()
        && written.len() > LARGEST_FILE
        && file.try_lock().is_ok()
        && still_current()
    {
        fs::rename(path, path.with_added_extension("1"))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_keeps_two_bounded_files() {
        let folder = tempfile::tempdir().unwrap();
        let line = "x".repeat(1 << 20);
        for _ in 0..20 {
            append(&folder.path().join("crew.log"), &line).unwrap();
        }
        let sizes: Vec<u64> = files::entries(folder.path())
            .map(|path| path.metadata().unwrap().len())
            .collect();
        assert_eq!((sizes.len(), sizes.iter().sum::<u64>()), (2, 8 << 20));
    }
}
