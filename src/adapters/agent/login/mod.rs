//! Lends a login to a run, in such a way that no run can spoil it.
//!
//! A refresh token works once, so of several copies all but one would die, the user's among them.
//! The run's copy therefore has none. Only the CLI on the host renews a login, in the user's own
//! file, and the runs' copies follow that file. Nothing is ever written back.

mod lender;
mod renewal;

use std::path::PathBuf;

use chrono::Utc;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use self::lender::LoginLender;
pub use self::renewal::{Renewal, RenewingCli};
use crate::error::Result;
use crate::sys::lock::Lock;
use crate::sys::paths::StateDir;
use crate::sys::process::Command;
use crate::sys::secret;
use crate::sys::variables::Variables;

/// The status with which macOS's `security` says that it has no such item.
const NOT_IN_KEYCHAIN: i32 = 44;

/// A login on the host, of which a run gets a copy.
#[derive(Clone, Serialize, Deserialize)]
pub struct Login {
    /// The user's JSON file.
    pub host: PathBuf,
    /// A command that prints the login, and is asked before the file.
    #[serde(default)]
    pub command: Option<HostProgram>,
    /// The path of the copy, from the run's home folder.
    pub copy: String,
    /// The keys that are left out of the copy, because they hold other services' credentials.
    pub withheld: Vec<String>,
    /// JSON pointers to the refresh tokens, which are empty in the copy.
    #[serde(default = "every_refresh_token")]
    pub refresh_tokens: Vec<String>,
    #[serde(default)]
    pub renewal: Option<Renewal>,
}

/// A watcher of an earlier release does not say where they are.
fn every_refresh_token() -> Vec<String> {
    let pointers = [
        "/claudeAiOauth/refreshToken",
        "/tokens/refresh_token",
        "/refreshToken",
        "/anthropic/refresh",
        "/openai/refresh",
    ];
    pointers.map(String::from).into()
}

/// A program that is run on the host, with variables of the dispatching shell.
#[derive(Clone, Serialize, Deserialize)]
pub struct HostProgram {
    pub argv: Vec<String>,
    pub variables: Variables,
}

impl HostProgram {
    fn command(&self) -> Command {
        let argv: Vec<_> = self.argv.iter().map(Into::into).collect();
        Command::from_argv(&argv)
            .only_env(self.variables.iter())
            .in_dir("/".as_ref())
    }
}

impl Login {
    /// A login whose refresh tokens, if it has any that work only once, are at these pointers.
    pub(super) fn new(host: PathBuf, copy: &str, refresh_tokens: &[&str]) -> Self {
        Self {
            host,
            command: None,
            copy: copy.into(),
            withheld: Vec::new(),
            refresh_tokens: refresh_tokens.iter().map(ToString::to_string).collect(),
            renewal: None,
        }
    }

    /// Has the CLI renew the login. Runs take turns, and each looks again when its turn has come,
    /// so only one of them does.
    pub fn renew_if_due(&self) -> Result<()> {
        let _turn = Lock::take_in_turn(&StateDir::find()?.login_lock(&self.host))?;
        self.due_renewal(self.read()?.as_ref())
            .map_or(Ok(()), Renewal::run)
    }

    fn due_renewal(&self, login: Option<&Value>) -> Option<&Renewal> {
        let renewal = self.renewal.as_ref()?;
        renewal.is_due(login?, Utc::now()).then_some(renewal)
    }

    /// Returns the user's login, or `None` if they have none or it is being written just now.
    fn read(&self) -> Result<Option<Value>> {
        let from_file = std::fs::read(&self.host)
            .ok()
            .and_then(|bytes| parse(&bytes));
        let Some(program) = &self.command else {
            return Ok(from_file);
        };

        let output = program.command().output()?;
        match output.status {
            0 => Ok(parse(&output.stdout)),
            NOT_IN_KEYCHAIN => Ok(from_file),
            _ => from_file.map(Some).ok_or_else(|| output.failure()),
        }
    }

    /// Returns what a run gets of the user's login.
    fn lent_part(&self, login: &Value) -> Value {
        let mut lent = login.clone();
        if let Some(table) = lent.as_object_mut() {
            table.retain(|key, _| !self.withheld.contains(key));
        }
        for pointer in &self.refresh_tokens {
            if let Some(token) = lent.pointer_mut(pointer) {
                *token = "".into();
            }
        }
        lent
    }
}

/// Parses a login, and has its tokens masked from then on.
fn parse(bytes: &[u8]) -> Option<Value> {
    let login: Value = serde_json::from_slice(bytes)
        .ok()
        .filter(Value::is_object)?;
    mask_tokens(&login);
    Some(login)
}

fn mask_tokens(table: &Value) {
    for (key, value) in table.as_object().into_iter().flatten() {
        let key = key.to_lowercase();
        let is_credential = ["token", "refresh", "access", "key", "secret"]
            .iter()
            .any(|word| key.contains(word));
        match value.as_str() {
            Some(text) if is_credential && text.len() >= 32 => secret::mask_short_lived(text),
            _ => mask_tokens(value),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_login_that_an_earlier_release_describes_loses_its_refresh_token_too() {
        let login: Login =
            serde_json::from_value(json!({"host": "/a", "copy": "a", "withheld": []})).unwrap();
        let lent = login.lent_part(&json!({"tokens": {"access_token": "a", "refresh_token": "r"}}));
        assert_eq!(
            lent,
            json!({"tokens": {"access_token": "a", "refresh_token": ""}})
        );
    }
}
