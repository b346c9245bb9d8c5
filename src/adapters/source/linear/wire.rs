//! Generates a Rust type for each GraphQL operation in `graphql/`, with conversions from Linear's
//! answers to crew's tickets.

use graphql_client::GraphQLQuery;

use crate::config::sources::linear::LinearConfig;
use crate::error::{Error, Result};
use crate::model::name::TicketKey;
use crate::model::ticket::{self, Blocker, Home, StandardStatus, Status, StatusStage, TicketId};
use crate::output::text;

type DateTime = chrono::DateTime<chrono::Utc>;
type IssueFilter = serde_json::Value;
type TeamFilter = serde_json::Value;
type IssueCreateInput = serde_json::Value;

macro_rules! operations {
    ($file:tt: $($name:ident),*) => {$(
        #[derive(GraphQLQuery)]
        #[graphql(schema_path = "graphql/schema.graphql", query_path = $file)]
        pub struct $name;
    )*};
}

operations!(
    "graphql/tickets.graphql": Board, Summaries, Details, TicketById, MoreRelations, Changed
);
operations!("graphql/statuses.graphql": Workflow, MoveTicket, Workspace, Projects);
operations!("graphql/comments.graphql": Comments, CreateComment, UpdateComment, Attach);

operations!("graphql/create.graphql": Places, CreateTicket, Block, AddLabel);

/// One page of a list, and the cursor of the next if there is one.
pub struct Page<T> {
    pub items: Vec<T>,
    pub next: Option<String>,
}

/// A ticket with the blockers on its first page of relations.
pub struct PartialTicket {
    pub ticket: ticket::Ticket,
    /// The cursor of the next page of relations, if there is one.
    pub more_relations: Option<String>,
}

/// The home of a ticket in the project with this slug id.
pub fn home(config: &LinearConfig, project: Option<String>) -> Home {
    Home {
        project,
        ..Home::of(&config.name)
    }
}

/// Returns the status of this name, whose type in Linear is `kind`.
pub fn status(config: &LinearConfig, name: String, kind: &str) -> Status {
    let stage = match kind {
        "completed" | "canceled" | "duplicate" => StatusStage::Closed,
        "started" => StatusStage::Started,
        _ => StatusStage::Unstarted,
    };
    let Some(names) = &config.everywhere else {
        return Status::new(name, stage);
    };

    let counts_as = match stage {
        StatusStage::Closed => Some(StandardStatus::Done),
        StatusStage::Started
            if names
                .in_review
                .iter()
                .any(|review| text::same_name(review, &name)) =>
        {
            Some(StandardStatus::InReview)
        }
        StatusStage::Started => Some(StandardStatus::InProgress),
        // The backlog and triage are not started either.
        StatusStage::Unstarted => (kind == "unstarted").then_some(StandardStatus::Todo),
    };
    Status::counting_as(name, counts_as)
}

fn id(identifier: &str) -> Result<TicketId> {
    TicketId::numbered(identifier).ok_or_else(|| {
        Error::new(format!(
            "Linear has a ticket with the odd identifier {identifier:?}"
        ))
    })
}

fn next_cursor(has_next_page: bool, cursor: Option<String>) -> Result<Option<String>> {
    match cursor {
        None if has_next_page => Err(Error::new(
            "Linear announced another page but gave no cursor",
        )),
        cursor => Ok(cursor.filter(|_| has_next_page)),
    }
}

// graphql_client generates a fragment's type anew for each operation, so these are macros and not
// functions.

macro_rules! pages {
    ($($operation:ident),*) => {$(
        impl $operation::Page {
            /// Returns the page that holds `items` and has this page info's cursor.
            pub fn of<T>(self, items: impl IntoIterator<Item = Result<T>>) -> Result<Page<T>> {
                let items = items.into_iter().collect::<Result<_>>()?;
                Ok(Page { items, next: next_cursor(self.has_next_page, self.end_cursor)? })
            }
        }
    )*};
}

macro_rules! relations {
    ($($operation:ident),*) => {$(
        impl $operation::Relations {
            pub fn blockers(self, config: &LinearConfig) -> Result<Page<Blocker>> {
                let blocking = self.nodes.into_iter().filter(|relation| relation.type_ == "blocks");
                self.page_info.of(blocking.map(|relation| relation.issue).map(|issue| {
                    Ok(Blocker {
                        id: id(&issue.identifier)?,
                        key: TicketKey::new(issue.id),
                        home: home(config, issue.project.map(|project| project.slug_id)),
                        status: status(config, issue.state.name, &issue.state.type_),
                        updated_at: issue.updated_at,
                    })
                }))
            }
        }
    )*};
}

macro_rules! summaries {
    ($($operation:ident),*) => {$(
        impl $operation::Summary {
            pub fn read(self, config: &LinearConfig) -> Result<PartialTicket> {
                let labels = self.labels.nodes.into_iter().map(|label| match label.parent {
                    Some(group) if group.name.eq_ignore_ascii_case("agent") => {
                        format!("{}/{}", group.name, label.name)
                    }
                    _ => label.name,
                });
                let blockers = self.inverse_relations.blockers(config)?;
                let priority = self.priority as u8;
                                let bare = ticket::Ticket::new(
                    TicketKey::new(self.id),
                    id(&self.identifier)?,
                    home(config, self.project.map(|project| project.slug_id)),
                    status(config, self.state.name, &self.state.type_),
                );
                let ticket = ticket::Ticket {
                    title: self.title,
                    priority: (1..=4).contains(&priority).then_some(priority),
                    labels: labels.collect(),
                    has_children: !self.children.nodes.is_empty(),
                    archived: self.archived_at.is_some() || self.trashed == Some(true),
                    mine: self.assignee.is_some_and(|assignee| assignee.is_me),
                    blockers: blockers.items,
                    created_at: self.created_at,
                    updated_at: self.updated_at,
                    ..bare
                };
                Ok(PartialTicket { ticket, more_relations: blockers.next })
            }
        }
    )*};
}

pages!(
    board,
    summaries,
    details,
    ticket_by_id,
    more_relations,
    projects,
    comments
);
relations!(board, summaries, details, ticket_by_id, more_relations);
summaries!(board, summaries, details, ticket_by_id);
