//! Reads and writes the comments on an issue. Only those of people with write access are read.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::api::{IssuesApi, encoded};
use super::issue;
use crate::adapters::source::comment_id::{self, PostedComment};
use crate::error::{Error, Kind, Result};
use crate::model::name::RepoName;
use crate::model::pull::Comment;
use crate::sys::wait::locked;

/// How long an answer about someone's access is used.
pub const ACCESS_LIFETIME: Duration = Duration::from_secs(300);

/// Knows who may write to each repository.
#[derive(Default)]
pub struct Writers(Mutex<HashMap<(RepoName, String), (bool, Instant)>>);

impl Writers {
    pub fn include(&self, api: &IssuesApi, repository: &RepoName, login: &str) -> Result<bool> {
        if login.is_empty() || login.ends_with("[bot]") {
            return Ok(false);
        }
        let who = (repository.clone(), login.to_owned());
        if let Some((can_write, _)) = locked(&self.0)
            .get(&who)
            .filter(|(_, at)| at.elapsed() < ACCESS_LIFETIME)
        {
            return Ok(*can_write);
        }

        // The role of triage, which can label, reads as `read`.
        let can_write = match api.get(
            repository,
            &format!("collaborators/{}/permission", encoded(login)),
        ) {
            Ok(answer) => matches!(
                answer["permission"].as_str(),
                Some("admin" | "maintain" | "write")
            ),
            Err(error) if error.kind() == Kind::NotFound => false,
            Err(error) => return Err(error),
        };
        locked(&self.0).insert(who, (can_write, Instant::now()));
        Ok(can_write)
    }
}

/// The comments of one issue.
pub struct IssueComments<'a> {
    pub api: &'a IssuesApi,
    pub writers: &'a Writers,
    /// The id of the GitHub App as which crew writes, if it does.
    pub app: Option<u64>,
    pub repository: &'a RepoName,
    pub number: u64,
}

impl IssueComments<'_> {
    /// Oldest first.
    pub fn list(&self) -> Result<Vec<PostedComment>> {
        let mut comments = Vec::new();
        for listed in self.api.list(
            self.repository,
            &format!("issues/{}/comments?", self.number),
        )? {
            let author = listed["user"]["login"].as_str().unwrap_or_default();
            let is_apps = author.ends_with("[bot]")
                && self.app.is_some()
                && listed["performed_via_github_app"]["id"].as_u64() == self.app;
            if is_apps || self.writers.include(self.api, self.repository, author)? {
                comments.push(PostedComment::new(Comment {
                    id: listed["id"].to_string(),
                    author: author.into(),
                    place: "the ticket".into(),
                    body: listed["body"]
                        .as_str()
                        .unwrap_or_default()
                        .replace("\r\n", "\n"),
                    at: Some(issue::time(&listed["created_at"])),
                }));
            }
        }
        Ok(comments)
    }

    pub fn put(&self, id: &str, body: &str) -> Result<()> {
        match comment_id::first_with(&self.list()?, id) {
            Some(posted) => self.api.write(
                self.repository,
                "PATCH",
                &format!("issues/comments/{}", posted.native_id),
                with_id(id, body),
            ),
            None => self.post(id, body),
        }
        .map(drop)
    }

    /// GitHub cannot refuse a second comment of one id, so whoever was not first takes theirs back.
    pub fn add_once(&self, id: &str, body: &str) -> Result<()> {
        let own = self.post(id, body)?["id"].to_string();
        let listed = self.list()?;
        let first = comment_id::first_with(&listed, id);
        if first.is_none_or(|first| first.native_id != own) {
            self.api.write(
                self.repository,
                "DELETE",
                &format!("issues/comments/{own}"),
                None,
            )?;
        }
        first.map(drop).ok_or_else(|| {
            Error::new("crew's own comment does not count on the issue")
                .hint("sign in as someone with write access")
        })
    }

    fn post(&self, id: &str, body: &str) -> Result<Value> {
        self.api.write(
            self.repository,
            "POST",
            &format!("issues/{}/comments", self.number),
            with_id(id, body),
        )
    }
}

fn with_id(id: &str, body: &str) -> Option<Value> {
    Some(json!({"body": format!("{body}\n\n<!-- {} -->", comment_id::line(id))}))
}
