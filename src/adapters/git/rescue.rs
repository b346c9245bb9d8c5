//! Saves everything in a worktree before it is removed by force.

use std::path::{Path, PathBuf};

use super::{LONG, Oid, Worktree, WorktreeCondition, git, git_with, path_from, records, worktree};
use crate::error::{Context, Result};
use crate::sys::files;
use crate::sys::process::Command;

impl Worktree {
    /// Makes one commit that holds the files as they are, with the staged state and each of `tips` as parents.
    /// A repository inside the worktree does not fit in a commit, so `submodules` and any untracked one move to `shelf`.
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
                let command =
                    |arguments: &[&str]| Ok(self.git(arguments)?.env("GIT_INDEX_FILE", &index));
                // An index with conflicts has no tree, and its sides are in commits already.
                if let Ok(staged) = command(&["write-tree"])?.text() {
                    parents.push(self.commit_tree(
                        &staged,
                        tips.get(..1).unwrap_or_default(),
                        "What was staged",
                    )?);
                }
                let tree = self.tree_of_files(&command, submodules, rescue_dir)?;
                if !submodules.is_empty() && admin.join("modules").exists() {
                    move_aside(&admin.join("modules"), &rescue_dir.join("modules"))?;
                }
                tree
            }
            WorktreeCondition::Unregistered => {
                let common = self.repo.common_dir()?;
                let filters = worktree::without_filters(self.repo.dir())?;
                let command = |arguments: &[&str]| {
                    let command = git_with(&self.path, &filters, arguments)
                        .env("GIT_DIR", &common)
                        .env("GIT_WORK_TREE", &self.path);
                    Ok(command
                        .env("GIT_INDEX_FILE", scratch.path().join("index"))
                        .slow(LONG))
                };
                if let Some(tip) = tips.first() {
                    command(&["read-tree", tip.as_str()])?.run()?;
                }
                self.tree_of_files(&command, &[], rescue_dir)?
            }
            WorktreeCondition::Missing | WorktreeCondition::Foreign => match tips.first() {
                Some(tip) => format!("{tip}^{{tree}}"),
                None => return Ok(None),
            },
        };
        self.commit_tree(&tree, &parents, message).map(Some)
    }

    fn tree_of_files(
        &self,
        git: &dyn Fn(&[&str]) -> Result<Command>,
        submodules: &[PathBuf],
        rescue_dir: &Path,
    ) -> Result<String> {
        let untracked = git(&["ls-files", "--others", "--exclude-standard", "-z"])?
            .run()?
            .stdout;
        let repositories = records(&untracked)
            .filter_map(|path| path.strip_suffix(b"/"))
            .map(|path| self.path.join(path_from(path)));
        for repository in repositories.chain(submodules.iter().cloned()) {
            move_aside(
                &repository,
                &rescue_dir
                    .join("worktree")
                    .join(repository.strip_prefix(&self.path)?),
            )?;
        }
        // `git add --all` would ask each remaining submodule for its status, and so obey its config.
        let listing = git(&[
            "ls-files",
            "--cached",
            "--others",
            "--exclude-standard",
            "-z",
        ])?
        .run()?
        .stdout;
        let is_file = |path: &&[u8]| {
            self.path
                .join(path_from(path))
                .symlink_metadata()
                .is_ok_and(|metadata| !metadata.is_dir())
        };
        let present: Vec<u8> = records(&listing)
            .filter(is_file)
            .flat_map(|path| [path, b"\0"])
            .flatten()
            .copied()
            .collect();
        let deleted = git(&["ls-files", "--deleted", "-z"])?.run()?.stdout;
        git(&["update-index", "--force-remove", "-z", "--stdin"])?
            .input(deleted)
            .run()?;
        git(&["update-index", "--add", "--replace", "-z", "--stdin"])?
            .input(present)
            .run()?;
        git(&["write-tree"])?.text()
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
        Oid::parse(
            &command
                .args(parents.iter().flat_map(|parent| ["-p", parent.as_str()]))
                .text()?,
        )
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
