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

    let open = format!("gh pr create --head {name} --fill");
    if branch.unpushed > 0 {
        let push_and_open = format!("{} && {open}", push_command(branch));
        return match evidence.worktree {
            Some(_) => Some(finish_recovery(evidence, in_clone(branch, &push_and_open))),
            None => with_step("stranded local branch (no worktree)", &push_and_open),
        };
    }

    if branch.pushed == 0 {
        None
    } else if evidence.pull.is_ok() {
        with_step("remote branch exists without a PR", &open)
    } else {
        let what = "remote branch exists, and whether it has a PR is unknown";
        with_step(what, &format!("gh pr list --head {name} --state all"))
    }
}

/// Returns the reason and the next step for a clean worktree with unpushed commits. `by_hand`
/// delivers them without a finish, and is not offered once a finish has been refused.
fn finish_recovery(evidence: &Evidence, by_hand: String) -> (String, String) {
    let id = evidence.ticket.lower();
    let what = "clean worktree with un-pushed local branch";
    let finish = format!("crew finish {id}");
    let is_refused = evidence
        .run
        .as_ref()
        .is_some_and(|run| run.delivery.is_refused);

    if is_refused {
        let reason = format!(
            "{what}; its last finish was refused, as `crew logs {id}` shows; \
             fix that and run `{finish}`"
        );
        (reason, finish)
    } else {
        let reason = format!("{what}; run `{finish}`, or without its checks: {by_hand}");
        (reason, by_hand)
    }
}

/// Makes a command run in the clone, where git runs no hook that the agent could have written.
fn in_clone(branch: &Branch, command: &str) -> String {
    format!("cd {} && {command}", quoted(&branch.clone))
}

fn push_command(branch: &Branch) -> String {
    let remote = quoted(&branch.remote);
    let mut push = format!("git push -u {remote} {}", quoted(&branch.name));
    if branch.is_rewritten {
        push += " --force-with-lease --force-if-includes";
    }
    push
}
