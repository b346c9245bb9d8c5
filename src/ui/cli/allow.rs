//! `crew allow`: adds hosts to those that sandboxed agents may reach, removes them, or lists them.

use std::process::ExitCode;

use super::output::{self, say};
use crate::error::{Error, Result};
use crate::model::host::HostPattern;
use crate::model::run::Run;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::find;

/// Let sandboxed agents reach a host, at once and from now on
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        crew allow docs.rs\n  \
        crew allow '*.example.com' --ticket HRD-442\n  \
        crew allow")]
pub struct Args {
    /// `host`, `*.suffix` or `host:port`; with none, list what has been allowed
    #[arg(value_name = "HOST")]
    hosts: Vec<String>,
    /// For this ticket's run only
    #[arg(long, value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
    /// Take the hosts off the list again
    #[arg(long, requires = "hosts")]
    remove: bool,
    /// Print the list as JSON
    #[arg(long, conflicts_with = "hosts")]
    json: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let hosts: Vec<HostPattern> = args
        .hosts
        .iter()
        .map(|host| host.parse())
        .collect::<Result<_>>()?;
    let crew = Crew::open()?;
    let run = args
        .ticket
        .as_ref()
        .map(|id| find::find_run(&crew, id))
        .transpose()?;

    for host in &hosts {
        if args.remove {
            disallow(&crew, host, run.as_ref())?;
        } else {
            allow(&crew, host, run.as_ref())?;
        }
    }

    let scope = run.as_ref().map(|run| &run.id);
    if args.json {
        output::json(&serde_json::json!({"hosts": crew.store().allowed_hosts(scope)?}))?;
    } else if hosts.is_empty() {
        for host in crew.store().allowed_hosts(scope)? {
            say(host.to_string());
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn allow(crew: &Crew, host: &HostPattern, run: Option<&Run>) -> Result<()> {
    crew.store().allow_host(host, run.map(|run| &run.id))?;
    say(format!("{host} is allowed for {}", scope_name(run)));
    Ok(())
}

fn disallow(crew: &Crew, host: &HostPattern, run: Option<&Run>) -> Result<()> {
    let whom = scope_name(run);
    let was_allowed = crew.store().disallow_host(host, run.map(|run| &run.id))?;
    if !was_allowed {
        return Err(
            Error::new(format!("{host} was not added by `crew allow` for {whom}"))
                .hint("`crew allow` lists those that were"),
        );
    }
    say(format!("{host} is no longer allowed for {whom}"));
    Ok(())
}

fn scope_name(run: Option<&Run>) -> String {
    run.map_or_else(|| "every run".into(), |run| run.ticket.id.to_string())
}
