//! Brings ignored files, such as `.env`, from the clone to a new worktree.

use std::fs;
use std::path::{Path, PathBuf};

use super::{LONG, Worktree, path_from, records};
use crate::error::{Context, Result};
use crate::model::pattern::PathPattern;
use crate::sys::files;

impl Worktree {
    /// Copies the clone's ignored files that match `patterns`, unless the worktree has them.
    /// Returns the paths that were left out because they lead outside the clone or the worktree.
    pub fn copy_ignored(&self, patterns: &[PathPattern]) -> Result<Vec<PathBuf>> {
        if patterns.is_empty() {
            return Ok(Vec::new());
        }
        let clone = files::real(self.repo.dir());
        let worktree = files::real(&self.path);

        let mut refused = Vec::new();
        for path in self.ignored_in_clone(patterns)? {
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

    /// Has git list the matching files, since it follows no link, lists nothing of its own, and
    /// knows what is ignored.
    fn ignored_in_clone(&self, patterns: &[PathPattern]) -> Result<Vec<PathBuf>> {
        let pathspecs = patterns.iter().flat_map(|pattern| {
            [
                format!(":(literal){pattern}"),
                format!(":(glob){pattern}"),
                format!(":(glob){pattern}/**"),
            ]
        });
        let arguments = [
            "ls-files",
            "--others",
            "--ignored",
            "--exclude-standard",
            "-z",
            "--",
        ];

        let output = self.repo.git(&arguments).args(pathspecs).slow(LONG).run()?;
        Ok(records(&output.stdout).map(path_from).collect())
    }
}

/// Copies a file, or a relative link as a link. `fs::copy` makes a reflink where the file system
/// has them.
fn copy_one(from: &Path, to: &Path) -> std::io::Result<()> {
    fs::create_dir_all(to.parent().unwrap_or(to))?;
    match fs::read_link(from) {
        Ok(target) if target.is_relative() => std::os::unix::fs::symlink(target, to),
        _ if from.is_file() => fs::copy(from, to).map(drop),
        _ => Ok(()),
    }
}
