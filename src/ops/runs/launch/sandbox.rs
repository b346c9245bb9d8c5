//! Works out the spec of a run's sandbox: what it can see, its variables, its services and the
//! hosts that it may reach.

use std::path::Path;

use super::{environment, hook, packages, ssh};
use crate::adapters::agent::AgentSetup;
use crate::adapters::git::{FilterSwitches, Repo, Worktree};
use crate::adapters::runner::{self, Runner, SandboxEntry, SandboxView};
use crate::config::sources::SourceConfig;
use crate::config::{
    self, Access, GithubAccess, Mount, Network, RUN_MARKER, Setting, sounds_secret,
};
use crate::error::{Context, Result};
use crate::model::run::{RUN_VARIABLE, Run};
use crate::model::variable_names::PROXY_SETTINGS;
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base;
use crate::ops::runs::worktree::private_git::prepare_git;
use crate::output::log;
use crate::rules::company_proxy::CompanyProxies;
use crate::runtime::git_sandbox;
use crate::runtime::link::AGENT_VARIABLE;
use crate::runtime::sandbox::spec::SandboxSpec;
use crate::sys::files;
use crate::sys::secret::Secret;
use crate::sys::variables::Variables;

/// A script that runs gh with a fresh token, since an app's token lasts an hour.
const GH_WITH_TOKEN: &str =
    "#!/bin/sh\nGH_TOKEN=$(crew token) || exit\nexport GH_TOKEN\nPATH=${PATH#*:} exec gh \"$@\"\n";

/// Returns the run with its ports assigned, and the spec of its sandbox with `mounts` added. No
/// process of the run may be alive.
pub fn prepare(crew: &Crew, run: &Run, mounts: &[Mount]) -> Result<(Run, SandboxSpec)> {
    let files = crew.machine.files(run);
    let runner = runner::of(run)?;
    let file = base::repo_file(crew, run)?;
    let run = crew.store().assign_ports(&run.id, &file.ports)?;

    files::write(
        &Worktree::of(&run).linked_admin_dir()?.join(RUN_MARKER),
        run.id.as_str(),
    )?;
    files::private_dir(&files.data())?;
    if runner.capabilities().has_private_git {
        prepare_git(crew, &run).context(|| "cannot make the sandbox's git directory".into())?;
    }

    let mut added = mounts.to_vec();
    added.extend(environment::caches(crew, &run)?);
    added.push(Mount::in_place(files.data(), Access::Writable));
    let source = crew.config.sources.get(&run.ticket.source);
    let writable = source
        .into_iter()
        .flat_map(SourceConfig::writable_paths)
        .filter(|path| path.exists());
    for path in writable {
        config::distrust_folder(&crew.machine.state, path)?;
        added.push(Mount::in_place(path, Access::Writable));
    }
    let hook_has_secrets = runner::is_remote(&run) && hook::needs_secrets(crew, &run)?;
    let mut bare = spec_of(crew, &run, entry(crew, &run, &added, hook_has_secrets)?)?;

    ssh::prepare(&files, bare.allow_hosts.as_deref())?;
    packages::prepare(crew, &run, &mut bare)?;
    let variables = with_github_token(crew, &run, bare.variables)?;
    let (variables, services) =
        environment::prepare_environment(crew, &run, &file, variables, bare.allow_hosts.is_some())?;
    let spec = SandboxSpec {
        secrets: secrets_among(&variables, &[]),
        variables,
        services,
        ..bare
    };
    Ok((run, spec))
}

/// Returns the spec of a sandbox that has the run's files, `mounts` and the network, and nothing of
/// the repository's environment.
pub fn prepare_bare(crew: &Crew, run: &Run, mounts: &[Mount]) -> Result<SandboxSpec> {
    spec_of(crew, run, entry(crew, run, mounts, false)?)
}

/// Gives the sandbox that `entry` starts its network, and crew's own variables.
fn spec_of(crew: &Crew, run: &Run, entry: SandboxEntry) -> Result<SandboxSpec> {
    let settings = &crew.config.sandbox;
    let runner = runner::of(run)?;
    let allow_hosts = if runner.capabilities().uses_proxy && settings.network == Network::Allowlist
    {
        Some(settings.with_clearance_hosts()?.allow_hosts)
    } else {
        None
    };

    let mut variables = own_variables(crew, run, runner)?;
    let mut company_proxies = CompanyProxies::default();
    if allow_hosts.is_some() {
        company_proxies = CompanyProxies::named_in(&Variables::of_this_process())
            .inspect_err(|error| log::warn_once("company proxy", &error.to_line()))
            .unwrap_or_default();
    } else if runner.capabilities().uses_proxy && settings.network == Network::Open {
        variables = with_shells_proxy(crew, variables);
    }

    Ok(SandboxSpec {
        entry,
        secrets: secrets_among(&variables, &[]),
        variables,
        allow_hosts,
        own_hosts: Vec::new(),
        company_proxies,
        host_ports: settings.host_ports.clone(),
        services: Vec::new(),
    })
}

