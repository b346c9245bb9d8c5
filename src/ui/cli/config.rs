//! `crew config`

use std::process::ExitCode;

use super::output::{self, Style, paint, say};
use crate::config::{Config, show};
use crate::error::Result;

/// Show the resolved config, or its JSON Schema
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew config show")]
pub struct Args {
    #[command(subcommand)]
    command: ConfigCommand,
}

#[derive(clap::Subcommand)]
enum ConfigCommand {
    /// Print every value and where it came from, with secrets redacted
    #[command(after_help = "Example:\n  crew config show --json")]
    Show {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print the JSON Schema, for an editor
    #[command(after_help = "Example:\n  crew config schema > crew.schema.json")]
    Schema,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let ConfigCommand::Show { json } = args.command else {
        say(serde_json::to_string_pretty(&show::schema())?);
        return Ok(ExitCode::SUCCESS);
    };
    let config = Config::discover()?;
    config.learn_secrets();
    let variables = config.overriding_variables();
    if json {
        output::json(
            &serde_json::json!({"file": config.path, "values": config.entries(), "environment": variables}),
        )?;
        return Ok(ExitCode::SUCCESS);
    }
    say(paint(Style::Dim, &format!("# {}", config.path.display())));
    for entry in config.entries() {
        say(format!(
            "{:64} {}",
            format!("{} = {}", entry.key, entry.value),
            paint(Style::Dim, &format!("# {}", entry.from))
        ));
    }
    variables.iter().for_each(|(name, value)| {
        say(paint(
            Style::Dim,
            &format!("# from the environment: {name} = {value}"),
        ))
    });
    Ok(ExitCode::SUCCESS)
}
