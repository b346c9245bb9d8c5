//! The sections of a ticket's report that describe its work as found now: the worktree, the
//! window, the branch and the pull request.

use super::findings::{BranchFindings, Checkout};
use crate::error::Result;
use crate::model::pull::PullState;
use crate::model::run::Run;
use crate::ops::runs::window::{attach_hint, with_window};
use crate::output::report::{Row, Section};
use crate::output::text::{self, quoted};
use crate::rules::verdict::Branch;

const MOST_STRAYS: usize = 10;

pub fn worktree(run: Option<&Run>, checkout: &Result<Option<Checkout>>) -> Section {
    const EXISTS: &str = "Host worktree exists";
    let rows = match (run, checkout) {
        (Some(run), Ok(Some(Checkout { changes, branch }))) => vec![
            Row::ok(EXISTS).detail(run.place.worktree.display()),
            if changes.are_none() {
                Row::ok("Working tree clean")
            } else {
                Row::failed("Working tree clean").detail(changes)
            },
            Row::passing_if(
                branch.as_ref() == Some(&run.place.branch),
                "Branch checked out",
            )
            .detail(branch.as_deref().unwrap_or("detached HEAD")),
        ],
        (_, Err(error)) => vec![Row::unknown(EXISTS).because(error)],
        _ => vec![Row::failed(EXISTS).detail("no worktree found for this ticket")],
    };
    Section::new("Worktree", rows)
}

/// Asks the terminal whether the run's window is open.
pub fn workspace(run: Option<&Run>) -> Section {
    const OPEN: &str = "Workspace pane open";
    let is_alive = match run {
        Some(run) => with_window(run, |terminal, query| terminal.is_alive(query)),
        None => Ok(false),
    };

    let row = match (run, is_alive) {
        (Some(run), Ok(true)) => Row::ok(OPEN).detail(format!(
            "{} — attach: `{}`",
            run.window_name(),
            attach_hint(run)
        )),
        (_, Err(error)) => Row::unknown(OPEN).because(&error),
        _ => Row::failed(OPEN).detail("no pane found for this ticket"),
    };
    Section::new("Workspace", vec![row])
}

pub fn branches(findings: Option<&BranchFindings>) -> [Section; 3] {
    let titles = ["Local branch", "Remote branch", "Pull request"];
    let Some(findings) = findings else {
        return titles.map(|title| Section::skipped(title, "repo dir unresolved"));
    };

    let [local, remote, pull] = titles;
    [
        Section::new(local, local_rows(findings)),
        Section::new(remote, vec![remote_row(findings)]),
        Section::new(pull, vec![pull_row(findings)]),
    ]
}

fn local_rows(findings: &BranchFindings) -> Vec<Row> {
    const EXISTS: &str = "Local branch exists";
    let branch = &findings.branch;
    let exists = match &findings.local {
        Ok(Some(local)) => Row::ok(EXISTS).detail(match local.distance {
            Some((ahead, behind)) => format!(
                "{}, {ahead} ahead / {behind} behind {}",
                branch.name, local.base
            ),
            None => branch.name.clone(),
        }),
        Ok(None) => Row::failed(EXISTS).detail("branch not in git"),
        Err(error) => Row::unknown(EXISTS).because(error),
    };

    let mut rows = vec![exists];
    for name in branch.strays.iter().take(MOST_STRAYS) {
        rows.push(stray_row(branch, name));
    }
    rows
}

/// Reports a ref that holds commits of the agent's which are not on the branch.
fn stray_row(branch: &Branch, name: &str) -> Row {
    let why = if name.contains("/diverged/") {
        "the branch moved on the host while the agent worked, so they diverged"
    } else {
        "it made another ref"
    };
    let hint = format!(
        "see them with `git -C {} log {}..{}`",
        quoted(&branch.clone),
        quoted(&branch.name),
        quoted(name)
    );

    Row::failed("Agent's commits are all on the branch")
        .detail(format!("{why}: {}", text::shorten(name, 200)))
        .hint(hint)
}

fn remote_row(findings: &BranchFindings) -> Row {
    let label = format!("Branch present on {}", findings.branch.remote);
    match &findings.is_on_remote {
        Ok(true) => Row::ok(label),
        Ok(false) => Row::failed(label).detail("not pushed"),
        Err(error) => Row::unknown(label).detail(format!("unknown: {error}")),
    }
}

fn pull_row(findings: &BranchFindings) -> Row {
    const OPEN: &str = "Open PR for this branch";
    match &findings.pull {
        Ok(Some(pull)) => {
            let label = if pull.state == PullState::Open {
                OPEN
            } else {
                "Merged PR for this branch"
            };
            Row::ok(label).detail(format!("#{} {}", pull.number, pull.url))
        }
        Ok(None) => Row::failed(OPEN).detail("none found"),
        Err(error) => Row::unknown(OPEN)
            .because(error)
            .detail(format!("unknown: {error}")),
    }
}
