//! Finds, opens, changes and merges pull requests. What it reads is cheap for GitHub to answer, and
//! needs no permission beyond the pull requests' own.

use super::{Github, ListedPull, TIME_LIMIT, checked, output};
use crate::config::MergeMethod;
use crate::error::{Error, Result};
use crate::model::pull::{Pull, PullState};

pub(super) const STATE_FIELDS: &str = "number,url,state,mergedAt,closedAt,isDraft,headRefName,\
    headRefOid,baseRefName,isCrossRepository,headRepositoryOwner";

/// The most that GitHub gives in one request.
const PAGE: &str = "100";

/// A pull request that is to be opened, from the branch `head` into `base`.
pub struct NewPull<'a> {
    pub head: &'a str,
    pub base: &'a str,
    pub title: &'a str,
    pub body: &'a str,
    pub is_draft: bool,
}

impl Github {
    /// The pull requests from `branch`, newest first.
    pub fn pulls(&self, branch: &str) -> Result<Vec<Pull>> {
        Ok(self.listed(branch)?.iter().map(ListedPull::pull).collect())
    }

    /// Like [`Self::pulls`], with what each targets.
    pub fn listed(&self, branch: &str) -> Result<Vec<ListedPull>> {
        let mut listed = self.list(STATE_FIELDS, &["--state", "all", "--head", branch])?;
        listed.retain(|pull| pull.is_from(branch));
        Ok(listed)
    }

    /// Lists the repository's newest pull requests in one request. In a busy repository a search
    /// finds those of the `wanted` branches that are not among them, and any that the search misses
    /// is asked for alone.
    pub fn recent_pulls(&self, wanted: &[&str]) -> Result<Vec<ListedPull>> {
        let newest = ["--state", "all", "--limit", PAGE];
        let mut listed = self.list(STATE_FIELDS, &newest)?;

        let missing = unlisted(wanted, &listed);
        if !missing.is_empty() {
            // The search has a rate limit of its own, and the requests below do without it.
            listed.extend(
                self.search(STATE_FIELDS, &newest, &missing)
                    .unwrap_or_default(),
            );
        }
        for branch in unlisted(wanted, &listed) {
            listed.extend(self.listed(branch)?);
        }
        Ok(listed)
    }

    /// Lists pull requests from the repository that crew pushes to. Anyone's fork can have a branch
    /// of the same name as a run's.
    pub(super) fn list(&self, fields: &str, filter: &[&str]) -> Result<Vec<ListedPull>> {
        let mut listed: Vec<ListedPull> =
            self.json(&[&["pr", "list", "--json", fields], filter].concat())?;
        listed.retain(|pull| match &self.fork_owner {
            Some(owner) => pull.head_owner().eq_ignore_ascii_case(owner),
            None => pull.is_cross_repository != Some(true),
        });
        Ok(listed)
    }

    pub(super) fn search(
        &self,
        fields: &str,
        filter: &[&str],
        branches: &[&str],
    ) -> Result<Vec<ListedPull>> {
        let terms: Vec<_> = branches.iter().map(|name| format!("head:{name}")).collect();
        self.list(fields, &[filter, &["--search", &terms.join(" ")]].concat())
    }

    /// One pull request with its title and text, by its number or URL.
    pub fn view(&self, which: &str) -> Result<ListedPull> {
        self.json(&[
            "pr",
            "view",
            which,
            "--json",
            &format!("{STATE_FIELDS},title,body"),
        ])
    }

    /// Opens a pull request, or returns the one that turns out to exist.
    pub fn create(&self, new: &NewPull<'_>) -> Result<Pull> {
        let head = match &self.fork_owner {
            Some(owner) => format!("{owner}:{}", new.head),
            None => new.head.to_owned(),
        };
        let create = self
            .gh(&["pr", "create", "--head", &head, "--base", new.base])
            .args(["--title", new.title, "--body-file", "-"])
            .args(new.is_draft.then_some("--draft"))
            .input(new.body)
            .slow(3 * TIME_LIMIT);
        let created = output(create)?;

        // gh has no JSON here, and tells these cases in words.
        if new.is_draft
            && created
                .stderr
                .contains("Draft pull requests are not supported")
        {
            let title = format!("Draft: {}", new.title);
            return self.create(&NewPull {
                title: &title,
                is_draft: false,
                ..*new
            });
        }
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

    pub fn retarget(&self, number: u64, base: &str) -> Result<()> {
        self.update(number, "base", base)
    }

    pub fn set_body(&self, number: u64, body: &str) -> Result<()> {
        self.update(number, "body", body)
    }

    /// `gh pr edit` would also read the pull request's projects, which few tokens may.
    fn update(&self, number: u64, field: &str, value: &str) -> Result<()> {
        let request = self
            .api(&format!("pulls/{number}"))
            .args(["--method", "PATCH", "--field", &format!("{field}=@-")])
            .input(value);
        checked(output(request)?).map(drop)
    }

    pub fn set_draft(&self, number: u64, is_draft: bool) -> Result<()> {
        let ready = self.gh(&["pr", "ready", &number.to_string()]);
        checked(output(ready.args(is_draft.then_some("--undo")))?).map(drop)
    }

    /// Merges now, or joins the merge queue, provided that the branch is still at `head`.
    pub fn merge(&self, number: u64, method: MergeMethod, head: &str) -> Result<()> {
        let method_name = serde_json::to_value(method)?;
        let option = format!("--{}", method_name.as_str().unwrap_or_default());
        let number = number.to_string();
        self.text(&["pr", "merge", &number, &option, "--match-head-commit", head])
            .map(drop)
    }

    /// Withdraws a merge that GitHub has put off. Such a merge would take later commits too.
    pub fn cancel_merge(&self, number: u64) -> Result<()> {
        self.text(&["pr", "merge", &number.to_string(), "--disable-auto"])
            .map(drop)
    }
}

/// The `branches` that none of the `listed` pull requests is from.
pub(super) fn unlisted<'a>(branches: &[&'a str], listed: &[ListedPull]) -> Vec<&'a str> {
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
