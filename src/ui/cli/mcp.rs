//! `crew mcp`: starts the MCP server, or prints the config entry by which a client starts it.

use std::process::ExitCode;

use super::output::{self, say};
use crate::error::Result;
use crate::ui::mcp;
use crate::ui::mcp::clients::McpClient;

/// Serve crew's operations to an MCP client, on standard input and output
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  crew mcp\n  crew mcp config cursor")]
pub struct Args {
    #[command(subcommand)]
    command: Option<McpCommand>,
}

#[derive(clap::Subcommand)]
enum McpCommand {
    /// Print the entry for a client's config
    #[command(after_help = "Example:\n  crew mcp config codex")]
    Config {
        /// The client
        #[arg(ignore_case = true)]
        client: McpClient,
    },
    /// Stand in, inside a run, for a server that runs on the host
    #[command(hide = true)]
    Relay { name: String },
}

pub fn run(args: &Args) -> Result<ExitCode> {
    match &args.command {
        None => mcp::serve()?,
        Some(McpCommand::Relay { name }) => mcp::relay::connect(name)?,
        Some(McpCommand::Config { client }) => {
            output::print_note(&format!("Add this to {}:", client.file()));
            say(client.entry()?);
        }
    }
    Ok(ExitCode::SUCCESS)
}
