//! Defines [`Worktree`], a run's checkout, which is a linked worktree of the clone, and reads the
//! state that it is in.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::config_file::Settings;
use super::{LONG, Oid, Repo, answer, git, git_with, path_from, settings, without_filters};
use crate::error::{Context, Error, Result};
use crate::model::run::Run;
use crate::sys::files;
use crate::sys::process::Command;

/// What is at a worktree's path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum WorktreeCondition {
    Missing,
    /// A worktree of the clone, with this administrative folder.
    Linked(PathBuf),
    /// A folder that git has no record of.
    Unregistered,
    /// Something that crew cannot have made: a link, a file, or another repository.
    Foreign,
}

/// The place of a run's worktree, whether or not one is there: see [`Worktree::condition`].
pub struct Worktree {
    pub(super) repo: Repo,
    pub(super) path: PathBuf,
    settings: OnceLock<Settings>,
}

/// The git settings of a clone in which they are the same for every worktree.
pub struct SharedSettings(Settings);

impl SharedSettings {
    /// Returns `None` if a setting may depend on the worktree or on its branch.
    pub fn of(repo: &Repo) -> Option<Self> {
        let read = settings(repo.dir()).ok()?;
        let may_differ = |(key, _): &(String, String)| {
            key.starts_with("includeif.") || key == "extensions.worktreeconfig"
        };
        (!read.iter().any(may_differ)).then_some(Self(read))
    }
}

/// The file or folder in the administrative folder that marks each operation as unfinished.
const OPERATIONS: [(&str, &str); 6] = [
    ("rebase-merge", "rebase"),
    ("rebase-apply", "rebase"),
    ("MERGE_HEAD", "merge"),
    ("CHERRY_PICK_HEAD", "cherry-pick"),
    ("REVERT_HEAD", "revert"),
    ("BISECT_LOG", "bisect"),
];

impl Worktree {
    pub fn new(repo: Repo, path: &Path) -> Self {
        Self {
            repo,
            path: path.to_owned(),
            settings: OnceLock::new(),
        }
    }

    pub fn of(run: &Run) -> Self {
        Self::new(Repo::of(run), &run.place.worktree)
    }

    /// Saves the worktree from reading its settings, where they are known to be these.
    pub fn with_settings(self, shared: Option<&SharedSettings>) -> Self {
        if let Some(SharedSettings(settings)) = shared {
            self.settings.get_or_init(|| settings.clone());
        }
        self
    }

    /// The clone's record of this worktree. It is found from the clone's side, which an agent
    /// cannot write.
    pub(super) fn admin_dir(&self) -> Result<Option<PathBuf>> {
        let pointer = files::real(self.path.parent().unwrap_or(&self.path))
            .join(self.path.file_name().unwrap_or_default())
            .join(".git");
        let points_here = |admin: &PathBuf| {
            fs::read(admin.join("gitdir")).is_ok_and(|named| {
                files::real(&admin.join(path_from(named.trim_ascii_end()))) == pointer
            })
        };

        Ok(files::entries(&self.repo.common_dir()?.join("worktrees")).find(points_here))
    }

    pub fn condition(&self) -> Result<WorktreeCondition> {
        match self.path.symlink_metadata() {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                return Ok(WorktreeCondition::Missing);
            }
            Err(error) => {
                return Err(error).context(|| format!("cannot look at {}", self.path.display()));
            }
            Ok(metadata) if !metadata.is_dir() || self.path.join(".git").is_dir() => {
                return Ok(WorktreeCondition::Foreign);
            }
            Ok(_) => {}
        }

        let pointer = fs::read(self.path.join(".git")).unwrap_or_default();
        let target = pointer
            .strip_prefix(b"gitdir: ")
            .map(|named| files::real(&self.path.join(path_from(named.trim_ascii_end()))));
        Ok(match (target, self.admin_dir()?) {
            (Some(target), Some(admin)) if target == admin => WorktreeCondition::Linked(admin),
            (Some(target), _) if target.exists() => WorktreeCondition::Foreign,
            _ => WorktreeCondition::Unregistered,
        })
    }

    /// Returns the worktree's administrative folder in the clone, or an error unless the worktree
    /// is [linked](WorktreeCondition::Linked).
    pub fn linked_admin_dir(&self) -> Result<PathBuf> {
        match self.condition()? {
            WorktreeCondition::Linked(admin) => Ok(admin),
            _ => Err(Error::new(format!(
                "{} is not a worktree of {}",
                self.path.display(),
                self.repo.dir().display()
            ))),
        }
    }

    /// Builds a git command that may read the worktree's files, and so has the filters turned off.
    pub(super) fn git(&self, arguments: &[&str]) -> Result<Command> {
        Ok(git_with(&self.path, &without_filters(self.settings()?), arguments).slow(LONG))
    }

    /// The settings that apply in the worktree. They are read once, since most commands need them.
    pub(super) fn settings(&self) -> Result<&Settings> {
        if let Some(known) = self.settings.get() {
            return Ok(known);
        }
        let read = settings(&self.path)?;
        Ok(self.settings.get_or_init(|| read))
    }

    /// The branch that is checked out, unless HEAD is detached.
    pub fn branch(&self) -> Result<Option<String>> {
        let name = answer(git(&self.path, &["symbolic-ref", "--quiet", "HEAD"]))?;
        Ok(name.map(|name| name.strip_prefix("refs/heads/").unwrap_or(&name).to_owned()))
    }

    /// The newest commits that `base` lacks, one on a line.
    pub fn log_since(&self, base: &str) -> Result<String> {
        let range = format!("{base}..HEAD");
        let arguments = [
            "rev-list",
            "--max-count=30",
            "--no-commit-header",
            "--format=%h %<(100,trunc)%s",
            &range,
            "--",
        ];
        let log = git(&self.path, &arguments).text()?;

        let lines: Vec<_> = log.lines().map(str::trim_end).collect();
        Ok(lines.join("\n"))
    }

    /// HEAD and the refs that belong to this worktree alone. They are read even when its folder is
    /// gone.
    pub fn own_tips(&self) -> Result<Vec<Oid>> {
        let Some(admin) = self.admin_dir()? else {
            return Ok(Vec::new());
        };
        let in_admin = |arguments: &[&str]| self.repo.git(arguments).env("GIT_DIR", &admin);

        let head =
            answer(in_admin(&["rev-parse", "--quiet", "--verify", "HEAD"]))?.unwrap_or_default();
        let others = in_admin(&[
            "for-each-ref",
            "--format=%(objectname)",
            "refs/worktree/",
            "refs/rewritten/",
        ])
        .text()?;

        head.lines().chain(others.lines()).map(Oid::parse).collect()
    }

    /// The reason that the worktree was locked with, if `git worktree lock` was used.
    pub fn lock_reason(&self) -> Result<Option<String>> {
        Ok(self
            .admin_dir()?
            .and_then(|admin| fs::read(admin.join("locked")).ok())
            .map(|reason| String::from_utf8_lossy(&reason).trim().to_owned()))
    }

    /// An operation that was begun on the host, or in the `private` git directory, and not
    /// finished.
    pub fn unfinished_operation(&self, private: &Path) -> Result<Option<&'static str>> {
        let admin = self.linked_admin_dir()?;
        let is_marked = |marker: &str| {
            files::exists(&admin.join(marker)) || files::exists(&private.join(marker))
        };
        Ok(OPERATIONS
            .into_iter()
            .find(|(marker, _)| is_marked(marker))
            .map(|(_, name)| name))
    }
}
