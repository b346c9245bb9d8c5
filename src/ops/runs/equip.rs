//! Works out a run's sandbox, and what its model's CLI needs in there.

use std::path::Path;

use super::environment;
use crate::adapters::agent::{self, Outfit, Server};
use crate::adapters::git::{PrivateGit, Repo, Worktree};
use crate::adapters::runner::{self, Enclosure, View};
use crate::config::{Access, GithubAccess, McpServer, Model, Mount, Network, RUN_MARKER, Setting, sounds_secret};
use crate::error::{Context, Result};
use crate::model::run::{RUN_VARIABLE, Run, Runner};
use crate::ops::crew::Crew;
use crate::runtime::publish;
use crate::runtime::sandbox::CellSpec;
use crate::runtime::supervisor::inbox::SOCKET_VARIABLE;
use crate::sys::secret::Secret;
use crate::sys::variables::Variables;
use crate::sys::{files, paths};

/// Runs gh with a token that is fresh, since an app's lasts an hour.
const GH_WITH_TOKEN: &str =
    "#!/bin/sh\nGH_TOKEN=$(crew token) || exit\nexport GH_TOKEN\nPATH=${PATH#*:} exec gh \"$@\"\n";

/// The run's sandbox, with `mounts` added, and the run with its ports. No process of the run may be alive.
pub fn cell(crew: &Crew, run: &Run, mounts: &[Mount]) -> Result<(Run, CellSpec)> {
    let (config, files, runner) = (&crew.config, crew.machine.files(run), runner::runner_of(run)?);
    let file = environment::repo_file(crew, run)?;
    let run = crew.store().assign_ports(&run.id, &file.ports)?;
    files::write(&Worktree::of(&run).linked_admin_dir()?.join(RUN_MARKER), run.id.as_str())?;
    files::private_dir(&files.data())?;
    if runner.has_private_git() {
        prepare_git(crew, &run).context(|| "cannot make the sandbox's git directory".into())?;
    }
    let added =
        [mounts, &environment::caches(crew, &run)?, &[Mount::in_place(files.data(), Access::Writable)]].concat();
    let enclosure = enclose(crew, &run, &added)?;
    let (variables, services) = environment::furnish(crew, &run, &file, own_variables(crew, &run, runner)?)?;
    // Docker Sandboxes has a proxy and a network policy of its own.
    let is_proxied = !matches!(runner, Runner::None | Runner::Sdx) && config.sandbox.network == Network::Allowlist;
    let allow_hosts =
        is_proxied.then(|| config.sandbox.with_clearance_hosts()).transpose()?.map(|sandbox| sandbox.allow_hosts);
    let (secrets, host_ports) = (secrets_among(&variables, &[]), config.sandbox.host_ports.clone());
    Ok((run, CellSpec { enclosure, variables, secrets, allow_hosts, host_ports, services }))
}

fn enclose(crew: &Crew, run: &Run, added: &[Mount]) -> Result<Enclosure> {
    let (config, files, state) = (&crew.config, crew.machine.files(run), &crew.machine.state);
    let hidden = [
        &config.project_dir,
        &config.worktree_dir,
        &run.clone,
        state.path(),
        &config.local_tickets.dir,
        &config.path,
        &config.log_file,
    ];
    let view = View {
        git: publish::git_view(run, &files)?,
        git_dir: Repo::of(run).common_dir()?,
        settings: &config.sandbox,
        added,
        hidden: hidden.map(Path::to_owned).into(),
        withheld: config.withheld_variables(),
        project_dir: &config.project_dir,
        state,
    };
    runner::enclose(run, crew.model_of(run)?, &view)
}

