//! Connects an agent to an MCP server that runs on the host, so that the server's tokens stay out
//! of the sandbox.

use std::io::{self, Write};
use std::process::Stdio;

use crate::error::{Error, Result};
use crate::ops::crew::Crew;
use crate::runtime::link::messages::CallPurpose;
use crate::runtime::link::{Channel, HostLink};
use crate::sys::paths;
use crate::sys::process::Command;
use crate::sys::secret::Redactor;
use crate::sys::stream::pump;

/// Stands in, inside a run, for the server called `name`: passes standard input to the host, and
/// the host's answers to standard output.
pub fn connect(name: &str) -> Result<()> {
    let link = HostLink::find().ok_or_else(|| {
        Error::new("this is not inside a run").hint("crew sets this command up for its agents")
    })?;
    let host = link.call(CallPurpose::Relay)?;
    host.send(&name)?;
    host.receive::<Result<()>>()??;

    let to_host = host.try_clone()?;
    std::thread::spawn(move || {
        pump(io::stdin(), |bytes| _ = (&to_host).write_all(bytes));
        to_host.stop_sending();
    });
    pump(&host, |bytes| {
        _ = io::stdout()
            .write_all(bytes)
            .and_then(|()| io::stdout().flush())
    });
    Ok(())
}

/// Runs, on the host, the server that `agent` asks for, if the user has listed it as one for the
/// host.
pub fn attend(mut agent: &Channel) -> Result<()> {
    let name: String = agent.receive_at_most(256)?;
    let (command, _crew) = match server_command(&name) {
        Ok(prepared) => prepared,
        Err(error) => return agent.send(&Err::<(), _>(error.redacted())),
    };

    let started = command.spawn(agent.try_clone()?.into(), Stdio::piped(), Stdio::null());
    agent.send(&started.as_ref().map(drop))?;
    let mut server = started?;

    let mut redactor = Redactor::default();
    // A server that echoes its token, as in an error, must not pass it to the agent that way.
    if let Some(output) = server.stdout.take() {
        pump(output, |bytes| _ = agent.write_all(&redactor.push(bytes)));
        let _ = agent.write_all(&redactor.finish());
    }
    Ok(server.wait().map(drop)?)
}

/// Returns the command that starts the host's server `name`, with its secrets in the environment.
fn server_command(name: &str) -> Result<(Command, Crew)> {
    let crew = Crew::open()?;
    let server = crew
        .config
        .mcp_servers
        .iter()
        .find(|server| server.is_on_host && server.name == name)
        .ok_or_else(|| Error::new(format!("no MCP server {name:?} runs on the host")))?;
    let variables = crew
        .secrets
        .values(&format!("mcp.servers.{name}.env"), &server.env)?;

    // Not in the worktree, where `npx` and its kin would find the agent's files first.
    let mut command = Command::new(&server.command)
        .args(&server.arguments)
        .in_dir(&paths::home()?)
        .without_env(crew.config.withheld_variables());
    for (name, value) in &variables {
        command = command.env(name, value);
    }
    Ok((command, crew))
}
