//! Finds out what git and GitHub have for a ticket. Each probe can fail alone, and doctor shows a
//! failure as "unknown".

use crate::adapters::git::{Oid, Repo, RunRefs, Worktree, WorktreeCondition};
use crate::error::Result;
use crate::model::changes::Changes;
use crate::model::pull::Pull;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base;
use crate::rules::verdict::{self, Branch};
use crate::sys::wait;

/// A worktree's uncommitted changes, and the branch that it is on unless its HEAD is detached.
pub struct Checkout {
    pub changes: Changes,
    pub branch: Option<String>,
}

pub struct LocalBranch {
    /// How many commits the branch is ahead of and behind the base.
    pub distance: Option<(usize, usize)>,
    pub base: String,
}

pub struct BranchFindings {
    pub branch: Branch,
    pub local: Result<Option<LocalBranch>>,
    pub is_on_remote: Result<bool>,
    pub pull: Result<Option<Pull>>,
}

/// Looks at the run's worktree. Returns `None` if git has no such worktree.
pub fn checkout(run: &Run) -> Result<Option<Checkout>> {
    let worktree = Worktree::of(run);
    match worktree.condition()? {
        WorktreeCondition::Linked(_) => Ok(Some(Checkout {
            changes: worktree.changes()?,
            branch: worktree.branch()?,
        })),
        _ => Ok(None),
    }
}

/// Looks at a ticket's branch in the clone, on the remote and on GitHub. `run` says where to look.
/// For a ticket that has none it is the run that the ticket would get, and `is_real` is false.
pub fn findings(crew: &Crew, run: &Run, is_real: bool, fetch: bool) -> BranchFindings {
    let repo = Repo::of(run);
    let name = &run.place.branch;
    let (pulls, remote) = wait::both(
        || crew.github_of(run)?.pulls(name),
        || {
            if fetch {
                repo.push_side().fetch_if_present(name)
            } else {
                repo.push_side().remote_tip(name)
            }
        },
    );

    let tip = repo.tip(&format!("refs/heads/{name}"));
    let base_branch = base::base_branch(crew, run).ok().flatten();
    let base_ref = repo.tracking_ref(&base_branch.unwrap_or_default());
    let tips = BranchTips {
        local: tip.clone().ok().flatten(),
        base: repo.tip(&base_ref).ok().flatten(),
        pushed: pushed_tip(&repo.push_side(), name, &remote),
    };

    let real_run = is_real.then_some(run);
    let pull = pulls.map(|pulls| {
        verdict::relevant_pull(&pulls, real_run, |pull| covers(&repo, &tips, pull)).cloned()
    });
    let mut branch = compare(&repo, run, &tips);
    if is_real {
        branch.strays = strays(&repo, run, tips.local.as_ref()).unwrap_or_default();
    }

    let local = |tip: Oid| LocalBranch {
        distance: tips
            .base
            .as_ref()
            .and_then(|base| repo.ahead_behind(&tip, base).ok()),
        base: base_ref.trim_start_matches("refs/remotes/").to_owned(),
    };
    BranchFindings {
        branch,
        local: tip.map(|tip| tip.map(local)),
        is_on_remote: remote.map(|tip| tip.is_some()),
        pull,
    }
}

/// The tips of a branch here, of its base, and of the branch on the remote, where they are known.
struct BranchTips {
    local: Option<Oid>,
    base: Option<Oid>,
    pushed: Option<Oid>,
}

/// Returns the tip of the remote's branch. With the remote out of reach, or not fetched, what the
/// clone last saw of it is the best there is.
fn pushed_tip(repo: &Repo, branch: &str, remote: &Result<Option<Oid>>) -> Option<Oid> {
    let last_seen = || repo.tip(&repo.tracking_ref(branch)).ok().flatten();
    match remote {
        Ok(None) => None,
        Ok(Some(tip)) => repo.commit(tip.as_str()).ok().flatten().or_else(last_seen),
        Err(_) => last_seen(),
    }
}

/// Whether a pull request took in all of the local branch.
fn covers(repo: &Repo, tips: &BranchTips, pull: &Pull) -> bool {
    let head = pull.head.as_deref().and_then(|head| Oid::parse(head).ok());
    let (Some(tip), Some(head)) = (&tips.local, head) else {
        return true;
    };

    // A head that this clone lacks has commits from elsewhere, on top of what was pushed.
    let is_all_pushed = tips.pushed.as_ref().is_none_or(|pushed| pushed == tip);
    repo.is_ancestor(tip, &head).unwrap_or(is_all_pushed)
}

/// Compares the local branch, the remote's branch and the base. The result lists no strays.
fn compare(repo: &Repo, run: &Run, tips: &BranchTips) -> Branch {
    let open_commits = |tip: Option<&Oid>, elsewhere: &[Oid]| {
        let Some(tip) = tip else {
            return 0;
        };
        let count = repo
            .unpushed(tip, &run.place.branch, elsewhere)
            .unwrap_or(0);
        let is_absorbed = |base| repo.is_absorbed(tip, base).unwrap_or(false);
        if count > 0 && tips.base.as_ref().is_some_and(is_absorbed) {
            0
        } else {
            count
        }
    };

    Branch {
        name: run.place.branch.clone(),
        clone: run.place.clone.clone(),
        remote: repo.push_side().remote().to_owned(),
        unpushed: open_commits(tips.local.as_ref(), tips.pushed.as_slice()),
        pushed: open_commits(tips.pushed.as_ref(), &[]),

        strays: Vec::new(),
    }
}

/// Returns the agent's refs that hold commits which the branch does not, a diverged tip first.
fn strays(repo: &Repo, run: &Run, tip: Option<&Oid>) -> Result<Vec<String>> {
    let names = RunRefs::of(&run.id);
    let refs = repo
        .refs(&[&names.agent(), &names.diverged()])?
        .into_iter()
        .rev()
        .filter(|(name, _)| !name.ends_with("/staged"));
    let elsewhere: Vec<Oid> = tip.cloned().into_iter().collect();

    Ok(refs
        .filter(|(_, oid)| {
            repo.unpushed(oid, &run.place.branch, &elsewhere)
                .is_ok_and(|count| count > 0)
        })
        .map(|(name, _)| name)
        .collect())
}
