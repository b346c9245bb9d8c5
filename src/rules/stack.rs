//! Decides which tickets may start on top of another run's branch, and relates the runs of a stack.

use crate::config::Config;
use crate::model::name::RepoName;
use crate::model::pull::{Pull, PullState};
use crate::model::run::stack::{LowerPull, Stack};
use crate::model::run::{Run, RunState};
use crate::model::ticket::{Ticket, TicketId};
use crate::rules::repository;

/// The most pull requests in one stack, the bottom one included.
pub const DEEPEST: usize = 5;

/// A pull request that was closed without a merge, while work is built on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rejection<'a> {
    pub number: u64,
    /// The ticket that is built directly on it.
    pub above: &'a TicketId,
}

/// The run directly below `run`, unless it has been cleaned up.
pub fn lower<'a>(run: &Run, runs: &'a [Run]) -> Option<&'a Run> {
    with_branch(run, &run.oversight.stack.as_ref()?.branch, runs)
}

/// The open run that has `branch`, in the same clone as `run`.
pub fn with_branch<'a>(run: &Run, branch: &str, runs: &'a [Run]) -> Option<&'a Run> {
    runs.iter().find(|other| {
        other.state != RunState::Cleaned
            && other.place.clone == run.place.clone
            && other.place.branch == branch
    })
}

/// `run`, and then each run below it. People can retarget pull requests into a circle, so the walk
/// is bounded.
fn downwards<'a>(run: &'a Run, runs: &'a [Run]) -> impl Iterator<Item = &'a Run> {
    std::iter::successors(Some(run), |run| lower(run, runs)).take(2 * DEEPEST)
}

/// Whether one of the two is built on the other, directly or not.
pub fn are_in_line(left: &Run, right: &Run, runs: &[Run]) -> bool {
    let is_above = |upper, lower: &Run| downwards(upper, runs).any(|run| run.id == lower.id);
    is_above(left, right) || is_above(right, left)
}

/// The nearest rejected pull request below `run`.
pub fn rejection<'a>(run: &'a Run, runs: &'a [Run]) -> Option<Rejection<'a>> {
    downwards(run, runs).find_map(|run| {
        let lower = &run.oversight.stack.as_ref()?.lower;
        (lower.state == PullState::Closed).then_some(Rejection {
            number: lower.number,
            above: &run.ticket.id,
        })
    })
}

/// Picks, of a lower branch's `pulls`, the one that says what has become of it. `known` is the one
/// that the run was built on: once that is merged, a later one is another matter.
pub fn lower_pull(known: Option<u64>, pulls: &[Pull]) -> Option<&Pull> {
    let is_known_merge =
        |pull: &&Pull| Some(pull.number) == known && pull.state == PullState::Merged;
    let open = || pulls.iter().find(|pull| pull.state == PullState::Open);
    let newest = || pulls.iter().max_by_key(|pull| pull.number);
    pulls
        .iter()
        .find(is_known_merge)
        .or_else(open)
        .or_else(newest)
}

/// The real base of a run, whether or not it is stacked.
pub fn trunk_of(run: &Run) -> Option<&str> {
    let stacked = run
        .oversight
        .stack
        .as_ref()
        .map(|stack| stack.trunk.as_str());
    stacked.or_else(|| Some(&run.current_base()?.branch))
}

/// The place on top of `lower`, which has to have an open pull request in its own repository.
pub fn on_top_of(lower: &Run) -> Option<Stack> {
    let pull = LowerPull::of(lower.delivery.open_pull()?);
    let trunk = trunk_of(lower)?;

    // A pull request cannot target a branch of a fork.
    lower.oversight.push_remote.is_none().then(|| Stack {
        ticket: lower.ticket.id.clone(),
        branch: lower.place.branch.clone(),
        trunk: trunk.to_owned(),
        restacked_for: pull.clone(),
        lower: pull,
        failure: None,
    })
}

/// The run that a blocked ticket could be stacked on, as far as that can be told without the
/// ticket's text: that of its only open blocker, if it has an open pull request.
pub fn blockers_run<'a>(config: &Config, ticket: &Ticket, runs: &'a [Run]) -> Option<&'a Run> {
    let mut open = ticket
        .blockers
        .iter()
        .filter(|blocker| !config.sources.is_closed(&blocker.home, &blocker.status));
    let blocker = open.next().filter(|_| open.next().is_none())?;

    let is_its_run = |run: &&Run| {
        run.ticket.key.as_ref() == Some(&blocker.key)
            && run.state != RunState::Cleaned
            && run.delivery.open_pull().is_some()
    };
    runs.iter()
        .find(is_its_run)
        .filter(|_| config.orchestrator.stacks)
}

/// The place of a ticket for `repository` on top of its blocker's run, or why it can have none.
pub fn above_blocker(
    ticket: &Ticket,
    repository: &RepoName,
    lower: &Run,
    runs: &[Run],
) -> Result<Stack, String> {
    let Some(stack) = on_top_of(lower) else {
        return Err("its pull request is from a fork".into());
    };

    if lower.place.repository != *repository {
        Err("its pull request is in another repository".into())
    } else if named_base(ticket).is_some_and(|base| base != stack.branch && base != stack.trunk) {
        Err("its pull request is for another base".into())
    } else if let Some(rejection) = rejection(lower, runs) {
        Err(format!(
            "it is built on #{}, which was closed",
            rejection.number
        ))
    } else if downwards(lower, runs).count() >= DEEPEST {
        Err(format!("its stack is {DEEPEST} deep already"))
    } else {
        Ok(stack)
    }
}

/// The stack that a ticket starts in: above its blocker, or above the run whose branch its `Base:`
/// line names.
pub fn for_start(
    config: &Config,
    ticket: &Ticket,
    repository: &RepoName,
    runs: &[Run],
) -> Option<Stack> {
    let by_blocker = blockers_run(config, ticket, runs)
        .and_then(|lower| above_blocker(ticket, repository, lower, runs).ok());

    by_blocker.or_else(|| {
        let base = named_base(ticket)?;
        let is_named = |run: &&Run| {
            run.state != RunState::Cleaned
                && run.place.repository == *repository
                && run.place.branch == base
        };
        on_top_of(runs.iter().find(is_named)?)
    })
}

fn named_base(ticket: &Ticket) -> Option<String> {
    repository::base(ticket.details.as_ref()?).ok()?
}
