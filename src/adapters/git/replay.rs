//! Moves a branch's own commits onto another base, and leaves behind those that came from its
//! former bases.
//!
//! Only objects are written. No ref or file changes, so a kill at any point harms nothing.

use std::collections::BTreeSet;

use super::commit::CommitText;
use super::{LONG, Oid, Repo, answer, git_with, records, without_filters};
use crate::error::{Error, Result};
use crate::output::text;

/// How far back the reflog of a base is read.
const MOST_FORMER_TIPS: &str = "--max-count=200";

pub enum Replayed {
    Done(Oid),
    Conflict {
        paths: Vec<String>,
        /// A commit with the new base's files. Merging it meets the same conflicts, and once it
        /// counts as a former base, the next replay meets none.
        to_merge: Oid,
    },
}

enum MergedTree {
    Clean(Oid),
    Conflict(Vec<String>),
}

impl Repo {
    /// The commits at which the clone has seen `branch` on the remote, as far as its reflog goes.
    pub fn former_tips(&self, branch: &str) -> Vec<Oid> {
        let tracking = self.tracking_ref(branch);
        let arguments = [
            "rev-list",
            "--walk-reflogs",
            MOST_FORMER_TIPS,
            &tracking,
            "--",
        ];
        let listing = self.git(&arguments).text().unwrap_or_default();
        listing
            .lines()
            .filter_map(|line| Oid::parse(line).ok())
            .collect()
    }

    /// Returns the newest commits that `tip` shares with any of `bases`. Those that the clone does
    /// not have are passed over.
    pub fn forks(&self, tip: &Oid, bases: &[Oid]) -> Result<Vec<Oid>> {
        let bases: BTreeSet<&str> = bases.iter().map(Oid::as_str).collect();
        let present = self
            .git(&["rev-list", "--no-walk", "--ignore-missing"])
            .args(bases)
            .arg("--")
            .env("GIT_NO_LAZY_FETCH", "1")
            .text()?;
        if present.is_empty() {
            return Ok(Vec::new());
        }

        let command = self.git(&["merge-base", "--all", tip.as_str()]);
        let forks = answer(command.args(present.lines()))?.unwrap_or_default();
        forks.lines().map(Oid::parse).collect()
    }

    /// Counts the commits that `tip` has from the `former` bases, and that `base` does not have.
    pub fn left_over(&self, tip: &Oid, base: &Oid, former: &[Oid]) -> Result<usize> {
        let forks = self.forks(tip, former)?;
        if forks.iter().all(|fork| fork == base) {
            return Ok(0);
        }

        let not_base = format!("^{base}");
        let mut revisions: Vec<&str> = forks.iter().map(Oid::as_str).collect();
        revisions.push(&not_base);
        self.count(&revisions)
    }

    /// Returns a commit on top of `onto` with the changes that `tip` has made to its `former`
    /// bases.
    pub fn replay(&self, tip: &Oid, onto: &Oid, former: &[Oid]) -> Result<Replayed> {
        let mut parents = vec![onto.clone()];
        let forks = self.forks(tip, &[former, &parents].concat())?;
        parents.extend(forks.into_iter().filter(|fork| fork != onto));

        let mut settings = self.failing_merge_drivers()?;
        settings.extend(without_filters(&super::settings(self.dir())?));
        let name = format!("The base at {}", onto.short());
        let bridge = self.scaffold(&self.tree_of(onto)?, &parents, &name)?;

        match self.merge_trees(&bridge, tip, &settings)? {
            MergedTree::Conflict(paths) => Ok(Replayed::Conflict {
                paths,
                to_merge: bridge,
            }),
            MergedTree::Clean(tree) if tree == self.tree_of(onto)? => {
                Ok(Replayed::Done(onto.clone()))
            }
            MergedTree::Clean(tree) => {
                let own = self.commits_between(&[bridge], tip)?;
                self.rebuild(&own, onto, &tree, &settings)
                    .map(Replayed::Done)
            }
        }
    }

    /// Copies the `own` commits onto `onto`, so as to end with the tree `goal`. A commit that does
    /// not apply by itself is folded, with all later ones, into one that gets there.
    fn rebuild(&self, own: &[Oid], onto: &Oid, goal: &Oid, settings: &[String]) -> Result<Oid> {
        let signs = self.signs_commits()?;
        let mut tip = onto.clone();
        let mut tree = self.tree_of(onto)?;
        let mut folded = Vec::new();
        let mut merges = Vec::new();

        for commit in own {
            let text = self.read_commit(commit)?;
            let picked = match &text.parents[..] {
                [_, _, ..] => {
                    merges.push(text);
                    continue;
                }
                [_] if folded.is_empty() => {
                    let ours = self.scaffold(&tree, &text.parents, "A step of a replay")?;
                    self.merge_trees(&ours, commit, settings)?
                }
                _ => MergedTree::Conflict(Vec::new()),
            };
            match picked {
                MergedTree::Clean(picked) if picked == tree => {}
                MergedTree::Clean(picked) => {
                    tip = self.write_commit(&text, &picked, &[tip], signs)?;
                    tree = picked;
                }
                MergedTree::Conflict(_) => folded.push(text),
            }
        }

        // With nothing to fold, what is missing was changed in a merge.
        let rest = if folded.is_empty() { merges } else { folded };
        match CommitText::joined(rest) {
            _ if tree == *goal => Ok(tip),
            Some(text) => self.write_commit(&text, goal, &[tip], signs),
            None => Err(Error::new(
                "the commits do not add up to the branch's changes",
            )),
        }
    }

    fn merge_trees(&self, ours: &Oid, theirs: &Oid, settings: &[String]) -> Result<MergedTree> {
        let arguments = [
            "merge-tree",
            "--write-tree",
            "--name-only",
            "--no-messages",
            "-z",
        ];
        let output = git_with(self.dir(), settings, &arguments)
            .args([ours.as_str(), theirs.as_str()])
            .slow(LONG)
            .output()?;

        let mut printed = records(&output.stdout).map(String::from_utf8_lossy);
        match (output.status, printed.next()) {
            (0, Some(tree)) => Oid::parse(&tree).map(MergedTree::Clean),
            (1, Some(_)) => Ok(MergedTree::Conflict(
                printed.map(|path| text::line(&path)).collect(),
            )),
            _ => Err(output
                .failure()
                .hint("moving commits to another base needs git 2.38 or later")),
        }
    }
}
