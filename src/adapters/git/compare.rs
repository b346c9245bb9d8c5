//! Compares two commits of a clone: the paths and the history that lie between them.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::{LONG, Oid, Repo, answer, path_from, records};
use crate::error::Result;
use crate::output::text;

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

    /// The paths that any commit which `tip` has and `base` lacks writes to, whether or not a later
    /// one undoes that.
    pub fn written_paths(&self, base: &Oid, tip: &Oid) -> Result<BTreeSet<PathBuf>> {
        let commits = self
            .git(&["rev-list", &format!("{base}..{tip}"), "--"])
            .run()?
            .stdout;
        let options = [
            "diff-tree",
            "--stdin",
            "-r",
            "-c",
            "-z",
            "--name-only",
            "--no-commit-id",
            "--no-renames",
            "--diff-filter=d",
        ];
        let listing = self.git(&options).input(commits).run()?;
        Ok(records(&listing.stdout).map(path_from).collect())
    }

    pub fn merge_base(&self, left: &str, right: &str) -> Result<Option<Oid>> {
        answer(self.git(&["merge-base", left, right]))?
            .as_deref()
            .map(Oid::parse)
            .transpose()
    }

    /// The subjects of the commits that `tip` has and `base` lacks, oldest first. Merges are left
    /// out, and only the newest 50 are listed.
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

    /// The patch from one commit to another.
    pub fn patch(&self, from: &Oid, to: &Oid) -> Result<String> {
        let options = [
            "diff-tree",
            "--patch",
            "--find-renames",
            "--no-ext-diff",
            "--no-textconv",
        ];
        self.git(&options)
            .args([from.as_str(), to.as_str()])
            .slow(LONG)
            .text()
    }

    pub fn has_merges(&self, base: &Oid, tip: &Oid) -> Result<bool> {
        Ok(self.count(&["--merges", &format!("{base}..{tip}")])? > 0)
    }

    /// Makes a partial clone fetch the contents that merging the two commits will need, since a
    /// sandbox cannot.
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
}
