//! Resolves the `mcp` table of the config, which lists the MCP servers that the user gives to
//! agents.

use std::path::Path;

use super::conform::invalid;
use super::values::required;
use super::{Setting, file, secrets};
use crate::error::Result;

#[derive(Clone, Debug)]
pub struct McpServer {
    pub name: String,
    pub command: String,
    pub arguments: Vec<String>,
    pub env: Vec<(String, Setting)>,
    /// Whether the server runs on the host and is relayed, so that its tokens stay outside the
    /// sandbox.
    pub is_on_host: bool,
}

pub fn resolve(file: file::McpTable, folder: &Path) -> Result<Vec<McpServer>> {
    let tables = file.servers.into_iter().flatten();
    tables
        .map(|(name, table)| server(name, table, folder))
        .collect()
}

fn server(name: String, table: file::McpServerTable, folder: &Path) -> Result<McpServer> {
    let key = format!("mcp.servers.{name}");
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    if name == "crew" || !name.starts_with(char::is_alphanumeric) || !name.chars().all(is_allowed) {
        return Err(invalid(
            &key,
            "must be named with letters, digits, - and _, and not `crew`",
        ));
    }

    Ok(McpServer {
        name,
        command: required(&format!("{key}.command"), table.command)?,
        arguments: table.args.unwrap_or_default(),
        env: secrets::settings(&format!("{key}.env"), table.env, folder)?,
        is_on_host: table.host.unwrap_or(false),
    })
}
