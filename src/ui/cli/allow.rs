//! `crew allow`

use std::process::ExitCode;

use super::output::{self, say};
use crate::error::{Error, Result};
use crate::model::host::HostPattern;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::find;

/// Let sandboxed agents reach a host, at once and from now on
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  crew allow docs.rs\n  crew allow '*.example.com' --ticket HRD-442\n  crew allow"
)]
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
    let scope = run.as_ref().map(|run| &run.id);
    let whom = run
        .as_ref()
        .map_or_else(|| "every run".into(), |run| run.ticket.id.to_string());
    for host in &hosts {
        if !args.remove {
            crew.store().allow_host(host, scope)?;
            say(format!("{host} is allowed for {whom}"));
        } else if crew.store().disallow_host(host, scope)? {
            say(format!("{host} is no longer allowed for {whom}"));
        } else {
            return Err(
                Error::new(format!("{host} was not added by `crew allow` for {whom}"))
                    .hint("`crew allow` lists those that were"),
            );
        }
    }
    if args.json {
        output::json(&serde_json::json!({"hosts": crew.store().allowed_hosts(scope)?}))?;
    } else if hosts.is_empty() {
        crew.store()
            .allowed_hosts(scope)?
            .iter()
            .for_each(|host| say(host.to_string()));
    }
    Ok(ExitCode::SUCCESS)
}
