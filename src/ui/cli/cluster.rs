//! `crew cluster`: sets a Docker Swarm up for the `swarm` runner, and undoes that.

use std::process::ExitCode;

use super::output::say;
use crate::config::Config;
use crate::error::Result;
use crate::model::pool::Pool;
use crate::ops::setup::cluster;
use crate::output::text;
use crate::sys::shutdown;

/// Set a Docker Swarm up to run agents on other machines
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew cluster init")]
pub struct Args {
    #[command(subcommand)]
    command: ClusterCommand,
}

#[derive(clap::Subcommand)]
enum ClusterCommand {
    /// Make the networks and the relay, and send crew to the nodes; safe to repeat
    #[command(after_help = "Example:\n  crew cluster init")]
    Init,
    /// Remove all of that again, with the repositories that the nodes have cached
    #[command(after_help = "Example:\n  crew cluster remove")]
    Remove {
        /// Also end the jobs that are running, whoever started them
        #[arg(long)]
        force: bool,
    },
}

pub fn run(args: &Args) -> Result<ExitCode> {
    shutdown::listen()?;
    let config = Config::discover()?;
    match args.command {
        ClusterCommand::Init => init(&config)?,
        ClusterCommand::Remove { force } => remove(&config, force)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn init(config: &Config) -> Result<()> {
    let ready = cluster::init(config)?;
    for node in &ready.nodes {
        match &node.obstacle {
            None => say(format!("{} is ready", node.name)),
            Some(why) => say(format!("{} takes no jobs: {why}", node.name)),
        }
    }

    let (host, port) = ready.relay;
    say(format!("The relay answers at {host}:{port}."));
    if config.caps()[Pool::Cluster] == 0 {
        say("Set local.runner, or a model's runner, to \"swarm\". `crew doctor` then tries a job.");
    } else {
        say("`crew doctor` tries a job there.");
    }
    Ok(())
}

fn remove(config: &Config, force: bool) -> Result<()> {
    let remains = cluster::remove(config, force)?;
    let volume = &remains.volume;
    say("crew's services, secrets, configs and networks are gone from the Swarm.");
    if !remains.full_on.is_empty() {
        say(format!(
            "The volume {volume} could not be emptied on {}.",
            text::list(&remains.full_on)
        ));
    }
    say(format!(
        "Swarm cannot remove a node's volume. On each node, this does:\n  \
         docker container prune --force --filter label={} && docker volume rm {volume}",
        remains.label
    ));
    Ok(())
}
