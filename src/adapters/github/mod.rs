//! GitHub, through `gh`. It runs in the clone, since a bare name means nothing to it.

pub mod app;
mod listing;

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::Value;

pub use self::listing::ListedPull;
use crate::config::MergeMethod;
use crate::error::{Context, Error, Kind, Result};
use crate::model::name::RepoName;
use crate::model::pull::{Comment, Pull, PullState};
use crate::sys::process::{self, Command, Output, REPOSITORY_VARIABLES};
use crate::sys::secret::Secret;

const TIME_LIMIT: Duration = Duration::from_secs(20);
const NOT_SIGNED_IN: i32 = 4;

const BRIEF: &str = "number,url,state,mergedAt,headRefName,headRefOid,isCrossRepository";
const WITH_FEEDBACK: &str = "number,url,state,mergedAt,headRefName,headRefOid,isCrossRepository,mergeable,statusCheckRollup,reviews,comments";

pub struct Github {
    clone: PathBuf,
    /// The repository, where it is known. Left to itself, gh would prefer a remote named `upstream`.
    repository: Option<String>,
    /// An app's token. Without one, gh uses the user's own login.
    token: Option<Secret>,
}

pub struct NewPull<'a> {
    pub head: &'a str,
    pub base: &'a str,
    pub title: &'a str,
    pub body: &'a str,
    pub is_draft: bool,
}

impl Github {
    pub fn new(clone: &Path, token: Option<Secret>) -> Self {
        Self {
            clone: clone.to_owned(),
            repository: None,
            token,
        }
    }

    pub fn on_remote(self, url: &str) -> Self {
        Self {
            repository: name_in(url).map(|name| format!("github.com/{name}")),
            ..self
        }
    }

    fn gh(&self, arguments: &[&str]) -> Command {
        let command = Command::new("gh")
            .named(format!("gh {}", arguments[..2].join(" ")))
            .args(arguments)
            .in_dir(&self.clone);
        let command = command.without_env(REPOSITORY_VARIABLES).without_env([
            "GH_REPO",
            "GH_FORCE_TTY",
            "CLICOLOR_FORCE",
        ]);
        let command = self
            .repository
            .iter()
            .fold(command, |command, name| command.env("GH_REPO", name));
        let command = self.token.iter().fold(command, |command, token| {
            command.env("GH_TOKEN", token.expose())
        });
        command
            .env("GH_PROMPT_DISABLED", "1")
            .env("GH_NO_UPDATE_NOTIFIER", "1")
            .slow(TIME_LIMIT)
    }

    fn json<T: DeserializeOwned>(&self, arguments: &[&str]) -> Result<T> {
        serde_json::from_str(&checked(output(self.gh(arguments))?)?)
            .context(|| "gh did not print the JSON that was asked for".into())
    }

    /// The pull requests from `branch`, newest first.
    pub fn pulls(&self, branch: &str) -> Result<Vec<Pull>> {
        let listed: Vec<ListedPull> = self.json(&[
            "pr", "list", "--head", branch, "--state", "all", "--json", BRIEF,
        ])?;
        Ok(listed
            .iter()
            .filter(|pull| pull.is_from(branch))
            .map(ListedPull::pull)
            .collect())
    }

    /// The repository's newest pull requests, with their checks and comments, in one request. In a busy repository
    /// a search finds those of the `open` branches that are not among them, and any that it lacks is asked for alone.
    pub fn survey(&self, open: &[&str]) -> Result<Vec<ListedPull>> {
        let list = |choice: &[&str]| -> Result<Vec<ListedPull>> {
            self.json(
                &[
                    &["pr", "list", "--state", "all", "--json", WITH_FEEDBACK],
                    choice,
                ]
                .concat(),
            )
        };
        let missed = |listed: &[ListedPull]| -> Vec<&str> {
            open.iter()
                .copied()
                .filter(|branch| !listed.iter().any(|pull| pull.is_from(branch)))
                .collect()
        };
        let mut listed = list(&["--limit", "40"])?;
        let search: Vec<_> = missed(&listed)
            .iter()
            .map(|branch| format!("head:{branch}"))
            .collect();
        if !search.is_empty() {
            listed.extend(list(&["--limit", "60", "--search", &search.join(" ")])?);
        }
        for branch in missed(&listed) {
            listed.extend(list(&["--head", branch])?);
        }
        Ok(listed)
    }

    /// One pull request, by its number or URL.
    pub fn view(&self, which: &str) -> Result<ListedPull> {
        self.json(&[
            "pr",
            "view",
            which,
            "--json",
            &format!("{BRIEF},title,baseRefName"),
        ])
    }

