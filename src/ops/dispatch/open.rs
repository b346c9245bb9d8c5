//! Makes a run from work that exists already: a branch, a pull request, or another tool's worktree.

use std::path::{Path, PathBuf};

use super::{by_name, observe};
use crate::adapters::git::{Repo, Worktree, WorktreeCondition};
use crate::adapters::source::local::{self, NewLocalTicket};
use crate::error::{Context, Error, Result};
use crate::model::name::RepoName;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::start::{self, ExistingWork};
use crate::ops::runs::worktree::base::BaseFetches;
use crate::rules::plan::Start;
use crate::sys::{files, paths};

const NO_PROMPT: &str = "This is work that someone else began. Read it, sum up where it stands, and wait for instructions. Change nothing until then.";

pub struct OpenRequest<'a> {
    pub target: &'a str,
    pub prompt: Option<&'a str>,
    pub repository: Option<&'a str>,
    pub model: Option<&'a str>,
}

struct Found {
    repository: RepoName,
    title: String,
    base: Option<String>,
    existing: ExistingWork,
}

pub fn open(crew: &Crew, request: &OpenRequest<'_>) -> Result<Run> {
    let config = &crew.config;
    let model = config
        .models
        .get(request.model.unwrap_or(config.models.default.as_str()))?;
    let backends = observe::backends(config, model)?;
    let found = find(crew, request)?;
    let is_same = |run: &Run| {
        run.place.repository == found.repository
            && (Some(&run.place.branch) == found.existing.branch.as_ref()
                || Some(files::real(&run.place.worktree)) == found.existing.worktree)
    };
    if let Some(run) = crew.store().open_runs()?.into_iter().find(is_same) {
        return Err(by_name::already_started(&run)
            .within(format!("{} is {}'s", request.target, run.ticket.id)));
    }
    let base = found
        .base
        .map(|base| format!("\n\nBase: {base}"))
        .unwrap_or_default();
    let text = format!(
        "{}\n\n{}{base}",
        found.title,
        request.prompt.unwrap_or(NO_PROMPT)
    );
    // In progress from the first, so that no watcher starts it on a branch of its own.
    let new = NewLocalTicket {
        text: &text,
        repository: &found.repository,
        model: &model.name,
        status: &config.sources.local.statuses.in_progress,
    };
    let (id, path) = crew
        .sources
        .local()
        .create(&new, crew.store().highest_number(local::TEAM)?)?;
    let started = crew.find_ticket(&id).and_then(|ticket| {
        let start = Start {
            repository: found.repository,
            model: model.name.clone(),
            backends,
        };
        let claimed = start::claim(crew, &ticket, &start, None, Some(found.existing))?
            .ok_or_else(|| Error::new("another crew process has just opened it"))?;
        start::provision(crew, claimed, &ticket, &BaseFetches::default())
    });
    started.inspect_err(|_| _ = files::remove(&path))
}

fn find(crew: &Crew, request: &OpenRequest<'_>) -> Result<Found> {
    let target = request.target.trim();
    let path = paths::expand(target, &std::env::current_dir()?)?;
    if files::exists(&path.join(".git")) {
        return at_path(crew, &files::real(&path));
    }
    if target.starts_with(['-', '.', '/', '~'])
        || target.contains(|c: char| c.is_whitespace() || c.is_control())
    {
        return Err(Error::new(format!(
            "{target:?} is not a branch, a pull request or a worktree"
        )));
    }
    let number = target.trim_start_matches('#');
    let is_pull = target.contains("/pull/") || number.parse::<u64>().is_ok();
    let repository = by_name::repository_for(
        crew,
        if target.contains("/pull/") {
            target
        } else {
            ""
        },
        request.repository,
    )
    .or_else(|error| {
        let has_it = |name: &&RepoName| !is_pull && crew.repo(name).knows_branch(target);
        match crew
            .config
            .repositories
            .iter()
            .filter(has_it)
            .collect::<Vec<_>>()[..]
        {
            [only] if request.repository.is_none() => Ok(only.clone()),
            _ => Err(error),
        }
    })?;
    if !is_pull {
        return on_branch(
            crew,
            repository,
            target,
            format!("Continue the branch {target}"),
            None,
        );
    }
    let pull = crew
        .github(&repository)?
        .view(number)
        .context(|| format!("cannot read pull request {number} of {repository}"))?;
    if pull.is_cross_repository == Some(true) {
        return Err(
            Error::new("that pull request comes from a fork, whose code is a stranger's")
                .hint("review it, run `gh pr checkout`, and open that branch"),
        );
    }
    let title = format!(
        "Continue pull request #{}: {}",
        pull.pull().number,
        pull.title.as_deref().unwrap_or_default()
    );
    on_branch(
        crew,
        repository,
        &pull.head_ref_name.clone().unwrap_or_default(),
        title,
        pull.base_ref_name,
    )
}

fn on_branch(
    crew: &Crew,
    repository: RepoName,
    branch: &str,
    title: String,
    base: Option<String>,
) -> Result<Found> {
    let repo = crew.repo(&repository);
    let name = format!("refs/heads/{branch}");
    if repo.tip(&name)?.is_none() {
        let tip = repo.fetch_if_present(branch)?.ok_or_else(|| {
            Error::new(format!(
                "{repository} has no branch {branch}, here or on {}",
                repo.remote()
            ))
        })?;
        repo.move_ref(&name, None, &tip, "crew: open")?;
    }
    let worktree = repo.checkout_of(branch)?.map(|folder| files::real(&folder));
    if worktree.as_ref() == Some(&files::real(repo.dir())) {
        return Err(in_the_clone(repo.dir()));
    }
    Ok(Found {
        repository,
        title,
        base,
        existing: ExistingWork {
            branch: Some(branch.into()),
            worktree,
        },
    })
}

fn at_path(crew: &Crew, path: &Path) -> Result<Found> {
    let is_its = |name: &&RepoName| {
        Repo::exists_at(crew.repo(name).dir())
            && matches!(
                Worktree::new(crew.repo(name), path).condition(),
                Ok(WorktreeCondition::Linked(_))
            )
    };
    let Some(repository) = crew.config.repositories.iter().find(is_its).cloned() else {
        let is_a_clone = crew
            .config
            .repositories
            .iter()
            .any(|name| files::real(crew.repo(name).dir()) == path);
        let unknown = || {
            Error::new(format!(
                "{} is not a worktree of a known repository",
                path.display()
            ))
            .hint("its clone must be one of workspace.knownRepositories")
        };
        return Err(if is_a_clone {
            in_the_clone(path)
        } else {
            unknown()
        });
    };
    let existing = ExistingWork {
        branch: Worktree::new(crew.repo(&repository), path).branch()?,
        worktree: Some(PathBuf::from(path)),
    };
    Ok(Found {
        repository,
        title: format!("Continue the work in {}", path.display()),
        base: None,
        existing,
    })
}

fn in_the_clone(clone: &Path) -> Error {
    Error::new(format!(
        "that work is checked out in the clone {}, where no agent may go",
        clone.display()
    ))
    .hint("switch the clone to another branch, then open this one by its name")
}
