//! Makes a run from work that exists already: a branch, a pull request, or another tool's worktree.

use std::path::{Path, PathBuf};

use super::{by_name, observe};
use crate::adapters::git::{Repo, Worktree, WorktreeCondition};
use crate::adapters::source::Source;
use crate::adapters::source::local::{self, NewLocalTicket};
use crate::error::{Context, Error, Result};
use crate::model::name::RepoName;
use crate::model::run::Run;
use crate::model::ticket::{Ticket, TicketId, Trust};
use crate::ops::crew::Crew;
use crate::ops::runs::start::{self, ExistingWork};
use crate::ops::runs::worktree::base::BaseFetches;
use crate::output::text;
use crate::rules::plan::Start;
use crate::sys::{files, paths};

const DEFAULT_PROMPT: &str = "This is work that someone else began. Read it, sum up where it \
    stands, and wait for instructions. Change nothing until then.";

pub struct OpenRequest<'a> {
    /// A branch, a pull request's number or URL, or the path of a worktree.
    pub target: &'a str,
    pub prompt: Option<&'a str>,
    pub repository: Option<&'a str>,
    pub model: Option<&'a str>,
    /// The ticket that the work is for. Without one, a local ticket is written.
    pub ticket: Option<&'a TicketId>,
}

/// The work that a request's target turned out to name.
struct FoundWork {
    repository: RepoName,
    title: String,
    base: Option<String>,
    existing: ExistingWork,
}

impl FoundWork {
    fn belongs_to(&self, run: &Run) -> bool {
        run.place.repository == self.repository
            && (Some(&run.place.branch) == self.existing.branch.as_ref()
                || Some(files::real(&run.place.worktree)) == self.existing.worktree)
    }

    fn ticket_text(&self, prompt: &str) -> String {
        let mut text = format!("{}\n\n{prompt}", self.title);
        if let Some(base) = &self.base {
            text += &format!("\n\nBase: {base}");
        }
        text
    }
}

/// Says what [`open`] would start, and with what. A branch that only the remote has is fetched.
pub fn preview(crew: &Crew, request: &OpenRequest<'_>) -> Result<String> {
    let (found, start) = resolve(crew, request)?;
    let ticket = request
        .ticket
        .map(|id| named_ticket(crew, id, request, &found))
        .transpose()?;
    let id = ticket.map_or_else(
        || "a new local ticket".into(),
        |ticket| ticket.id.to_string(),
    );
    Ok(format!(
        "{}, as {id}, with {} in {}",
        text::line(&found.title),
        start.model,
        start.repository
    ))
}

/// Starts a run on the existing work. A local ticket that was written for it is removed again if
/// the start fails.
pub fn open(crew: &Crew, request: &OpenRequest<'_>) -> Result<Run> {
    let (found, start) = resolve(crew, request)?;
    let begin = |ticket: Ticket, existing| {
        let claimed = start::claim(crew, &ticket, &start, None, Some(existing))?
            .ok_or_else(|| Error::new(format!("{} has a run already", ticket.id)))?;
        start::provision(crew, claimed, &ticket, &BaseFetches::default())
    };
    if let Some(id) = request.ticket {
        return begin(named_ticket(crew, id, request, &found)?, found.existing);
    }

    // The ticket begins in progress, so that no watcher starts it on a branch of its own.
    let new = NewLocalTicket {
        text: &found.ticket_text(request.prompt.unwrap_or(DEFAULT_PROMPT)),
        repository: &found.repository,
        model: &start.model,
        status: &crew.config.sources.local.statuses.in_progress,
    };
    let local = crew.sources.local();
    let (id, path) = local.create(&new, crew.store().highest_number(local::TEAM)?)?;

    let started = local
        .find(&id)
        .and_then(|ticket| begin(crew.with_id(ticket)?, found.existing));
    if started.is_err() {
        let _ = files::remove(&path);
    }
    started
}

fn resolve(crew: &Crew, request: &OpenRequest<'_>) -> Result<(FoundWork, Start)> {
    let config = &crew.config;
    let model = config
        .models
        .get(request.model.unwrap_or(config.models.default.as_str()))?;
    let backends = observe::backends(config, model)?;

    let found = find(crew, request)?;
    let runs = crew.store().open_runs()?;
    if let Some(run) = runs.iter().find(|run| found.belongs_to(run)) {
        return Err(by_name::already_started(run)
            .within(format!("{} is {}'s", request.target, run.ticket.id)));
    }
    let start = Start {
        repository: found.repository.clone(),
        model: model.name.clone(),
        backends,
        stack: None,
    };
    Ok((found, start))
}

