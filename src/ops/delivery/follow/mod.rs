//! Follows one repository's pull requests: first their states, and then their checks and comments.

mod feedback;

use chrono::Utc;

use self::feedback::{FeedbackItem, FeedbackReader};
use super::merge;
use super::session::DeliverySession;
use crate::adapters::github::{Github, ListedPull};
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::pull::{Delivery, Pull, PullState};
use crate::model::run::stack::LowerPull;
use crate::model::run::{Run, RunState, WorktreeStep};
use crate::ops::crew::Crew;
use crate::output::text;
use crate::rules::{self, stack, verdict};

/// Whether to look for the run's pull request. A run with none is followed too, since a person or a
/// prompt may open one without `crew finish`.
pub fn is_followed(run: &Run) -> bool {
    run.step == WorktreeStep::Ready
        && !matches!(run.state, RunState::Provisioning | RunState::Cleaned)
        && !run.has_reached_its_base()
}

/// What following has brought.
#[derive(Default)]
pub struct Followed {
    /// Whether a run has changed in a way that the dispatcher should act on.
    pub has_news: bool,
    /// Why something could not be read. That is not marked as seen, so it comes the next time.
    pub error: Option<Error>,
}

/// Records the pull requests and the new feedback of `runs`, which are of one clone.
pub fn follow(crew: &Crew, runs: &[Run]) -> Followed {
    let mut followed = Followed::default();
    let remotes = |run: &Run| (run.place.remote.clone(), run.oversight.push_remote.clone());
    let mut runs = runs.to_vec();
    runs.sort_by_key(remotes);

    for runs in runs.chunk_by(|left, right| remotes(left) == remotes(right)) {
        let on_github = follow_on_github(crew, runs, &mut followed.has_news);
        let on_tickets = follow_tickets(crew, runs, &mut followed.has_news);
        followed.error = on_github.and(on_tickets).err().or(followed.error);
    }
    followed
}

fn follow_on_github(crew: &Crew, runs: &[Run], has_news: &mut bool) -> Result<()> {
    let github = crew.github_of(&runs[0])?;
    let mut wanted: Vec<&str> = Vec::new();
    for run in runs {
        wanted.extend(run.delivery.open_pull().map(|_| run.place.branch.as_str()));
        wanted.extend(
            run.oversight
                .stack
                .as_ref()
                .map(|stack| stack.branch.as_str()),
        );
    }
    wanted.sort_unstable();
    wanted.dedup();
    let listed = github.recent_pulls(&wanted)?;

    let mut in_review = Vec::new();
    for run in runs {
        let own = current_pull(run, &listed);
        *has_news |= record_lower(crew, run, own.as_ref().map(|(own, _)| *own), &listed)?;
        if let Some((own, pull)) = own {
            let run = record(
                crew,
                run,
                Some(with_known_checks(run, pull)),
                Vec::new(),
                has_news,
            )?;
            if run
                .delivery
                .open_pull()
                .is_some_and(|pull| pull.number == own.number)
            {
                in_review.push((run, own));
            }
        }
    }
    read_feedback(crew, &github, &in_review, has_news)
}

fn read_feedback(
    crew: &Crew,
    github: &Github,
    in_review: &[(Run, &ListedPull)],
    has_news: &mut bool,
) -> Result<()> {
    let open: Vec<&ListedPull> = in_review.iter().map(|(_, own)| *own).collect();
    let listing = github.feedback(&open);
    let mut reader = FeedbackReader::new(crew, github);
    let mut outcome = listing.error.map_or(Ok(()), Err);

    for (run, own) in in_review {
        let is_own = |listed: &&ListedPull| listed.number == own.number;
        // One that has ended meanwhile is for the next listing of states to record.
        if let Some(listed) = listing.pulls.iter().find(is_own)
            && listed.state() == PullState::Open
        {
            let items = reader.read(run, listed);
            let run = record(crew, run, Some(listed.pull()), items, has_news)?;
            outcome = outcome.and(merge_if_approved(crew, &run, has_news));
        }
    }
    outcome
}

fn merge_if_approved(crew: &Crew, run: &Run, has_news: &mut bool) -> Result<()> {
    let (Some(approved), Some(pull)) = (&run.oversight.merge, run.delivery.open_pull()) else {
        return Ok(());
    };
    if rules::merge::obstacle(approved, pull).is_none() {
        // A finish that is under way is about to push a later commit, or tries the merge itself.
        if let Some(session) = DeliverySession::try_open(crew, run)? {
            *has_news |= merge::try_merge(crew, &session.run)?.is_none();
        }
        return Ok(());
    }

    // Just after a push, GitHub may still show the commit before it.
    let age = (Utc::now() - approved.at).to_std().unwrap_or_default();
    match &pull.head {
        Some(head) if age >= crew.config.orchestrator.patience => {
            merge::withdraw_unless_for(crew, run, head)
        }
        _ => Ok(()),
    }
}

