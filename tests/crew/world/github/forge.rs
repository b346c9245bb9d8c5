//! What the stand-in for GitHub holds, and what a merge does to it.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::Command;

use chrono::{DateTime, Utc};
use serde_json::{Value, json};

use super::issues::Issues;
use crate::world::Exchange;

#[derive(Clone, Copy, Debug)]
pub enum MergeWay {
    Squash,
    MergeCommit,
    Rebase,
}

/// What becomes of a merged branch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Afterwards {
    /// The pull requests that target it still do.
    Kept,
    /// The repository's setting deletes it, and those pull requests move to its base.
    AutoDeleted,
    /// `gh pr merge --delete-branch` deletes it, and those pull requests are closed.
    DeletedByHand,
}

/// One request, as the stand-in got it.
pub struct Asked {
    /// The operation's name, or the path.
    pub name: String,
    pub host: String,
    pub authorization: String,
}

#[derive(Default)]
pub struct Forge {
    pub pulls: Vec<Value>,
    pub line_comments: Vec<Value>,
    /// By commit.
    pub checks: HashMap<String, Vec<Value>>,
    pub is_down: bool,
    /// Other people's pull requests have crowded these out of the newest.
    pub is_busy: bool,
    /// The search index has none of them.
    pub is_unindexed: bool,
    /// The token may not read checks.
    pub hides_checks: bool,
    /// A list of pull requests with their comments takes too long.
    pub times_out: bool,
    /// The user may only read the repository.
    pub is_read_only: bool,
    pub asked: Vec<Asked>,
    pub issues: Issues,
    pub has_revoked_the_token: bool,
    pub limited_until: Option<DateTime<Utc>>,
    /// Each request to the REST API of issues, with its answer.
    pub exchanges: Vec<Exchange>,
    remote: PathBuf,
}

impl Forge {
    pub(super) fn new(remote: PathBuf) -> Self {
        Self {
            remote,
            ..Self::default()
        }
    }

    /// Runs a script in the remote, and returns what it printed.
    pub(super) fn git(&self, script: &str) -> String {
        let mut shell = Command::new("bash");
        shell
            .args(["-ec", script])
            .current_dir(&self.remote)
            .env_clear();
        shell.env("PATH", std::env::var_os("PATH").unwrap());
        for role in ["AUTHOR", "COMMITTER"] {
            shell.env(format!("GIT_{role}_NAME"), "GitHub");
            shell.env(format!("GIT_{role}_EMAIL"), "github@example.com");
        }
        let output = shell.output().unwrap();
        assert!(output.status.success(), "{script}: {output:?}");
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }

    /// The tip of a branch, which may be `owner:branch` of a fork.
    pub(super) fn tip(&self, branch: &str) -> Option<String> {
        let (remote, name) = match branch.split_once(':') {
            Some((owner, name)) => (self.remote.join(format!("../../{owner}/api.git")), name),
            None => (self.remote.clone(), branch),
        };
        let text = std::fs::read_to_string(remote.join("refs/heads").join(name)).ok()?;
        Some(text.trim().to_owned())
    }

    pub(super) fn head(&self, pull: &Value) -> String {
        let ended_at = pull["headRefOid"].as_str().map(str::to_owned);
        ended_at
            .or_else(|| self.tip(pull["from"].as_str()?))
            .unwrap_or_default()
    }

    pub(super) fn merge(&mut self, index: usize, way: MergeWay, afterwards: Afterwards) {
        let pull = self.pulls[index].clone();
        let head = self.head(&pull);
        let base = pull["baseRefName"].as_str().unwrap();
        let branch = pull["headRefName"].as_str().unwrap();

        let commit = |parents: &str, of: &str| {
            format!(
                "tree=$(git merge-tree --write-tree {base} {of})
                 git update-ref refs/heads/{base} $(git commit-tree {parents} -m Merged $tree)"
            )
        };
        self.git(&match way {
            MergeWay::Squash => commit(&format!("-p {base}"), &head),
            MergeWay::MergeCommit => commit(&format!("-p {base} -p {head}"), &head),
            MergeWay::Rebase => format!(
                "for own in $(git rev-list --reverse --no-merges {base}..{head}); do {}; done",
                commit(&format!("-p {base}"), "$own")
            ),
        });
        if pull["isCrossRepository"] != true {
            self.git(&format!(
                "git update-ref refs/pull/{}/head {head}",
                pull["number"]
            ));
        }
        self.end(index, "MERGED");
        if base == "main" {
            self.issues
                .close_those_named_in(pull["body"].as_str().unwrap_or_default());
        }
        self.pulls[index]["mergedAt"] = self.pulls[index]["closedAt"].clone();
        if afterwards == Afterwards::Kept {
            return;
        }

        self.git(&format!("git branch -qD {branch}"));
        for above in 0..self.pulls.len() {
            if self.pulls[above]["baseRefName"] != branch || self.pulls[above]["state"] != "OPEN" {
                continue;
            }
            match afterwards {
                Afterwards::DeletedByHand => self.end(above, "CLOSED"),
                _ => self.pulls[above]["baseRefName"] = base.into(),
            }
        }
    }

    /// Merges or closes a pull request, after which it no longer follows its branch. GitHub's times
    /// are in whole seconds.
    pub fn end(&mut self, index: usize, state: &str) {
        let now = chrono::Utc::now().to_rfc3339_opts(chrono::SecondsFormat::Secs, true);
        self.pulls[index]["headRefOid"] = self.head(&self.pulls[index]).into();
        self.pulls[index]["state"] = state.into();
        self.pulls[index]["closedAt"] = json!(now);
    }
}
