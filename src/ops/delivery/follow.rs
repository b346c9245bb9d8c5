//! Follows one repository's pull requests, and queues the feedback on them.

use std::collections::HashMap;

use chrono::Utc;

use crate::adapters::github::{Github, ListedPull};
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::name::TicketKey;
use crate::model::pull::{CheckState, Comment, Delivery, Pull, PullState};
use crate::model::run::{Run, RunState, WorktreeStep};
use crate::ops::crew::Crew;
use crate::ops::runs::writeback;
use crate::output::text;
use crate::rules::{feedback, verdict};

/// One piece of feedback.
struct FeedbackItem {
    /// What marks the item as seen.
    key: String,
    /// What to tell the agent. Unset if the item is not to be passed on.
    text: Option<String>,
}

/// Whether to look for the run's pull request. A run with none is followed too, since a person or a
/// prompt may open one without `crew finish`.
pub fn is_followed(run: &Run) -> bool {
    run.step == WorktreeStep::Ready
        && !matches!(run.state, RunState::Provisioning | RunState::Cleaned)
        && run.delivery.pull_state() != Some(PullState::Merged)
}

/// Records the pull requests and the new feedback of `runs`, which are of one repository. Returns
/// whether any has changed in a way that the dispatcher should act on.
///
/// What a failure keeps from being read is not marked as seen, so it comes the next time.
pub fn follow(crew: &Crew, runs: &[Run]) -> Result<bool> {
    let Some(first) = runs.first() else {
        return Ok(false);
    };
    let github = crew.github(&first.place.repository)?;

    let in_review: Vec<&Run> = runs
        .iter()
        .filter(|run| run.delivery.open_pull().is_some())
        .collect();
    let branches: Vec<&str> = in_review
        .iter()
        .map(|run| run.place.branch.as_str())
        .collect();
    let recent_pulls = github.recent_pulls(&branches);
    // A comment on a ticket with an open question is its answer, and is read as that.
    let without_question = in_review
        .iter()
        .filter(|run| run.oversight.question.is_none());
    let on_tickets = ticket_comments(crew, &without_question.copied().collect::<Vec<_>>());

    let mut reader = FeedbackReader {
        github: &github,
        writers: HashMap::new(),
    };
    let mut has_changed = false;
    for run in runs {
        let listed = recent_pulls.as_deref().unwrap_or_default();
        let (pull, mut items) = reader.read(run, listed);
        items.extend(ticket_feedback(run, &on_tickets));
        if pull.is_some() || !items.is_empty() {
            has_changed |= record(crew, run, pull, items)?;
        }
    }

    // A failed listing is reported only now, so that the tickets' comments are queued all the same.
    recent_pulls?;
    Ok(has_changed)
}

/// Picks out the comments on the run's ticket that are newer than the run, apart from its status
/// comment.
fn ticket_feedback(run: &Run, comments: &[(TicketKey, Comment)]) -> Vec<FeedbackItem> {
    let is_news = |comment: &Comment| {
        comment.at > Some(run.created_at) && comment.id != writeback::status_comment_id(run)
    };
    comments
        .iter()
        .filter(|(key, comment)| run.ticket.key.as_ref() == Some(key) && is_news(comment))
        .map(|(_, comment)| FeedbackItem {
            key: comment.id.clone(),
            text: Some(feedback::of_comment(comment)),
        })
        .collect()
}

/// The comments on the tickets of `runs`, in one request to each source. A source that fails gives
/// none this time.
fn ticket_comments(crew: &Crew, runs: &[&Run]) -> Vec<(TicketKey, Comment)> {
    let mut comments = Vec::new();
    for source in crew.sources.configured() {
        let own = runs.iter().filter(|run| run.ticket.source == source.name());
        let keys: Vec<_> = own.filter_map(|run| run.ticket.key.clone()).collect();
        if !keys.is_empty() {
            comments.extend(source.comments(&keys).unwrap_or_default());
        }
    }
    comments
}

/// The pull request that stands for the run. One that was closed unmerged counts only if it was the
/// run's before.
fn current_pull(run: &Run, pulls: &[Pull]) -> Option<Pull> {
    let known_number = run.delivery.pull.as_ref().map(|pull| pull.number);
    let known = || pulls.iter().find(|pull| Some(pull.number) == known_number);
    let is_new_to_an_adopted_run = |pull: &Pull| {
        run.agent.launches == 0 && run.delivery.pull.is_none() && pull.state == PullState::Merged
    };

    verdict::relevant_pull(pulls, Some(run), |pull| !is_new_to_an_adopted_run(pull))
        .or_else(known)
        .cloned()
}

