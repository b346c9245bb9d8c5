//! The command line. Each command parses, calls one operation, and renders.

mod allow;
mod cleanup;
mod demo;
mod doctor;
mod interrupt;
mod new;
mod output;
mod report;
mod resume;
mod run;
mod setup;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::{Kind, Result};
use crate::log::{self, Console};
use crate::supervisor;
use crate::ticket::TicketId;

/// Turns a backlog into pull requests, with one sandboxed agent and one git worktree for each ticket.
#[derive(Parser)]
#[command(name = "crew", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Also show every subprocess and request
    #[arg(short, long, global = true)]
    verbose: bool,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    New(new::Args),
    Doctor(doctor::Args),
    Interrupt(interrupt::Args),
    Resume(resume::Args),
    Cleanup(cleanup::Args),
    Allow(allow::Args),
    Setup(setup::Args),
    Demo(demo::Args),
    /// The process in a run's window
    #[command(hide = true)]
    Supervise {
        socket: PathBuf,
    },
    /// The first process in a run's sandbox
    #[command(hide = true)]
    Keep {
        socket: PathBuf,
    },
    #[command(hide = true)]
    Report(report::Args),
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    log::start(match cli.command {
        Command::Supervise { .. } | Command::Keep { .. } => Console::Silent,
        _ if cli.verbose => Console::Verbose,
        _ => Console::Progress,
    });
    execute(cli.command).unwrap_or_else(|error| {
        output::complain(&error);
        tracing::debug!("failed: {}", error.with_hints());
        ExitCode::from(if error.kind() == Kind::Usage { 2 } else { 1 })
    })
}

fn execute(command: Command) -> Result<ExitCode> {
    match command {
        Command::Run(args) => run::run(&args),
        Command::New(args) => new::run(&args),
        Command::Doctor(args) => doctor::run(&args),
        Command::Interrupt(args) => interrupt::run(&args),
        Command::Resume(args) => resume::run(&args),
        Command::Cleanup(args) => cleanup::run(&args),
        Command::Allow(args) => allow::run(&args),
        Command::Setup(args) => setup::run(&args),
        Command::Demo(args) => demo::run(&args),
        Command::Supervise { socket } => supervisor::supervise(&socket).map(|status| ExitCode::from(status as u8)),
        Command::Report(args) => Ok(report::run(&args)),
        Command::Keep { socket } => supervisor::keeper::inside::keep(&socket).map(|()| ExitCode::SUCCESS),
    }
}

fn exit_code(is_good: bool) -> ExitCode {
    if is_good { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn ticket_id(text: &str) -> Result<TicketId, String> {
    text.parse().map_err(|error: crate::error::Error| error.hints().join("; "))
}
