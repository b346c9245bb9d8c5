//! `crew doctor --ticket`: reports everything that is known about one ticket, with one verdict.

use serde::Serialize;

use super::findings::{self, BranchFindings, Checkout};
use super::forecast::forecast;
use super::{run_state, sections};
use crate::adapters::git::{Repo, Worktree, WorktreeCondition};
use crate::adapters::source::Source;
use crate::error::Result;
use crate::model::backend::TerminalKind;
use crate::model::event::Event;
use crate::model::name::RepoName;
use crate::model::run::{Run, RunState};
use crate::model::ticket::{Ticket, TicketId};
use crate::ops::crew::Crew;
use crate::ops::dispatch::board;
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::window::{attach_hint, with_window};
use crate::ops::runs::{liveness, reconcile, standing};
use crate::output::report::Section;
use crate::output::text;
use crate::rules::facts::Board;
use crate::rules::phase::Standing;
use crate::rules::verdict::{self, Evidence, NextTick, Verdict};
use crate::rules::{repository, ticket_state};
use crate::sys::wait;

#[derive(Clone, Copy)]
pub struct DoctorOptions {
    /// The flag that forbids asking a tracker, if it was given. The report quotes it where it
    /// leaves checks out.
    pub without_tracker: Option<&'static str>,
    /// Whether to fetch the ticket's branch.
    pub fetch: bool,
}

impl DoctorOptions {
    /// For a view, which asks the tracker but must not wait for a fetch.
    pub const NO_FETCH: Self = Self {
        without_tracker: None,
        fetch: false,
    };
}

#[derive(Serialize)]
pub struct TicketReport {
    pub ticket: TicketId,
    pub title: Option<String>,
    pub verdict: Verdict,
    pub sections: Vec<Section>,
    pub events: Vec<Event>,
}

/// Examines a ticket, whether or not it has a run. The slow probes run side by side.
pub fn examine(crew: &Crew, id: &TicketId, options: DoctorOptions) -> Result<TicketReport> {
    let recorded = last_recorded(crew, id)?;
    let (board, ticket) = read_sources(crew, id, recorded.as_ref(), options);
    let found = ticket.as_ref().and_then(|ticket| ticket.as_ref().ok());

    let run = open_run(crew, id, found)?;
    let run = run.as_ref();
    let cleaned = recorded.filter(|run| run.state == RunState::Cleaned);
    let last = run.or(cleaned.as_ref());
    let probed = match run {
        Some(run) => Some(on_checked_out_branch(run)),
        None => supposed_run(crew, id, found, last),
    };

    let flag = options.without_tracker.unwrap_or_default();
    let (findings, (forecast, checkout, workspace)) = wait::both(
        || probed.map(|probed| findings::findings(crew, &probed, run.is_some(), options.fetch)),
        || {
            let forecast = forecast(crew, id, ticket.clone(), board, run, flag);
            let checkout = run.map_or(Ok(None), findings::checkout);
            (forecast, checkout, sections::workspace(run))
        },
    );
    let findings = findings.as_ref();

    let current_id = found.map_or(id, |ticket| &ticket.id);
    let evidence = evidence(current_id, forecast.next_tick, run, &checkout, findings);
    let standing = standing(crew, &evidence, found)?;
    let events = match last {
        Some(run) => crew.store().events(&run.id)?,
        None => Vec::new(),
    };

    let mut sections = vec![
        forecast.resolution,
        forecast.eligibility,
        run_state::section(crew, last, standing.as_ref(), &events),
        sections::worktree(run, &checkout),
        workspace,
    ];
    sections.extend(sections::branches(findings));
    Ok(TicketReport {
        ticket: id.clone(),
        title: title(found, last),
        verdict: verdict::verdict(&evidence, standing.as_ref()),
        sections,
        events,
    })
}

/// Returns the ticket's last run. Fails if there is none, and no source could have such an id.
fn last_recorded(crew: &Crew, id: &TicketId) -> Result<Option<Run>> {
    reconcile::without_removing(crew)?;
    let recorded = crew.store().runs_of(id)?.pop();
    if recorded.is_none() && !id.is_numbered() && crew.sources.candidates(id).is_empty() {
        return Err(TicketId::not_an_id(&id.lower()));
    }
    Ok(recorded)
}

/// Reads the board and the ticket, each unless the options forbid it. The board is not needed for
/// a ticket with an open run.
fn read_sources(
    crew: &Crew,
    id: &TicketId,
    recorded: Option<&Run>,
    options: DoctorOptions,
) -> (Option<Result<Board>>, Option<Result<Ticket>>) {
    let open = recorded.filter(|run| is_open(crew, run));
    let asks_tracker = options.without_tracker.is_none();
    let reads_ticket = asks_tracker || crew.sources.likely_owner(id).is_some_and(Source::is_local);
    let reads_board =
        (asks_tracker || !crew.sources.has_remote()) && reads_ticket && open.is_none();

    let read_ticket = || match open {
        Some(run) => crew.ticket_of(run),
        None => crew.find_ticket(id),
    };
    wait::both(
        || reads_board.then(|| board::read(crew)),
        || reads_ticket.then(read_ticket),
    )
}

