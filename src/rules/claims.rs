//! Which runs' claims bind a run. A claim lasts while its run's work may still be merged.

use crate::model::pattern::PathPattern;
use crate::model::pull::PullState;
use crate::model::run::oversight::{FinishOutcome, TicketState};
use crate::model::run::{Run, RunState};

/// Whether `other` is another run in the same repository whose work may still be merged. Runs that
/// are stacked on each other are no rivals, since one has the other's work.
pub fn is_rival(run: &Run, other: &Run, runs: &[Run]) -> bool {
    other.id != run.id
        && other.place.clone == run.place.clone
        && are_in_force(other)
        && !super::stack::are_in_line(run, other, runs)
}

/// Whether the run's claims bind other runs.
pub fn are_in_force(run: &Run) -> bool {
    run.state != RunState::Cleaned
        && run.oversight.ticket_state != TicketState::Closed
        && !matches!(
            run.delivery.pull_state(),
            Some(PullState::Merged | PullState::Closed)
        )
}

/// Every claim of a rival among `runs`.
pub fn of_rivals<'a>(
    run: &Run,
    runs: &'a [Run],
) -> impl Iterator<Item = (&'a Run, &'a PathPattern)> {
    let rivals = runs.iter().filter(move |other| is_rival(run, other, runs));
    rivals.flat_map(|other| other.claims.iter().map(move |claim| (other, claim)))
}

/// The first rival that has claimed one of the `changed` paths, and that path. A rival that is
/// itself waiting for this run, directly or through others, is passed over, or neither could ever
/// deliver.
pub fn in_the_way<'a, 'p>(
    run: &Run,
    changed: &'p [String],
    runs: &'a [Run],
) -> Option<(&'a Run, &'p String)> {
    covered(run, changed, runs).find(|(other, _)| !waits_for(other, run, runs))
}

/// The rival whose claim still holds up the run's last finish.
pub fn claimant<'a>(run: &Run, runs: &'a [Run]) -> Option<&'a Run> {
    in_the_way(run, refused_paths(run), runs).map(|(other, _)| other)
}

/// Each of the `changed` paths that a rival has claimed, with that rival.
pub fn covered<'a, 'p>(
    run: &Run,
    changed: &'p [String],
    runs: &'a [Run],
) -> impl Iterator<Item = (&'a Run, &'p String)> {
    let runs = if changed.is_empty() { &[] } else { runs };
    of_rivals(run, runs)
        .filter_map(|(other, claim)| Some((other, changed.iter().find(|path| claim.covers(path))?)))
}

fn refused_paths(run: &Run) -> &[String] {
    match run.oversight.finish_outcome() {
        Some(FinishOutcome::Claimed { paths }) => paths,
        _ => &[],
    }
}

fn waits_for(waiting: &Run, target: &Run, runs: &[Run]) -> bool {
    let mut reached = vec![&waiting.id];
    let mut pending = vec![waiting];
    while let Some(run) = pending.pop() {
        for (holder, _) in covered(run, refused_paths(run), runs) {
            if !reached.contains(&&holder.id) {
                reached.push(&holder.id);
                pending.push(holder);
            }
        }
    }
    reached.contains(&&target.id)
}
