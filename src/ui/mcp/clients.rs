//! Writes the config entry that makes an MCP client start `crew mcp`.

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
    /// Returns the client's config file, where the entry belongs.
    pub fn file(self) -> &'static str {
        match self {
            Self::Claude => "~/.claude.json",
            Self::Codex => "~/.codex/config.toml",
            Self::Cursor => "~/.cursor/mcp.json",
            Self::Windsurf => "~/.codeium/windsurf/mcp_config.json",
            Self::Gemini => "~/.gemini/settings.json",
        }
    }

    /// Returns the entry in the client's own format. The path to crew is absolute, since an editor
    /// is often started with a bare `PATH`.
    pub fn entry(self) -> Result<String> {
        let mut server = json!({"command": paths::lasting_program()?, "args": ["mcp"]});
        if let Ok(config) = std::env::var("GROUNDCREW_CONFIG") {
            let config = paths::expand(&config, &std::env::current_dir()?)?;
            server["env"] = json!({"GROUNDCREW_CONFIG": config});
        }

        if self == Self::Codex {
            let entry = json!({"mcp_servers": {"crew": server}});
            Ok(toml::to_string(&entry)?.trim_end().into())
        } else {
            let entry = json!({"mcpServers": {"crew": server}});
            Ok(serde_json::to_string_pretty(&entry)?)
        }
    }
}
