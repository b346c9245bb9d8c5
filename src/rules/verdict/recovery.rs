//! Says how to recover work that has not reached a pull request, with a command to paste.

use super::evidence::{Branch, Evidence};
use crate::output::text::quoted;

/// Returns the reason and the next step for a worktree that is unregistered or dirty.
pub(super) fn worktree_recovery(evidence: &Evidence) -> Option<(String, String)> {
    let id = evidence.ticket.lower();
    if evidence.is_unregistered {
        let step = format!("crew cleanup {id} --force");
        let reason = format!(
            "git no longer knows the worktree; `{step}` saves its files under a ref and removes it"
        );
        return Some((reason, step));
    }

    let changes = evidence.worktree.filter(|changes| !changes.are_none())?;
    let dir = quoted(&evidence.run.as_ref()?.place.worktree);
    let step = format!("crew resume {id}");
    let reason = format!(
        "dirty worktree ({changes}); run `{step}`, or commit or stash in {dir}, \
         then re-run `crew doctor --ticket {id}`"
    );
    Some((reason, step))
}

/// Returns the reason and the next step for commits that have not reached a pull request.
pub(super) fn branch_recovery(evidence: &Evidence) -> Option<(String, String)> {
    let branch = evidence.branch.as_ref()?;
    let name = quoted(&branch.name);
    let with_step = |what: &str, command: &str| {
        let step = in_clone(branch, command);
        Some((format!("{what}; {step}"), step))
    };

    if let Some(stray) = branch.strays.first()
        && (branch.unpushed == 0 || stray.contains("/diverged/"))
    {
        let log = format!("git log {name}..{}", quoted(stray));
        return with_step("the agent has commits that are not on the branch", &log);
    }

    // Every step goes through the finish, so that no work leaves without its checks.
    let what = match (branch.unpushed, branch.pushed) {
        (0, 0) => return None,
        (0, _) if evidence.pull.is_ok() => "remote branch exists without a PR",
        (0, _) => {
            let what = "remote branch exists, and whether it has a PR is unknown";
            return with_step(what, &format!("gh pr list --head {name} --state all"));
        }
        _ if evidence.worktree.is_some() => "clean worktree with un-pushed local branch",
        _ => "stranded local branch (no worktree)",
    };
    Some(finish_recovery(evidence, what))
}

/// Returns the reason and the next step for commits that lack only a finish. A branch with no
/// worktree needs a run first, which takes the branch up.
fn finish_recovery(evidence: &Evidence, what: &str) -> (String, String) {
    let id = evidence.ticket.lower();
    let start = format!("crew run --ticket {id}");
    if let Some((run, branch)) = evidence.run.as_ref().zip(evidence.branch.as_ref())
        && run.place.branch != branch.name
    {
        let step = format!("crew resume {id}");
        let reason = format!(
            "the work is on {}, and a finish delivers only {}; put it there, or run `{step}`",
            branch.name, run.place.branch
        );
        return (reason, step);
    }

    let step = match (&evidence.run, evidence.worktree) {
        (Some(_), Some(_)) => format!("crew finish {id}"),
        (Some(_), None) => format!("crew cleanup {id} && {start}"),
        (None, _) => start,
    };

    let is_refused = evidence
        .run
        .as_ref()
        .is_some_and(|run| run.delivery.is_refused);
    let reason = match evidence.worktree {
        None => format!("{what}; `{step}` gives it an agent, who can finish it"),
        Some(_) if is_refused => format!(
            "{what}; its last finish was refused, as `crew logs {id}` shows; fix that and run `{step}`"
        ),
        Some(_) => format!("{what}; run `{step}`"),
    };
    (reason, step)
}

/// Makes a command run in the clone, where git runs no hook that the agent could have written.
fn in_clone(branch: &Branch, command: &str) -> String {
    format!("cd {} && {command}", quoted(&branch.clone))
}
