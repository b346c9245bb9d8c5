//! Has an agent's CLI renew the user's login on the host, before it runs out.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::sync::mpsc;
use std::time::Duration;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::HostProgram;
use crate::error::Result;
use crate::sys::process::Command;
use crate::sys::wait;

/// Claude Code renews a login in its last five minutes, and no sooner.
const CLAUDE_MARGIN: TimeDelta = TimeDelta::seconds(290);

/// Codex tries to renew a login near its end, or after eight days. The host has to be first.
const CODEX_MARGIN: TimeDelta = TimeDelta::minutes(15);
const CODEX_LONGEST_USE: TimeDelta = TimeDelta::days(7);

/// This needs a live token, runs none of the user's hooks and leaves no conversation. `claude auth
/// status` would renew only a login that it has not seen before.
const CLAUDE_SHOW_USAGE: [&str; 4] = [
    "--safe-mode",
    "--no-session-persistence",
    "--print",
    "/usage",
];

const ANSWER_PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum RenewingCli {
    Claude,
    Codex,
    /// It renews a login only in order to call a model, so a person has to.
    Opencode,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Renewal {
    pub cli: RenewingCli,
    /// The CLI, with no arguments.
    pub program: HostProgram,
}

impl Renewal {
    pub(super) fn is_due(&self, login: &Value, now: DateTime<Utc>) -> bool {
        let due_times = match self.cli {
            RenewingCli::Claude => vec![before(claude_expiry(login), CLAUDE_MARGIN)],
            RenewingCli::Codex => vec![
                before(codex_expiry(login), CODEX_MARGIN),
                codex_renewed_at(login).and_then(|at| at.checked_add_signed(CODEX_LONGEST_USE)),
            ],
            RenewingCli::Opencode => ["anthropic", "openai"]
                .map(|provider| {
                    DateTime::from_timestamp_millis(login[provider]["expires"].as_i64()?)
                })
                .into(),
        };
        due_times.into_iter().flatten().any(|due| due <= now)
    }

    /// What a person runs when the CLI cannot renew the login.
    pub(super) fn sign_in_command(&self) -> &'static str {
        match self.cli {
            RenewingCli::Claude => "claude auth login",
            RenewingCli::Codex => "codex login",
            RenewingCli::Opencode => "opencode run hello",
        }
    }

    /// This calls no model, and does not say whether the renewal worked.
    pub(super) fn run(&self) -> Result<()> {
        let no_project = tempfile::tempdir()?;
        let command = self.program.command().in_dir(no_project.path());
        match self.cli {
            RenewingCli::Claude => command.args(CLAUDE_SHOW_USAGE).output().map(drop),
            RenewingCli::Codex => ask_codex(command.arg("app-server")),
            RenewingCli::Opencode => Ok(()),
        }
    }
}

fn before(time: Option<DateTime<Utc>>, margin: TimeDelta) -> Option<DateTime<Utc>> {
    time?.checked_sub_signed(margin)
}

fn claude_expiry(login: &Value) -> Option<DateTime<Utc>> {
    DateTime::from_timestamp_millis(login["claudeAiOauth"]["expiresAt"].as_f64()? as i64)
}

fn codex_expiry(login: &Value) -> Option<DateTime<Utc>> {
    let payload = login["tokens"]["access_token"]
        .as_str()?
        .split('.')
        .nth(1)?;
    let claims: Value =
        serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(payload).ok()?).ok()?;
    DateTime::from_timestamp(claims["exp"].as_i64()?, 0)
}

fn codex_renewed_at(login: &Value) -> Option<DateTime<Utc>> {
    login["tokens"].as_object()?;
    login["last_refresh"].as_str()?.parse().ok()
}

/// The server ends as soon as its input does, so that is held open until it has answered.
fn ask_codex(app_server: Command) -> Result<()> {
    const RENEW_ID: u64 = 2;
    let client = json!({"name": "crew", "version": env!("CARGO_PKG_VERSION")});
    let messages = [
        json!({"id": 1, "method": "initialize", "params": {"clientInfo": client}}),
        json!({"method": "initialized"}),
        json!({"id": RENEW_ID, "method": "account/read", "params": {"refreshToken": true}}),
    ];

    let (input, mut to_server) = std::io::pipe()?;
    let (from_server, output) = std::io::pipe()?;
    let mut server = app_server.spawn(input.into(), output.into(), Stdio::null())?;
    let (answered, answer) = mpsc::channel();
    std::thread::spawn(move || {
        let lines = BufReader::new(from_server)
            .lines()
            .map_while(|line| line.ok());
        for message in lines.filter_map(|line| serde_json::from_str::<Value>(&line).ok()) {
            if message["id"] == RENEW_ID {
                let _ = answered.send(());
            }
        }
    });

    let asked = messages
        .iter()
        .try_for_each(|message| writeln!(to_server, "{message}"));
    let _ = answer.recv_timeout(ANSWER_PATIENCE);
    drop(to_server);
    if !wait::until(Duration::from_secs(5), || {
        !matches!(server.try_wait(), Ok(None))
    }) {
        let _ = server.kill();
        let _ = server.wait();
    }
    Ok(asked?)
}