/// Stores the pull request and queues the unseen items. Returns whether the run's progress or its
/// pending feedback changed.
fn record(crew: &Crew, run: &Run, pull: Option<Pull>, items: Vec<FeedbackItem>) -> Result<bool> {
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

    Ok(after.delivery.pull_state() != run.delivery.pull_state()
        || after.delivery.pending != run.delivery.pending)
}

fn describe(delivery: &Delivery) -> String {
    let Some(pull) = &delivery.pull else {
        return String::new();
    };
    let items = text::count(delivery.pending.len(), "item");
    format!("#{} is {}, with {items} pending", pull.number, pull.state)
}

/// Reads the feedback on one repository's pull requests.
struct FeedbackReader<'a> {
    github: &'a Github,
    /// Whether each login that has been asked about may write to the repository.
    writers: HashMap<String, bool>,
}

impl FeedbackReader<'_> {
    /// Finds the run's pull request among `listed`, and returns it with its feedback if it is open.
    fn read(&mut self, run: &Run, listed: &[ListedPull]) -> (Option<Pull>, Vec<FeedbackItem>) {
        let own: Vec<&ListedPull> = listed
            .iter()
            .filter(|listed| listed.is_from(&run.place.branch))
            .collect();
        let pulls: Vec<Pull> = own.iter().map(|listed| listed.pull()).collect();
        let current = current_pull(run, &pulls);

        let mut items = Vec::new();
        if let Some(pull) = &current
            && pull.state == PullState::Open
            && let Some(listed) = own.iter().find(|listed| listed.pull() == *pull)
        {
            items.extend(self.failures(run, pull));
            items.extend(self.comments(run, pull, listed));
        }
        (current, items)
    }

    /// Returns an item for each failing check that is new at this head, and one for a conflict.
    fn failures(&self, run: &Run, pull: &Pull) -> Vec<FeedbackItem> {
        let head = pull.head.as_deref().unwrap_or_default();

        let mut items = Vec::new();
        for check in &pull.checks {
            let key = format!("check {head} {}", check.name);
            if check.state == CheckState::Failing && !run.delivery.seen.contains(&key) {
                let log = check.url.as_deref().and_then(|url| self.github.log(url));
                let text = Some(feedback::of_check(check, log.as_deref()));
                items.push(FeedbackItem { key, text });
            }
        }
        if pull.has_conflict {
            items.push(FeedbackItem {
                key: format!("conflict {head}"),
                text: Some(feedback::CONFLICT.into()),
            });
        }
        items
    }

    /// Returns an item for each new review and comment.
    fn comments(&mut self, run: &Run, pull: &Pull, listed: &ListedPull) -> Vec<FeedbackItem> {
        let is_new = |comment: &Comment| !run.delivery.seen.contains(&comment.id);

        let mut reviews: Vec<Comment> = listed.reviews().filter(is_new).collect();
        if !reviews.is_empty() {
            match self.github.line_comments(pull) {
                Ok(on_lines) => reviews.extend(on_lines),
                // A review with no body says everything on lines, so it waits until those can be
                // read.
                Err(_) => reviews.retain(|review| !review.body.trim().is_empty()),
            }
        }

        reviews
            .into_iter()
            .chain(listed.comments())
            .filter(is_new)
            .filter_map(|comment| self.item_for(run, &comment))
            .collect()
    }

    /// A comment is passed on if it says something, is no older than the run, and is by someone who
    /// may write to the repository. Returns `None` while that cannot be told.
    fn item_for(&mut self, run: &Run, comment: &Comment) -> Option<FeedbackItem> {
        let is_recent = comment
            .at
            .is_none_or(|at| at.timestamp() >= run.created_at.timestamp());
        let is_passed_on =
            !comment.body.trim().is_empty() && is_recent && self.can_write(&comment.author)?;
        Some(FeedbackItem {
            key: comment.id.clone(),
            text: is_passed_on.then(|| feedback::of_comment(comment)),
        })
    }

    /// Whether `login` may write to the repository, or `None` if GitHub does not say.
    fn can_write(&mut self, login: &str) -> Option<bool> {
        if !self.writers.contains_key(login) {
            self.writers
                .insert(login.into(), self.github.can_write(login).ok()?);
        }
        self.writers.get(login).copied()
    }
}
