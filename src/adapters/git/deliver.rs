//! What the gate does with git: compare, push, and land.

use std::time::Duration;

use super::{LONG, Oid, Repo, answer, git_with, records, worktree};
use crate::error::{Context, Result};
use crate::output::text;
use crate::sys::secret::Secret;

/// A server may be silent for a while as it checks a push.
const PUSH_SILENCE: Duration = Duration::from_secs(120);

/// Makes git sign in to GitHub with the token in the environment, over https, and with nothing of the user's.
const WITH_TOKEN: [&str; 4] = [
    "credential.helper=",
    "credential.helper=!f() { test \"$1\" != get || printf 'username=x-access-token\\npassword=%s\\n' \"$GH_TOKEN\"; }; f",
    "url.https://github.com/.insteadOf=git@github.com:",
    "url.https://github.com/.insteadOf=ssh://git@github.com/",
];

impl Repo {
    /// The paths that differ between two commits. A rename counts as both of its names.
    pub fn changed_paths(&self, from: &Oid, to: &Oid) -> Result<Vec<String>> {
        let listing = self
            .git(&[
                "diff-tree",
                "-r",
                "-z",
                "--name-only",
                "--no-renames",
                "--ignore-submodules=none",
                from.as_str(),
                to.as_str(),
            ])
            .run()?;
        Ok(records(&listing.stdout)
            .map(|path| String::from_utf8_lossy(path).into_owned())
            .collect())
    }

    pub fn merge_base(&self, left: &str, right: &str) -> Result<Option<Oid>> {
        answer(self.git(&["merge-base", left, right]))?
            .as_deref()
            .map(Oid::parse)
            .transpose()
    }

    /// The subjects of the commits that `tip` has and `base` lacks, oldest first.
    pub fn subjects(&self, base: &Oid, tip: &Oid) -> Result<Vec<String>> {
        let range = format!("{base}..{tip}");
        let listing = self
            .git(&[
                "rev-list",
                "--reverse",
                "--no-merges",
                "--max-count=50",
                "--no-commit-header",
                "--format=%s",
                &range,
                "--",
            ])
            .text()?;
        Ok(listing.lines().map(text::line).collect())
    }

    pub fn has_merges(&self, base: &Oid, tip: &Oid) -> Result<bool> {
        Ok(self.count(&["--merges", &format!("{base}..{tip}")])? > 0)
    }

    /// Has a partial clone fetch the contents that merging the two will need, since a sandbox cannot.
    pub fn prefetch_contents(&self, ours: &Oid, theirs: &Oid) -> Result<()> {
        let range = format!("{ours}...{theirs}");
        self.git(&[
            "diff",
            "--shortstat",
            "--no-ext-diff",
            "--no-textconv",
            &range,
            "--",
        ])
        .slow(LONG)
        .output()
        .map(drop)
    }

    pub fn remote_url(&self) -> Result<String> {
        self.git(&["remote", "get-url", "--", self.remote()]).text()
    }

    /// Pushes one commit to one branch, and no other ref whatever the clone's config says. `replacing` is a lease:
    /// the commit that may be overwritten.
    pub fn push(
        &self,
        commit: &Oid,
        branch: &str,
        replacing: Option<&Oid>,
        token: Option<&Secret>,
    ) -> Result<()> {
        let mut settings = vec![format!("remote.{}.mirror=false", self.remote())];
        settings.extend(token.iter().flat_map(|_| WITH_TOKEN.map(String::from)));
        let git = |arguments: &[&str]| {
            token.iter().fold(
                git_with(self.dir(), &settings, arguments).slow(LONG),
                |git, token| git.env("GH_TOKEN", token.expose()),
            )
        };
        // Hooks are off, so what LFS's own would do is done here.
        if self.common_dir()?.join("lfs/objects").is_dir() {
            git(&["lfs", "push", self.remote(), commit.as_str()]).run()?;
        }
        let lease = replacing.map(|old| format!("--force-with-lease=refs/heads/{branch}:{old}"));
        let push = git(&[
            "push",
            "--progress",
            "--no-follow-tags",
            "--recurse-submodules=no",
        ])
        .args(lease);
        push.args([
            "--",
            self.remote(),
            &format!("{commit}:refs/heads/{branch}"),
        ])
        .silence(PUSH_SILENCE)
        .run()
        .map(drop)
    }

    /// Moves the local `branch` forward from `from` to `to`. Where it is checked out, the files follow, and git
    /// refuses if that would touch one that a person has changed.
    pub fn land(&self, branch: &str, from: Option<&Oid>, to: &Oid) -> Result<()> {
        let moved = match self.checkout_of(branch)? {
            None => self.move_ref(
                &format!("refs/heads/{branch}"),
                from,
                to,
                "crew: finish --local",
            ),
            Some(folder) => {
                let filters = worktree::without_filters(&folder)?;
                git_with(
                    &folder,
                    &filters,
                    &[
                        "merge",
                        "--quiet",
                        "--ff-only",
                        "--no-autostash",
                        "--no-overwrite-ignore",
                        to.as_str(),
                    ],
                )
                .slow(LONG)
                .run()
                .map(drop)
            }
        };
        moved
            .context(|| format!("cannot move {branch}"))
            .map_err(|error| error.hint("commit or stash the changes that are in the way"))?;
        self.set_refs([(&Self::landed_ref(branch), to)])
    }

    /// Whether `tip` has commits that were landed on the local `branch` and that the remote's lacks.
    pub fn has_unpushed_base(&self, branch: &str, tip: &Oid) -> Result<bool> {
        let landed = self.tip(&Self::landed_ref(branch))?;
        let remote = self.tip(&self.tracking_ref(branch))?;
        let Some((landed, remote)) = landed.zip(remote) else {
            return Ok(false);
        };
        let shared = self.merge_base(landed.as_str(), tip.as_str())?;
        Ok(!shared.map_or(Ok(true), |shared| self.is_ancestor(&shared, &remote))?)
    }

    /// Where `crew finish --local` last left `branch`.
    pub fn landed_ref(branch: &str) -> String {
        format!("refs/crew/landed/{branch}")
    }
}
