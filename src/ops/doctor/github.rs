//! Tries what a finish needs of GitHub: a gh that is recent enough, a login, and the permissions.

use crate::adapters::github::{self, OLDEST_VERSION};
use crate::error::{Error, Kind, Result};
use crate::model::name::RepoName;
use crate::ops::crew::Crew;
use crate::output::report::Row;
use crate::sys::{process, wait};

/// How many repositories are asked about at once.
const AT_ONCE: usize = 8;

pub(super) fn program_row() -> Row {
    let install = format!("run `{}`", process::install_command("gh"));
    let Some(path) = process::find_program("gh") else {
        return Row::unknown("gh")
            .detail("not installed, so pull requests cannot be looked up")
            .hint(install);
    };

    match github::version() {
        Some((major, minor)) if (major, minor) < OLDEST_VERSION => {
            let (needed_major, needed_minor) = OLDEST_VERSION;
            Row::failed("gh")
                .detail(format!(
                    "{major}.{minor}, and crew needs {needed_major}.{needed_minor} or later"
                ))
                .hint("install a newer one from https://cli.github.com")
        }
        Some((major, minor)) => {
            Row::ok("gh").detail(format!("{major}.{minor}, {}", path.display()))
        }
        None => Row::ok("gh").detail(path.display()),
    }
}

/// Returns a row for each repository that is on a GitHub, or that the app is to act in.
pub(super) fn repository_rows(crew: &Crew) -> Vec<Row> {
    let mut rows = Vec::new();
    for names in crew.config.repositories.chunks(AT_ONCE) {
        let found = wait::each(names, |name| repository_row(crew, name));
        rows.extend(found.into_iter().flatten());
    }
    rows
}

fn repository_row(crew: &Crew, name: &RepoName) -> Option<Row> {
    let label = match crew.config.github_app {
        Some(_) => format!("GitHub App for {name}"),
        None => format!("GitHub for {name}"),
    };
    let github = match crew.github(name) {
        Ok(github) => github,
        Err(error) => return Some(Row::failed(label).because(&error)),
    };
    let Some(address) = github.address() else {
        return crew
            .config
            .github_app
            .as_ref()
            .map(|_| Row::ok(label).detail("it gives a token"));
    };

    let fork = github
        .fork_owner()
        .map(|owner| format!(", from {owner}'s fork"))
        .unwrap_or_default();
    Some(match require_access(crew, &github) {
        // Neither says that anything is wrong with the login, and gh has a row of its own.
        Err(error) if matches!(error.kind(), Kind::Unavailable | Kind::NotFound) => {
            Row::unknown(label).because(&error)
        }
        Err(error) => Row::failed(label).because(&error),
        Ok(()) => match github.try_reading_checks() {
            Ok(()) => Row::ok(label).detail(format!("pull requests open in {address}{fork}")),
            Err(error) => {
                Row::unknown(label).because(&error.within("failed checks will reach no agent"))
            }
        },
    })
}

fn require_access(crew: &Crew, github: &github::Github) -> Result<()> {
    let may_push = github.may_push()?;
    // GitHub gives an app the permission to read, whatever it may do.
    if may_push != Some(false) || github.fork_owner().is_some() || crew.config.github_app.is_some()
    {
        return Ok(());
    }
    Err(Error::new("you may not push to it").hint(
        "ask for write access, or add your fork as a remote and run `git config remote.pushDefault NAME` in the clone",
    ))
}
