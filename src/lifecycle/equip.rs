//! Works out a run's sandbox, and what its model's CLI needs in there.

use std::path::Path;

use crate::agent::{self, Outfit};
use crate::config::{Model, Mount, Network, Setting, sounds_secret};
use crate::crew::Crew;
use crate::error::{Context, Result};
use crate::git::{PrivateGit, Repo};
use crate::run::{RUN_VARIABLE, Run, Runner};
use crate::sandbox::{self, View};
use crate::secret::Secret;
use crate::supervisor::cell::CellSpec;
use crate::supervisor::inbox::SOCKET_VARIABLE;
use crate::variables::Variables;
use crate::{paths, publish};

/// The run's sandbox, with `mounts` added. No process of the run may be alive.
pub fn cell(crew: &Crew, run: &Run, mounts: &[Mount]) -> Result<CellSpec> {
    let (config, files, runner) = (&crew.config, crew.machine.files(run), sandbox::runner_of(run)?);
    if runner.has_private_git() {
        prepare_git(crew, run).context(|| "cannot make the sandbox's git directory".into())?;
    }
    let hidden = [
        &config.project_dir,
        &run.clone,
        crew.machine.state.path(),
        &config.local_tickets.dir,
        &config.path,
        &config.log_file,
    ];
    let view = View {
        git: publish::git_view(run, &files)?,
        git_dir: Repo::of(run).common_dir()?,
        settings: &config.sandbox,
        added: mounts,
        hidden: hidden.map(Path::to_owned).into(),
        withheld: config.withheld_variables(),
        project_dir: &config.project_dir,
        state: &crew.machine.state,
    };
    let enclosure = sandbox::enclose(run, crew.model_of(run)?, &view)?;
    let own = [("CREW_TICKET", run.ticket.as_str()), (RUN_VARIABLE, run.id.as_str())];
    let socket = (runner != Runner::Sdx).then(|| (SOCKET_VARIABLE, files.agent_socket()));
    let variables = sandbox::variables(runner, config, &[]).with(own).with(socket);
    // Docker Sandboxes has a proxy and a network policy of its own.
    let is_proxied = !matches!(runner, Runner::None | Runner::Sdx) && config.sandbox.network == Network::Allowlist;
    let allow_hosts =
        is_proxied.then(|| config.sandbox.with_clearance_hosts()).transpose()?.map(|sandbox| sandbox.allow_hosts);
    Ok(CellSpec { enclosure, secrets: secrets_among(&variables, &[]), variables, allow_hosts })
}

fn prepare_git(crew: &Crew, run: &Run) -> Result<()> {
    let (machine, files) = (&crew.machine, crew.machine.files(run));
    let private = PrivateGit::of(run, &files);
    if private.exists() {
        publish::publish(machine, run)?;
        private.catch_up(&publish::git_enclosure(machine, run)?)?;
    }
    private.prepare(super::work::base_branch(crew, run)?.as_deref(), &files.home())
}

/// What the model's preset adds, and the variables that only the agent gets.
pub fn outfit(crew: &Crew, run: &Run, model: &Model) -> Result<(Outfit, Variables)> {
    let (files, runner) = (crew.machine.files(run), sandbox::runner_of(run)?);
    let of_the_shell =
        |wanted: &[&str]| sandbox::variables(runner, &crew.config, wanted).only(|name| wanted.contains(&name));
    let configured = crew.secrets.values(&format!("models.definitions.{}.env", model.name), &model.env)?;
    let variables = of_the_shell(agent::variables_of(model)).with(configured);
    let outfit = match agent::preset_of(model) {
        None => Outfit::default(),
        Some((preset, _)) if runner == Runner::Sdx => preset.bare_outfit(),
        Some((preset, flags)) => {
            let context = agent::Context {
                flags,
                worktree: &run.worktree,
                clone: &run.clone,
                home: &paths::home()?,
                run_home: &files.home(),
                has_own_home: runner.has_private_git(),
                is_sandboxed: runner != Runner::None,
                crew: &files.crew(),
                variables: &variables,
                conversation: run.conversation.as_deref(),
                servers: &[],
            };
            preset.outfit(&context).context(|| format!("cannot prepare {}", preset.program))?
        }
    };
    let wanted = of_the_shell(&outfit.wanted.iter().map(String::as_str).collect::<Vec<_>>());
    let variables = wanted.with(variables.iter()).with(outfit.variables.iter().cloned());
    Ok((outfit, variables))
}

/// The values to mask: those that `settings` fetched as secrets, and those whose names say that they are.
pub fn secrets_among(variables: &Variables, settings: &[(String, Setting)]) -> Vec<Secret> {
    let is_fetched =
        |name: &str| settings.iter().any(|(known, setting)| known == name && matches!(setting, Setting::Secret(_)));
    let secrets = variables.clone().only(|name| sounds_secret(name) || is_fetched(name));
    secrets.iter().map(|(_, value)| value.to_string_lossy().into_owned().into()).collect()
}
