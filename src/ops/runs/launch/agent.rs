//! Works out what a run's agent is started with: its CLI's settings, its MCP servers and its own
//! variables.

use super::host_commands;
use crate::adapters::agent::provider::{self, Cloud};
use crate::adapters::agent::{self, AgentMcpServer, AgentSetup, Preset};
use crate::adapters::runner;
use crate::config::{McpServer, Model, Network};
use crate::error::{Context, Result};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::runtime::link::AGENT_VARIABLE;
use crate::sys::paths;
use crate::sys::variables::Variables;

type Pairs = Vec<(String, String)>;

/// Returns crew's own MCP server and the user's, with the variables that those inside the sandbox
/// need.
fn mcp_servers(crew: &Crew, run: &Run) -> Result<(Vec<AgentMcpServer>, Pairs)> {
    let crew_program = crew.machine.files(run).crew();
    let is_sandboxed = runner::of(run)?.capabilities().is_sandbox;
    let through_crew = |name: &str, arguments: &[&str]| AgentMcpServer {
        name: name.into(),
        command: crew_program.to_string_lossy().into_owned(),
        arguments: arguments.iter().map(ToString::to_string).collect(),
        variables: vec![AGENT_VARIABLE.into()],
    };

    let mut servers = vec![through_crew("crew", &["mcp"])];
    let mut variables = Vec::new();
    for server in &crew.config.mcp_servers {
        let name = &server.name;
        if server.is_on_host {
            servers.push(through_crew(name, &["mcp", "relay", name]));
        } else {
            let key = format!("mcp.servers.{name}.env");
            variables.extend(crew.secrets.values(&key, &server.env)?);
            servers.push(server_beside_agent(server, is_sandboxed));
        }
    }
    Ok((servers, variables))
}

/// Describes a server that the agent's CLI starts itself. In a sandbox it needs the proxy's
/// variables too.
fn server_beside_agent(server: &McpServer, is_sandboxed: bool) -> AgentMcpServer {
    let mut variables: Vec<String> = server.env.iter().map(|(name, _)| name.clone()).collect();
    if is_sandboxed {
        variables.extend(["HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"].map(String::from));
    }

    AgentMcpServer {
        name: server.name.clone(),
        command: server.command.clone(),
        arguments: server.arguments.clone(),
        variables,
    }
}

/// Returns what the model's preset adds, and the variables that only the agent gets.
pub fn prepare(crew: &Crew, run: &Run, model: &Model) -> Result<(AgentSetup, Variables)> {
    let (servers, server_variables) = mcp_servers(crew, run)?;
    prepare_with(crew, run, model, &servers, server_variables)
}

/// Like [`prepare`], for an agent that gets no MCP server.
pub fn prepare_without_servers(
    crew: &Crew,
    run: &Run,
    model: &Model,
) -> Result<(AgentSetup, Variables)> {
    prepare_with(crew, run, model, &[], Vec::new())
}

fn prepare_with(
    crew: &Crew,
    run: &Run,
    model: &Model,
    servers: &[AgentMcpServer],
    server_variables: Pairs,
) -> Result<(AgentSetup, Variables)> {
    let config = &crew.config;
    let configured = crew.secrets.values(
        &format!("models.definitions.{}.env", model.name),
        &model.env,
    )?;
    let minted = host_commands::pre_launch_variables(crew, run, model)?;
    let given = runner::from_shell(config, |name| agent::variables_of(model).contains(&name))
        .with(server_variables)
        .with(minted.iter().map(|(name, value)| (name, value.expose())))
        .with(configured);

    let mut setup = set_up_cli(crew, run, model, servers, &given)?;
    let cloud = Cloud::chosen_by(&setup.all_variables(&given));
    let wanted = runner::from_shell(config, |name| {
        setup.wanted.iter().any(|wanted| wanted == name)
            || cloud.is_some_and(|cloud| cloud.needs_variable(name))
    });
    let given = wanted.with(given.iter());

    setup
        .hosts
        .extend(provider::model_hosts(&setup.all_variables(&given)));
    let variables = given.with(setup.variables.iter().cloned());
    Ok((setup, variables))
}

/// Writes the files of the model's CLI and of its cloud, for an agent that is `given` these
/// variables.
fn set_up_cli(
    crew: &Crew,
    run: &Run,
    model: &Model,
    servers: &[AgentMcpServer],
    given: &Variables,
) -> Result<AgentSetup> {
    let files = crew.machine.files(run);
    let capabilities = runner::of(run)?.capabilities();
    let preset = agent::preset_of(model).map(|(preset, _)| preset);
    if !capabilities.sees_run_files {
        return Ok(preset.map(Preset::bare_setup).unwrap_or_default());
    }

    let (program, flags) = agent::program_of(&model.command).unwrap_or_default();
    let configured: Vec<_> = model.env.iter().map(|(name, _)| name.clone()).collect();
    // With a key in its environment, a CLI would not look at the login that it is to renew.
    let on_host = runner::from_shell(&crew.config, |name| {
        !agent::variables_of(model).contains(&name)
    });
    let context = agent::PresetContext {
        program,
        flags,
        worktree: &run.place.worktree,
        clone: &run.place.clone,
        home: &paths::home()?,
        run_home: &files.home(),
        has_own_home: capabilities.has_own_home,
        is_sandboxed: capabilities.is_sandbox,
        has_proxy: capabilities.uses_proxy && crew.config.sandbox.network == Network::Allowlist,
        crew: &files.crew(),
        variables: given,
        configured: &configured,
        host_variables: &on_host,
        conversation: run.agent.conversation.as_deref(),
        servers,
    };

    let mut setup = match preset {
        Some(preset) => preset
            .setup(&context)
            .context(|| format!("cannot prepare {}", preset.program))?,
        None => AgentSetup::default(),
    };
    if capabilities.is_sandbox {
        provider::lend_credentials(&context, &mut setup)?;
    }
    Ok(setup)
}