    /// Opens a pull request, or returns the one that turns out to exist.
    pub fn create(&self, new: &NewPull<'_>) -> Result<Pull> {
        let create = self.gh(&[
            "pr",
            "create",
            "--head",
            new.head,
            "--base",
            new.base,
            "--title",
            new.title,
            "--body-file",
            "-",
        ]);
        let output = output(
            create
                .args(new.is_draft.then_some("--draft"))
                .input(new.body)
                .slow(3 * TIME_LIMIT),
        )?;
        // gh has no JSON here, and tells a duplicate in words.
        let printed = if output.stderr.contains("already exists") {
            output.stderr
        } else {
            checked(output)?
        };
        let pull = |url: &str| {
            let number = url.rsplit_once("/pull/")?.1.parse().ok()?;
            Some(Pull {
                number,
                url: url.into(),
                state: PullState::Open,
                head: None,
                merged_at: None,
                checks: Vec::new(),
                has_conflict: false,
            })
        };
        printed
            .split_whitespace()
            .rev()
            .find_map(pull)
            .ok_or_else(|| Error::new("gh printed no pull request's URL"))
    }

    /// Asks for a merge once the checks pass, provided that the branch is still at `head`.
    pub fn merge(&self, pull: &Pull, method: MergeMethod, head: &str) -> Result<()> {
        let method = format!(
            "--{}",
            serde_json::to_value(method)?.as_str().unwrap_or_default()
        );
        checked(output(self.gh(&[
            "pr",
            "merge",
            &pull.number.to_string(),
            "--auto",
            &method,
            "--match-head-commit",
            head,
        ]))?)
        .map(drop)
    }

    /// Whether a user may push to the repository. A comment's "association" says only that they belong to it.
    pub fn can_write(&self, login: &str) -> Result<bool> {
        if login.is_empty()
            || !login
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        {
            return Ok(false);
        }
        let output = output(self.gh(&[
            "api",
            &format!("repos/{{owner}}/{{repo}}/collaborators/{login}/permission"),
        ]))?;
        // A bot is "not a user".
        if output.stderr.contains("HTTP 404") {
            return Ok(false);
        }
        let answer: Value = serde_json::from_str(&checked(output)?)?;
        Ok(["admin", "maintain", "write"]
            .iter()
            .any(|level| answer["permission"] == *level))
    }

    /// The newest comments on lines of the diff.
    pub fn line_comments(&self, pull: &Pull) -> Result<Vec<Comment>> {
        let path = format!(
            "repos/{{owner}}/{{repo}}/pulls/{}/comments?per_page=100&sort=created&direction=desc",
            pull.number
        );
        Ok(self
            .json::<Vec<Value>>(&["api", &path])?
            .iter()
            .rev()
            .map(listing::line_comment)
            .collect())
    }

    /// The log of the GitHub Actions job that a check's URL leads to.
    pub fn log(&self, check_url: &str) -> Option<String> {
        let job: u64 = check_url
            .rsplit_once("/job/")
            .or(check_url.rsplit_once("/jobs/"))?
            .1
            .split(['?', '#'])
            .next()?
            .parse()
            .ok()?;
        checked(
            output(self.gh(&[
                "api",
                &format!("repos/{{owner}}/{{repo}}/actions/jobs/{job}/logs"),
            ]))
            .ok()?,
        )
        .ok()
    }

    /// The token that gh itself would use.
    pub fn token(&self) -> Result<Secret> {
        self.token.clone().map_or_else(
            || Ok(checked(output(self.gh(&["auth", "token"]))?)?.into()),
            Ok,
        )
    }
}

/// The `owner/name` in a remote's address. Any host but github.com may be an ssh alias, which only gh can resolve.
pub fn name_in(url: &str) -> Option<&str> {
    let (_, path) = ["@github.com:", "@github.com/", "://github.com/"]
        .iter()
        .find_map(|host| url.split_once(host))?;
    Some(path.trim_matches('/').trim_end_matches(".git"))
}

fn output(command: Command) -> Result<Output> {
    command.output().map_err(|error| match error.kind() {
        Kind::NotFound => Error::of(Kind::NotFound, "gh is not installed")
            .hint(format!("run `{}`", process::install_command("gh"))),
        _ => error,
    })
}

fn checked(output: Output) -> Result<String> {
    match output.status {
        0 => Ok(output.text()),
        NOT_SIGNED_IN => Err(output.failure().hint("run `gh auth login`")),
        _ => Err(output.failure()),
    }
}

/// Clones `repository` into `target`, whose parent exists.
pub fn clone(repository: &RepoName, target: &Path) -> Result<()> {
    let command = Github::new(target.parent().unwrap_or(target), None)
        .gh(&["repo", "clone", repository.as_str()])
        .arg(target);
    checked(output(command.slow(Duration::from_secs(60 * 60)))?).map(drop)
}
