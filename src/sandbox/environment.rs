//! The variables that a run's processes get. They are built from the dispatching shell's, never the terminal server's.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::toolchains;
use crate::config::Config;
use crate::process::REPOSITORY_VARIABLES;
use crate::run::Runner;
use crate::secret::LINEAR_KEY_VARIABLES;

const PASSED: [&str; 16] = [
    "HOME",
    "USER",
    "LOGNAME",
    "SHELL",
    "LANG",
    "LANGUAGE",
    "TZ",
    "TERM",
    "COLORTERM",
    "NO_COLOR",
    "RUSTUP_TOOLCHAIN",
    "PYENV_VERSION",
    "GIT_AUTHOR_NAME",
    "GIT_AUTHOR_EMAIL",
    "GIT_COMMITTER_NAME",
    "GIT_COMMITTER_EMAIL",
];

/// These describe the dispatcher's own shell and terminal, not the window's.
const OF_THE_SHELL: [&str; 8] = ["TMUX", "TMUX_PANE", "PWD", "OLDPWD", "SHLVL", "LINES", "COLUMNS", "_"];

/// Variables by name. Neither names nor values need be UTF-8, and neither is ever printed.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Vec<(OsString, OsString)>", into = "Vec<(OsString, OsString)>")]
pub struct Environment(BTreeMap<OsString, OsString>);

impl Environment {
    pub fn set(&mut self, name: impl Into<OsString>, value: impl Into<OsString>) {
        self.0.insert(name.into(), value.into());
    }

    pub fn with(mut self, variables: impl IntoIterator<Item = (impl Into<OsString>, impl Into<OsString>)>) -> Self {
        for (name, value) in variables {
            self.set(name, value);
        }
        self
    }

    pub fn iter(&self) -> impl Iterator<Item = (&OsString, &OsString)> {
        self.0.iter()
    }
}

impl From<Vec<(OsString, OsString)>> for Environment {
    fn from(variables: Vec<(OsString, OsString)>) -> Self {
        Self(variables.into_iter().collect())
    }
}

impl From<Environment> for Vec<(OsString, OsString)> {
    fn from(environment: Environment) -> Self {
        environment.0.into_iter().collect()
    }
}

/// What the agent gets of this process's environment, with `bin` first on its `PATH`. `wanted` is what its CLI needs.
pub fn environment(runner: Runner, config: &Config, wanted: &[&str], bin: &Path) -> Environment {
    let is_withheld = |name: &str| {
        [&LINEAR_KEY_VARIABLES[..], &REPOSITORY_VARIABLES, &OF_THE_SHELL].iter().any(|names| names.contains(&name))
            || config.setup.secrets.iter().any(|secret| secret == name)
    };
    let is_needed = |name: &str| {
        [&PASSED[..], &toolchains::VARIABLES, &toolchains::CERTIFICATE_VARIABLES, wanted]
            .iter()
            .any(|names| names.contains(&name))
            || name.starts_with("LC_")
            || config.sandbox.pass_env.iter().any(|passed| passed == name)
    };
    let is_passed = |name: &OsStr| {
        let name = name.to_string_lossy();
        !is_withheld(&name) && (runner == Runner::None || is_needed(&name))
    };
    let mut environment = Environment(std::env::vars_os().filter(|(name, _)| is_passed(name)).collect());
    let mut path = bin.as_os_str().to_owned();
    path.push(":");
    path.push(std::env::var_os("PATH").unwrap_or_else(|| "/usr/local/bin:/usr/bin:/bin".into()));
    environment.set("PATH", path);
    environment
}

/// Announces the proxy in every spelling that tools look for. The sandbox's own loopback is reached directly.
pub fn proxy_variables(port: u16) -> Vec<(String, String)> {
    let proxy = format!("http://127.0.0.1:{port}");
    let upper = [
        ("HTTP_PROXY", &*proxy),
        ("HTTPS_PROXY", &proxy),
        ("ALL_PROXY", &proxy),
        ("NO_PROXY", "localhost,127.0.0.1,::1"),
    ];
    let both = upper
        .into_iter()
        .flat_map(|(name, value)| [name.to_owned(), name.to_lowercase()].map(|name| (name, value.to_owned())));
    both.chain([("NODE_USE_ENV_PROXY".into(), "1".into())]).collect()
}
