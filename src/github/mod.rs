//! GitHub, through `gh`.

use std::path::Path;
use std::time::Duration;

use serde::Deserialize;

use crate::error::{Context, Error, Kind, Result};
use crate::name::RepoName;
use crate::process::{self, Command, REPOSITORY_VARIABLES};
use crate::pull::{Pull, PullState};

const TIME_LIMIT: Duration = Duration::from_secs(20);
const NOT_SIGNED_IN: i32 = 4;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Listed {
    number: u64,
    url: String,
    state: String,
    merged_at: Option<String>,
    head_ref_name: Option<String>,
    head_ref_oid: Option<String>,
    is_cross_repository: Option<bool>,
}

fn gh(folder: &Path, arguments: &[&str]) -> Command {
    let command = Command::new("gh").named(format!("gh {}", arguments[..2].join(" "))).args(arguments).in_dir(folder);
    let command = command.without_env(REPOSITORY_VARIABLES).without_env(["GH_REPO", "GH_FORCE_TTY", "CLICOLOR_FORCE"]);
    command.env("GH_PROMPT_DISABLED", "1").env("GH_NO_UPDATE_NOTIFIER", "1").slow(TIME_LIMIT)
}

fn run(command: Command) -> Result<String> {
    let output = command.output().map_err(|error| match error.kind() {
        Kind::NotFound => {
            Error::of(Kind::NotFound, "gh is not installed").hint(format!("run `{}`", process::install_command("gh")))
        }
        _ => error,
    })?;
    match output.status {
        0 => Ok(output.text()),
        NOT_SIGNED_IN => Err(output.failure().hint("run `gh auth login`")),
        _ => Err(output.failure()),
    }
}

/// The pull requests from `branch`, newest first. It runs in the clone, since a bare name means nothing to gh.
pub fn pulls(clone: &Path, branch: &str) -> Result<Vec<Pull>> {
    const FIELDS: &str = "number,url,state,mergedAt,headRefName,headRefOid,isCrossRepository";
    let json = run(gh(clone, &["pr", "list", "--head", branch, "--state", "all", "--json", FIELDS]))?;
    let listed: Vec<Listed> =
        serde_json::from_str(&json).context(|| "gh did not print the JSON that was asked for".into())?;
    // Anyone's fork can have a branch of the same name.
    let is_ours = |pull: &Listed| {
        pull.is_cross_repository != Some(true) && pull.head_ref_name.as_ref().is_none_or(|name| name == branch)
    };
    Ok(listed.into_iter().filter(is_ours).map(pull).collect())
}

fn pull(listed: Listed) -> Pull {
    let state = match listed.state.as_str() {
        "OPEN" => PullState::Open,
        "MERGED" => PullState::Merged,
        _ => PullState::Closed,
    };
    let merged_at = listed.merged_at.and_then(|time| time.parse().ok());
    Pull { number: listed.number, url: listed.url, state, head: listed.head_ref_oid, merged_at }
}

/// Clones `repository` into `target`, whose parent exists.
pub fn clone(repository: &RepoName, target: &Path) -> Result<()> {
    let command = gh(target.parent().unwrap_or(target), &["repo", "clone", repository.as_str()]).arg(target);
    run(command.slow(Duration::from_secs(60 * 60))).map(drop)
}
