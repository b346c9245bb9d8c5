//! Finds a run's base, which is the branch and the commit that it starts from, and reads the
//! repository's `.groundcrew/config.toml` as that commit has it.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};

use crate::adapters::git::{Oid, Repo, SharedSettings};
use crate::config::repository::{self, RepoFile};
use crate::error::{Context, Result};
use crate::model::run::{Base, Run};
use crate::ops::crew::Crew;
use crate::output::progress::Progress;
use crate::sys::lock::Lock;
use crate::sys::wait::locked;

type BaseFetch = Arc<OnceLock<Result<Base>>>;

/// The bases and the git settings of each clone, fetched once for all the tickets of a tick.
#[derive(Default)]
pub struct BaseFetches {
    bases: Mutex<HashMap<(PathBuf, Option<String>), BaseFetch>>,
    settings: Mutex<HashMap<PathBuf, Arc<Option<SharedSettings>>>>,
}

impl BaseFetches {
    /// Fetches the base, or returns the result of an earlier fetch of it. `named` is a branch that
    /// is wanted in place of the default one.
    pub fn base(&self, crew: &Crew, repo: &Repo, named: Option<&str>) -> Result<Base> {
        let key = (repo.dir().to_owned(), named.map(str::to_owned));
        let fetch = Arc::clone(locked(&self.bases).entry(key).or_default());

        let fetched = fetch.get_or_init(|| {
            let _progress = Progress::start(repo.dir().display(), "fetching");
            let _turn = Lock::take_in_turn(&crew.machine.state.clone_lock("fetch", repo.dir()))?;
            repo.fetch_base(named.or(crew.config.default_branch.as_deref()))
        });
        fetched.clone()
    }

    pub fn settings(&self, repo: &Repo) -> Arc<Option<SharedSettings>> {
        let mut known = locked(&self.settings);
        Arc::clone(
            known
                .entry(repo.dir().to_owned())
                .or_insert_with(|| SharedSettings::of(repo).into()),
        )
    }
}

/// The run's base branch, as far as it can be told without the network.
pub fn base_branch(crew: &Crew, run: &Run) -> Result<Option<String>> {
    if let Some(base) = run.current_base() {
        return Ok(Some(base.branch.clone()));
    }
    if let Some(branch) = &crew.config.default_branch {
        return Ok(Some(branch.clone()));
    }

    let known = Repo::of(run).known_default_branch()?;
    Ok(known.or_else(|| Some("main".into())))
}

/// The commit of the base that the run's branch stands on, or for an adopted run the base branch as
/// the clone last saw it.
pub fn base_revision(crew: &Crew, run: &Run) -> Result<String> {
    match run.current_base() {
        Some(base) => Ok(base.commit.clone()),
        None => Ok(Repo::of(run).tracking_ref(&base_branch(crew, run)?.unwrap_or_default())),
    }
}

/// For a stacked run, the real base as the clone last saw it.
pub fn trunk_revision(run: &Run) -> Option<String> {
    let stack = run.oversight.stack.as_ref()?;
    Some(Repo::of(run).tracking_ref(&stack.trunk))
}

/// The revision from which the run's settings and its hook are taken. No agent has written it, as
/// one has a lower branch of a stack.
pub fn trusted_revision(crew: &Crew, run: &Run) -> Result<String> {
    match (trunk_revision(run), &run.place.base, run.current_base()) {
        (Some(trunk), ..) => Ok(trunk),
        (None, Some(start), Some(current)) if start.branch == current.branch => {
            Ok(start.commit.clone())
        }
        _ => base_revision(crew, run),
    }
}

/// The commits that the run's record has as its bases, now or before.
pub fn recorded_bases(run: &Run) -> Vec<Oid> {
    let bases = run.place.base.iter().chain(run.current_base());
    let commits = bases
        .map(|base| &base.commit)
        .chain(&run.oversight.bases.known);
    commits
        .filter_map(|commit| Oid::parse(commit).ok())
        .collect()
}

/// Every commit that the run's branch may have taken in as its base, which is now `branch`. The
/// agent or a person may have merged any commit that the clone has fetched.
pub fn former_bases(run: &Run, branch: &str) -> Vec<Oid> {
    let repo = Repo::of(run);
    let mut bases = recorded_bases(run);
    bases.extend(repo.former_tips(branch));

    // The branch that a stranded pull request was merged into has the run's own commits.
    if let Some(last) = run.current_base().filter(|last| last.branch != branch)
        && run.oversight.stranded_pull.is_none()
    {
        bases.extend(repo.former_tips(&last.branch));
    }
    bases
}

/// Reads the repository's config file as `revision` has it. The file is never read from the
/// worktree, where the agent could change it.
pub fn repo_file_at(repo: &Repo, revision: &str) -> Result<RepoFile> {
    let text = repo
        .file_at(revision, repository::PATH)
        .context(|| format!("cannot read {}", repository::PATH))?;
    text.map_or_else(|| Ok(RepoFile::default()), |text| RepoFile::parse(&text))
}

/// Reads the repository's config file as the run's base has it.
pub fn repo_file(crew: &Crew, run: &Run) -> Result<RepoFile> {
    repo_file_at(&Repo::of(run), &trusted_revision(crew, run)?)
}
