//! Lends a CLI's login to a run, and brings a refreshed token back.
//!
//! The run has a copy and not the file itself, since CLIs replace the file by renaming and a mount
//! would miss that.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::error::Result;
use crate::sys::untrusted_dir::UntrustedDir;
use crate::sys::{files, secret};

/// A CLI's login file on the host, of which a run gets a copy.
#[derive(Clone, Serialize, Deserialize)]
pub struct Login {
    /// The user's JSON file.
    pub host: PathBuf,
    /// The path of the copy, from the run's home folder.
    pub copy: String,
    /// The keys that are left out of the copy, because they hold other services' credentials.
    pub withheld: Vec<String>,
}

impl Login {
    pub(super) fn new(host: PathBuf, copy: &str) -> Self {
        Self {
            host,
            copy: copy.into(),
            withheld: Vec::new(),
        }
    }

    /// Updates the older of the host's file and the run's copy from the newer. With no login on the
    /// host it does nothing.
    pub fn reconcile(&self, run_home: &Path) -> Result<()> {
        let Some((mut host, host_time)) = self.read_host() else {
            return Ok(());
        };
        let (copy, is_copy_newer) = match UntrustedDir(run_home).read(&self.copy) {
            Some((bytes, time)) => (parse(&bytes), time > host_time),
            None => (None, false),
        };

        if is_copy_newer {
            // A newer copy that does not parse is being written just now.
            if let Some(copy) = copy
                && take_tokens(&mut host, &copy)
            {
                files::write(&files::real(&self.host), host.to_string())?;
            }
            return Ok(());
        }

        if let Some(table) = host.as_object_mut() {
            table.retain(|key, _| !self.withheld.contains(key));
        }
        if copy.as_ref() != Some(&host) {
            UntrustedDir(run_home).write(&self.copy, host.to_string())?;
        }
        Ok(())
    }

    /// Returns the host's login and the time of its last change.
    fn read_host(&self) -> Option<(Value, SystemTime)> {
        let modified = self.host.metadata().ok()?.modified().ok()?;
        let login = parse(&std::fs::read(&self.host).ok()?)?;
        Some((login, modified))
    }

    /// Brings the last refresh back, and leaves no token in crew's state.
    pub fn withdraw(&self, run_home: &Path) -> Result<()> {
        if self.host.exists() {
            self.reconcile(run_home)?;
            UntrustedDir(run_home).remove(&self.copy);
        }
        Ok(())
    }
}

fn is_token(key: &str) -> bool {
    ["token", "refresh", "access", "expir"]
        .iter()
        .any(|word| key.to_lowercase().contains(word))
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
        let is_credential = is_token(key) || key.to_lowercase().contains("key");
        match value.as_str() {
            Some(text) if is_credential && text.len() >= 32 => secret::mask_untrusted(text),
            _ => mask_tokens(value),
        }
    }
}

/// Takes new values for the tokens that the host's file has already, and nothing else: some logins
/// can name a server or a command. Says whether anything changed.
fn take_tokens(host: &mut Value, copy: &Value) -> bool {
    let mut changed = false;
    for (key, value) in host.as_object_mut().into_iter().flatten() {
        let new = &copy[key];
        let is_alike = (value.is_string() && new.as_str().is_some_and(|text| !text.is_empty()))
            || (value.is_number() && new.is_number());
        if is_token(key) && is_alike && value != new {
            *value = new.clone();
            changed = true;
        } else {
            changed |= take_tokens(value, new);
        }
    }
    changed
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_tokens_come_back() {
        let mut host = json!({
            "oauth": {"accessToken": "old", "refreshToken": "kept", "expiresAt": 1, "url": "mine"},
        });
        let copy = json!({
            "oauth": {"accessToken": "new", "refreshToken": "", "expiresAt": 2, "url": "theirs"},
            "command": "x",
        });
        assert!(take_tokens(&mut host, &copy));
        assert_eq!(
            host,
            json!({"oauth": {
                "accessToken": "new",
                "refreshToken": "kept",
                "expiresAt": 2,
                "url": "mine",
            }})
        );
    }
}
