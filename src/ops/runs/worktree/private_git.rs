//! Sets up the git directory that a sandboxed agent works in, in place of the clone's.

use super::base;
use crate::adapters::git::{PrivateGit, Repo};
use crate::config::GithubAccess;
use crate::error::Result;
use crate::model::address::RepoAddress;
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
        Some(web_address(crew, &Repo::of(run).push_side())?)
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
fn web_address(crew: &Crew, repo: &Repo) -> Result<String> {
    let url = repo.remote_url()?;
    let is_network = RepoAddress::parse(&url);
    let address = crew
        .github_address(repo, false)
        .filter(|_| is_network.is_some())
        .or(is_network);
    Ok(
        match (url.split_once("://"), url.rsplit_once('@'), address) {
            (Some((scheme @ ("http" | "https"), _)), Some((_, rest)), _) => {
                format!("{scheme}://{rest}")
            }
            (_, _, Some(address)) if address.is_ssh => address.web_url(),
            _ => url,
        },
    )
}
