//! Readable progress on stderr, and a JSON-lines file of bounded size.

use std::collections::HashMap;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, Write};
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
static SAID: LazyLock<Mutex<HashMap<String, String>>> = LazyLock::new(Mutex::default);

/// How much goes to stderr. The file gets everything.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Console {
    Silent,
    Progress,
    Verbose,
}

static HAS_TERMINAL: AtomicBool = AtomicBool::new(false);

pub fn is_on_a_terminal() -> bool {
    HAS_TERMINAL.load(Ordering::Relaxed)
}

pub fn start(console: Console) {
    HAS_TERMINAL.store(
        console == Console::Progress && io::IsTerminal::is_terminal(&io::stderr()),
        Ordering::Relaxed,
    );
    let _ = tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(Logger(console)),
    );
}

/// Sends what follows to `path` as well.
pub fn to_file(path: &Path) {
    *locked(&FILE) = Some(path.to_owned());
}

/// Whether `message` differs from the last one on `topic`, so that a watcher says each thing once.
pub fn is_news(topic: &str, message: &str) -> bool {
    locked(&SAID)
        .insert(topic.to_owned(), message.to_owned())
        .is_none_or(|said| said != message)
}

pub fn warn_once(topic: &str, message: &str) {
    if is_news(topic, message) {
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
        if self.0 == Console::Verbose || (self.0 == Console::Progress && level <= Level::INFO) {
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

/// Opens the file for each line, because any of several processes may rotate it.
fn append(path: &Path, line: &str) -> io::Result<()> {
    let open = || {
        File::options()
            .create(true)
            .append(true)
            .mode(0o600)
            .open(path)
    };
    let mut file = open().or_else(|_| {
        let _ = path.parent().map(files::private_dir);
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
