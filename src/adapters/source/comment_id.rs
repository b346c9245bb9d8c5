//! Gives crew's comments ids of its own choosing, which makes posting one safe to repeat. A tracker
//! that picks its ids itself gets crew's as the comment's last line.

use sha2::{Digest, Sha256};

use crate::error::{Kind, Result};
use crate::model::name::TicketKey;
use crate::model::pull::Comment;

const PREFIX: &str = "crew:";

/// A comment, with the id that its tracker gave it.
pub struct PostedComment {
    pub native_id: String,
    pub comment: Comment,
}

/// Returns an id in the form of a random UUID, which is always the same for `purpose`.
pub fn derived(purpose: &str) -> String {
    let digest = Sha256::digest(purpose);
    uuid::Builder::from_random_bytes(std::array::from_fn(|index| digest[index]))
        .into_uuid()
        .to_string()
}

pub(super) fn line(id: &str) -> String {
    format!("{PREFIX}{id}")
}

impl PostedComment {
    /// Takes the id out of the comment's last line, if crew put one there.
    pub(super) fn new(mut comment: Comment) -> Self {
        let native_id = comment.id.clone();
        if let Some((body, id)) = split(&comment.body) {
            (comment.body, comment.id) = (body.to_owned(), id.to_owned());
        }
        Self { native_id, comment }
    }

    pub(super) fn is_crews(&self) -> bool {
        self.native_id != self.comment.id
    }
}

fn split(text: &str) -> Option<(&str, &str)> {
    let (body, last_line) = text.trim_end().rsplit_once('\n')?;
    let id = last_line
        .trim_start_matches("<!--")
        .trim_end_matches("-->")
        .trim()
        .strip_prefix(PREFIX)?;
    uuid::Uuid::try_parse(id)
        .is_ok()
        .then_some((body.trim_end(), id))
}

/// Lists the comments of each ticket that still exists.
pub(super) fn of_each(
    keys: &[TicketKey],
    list: impl Fn(&TicketKey) -> Result<Vec<PostedComment>>,
) -> Result<Vec<(TicketKey, Comment)>> {
    let mut comments = Vec::new();
    for key in keys {
        match list(key) {
            Ok(listed) => comments.extend(
                listed
                    .into_iter()
                    .map(|posted| (key.clone(), posted.comment)),
            ),
            Err(error) if error.kind() == Kind::NotFound => {}
            Err(error) => return Err(error),
        }
    }
    Ok(comments)
}

/// The comment that counts under this id. Of several that raced, everyone takes the oldest.
pub(super) fn first_with<'a>(comments: &'a [PostedComment], id: &str) -> Option<&'a PostedComment> {
    comments.iter().find(|posted| posted.comment.id == id)
}
