//! Carries the user's package managers' settings into a run, so that an install finds the same
//! registries there. The run gets the settings without their tokens, and only its setup hook can be
//! given those.

mod cargo;
mod carrier;
mod ini;
mod node;
mod project;
mod python;
mod urls;
mod variables;

use std::path::Path;

use self::carrier::Carrier;
pub use self::carrier::PackageContext;
pub use self::project::{PROJECT_FILES, ProjectNeeds};
pub use self::urls::without_credentials;
pub use self::variables::is_setting;
use crate::error::{Error, Result};
use crate::model::host::Destination;
use crate::sys::files;
use crate::sys::paths::RunDir;
use crate::sys::secret::Secret;
use crate::sys::untrusted_dir::UntrustedDir;
use crate::sys::variables::Variables;

/// What a run gets of the user's settings.
#[derive(Default)]
pub struct PackageSettings {
    /// Each file's text, by its path in the run's home folder.
    files: Vec<(String, String)>,
    pub variables: Vec<(String, String)>,
    /// The registries and mirrors that the settings name.
    pub hosts: Vec<Destination>,
    /// The proxy that the settings name, as the usual variables would.
    pub proxy_variables: Variables,
    /// The variables through which the setup hook gets its tokens.
    pub hook_tokens: Vec<(String, HookToken)>,
    /// The settings hold a token that the hook would get with `setup.registryTokens`.
    pub has_withheld_token: bool,
    /// What could not be carried over, and why.
    pub problems: Vec<Error>,
}

pub enum HookToken {
    /// The value of the build secret with this name.
    BuildSecret(String),
    /// A value from the user's settings.
    Own(Secret),
}

impl PackageSettings {
    /// Reads the user's settings. Nothing is written.
    pub fn read(context: &PackageContext<'_>) -> Self {
        let mut carrier = Carrier::new(context);
        node::carry(&mut carrier);
        python::carry(&mut carrier);
        cargo::carry(&mut carrier);
        variables::carry(&mut carrier);
        carrier.finish()
    }

    /// Writes the files into the run's home folder. One that the hook or the agent has changed
    /// since it was last written is theirs, and stays.
    pub fn install(&self, run_files: &RunDir) -> Result<()> {
        let home = run_files.home();
        files::private_dir(&home)?;

        for (path, text) in &self.files {
            let as_written = run_files.sandbox().join("carried").join(path);
            let is_untouched = UntrustedDir(&home)
                .read(Path::new(path))
                .is_none_or(|(now, _)| std::fs::read(&as_written).is_ok_and(|then| then == now));
            if is_untouched {
                UntrustedDir(&home).write(path, text)?;
                files::write(&as_written, text)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
