//! `crew config`: prints the resolved config, or its JSON Schema.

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
    match args.command {
        ConfigCommand::Show { json } => print_config(json)?,
        ConfigCommand::Schema => say(serde_json::to_string_pretty(&show::schema())?),
    }
    Ok(ExitCode::SUCCESS)
}

fn print_config(as_json: bool) -> Result<()> {
    let config = Config::discover()?;
    config.mask_secrets();
    config.log_warnings();
    let variables = config.overriding_variables();
    if as_json {
        return output::json(&serde_json::json!({
            "file": config.path,
            "values": config.entries(),
            "environment": variables,
        }));
    }

    say(paint(Style::Dim, &format!("# {}", config.path.display())));
    for entry in config.entries() {
        let setting = format!("{} = {}", entry.key, entry.value);
        let origin = paint(Style::Dim, &format!("# {}", entry.from));
        say(format!("{setting:64} {origin}"));
    }
    for (name, value) in &variables {
        let note = format!("# from the environment: {name} = {value}");
        say(paint(Style::Dim, &note));
    }
    Ok(())
}
