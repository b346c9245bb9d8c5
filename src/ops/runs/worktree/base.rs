//! Finds a run's base, which is the branch and the commit that it starts from, and reads the
//! repository's `.groundcrew/config.toml` as that commit has it.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};

use crate::adapters::git::Repo;
use crate::config::repository::{self, RepoFile};
use crate::error::{Context, Result};
use crate::model::run::{Base, Run};
use crate::ops::crew::Crew;
use crate::output::progress::Progress;
use crate::sys::lock::Lock;
use crate::sys::wait::locked;

type BaseFetch = Arc<OnceLock<Result<Base>>>;

/// The bases of each clone, fetched once for all the tickets of a tick.
#[derive(Default)]
pub struct BaseFetches(Mutex<HashMap<(PathBuf, Option<String>), BaseFetch>>);

impl BaseFetches {
    /// Fetches the base, or returns the result of an earlier fetch of it. `named` is a branch that
    /// is wanted in place of the default one.
    pub fn base(&self, crew: &Crew, repo: &Repo, named: Option<&str>) -> Result<Base> {
        let key = (repo.dir().to_owned(), named.map(str::to_owned));
        let fetch = Arc::clone(locked(&self.0).entry(key).or_default());

        let fetched = fetch.get_or_init(|| {
            let _progress = Progress::start(repo.dir().display(), "fetching");
            let _turn = Lock::take_in_turn(&crew.machine.state.clone_lock("fetch", repo.dir()))?;
            repo.fetch_base(named.or(crew.config.default_branch.as_deref()))
        });
        fetched.clone()
    }
}

/// The branch that the run started from, as far as it can be told without the network.
pub fn base_branch(crew: &Crew, run: &Run) -> Result<Option<String>> {
    if let Some(base) = &run.place.base {
        return Ok(Some(base.branch.clone()));
    }
    if let Some(branch) = &crew.config.default_branch {
        return Ok(Some(branch.clone()));
    }

    let known = Repo::of(run).known_default_branch()?;
    Ok(known.or_else(|| Some("main".into())))
}

/// The commit that the run started from, or for an adopted run the base branch as the clone last
/// saw it.
pub fn base_revision(crew: &Crew, run: &Run) -> Result<String> {
    match &run.place.base {
        Some(base) => Ok(base.commit.clone()),
        None => Ok(Repo::of(run).tracking_ref(&base_branch(crew, run)?.unwrap_or_default())),
    }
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
    repo_file_at(&Repo::of(run), &base_revision(crew, run)?)
}
