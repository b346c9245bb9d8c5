//! A run's linked worktree: making it, looking at it, and removing it.

use std::fs;
use std::path::{Path, PathBuf};

use super::{LONG, Oid, Repo, answer, git, git_with, path_from, records, settings};
use crate::error::{Context, Error, Result};
use crate::model::changes::Changes;
use crate::model::run::Run;
use crate::sys::files;
use crate::sys::lock::Lock;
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

pub struct Worktree {
    pub(super) repo: Repo,
    pub(super) path: PathBuf,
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
        }
    }

    pub fn of(run: &Run) -> Self {
        Self::new(Repo::of(run), &run.place.worktree)
    }

    /// The clone's record of this worktree. It is found from the clone's side, which an agent cannot write.
    fn admin_dir(&self) -> Result<Option<PathBuf>> {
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

    /// Records the worktree in the clone, with no files yet. Callers take turns for each clone.
    pub fn register(&self, branch: &str, start: Option<&str>, busy: &Lock) -> Result<()> {
        self.unregister()?;
        let add = self
            .repo
            .git(&["worktree", "add", "--quiet", "--no-checkout"])
            .named("git worktree add");
        match start {
            // Tracking would write to the clone's config, whose lock parallel starts would fight over.
            Some(commit) => add
                .args(["--no-track", "-b", branch])
                .arg(&self.path)
                .arg(commit),
            None => add.arg(&self.path).arg(branch),
        }
        .holding(busy)?
        .run()
        .map(drop)
    }

    /// Writes the files. `trusted` is for a commit from the remote, as opposed to one that an agent made.
    pub fn check_out(&self, trusted: bool, busy: &Lock) -> Result<()> {
        let settings = if trusted {
            Vec::new()
        } else {
            without_filters(&self.path)?
        };
        git_with(
            &self.path,
            &settings,
            &["reset", "--hard", "--quiet", "--no-recurse-submodules"],
        )
        .holding(busy)?
        .slow(LONG)
        .run()
        .map(drop)
    }

    /// Puts a detached HEAD on a new branch, leaving the files and the index as they are.
    pub fn start_branch(&self, branch: &str) -> Result<()> {
        let name = format!("refs/heads/{branch}");
        git(&self.path, &["update-ref", &name, "HEAD", ""]).run()?;
        git(&self.path, &["symbolic-ref", "HEAD", &name])
            .run()
            .map(drop)
    }

    /// Whether a checkout has run to its end, which is when git writes the index.
    pub fn is_checked_out(&self) -> bool {
        self.linked_admin_dir()
            .is_ok_and(|admin| admin.join("index").exists())
    }

    /// Git in the worktree, for a command that reads its files.
    pub(super) fn git(&self, arguments: &[&str]) -> Result<Command> {
        Ok(git_with(&self.path, &without_filters(&self.path)?, arguments).slow(LONG))
    }

    /// The branch that is checked out, unless HEAD is detached.
    pub fn branch(&self) -> Result<Option<String>> {
        let name = answer(git(&self.path, &["symbolic-ref", "--quiet", "HEAD"]))?;
        Ok(name.map(|name| name.strip_prefix("refs/heads/").unwrap_or(&name).to_owned()))
    }

    /// The newest commits that `base` lacks, one on a line.
    pub fn log_since(&self, base: &str) -> Result<String> {
        git(
            &self.path,
            &[
                "rev-list",
                "--max-count=30",
                "--no-commit-header",
                "--format=%h %<(100,trunc)%s",
                &format!("{base}..HEAD"),
                "--",
            ],
        )
        .text()
        .map(|log| {
            log.lines()
                .map(str::trim_end)
                .collect::<Vec<_>>()
                .join("\n")
        })
    }

    /// HEAD and the refs that belong to this worktree alone. They are read even when its folder is gone.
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

    /// The reason that it was locked with, if `git worktree lock` was used.
    pub fn lock_reason(&self) -> Result<Option<String>> {
        Ok(self
            .admin_dir()?
            .and_then(|admin| fs::read(admin.join("locked")).ok())
            .map(|reason| String::from_utf8_lossy(&reason).trim().to_owned()))
    }

    /// An operation that was begun on the host, or in the `private` git directory, and not finished.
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

    /// What is not committed, however git has been told to hide it. Ignored files do not count.
    pub fn changes(&self) -> Result<Changes> {
        let scratch = tempfile::tempdir()?;
        let status = self.git(&[
            "status",
            "--porcelain",
            "-z",
            "--no-renames",
            "--untracked-files=all",
            "--ignore-submodules=dirty",
        ])?;
        let status = match self.hidden_paths()? {
            hidden if hidden.is_empty() => status,
            hidden => status.env(
                "GIT_INDEX_FILE",
                self.unmasked_index(scratch.path(), &hidden)?,
            ),
        };
        let listing = status.run()?.stdout;
        let untracked = records(&listing)
            .filter(|record| record.starts_with(b"??"))
            .count();
        Ok(Changes {
            modified: records(&listing).count() - untracked,
            untracked,
        })
    }

    /// The files that are present but marked assume-unchanged or skip-worktree, each ended by a NUL.
    pub(super) fn hidden_paths(&self) -> Result<Vec<u8>> {
        let listing = git(&self.path, &["ls-files", "-v", "-z"]).run()?.stdout;
        let is_hidden = |record: &&[u8]| record[0] == b'S' || record[0].is_ascii_lowercase();
        let paths = records(&listing)
            .filter(is_hidden)
            .filter_map(|record| record.get(2..));
        Ok(paths
            .filter(|path| files::exists(&self.path.join(path_from(path))))
            .flat_map(|path| [path, b"\0"])
            .flatten()
            .copied()
            .collect())
    }

    /// A copy of the index, in `scratch`, in which the `hidden` paths are ordinary.
    pub(super) fn unmasked_index(&self, scratch: &Path, hidden: &[u8]) -> Result<PathBuf> {
        let index = scratch.join("index");
        copy_index(&self.linked_admin_dir()?.join("index"), &index)?;
        for flag in ["--no-assume-unchanged", "--no-skip-worktree"]
            .into_iter()
            .filter(|_| !hidden.is_empty())
        {
            self.git(&["update-index", flag, "-z", "--stdin"])?
                .env("GIT_INDEX_FILE", &index)
                .input(hidden)
                .run()?;
        }
        Ok(index)
    }

    /// The submodules and other gitlinks that have anything in their folder. Git's status does not look inside.
    pub fn filled_gitlinks(&self) -> Result<Vec<PathBuf>> {
        let listing = git(&self.path, &["ls-files", "--stage", "-z"])
            .run()?
            .stdout;
        let gitlinks = records(&listing).filter(|record| record.starts_with(b"160000 "));
        let paths = gitlinks
            .filter_map(|record| record.splitn(2, |&byte| byte == b'\t').nth(1))
            .map(|path| self.path.join(path_from(path)));
        let root = files::real(&self.path);
        Ok(paths
            .filter(|path| {
                !path.is_symlink()
                    && files::real(path).starts_with(&root)
                    && files::entries(path).next().is_some()
            })
            .collect())
    }

    /// Makes the index follow a branch that was moved under it, leaving the files alone. What a person has staged
    /// stays staged, unless the agent committed the same file.
    pub(super) fn follow(&self, from: Option<&Oid>, to: &Oid) -> Result<()> {
        let carry = |from: &Oid| {
            self.git(&["read-tree", "-i", "-m", from.as_str(), to.as_str()])?
                .run()
        };
        if from.is_none_or(|from| carry(from).is_err()) {
            self.git(&["reset", "--quiet", "--mixed", "--no-recurse-submodules"])?
                .run()?;
        }
        Ok(())
    }

    /// Takes the folder out of sight in one step, so that no crash leaves half a checkout.
    pub fn set_aside(&self) -> Result<()> {
        files::remove(&self.aside())?;
        fs::rename(&self.path, self.aside())
            .context(|| format!("cannot move {}", self.path.display()))
    }

    /// Deletes what was set aside, and the clone's record of it.
    pub fn finish_removal(&self) -> Result<()> {
        files::remove(&self.aside())?;
        if Repo::exists_at(self.repo.dir())
            && !matches!(self.condition()?, WorktreeCondition::Linked(_))
        {
            self.unregister()?;
        }
        Ok(())
    }

    fn aside(&self) -> PathBuf {
        self.path.with_file_name(format!(
            ".{}.crew-removing",
            self.path.file_name().unwrap_or_default().display()
        ))
    }

    /// `git worktree prune` would also drop the records of other worktrees, such as one on an unplugged disk.
    fn unregister(&self) -> Result<()> {
        self.admin_dir()?
            .map_or(Ok(()), |admin| files::remove(&admin))
    }
}

/// Copies an index with its time, by which git tells which files may have changed unseen.
pub(super) fn copy_index(from: &Path, to: &Path) -> Result<()> {
    let copy = || {
        let modified = from.metadata()?.modified()?;
        fs::copy(from, to)?;
        fs::File::options()
            .write(true)
            .open(to)?
            .set_modified(modified)
    };
    copy().context(|| format!("cannot copy {}", from.display()))
}

/// Turns off every filter but LFS. An agent chooses filters through `.gitattributes`, and a filter's command
/// may well be a script in the worktree.
pub(super) fn without_filters(folder: &Path) -> Result<Vec<String>> {
    let names = settings(folder)?
        .into_iter()
        .filter_map(|(key, _)| Some(key.strip_prefix("filter.")?.rsplit_once('.')?.0.to_owned()));
    let overrides = |name: String| {
        ["clean=", "smudge=", "process=", "required=false"]
            .map(|setting| format!("filter.{name}.{setting}"))
    };
    Ok(names
        .filter(|name| name != "lfs")
        .flat_map(overrides)
        .collect())
}
