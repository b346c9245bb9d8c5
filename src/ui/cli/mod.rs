//! Parses the command line and hands it to the command's own file, which calls one operation and
//! renders the result.

mod allow;
mod ask;
mod attach;
mod claim;
mod cleanup;
mod cluster;
mod cockpit;
mod comment;
mod completions;
mod config;
mod demo;
mod diff;
mod doctor;
mod exec;
mod finish;
mod focus;
mod help;
mod init;
mod internal;
mod interrupt;
mod logs;
mod mcp;
mod new;
mod open;
mod output;
mod recap;
mod report;
mod resume;
pub mod review;
mod run;
mod send;
mod serve;
mod service;
mod setup;
mod source;
mod start;
mod status;
mod sync;
mod target;
mod task;
mod ticket;
mod upgrade;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::error::{Error, Kind, Result};
use crate::model::ticket::TicketId;
use crate::output::log::{self, Console};
use crate::runtime::link::HostLink;

/// Turns a backlog into pull requests, with a sandboxed agent for each ticket
#[derive(Parser)]
#[command(name = "crew", version)]
struct Cli {
    #[command(subcommand)]
    command: AnyCommand,
    /// Also show every subprocess and request
    #[arg(short, long, global = true)]
    verbose: bool,
}

#[derive(Subcommand)]
enum AnyCommand {
    #[command(flatten)]
    Host(HostCommand),
    Finish(finish::Args),
    Sync(sync::Args),
    Claim(claim::Args),
    Comment(comment::Args),
    Ask(ask::Args),
    Review(review::Args),
    Ticket(ticket::Args),
    Diff(diff::Args),
    Mcp(mcp::Args),
    Task(task::Args),
    #[command(flatten)]
    Internal(internal::InternalCommand),
}

/// The commands that an agent cannot use.
#[derive(Subcommand)]
enum HostCommand {
    Run(run::Args),
    Start(start::Args),
    Source(source::Args),
    Upgrade(upgrade::Args),
    New(new::Args),
    Open(open::Args),
    Doctor(doctor::Args),
    #[command(alias = "stop")]
    Interrupt(interrupt::Args),
    Resume(resume::Args),
    Cleanup(cleanup::Args),
    Exec(exec::Args),
    Focus(focus::Args),
    Allow(allow::Args),
    Setup(setup::Args),
    Demo(demo::Args),
    Init(init::Args),
    Config(config::Args),
    Service(service::Args),
    Cluster(cluster::Args),
    Status(status::Args),
    Recap(recap::Args),
    Cockpit(cockpit::Args),
    Serve(serve::Args),
    Logs(logs::Args),
    Attach(attach::Args),
    Send(send::Args),
    Completions(completions::Args),
}

fn command() -> clap::Command {
    Cli::command().help_template(help::template())
}

/// Runs the command that this process was started with, and prints its error if it fails.
pub fn main() -> ExitCode {
    let result = internal::run_resident().unwrap_or_else(parse_and_execute);
    let code = result.unwrap_or_else(|error| {
        output::print_error(&error);
        tracing::debug!("failed: {}", error.to_line());
        ExitCode::from(if error.kind() == Kind::Usage { 2 } else { 1 })
    });
    log::flush();
    code
}

fn parse_and_execute() -> Result<ExitCode> {
    completions::answer_shell();
    let cli = Cli::from_arg_matches(&command().get_matches()).unwrap_or_else(|error| error.exit());

    let console = match cli.command {
        AnyCommand::Internal(_) | AnyCommand::Host(HostCommand::Cockpit(_)) => Console::Silent,
        _ if cli.verbose => Console::Verbose,
        _ => Console::Progress,
    };
    log::start(console);

    execute(cli.command)
}

fn execute(command: AnyCommand) -> Result<ExitCode> {
    let is_for_a_person = match &command {
        AnyCommand::Task(args) => !args.is_for_agents(),
        command => matches!(command, AnyCommand::Host(_)),
    };
    if is_for_a_person && HostLink::find().is_some() {
        return Err(Error::new("that command is for a person on the host")
            .hint("inside a run there are `crew finish`, `sync`, `claim`, `comment`, `ask`, `ticket`, `diff` and `mcp`"));
    }

    match command {
        AnyCommand::Task(args) => task::run(&args),
        AnyCommand::Host(command) => execute_on_host(command),
        AnyCommand::Finish(args) => finish::run(&args),
        AnyCommand::Sync(args) => sync::run(&args),
        AnyCommand::Claim(args) => claim::run(&args),
        AnyCommand::Comment(args) => comment::run(&args),
        AnyCommand::Ask(args) => ask::run(&args),
        AnyCommand::Review(args) => review::run(&args),
        AnyCommand::Ticket(args) => ticket::run(&args),
        AnyCommand::Diff(args) => diff::run(&args),
        AnyCommand::Mcp(args) => mcp::run(&args),
        AnyCommand::Internal(command) => internal::run(command),
    }
}

fn execute_on_host(command: HostCommand) -> Result<ExitCode> {
    match command {
        HostCommand::Run(args) => run::run(&args),
        HostCommand::Start(args) => start::run(&args),
        HostCommand::Source(args) => source::run(&args),
        HostCommand::Upgrade(args) => upgrade::run(&args),
        HostCommand::New(args) => new::run(&args),
        HostCommand::Open(args) => open::run(&args),
        HostCommand::Doctor(args) => doctor::run(&args),
        HostCommand::Interrupt(args) => interrupt::run(&args),
        HostCommand::Resume(args) => resume::run(&args),
        HostCommand::Cleanup(args) => cleanup::run(&args),
        HostCommand::Exec(args) => exec::run(&args),
        HostCommand::Focus(args) => focus::run(&args),
        HostCommand::Allow(args) => allow::run(&args),
        HostCommand::Setup(args) => setup::run(&args),
        HostCommand::Demo(args) => demo::run(&args),
        HostCommand::Init(args) => init::run(&args),
        HostCommand::Config(args) => config::run(&args),
        HostCommand::Service(args) => service::run(&args),
        HostCommand::Cluster(args) => cluster::run(&args),
        HostCommand::Status(args) => status::run(&args),
        HostCommand::Recap(args) => recap::run(&args),
        HostCommand::Cockpit(args) => cockpit::run(&args),
        HostCommand::Serve(args) => serve::run(&args),
        HostCommand::Logs(args) => logs::run(&args),
        HostCommand::Attach(args) => attach::run(&args),
        HostCommand::Send(args) => send::run(&args),
        HostCommand::Completions(args) => completions::run(&args),
    }
}

fn exit_code(is_good: bool) -> ExitCode {
    if is_good {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}

/// Parses an `ID` argument for clap, which itself says that a bad value is invalid, so only the
/// hints are returned.
fn ticket_id(text: &str) -> Result<TicketId, String> {
    text.parse()
        .map_err(|error: Error| error.hints().join("; "))
}
