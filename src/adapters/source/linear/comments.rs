//! Linear's comments and attachments.

use super::api::Api;
use super::filter;
use super::wire::{self, Page};
use crate::error::{Kind, Result};
use crate::model::name::TicketKey;
use crate::model::pull::Comment;

/// Fifty comments on each ticket make a costly query.
const LARGEST_PAGE: i64 = 20;

impl Api {
    /// Guests, bots, and people who wrote in through an integration are left out.
    pub(super) fn members_comments(&self, keys: &[TicketKey]) -> Result<Vec<(TicketKey, Comment)>> {
        let read = |keys: &[TicketKey], first: i64, after, after_comment| {
            let filter = filter::among(keys);
            let first = first.min(LARGEST_PAGE);
            self.client
                .query::<wire::Comments>(wire::comments::Variables {
                    filter,
                    first,
                    after,
                    after_comment,
                })
                .map(|it| it.issues)
        };
        let issues = self.pages(None, |size, after| {
            let issues = read(keys, size, after, None)?;
            issues.page_info.of(issues.nodes.into_iter().map(Ok))
        })?;
        let mut comments = Vec::new();
        for issue in issues {
            let key = TicketKey::new(&issue.id);
            let mut listed = page(issue.comments)?;
            if listed.next.is_some() {
                listed.items.extend(self.pages(listed.next, |_, after| {
                    let issue = read(std::slice::from_ref(&key), 1, None, after)?
                        .nodes
                        .pop();
                    issue.map_or(
                        Ok(Page {
                            items: Vec::new(),
                            next: None,
                        }),
                        |issue| page(issue.comments),
                    )
                })?);
            }
            comments.extend(
                listed
                    .items
                    .into_iter()
                    .map(|comment| (key.clone(), comment)),
            );
        }
        comments.sort_by_key(|(_, comment)| comment.at);
        Ok(comments)
    }

    pub(super) fn write_comment(&self, key: &TicketKey, id: &str, body: &str) -> Result<()> {
        let create = wire::create_comment::Variables {
            id: id.into(),
            issue: key.to_string(),
            body: body.into(),
        };
        match self.client.once::<wire::CreateComment>(create) {
            Err(error) if error.kind() == Kind::Exists => self
                .client
                .once::<wire::UpdateComment>(wire::update_comment::Variables {
                    id: id.into(),
                    body: body.into(),
                })
                .map(drop),
            created => created.map(drop),
        }
    }

    pub(super) fn attach_pull(&self, key: &TicketKey, url: &str) -> Result<()> {
        let title = format!(
            "Pull request #{}",
            url.rsplit('/').next().unwrap_or_default()
        );
        self.client
            .once::<wire::Attach>(wire::attach::Variables {
                issue: key.to_string(),
                url: url.into(),
                title,
            })
            .map(drop)
    }
}

fn page(listed: wire::comments::CommentsIssuesNodesComments) -> Result<Page<Comment>> {
    let of_members = listed.nodes.into_iter().filter_map(|it| {
        let is_direct = it.bot_actor.is_none() && it.external_user.is_none();
        let author = it
            .user
            .filter(|user| is_direct && user.active && !user.guest && !user.app)?
            .name;
        Some(Comment {
            id: it.id,
            author,
            place: "the ticket".into(),
            body: it.body,
            at: Some(it.created_at),
        })
    });
    listed.page_info.of(of_members.map(Ok))
}
