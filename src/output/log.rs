//! Writes crew's log: readable lines on stderr, and JSON lines in a file of bounded size.

use std::collections::HashMap;
use std::fmt;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex};

use serde_json::{Map, Value, json};
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::output::log_file::LogFile;
use crate::output::spinners;
use crate::sys::wait::locked;
use crate::sys::{secret, shutdown};

static FILE: Mutex<Option<LogFile>> = Mutex::new(None);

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
    let mut file = locked(&FILE);
    if file.as_ref().is_none_or(|open| open.path != path) {
        *file = Some(LogFile::open(path));
    }
    shutdown::before_forced_exit(flush);
}

/// Writes the lines that still wait, and closes the file. A process does this before it ends.
pub fn flush() {
    drop(locked(&FILE).take());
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

        let line = fields.json(level);
        if let Some(file) = &mut *locked(&FILE) {
            file.add(&line);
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
