//! Fetches secrets on the host: from a variable, a file, a command or 1Password.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::config::{SecretSource, Setting};
use crate::error::{Context, Error, Kind, Result};
use crate::sys::files;
use crate::sys::process::Command;
use crate::sys::secret::Secret;
use crate::sys::wait::locked;

/// Long enough for a person to unlock a vault.
const TIME_LIMIT: Duration = Duration::from_secs(60);

const ONE_PASSWORD_HINT: &str =
    "install and sign in to the 1Password CLI; unattended, it needs OP_SERVICE_ACCOUNT_TOKEN";

/// Fetches secrets. What a command printed is remembered, so that starting many runs unlocks a
/// vault only once.
#[derive(Default)]
pub struct Secrets(Mutex<Vec<(SecretSource, Fetched)>>);

/// It is locked while its command runs, which holds up no other secret.
type Fetched = Arc<Mutex<Option<Secret>>>;

impl Secrets {
    /// Fetches one secret. `key` is its key in the config, for the error.
    pub fn get(&self, key: &str, source: &SecretSource) -> Result<Secret> {
        let fetched = match source {
            SecretSource::Written(secret) => Ok(secret.clone()),
            SecretSource::Variable(name) => Secret::from_env(name)
                .ok_or_else(|| Error::new(format!("{name} is not set")).hint("export it")),
            SecretSource::File(path) => files::read_text(path).and_then(non_empty_secret),
            SecretSource::Command(line) => {
                let shell = Command::new("/bin/sh").named("its command");
                self.run_once(source, shell.args(["-c", line]))
            }
            SecretSource::OnePassword(reference) => {
                let read = Command::new("op").args(["read", "--no-newline", reference]);
                self.run_once(source, read)
                    .map_err(|error| error.hint(ONE_PASSWORD_HINT))
            }
        };

        fetched
            .context(|| format!("cannot get the secret `{key}`"))
            .map_err(|error| error.with_kind(Kind::Failure))
    }

    /// The values of the variables that the config sets under `key`.
    pub fn values(
        &self,
        key: &str,
        settings: &[(String, Setting)],
    ) -> Result<Vec<(String, String)>> {
        let mut values = Vec::new();
        for (name, setting) in settings {
            let value = match setting {
                Setting::Plain(value) => value.clone(),
                Setting::Secret(source) => {
                    let secret = self.get(&format!("{key}.{name}"), source)?;
                    secret.expose().to_owned()
                }
            };
            values.push((name.clone(), value));
        }
        Ok(values)
    }

    /// Returns what `command` prints, running it only if `source` has not been fetched before.
    fn run_once(&self, source: &SecretSource, command: Command) -> Result<Secret> {
        let mut all = locked(&self.0);
        let place = all.iter().position(|(asked, _)| asked == source);
        let fetched = match place {
            Some(place) => Arc::clone(&all[place].1),
            None => Arc::clone(&all.push_mut((source.clone(), Fetched::default())).1),
        };
        drop(all);

        let mut known = locked(&fetched);
        if let Some(secret) = &*known {
            return Ok(secret.clone());
        }

        let mut output = command.unlogged().slow(TIME_LIMIT).output()?;
        // Even a command that fails may have printed the secret, so its output is taken first.
        let stdout = std::mem::take(&mut output.stdout);
        let printed = non_empty_secret(String::from_utf8_lossy(&stdout).into_owned());
        if output.status != 0 {
            return Err(output.failure());
        }

        let secret = printed?;
        *known = Some(secret.clone());
        Ok(secret)
    }
}

fn non_empty_secret(text: String) -> Result<Secret> {
    match text.trim() {
        "" => Err(Error::new("it is empty")),
        value => Ok(value.to_owned().into()),
    }
}
