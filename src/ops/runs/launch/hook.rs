//! Decides whether a launch runs the repository's setup hook, and whether the hook gets the build
//! secrets.

use super::first_message::LaunchReason;
use super::packages;
use crate::adapters::git::Repo;
use crate::adapters::packages::HookToken;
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

/// Returns the setup command to run before the agent: the runner's own, or else the repository's
/// hook if it has one.
pub fn hook(crew: &Crew, run: &Run, reason: &LaunchReason) -> Result<Option<HookSpec>> {
    let own_command = runner::of(run)?.setup_command(crew.model_of(run)?);
    let Some(argv) = command(crew, run)? else {
        return Ok(None);
    };

    // The agent may have edited whatever the hook calls. Without its secrets the hook could only
    // damage what it installed the first time.
    if matches!(reason, LaunchReason::Wake(_)) && has_build_secrets(crew, run)? {
        return Ok(None);
    }

    let mut secrets = build_secrets(crew, run)?;
    if *reason == LaunchReason::First && run.oversight.stack.is_some() && !secrets.is_empty() {
        tracing::warn!(
            ticket = %run.ticket.id,
            "it starts from another agent's work, so its setup runs without the build secrets"
        );
        secrets.clear();
    }
    let is_from_the_base =
        *reason == LaunchReason::First && run.place.branch_origin == BranchOrigin::Made;
    let is_trusted = is_from_the_base || own_command.is_some();
    if !secrets.is_empty() && !is_trusted && !is_hook_unchanged(crew, run)? {
        tracing::warn!(
            ticket = %run.ticket.id,
            "{HOOK} differs from the base branch's, so it runs without the build secrets"
        );
        secrets.clear();
    }

    Ok(Some(HookSpec {
        argv,
        secrets,
        time_limit: crew.config.setup.time_limit,
    }))
}

/// What can be done to bring the dependencies of a run that has had an agent up to date.
pub enum Rerun {
    /// The repository has no hook.
    Nothing,
    Command(Vec<String>),
    /// The agent would get the secrets, and without them the hook could only do damage.
    NeedsSecrets,
}

pub fn rerun(crew: &Crew, run: &Run) -> Result<Rerun> {
    Ok(match command(crew, run)? {
        None => Rerun::Nothing,
        Some(_) if has_build_secrets(crew, run)? => Rerun::NeedsSecrets,
        Some(argv) => Rerun::Command(argv),
    })
}

fn command(crew: &Crew, run: &Run) -> Result<Option<Vec<String>>> {
    let argv = match runner::of(run)?.setup_command(crew.model_of(run)?) {
        Some(command) => ["sh", "-c", command],
        None if run.place.worktree.join(HOOK).is_file() => ["bash", HOOK, "--deps-only"],
        None => return Ok(None),
    };
    Ok(Some(argv.map(String::from).into()))
}

/// Whether [`build_secrets`] would find any. This unlocks no vault.
fn has_build_secrets(crew: &Crew, run: &Run) -> Result<bool> {
    let is_set = |(name, source): (&String, &SecretSource)| match source {
        SecretSource::Variable(variable) if variable == name => Secret::from_env(name).is_some(),
        _ => true,
    };
    let is_own = |(_, token): &(String, HookToken)| matches!(token, HookToken::Own(_));
    Ok(crew.config.setup.secrets.iter().any(is_set)
        || packages::settings(crew, run)?
            .hook_tokens
            .iter()
            .any(is_own))
}

/// Reads `setup.secrets`, and the tokens that the package managers' settings refer to. A secret
/// that only passes on the variable of its own name may be unset.
fn build_secrets(crew: &Crew, run: &Run) -> Result<Vec<(String, Secret)>> {
    let mut secrets = Vec::new();
    for (name, source) in &crew.config.setup.secrets {
        let secret = match source {
            SecretSource::Variable(variable) if variable == name => Secret::from_env(name),
            source => Some(crew.secrets.get(&format!("setup.secrets.{name}"), source)?),
        };
        if let Some(secret) = secret {
            secrets.push((name.clone(), secret));
        }
    }

    for (variable, token) in packages::settings(crew, run)?.hook_tokens {
        let secret = match token {
            HookToken::Own(secret) => Some(secret),
            HookToken::BuildSecret(name) => secrets
                .iter()
                .find(|(known, _)| *known == name)
                .map(|(_, secret)| secret.clone()),
        };
        secrets.extend(secret.map(|secret| (variable, secret)));
    }
    Ok(secrets)
}

/// Whether the worktree's hook is the base's. Without this check an agent could edit the hook, and
/// be handed the secrets when it is resumed.
fn is_hook_unchanged(crew: &Crew, run: &Run) -> Result<bool> {
    let Ok(content) = files::read_text(&run.place.worktree.join(HOOK)) else {
        return Ok(false);
    };
    let repo = Repo::of(run);
    let in_base = repo.blob_at(&base::trusted_revision(crew, run)?, HOOK)?;
    let in_worktree = repo.hash(content.into_bytes())?;
    Ok(in_base == Some(in_worktree))
}
