//! Follows one repository's pull requests, and queues the feedback on them.

use std::collections::HashMap;

use crate::adapters::github::{Github, ListedPull};
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::name::TicketKey;
use crate::model::pull::{CheckState, Comment, Pull, PullState};
use crate::model::run::{Run, RunState, WorktreeStep};
use crate::ops::crew::Crew;
use crate::ops::runs::writeback;
use crate::output::text;
use crate::rules::{feedback, verdict};

/// Feedback as a key that it is known by, and its words unless it is not to be passed on.
type Item = (String, Option<String>);

/// A run with no pull request is followed too, since a person or a prompt may open one without the gate.
pub fn is_followed(run: &Run) -> bool {
    run.step == WorktreeStep::Ready
        && !matches!(run.state, RunState::Provisioning | RunState::Cleaned)
        && run.delivery.progress() != Some(PullState::Merged)
}

/// `runs` are of one repository. Says whether any has changed in a way that the dispatcher should act on.
/// What a failure keeps from being read is not marked as seen, so it comes the next time.
pub fn follow(crew: &Crew, runs: &[Run]) -> Result<bool> {
    let Some(first) = runs.first() else {
        return Ok(false);
    };
    let github = crew.github(&first.place.repository)?;
    let open = || runs.iter().filter(|run| run.delivery.open_pull().is_some());
    let listed = github.survey(
        &open()
            .map(|run| run.place.branch.as_str())
            .collect::<Vec<_>>(),
    );
    let on_tickets = ticket_comments(crew, &open().collect::<Vec<_>>());
    let mut reader = Reader {
        github: &github,
        writers: HashMap::new(),
    };
    let mut has_changed = false;
    for run in runs {
        let own: Vec<&ListedPull> = listed
            .iter()
            .flatten()
            .filter(|pull| pull.is_from(&run.place.branch))
            .collect();
        let pull = current(
            run,
            &own.iter().map(|listed| listed.pull()).collect::<Vec<_>>(),
        );
        let mut items: Vec<Item> = Vec::new();
        if let Some(listed) = own.iter().find(|it| {
            pull.as_ref()
                .is_some_and(|pull| pull.state == PullState::Open && *pull == it.pull())
        }) {
            items.extend(reader.of_pull(run, listed));
        }
        let is_news = |comment: &Comment| {
            comment.at > Some(run.created_at) && comment.id != writeback::status_comment_id(run)
        };
        let comments = on_tickets
            .iter()
            .filter(|(key, comment)| run.ticket.key.as_ref() == Some(key) && is_news(comment));
        items.extend(
            comments.map(|(_, comment)| (comment.id.clone(), Some(feedback::of_comment(comment)))),
        );
        has_changed |= record(crew, run, pull, items)?;
    }
    listed.map(|_| has_changed)
}

/// The comments on the tickets of `runs`, in one request to each source. A source that fails gives none this time.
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

/// The pull request that stands for the run. One that was closed unmerged counts only if it was the run's before.
fn current(run: &Run, pulls: &[Pull]) -> Option<Pull> {
    let known = || {
        pulls.iter().find(|pull| {
            run.delivery
                .pull
                .as_ref()
                .is_some_and(|known| known.number == pull.number)
        })
    };
    let is_new_to_an_adopted_run = |pull: &Pull| {
        run.agent.launches == 0 && run.delivery.pull.is_none() && pull.state == PullState::Merged
    };
    verdict::relevant_pull(pulls, Some(run), |pull| !is_new_to_an_adopted_run(pull))
        .or_else(known)
        .cloned()
}

fn record(crew: &Crew, run: &Run, pull: Option<Pull>, items: Vec<Item>) -> Result<bool> {
    let after = crew.store().change(&run.id, |now| {
        let before = now.delivery.clone();
        let delivery = &mut now.delivery;
        // The gate may have pushed while GitHub was being asked, and then it knows better.
        if delivery.pull == run.delivery.pull {
            delivery.pull = pull.or(delivery.pull.take());
        }
        for (key, words) in items
            .into_iter()
            .filter(|(key, _)| !before.seen.contains(key))
        {
            delivery.seen.push(key);
            delivery.pending.extend(words);
        }
        let state = delivery.pull.as_ref().map(|pull| {
            format!(
                "#{} is {}, with {} pending",
                pull.number,
                pull.state,
                text::count(delivery.pending.len(), "item")
            )
        });
        (*delivery != before).then(|| Event::new(EventKind::Pull, state.unwrap_or_default()))
    })?;
    Ok(after.delivery.progress() != run.delivery.progress()
        || after.delivery.pending != run.delivery.pending)
}

struct Reader<'a> {
    github: &'a Github,
    writers: HashMap<String, bool>,
}

impl Reader<'_> {
    fn of_pull(&mut self, run: &Run, listed: &ListedPull) -> Vec<Item> {
        let pull = listed.pull();
        let is_new = |key: &String| !run.delivery.seen.contains(key);
        let head = pull.head.as_deref().unwrap_or_default();
        let mut items = Vec::new();
        for check in pull
            .checks
            .iter()
            .filter(|check| check.state == CheckState::Failing)
        {
            let key = Some(format!("check {head} {}", check.name)).filter(is_new);
            let words = || {
                feedback::of_check(
                    check,
                    check
                        .url
                        .as_deref()
                        .and_then(|url| self.github.log(url))
                        .as_deref(),
                )
            };
            items.extend(key.map(|key| (key, Some(words()))));
        }
        items.extend(
            pull.has_conflict
                .then(|| (format!("conflict {head}"), Some(feedback::CONFLICT.into()))),
        );
        let mut reviews: Vec<Comment> = listed
            .reviews()
            .filter(|review| is_new(&review.id))
            .collect();
        match (!reviews.is_empty()).then(|| self.github.line_comments(&pull)) {
            Some(Ok(on_lines)) => reviews.extend(on_lines),
            // Such a review says everything on lines, so it waits until those can be read.
            Some(Err(_)) => reviews.retain(|review| !review.body.trim().is_empty()),
            None => {}
        }
        let comments = reviews
            .into_iter()
            .chain(listed.comments())
            .filter(|comment| is_new(&comment.id));
        items.extend(comments.filter_map(|comment| {
            let is_passed = !comment.body.trim().is_empty()
                && comment
                    .at
                    .is_none_or(|at| at.timestamp() >= run.created_at.timestamp())
                && self.can_write(&comment.author)?;
            Some((
                comment.id.clone(),
                is_passed.then(|| feedback::of_comment(&comment)),
            ))
        }));
        items
    }

    /// `None` while it cannot be told.
    fn can_write(&mut self, login: &str) -> Option<bool> {
        if !self.writers.contains_key(login) {
            self.writers
                .insert(login.into(), self.github.can_write(login).ok()?);
        }
        self.writers.get(login).copied()
    }
}
