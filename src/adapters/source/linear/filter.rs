//! Builds the `IssueFilter`s for queries to Linear, so that an answer grows with the open work and
//! not with the whole project.

use chrono::{DateTime, SecondsFormat, Utc};
use serde_json::{Value, json};

use crate::config::sources::linear::{Assignee, LinearConfig, Project};
use crate::model::name::TicketKey;

/// Labelled tickets that are to do or in progress, each by the status names of its own project, or
/// where every project is watched, by its status's type.
pub fn open(config: &LinearConfig) -> Value {
    let in_project = |project: &Project| {
        let statuses = [&project.statuses.todo, &project.statuses.in_progress];
        json!({"and": [
            {"project": {"slugId": {"eq": project.slug_id}}},
            {"state": {"or": statuses.map(|name| json!({"name": {"eqIgnoreCase": name}}))}},
        ]})
    };
    let in_status = match config.everywhere {
        Some(_) => json!({"state": {"type": {"in": ["unstarted", "started"]}}}),
        None => json!({"or": config.projects.iter().map(in_project).collect::<Vec<_>>()}),
    };
    let mut conditions = vec![
        in_status,
        json!({"labels": {"some": {"or": [
            {"name": {"startsWithIgnoreCase": "agent-"}},
            {"parent": {"name": {"eqIgnoreCase": "agent"}}},
        ]}}}),
    ];

    if config.assignee == Assignee::Me {
        conditions.push(json!({"assignee": {"isMe": {"eq": true}}}));
    }
    json!({"and": conditions})
}

/// The tickets with these keys.
pub fn among(keys: &[TicketKey]) -> Value {
    json!({"id": {"in": keys}})
}

/// Tickets updated after `since` that are open now, or are among `watched`.
pub fn changed(
    config: &LinearConfig,
    watched: &[TicketKey],
    since: Option<DateTime<Utc>>,
) -> Value {
    let mut relevant = vec![json!({"and": [open(config), {"archivedAt": {"null": true}}]})];
    if !watched.is_empty() {
        relevant.push(among(watched));
    }

    let mut conditions = vec![json!({"or": relevant})];
    if let Some(since) = since {
        let since = since.to_rfc3339_opts(SecondsFormat::Millis, true);
        conditions.push(json!({"updatedAt": {"gt": since}}));
    }
    json!({"and": conditions})
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[ignore = "needs Linear's whole schema; scripts/check-schema runs it"]
    fn needs_linear_schema_the_operations_and_filters_are_valid() {
        use apollo_compiler::{ExecutableDocument, Schema};

        let path = std::env::var("SCHEMA").unwrap();
        let schema = Schema::parse_and_validate(std::fs::read_to_string(&path).unwrap(), path)
            .map_err(|it| it.errors)
            .unwrap();
        let validate = |text: &str, name: &std::path::Path| {
            ExecutableDocument::parse_and_validate(&schema, text, name)
                .unwrap_or_else(|invalid| panic!("{}", invalid.errors))
        };
        for path in
            crate::sys::files::entries(concat!(env!("CARGO_MANIFEST_DIR"), "/graphql").as_ref())
        {
            if !path.ends_with("schema.graphql") {
                validate(&std::fs::read_to_string(&path).unwrap(), &path);
            }
        }

        let tree = json!({
            "workspace": {"projectDir": "/dev", "knownRepositories": ["api"]},
            "linear": {"projects": [{"projectSlug": "a-5152195762f3"}], "assignee": "me"},
        });
        let mut sources = crate::config::Config::from_tree(tree, "/crew.config".as_ref())
            .unwrap()
            .sources;
        let crate::config::sources::TrackerConfig::Linear(config) = sources.trackers.remove(0).1
        else {
            panic!("the first tracker is not Linear");
        };
        // This filter contains the other two.
        let filter = changed(
            &config,
            &[TicketKey::new("key")],
            Some(DateTime::UNIX_EPOCH),
        );
        let query = validate(
            "query($filter: IssueFilter) { issues(filter: $filter) { nodes { id } } }",
            "filter".as_ref(),
        );
        let variables = serde_json::from_value(json!({"filter": filter})).unwrap();
        apollo_compiler::request::coerce_variable_values(
            &schema,
            query.operations.get(None).unwrap(),
            &variables,
        )
        .unwrap();
    }
}
