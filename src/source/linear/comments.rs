//! Linear's comments and attachments.

use super::wire::{self, Page};
use super::{Linear, filter};
use crate::error::{Kind, Result};
use crate::name::TicketKey;
use crate::pull::Comment;

/// Fifty comments on each ticket make a costly query.
const LARGEST_PAGE: i64 = 20;

impl Linear {
    /// Guests, bots, and people who wrote in through an integration are left out.
    pub(super) fn members_comments(&self, keys: &[TicketKey]) -> Result<Vec<(TicketKey, Comment)>> {
        let mut comments = self.pages(None, |size, after| {
            let variables =
                wire::comments::Variables { filter: filter::among(keys), first: size.min(LARGEST_PAGE), after };
            let issues = self.client.query::<wire::Comments>(variables)?.issues;
            let all = issues
                .nodes
                .into_iter()
                .flat_map(|issue| issue.comments.nodes.into_iter().map(move |it| (TicketKey::new(&issue.id), it)));
            let of_member = |(key, it): (_, wire::comments::CommentsIssuesNodesCommentsNodes)| {
                let is_direct = it.bot_actor.is_none() && it.external_user.is_none();
                let author = it.user.filter(|user| is_direct && user.active && !user.guest && !user.app)?.name;
                Some((
                    key,
                    Comment { id: it.id, author, place: "the ticket".into(), body: it.body, at: Some(it.created_at) },
                ))
            };
            Ok(Page {
                items: all.filter_map(of_member).collect(),
                next: issues.page_info.end_cursor.filter(|_| issues.page_info.has_next_page),
            })
        })?;
        comments.sort_by_key(|(_, comment)| comment.at);
        Ok(comments)
    }

    pub(super) fn write_comment(&self, key: &TicketKey, id: &str, body: &str) -> Result<()> {
        let create = wire::create_comment::Variables { id: id.into(), issue: key.to_string(), body: body.into() };
        match self.client.once::<wire::CreateComment>(create) {
            Err(error) if error.kind() == Kind::Exists => self
                .client
                .once::<wire::UpdateComment>(wire::update_comment::Variables { id: id.into(), body: body.into() })
                .map(drop),
            created => created.map(drop),
        }
    }

    pub(super) fn attach_pull(&self, key: &TicketKey, url: &str) -> Result<()> {
        let title = format!("Pull request #{}", url.rsplit('/').next().unwrap_or_default());
        self.client
            .once::<wire::Attach>(wire::attach::Variables { issue: key.to_string(), url: url.into(), title })
            .map(drop)
    }
}