/// Reads the ticket, and adds to its description what the person has said of the work.
fn named_ticket(
    crew: &Crew,
    id: &TicketId,
    request: &OpenRequest<'_>,
    found: &FoundWork,
) -> Result<Ticket> {
    let mut ticket = crew
        .find_ticket(id)
        .map_err(|error| error.hint("without --task, crew writes a local ticket for the work"))?;
    if let Trust::Refused(reason) = &ticket.trust {
        return Err(Error::new(reason).within(format!("cannot start {id}")));
    }
    let details = ticket.details.get_or_insert_default();
    details.description = format!(
        "{}\n\n{}",
        found.ticket_text(request.prompt.unwrap_or_default()),
        details.description
    );
    Ok(ticket)
}

fn find(crew: &Crew, request: &OpenRequest<'_>) -> Result<FoundWork> {
    let target = request.target.trim();
    let path = paths::expand(target, &std::env::current_dir()?)?;
    if files::exists(&path.join(".git")) {
        return find_worktree(crew, &files::real(&path));
    }
    if target.starts_with(['-', '.', '/', '~'])
        || target.contains(|c: char| c.is_whitespace() || c.is_control())
    {
        return Err(Error::new(format!(
            "{target:?} is not a branch, a pull request or a worktree"
        )));
    }

    let number_or_url = target.trim_start_matches('#');
    let is_url = target.contains("/pull/");
    if is_url || number_or_url.parse::<u64>().is_ok() {
        let mention = if is_url { target } else { "" };
        let repository = by_name::repository_for(crew, mention, request.repository)?;
        return find_pull(crew, repository, number_or_url);
    }

    let repository = repository_of_branch(crew, target, request.repository)?;
    let title = format!("Continue the branch {target}");
    find_branch(crew, repository, target, title, None)
}

/// Chooses the repository as for a new ticket. If that fails and none was `named`, takes the only
/// one whose clone knows the branch.
fn repository_of_branch(crew: &Crew, branch: &str, named: Option<&str>) -> Result<RepoName> {
    by_name::repository_for(crew, "", named).or_else(|error| {
        let known = crew.config.repositories.iter();
        let with_branch: Vec<_> = known
            .filter(|name| crew.repo(name).knows_branch(branch))
            .collect();
        match with_branch[..] {
            [only] if named.is_none() => Ok(only.clone()),
            _ => Err(error),
        }
    })
}

fn find_pull(crew: &Crew, repository: RepoName, number_or_url: &str) -> Result<FoundWork> {
    let pull = crew
        .github(&repository)?
        .view(number_or_url)
        .context(|| format!("cannot read pull request {number_or_url} of {repository}"))?;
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
    let branch = pull.head_ref_name.unwrap_or_default();
    find_branch(crew, repository, &branch, title, pull.base_ref_name)
}

/// Finds a branch and any worktree that has it checked out. A branch that only the remote has is
/// fetched and created in the clone.
fn find_branch(
    crew: &Crew,
    repository: RepoName,
    branch: &str,
    title: String,
    base: Option<String>,
) -> Result<FoundWork> {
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
        return Err(in_clone_error(repo.dir()));
    }

    Ok(FoundWork {
        repository,
        title,
        base,
        existing: ExistingWork {
            branch: Some(branch.into()),
            worktree,
        },
    })
}

fn find_worktree(crew: &Crew, path: &Path) -> Result<FoundWork> {
    let owns_worktree = |name: &&RepoName| {
        Repo::exists_at(crew.repo(name).dir())
            && matches!(
                Worktree::new(crew.repo(name), path).condition(),
                Ok(WorktreeCondition::Linked(_))
            )
    };
    let Some(repository) = crew.config.repositories.iter().find(owns_worktree).cloned() else {
        return Err(unknown_worktree_error(crew, path));
    };

    let existing = ExistingWork {
        branch: Worktree::new(crew.repo(&repository), path).branch()?,
        worktree: Some(PathBuf::from(path)),
    };
    Ok(FoundWork {
        repository,
        title: format!("Continue the work in {}", path.display()),
        base: None,
        existing,
    })
}

fn unknown_worktree_error(crew: &Crew, path: &Path) -> Error {
    let is_at_path = |name: &RepoName| files::real(crew.repo(name).dir()) == path;
    if crew.config.repositories.iter().any(is_at_path) {
        return in_clone_error(path);
    }

    Error::new(format!(
        "{} is not a worktree of a known repository",
        path.display()
    ))
    .hint("its clone must be one of workspace.knownRepositories")
}

fn in_clone_error(clone: &Path) -> Error {
    Error::new(format!(
        "that work is checked out in the clone {}, where no agent may go",
        clone.display()
    ))
    .hint("switch the clone to another branch, then open this one by its name")
}