/// Returns the run with the branch that its worktree is on. An agent may have switched to a branch
/// of its own, which is then where the work is.
fn on_checked_out_branch(run: &Run) -> Run {
    let mut run = run.clone();
    if let Ok(Some(branch)) = Worktree::of(&run).branch() {
        run.place.branch = branch;
    }
    run
}

fn evidence(
    id: &TicketId,
    next_tick: NextTick,
    run: Option<&Run>,
    checkout: &Result<Option<Checkout>>,
    findings: Option<&BranchFindings>,
) -> Evidence {
    let is_unregistered = |run: &Run| {
        matches!(
            Worktree::of(run).condition(),
            Ok(WorktreeCondition::Unregistered)
        )
    };
    let worktree = match checkout {
        Ok(checkout) => checkout.as_ref().map(|checkout| checkout.changes),
        // A worktree that cannot be read is not known to be gone.
        Err(_) => Some(Default::default()),
    };
    let pull = match findings {
        Some(findings) => findings.pull.clone().map_err(|error| error.to_string()),
        None => Ok(None),
    };

    Evidence {
        ticket: id.clone(),
        next_tick,
        attach: run.map(attach_hint),
        run: run.cloned(),
        is_unregistered: run.is_some_and(is_unregistered),
        worktree,
        branch: findings.map(|findings| findings.branch.clone()),
        pull,
    }
}

/// Asks the phase rule about the run, with its ticket and its work as they have just been found.
fn standing(crew: &Crew, evidence: &Evidence, ticket: Option<&Ticket>) -> Result<Option<Standing>> {
    let Some(mut run) = evidence.inspected_run(chrono::Utc::now()) else {
        return Ok(None);
    };
    if let Some(ticket) = ticket {
        run.oversight.ticket_state = ticket_state::of(&crew.config, &run, ticket);
    }
    standing::of(crew, &run).map(Some)
}

fn title(ticket: Option<&Ticket>, last: Option<&Run>) -> Option<String> {
    let title = match ticket {
        Some(ticket) => text::line(&ticket.title),
        None => text::line(&last?.ticket.title),
    };
    (!title.is_empty()).then_some(title)
}

fn is_open(crew: &Crew, run: &Run) -> bool {
    run.state != RunState::Cleaned && !liveness::is_abandoned(&crew.machine, run)
}

/// Returns the ticket's run as it is at this moment, with its commits published.
fn open_run(crew: &Crew, id: &TicketId, ticket: Option<&Ticket>) -> Result<Option<Run>> {
    let is_for_ticket = |run: &Run| match ticket {
        Some(ticket) => run.is_for(ticket),
        None => run.answers_to(id),
    };
    let Some(mut run) = crew
        .store()
        .open_runs()?
        .into_iter()
        .rfind(|run| is_for_ticket(run) && is_open(crew, run))
    else {
        return Ok(None);
    };

    // A supervisor whose window has just closed is still winding down.
    if run.state == RunState::Running
        && matches!(
            with_window(&run, |terminal, query| terminal.is_alive(query)),
            Ok(false)
        )
    {
        crew.link(&run).ends_within(liveness::SUPERVISOR_END_LIMIT);
        run = LockedRun::try_take(crew, &run)?.map_or(run, |locked| locked.run);
    }

    crew.link(&run).publish_or_warn();
    Ok(Some(run))
}

/// Returns a run that says where to look for a branch when the ticket has no open run: its last
/// run, else the one that it would get.
fn supposed_run(
    crew: &Crew,
    id: &TicketId,
    ticket: Option<&Ticket>,
    last: Option<&Run>,
) -> Option<Run> {
    let run = match last {
        Some(last) => last.clone(),
        None => {
            let repository = likely_repository(crew, id, ticket)?;
            Run::new(
                id.clone(),
                crew.sources.likely_name(id),
                crew.config.place(&repository, id),
                TerminalKind::Tmux,
                chrono::Utc::now(),
            )
        }
    };
    Repo::exists_at(&run.place.clone).then_some(run)
}

/// Returns the repository that the ticket names, else one whose clone knows the ticket's branch,
/// else the only one.
fn likely_repository(crew: &Crew, id: &TicketId, ticket: Option<&Ticket>) -> Option<RepoName> {
    let known = &crew.config.repositories;
    if let Some(details) = ticket.and_then(|ticket| ticket.details.as_ref())
        && let Ok(named) = repository::resolve(details, known)
    {
        return Some(named);
    }

    let knows_branch = |name: &&RepoName| crew.repo(name).knows_branch(&crew.config.branch(id));
    let only = known.first().filter(|_| known.len() == 1);
    known.iter().find(knows_branch).or(only).cloned()
}
