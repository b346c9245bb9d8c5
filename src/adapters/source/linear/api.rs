//! Reads and moves tickets through Linear's API, a page at a time.

use std::sync::atomic::{AtomicI64, Ordering};

use super::client::GraphqlClient;
use super::wire::{self, Page, PartialTicket};
use super::{filter, uploads};
use crate::adapters::source::{Choose, Download};
use crate::config::sources::linear::LinearConfig;
use crate::error::{Context, Error, Kind, Result};
use crate::model::name::TicketKey;
use crate::model::ticket::{Details, StandardStatus, Ticket, TicketId};
use crate::output::{log, text};
use crate::sys::secret::Secret;

/// The most tickets on a page. Linear refuses a query whose cost can be over 10,000 points.
pub(super) const LARGEST_PAGE: i64 = 200;

/// The limit on pages in one list, so that a cursor that never ends cannot hold up a tick for ever.
const MOST_PAGES: usize = 2000;

/// A connection to Linear with a key.
pub struct Api {
    pub(super) client: GraphqlClient,
    pub(super) config: LinearConfig,
    /// Shrinks when Linear finds a query too complex, and stays so.
    page_size: AtomicI64,
}

impl Api {
    pub fn connect(config: &LinearConfig, key: &Secret) -> Result<Self> {
        Ok(Self {
            client: GraphqlClient::new(key)?,
            config: config.clone(),
            page_size: LARGEST_PAGE.into(),
        })
    }

    /// Downloads what `description` links to in Linear's storage into `folder`.
    pub fn download(&self, description: &str, folder: &std::path::Path) -> Vec<Download> {
        uploads::download(
            description,
            &self.client.url,
            &self.client.authorization,
            folder,
        )
    }

    pub fn quota_left(&self) -> Option<f64> {
        self.client.quota_left()
    }

    /// Asks, in one small request, whether a ticket has opened, or one of `seen` or of their
    /// blockers has changed, since `seen` were read.
    pub fn has_changed(&self, seen: &[&Ticket]) -> Result<bool> {
        let mut since = None;
        let mut watched = Vec::new();
        for ticket in seen {
            since = since.max(Some(ticket.updated_at));
            // A waiting ticket that leaves the board lets no other start, so it needs no watching.
            if !self.is_waiting(ticket) {
                watched.push(ticket.key.clone());
            }
            for blocker in &ticket.blockers {
                since = since.max(Some(blocker.updated_at));
                watched.push(blocker.key.clone());
            }
        }
        watched.sort();
        watched.dedup();

        let filter = filter::changed(&self.config, &watched, since);
        let variables = wire::changed::Variables { filter };
        let changed = self.client.once::<wire::Changed>(variables)?.issues;
        Ok(!changed.nodes.is_empty())
    }

    /// Whether the ticket's status means "to do" in every watched project.
    fn is_waiting(&self, ticket: &Ticket) -> bool {
        if self.config.everywhere.is_some() {
            return ticket.status.counts_as == Some(StandardStatus::Todo);
        }
        let mut projects = self.config.projects.iter();
        projects.all(|project| ticket.status.is(&project.statuses.todo))
    }

    /// Returns the slug ids of the watched projects.
    pub fn slug_ids(&self) -> Vec<String> {
        self.config
            .projects
            .iter()
            .map(|project| project.slug_id.clone())
            .collect()
    }

    /// Reads every page from `after` on. `read` is given the page's size and cursor.
    pub(super) fn pages<T>(
        &self,
        mut after: Option<String>,
        read: impl Fn(i64, Option<String>) -> Result<Page<T>>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for _ in 0..MOST_PAGES {
            let size = self.page_size.load(Ordering::Relaxed);
            match read(size, after.clone()) {
                Err(error) if error.kind() == Kind::TooComplex && size > 1 => {
                    self.page_size.store(size / 2, Ordering::Relaxed)
                }
                Err(error) => return Err(error),
                Ok(page) if page.next.is_some() && page.next == after => break,
                Ok(page) => {
                    items.extend(page.items);
                    after = page.next;
                    if after.is_none() {
                        return Ok(items);
                    }
                }
            }
        }
        Err(Error::new("Linear's pages do not come to an end"))
    }

    /// Returns the ticket with its details, and with the blockers beyond the first page.
    fn complete(
        &self,
        partial: PartialTicket,
        description: Option<String>,
        url: String,
    ) -> Result<Ticket> {
        let mut ticket = partial.ticket;
        if partial.more_relations.is_some() {
            let more = self.pages(partial.more_relations, |first, after| {
                let variables = wire::more_relations::Variables {
                    id: ticket.key.to_string(),
                    first,
                    after,
                };
                self.client
                    .query::<wire::MoreRelations>(variables)?
                    .issue
                    .inverse_relations
                    .blockers(&self.config)
            })?;
            ticket.blockers.extend(more);
        }

        ticket.details = Some(Details {
            description: description.unwrap_or_default(),
            url: Some(url),
            reference: Some(ticket.id.to_string()),
            ..Details::default()
        });
        Ok(ticket)
    }

    /// Fails if none of the watched projects is among the `found` slug ids, and warns if only some
    /// are.
    fn check_projects(&self, found: &[String]) -> Result<()> {
        let missing: Vec<_> = self
            .config
            .projects
            .iter()
            .filter(|project| !found.contains(&project.slug_id))
            .collect();
        let problem = format!(
            "Linear has no project {} that this key can see",
            text::list(missing.iter().map(|it| &it.slug))
        );

        if !missing.is_empty() && missing.len() == self.config.projects.len() {
            return Err(Error::new(problem).hint(
                "copy linear.projects[].projectSlug from the project's URL, then run `crew doctor`",
            ));
        }
        if !missing.is_empty() {
            log::warn_once("missing projects", &problem);
        }
        Ok(())
    }

