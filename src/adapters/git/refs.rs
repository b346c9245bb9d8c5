//! Reads and moves a clone's refs. Reads use libgit2 where it can open the clone, and git
//! elsewhere.

use std::collections::BTreeMap;

use super::oid::Oid;
use super::{Repo, answer, git_with};
use crate::error::Result;
use crate::model::name::RunId;

/// The refs that crew keeps for one run, under `refs/crew/<run>/`.
pub struct RunRefs(String);

impl RunRefs {
    pub fn of(run: &RunId) -> Self {
        Self(format!("refs/crew/{run}"))
    }

    /// The ref for the last commit on which the agent's branch and the host's agreed.
    pub fn published(&self) -> String {
        format!("{}/published", self.0)
    }

    /// The prefix of the agent's other branches, tags and stashes.
    pub fn agent(&self) -> String {
        format!("{}/agent/", self.0)
    }

    /// The prefix of the agent's tips that could not be published, because a person had moved the
    /// branch.
    pub fn diverged(&self) -> String {
        format!("{}/diverged/", self.0)
    }

    /// The ref that keeps `tip`, which an earlier attempt at the ticket left on the run's branch.
    pub fn earlier(&self, tip: &Oid) -> String {
        format!("{}/earlier/{}", self.0, tip.short())
    }

    /// The ref for the snapshot of what `cleanup --force` removed.
    pub fn rescued(&self) -> String {
        format!("{}/rescued", self.0)
    }
}

impl Repo {
    /// Runs `read` with libgit2. Returns `None` on any failure, so that the caller can ask git:
    /// reftable, partial and SHA-256 clones are among those that libgit2 refuses.
    pub(super) fn in_process<T>(
        &self,
        read: impl FnOnce(&git2::Repository) -> Result<T, git2::Error>,
    ) -> Option<T> {
        read(&git2::Repository::open(self.dir()).ok()?).ok()
    }

    /// Creates a branch that does not exist, and says whether it could.
    pub(super) fn create_branch_in_process(&self, branch: &str, commit: &str) -> bool {
        let name = format!("refs/heads/{branch}");
        let message = format!("branch: Created from {commit}");
        self.in_process(|repository| {
            repository
                .reference(&name, commit.parse()?, false, &message)
                .map(drop)
        })
        .is_some()
    }

    /// The commit that a full ref name points at, if the ref exists.
    pub fn tip(&self, name: &str) -> Result<Option<Oid>> {
        let read = self.in_process(|repository| match repository.find_reference(name) {
            Err(error) if error.code() == git2::ErrorCode::NotFound => Ok(None),
            found => Ok(Some(Oid::from(found?.peel_to_commit()?.id()))),
        });
        match read {
            Some(tip) => Ok(tip),
            None => self.commit(name),
        }
    }

    /// The commit that git takes `revision` for, if it has one.
    pub fn commit(&self, revision: &str) -> Result<Option<Oid>> {
        let command = self.git(&[
            "rev-parse",
            "--quiet",
            "--verify",
            "--end-of-options",
            &format!("{revision}^{{commit}}"),
        ]);
        answer(command.env("GIT_NO_LAZY_FETCH", "1"))?
            .as_deref()
            .map(Oid::parse)
            .transpose()
    }

    /// The ref that a symbolic ref names.
    pub fn symbolic_target(&self, name: &str) -> Result<Option<String>> {
        let read = self.in_process(|repository| {
            Ok(repository
                .find_reference(name)?
                .symbolic_target_bytes()
                .map(|target| String::from_utf8_lossy(target).into_owned()))
        });
        match read {
            Some(target) => Ok(target),
            None => answer(self.git(&["symbolic-ref", "--quiet", name])),
        }
    }

    /// How many commits each of the two has that the other lacks.
    pub fn ahead_behind(&self, ours: &Oid, theirs: &Oid) -> Result<(usize, usize)> {
        let read = self.in_process(|repository| {
            repository.graph_ahead_behind(ours.as_str().parse()?, theirs.as_str().parse()?)
        });
        if let Some(counts) = read {
            return Ok(counts);
        }

        let ahead = self.count(&[&format!("{theirs}..{ours}")])?;
        let behind = self.count(&[&format!("{ours}..{theirs}")])?;
        Ok((ahead, behind))
    }

    /// Counts the commits that `git rev-list` selects with `revisions`.
    pub(super) fn count(&self, revisions: &[&str]) -> Result<usize> {
        Ok(self
            .git(&["rev-list", "--count"])
            .args(revisions)
            .arg("--")
            .text()?
            .parse()?)
    }

    /// Whether `ancestor` is the commit `of`, or in its history.
    pub fn is_ancestor(&self, ancestor: &Oid, of: &Oid) -> Result<bool> {
        if ancestor == of {
            return Ok(true);
        }
        let arguments = [
            "merge-base",
            "--is-ancestor",
            ancestor.as_str(),
            of.as_str(),
        ];
        Ok(answer(self.git(&arguments))?.is_some())
    }

    /// Every ref under the given prefixes.
    pub fn refs(&self, prefixes: &[&str]) -> Result<BTreeMap<String, Oid>> {
        let listing = self
            .git(&["for-each-ref", "--format=%(objectname) %(refname)"])
            .args(prefixes)
            .text()?;
        listing
            .lines()
            .filter_map(|line| line.split_once(' '))
            .map(|(oid, name)| Ok((name.to_owned(), Oid::parse(oid)?)))
            .collect()
    }

    /// Moves a ref only if it is still at `from`, or still absent for `None`.
    pub fn move_ref(&self, name: &str, from: Option<&Oid>, to: &Oid, why: &str) -> Result<()> {
        self.git(&[
            "update-ref",
            "--create-reflog",
            "-m",
            why,
            name,
            to.as_str(),
            from.map_or("", Oid::as_str),
        ])
        .run()
        .map(drop)
    }

    /// Sets refs, all or none, wherever they were before.
    pub fn set_refs<'a>(
        &self,
        refs: impl IntoIterator<Item = (&'a String, &'a Oid)>,
    ) -> Result<()> {
        self.transact(
            refs.into_iter()
                .map(|(name, oid)| format!("update {name}\0{oid}\0\0"))
                .collect(),
        )
    }

    /// Deletes refs, all or none, provided that none has moved.
    pub fn delete_refs<'a>(
        &self,
        refs: impl IntoIterator<Item = (&'a String, &'a Oid)>,
    ) -> Result<()> {
        self.transact(
            refs.into_iter()
                .map(|(name, oid)| format!("delete {name}\0{oid}\0"))
                .collect(),
        )
    }

    /// Runs `git update-ref` commands as one transaction, waiting for the locks that other runs
    /// hold.
    fn transact(&self, commands: String) -> Result<()> {
        if commands.is_empty() {
            return Ok(());
        }

        let timeouts = [
            "core.packedRefsTimeout=10000",
            "core.filesRefLockTimeout=2000",
        ];
        let arguments = ["update-ref", "--no-deref", "-z", "--stdin"];
        git_with(self.dir(), &timeouts, &arguments)
            .input(commands)
            .run()
            .map(drop)
    }
}
