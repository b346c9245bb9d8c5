//! Takes over worktrees that have no record: groundcrew's, and crew's own after a lost database.

use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};
use serde::Deserialize;

use crate::adapters::git::{Repo, Worktree, WorktreeCondition};
use crate::adapters::terminal;
use crate::config::{Config, RUN_MARKER};
use crate::error::Result;
use crate::model::backend::TerminalKind;
use crate::model::event::{Event, EventKind};
use crate::model::name::{ModelName, RepoName, RunId, SourceName};
use crate::model::run::{BranchOrigin, Ending, Place, Run, RunState, WorktreeStep};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::sys::files;

/// groundcrew's `runs/<ticket>.json`. Later releases call the model `agent`.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct RunFile {
    repository: Option<String>,
    #[serde(alias = "agent")]
    model: Option<ModelName>,
    branch_name: Option<String>,
    adopted_branch: bool,
    title: String,
    state: String,
    created_at: Option<DateTime<Utc>>,
    resume_count: u32,
    reason: Option<String>,
    detail: Option<String>,
    /// `<source>:<id>`
    completion_task_id: String,
}

/// The path of the file in which groundcrew recorded the ticket's run.
pub fn run_file(config: &Config, ticket: &TicketId) -> PathBuf {
    config
        .log_file
        .with_file_name("runs")
        .join(format!("{}.json", ticket.lower()))
}

/// Adopts every worktree that is plainly a ticket's: it has the ticket's name, and its branch or a
/// run file.
pub fn adopt(crew: &Crew) -> Result<()> {
    adopt_matching(crew, None)
}

/// Adopts the worktree with this ticket's name on whatever branch it is, for a person who asks to
/// act on it.
pub fn adopt_named(crew: &Crew, ticket: &TicketId) -> Result<()> {
    adopt_matching(crew, Some(ticket))
}

fn adopt_matching(crew: &Crew, named: Option<&TicketId>) -> Result<()> {
    let recorded: Vec<PathBuf> = crew
        .store()
        .open_runs()?
        .into_iter()
        .map(|run| run.place.worktree)
        .collect();

    for repository in &crew.config.repositories {
        for ticket in tickets_with_folders(&crew.config, repository) {
            let place = crew.config.place(repository, &ticket);
            let is_wanted = named.is_none_or(|named| *named == ticket);
            if is_wanted && !recorded.contains(&place.worktree) && Repo::exists_at(&place.clone) {
                adopt_one(crew, ticket, place, named.is_some())?;
            }
        }
    }
    Ok(())
}

/// The tickets that have a folder named like a worktree of `repository`.
fn tickets_with_folders(config: &Config, repository: &RepoName) -> Vec<TicketId> {
    let prefix = format!("{}-", repository.bare());
    let ticket_of = |path: PathBuf| {
        path.file_name()?
            .to_str()?
            .strip_prefix(&prefix)
            .filter(|name| !name.contains([':', '#']))?
            .parse()
            .ok()
    };

    let repository_path = config.worktree_dir.join(repository.as_str());
    let parent = repository_path.parent().unwrap_or(Path::new("/"));
    files::entries(parent).filter_map(ticket_of).collect()
}

fn adopt_one(crew: &Crew, ticket: TicketId, mut place: Place, on_any_branch: bool) -> Result<()> {
    let worktree = Worktree::new(Repo::new(&place.clone, &place.remote), &place.worktree);
    let is_linked = || matches!(worktree.condition(), Ok(WorktreeCondition::Linked(_)));
    // A person's own `api-hotfix` is no ticket's, unless a record or a source's kind of id says so.
    let has_record = || {
        run_file(&crew.config, &ticket).exists()
            || spare_record(crew, &ticket, &place.worktree).is_some()
    };
    let is_an_id = ticket.is_numbered() || !crew.sources.candidates(&ticket).is_empty();
    if !(is_an_id || has_record()) || !is_linked() {
        return Ok(());
    }

    if let Some(mut run) = spare_record(crew, &ticket, &place.worktree) {
        run.state = RunState::Running;
        run.agent.launches += 1;
        run.agent.ending = None;
        return record(crew, &run, is_linked);
    }

    let file = read_run_file(&crew.config, &ticket, &place.repository);
    let checked_out = worktree.branch().unwrap_or_default();
    if file.is_none() && !on_any_branch && checked_out.as_ref() != Some(&place.branch) {
        return Ok(());
    }

    let file = file.unwrap_or_default();
    place.branch_origin = branch_origin(checked_out.as_ref(), &place, &file);
    place.branch = checked_out.unwrap_or(place.branch);
    let run = run_from_file(crew, &ticket, place, file);
    files::write(
        &worktree.linked_admin_dir()?.join(RUN_MARKER),
        run.id.as_str(),
    )?;
    record(crew, &run, is_linked)
}

