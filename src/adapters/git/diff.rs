//! A run's work against its base: commits, changed files and new ones alike.

use super::{Oid, Worktree, WorktreeCondition, records};
use crate::error::Result;

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum DiffForm {
    Patch,
    Stat,
    Names,
}

impl Worktree {
    /// It takes no lock and leaves the index alone. With the folder gone, it shows what `branch` has.
    pub fn diff(&self, fork: &Oid, branch: &str, form: DiffForm) -> Result<String> {
        let form = match form {
            DiffForm::Patch => "--patch",
            DiffForm::Stat => "--stat=80",
            DiffForm::Names => "--name-only",
        };
        let arguments = [
            "diff",
            form,
            "--no-color",
            "--no-ext-diff",
            "--no-textconv",
            "--no-renames",
            "--ignore-submodules=dirty",
            "--submodule=short",
            fork.as_str(),
        ];
        if !matches!(self.condition()?, WorktreeCondition::Linked(_)) {
            return self
                .repo
                .git(&arguments)
                .args([&format!("refs/heads/{branch}"), "--"])
                .text();
        }
        let scratch = tempfile::tempdir()?;
        let index = self.unmasked_index(scratch.path(), &[])?;
        let git = |arguments: &[&str]| {
            self.git(arguments).map(|git| {
                git.env("GIT_INDEX_FILE", &index)
                    .env("GIT_LITERAL_PATHSPECS", "1")
            })
        };
        let listing = git(&["ls-files", "--others", "--exclude-standard", "-z"])?
            .run()?
            .stdout;
        let untracked: Vec<&[u8]> = records(&listing)
            .filter(|path| !path.ends_with(b"/"))
            .collect();
        if !untracked.is_empty() {
            // A file may go while this runs, which is no reason to show nothing.
            git(&[
                "add",
                "--intent-to-add",
                "--pathspec-from-file=-",
                "--pathspec-file-nul",
            ])?
            .input(untracked.join(&0))
            .output()?;
        }
        git(&arguments)?.arg("--").text()
    }
}
