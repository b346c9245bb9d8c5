//! What git and GitHub have for a ticket. Every probe can fail alone, and a failure is "unknown".

use crate::adapters::git::{Oid, Repo, RunRefs, Worktree, WorktreeCondition};
use crate::error::Result;
use crate::model::changes::Changes;
use crate::model::pull::Pull;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base;
use crate::rules::verdict::{self, Branch};
use crate::sys::wait;

pub struct Checkout {
    pub changes: Changes,
    pub branch: Option<String>,
}

pub struct LocalBranch {
    /// Ahead of and behind the base.
    pub distance: Option<(usize, usize)>,
    pub base: String,
}

pub struct BranchFindings {
    pub branch: Branch,
    pub local: Result<Option<LocalBranch>>,
    pub is_on_remote: Result<bool>,
    pub pull: Result<Option<Pull>>,
}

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

/// `run` says where to look. For a ticket that has none it is the run that the ticket would get, and `is_real` is false.
pub fn findings(crew: &Crew, run: &Run, is_real: bool, fetch: bool) -> BranchFindings {
    let repo = Repo::of(run);
    let ask_remote = || {
        if fetch {
            repo.fetch_if_present(&run.place.branch)
        } else {
            repo.remote_tip(&run.place.branch)
        }
    };
    let (pulls, remote) = wait::both(
        || crew.github(&run.place.repository)?.pulls(&run.place.branch),
        ask_remote,
    );
    let tip = repo.tip(&format!("refs/heads/{}", run.place.branch));
    let base_ref = repo.tracking_ref(
        &base::base_branch(crew, run)
            .ok()
            .flatten()
            .unwrap_or_default(),
    );
    let base = repo.tip(&base_ref).ok().flatten();
    // With the remote out of reach, or not fetched, what the clone last saw of it is the best there is.
    let last_seen = || {
        repo.tip(&repo.tracking_ref(&run.place.branch))
            .ok()
            .flatten()
    };
    let pushed = match &remote {
        Ok(None) => None,
        Ok(Some(tip)) => repo.commit(tip.as_str()).ok().flatten().or_else(last_seen),
        Err(_) => last_seen(),
    };
    let known_tip = tip.as_ref().ok().and_then(Option::as_ref);
    let covers = |pull: &Pull| match known_tip
        .zip(pull.head.as_deref().and_then(|head| Oid::parse(head).ok()))
    {
        // A head that this clone lacks has commits from elsewhere, on top of what was pushed.
        Some((tip, head)) => repo
            .is_ancestor(tip, &head)
            .unwrap_or(pushed.as_ref().is_none_or(|pushed| pushed == tip)),
        None => true,
    };
    let pull = pulls.map(|pulls| {
        verdict::relevant_pull(&pulls, Some(run).filter(|_| is_real), covers).cloned()
    });
    let open_commits = |tip: Option<&Oid>, elsewhere: &[Oid]| {
        let count = tip
            .and_then(|tip| repo.unpushed(tip, &run.place.branch, elsewhere).ok())
            .unwrap_or(0);
        let is_absorbed = || {
            tip.zip(base.as_ref())
                .is_some_and(|(tip, base)| repo.is_absorbed(tip, base).unwrap_or(false))
        };
        if count > 0 && is_absorbed() { 0 } else { count }
    };
    let branch = Branch {
        name: run.place.branch.clone(),
        clone: run.place.clone.clone(),
        remote: run.place.remote.clone(),
        unpushed: open_commits(known_tip, pushed.as_slice()),
        pushed: open_commits(pushed.as_ref(), &[]),
        is_rewritten: known_tip
            .zip(pushed.as_ref())
            .is_some_and(|(tip, pushed)| !repo.is_ancestor(pushed, tip).unwrap_or(true)),
        strays: if is_real {
            strays(&repo, run, known_tip).unwrap_or_default()
        } else {
            Vec::new()
        },
    };
    let local = |tip: Oid| LocalBranch {
        distance: base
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

/// The agent's refs that hold commits which the branch does not, a diverged tip first.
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
