//! Asks codexbar how much of a model's subscription is used.

use std::time::Duration;

use serde::Deserialize;

use crate::config::{Model, UsageSource};
use crate::error::{Error, Result};
use crate::output::text;
use crate::rules::usage::{Usage, UsageWindow};
use crate::sys::process::{self, Command};

const TIME_LIMIT: Duration = Duration::from_secs(30);

/// The hint for a missing codexbar.
pub const INSTALL_HINT: &str = "install it from https://github.com/steipete/CodexBar";

#[derive(Deserialize)]
struct UsageEntry {
    provider: Option<String>,
    source: Option<String>,
    usage: Option<RateWindows>,
    error: Option<UsageError>,
}

#[derive(Deserialize)]
struct RateWindows {
    primary: Option<RateWindow>,
    secondary: Option<RateWindow>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RateWindow {
    used_percent: Option<f64>,
    resets_at: Option<String>,
    is_synthetic_placeholder: Option<bool>,
}

#[derive(Deserialize)]
struct UsageError {
    #[serde(default)]
    message: String,
}

impl UsageError {
    /// An account that has not been used yet has no records, and all of its allowance.
    fn is_unused_account(&self) -> bool {
        self.message.to_lowercase().contains("no rate limit events")
    }
}

pub fn is_installed() -> bool {
    process::find_program("codexbar").is_some()
}

/// Reads a model's usage. A missing codexbar is a failure only if the user configured the model's
/// usage source.
pub fn probe(model: &Model) -> Usage {
    match &model.usage {
        None => Usage::Ungated,
        Some(source) if is_installed() => {
            ask(source).unwrap_or_else(|error| Usage::Failed(error.to_string()))
        }
        Some(UsageSource { required: true, .. }) => {
            Usage::Failed(format!("codexbar is not installed; {INSTALL_HINT}"))
        }
        Some(_) => Usage::Ungated,
    }
}

fn ask(wanted: &UsageSource) -> Result<Usage> {
    let arguments = [
        "usage",
        "--provider",
        &wanted.provider,
        "--source",
        &wanted.source,
        "--format",
        "json",
    ];
    let output = Command::new("codexbar")
        .args(arguments)
        .slow(TIME_LIMIT)
        .output()?;

    // A failure still prints JSON, which says more than the exit status does.
    let entries = serde_json::from_slice(&output.stdout)
        .or_else(|_| serde_json::from_slice(&output.stdout).map(|one| vec![one]));
    match entries {
        Ok(entries) => interpret(entries, wanted),
        Err(_) if output.status != 0 => Err(output.failure()),
        Err(error) => {
            Err(Error::from(error).within("codexbar did not print the JSON that was asked for"))
        }
    }
}

fn interpret(mut entries: Vec<UsageEntry>, wanted: &UsageSource) -> Result<Usage> {
    // Errors of the command itself come under the provider `cli`.
    entries.retain(|entry| {
        entry
            .provider
            .as_ref()
            .is_some_and(|name| *name == wanted.provider || name == "cli")
    });
    if entries.len() > 1 {
        entries.retain(|entry| entry.source.as_ref() == Some(&wanted.source));
    }
    let Ok([entry]) = <[UsageEntry; 1]>::try_from(entries) else {
        return Err(Error::new(format!(
            "codexbar did not print exactly one entry for {}",
            wanted.provider
        )));
    };

    match (entry.error, entry.usage) {
        (Some(problem), _) if problem.is_unused_account() => Ok(Usage::Read {
            session: None,
            week: None,
        }),
        (Some(problem), _) => Err(Error::new(format!(
            "codexbar says: {}",
            text::shorten(&text::line(&problem.message), 300)
        ))),
        (None, Some(windows)) => Ok(Usage::Read {
            session: window(windows.primary),
            week: window(windows.secondary),
        }),
        (None, None) => Err(Error::new("codexbar printed no usage")),
    }
}

fn window(window: Option<RateWindow>) -> Option<UsageWindow> {
    let window = window.filter(|window| window.is_synthetic_placeholder != Some(true))?;
    Some(UsageWindow {
        used_percent: window.used_percent?,
        resets_at: window.resets_at.and_then(|time| time.parse().ok()),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn session(entries: Value) -> Option<f64> {
        let wanted = UsageSource {
            provider: "codex".into(),
            source: "cli".into(),
            required: false,
        };
        interpret(serde_json::from_value(entries).unwrap(), &wanted)
            .ok()
            .map(|usage| usage.session_percent())
    }

    fn entry(provider: &str, source: &str, used: f64) -> Value {
        let usage = json!({"primary": {"usedPercent": used}, "secondary": null});
        json!({"provider": provider, "source": source, "usage": usage})
    }

    #[test]
    fn a_sole_entry_counts_whatever_its_source() {
        assert_eq!(
            session(json!([
                entry("claude", "cli", 1.0),
                entry("codex", "oauth", 2.0)
            ])),
            Some(2.0)
        );
        assert_eq!(
            session(json!([
                entry("codex", "web", 1.0),
                entry("codex", "cli", 2.0)
            ])),
            Some(2.0)
        );
        assert_eq!(
            session(json!([
                entry("codex", "web", 1.0),
                entry("codex", "oauth", 2.0)
            ])),
            None
        );
    }

    #[test]
    fn an_unused_account_is_available_and_any_other_error_is_not() {
        let failed = |message| json!([{"provider": "codex", "error": {"message": message}}]);
        assert_eq!(
            session(failed("Found sessions, but no rate limit events yet.")),
            Some(0.0)
        );
        assert_eq!(session(failed("timed out")), None);
    }

    #[test]
    fn a_placeholder_window_is_no_window() {
        let window = json!({"usedPercent": 100, "isSyntheticPlaceholder": true});
        assert_eq!(
            session(json!([{"provider": "codex", "usage": {"primary": window}}])),
            Some(0.0)
        );
    }
}
