//! Finds what a run holds that exists only on this machine.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::base::base_branch;
use crate::adapters::git::{Oid, Repo, RunRefs, Worktree, WorktreeCondition};
use crate::error::Result;
use crate::model::pull::PullState;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::output::text;
use crate::runtime::git_sandbox;
use crate::sys::wait;

/// What removing a run's worktree and refs would lose.
#[derive(Default)]
pub struct UnsavedWork {
    /// Each thing that would be lost, in words.
    pub findings: Vec<String>,
    /// The run's branch and its refs under `refs/crew/`, as they were when they were judged.
    pub refs: BTreeMap<String, Oid>,
    /// Every commit that the run holds, the branch's first.
    pub tips: Vec<Oid>,
    /// The submodules that have changes or unpushed commits.
    pub submodules: Vec<PathBuf>,
    /// The agent's private git directory could not be read.
    pub is_unpublished: bool,
}

/// Publishes the agent's commits to the clone, then looks for work that is nowhere else.
pub fn find(crew: &Crew, run: &Run) -> Result<UnsavedWork> {
    let mut work = UnsavedWork::default();
    if let Err(error) = crew.link(run).publish() {
        work.findings.push(error.to_string());
        work.is_unpublished = true;
    }

    work.findings.extend(lost_job(crew, run));

    match Worktree::of(run).condition()? {
        WorktreeCondition::Linked(_) => find_in_worktree(crew, run, &mut work)?,
        WorktreeCondition::Unregistered => work
            .findings
            .push("a folder that git no longer knows as a worktree".into()),
        WorktreeCondition::Missing | WorktreeCondition::Foreign => {}
    }

    find_commits(crew, run, &mut work)?;
    Ok(work)
}

/// Describes the run's job that was lost, if no agent has gone on without it.
pub fn lost_job(crew: &Crew, run: &Run) -> Option<String> {
    let node = crew.link(run).lost_node()?;
    Some(format!(
        "a job on {node} that did not hand its last edits back"
    ))
}

fn find_in_worktree(crew: &Crew, run: &Run, work: &mut UnsavedWork) -> Result<()> {
    let worktree = Worktree::of(run);
    let changes = worktree.changes()?;
    if !changes.are_none() {
        work.findings
            .push(format!("uncommitted changes ({changes})"));
    }
    if let Some(operation) = worktree.unfinished_operation(&crew.machine.files(run).git())? {
        work.findings.push(format!("an unfinished {operation}"));
    }

    work.submodules = in_submodules(crew, run)?;
    for path in &work.submodules {
        work.findings
            .push(format!("work in the submodule {}", path.display()));
    }
    Ok(())
}

/// The submodules that have changes or unpushed commits.
pub fn in_submodules(crew: &Crew, run: &Run) -> Result<Vec<PathBuf>> {
    let worktree = Worktree::of(run);
    if worktree.filled_gitlinks()?.is_empty() {
        return Ok(Vec::new());
    }
    worktree.submodules_with_work(&git_sandbox::git_prefix(&crew.machine, run)?)
}

fn find_commits(crew: &Crew, run: &Run, work: &mut UnsavedWork) -> Result<()> {
    let repo = Repo::of(run);
    let names = RunRefs::of(&run.id);
    let branch = format!("refs/heads/{}", run.place.branch);
    work.refs = repo.refs(&[
        &branch,
        &names.published(),
        &names.agent(),
        &names.diverged(),
    ])?;
    work.refs
        .retain(|name, _| name.starts_with("refs/crew/") || *name == branch);

    let tips = named_tips(run, &work.refs)?;
    let mut safe_commits = SafeCommits::new(crew, run)?;
    for (name, tip) in tips {
        // A tag may point at something that is not a commit. Such a tag stays as it is.
        let Some(tip) = repo.commit(tip.as_str())? else {
            continue;
        };
        if work.tips.contains(&tip) {
            continue;
        }

        let count = safe_commits.unpushed(&tip)?;
        if count > 0 {
            let commits = text::count(count, "unpushed commit");
            work.findings.push(format!("{commits} on {name}"));
        }
        work.tips.push(tip);
    }
    Ok(())
}

/// Returns each tip with the name that a finding gives it: the branch, then the worktree's own
/// tips, then the agent's refs.
fn named_tips(run: &Run, refs: &BTreeMap<String, Oid>) -> Result<Vec<(String, Oid)>> {
    let branch = format!("refs/heads/{}", run.place.branch);
    let published = RunRefs::of(&run.id).published();

    let mut tips = Vec::new();
    if let Some(tip) = refs.get(&branch) {
        tips.push((run.place.branch.clone(), tip.clone()));
    }
    for tip in Worktree::of(run).own_tips()? {
        tips.push(("the worktree's HEAD".to_owned(), tip));
    }
    for (name, tip) in refs {
        if *name != branch && *name != published {
            tips.push((name.clone(), tip.clone()));
        }
    }
    Ok(tips)
}

/// The commits that are safely elsewhere. The network is asked only when what the clone knows is
/// not enough.
struct SafeCommits<'a> {
    crew: &'a Crew,
    run: &'a Run,
    repo: Repo,
    base_branch: Option<String>,
    safe: Vec<Oid>,
    has_asked: bool,
}

impl<'a> SafeCommits<'a> {
    fn new(crew: &'a Crew, run: &'a Run) -> Result<Self> {
        let repo = Repo::of(run);
        let base_branch = base_branch(crew, run)?;

        let mut safe = Vec::new();
        for base in run.place.base.iter().chain(run.current_base()) {
            safe.extend(repo.commit(&base.commit)?);
        }
        if let Some(branch) = base_branch
            .as_ref()
            .filter(|branch| **branch != run.place.branch)
        {
            safe.extend(repo.tip(&format!("refs/heads/{branch}"))?);
        }

        Ok(Self {
            crew,
            run,
            repo,
            base_branch,
            safe,
            has_asked: false,
        })
    }

    /// Counts the commits up to `tip` that are not safe. Work that the base has absorbed counts as
    /// none.
    fn unpushed(&mut self, tip: &Oid) -> Result<usize> {
        let branch = &self.run.place.branch;
        let mut count = self.repo.unpushed(tip, branch, &self.safe)?;
        if count > 0 && !self.has_asked {
            self.has_asked = true;
            self.ask_remote();
            count = self.repo.unpushed(tip, branch, &self.safe)?;
        }

        let base = match &self.base_branch {
            Some(name) => self.repo.tip(&self.repo.tracking_ref(name))?,
            None => None,
        };
        match base {
            Some(base) if count > 0 && self.repo.is_absorbed(tip, &base)? => Ok(0),
            _ => Ok(count),
        }
    }

    /// Adds the heads of merged pull requests and the remote's branch to the safe commits. Whatever
    /// fails here only means that less is known to be safe.
    fn ask_remote(&mut self) {
        let repo = &self.repo;
        let place = &self.run.place;
        let list_pulls = || self.crew.github_of(self.run)?.pulls(&place.branch);
        let fetch = || {
            if let Some(base_branch) = &self.base_branch {
                let _ = repo.fetch(base_branch);
            }
            repo.push_side()
                .fetch_if_present(&place.branch)
                .ok()
                .flatten()
        };
        let (pulls, pushed) = wait::both(list_pulls, fetch);

        for pull in pulls.unwrap_or_default() {
            if pull.state == PullState::Merged {
                self.safe.extend(repo.pull_head(&pull));
            }
        }
        self.safe.extend(pushed);
    }
}
