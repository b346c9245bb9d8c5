//! Saves everything in a worktree before it is removed by force.

use std::path::{Path, PathBuf};

use super::{
    LONG, Oid, Worktree, WorktreeCondition, git, git_with, nul_terminated, path_from, records,
    settings, without_filters,
};
use crate::error::{Context, Result};
use crate::sys::files;
use crate::sys::process::Command;

/// Builds a git command from its arguments, for the worktree's files and a scratch index.
type ScratchGit<'a> = &'a dyn Fn(&[&str]) -> Result<Command>;

impl Worktree {
    /// Makes one commit that holds the files as they are, with the staged state and each of `tips`
    /// as parents. A repository inside the worktree does not fit in a commit, so `submodules` and
    /// any untracked one move to `rescue_dir`. Returns `None` if there are neither files nor tips.
    pub fn snapshot(
        &self,
        tips: &[Oid],
        submodules: &[PathBuf],
        rescue_dir: &Path,
        message: &str,
    ) -> Result<Option<Oid>> {
        let scratch = tempfile::tempdir()?;
        let mut parents = tips.to_vec();

        let tree = match self.condition()? {
            WorktreeCondition::Linked(admin) => {
                let index = self.unmasked_index(scratch.path(), &self.hidden_paths()?)?;
                let git =
                    |arguments: &[&str]| Ok(self.git(arguments)?.env("GIT_INDEX_FILE", &index));
                parents.extend(self.commit_staged(&git, tips)?);

                let tree = self.tree_of_files(&git, submodules, rescue_dir)?;
                if !submodules.is_empty() && admin.join("modules").exists() {
                    move_aside(&admin.join("modules"), &rescue_dir.join("modules"))?;
                }
                tree
            }
            WorktreeCondition::Unregistered => {
                self.tree_of_unregistered(tips.first(), scratch.path(), rescue_dir)?
            }
            WorktreeCondition::Missing | WorktreeCondition::Foreign => match tips.first() {
                Some(tip) => format!("{tip}^{{tree}}"),
                None => return Ok(None),
            },
        };

        self.commit_tree(&tree, &parents, message).map(Some)
    }

    /// Commits what is staged, on top of the first of `tips`.
    fn commit_staged(&self, git: ScratchGit<'_>, tips: &[Oid]) -> Result<Option<Oid>> {
        // An index with conflicts has no tree, and its sides are in commits already.
        let Ok(tree) = git(&["write-tree"])?.text() else {
            return Ok(None);
        };
        let parents = tips.get(..1).unwrap_or_default();
        self.commit_tree(&tree, parents, "What was staged")
            .map(Some)
    }

    /// Writes a tree of a folder that git has no record of, with a new index that starts at `tip`.
    fn tree_of_unregistered(
        &self,
        tip: Option<&Oid>,
        scratch: &Path,
        rescue_dir: &Path,
    ) -> Result<String> {
        let common = self.repo.common_dir()?;
        let filters = without_filters(&settings(self.repo.dir())?);
        let git = |arguments: &[&str]| {
            Ok(git_with(&self.path, &filters, arguments)
                .env("GIT_DIR", &common)
                .env("GIT_WORK_TREE", &self.path)
                .env("GIT_INDEX_FILE", scratch.join("index"))
                .slow(LONG))
        };

        if let Some(tip) = tip {
            git(&["read-tree", tip.as_str()])?.run()?;
        }
        self.tree_of_files(&git, &[], rescue_dir)
    }

    /// Writes a tree of the files as they are, once the repositories among them have been moved
    /// out.
    fn tree_of_files(
        &self,
        git: ScratchGit<'_>,
        submodules: &[PathBuf],
        rescue_dir: &Path,
    ) -> Result<String> {
        self.move_repositories_aside(git, submodules, rescue_dir)?;
        self.stage_everything(git)?;
        git(&["write-tree"])?.text()
    }

    fn move_repositories_aside(
        &self,
        git: ScratchGit<'_>,
        submodules: &[PathBuf],
        rescue_dir: &Path,
    ) -> Result<()> {
        let untracked = git(&["ls-files", "--others", "--exclude-standard", "-z"])?
            .run()?
            .stdout;
        // The only folders in this listing are repositories.
        let repositories = records(&untracked)
            .filter_map(|path| path.strip_suffix(b"/"))
            .map(|path| self.path.join(path_from(path)));

        for repository in repositories.chain(submodules.iter().cloned()) {
            let relative = repository.strip_prefix(&self.path)?;
            move_aside(&repository, &rescue_dir.join("worktree").join(relative))?;
        }
        Ok(())
    }

    /// Stands in for `git add --all`, which would ask each remaining submodule for its status, and
    /// so obey its config.
    fn stage_everything(&self, git: ScratchGit<'_>) -> Result<()> {
        let arguments = [
            "ls-files",
            "--cached",
            "--others",
            "--exclude-standard",
            "-z",
        ];
        let listing = git(&arguments)?.run()?.stdout;
        let is_file = |path: &&[u8]| {
            let metadata = self.path.join(path_from(path)).symlink_metadata();
            metadata.is_ok_and(|metadata| !metadata.is_dir())
        };
        let present = nul_terminated(records(&listing).filter(is_file));
        let deleted = git(&["ls-files", "--deleted", "-z"])?.run()?.stdout;

        git(&["update-index", "--force-remove", "-z", "--stdin"])?
            .input(deleted)
            .run()?;
        git(&["update-index", "--add", "--replace", "-z", "--stdin"])?
            .input(present)
            .run()?;
        Ok(())
    }

    fn commit_tree(&self, tree: &str, parents: &[Oid], message: &str) -> Result<Oid> {
        let mut command = git(
            self.repo.dir(),
            &["commit-tree", "--no-gpg-sign", "-m", message, tree],
        );
        for role in ["AUTHOR", "COMMITTER"] {
            command = command
                .env(format!("GIT_{role}_NAME"), "crew")
                .env(format!("GIT_{role}_EMAIL"), "crew@localhost");
        }
        for parent in parents {
            command = command.args(["-p", parent.as_str()]);
        }

        Oid::parse(&command.text()?)
    }
}

/// Moves a folder, across file systems if need be, beside whatever an earlier attempt left.
pub fn move_aside(from: &Path, to: &Path) -> Result<()> {
    let mut to = to.to_owned();
    while files::exists(&to) {
        to.add_extension("again");
    }
    files::private_dir(to.parent().unwrap_or(&to))?;

    Command::new("mv")
        .arg("--")
        .arg(from)
        .arg(&to)
        .slow(LONG)
        .run()
        .map(drop)
        .context(|| format!("cannot save {}", from.display()))
}
