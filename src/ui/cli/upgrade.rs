//! `crew upgrade`: tells someone who knows the command from groundcrew how crew is upgraded.

use std::process::ExitCode;

use crate::error::{Error, Result};

/// Say how to upgrade
#[derive(clap::Args)]
#[command(hide = true)]
pub struct Args {
    #[arg(value_name = "VERSION")]
    release: Option<String>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let release = args.release.as_deref().unwrap_or("the latest release");
    Err(Error::new(format!(
        "crew {} is not an npm package, and does not replace itself",
        env!("CARGO_PKG_VERSION")
    ))
    .hint(format!(
        "check out {release} and run `cargo install --locked --path .`; agents go on meanwhile"
    ))
    .hint("then restart the watcher, with `crew service install` if it is a service"))
}
