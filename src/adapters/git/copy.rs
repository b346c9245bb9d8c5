//! Brings ignored files, such as `.env`, from the clone to a new worktree.

use std::fs;
use std::path::{Path, PathBuf};

use super::{Worktree, path_from, records};
use crate::error::{Context, Result};
use crate::model::pattern::PathPattern;
use crate::sys::files;

impl Worktree {
    /// Returns what was left out because it leads outside the clone or the worktree.
    pub fn copy_ignored(&self, patterns: &[PathPattern]) -> Result<Vec<PathBuf>> {
        if patterns.is_empty() {
            return Ok(Vec::new());
        }
        let clone = files::real(self.repo.dir());
        let worktree = files::real(&self.path);
        // Git follows no link, lists nothing of its own, and knows what is ignored.
        let specs = patterns.iter().flat_map(|it| {
            [
                format!(":(literal){it}"),
                format!(":(glob){it}"),
                format!(":(glob){it}/**"),
            ]
        });
        let listing = self
            .repo
            .git(&[
                "ls-files",
                "--others",
                "--ignored",
                "--exclude-standard",
                "-z",
                "--",
            ])
            .args(specs)
            .slow(super::LONG)
            .run()?
            .stdout;
        let mut refused = Vec::new();
        for path in records(&listing).map(path_from) {
            let from = clone.join(&path);
            let to = worktree.join(&path);
            let stays_inside = from.canonicalize().is_ok_and(|real| {
                real.starts_with(&clone) && !real.starts_with(clone.join(".git"))
            });
            if !stays_inside || !files::real(&to).starts_with(&worktree) {
                refused.push(path);
            } else if !files::exists(&to) {
                copy_one(&from, &to).context(|| format!("cannot copy {}", path.display()))?;
            }
        }
        Ok(refused)
    }
}

/// `fs::copy` makes a reflink where the file system has them.
fn copy_one(from: &Path, to: &Path) -> std::io::Result<()> {
    fs::create_dir_all(to.parent().unwrap_or(to))?;
    match fs::read_link(from) {
        Ok(target) if target.is_relative() => std::os::unix::fs::symlink(target, to),
        _ if from.is_file() => fs::copy(from, to).map(drop),
        _ => Ok(()),
    }
}
