//! Gives a worktree the submodules that the user has in their clone.

use crate::adapters::git::Repo;
use crate::adapters::runner;
use crate::error::Result;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::runtime::sandbox::submodules::{SubmoduleCommand, Wanted};

/// Readies the submodules' commits that `revision` names, and returns the commands that then check
/// them out in the run's sandbox.
pub fn update_commands(
    crew: &Crew,
    run: &Run,
    revision: &str,
    wanted: Wanted,
) -> Result<Vec<SubmoduleCommand>> {
    let capabilities = runner::of(run)?.capabilities();
    if !capabilities.sees_run_files {
        return Ok(Vec::new());
    }

    let given = crew.machine.files(run).read_only_share();
    let ready = Repo::of(run).ready_submodules(revision, &given)?;
    Ok(ready
        .into_iter()
        .map(|submodule| SubmoduleCommand {
            stand_in: submodule.stand_in(&given),
            real_config: (!capabilities.is_sandbox).then(|| submodule.git_dir.join("config")),
            parent: submodule.parent,
            path: submodule.path,
            name: submodule.name,
            wanted,
        })
        .collect())
}
