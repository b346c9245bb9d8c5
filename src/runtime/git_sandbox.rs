//! Works out how to run git on what an agent wrote. That must happen in a sandbox, since git obeys
//! the agent's config and hooks.

use std::ffi::OsString;

use crate::adapters::git::{PrivateGit, Repo};
use crate::adapters::runner::{self, GitView};
use crate::error::Result;
use crate::model::run::Run;
use crate::runtime::machine::Machine;
use crate::sys::paths::RunDir;

/// Returns the paths that a sandboxed git needs to see for this run.
pub fn git_view<'a>(run: &'a Run, files: &'a RunDir) -> Result<GitView<'a>> {
    let pointer = PrivateGit::of(run, files).pointer();
    Ok(GitView {
        worktree: &run.place.worktree,
        files,
        pointer,
        objects: Repo::of(run).object_dirs()?,
    })
}

/// Returns the words to put before `git` so that it runs in such a sandbox.
pub fn git_prefix(machine: &Machine, run: &Run) -> Result<Vec<OsString>> {
    runner::git_prefix(run, &git_view(run, &machine.files(run))?, false)
}
