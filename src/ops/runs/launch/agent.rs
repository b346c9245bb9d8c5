//! Works out what a run's agent is started with: its CLI's settings, its MCP servers and its own variables.

use crate::adapters::agent::{self, AgentMcpServer, AgentSetup};
use crate::adapters::runner;
use crate::config::{McpServer, Model};
use crate::error::{Context, Result};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::runtime::link::AGENT_VARIABLE;
use crate::sys::paths;
use crate::sys::variables::Variables;

type Pairs = Vec<(String, String)>;

/// crew's own MCP server and the user's, with the variables that those inside the sandbox need.
fn servers(crew: &Crew, run: &Run) -> Result<(Vec<AgentMcpServer>, Pairs)> {
    let command = crew
        .machine
        .files(run)
        .crew()
        .to_string_lossy()
        .into_owned();
    let is_sandboxed = runner::of(run)?.capabilities().is_sandbox;
    let through_crew = |name: &str, arguments: &[&str]| AgentMcpServer {
        name: name.into(),
        command: command.clone(),
        arguments: arguments.iter().map(ToString::to_string).collect(),
        variables: vec![AGENT_VARIABLE.into()],
    };
    let mut servers = vec![through_crew("crew", &["mcp"])];
    let mut variables = Vec::new();
    for McpServer {
        name,
        command,
        arguments,
        env,
        is_on_host,
    } in &crew.config.mcp_servers
    {
        if *is_on_host {
            servers.push(through_crew(name, &["mcp", "relay", name]));
        } else {
            variables.extend(
                crew.secrets
                    .values(&format!("mcp.servers.{name}.env"), env)?,
            );
            let names = env.iter().map(|(name, _)| name.clone()).chain(
                ["HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"]
                    .map(String::from)
                    .into_iter()
                    .filter(|_| is_sandboxed),
            );
            servers.push(AgentMcpServer {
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
pub fn prepare(crew: &Crew, run: &Run, model: &Model) -> Result<(AgentSetup, Variables)> {
    let files = crew.machine.files(run);
    let runner = runner::of(run)?;
    let capabilities = runner.capabilities();
    let of_the_shell = |wanted: &[&str]| {
        runner::variables(runner, &crew.config, wanted).only(|name| wanted.contains(&name))
    };
    let configured = crew.secrets.values(
        &format!("models.definitions.{}.env", model.name),
        &model.env,
    )?;
    let (servers, of_servers) = servers(crew, run)?;
    let variables = of_the_shell(agent::variables_of(model))
        .with(of_servers)
        .with(configured);
    let setup = match agent::preset_of(model) {
        None => AgentSetup::default(),
        Some((preset, _)) if !capabilities.sees_run_files => preset.bare_setup(),
        Some((preset, flags)) => {
            let context = agent::PresetContext {
                flags,
                worktree: &run.place.worktree,
                clone: &run.place.clone,
                home: &paths::home()?,
                run_home: &files.home(),
                has_own_home: capabilities.has_own_home,
                is_sandboxed: capabilities.is_sandbox,
                crew: &files.crew(),
                variables: &variables,
                conversation: run.agent.conversation.as_deref(),
                servers: &servers,
            };
            preset
                .setup(&context)
                .context(|| format!("cannot prepare {}", preset.program))?
        }
    };
    let wanted = of_the_shell(&setup.wanted.iter().map(String::as_str).collect::<Vec<_>>());
    let variables = wanted
        .with(variables.iter())
        .with(setup.variables.iter().cloned());
    Ok((setup, variables))
}