/// With an open network the sandbox speaks to a company's proxy by itself, and so would hold any
/// login for it.
fn with_shells_proxy(crew: &Crew, variables: Variables) -> Variables {
    let named = runner::from_shell(&crew.config, |name| {
        PROXY_SETTINGS.contains(&name) && variables.get(name).is_none()
    });
    let has_login = |name: &str| named.get(name).is_some_and(|value| value.contains('@'));
    if let Some(name) = PROXY_SETTINGS.into_iter().find(|name| has_login(name)) {
        let warning = format!(
            "{name} has a login in it, so a sandbox with an open network goes without; \
             use the allowlist, or name the variable in sandbox.passEnv"
        );
        log::warn_once("company proxy", &warning);
    }
    variables.with(named.clone().only(|name| !has_login(name)).iter())
}

/// Lets the agent reach its model, through the proxy in its CLI's settings unless there is another.
pub fn open_way_to_model(spec: &mut SandboxSpec, setup: &AgentSetup) {
    spec.own_hosts.extend_from_slice(&setup.hosts);
    spec.company_proxies.fall_back_on(&setup.proxy_variables);
}

/// Has the runner prepare the sandbox, given what is to be seen and hidden in there.
fn entry(crew: &Crew, run: &Run, added: &[Mount], hook_has_secrets: bool) -> Result<SandboxEntry> {
    let config = &crew.config;
    let files = crew.machine.files(run);
    let state = &crew.machine.state;
    let own = [
        &config.project_dir,
        &config.worktree_dir,
        &run.place.clone,
        state.path(),
        &config.log_file,
    ];
    let tickets = config.sources.all().flat_map(SourceConfig::private_paths);
    let mut hidden: Vec<_> = own.into_iter().chain(tickets).map(Path::to_owned).collect();
    hidden.extend(config.files().into_iter().filter(|path| path.exists()));

    let view = SandboxView {
        git: git_sandbox::git_view(run, &files)?,
        git_dir: Repo::of(run).common_dir()?,
        agent_address: crew.link(run).agent_address().into(),
        settings: &config.sandbox,
        added,
        hidden,
        withheld: config.withheld_variables(),
        hook_has_secrets,
        project_dir: &config.project_dir,
        state,
    };
    runner::of(run)?.prepare(run, crew.model_of(run)?, &view)
}

/// Returns the variables that crew itself sets in the sandbox.
fn own_variables(crew: &Crew, run: &Run, runner: &dyn Runner) -> Result<Variables> {
    let model = crew.model_of(run)?;
    let own = [
        ("CREW_TICKET", run.ticket.id.as_str()),
        ("CREW_BRANCH", &run.place.branch),
        ("CREW_MODEL", model.name.as_str()),
        (RUN_VARIABLE, run.id.as_str()),
    ];
    let mut paths = vec![("CREW_WORKTREE", run.place.worktree.clone())];
    if runner.capabilities().sees_run_files {
        paths.push((AGENT_VARIABLE, crew.link(run).agent_address().into()));
    }
    Ok(runner::variables(runner, &crew.config)
        .with(own)
        .with(paths)
        .with(groundcrew_variables(crew, run))
        .with(FilterSwitches::of(&crew.machine.files(run)).variable())
        .with([("COMPOSE_PROJECT_NAME", format!("crew-{}", run.id))]))
}

/// The variables by which groundcrew 4 tells an agent its ticket, and how to close it.
fn groundcrew_variables(crew: &Crew, run: &Run) -> Vec<(&'static str, String)> {
    let id = run.id_with_source();
    let may_close = crew
        .config
        .sources
        .get(&run.ticket.source)
        .is_some_and(SourceConfig::lets_agents_close);
    let complete = may_close.then(|| ("GROUNDCREW_COMPLETE", format!("crew task done {id}")));
    complete
        .into_iter()
        .chain([("GROUNDCREW_TASK_ID", id)])
        .collect()
}

/// For a run that gets a GitHub token, adds it to `variables` and writes the wrapper for gh.
fn with_github_token(crew: &Crew, run: &Run, variables: Variables) -> Result<Variables> {
    let files = crew.machine.files(run);
    files::remove(&files.bin().join("gh"))?;
    if crew.config.sandbox.github != GithubAccess::Token {
        return Ok(variables);
    }
    files::write_program(&files.bin().join("gh"), GH_WITH_TOKEN)?;
    let token = crew.github_of(run)?.token()?;
    Ok(variables.with([("GH_TOKEN", token.expose())]))
}

/// The values to mask: those that `settings` fetched as secrets, and those whose names say that
/// they are.
pub fn secrets_among(variables: &Variables, settings: &[(String, Setting)]) -> Vec<Secret> {
    let is_fetched = |name: &str| {
        settings
            .iter()
            .any(|(known, setting)| known == name && matches!(setting, Setting::Secret(_)))
    };
    let secrets = variables
        .clone()
        .only(|name| sounds_secret(name) || is_fetched(name));
    secrets
        .iter()
        .map(|(_, value)| value.to_string_lossy().into_owned().into())
        .collect()
}
