//! Decides whether people with write access stand behind an issue's labels and its words.
//!
//! On a public repository anyone can open an issue, a template labels it for them, and they can
//! edit it later. So a label counts only if a writer applied it, and applying it vouches for the
//! words as they were at that moment.

use chrono::{DateTime, Utc};
use serde_json::Value;

use crate::error::{Error, Kind, Result};
use crate::model::ticket::Trust;
use crate::output::text;

pub const HISTORY_QUERY: &str = "query IssueHistory($owner: String!, $name: String!, $number: Int!) {
  repository(owner: $owner, name: $name) { issue(number: $number) {
    bodyText createdAt author { __typename login }
    lastEditedAt editor { __typename login }
    userContentEdits(first: 100) { totalCount nodes { editedAt editor { __typename login } } }
    timelineItems(itemTypes: [LABELED_EVENT, RENAMED_TITLE_EVENT, REOPENED_EVENT], last: 100) { nodes {
      __typename
      ... on LabeledEvent { createdAt actor { __typename login } label { name } }
      ... on RenamedTitleEvent { createdAt actor { __typename login } }
      ... on ReopenedEvent { createdAt actor { __typename login } }
    } }
  } }
}";

/// Something that was done to an issue.
#[derive(Clone)]
struct Deed {
    /// Unset for an account that is deleted. A bot's ends in `[bot]`, as in the REST API.
    login: Option<String>,
    at: DateTime<Utc>,
}

#[derive(Clone)]
pub struct IssueHistory {
    /// Its text as its page shows it, without whatever Markdown can hide.
    pub shown_text: String,
    /// Its opening, and each edit, new title and reopening.
    changes: Vec<Deed>,
    /// Each label that was applied, oldest first.
    labellings: Vec<(String, Deed)>,
}

/// What an issue's history allows.
pub struct Judgement {
    /// The model labels that writers applied.
    pub labels: Vec<String>,
    pub held_back: Option<String>,
    pub trust: Trust,
}

impl Deed {
    fn read(actor: &Value, at: &Value) -> Result<Self> {
        let at = at.as_str().and_then(|time| time.parse().ok());
        let suffix = if actor["__typename"] == "Bot" {
            "[bot]"
        } else {
            ""
        };
        Ok(Self {
            login: actor["login"]
                .as_str()
                .map(|login| format!("{login}{suffix}")),
            at: at.ok_or_else(|| {
                Error::of(
                    Kind::Unavailable,
                    "GitHub's history of the issue lacks a time",
                )
            })?,
        })
    }

    fn who(&self) -> &str {
        self.login.as_deref().unwrap_or("a deleted account")
    }
}

impl IssueHistory {
    /// Reads the `issue` in the answer to [`HISTORY_QUERY`].
    pub fn read(issue: &Value) -> Result<Self> {
        let nodes = |field: &str| {
            issue[field]["nodes"]
                .as_array()
                .cloned()
                .unwrap_or_default()
        };
        let mut changes = vec![Deed::read(&issue["author"], &issue["createdAt"])?];
        let edits = nodes("userContentEdits");
        for edit in &edits {
            changes.push(Deed::read(&edit["editor"], &edit["editedAt"])?);
        }
        if !issue["lastEditedAt"].is_null() {
            changes.push(Deed::read(&issue["editor"], &issue["lastEditedAt"])?);
            // An edit that is not listed may be the author's.
            if issue["userContentEdits"]["totalCount"].as_u64() > Some(edits.len() as u64) {
                changes.push(Deed::read(&issue["author"], &issue["lastEditedAt"])?);
            }
        }

        let mut labellings = Vec::new();
        for event in nodes("timelineItems") {
            let deed = Deed::read(&event["actor"], &event["createdAt"])?;
            match event["label"]["name"].as_str() {
                Some(label) => labellings.push((label.to_owned(), deed)),
                None => changes.push(deed),
            }
        }
        Ok(Self {
            shown_text: issue["bodyText"].as_str().unwrap_or_default().into(),
            changes,
            labellings,
        })
    }

    fn last_labelling(&self, label: &str) -> Option<&Deed> {
        self.labellings
            .iter()
            .rfind(|(name, _)| text::same_name(name, label))
            .map(|(_, deed)| deed)
    }

    /// A label's event can come a moment after the label.
    pub fn accounts_for(&self, labels: &[String]) -> bool {
        labels
            .iter()
            .all(|label| self.last_labelling(label).is_some())
    }

    /// `labels` are the model labels that the issue has now.
    pub fn judge(
        &self,
        labels: &[String],
        can_write: impl Fn(&str) -> Result<bool>,
    ) -> Result<Judgement> {
        let is_writers = |deed: &Deed| deed.login.as_deref().map_or(Ok(false), &can_write);
        let mut judgement = Judgement {
            labels: Vec::new(),
            held_back: None,
            trust: Trust::Given,
        };
        let mut vouched_at = None;
        for label in labels {
            match self.last_labelling(label) {
                Some(deed) if is_writers(deed)? => {
                    vouched_at = vouched_at.max(Some(deed.at));
                    judgement.labels.push(label.clone());
                }
                deed => {
                    let who = deed.map_or("someone unknown", Deed::who);
                    judgement.held_back = Some(format!(
                        "{label} was applied by {who}, who has no write access; remove the label and apply it yourself"
                    ));
                }
            }
        }
        judgement.held_back.take_if(|_| vouched_at.is_some());

        // Times are in whole seconds, so one that equals the label's may be after it.
        for deed in self
            .changes
            .iter()
            .filter(|deed| Some(deed.at) >= vouched_at)
        {
            if !is_writers(deed)? {
                judgement.trust = Trust::Refused(format!(
                    "{}, who has no write access, wrote or changed it, and no writer has labelled it since; read it, then apply its agent-* label again",
                    deed.who()
                ));
            }
        }
        Ok(judgement)
    }
}

#[cfg(test)]
mod tests {
    use apollo_compiler::validation::Valid;
    use apollo_compiler::{ExecutableDocument, Schema};

    #[test]
    #[ignore = "needs GitHub's GraphQL schema; scripts/check-schema runs it"]
    fn needs_github_graphql_schema_the_query_is_valid() {
        let path = std::env::var("SCHEMA").unwrap();
        // The published schema declares a few fields twice.
        let schema = Schema::parse(std::fs::read_to_string(&path).unwrap(), path)
            .unwrap_or_else(|invalid| invalid.partial);
        let schema = Valid::assume_valid(schema);
        ExecutableDocument::parse_and_validate(&schema, super::HISTORY_QUERY, "history")
            .unwrap_or_else(|invalid| panic!("{}", invalid.errors));
    }
}
