//! The MCP servers that the user gives to agents.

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
    pub is_on_host: bool,
}

pub fn resolve(file: file::McpTable, folder: &Path) -> Result<Vec<McpServer>> {
    let server = |(name, file): (String, file::McpServerTable)| {
        let key = format!("mcp.servers.{name}");
        if name == "crew"
            || !name.starts_with(char::is_alphanumeric)
            || !name
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        {
            return Err(invalid(
                &key,
                "must be named with letters, digits, - and _, and not `crew`",
            ));
        }
        let command = required(&format!("{key}.command"), file.command)?;
        let env = secrets::settings(&format!("{key}.env"), file.env, folder)?;
        Ok(McpServer {
            name,
            command,
            arguments: file.args.unwrap_or_default(),
            env,
            is_on_host: file.host.unwrap_or(false),
        })
    };
    file.servers.into_iter().flatten().map(server).collect()
}
