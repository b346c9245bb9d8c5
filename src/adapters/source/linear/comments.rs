//! Reads and writes what is added to a ticket in Linear: comments, and links to pull requests.

use super::api::Api;
use super::filter;
use super::wire::{self, Page};
use crate::error::{Kind, Result};
use crate::model::name::TicketKey;
use crate::model::pull::Comment;

/// The most tickets on a page. Fifty comments on each ticket make a costly query.
pub(super) const LARGEST_PAGE: i64 = 20;

/// Whose comments are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Authors {
    /// Not guests, bots, or people who wrote in through an integration.
    Members,
    /// Another machine's key may be a guest's or an app's.
    Anyone,
}

impl Api {
    /// Returns the comments on these tickets, oldest first.
    pub(super) fn comments(
        &self,
        keys: &[TicketKey],
        authors: Authors,
    ) -> Result<Vec<(TicketKey, Comment)>> {
        let issues = self.pages(None, |size, after| {
            let variables = wire::comments::Variables {
                filter: filter::among(keys),
                first: size.min(LARGEST_PAGE),
                after,
                after_comment: None,
            };
            let issues = self.client.query::<wire::Comments>(variables)?.issues;
            issues.page_info.of(issues.nodes.into_iter().map(Ok))
        })?;

        let mut comments = Vec::new();
        for issue in issues {
            let key = TicketKey::new(&issue.id);
            let Page { mut items, next } = read_page(issue.comments, authors)?;
            if next.is_some() {
                items.extend(
                    self.pages(next, |_, after| self.later_comments(&key, after, authors))?,
                );
            }
            comments.extend(items.into_iter().map(|comment| (key.clone(), comment)));
        }

        comments.sort_by_key(|(_, comment)| comment.at);
        Ok(comments)
    }

    /// Reads the page of one ticket's comments that follows the cursor `after_comment`.
    fn later_comments(
        &self,
        key: &TicketKey,
        after_comment: Option<String>,
        authors: Authors,
    ) -> Result<Page<Comment>> {
        let variables = wire::comments::Variables {
            filter: filter::among(std::slice::from_ref(key)),
            first: 1,
            after: None,
            after_comment,
        };
        let mut issues = self.client.query::<wire::Comments>(variables)?.issues;
        match issues.nodes.pop() {
            Some(issue) => read_page(issue.comments, authors),
            None => Ok(Page {
                items: Vec::new(),
                next: None,
            }),
        }
    }

    /// Creates the comment with this id, or updates it if it exists.
    pub(super) fn write_comment(&self, key: &TicketKey, id: &str, body: &str) -> Result<()> {
        if self.add_comment(key, id, body)? {
            return Ok(());
        }
        let update = wire::update_comment::Variables {
            id: id.into(),
            body: body.into(),
        };
        self.client.once::<wire::UpdateComment>(update).map(drop)
    }

    /// Creates the comment, and returns `false` if its id is taken.
    pub(super) fn add_comment(&self, key: &TicketKey, id: &str, body: &str) -> Result<bool> {
        let create = wire::create_comment::Variables {
            id: id.into(),
            issue: key.to_string(),
            body: body.into(),
        };
        match self.client.once::<wire::CreateComment>(create) {
            Err(error) if error.kind() == Kind::Exists => Ok(false),
            created => created.map(|_| true),
        }
    }

    pub(super) fn attach_pull(&self, key: &TicketKey, url: &str) -> Result<()> {
        let number = url.rsplit('/').next().unwrap_or_default();
        let variables = wire::attach::Variables {
            issue: key.to_string(),
            url: url.into(),
            title: format!("Pull request #{number}"),
        };
        self.client.once::<wire::Attach>(variables).map(drop)
    }
}

fn read_page(
    listed: wire::comments::CommentsIssuesNodesComments,
    authors: Authors,
) -> Result<Page<Comment>> {
    let wanted = listed.nodes.into_iter().filter_map(|it| {
        let is_direct = it.bot_actor.is_none() && it.external_user.is_none();
        let member = it
            .user
            .filter(|user| is_direct && user.active && !user.guest && !user.app);
        if member.is_none() && authors == Authors::Members {
            return None;
        }
        Some(Comment {
            id: it.id,
            author: member.map(|user| user.name).unwrap_or_default(),
            place: "the ticket".into(),
            body: it.body,
            at: Some(it.created_at),
        })
    });
    listed.page_info.of(wanted.map(Ok))
}
