//! Works with pull requests on GitHub through the `gh` program. `gh` runs in the clone, since a
//! repository's name without its owner means nothing to it.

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

/// The exit status with which gh asks for a login.
const NOT_SIGNED_IN: i32 = 4;

const BASIC_FIELDS: &str = "number,url,state,mergedAt,headRefName,headRefOid,isCrossRepository";
const FEEDBACK_FIELDS: &str = "number,url,state,mergedAt,headRefName,headRefOid,\
    isCrossRepository,mergeable,statusCheckRollup,reviews,comments";

/// The GitHub repository behind one clone.
pub struct Github {
    clone: PathBuf,
    /// The repository, where it is known. Left to itself, gh would prefer a remote named
    /// `upstream`.
    repository: Option<String>,
    /// An app's token. Without one, gh uses the user's own login.
    token: Option<Secret>,
}

/// A pull request that is to be opened, from the branch `head` into `base`.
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

    /// Ties every request to the repository at `url`, if that is on github.com.
    pub fn on_remote(self, url: &str) -> Self {
        Self {
            repository: name_in(url).map(|name| format!("github.com/{name}")),
            ..self
        }
    }

    fn gh(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("gh")
            .named(format!("gh {}", arguments[..2].join(" ")))
            .args(arguments)
            .in_dir(&self.clone)
            .without_env(REPOSITORY_VARIABLES)
            .without_env(["GH_REPO", "GH_FORCE_TTY", "CLICOLOR_FORCE"]);

        if let Some(repository) = &self.repository {
            command = command.env("GH_REPO", repository);
        }
        if let Some(token) = &self.token {
            command = command.env("GH_TOKEN", token.expose());
        }

        command
            .env("GH_PROMPT_DISABLED", "1")
            .env("GH_NO_UPDATE_NOTIFIER", "1")
            .slow(TIME_LIMIT)
    }

    /// Runs gh, and returns what it printed if it succeeds.
    fn text(&self, arguments: &[&str]) -> Result<String> {
        checked(output(self.gh(arguments))?)
    }

    fn json<T: DeserializeOwned>(&self, arguments: &[&str]) -> Result<T> {
        serde_json::from_str(&self.text(arguments)?)
            .context(|| "gh did not print the JSON that was asked for".into())
    }

    /// The pull requests from `branch`, newest first.
    pub fn pulls(&self, branch: &str) -> Result<Vec<Pull>> {
        let listed: Vec<ListedPull> = self.json(&[
            "pr",
            "list",
            "--head",
            branch,
            "--state",
            "all",
            "--json",
            BASIC_FIELDS,
        ])?;
        Ok(listed
            .iter()
            .filter(|pull| pull.is_from(branch))
            .map(ListedPull::pull)
            .collect())
    }

    /// Lists the repository's newest pull requests, with their checks and comments, in one request.
    /// In a busy repository a search finds those of the `open` branches that are not among them,
    /// and any that the search misses is asked for alone.
    pub fn recent_pulls(&self, open: &[&str]) -> Result<Vec<ListedPull>> {
        let mut listed = self.list_with_feedback(&["--limit", "40"])?;

        let terms: Vec<_> = unlisted(open, &listed)
            .iter()
            .map(|branch| format!("head:{branch}"))
            .collect();
        if !terms.is_empty() {
            let search = terms.join(" ");
            listed.extend(self.list_with_feedback(&["--limit", "60", "--search", &search])?);
        }

        for branch in unlisted(open, &listed) {
            listed.extend(self.list_with_feedback(&["--head", branch])?);
        }
        Ok(listed)
    }

    fn list_with_feedback(&self, filter: &[&str]) -> Result<Vec<ListedPull>> {
        let mut arguments = vec!["pr", "list", "--state", "all", "--json", FEEDBACK_FIELDS];
        arguments.extend(filter);
        self.json(&arguments)
    }

    /// One pull request, by its number or URL.
    pub fn view(&self, which: &str) -> Result<ListedPull> {
        self.json(&[
            "pr",
            "view",
            which,
            "--json",
            &format!("{BASIC_FIELDS},title,baseRefName"),
        ])
    }

    /// Opens a pull request, or returns the one that turns out to exist.
    pub fn create(&self, new: &NewPull<'_>) -> Result<Pull> {
        let create = self
            .gh(&["pr", "create", "--head", new.head, "--base", new.base])
            .args(["--title", new.title, "--body-file", "-"])
            .args(new.is_draft.then_some("--draft"))
            .input(new.body)
            .slow(3 * TIME_LIMIT);
        let created = output(create)?;

        // gh has no JSON here, and tells a duplicate in words.
        let printed = if created.stderr.contains("already exists") {
            created.stderr
        } else {
            checked(created)?
        };
        printed
            .split_whitespace()
            .rev()
            .find_map(open_pull_at)
            .ok_or_else(|| Error::new("gh printed no pull request's URL"))
    }

    /// Asks for a merge once the checks pass, provided that the branch is still at `head`.
    pub fn merge(&self, pull: &Pull, method: MergeMethod, head: &str) -> Result<()> {
        let method_name = serde_json::to_value(method)?;
        let option = format!("--{}", method_name.as_str().unwrap_or_default());
        let number = pull.number.to_string();
        self.text(&[
            "pr",
            "merge",
            &number,
            "--auto",
            &option,
            "--match-head-commit",
            head,
        ])
        .map(drop)
    }

    /// Whether a user may push to the repository. A comment's "association" says only that they
    /// belong to it.
    pub fn can_write(&self, login: &str) -> Result<bool> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
        if login.is_empty() || !login.chars().all(is_allowed) {
            return Ok(false);
        }

        let path = format!("repos/{{owner}}/{{repo}}/collaborators/{login}/permission");
        let response = output(self.gh(&["api", &path]))?;
        // A bot is "not a user".
        if response.stderr.contains("HTTP 404") {
            return Ok(false);
        }

        let answer: Value = serde_json::from_str(&checked(response)?)?;
        Ok(matches!(
            answer["permission"].as_str(),
            Some("admin" | "maintain" | "write")
        ))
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
        let (_, rest) = check_url
            .rsplit_once("/job/")
            .or(check_url.rsplit_once("/jobs/"))?;
        let job: u64 = rest.split(['?', '#']).next()?.parse().ok()?;

        let path = format!("repos/{{owner}}/{{repo}}/actions/jobs/{job}/logs");
        self.text(&["api", &path]).ok()
    }

    /// The token that gh itself would use.
    pub fn token(&self) -> Result<Secret> {
        match &self.token {
            Some(token) => Ok(token.clone()),
            None => Ok(self.text(&["auth", "token"])?.into()),
        }
    }
}

/// The `owner/name` in a remote's address. Any host but github.com may be an ssh alias, which only
/// gh can resolve.
pub fn name_in(url: &str) -> Option<&str> {
    let (_, path) = ["@github.com:", "@github.com/", "://github.com/"]
        .iter()
        .find_map(|host| url.split_once(host))?;
    Some(path.trim_matches('/').trim_end_matches(".git"))
}

/// The `branches` that none of the `listed` pull requests is from.
fn unlisted<'a>(branches: &[&'a str], listed: &[ListedPull]) -> Vec<&'a str> {
    branches
        .iter()
        .copied()
        .filter(|branch| !listed.iter().any(|pull| pull.is_from(branch)))
        .collect()
}

/// An open pull request of which only the `url` is known, or `None` if that is not a pull
/// request's.
fn open_pull_at(url: &str) -> Option<Pull> {
    let (_, number) = url.rsplit_once("/pull/")?;
    Some(Pull {
        number: number.parse().ok()?,
        url: url.into(),
        state: PullState::Open,
        head: None,
        merged_at: None,
        checks: Vec::new(),
        has_conflict: false,
    })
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
