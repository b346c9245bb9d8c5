//! A clone and its remote.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{LONG, Oid, answer, git};
use crate::error::{Context, Error, Kind, Result};
use crate::model::run::{Base, Run};
use crate::output::text::quoted;
use crate::sys::files;
use crate::sys::process::Command;

/// A transfer reports progress all the time, so this much silence means that it hangs.
const SILENCE: Duration = Duration::from_secs(30);

#[derive(Clone, Debug)]
pub struct Repo {
    dir: PathBuf,
    remote: String,
}

impl Repo {
    pub fn new(dir: &Path, remote: &str) -> Self {
        Self {
            dir: dir.to_owned(),
            remote: remote.to_owned(),
        }
    }

    pub fn of(run: &Run) -> Self {
        Self::new(&run.place.clone, &run.place.remote)
    }

    pub fn exists_at(dir: &Path) -> bool {
        dir.join(".git").exists()
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn remote(&self) -> &str {
        &self.remote
    }

    pub(super) fn git(&self, arguments: &[&str]) -> Command {
        git(&self.dir, arguments)
    }

    /// The git directory that all of the clone's worktrees share.
    pub fn common_dir(&self) -> Result<PathBuf> {
        let usual = self.dir.join(".git");
        if usual.is_dir() {
            return Ok(files::real(&usual));
        }
        Ok(files::real(&self.dir.join(
            self.git(&["rev-parse", "--git-common-dir"]).text()?,
        )))
    }

    /// The ref that follows `branch` on the remote.
    pub fn tracking_ref(&self, branch: &str) -> String {
        format!("refs/remotes/{}/{branch}", self.remote)
    }

    /// Whether the clone has `branch`, or has seen it on the remote.
    pub fn knows_branch(&self, branch: &str) -> bool {
        let names = [format!("refs/heads/{branch}"), self.tracking_ref(branch)];
        Self::exists_at(&self.dir)
            && names
                .iter()
                .any(|name| matches!(self.tip(name), Ok(Some(_))))
    }

    pub fn has_remote(&self) -> Result<bool> {
        Ok(
            answer(self.git(&["config", "--get", &format!("remote.{}.url", self.remote)]))?
                .is_some(),
        )
    }

    /// The remote's HEAD as the clone last saw it.
    pub fn known_default_branch(&self) -> Result<Option<String>> {
        let target = self.symbolic_target(&self.tracking_ref("HEAD"))?;
        Ok(target.and_then(|target| Some(target.strip_prefix(&self.tracking_ref(""))?.to_owned())))
    }

    fn ask_default_branch(&self) -> Result<Option<String>> {
        let listing = self
            .git(&["ls-remote", "--symref", "--", &self.remote, "HEAD"])
            .slow(SILENCE)
            .text()?;
        Ok(listing.lines().find_map(|line| {
            Some(
                line.strip_prefix("ref: refs/heads/")?
                    .strip_suffix("\tHEAD")?
                    .to_owned(),
            )
        }))
    }

    /// Fetches the branch that new work starts from: `configured`, else the remote's HEAD, else `main`.
    pub fn fetch_base(&self, configured: Option<&str>) -> Result<Base> {
        if !self.has_any_remote()? {
            return self.local_base(configured);
        }
        let fetch = |branch: String| {
            Ok(Base {
                commit: self.with_landed(&branch, self.fetch(&branch)?)?.to_string(),
                branch,
            })
        };
        let fetched = match (configured, self.known_default_branch()?) {
            (Some(branch), _) => fetch(branch.into()),
            (None, None) => self
                .ask_default_branch()
                .and_then(|branch| fetch(branch.unwrap_or_else(|| "main".into()))),
            // The remote may have renamed its default branch since the clone was made.
            (None, Some(known)) => fetch(known.clone()).or_else(|error: Error| {
                let renamed = (error.kind() == Kind::Failure)
                    .then(|| self.ask_default_branch().ok()?)
                    .flatten();
                renamed
                    .filter(|branch| *branch != known)
                    .map_or(Err(error), fetch)
            }),
        };
        let try_it = format!("try `git -C {} fetch {}`", quoted(&self.dir), self.remote);
        fetched
            .context(|| format!("cannot fetch from {}", self.remote))
            .map_err(|error| error.hint(try_it))
    }

    /// In a repository with no remote at all, work starts from the clone's own branch.
    fn local_base(&self, configured: Option<&str>) -> Result<Base> {
        let checked_out = self
            .symbolic_target("HEAD")?
            .map(|name| name.trim_start_matches("refs/heads/").to_owned());
        let names = configured.map_or_else(
            || {
                ["main".into(), "master".into()]
                    .into_iter()
                    .chain(checked_out)
                    .collect()
            },
            |name| vec![name.to_owned()],
        );
        let base = |branch: String| {
            Some(Base {
                commit: self.tip(&format!("refs/heads/{branch}")).ok()??.to_string(),
                branch,
            })
        };
        names.into_iter().find_map(base).ok_or_else(|| {
            Error::new(format!(
                "{} has no branch to start from",
                self.dir.display()
            ))
            .hint("set git.defaultBranch")
        })
    }

    /// What `crew finish --local` has merged and nobody has pushed yet is part of the base.
    fn with_landed(&self, branch: &str, fetched: Oid) -> Result<Oid> {
        let Some(landed) = self.tip(&Self::landed_ref(branch))? else {
            return Ok(fetched);
        };
        match self.tip(&format!("refs/heads/{branch}"))? {
            Some(local)
                if self.is_ancestor(&fetched, &landed)? && self.is_ancestor(&landed, &local)? =>
            {
                Ok(landed)
            }
            _ => Ok(fetched),
        }
    }

    pub fn has_any_remote(&self) -> Result<bool> {
        let has_the_usual = self
            .in_process(|repository| repository.find_remote(&self.remote).map(drop))
            .is_some();
        Ok(has_the_usual || !self.git(&["remote"]).text()?.is_empty())
    }

    /// Brings the tracking ref of one branch up to date, and returns its tip.
    pub fn fetch(&self, branch: &str) -> Result<Oid> {
        let tracking = self.tracking_ref(branch);
        let options = [
            "fetch",
            "--progress",
            "--no-tags",
            "--no-recurse-submodules",
            "--no-write-fetch-head",
            "--no-auto-gc",
            "--",
        ];
        self.git(&options)
            .arg(&self.remote)
            .arg(format!("+refs/heads/{branch}:{tracking}"))
            .slow(LONG)
            .silence(SILENCE)
            .run()?;
        self.tip(&tracking)?
            .ok_or_else(|| Error::new(format!("{tracking} is missing after the fetch")))
    }

    /// Asks the remote where `branch` is, and fetches it if it has moved.
    pub fn fetch_if_present(&self, branch: &str) -> Result<Option<Oid>> {
        match self.remote_tip(branch)? {
            Some(tip) if self.tip(&self.tracking_ref(branch))?.as_ref() != Some(&tip) => {
                self.fetch(branch).map(Some)
            }
            tip => Ok(tip),
        }
    }

    /// Asks the remote where `branch` is.
    pub fn remote_tip(&self, branch: &str) -> Result<Option<Oid>> {
        if !self.has_any_remote()? {
            return Ok(None);
        }
        let name = format!("refs/heads/{branch}");
        let listing = self
            .git(&["ls-remote", "--", &self.remote, &name])
            .slow(SILENCE)
            .text()?;
        listing
            .lines()
            .filter_map(|line| line.split_once('\t'))
            .find(|(_, found)| *found == name)
            .map(|(oid, _)| Oid::parse(oid))
            .transpose()
    }

    /// The object name of a file in a commit.
    pub fn blob_at(&self, commit: &str, path: &str) -> Result<Option<Oid>> {
        let read = self.in_process(|repository| {
            match repository
                .revparse_single(commit)?
                .peel_to_tree()?
                .get_path(Path::new(path))
            {
                // A missing tree has the same code, and another class.
                Err(error)
                    if (error.code(), error.class())
                        == (git2::ErrorCode::NotFound, git2::ErrorClass::Tree) =>
                {
                    Ok(None)
                }
                found => Ok(Some(found?.id().to_string())),
            }
        });
        let ask_git = || {
            answer(self.git(&[
                "rev-parse",
                "--quiet",
                "--verify",
                &format!("{commit}:{path}"),
            ]))
        };
        read.map_or_else(ask_git, Ok)?
            .as_deref()
            .map(Oid::parse)
            .transpose()
    }

    /// The object name that `content` would have.
    pub fn hash(&self, content: Vec<u8>) -> Result<Oid> {
        Oid::parse(
            &self
                .git(&["hash-object", "--no-filters", "--stdin"])
                .input(content)
                .text()?,
        )
    }

    /// The text of a file in a commit, if it has that file.
    pub fn file_at(&self, commit: &str, path: &str) -> Result<Option<String>> {
        let read = |blob: Oid| {
            files::read_stream(
                self.git(&["cat-file", "blob", blob.as_str()])
                    .run()?
                    .stdout
                    .as_slice(),
            )
        };
        self.blob_at(commit, path)?.map(read).transpose()
    }

    /// The worktree, or the clone, that has `branch` checked out.
    pub fn checkout_of(&self, branch: &str) -> Result<Option<PathBuf>> {
        let listing = self.git(&["worktree", "list", "--porcelain"]).text()?;
        let has_it = |entry: &&str| {
            entry
                .lines()
                .any(|line| line.strip_prefix("branch refs/heads/") == Some(branch))
                && !entry.contains("\nprunable")
        };
        Ok(listing
            .split("\n\n")
            .find(has_it)
            .and_then(|entry| entry.lines().next()?.strip_prefix("worktree "))
            .map(PathBuf::from))
    }

    pub fn is_checked_out(&self, branch: &str) -> Result<bool> {
        Ok(self.checkout_of(branch)?.is_some())
    }

    /// The folders that hold the clone's objects: its own, those it borrows from, its submodules', and LFS.
    pub fn object_dirs(&self) -> Result<Vec<PathBuf>> {
        let git_dirs: Vec<_> = std::iter::once(self.common_dir()?)
            .chain(self.submodule_dirs()?.into_iter().map(|(_, dir)| dir))
            .collect();
        let mut folders: Vec<_> = git_dirs
            .iter()
            .flat_map(|dir| [dir.join("objects"), dir.join("lfs/objects")])
            .collect();
        let mut next = 0;
        while let Some(folder) = folders.get(next).cloned() {
            let alternates = fs::read_to_string(folder.join("info/alternates")).unwrap_or_default();
            for line in alternates
                .lines()
                .filter(|line| !line.is_empty() && !line.starts_with('#'))
            {
                let borrowed = if Path::new(line).is_absolute() {
                    line.into()
                } else {
                    files::real(&folder.join(line))
                };
                if !folders.contains(&borrowed) {
                    folders.push(borrowed);
                }
            }
            next += 1;
        }
        folders.retain(|folder| folder.is_dir());
        Ok(folders)
    }

    /// The name and git directory of each submodule that the clone has fetched.
    pub(super) fn submodule_dirs(&self) -> Result<Vec<(String, PathBuf)>> {
        let root = self.common_dir()?.join("modules");
        let mut pending = vec![root.clone()];
        let mut found = Vec::new();
        while let Some(folder) = pending.pop() {
            match folder.strip_prefix(&root) {
                Ok(name) if folder.join("HEAD").is_file() => {
                    found.push((name.to_string_lossy().into_owned(), folder.clone()))
                }
                _ => pending.extend(
                    files::entries(&folder).filter(|path| path.is_dir() && !path.is_symlink()),
                ),
            }
        }
        Ok(found)
    }
}
