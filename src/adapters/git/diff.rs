//! Shows a run's work as one diff against its base, taking in commits, changed files and new ones
//! alike.

use std::path::Path;

use super::{Oid, Worktree, WorktreeCondition, records};
use crate::error::Result;
use crate::sys::process::Command;

/// How much of a diff is shown: the patch, a count for each file, or only the files' names.
#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum DiffForm {
    Patch,
    Stat,
    Names,
}

impl Worktree {
    /// Returns the diff from the commit `fork` to the worktree's files, without taking a lock or
    /// changing the index. With the folder gone, the diff ends at `branch`.
    pub fn diff(&self, fork: &Oid, branch: &str, form: DiffForm) -> Result<String> {
        let form_option = match form {
            DiffForm::Patch => "--patch",
            DiffForm::Stat => "--stat=80",
            DiffForm::Names => "--name-only",
        };
        let arguments = [
            "diff",
            form_option,
            "--no-color",
            "--no-ext-diff",
            "--no-textconv",
            "--no-renames",
            "--ignore-submodules=dirty",
            "--submodule=short",
            fork.as_str(),
        ];

        if !matches!(self.condition()?, WorktreeCondition::Linked(_)) {
            let name = format!("refs/heads/{branch}");
            return self.repo.git(&arguments).args([&name, "--"]).text();
        }

        let scratch = tempfile::tempdir()?;
        let index = self.unmasked_index(scratch.path(), &[])?;
        self.add_untracked(&index)?;
        self.git_on_index(&index, &arguments)?.arg("--").text()
    }

    /// Notes the untracked files in `index`, so that a diff shows them as new.
    fn add_untracked(&self, index: &Path) -> Result<()> {
        let list = ["ls-files", "--others", "--exclude-standard", "-z"];
        let listing = self.git_on_index(index, &list)?.run()?.stdout;
        let untracked: Vec<&[u8]> = records(&listing)
            .filter(|path| !path.ends_with(b"/"))
            .collect();
        if untracked.is_empty() {
            return Ok(());
        }

        // The status is ignored: a file may go while this runs, which is no reason to show nothing.
        let add = [
            "add",
            "--intent-to-add",
            "--pathspec-from-file=-",
            "--pathspec-file-nul",
        ];
        self.git_on_index(index, &add)?
            .input(untracked.join(&0))
            .output()?;
        Ok(())
    }

    fn git_on_index(&self, index: &Path, arguments: &[&str]) -> Result<Command> {
        Ok(self
            .git(arguments)?
            .env("GIT_INDEX_FILE", index)
            .env("GIT_LITERAL_PATHSPECS", "1"))
    }
}