    pub fn open_tickets(&self) -> Result<Vec<Ticket>> {
        let mut tickets = self.pages(None, |first, after| {
            let variables = wire::board::Variables {
                filter: filter::open(&self.config),
                projects: self.slug_ids(),
                first,
                after,
            };
            let data = self.client.query::<wire::Board>(variables)?;

            let projects = data.projects.nodes.into_iter();
            let found: Vec<_> = projects.map(|project| project.slug_id).collect();
            self.check_projects(&found)?;

            let issues = data.issues.nodes.into_iter();
            let tickets = issues.map(|issue| Ok(issue.read(&self.config)?.ticket));
            data.issues.page_info.of(tickets)
        })?;

        // A ticket that is edited between two pages can be on both.
        tickets.sort_by(|left, right| {
            left.key
                .cmp(&right.key)
                .then(right.updated_at.cmp(&left.updated_at))
        });
        tickets.dedup_by(|later, kept| later.key == kept.key);
        Ok(tickets)
    }

    pub fn summaries(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        self.pages(None, |size, after| {
            let variables = wire::summaries::Variables {
                filter: filter::among(keys),
                first: size.min(keys.len() as i64),
                after,
            };
            let issues = self.client.query::<wire::Summaries>(variables)?.issues;
            let nodes = issues.nodes.into_iter();
            let tickets = nodes.map(|issue| Ok(issue.read(&self.config)?.ticket));
            issues.page_info.of(tickets)
        })
    }

    pub fn details(&self, keys: &[TicketKey]) -> Result<Vec<Ticket>> {
        self.pages(None, |size, after| {
            let variables = wire::details::Variables {
                filter: filter::among(keys),
                first: size.min(keys.len() as i64),
                after,
            };
            let issues = self.client.query::<wire::Details>(variables)?.issues;
            let nodes = issues.nodes.into_iter();
            let tickets = nodes
                .map(|it| self.complete(it.summary.read(&self.config)?, it.description, it.url));
            issues.page_info.of(tickets)
        })
    }

    pub fn find(&self, id: &TicketId) -> Result<Ticket> {
        let variables = wire::ticket_by_id::Variables { id: id.to_string() };
        match self.client.query::<wire::TicketById>(variables) {
            Ok(data) => {
                let issue = data.issue;
                self.complete(
                    issue.summary.read(&self.config)?,
                    issue.description,
                    issue.url,
                )
            }
            Err(error) if error.kind() == Kind::NotFound => Err(Error::of(
                Kind::NotFound,
                format!("{id} was not found in Linear"),
            )
            .hint("check the id, and that your key can see its team")),
            Err(error) => Err(error),
        }
    }

    pub fn move_ticket(&self, key: &TicketKey, choose: Choose<'_>) -> Result<Option<String>> {
        let variables = wire::workflow::Variables {
            id: key.to_string(),
        };
        let issue = self.client.query::<wire::Workflow>(variables)?.issue;
        let home = wire::home(&self.config, issue.project.map(|project| project.slug_id));
        let status = wire::status(&self.config, issue.state.name, &issue.state.type_);
        let Some(name) = choose(&home, &status) else {
            return Ok(None);
        };

        let state = target_state(&self.config, &issue.team, &name)?;
        let name = state.name.clone();
        let variables = wire::move_ticket::Variables {
            id: key.to_string(),
            state: state.id.clone(),
        };
        let moved = self
            .client
            .once::<wire::MoveTicket>(variables)
            .context(|| format!("cannot move it to {name}"))?;
        if !moved.issue_update.success {
            return Err(Error::new(format!("Linear did not move it to {name}")));
        }
        Ok(Some(name))
    }
}

/// Returns the team's first status of this name. Where every project is watched, one of crew's own
/// names stands for the configured ones, and then for any of the right type.
fn target_state<'a>(
    config: &LinearConfig,
    team: &'a wire::workflow::WorkflowIssueTeam,
    name: &str,
) -> Result<&'a wire::workflow::WorkflowIssueTeamStatesNodes> {
    let mut states: Vec<_> = team.states.nodes.iter().collect();
    states.sort_by(|left, right| left.position.total_cmp(&right.position));
    let named = |name: &str| {
        states
            .iter()
            .find(|state| text::same_name(&state.name, name))
    };

    let found = match (&config.everywhere, StandardStatus::named(name)) {
        (Some(names), Some(StandardStatus::InProgress)) => {
            let counts = |state: &&&wire::workflow::WorkflowIssueTeamStatesNodes| {
                wire::status(config, state.name.clone(), &state.type_).counts_as
                    == Some(StandardStatus::InProgress)
            };
            names
                .in_progress
                .iter()
                .find_map(|name| named(name))
                .or_else(|| states.iter().find(counts))
        }
        (Some(names), Some(StandardStatus::InReview)) => {
            names.in_review.iter().find_map(|name| named(name))
        }
        (Some(_), Some(StandardStatus::Done)) => {
            named(name).or_else(|| states.iter().find(|state| state.type_ == "completed"))
        }
        _ => named(name),
    };
    if let Some(state) = found {
        return Ok(state);
    }

    let problem = format!("team {} has no status {name:?}", team.key);
    let names = text::list(states.iter().map(|state| &state.name));
    let key = if config.everywhere.is_some() {
        "the source's `statuses`"
    } else {
        "linear.projects[].statuses"
    };
    let hint = format!("set {key} to its own names: {names}");
    Err(Error::of(Kind::NoSuchStatus, problem).hint(hint))
}
