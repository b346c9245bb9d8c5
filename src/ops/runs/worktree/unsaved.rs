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

#[derive(Default)]
pub struct UnsavedWork {
    /// Each thing that would be lost, in words.
    pub findings: Vec<String>,
    /// The run's branch and its refs under `refs/crew/`, as they were when they were judged.
    pub refs: BTreeMap<String, Oid>,
    /// Every commit that the run holds, the branch's first.
    pub tips: Vec<Oid>,
    pub submodules: Vec<PathBuf>,
    /// The agent's private git directory could not be read.
    pub is_unpublished: bool,
}

pub fn find(crew: &Crew, run: &Run) -> Result<UnsavedWork> {
    let mut work = UnsavedWork::default();
    if let Err(error) = crew.link(run).publish() {
        work.findings.push(error.to_string());
        work.is_unpublished = true;
    }
    let worktree = Worktree::of(run);
    match worktree.condition()? {
        WorktreeCondition::Linked(_) => {
            let changes = worktree.changes()?;
            work.findings
                .extend((!changes.are_none()).then(|| format!("uncommitted changes ({changes})")));
            work.findings.extend(
                worktree
                    .unfinished_operation(&crew.machine.files(run).git())?
                    .map(|operation| format!("an unfinished {operation}")),
            );
            work.submodules = in_submodules(crew, run)?;
            work.findings.extend(
                work.submodules
                    .iter()
                    .map(|path| format!("work in the submodule {}", path.display())),
            );
        }
        WorktreeCondition::Unregistered => work
            .findings
            .push("a folder that git no longer knows as a worktree".into()),
        WorktreeCondition::Missing | WorktreeCondition::Foreign => {}
    }
    find_commits(crew, run, &mut work)?;
    Ok(work)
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
    let own = work
        .refs
        .get(&branch)
        .map(|tip| (run.place.branch.clone(), tip.clone()));
    let agents = work
        .refs
        .iter()
        .filter(|(name, _)| **name != branch && **name != names.published());
    let heads = Worktree::of(run)
        .own_tips()?
        .into_iter()
        .map(|tip| ("the worktree's HEAD".to_owned(), tip));
    let mut safe_commits = SafeCommits::new(crew, run)?;
    for (name, tip) in own
        .into_iter()
        .chain(heads)
        .chain(agents.map(|(name, tip)| (name.clone(), tip.clone())))
    {
        // A tag may point at something that is not a commit. It stays as it is.
        let Some(tip) = repo
            .commit(tip.as_str())?
            .filter(|tip| !work.tips.contains(tip))
        else {
            continue;
        };
        if let count @ 1.. = safe_commits.unpushed(&tip)? {
            work.findings.push(format!(
                "{} on {name}",
                text::count(count, "unpushed commit")
            ));
        }
        work.tips.push(tip);
    }
    Ok(())
}

/// The commits that are safely elsewhere. The network is asked only when what the clone knows is not enough.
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
        if let Some(base) = &run.place.base {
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

    fn unpushed(&mut self, tip: &Oid) -> Result<usize> {
        let mut count = self
            .repo
            .unpushed(tip, &self.run.place.branch, &self.safe)?;
        if count > 0 && !std::mem::replace(&mut self.has_asked, true) {
            self.ask();
            count = self
                .repo
                .unpushed(tip, &self.run.place.branch, &self.safe)?;
        }
        let base = self
            .base_branch
            .as_ref()
            .map(|branch| self.repo.tip(&self.repo.tracking_ref(branch)))
            .transpose()?
            .flatten();
        match base {
            Some(base) if count > 0 && self.repo.is_absorbed(tip, &base)? => Ok(0),
            _ => Ok(count),
        }
    }

    /// Whatever fails here only means that less is known to be safe.
    fn ask(&mut self) {
        let repo = &self.repo;
        let from_remote = || {
            let _ = self.base_branch.as_ref().map(|branch| repo.fetch(branch));
            repo.fetch_if_present(&self.run.place.branch).ok().flatten()
        };
        let (pulls, pushed) = wait::both(
            || {
                self.crew
                    .github(&self.run.place.repository)?
                    .pulls(&self.run.place.branch)
            },
            from_remote,
        );
        let merged = pulls
            .unwrap_or_default()
            .into_iter()
            .filter(|pull| pull.state == PullState::Merged);
        let heads =
            merged.filter_map(|pull| repo.commit(Oid::parse(&pull.head?).ok()?.as_str()).ok()?);
        self.safe.extend(heads.chain(pushed));
    }
}
