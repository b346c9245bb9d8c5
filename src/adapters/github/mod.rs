//! Works with pull requests on GitHub through the `gh` program. `gh` runs in the clone, since a
//! repository's name without its owner means nothing to it.

pub mod app;
mod checks;
mod feedback;
pub mod host;
mod listing;
mod pulls;
mod request;

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::Value;

pub use self::listing::ListedPull;
pub use self::pulls::NewPull;
use crate::error::{Context, Error, Kind, Result};
use crate::model::address::RepoAddress;
use crate::model::name::RepoName;
use crate::sys::process::{self, Command, Output, REPOSITORY_VARIABLES};
use crate::sys::secret::Secret;

const TIME_LIMIT: Duration = Duration::from_secs(20);

/// The exit status with which gh asks for a login.
const NOT_SIGNED_IN: i32 = 4;

/// The first gh that prints a pull request's head commit.
pub const OLDEST_VERSION: (u32, u32) = (2, 18);

/// The GitHub repository in which one clone's pull requests are opened.
#[derive(Clone)]
pub struct Github {
    clone: PathBuf,
    /// The repository, where it is known. Left to itself, gh would prefer a remote named
    /// `upstream`.
    address: Option<RepoAddress>,
    /// The owner of the fork that branches are pushed to, if they are pushed to one.
    fork_owner: Option<String>,
    /// An app's token. Without one, gh uses the user's own login.
    token: Option<Secret>,
}

impl Github {
    pub fn new(clone: &Path, address: Option<RepoAddress>, token: Option<Secret>) -> Self {
        Self {
            clone: clone.to_owned(),
            address,
            fork_owner: None,
            token,
        }
    }

    /// Says which repository the branches are pushed to. `None` is the one with the pull requests.
    pub fn pushing_to(self, pushed_to: Option<RepoAddress>) -> Self {
        let is_fork = |pushed_to: &RepoAddress| {
            self.address.as_ref().is_some_and(|own| {
                own.host == pushed_to.host && !own.owner.eq_ignore_ascii_case(&pushed_to.owner)
            })
        };
        Self {
            fork_owner: pushed_to.filter(is_fork).map(|fork| fork.owner),
            ..self
        }
    }

    pub fn address(&self) -> Option<&RepoAddress> {
        self.address.as_ref()
    }

    pub fn fork_owner(&self) -> Option<&str> {
        self.fork_owner.as_deref()
    }

    fn gh(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("gh")
            .named(format!("gh {}", arguments[..2].join(" ")))
            .args(arguments)
            .in_dir(&self.clone)
            .without_env(REPOSITORY_VARIABLES)
            .without_env(["GH_REPO", "GH_FORCE_TTY", "CLICOLOR_FORCE"]);

        // `gh api` and `gh auth` go by the host alone, and an older `gh pr create` by the flag
        // alone.
        if let Some(address) = &self.address {
            command = command
                .args((arguments[0] == "pr").then(|| format!("--repo={address}")))
                .env("GH_REPO", address.to_string())
                .env("GH_HOST", &address.host);
        }
        // gh takes the first for the hosts that GitHub runs, and the second for any other.
        if let Some(token) = &self.token {
            command = command
                .env("GH_TOKEN", token.expose())
                .env("GH_ENTERPRISE_TOKEN", token.expose());
        }

        command
            .env("GH_PROMPT_DISABLED", "1")
            .env("GH_NO_UPDATE_NOTIFIER", "1")
            .slow(TIME_LIMIT)
    }

    /// Builds a request for a path of the REST API under this repository.
    fn api(&self, path: &str) -> Command {
        self.gh(&["api", &format!("repos/{{owner}}/{{repo}}/{path}")])
    }

    /// Runs gh, and returns what it printed if it succeeds.
    fn text(&self, arguments: &[&str]) -> Result<String> {
        checked(output(self.gh(arguments))?)
    }

    fn json<T: DeserializeOwned>(&self, arguments: &[&str]) -> Result<T> {
        serde_json::from_str(&self.text(arguments)?)
            .context(|| "gh did not print the JSON that was asked for".into())
    }

    /// The token that gh itself would use.
    pub fn token(&self) -> Result<Secret> {
        match &self.token {
            Some(token) => Ok(token.clone()),
            None => Ok(self.text(&["auth", "token"])?.into()),
        }
    }

    /// Whether the user may push to the repository. GitHub does not say that of an app.
    pub fn may_push(&self) -> Result<Option<bool>> {
        let name = self.address.as_ref().map(ToString::to_string);
        let view = self.gh(&["repo", "view", "--json", "viewerPermission"]);
        let answer: Value = serde_json::from_str(&checked(output(view.args(name))?)?)?;

        let permission = answer["viewerPermission"].as_str();
        Ok(permission
            .filter(|name| !name.is_empty())
            .map(|name| ["ADMIN", "MAINTAIN", "WRITE"].contains(&name)))
    }
}

/// The installed gh's major and minor version, if it prints one.
pub fn version() -> Option<(u32, u32)> {
    let printed = Command::new("gh").arg("--version").text().ok()?;
    let mut numbers = printed.strip_prefix("gh version ")?.split('.');
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}

/// Runs a gh command, whatever its exit status. If gh is missing, the error says how to install it.
fn output(command: Command) -> Result<Output> {
    command.output().map_err(|error| match error.kind() {
        Kind::NotFound => Error::of(Kind::NotFound, "gh is not installed")
            .hint(format!("run `{}`", process::install_command("gh"))),
        _ => error,
    })
}

/// Returns what gh printed, or its failure.
fn checked(output: Output) -> Result<String> {
    match output.status {
        0 => Ok(output.text()),
        status if status == NOT_SIGNED_IN || output.stderr.contains("HTTP 401") => {
            Err(output.failure().hint("run `gh auth login`"))
        }
        _ => Err(output.failure()),
    }
}

/// Clones `repository` into `target`, whose parent exists.
pub fn clone(repository: &RepoName, target: &Path) -> Result<()> {
    let command = Github::new(target.parent().unwrap_or(target), None, None)
        .gh(&["repo", "clone", repository.as_str()])
        .arg(target);
    checked(output(command.slow(Duration::from_secs(60 * 60)))?).map(drop)
}
