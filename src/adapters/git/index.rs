//! Works with a worktree's index, including the files that git has been told to overlook.

use std::fs;
use std::path::{Path, PathBuf};

use super::{Oid, Worktree, git, nul_terminated, path_from, records};
use crate::error::{Context, Result};
use crate::model::changes::Changes;
use crate::sys::files;

impl Worktree {
    /// Counts what is not committed, however git has been told to hide it. Ignored files do not
    /// count.
    pub fn changes(&self) -> Result<Changes> {
        let scratch = tempfile::tempdir()?;
        let mut status = self.git(&[
            "status",
            "--porcelain",
            "-z",
            "--no-renames",
            "--untracked-files=all",
            "--ignore-submodules=dirty",
        ])?;
        let hidden = self.hidden_paths()?;
        if !hidden.is_empty() {
            let index = self.unmasked_index(scratch.path(), &hidden)?;
            status = status.env("GIT_INDEX_FILE", index);
        }

        let listing = status.run()?.stdout;
        let untracked = records(&listing)
            .filter(|record| record.starts_with(b"??"))
            .count();
        Ok(Changes {
            modified: records(&listing).count() - untracked,
            untracked,
        })
    }

    /// The files that are present but marked assume-unchanged or skip-worktree, each ended by a
    /// NUL.
    pub(super) fn hidden_paths(&self) -> Result<Vec<u8>> {
        let listing = git(&self.path, &["ls-files", "-v", "-z"]).run()?.stdout;
        let is_hidden = |record: &&[u8]| record[0] == b'S' || record[0].is_ascii_lowercase();
        let paths = records(&listing)
            .filter(is_hidden)
            .filter_map(|record| record.get(2..))
            .filter(|path| files::exists(&self.path.join(path_from(path))));
        Ok(nul_terminated(paths))
    }

    /// Copies the index into `scratch`, makes the `hidden` paths ordinary in the copy, and returns
    /// the copy's path.
    pub(super) fn unmasked_index(&self, scratch: &Path, hidden: &[u8]) -> Result<PathBuf> {
        let index = scratch.join("index");
        copy_index(&self.linked_admin_dir()?.join("index"), &index)?;
        if hidden.is_empty() {
            return Ok(index);
        }

        for flag in ["--no-assume-unchanged", "--no-skip-worktree"] {
            self.git(&["update-index", flag, "-z", "--stdin"])?
                .env("GIT_INDEX_FILE", &index)
                .input(hidden)
                .run()?;
        }
        Ok(index)
    }

    /// The submodules and other gitlinks that have anything in their folder. Git's status does not
    /// look inside.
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

    /// Makes the index follow a branch that was moved under it, leaving the files alone. What a
    /// person has staged stays staged, unless the agent committed the same file.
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
}

/// Copies an index with its time, by which git tells which files may have changed unseen.
fn copy_index(from: &Path, to: &Path) -> Result<()> {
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
