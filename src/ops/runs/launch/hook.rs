//! Decides whether a launch runs the repository's setup hook, and whether the hook gets the build secrets.

use super::first_message::LaunchReason;
use crate::adapters::git::Repo;
use crate::adapters::runner;
use crate::config::SecretSource;
use crate::error::Result;
use crate::model::run::{BranchOrigin, Run};
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base;
use crate::runtime::link::launch::HookSpec;
use crate::sys::files;
use crate::sys::secret::Secret;

const HOOK: &str = ".groundcrew/setup.sh";

pub fn hook(crew: &Crew, run: &Run, opening: &LaunchReason) -> Result<Option<HookSpec>> {
    let own_command = runner::of(run)?.setup_command(crew.model_of(run)?);
    if own_command.is_none() && !run.place.worktree.join(HOOK).is_file() {
        return Ok(None);
    }
    let mut secrets = Vec::new();
    for (name, source) in &crew.config.setup.secrets {
        let secret = match source {
            SecretSource::Variable(own) if own == name => Secret::from_env(name),
            source => Some(crew.secrets.get(&format!("setup.secrets.{name}"), source)?),
        };
        secrets.extend(secret.map(|secret| (name.clone(), secret)));
    }
    let is_from_the_base =
        *opening == LaunchReason::First && run.place.branch_origin == BranchOrigin::Made;
    if !secrets.is_empty()
        && !is_from_the_base
        && own_command.is_none()
        && !is_hook_unchanged(crew, run)?
    {
        tracing::warn!(ticket = %run.ticket.id, "{HOOK} differs from the base branch's, so it runs without the build secrets");
        secrets.clear();
    }
    let argv = own_command.map_or(["bash", HOOK, "--deps-only"], |command| {
        ["sh", "-c", command]
    });
    Ok(Some(HookSpec {
        argv: argv.map(String::from).into(),
        secrets,
        time_limit: crew.config.setup.time_limit,
    }))
}

/// An agent could otherwise edit the hook, and be handed the secrets when it is resumed.
fn is_hook_unchanged(crew: &Crew, run: &Run) -> Result<bool> {
    let Ok(content) = files::read_text(&run.place.worktree.join(HOOK)) else {
        return Ok(false);
    };
    let repo = Repo::of(run);
    Ok(repo.blob_at(&base::base_revision(crew, run)?, HOOK)?
        == Some(repo.hash(content.into_bytes())?))
}
