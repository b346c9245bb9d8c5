//! The entry that makes an MCP client start `crew mcp`.

use serde_json::json;

use crate::error::Result;
use crate::sys::paths;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum McpClient {
    #[value(alias = "claude-code")]
    Claude,
    Codex,
    Cursor,
    Windsurf,
    Gemini,
}

impl McpClient {
    pub fn file(self) -> &'static str {
        match self {
            Self::Claude => "~/.claude.json",
            Self::Codex => "~/.codex/config.toml",
            Self::Cursor => "~/.cursor/mcp.json",
            Self::Windsurf => "~/.codeium/windsurf/mcp_config.json",
            Self::Gemini => "~/.gemini/settings.json",
        }
    }

    /// The path is whole, since an editor is often started with a bare `PATH`.
    pub fn entry(self) -> Result<String> {
        let mut server = json!({"command": paths::this_program()?, "args": ["mcp"]});
        if let Ok(config) = std::env::var("GROUNDCREW_CONFIG") {
            server["env"] =
                json!({"GROUNDCREW_CONFIG": paths::expand(&config, &std::env::current_dir()?)?});
        }
        match self {
            Self::Codex => Ok(toml::to_string(&json!({"mcp_servers": {"crew": server}}))?
                .trim_end()
                .into()),
            _ => Ok(serde_json::to_string_pretty(
                &json!({"mcpServers": {"crew": server}}),
            )?),
        }
    }
}
