//! Fetches secrets on the host: from a variable, a file, a command or 1Password.

use std::sync::Mutex;
use std::time::Duration;

use crate::config::{SecretSource, Setting};
use crate::error::{Context, Error, Kind, Result};
use crate::sys::files;
use crate::sys::process::Command;
use crate::sys::secret::Secret;
use crate::sys::wait::locked;

/// Long enough for a person to unlock a vault.
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// Remembers what a command printed, so that eight starts unlock a vault once.
#[derive(Default)]
pub struct Secrets(Mutex<Vec<(SecretSource, Secret)>>);

impl Secrets {
    /// `key` is the config's, for the error.
    pub fn get(&self, key: &str, source: &SecretSource) -> Result<Secret> {
        let fetched = match source {
            SecretSource::Written(secret) => Ok(secret.clone()),
            SecretSource::Variable(name) => {
                Secret::from_env(name).ok_or_else(|| Error::new(format!("{name} is not set")).hint("export it"))
            }
            SecretSource::File(path) => files::read_text(path).and_then(filled),
            SecretSource::Command(line) => {
                self.ask(source, Command::new("/bin/sh").named("its command").args(["-c", line]))
            }
            SecretSource::OnePassword(reference) => {
                self.ask(source, Command::new("op").args(["read", "--no-newline", reference])).map_err(|error| {
                    error
                        .hint("install and sign in to the 1Password CLI; unattended, it needs OP_SERVICE_ACCOUNT_TOKEN")
                })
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
        let value = |(name, setting): &(String, Setting)| match setting {
            Setting::Plain(value) => Ok((name.clone(), value.clone())),
            Setting::Secret(source) => Ok((
                name.clone(),
                self.get(&format!("{key}.{name}"), source)?
                    .expose()
                    .to_owned(),
            )),
        };
        settings.iter().map(value).collect()
    }

    fn ask(&self, source: &SecretSource, command: Command) -> Result<Secret> {
        let mut known = locked(&self.0);
        if let Some((_, secret)) = known.iter().find(|(asked, _)| asked == source) {
            return Ok(secret.clone());
        }
        let mut output = command.unlogged().slow(TIME_LIMIT).output()?;
        // Even a command that fails may have printed the secret.
        let printed =
            filled(String::from_utf8_lossy(&std::mem::take(&mut output.stdout)).into_owned());
        let secret = if output.status == 0 {
            printed?
        } else {
            return Err(output.failure());
        };
        known.push((source.clone(), secret.clone()));
        Ok(secret)
    }
}

fn filled(text: String) -> Result<Secret> {
    match text.trim() {
        "" => Err(Error::new("it is empty")),
        value => Ok(value.to_owned().into()),
    }
}
