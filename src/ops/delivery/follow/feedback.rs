//! Picks out the feedback that is new to a run, and that comes from someone who may give it.

use std::collections::{HashMap, HashSet};

use crate::adapters::github::{Github, ListedPull};
use crate::model::name::TicketKey;
use crate::model::pull::{CheckState, Comment, Pull};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::writeback;
use crate::rules::{feedback, ticket_claim};

/// One piece of feedback.
pub(super) struct FeedbackItem {
    /// What marks the item as seen.
    pub key: String,
    /// What to tell the agent. Unset if the item is not to be passed on.
    pub text: Option<String>,
}

/// Picks out the comments on the run's ticket that are newer than the run, apart from its status
/// comment.
pub(super) fn ticket_feedback(run: &Run, comments: &[(TicketKey, Comment)]) -> Vec<FeedbackItem> {
    let is_news = |comment: &Comment| {
        comment.at > Some(run.created_at)
            && comment.id != writeback::status_comment_id(run)
            && !ticket_claim::is_claim(comment)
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
pub(super) fn ticket_comments(crew: &Crew, runs: &[&Run]) -> Vec<(TicketKey, Comment)> {
    let mut comments = Vec::new();
    for source in crew.sources.all() {
        let own = runs.iter().filter(|run| run.ticket.source == source.name());
        let keys: Vec<_> = own.filter_map(|run| run.ticket.key.clone()).collect();
        if !keys.is_empty() {
            comments.extend(source.comments(&keys).unwrap_or_default());
        }
    }
    comments
}

/// Reads the feedback on one repository's pull requests.
pub(super) struct FeedbackReader<'a> {
    github: &'a Github,
    trusted_bots: &'a [String],
    /// Whether each login that has been asked about may write to the repository.
    writers: HashMap<String, bool>,
    /// The bots on each pull request that has been asked about.
    bots: HashMap<u64, HashSet<String>>,
}

impl<'a> FeedbackReader<'a> {
    pub fn new(crew: &'a Crew, github: &'a Github) -> Self {
        Self {
            github,
            trusted_bots: &crew.config.delivery.trusted_reviewers,
            writers: HashMap::new(),
            bots: HashMap::new(),
        }
    }

    /// Returns the new feedback on the run's open pull request.
    pub fn read(&mut self, run: &Run, listed: &ListedPull) -> Vec<FeedbackItem> {
        let mut items = self.failures(run, &listed.pull());
        items.extend(self.comments(run, listed));
        items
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
        // A stacked pull request conflicts whenever its lower branch is rewritten, and a restack
        // reports those that it cannot end.
        if pull.has_conflict && run.oversight.stack.is_none() {
            items.push(FeedbackItem {
                key: feedback::conflict_key(head),
                text: Some(feedback::CONFLICT.into()),
            });
        }
        items
    }

    /// Returns an item for each new review and comment.
    fn comments(&mut self, run: &Run, listed: &ListedPull) -> Vec<FeedbackItem> {
        let is_new = |comment: &Comment| !run.delivery.seen.contains(&comment.id);

        let mut reviews: Vec<Comment> = listed.reviews().filter(is_new).collect();
        let mut from_lines: Vec<FeedbackItem> = Vec::new();
        if !reviews.is_empty() {
            let on_lines = self
                .github
                .line_comments(listed.number)
                .ok()
                .and_then(|comments| {
                    let items = comments.iter().filter(|comment| is_new(comment));
                    items
                        .map(|comment| self.item_for(run, listed, comment))
                        .collect()
                });
            // A new review is the only sign of new line comments, so it waits until they are read.
            match on_lines {
                Some(on_lines) => from_lines = on_lines,
                None => reviews.clear(),
            }
        }

        let mut items: Vec<_> = reviews
            .into_iter()
            .chain(listed.comments().filter(is_new))
            .filter_map(|comment| self.item_for(run, listed, &comment))
            .collect();
        items.append(&mut from_lines);
        items
    }

    /// A comment is passed on if it says something, is no older than the run, and is by someone who
    /// may write to the repository or by a trusted bot. Returns `None` while that cannot be told.
    fn item_for(
        &mut self,
        run: &Run,
        listed: &ListedPull,
        comment: &Comment,
    ) -> Option<FeedbackItem> {
        let is_recent = comment
            .at
            .is_none_or(|at| at.timestamp() >= run.created_at.timestamp());
        let is_passed_on = !comment.body.trim().is_empty()
            && is_recent
            && (self.is_trusted_bot(&comment.author, listed.number)?
                || self.can_write(&comment.author)?);
        Some(FeedbackItem {
            key: comment.id.clone(),
            text: is_passed_on.then(|| feedback::of_comment(comment)),
        })
    }

    /// Whether `login`, on the pull request `number`, is a bot of `delivery.trustedReviewers`, or
    /// `None` if GitHub does not say.
    fn is_trusted_bot(&mut self, login: &str, number: u64) -> Option<bool> {
        let name = login.strip_suffix("[bot]");
        if !self
            .trusted_bots
            .contains(&name.unwrap_or(login).to_lowercase())
        {
            return Some(false);
        }
        // No person's login can have a bracket.
        if name.is_some() {
            return Some(true);
        }

        if !self.bots.contains_key(&number) {
            self.bots.insert(number, self.github.bots_on(number).ok()?);
        }
        Some(self.bots.get(&number)?.contains(login))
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