fn follow_tickets(crew: &Crew, runs: &[Run], has_news: &mut bool) -> Result<()> {
    // A comment on a ticket with an open question is its answer, and is read as that.
    let in_review: Vec<&Run> = runs
        .iter()
        .filter(|run| run.delivery.open_pull().is_some() && run.oversight.question.is_none())
        .collect();
    let comments = feedback::ticket_comments(crew, &in_review);

    for run in in_review {
        let items = feedback::ticket_feedback(run, &comments);
        if !items.is_empty() {
            record(crew, run, None, items, has_news)?;
        }
    }
    Ok(())
}

/// The pull request that stands for the run, as it is listed and as it counts for the run. One that
/// was closed unmerged counts only if it was the run's before.
fn current_pull<'a>(run: &Run, listed: &'a [ListedPull]) -> Option<(&'a ListedPull, Pull)> {
    let own = || listed.iter().filter(|it| it.is_from(&run.place.branch));
    let pulls: Vec<Pull> = own().map(ListedPull::pull).collect();
    let known_number = run.delivery.pull.as_ref().map(|pull| pull.number);
    let known = || pulls.iter().find(|pull| Some(pull.number) == known_number);
    let is_new_to_an_adopted_run = |pull: &Pull| {
        run.agent.launches == 0 && run.delivery.pull.is_none() && pull.state == PullState::Merged
    };

    let mut pull =
        verdict::relevant_pull(&pulls, Some(run), |pull| !is_new_to_an_adopted_run(pull))
            .or_else(known)?
            .clone();
    if run.oversight.stranded_pull == Some(pull.number) {
        pull.state = PullState::Closed;
    }
    Some((own().find(|it| it.number == pull.number)?, pull))
}

/// Gives a pull request from a listing of states the checks that were last read for its commit.
fn with_known_checks(run: &Run, pull: Pull) -> Pull {
    match &run.delivery.pull {
        Some(known) if (known.number, &known.head) == (pull.number, &pull.head) => Pull {
            checks: known.checks.clone(),
            has_conflict: known.has_conflict && pull.state == PullState::Open,
            ..pull
        },
        _ => pull,
    }
}

/// Records what has become of the pull request below a stacked run, and returns whether that is
/// news.
fn record_lower(
    crew: &Crew,
    run: &Run,
    own: Option<&ListedPull>,
    listed: &[ListedPull],
) -> Result<bool> {
    let Some(before) = &run.oversight.stack else {
        return Ok(false);
    };
    let from_lower = listed.iter().filter(|it| it.is_from(&before.branch));
    let pulls: Vec<Pull> = from_lower.map(ListedPull::pull).collect();

    let mut after = Some(before.clone());
    if let (Some(stack), Some(lower)) = (
        &mut after,
        stack::lower_pull(Some(before.lower.number), &pulls),
    ) {
        stack.lower = LowerPull::of(lower);
    }
    if own.is_some_and(|own| own.state() == PullState::Merged && own.targets(&before.trunk)) {
        after = None;
    }
    if after == run.oversight.stack {
        return Ok(false);
    }

    // A finish or a restack may have been under way, and then its record is the newer.
    crew.store().change_quietly(&run.id, |stored| {
        if stored.oversight.stack == run.oversight.stack {
            stored.oversight.stack = after;
        }
    })?;
    Ok(true)
}

/// Stores the pull request, queues the unseen items, and returns the run. It is news if the run's
/// progress or its pending feedback has changed.
fn record(
    crew: &Crew,
    run: &Run,
    pull: Option<Pull>,
    items: Vec<FeedbackItem>,
    has_news: &mut bool,
) -> Result<Run> {
    if items.is_empty() && pull == run.delivery.pull && run.oversight.pull_seen_at.is_some() {
        return Ok(run.clone());
    }

    let after = crew.store().change(&run.id, |stored| {
        let before = stored.delivery.clone();
        let delivery = &mut stored.delivery;

        // A finish may have pushed while GitHub was being asked, and then its record is the newer.
        if pull.is_some() && delivery.pull == run.delivery.pull {
            delivery.pull = pull;
        }
        // Whatever the agent was doing about the pull request, closing it is the last word.
        if before.open_pull().is_some() && delivery.pull_state() == Some(PullState::Closed) {
            delivery.is_answering = false;
            stored.oversight.merge = None;
        }
        for item in items {
            if !before.seen.contains(&item.key) {
                delivery.seen.push(item.key);
                delivery.pending.extend(item.text);
            }
        }

        if delivery.pull.is_some() {
            stored.oversight.pull_seen_at.get_or_insert_with(Utc::now);
        }
        (*delivery != before).then(|| Event::new(EventKind::Pull, describe(delivery)))
    })?;

    *has_news |= after.delivery.pull_state() != run.delivery.pull_state()
        || after.delivery.pending != run.delivery.pending;
    Ok(after)
}

fn describe(delivery: &Delivery) -> String {
    let Some(pull) = &delivery.pull else {
        return String::new();
    };
    let items = text::count(delivery.pending.len(), "item");
    format!("#{} is {}, with {items} pending", pull.number, pull.state)
}
