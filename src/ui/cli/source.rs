//! `crew source`: lists the sources of tickets, or tries them.

use std::process::ExitCode;

use serde::Serialize;
use serde_json::json;

use super::exit_code;
use super::output::{self, say};
use crate::adapters::source::Source;
use crate::error::Result;
use crate::ops::crew::Crew;
use crate::ops::tickets;
use crate::output::report::{Mark, Row, Section};
use crate::output::text;

/// List the sources of tickets, or try them
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew source list")]
pub struct Args {
    #[command(subcommand)]
    command: SourceCommand,
}

#[derive(clap::Subcommand)]
enum SourceCommand {
    /// List each source, and what it can do
    #[command(after_help = "Example:\n  crew source list --json")]
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Try each source, as doctor does
    #[command(after_help = "Example:\n  crew source verify jira")]
    Verify {
        /// Only this source
        name: Option<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Serialize)]
struct VerifiedSource {
    name: String,
    ok: bool,
    checks: Vec<Row>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let crew = Crew::open()?;
    match &args.command {
        SourceCommand::List { json } => list(&crew, *json).map(|()| ExitCode::SUCCESS),
        SourceCommand::Verify { name, json } => {
            verify(&tickets::sources(&crew, name.as_deref())?, *json)
        }
    }
}

fn list(crew: &Crew, as_json: bool) -> Result<()> {
    let width = crew
        .config
        .sources
        .all()
        .map(|source| source.name().len())
        .max()
        .unwrap_or(0);
    let mut listed = Vec::new();
    for source in crew.config.sources.all() {
        let abilities = [
            ("comments", source.takes_comments()),
            ("claims", source.can_claim()),
            ("agents-close", source.lets_agents_close()),
        ];
        let abilities: Vec<_> = abilities
            .into_iter()
            .filter(|(_, has)| *has)
            .map(|(name, _)| name)
            .collect();
        listed.push(json!({"name": source.name(), "kind": source.kind(), "abilities": abilities}));
        if !as_json {
            say(format!(
                "{:width$}  {:8}  {}",
                source.name(),
                source.kind(),
                text::list(abilities)
            )
            .trim_end());
        }
    }
    if as_json {
        output::json(&json!({"sources": listed}))?;
    }
    Ok(())
}

fn verify(sources: &[&dyn Source], as_json: bool) -> Result<ExitCode> {
    let verify_one = |source: &&dyn Source| {
        let checks = source.checks();
        VerifiedSource {
            name: source.name().to_string(),
            ok: checks.iter().all(|row| row.status != Mark::Failed),
            checks,
        }
    };
    let verified: Vec<_> = sources.iter().map(verify_one).collect();
    let is_good = verified.iter().all(|source| source.ok);

    if as_json {
        output::json(&json!({"ok": is_good, "sources": verified}))?;
    } else {
        let rows = verified
            .into_iter()
            .flat_map(|source| source.checks)
            .collect();
        say(Section::new("Tickets", rows).to_string().trim_end());
    }
    Ok(exit_code(is_good))
}
