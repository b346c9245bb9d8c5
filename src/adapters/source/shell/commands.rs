//! Runs a shell source's commands on the host.

use std::os::unix::fs::PermissionsExt;
use std::sync::OnceLock;

use serde_json::Value;

use super::template;
use crate::adapters::source::FetchSecret;
use crate::config::Setting;
use crate::config::sources::shell::{ShellConfig, ShellStep};
use crate::error::{Context, Error, Kind, Result};
use crate::sys::files;
use crate::sys::process::Command;
use crate::sys::variables::Variables;

const LARGEST_OUTPUT: usize = 10 << 20;

/// The exit status by which a command says that there is no such task.
const NO_SUCH_TASK: i32 = 3;

pub struct SourceCommands {
    pub config: ShellConfig,
    fetch_secret: FetchSecret,
    are_scripts_installed: OnceLock<()>,
}

impl SourceCommands {
    pub fn new(config: &ShellConfig, fetch_secret: FetchSecret) -> Self {
        Self {
            config: config.clone(),
            fetch_secret,
            are_scripts_installed: OnceLock::new(),
        }
    }

    pub fn has(&self, step: ShellStep) -> bool {
        self.config.commands.contains_key(&step)
    }

    /// Runs a step, and returns what it printed as JSON, unless it printed nothing.
    pub fn json(&self, step: ShellStep, values: &[(&str, &str)]) -> Result<Option<Value>> {
        let printed = self.run(step, values, None)?;
        let parse = || {
            let text = files::decode(&printed)?;
            Ok::<_, Error>(
                (!text.trim().is_empty())
                    .then(|| serde_json::from_str(&text))
                    .transpose()?,
            )
        };
        parse()
            .context(|| "its output is not JSON".into())
            .context(|| self.failure_of(step))
    }

    /// Runs a step, and returns what it printed.
    pub fn run(
        &self,
        step: ShellStep,
        values: &[(&str, &str)],
        input: Option<String>,
    ) -> Result<Vec<u8>> {
        self.try_run(step, values, input)
            .context(|| self.failure_of(step))
            .map_err(|error| match error.kind() {
                // A missing folder or script must not read as a missing ticket.
                Kind::NotFound => error.with_kind(Kind::Failure),
                _ => error,
            })
    }

    pub fn failure_of(&self, step: ShellStep) -> String {
        format!("`{}` of the source {} failed", step.key(), self.config.name)
    }

    fn try_run(
        &self,
        step: ShellStep,
        values: &[(&str, &str)],
        input: Option<String>,
    ) -> Result<Vec<u8>> {
        let Some(command) = self.config.commands.get(&step) else {
            return Err(Error::new("there is no such command")
                .hint(format!("add `commands.{}` to the source", step.key())));
        };
        self.install_scripts()?;
        let filled = template::fill(&command.template, values)?;

        let mut shell = Command::new("/bin/sh")
            .named("the command")
            .args(["-c", &filled.script])
            .in_dir(&self.config.folder)
            .only_env(self.variables()?.with(filled.variables).iter())
            .unlogged()
            .slow(command.time_limit)
            .printing_at_most(LARGEST_OUTPUT);
        if let Some(input) = input {
            shell = shell.input(input);
        }

        let output = shell.output()?;
        match (output.status, step) {
            (0, _) => Ok(output.stdout),
            (NO_SUCH_TASK, ShellStep::Get) => Ok(Vec::new()),
            (NO_SUCH_TASK, step) if !matches!(step, ShellStep::Create | ShellStep::Validate) => {
                Ok(output.stdout)
            }
            _ => Err(output.failure()),
        }
    }

    /// The user's whole environment, since the command may need any tracker's key, and `env`.
    fn variables(&self) -> Result<Variables> {
        let mut variables = Variables::of_this_process();
        for (name, setting) in &self.config.env {
            let value = match setting {
                Setting::Plain(value) => value.clone(),
                Setting::Secret(source) => (self.fetch_secret)(&format!("env.{name}"), source)?
                    .expose()
                    .to_owned(),
            };
            variables = variables.with([(name, value)]);
        }
        Ok(variables)
    }

    /// Copies a bundle's scripts to where its commands expect them.
    fn install_scripts(&self) -> Result<()> {
        if self.are_scripts_installed.get().is_some() {
            return Ok(());
        }
        for (script, target) in &self.config.scripts {
            let content =
                std::fs::read(script).context(|| format!("cannot read {}", script.display()))?;
            if !std::fs::read(target).is_ok_and(|installed| installed == content) {
                files::write(target, content)?;
            }
            std::fs::set_permissions(target, std::fs::Permissions::from_mode(0o755))?;
        }
        self.are_scripts_installed.get_or_init(|| ());
        Ok(())
    }
}
