//! Decides whether a launch runs the repository's setup hook, and whether the hook gets the build
//! secrets.

use super::first_message::LaunchReason;
use super::packages;
use crate::adapters::git::Repo;
use crate::adapters::packages::HookToken;
use crate::adapters::runner;
use crate::config::SecretSource;
use crate::config::repository::hooks;
use crate::error::{Context, Error, Result};
use crate::model::run::{BranchOrigin, Run};
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base;
use crate::runtime::link::launch::HookSpec;
use crate::sys::files;
use crate::sys::secret::Secret;

const HOOK: &str = ".groundcrew/setup.sh";

/// Where a run's setup command comes from.
enum HookCommand {
    /// The runner's own, for the model.
    OfRunner(String),
    /// A `prepareWorktree`, from the base or from the user's config.
    PrepareWorktree(String),
    /// The worktree's [`HOOK`].
    Script,
}

/// Returns the setup command to run before the agent, if the run has one.
pub fn hook(crew: &Crew, run: &Run, reason: &LaunchReason) -> Result<Option<HookSpec>> {
    let Some(command) = command(crew, run)? else {
        return Ok(None);
    };
    // What the hook installed may have stayed in the run's last job.
    let is_bare = crew.link(run).lacks_folders();

    // Such a command is written for a new worktree, and may not be safe to repeat.
    let is_first = *reason == LaunchReason::First || run.oversight.awaits_setup;
    let has_worked = !is_first && run.oversight.setup_failure.is_none() && !is_bare;
    if has_worked && matches!(command, HookCommand::PrepareWorktree(_)) {
        return Ok(None);
    }

    // The agent may have edited whatever the hook calls. Without its secrets the hook could only
    // damage what it installed the first time.
    let is_wake = matches!(reason, LaunchReason::Wake(_)) && !is_first;
    let lacks_secrets = is_wake && has_build_secrets(crew, run)?;
    if lacks_secrets && !is_bare {
        return Ok(None);
    }

    let mut secrets = if is_wake {
        Vec::new()
    } else {
        build_secrets(crew, run)?
    };
    let is_persons_wish = matches!(reason, LaunchReason::Resume(_));
    if !is_persons_wish && run.oversight.stack.is_some() && !secrets.is_empty() {
        tracing::warn!(
            ticket = %run.ticket.id,
            "it starts from another agent's work, so its setup runs without the build secrets"
        );
        secrets.clear();
    }
    let is_from_the_base =
        *reason == LaunchReason::First && run.place.branch_origin == BranchOrigin::Made;
    let is_trusted = is_from_the_base || !matches!(command, HookCommand::Script);
    if !secrets.is_empty() && !is_trusted && !is_hook_unchanged(crew, run)? {
        tracing::warn!(
            ticket = %run.ticket.id,
            "{HOOK} differs from the base branch's, so it runs without the build secrets"
        );
        secrets.clear();
    }

    Ok(Some(HookSpec {
        argv: argv(crew, run, command)?,
        secrets,
        likely_cause: lacks_secrets.then(|| without_secrets(run)),
        time_limit: crew.config.setup.time_limit,
    }))
}

/// Says why a hook may have failed that was run again for a bare sandbox, and what helps.
pub fn without_secrets(run: &Run) -> String {
    let id = run.ticket.id.lower();
    format!(
        "what it had installed was lost with a job, and it had no build secrets this time; a \
         person can run `crew interrupt {id} && crew resume {id}`"
    )
}

/// What can be done to bring the dependencies of a run that has had an agent up to date.
pub enum Rerun {
    /// The repository has no hook.
    Nothing,
    Command(Vec<String>),
    /// The agent would get the secrets, and without them the hook could only do damage.
    NeedsSecrets,
}

/// In a sandbox that `is_bare` the hook has nothing to damage.
pub fn rerun(crew: &Crew, run: &Run, is_bare: bool) -> Result<Rerun> {
    Ok(match command(crew, run)? {
        None => Rerun::Nothing,
        Some(_) if !is_bare && has_build_secrets(crew, run)? => Rerun::NeedsSecrets,
        Some(command) => Rerun::Command(argv(crew, run, command)?),
    })
}

/// Whether the run has a hook that is given build secrets, and so cannot be repeated by a wake.
pub fn needs_secrets(crew: &Crew, run: &Run) -> Result<bool> {
    Ok(has_build_secrets(crew, run)? && command(crew, run)?.is_some())
}

fn command(crew: &Crew, run: &Run) -> Result<Option<HookCommand>> {
    if run.oversight.skips_setup {
        return Ok(None);
    }
    if let Some(command) = runner::of(run)?.setup_command(crew.model_of(run)?) {
        return Ok(Some(HookCommand::OfRunner(command.into())));
    }
    // groundcrew 4 no longer runs the script.
    if !crew.config.is_groundcrew_4 && run.place.worktree.join(HOOK).is_file() {
        return Ok(Some(HookCommand::Script));
    }

    let options = crew.config.options_of(&run.place.repository);
    let of_base = command_in_base(crew, run, options.workdir.as_deref())?;
    Ok(of_base
        .or(options.hook)
        .or(crew.config.setup.default_hook.clone())
        .map(HookCommand::PrepareWorktree))
}

/// The file is read as the base has it, where no agent can have changed it.
fn command_in_base(crew: &Crew, run: &Run, workdir: Option<&str>) -> Result<Option<String>> {
    let path = workdir.map_or(hooks::PATH.into(), |folder| {
        format!("{folder}/{}", hooks::PATH)
    });
    let Some(text) = Repo::of(run).file_at(&base::trusted_revision(crew, run)?, &path)? else {
        return Ok(None);
    };
    hooks::setup_command(&text)
        .context(|| path)
        .map_err(|error| error.hint("correct it on the base branch"))
}

fn argv(crew: &Crew, run: &Run, command: HookCommand) -> Result<Vec<String>> {
    let shell = |command: String| vec!["sh".into(), "-c".into(), command];
    match command {
        HookCommand::OfRunner(command) => Ok(shell(command)),
        HookCommand::PrepareWorktree(command) => in_workdir(crew, run, shell(command)),
        HookCommand::Script => Ok(["bash", HOOK, "--deps-only"].map(String::from).into()),
    }
}

/// Has a command that is started in the worktree run in the repository's `workdir`, if it has one.
pub(super) fn in_workdir(crew: &Crew, run: &Run, argv: Vec<String>) -> Result<Vec<String>> {
    let Some(workdir) = crew.config.options_of(&run.place.repository).workdir else {
        return Ok(argv);
    };
    if !run.place.worktree.join(&workdir).is_dir() {
        return Err(Error::new(format!("the worktree has no folder {workdir}"))
            .hint(format!("correct the `workdir` of {}", run.place.repository)));
    }
    let enter = [
        "/bin/sh",
        "-c",
        r#"cd "./$1" && shift && exec "$@""#,
        "sh",
        &workdir,
    ];
    Ok(enter.into_iter().map(String::from).chain(argv).collect())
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