/// Returns groundcrew's record of the ticket, unless it is unreadable or of another repository.
fn read_run_file(config: &Config, ticket: &TicketId, repository: &RepoName) -> Option<RunFile> {
    let text = files::read_text(&run_file(config, ticket)).ok()?;
    let file: RunFile = serde_json::from_str(&text).ok()?;
    match &file.repository {
        Some(name) if name != repository.as_str() => None,
        _ => Some(file),
    }
}

/// Tells whose branch is checked out. The file is only believed about a branch that is in fact
/// checked out there.
fn branch_origin(checked_out: Option<&String>, place: &Place, file: &RunFile) -> BranchOrigin {
    let is_crews = |branch: &String| {
        *branch == place.branch
            || (file.branch_name.as_ref() == Some(branch) && !file.adopted_branch)
    };
    if checked_out.is_none_or(is_crews) {
        BranchOrigin::Reused
    } else {
        BranchOrigin::Foreign
    }
}

fn run_from_file(crew: &Crew, ticket: &TicketId, place: Place, file: RunFile) -> Run {
    let terminal = terminal::choose(crew.config.terminal).unwrap_or(TerminalKind::Tmux);
    let named = file
        .completion_task_id
        .split_once(':')
        .map(|(source, _)| SourceName::new(source));
    let source = named
        .filter(|name| crew.sources.get(name).is_ok())
        .unwrap_or_else(|| crew.sources.likely_name(ticket));
    let created_at = file.created_at.unwrap_or(DateTime::UNIX_EPOCH);
    let mut run = Run::new(ticket.clone(), source, place, terminal, created_at);
    run.step = WorktreeStep::Ready;
    run.ticket.title = file.title;
    run.launch.model = file.model;
    run.agent.resumes = file.resume_count;

    match file.state.as_str() {
        "interrupted" => {
            let reason = file.reason.or(file.detail);
            run.end(Ending::Interrupted { reason });
        }
        "failed-to-launch" => {
            let why = file.detail.unwrap_or_else(|| "the launch failed".into());
            run.end(Ending::FailedLaunch { why });
        }
        // The run's window will tell whether it is still running.
        _ => run.state = RunState::Running,
    }
    run
}

/// Finds the copy of the run's record that was saved at its last launch. Under its old id a run has
/// its supervisor, its processes and its private git directory again.
fn spare_record(crew: &Crew, ticket: &TicketId, worktree: &Path) -> Option<Run> {
    let ids = files::entries(&crew.machine.state.path().join("run"))
        .filter_map(|folder| folder.file_name()?.to_str().map(RunId::new));
    let read = |id: RunId| {
        let bytes = std::fs::read(crew.machine.state.run(id.as_str()).spare_record()).ok()?;
        serde_json::from_slice::<Run>(&bytes).ok()
    };

    ids.filter(|id| id.as_str().starts_with(&ticket.lower()))
        .filter_map(read)
        .find(|run| run.place.worktree == worktree)
}

fn record(crew: &Crew, run: &Run, is_linked: impl Fn() -> bool) -> Result<()> {
    let event = Event::new(EventKind::Adopted, run.place.worktree.display().to_string());
    if crew.store().add(run, &event, i64::MAX, |_| is_linked())? {
        tracing::info!(ticket = %run.ticket.id, "adopted {}", run.place.worktree.display());
    }
    Ok(())
}