fn own_variables(crew: &Crew, run: &Run, runner: Runner) -> Result<Variables> {
    let (files, model) = (crew.machine.files(run), crew.model_of(run)?);
    let own = [
        ("CREW_TICKET", run.ticket.as_str()),
        ("CREW_BRANCH", &run.branch),
        ("CREW_MODEL", model.name.as_str()),
        (RUN_VARIABLE, run.id.as_str()),
    ];
    let paths = [("CREW_WORKTREE", run.worktree.clone())]
        .into_iter()
        .chain((runner != Runner::Sdx).then(|| (SOCKET_VARIABLE, files.agent_socket())));
    let variables = runner::variables(runner, &crew.config, &[])
        .with(own)
        .with(paths)
        .with([("COMPOSE_PROJECT_NAME", format!("crew-{}", run.id))]);
    files::remove(&files.bin().join("gh"))?;
    if crew.config.sandbox.github != GithubAccess::Token {
        return Ok(variables);
    }
    files::write_program(&files.bin().join("gh"), GH_WITH_TOKEN)?;
    Ok(variables.with([("GH_TOKEN", crew.github(&run.repository)?.token()?.expose())]))
}

/// Makes the private git directory, or brings it and its remote up to date with the host.
pub fn prepare_git(crew: &Crew, run: &Run) -> Result<()> {
    let (machine, files) = (&crew.machine, crew.machine.files(run));
    let private = PrivateGit::of(run, &files);
    if private.exists() {
        publish::publish(machine, run)?;
        private.catch_up(&publish::git_enclosure(machine, run)?, super::has_supervisor(machine, run))?;
    }
    let real_remote = (crew.config.sandbox.github == GithubAccess::Token)
        .then(|| Repo::of(run).remote_url().map(|url| web_address(&url)))
        .transpose()?;
    private.prepare(super::work::base_branch(crew, run)?.as_deref(), &files.home(), real_remote.as_deref())
}

/// A remote's address as a token can use it: over https, and without the credentials that it may hold.
fn web_address(url: &str) -> String {
    match (url.split_once("://"), url.split_once('@')) {
        (Some((scheme @ ("http" | "https"), _)), Some((_, rest))) => format!("{scheme}://{rest}"),
        (Some(("ssh", _)), Some((_, rest))) => format!("https://{rest}"),
        (None, Some((_, rest))) if !url.starts_with('/') => format!("https://{}", rest.replacen(':', "/", 1)),
        _ => url.into(),
    }
}

type Pairs = Vec<(String, String)>;

/// crew's own MCP server and the user's, with the variables that those inside the sandbox need.
fn servers(crew: &Crew, run: &Run) -> Result<(Vec<Server>, Pairs)> {
    let command = crew.machine.files(run).crew().to_string_lossy().into_owned();
    let through_crew = |name: &str, arguments: &[&str]| Server {
        name: name.into(),
        command: command.clone(),
        arguments: arguments.iter().map(ToString::to_string).collect(),
        variables: vec![SOCKET_VARIABLE.into()],
    };
    let (mut servers, mut variables) = (vec![through_crew("crew", &["mcp"])], Vec::new());
    for McpServer { name, command, arguments, env, is_on_host } in &crew.config.mcp_servers {
        if *is_on_host {
            servers.push(through_crew(name, &["mcp", "relay", name]));
        } else {
            variables.extend(crew.secrets.values(&format!("mcp.servers.{name}.env"), env)?);
            let names = env.iter().map(|(name, _)| name.clone()).chain(
                ["HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"]
                    .map(String::from)
                    .into_iter()
                    .filter(|_| run.runner != Some(Runner::None)),
            );
            servers.push(Server {
                name: name.clone(),
                command: command.clone(),
                arguments: arguments.clone(),
                variables: names.collect(),
            });
        }
    }
    Ok((servers, variables))
}

/// What the model's preset adds, and the variables that only the agent gets.
pub fn outfit(crew: &Crew, run: &Run, model: &Model) -> Result<(Outfit, Variables)> {
    let (files, runner) = (crew.machine.files(run), runner::runner_of(run)?);
    let of_the_shell =
        |wanted: &[&str]| runner::variables(runner, &crew.config, wanted).only(|name| wanted.contains(&name));
    let configured = crew.secrets.values(&format!("models.definitions.{}.env", model.name), &model.env)?;
    let (servers, of_servers) = servers(crew, run)?;
    let variables = of_the_shell(agent::variables_of(model)).with(of_servers).with(configured);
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
                servers: &servers,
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
