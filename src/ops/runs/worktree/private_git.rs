//! Sets up the git directory that a sandboxed agent works in, in place of the clone's.

use super::base;
use crate::adapters::git::{PrivateGit, Repo};
use crate::config::GithubAccess;
use crate::error::Result;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::runtime::git_sandbox;

/// Makes the private git directory, or brings it and its remote up to date with the host.
pub fn prepare_git(crew: &Crew, run: &Run) -> Result<()> {
    let machine = &crew.machine;
    let files = machine.files(run);
    let private = PrivateGit::of(run, &files);
    if private.exists() {
        crew.link(run).publish()?;
        private.catch_up(
            &git_sandbox::git_prefix(machine, run)?,
            crew.link(run).is_alive(),
        )?;
    }

    let real_remote = if crew.config.sandbox.github == GithubAccess::Token {
        Some(web_address(&Repo::of(run).remote_url()?))
    } else {
        None
    };
    private.prepare(
        base::base_branch(crew, run)?.as_deref(),
        &files.home(),
        real_remote.as_deref(),
    )
}

/// A remote's address as a token can use it: over https, and without the credentials that it may
/// hold.
fn web_address(url: &str) -> String {
    match (url.split_once("://"), url.split_once('@')) {
        (Some((scheme @ ("http" | "https"), _)), Some((_, rest))) => format!("{scheme}://{rest}"),
        (Some(("ssh", _)), Some((_, rest))) => format!("https://{rest}"),
        (None, Some((_, rest))) if !url.starts_with('/') => {
            format!("https://{}", rest.replacen(':', "/", 1))
        }
        _ => url.into(),
    }
}
