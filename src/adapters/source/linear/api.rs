//! Reads and moves tickets through Linear's API, a page at a time.

use std::sync::atomic::{AtomicI64, Ordering};

use super::client::GraphqlClient;
use super::wire::{self, Page, Read};
use super::{filter, uploads};
use crate::adapters::source::{Choose, Download};
use crate::config::sources::linear::LinearConfig;
use crate::error::{Context, Error, Kind, Result};
use crate::model::name::TicketKey;
use crate::model::ticket::{Details, Ticket, TicketId};
use crate::output::{log, text};
use crate::sys::secret::Secret;

const LARGEST_PAGE: i64 = 250;

/// A cursor that never ends must not keep a tick for ever.
const MOST_PAGES: usize = 2000;

/// A connection to Linear with a key.
pub struct Api {
    pub(super) client: GraphqlClient,
    config: LinearConfig,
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

    /// One tiny request: has a ticket opened, or one of `seen` or of their blockers changed, since they were read?
    pub fn has_changed(&self, seen: &[&Ticket]) -> Result<bool> {
        let seen = || seen.iter();
        let blockers = || seen().flat_map(|ticket| &ticket.blockers);
        let since = seen()
            .map(|ticket| ticket.updated_at)
            .chain(blockers().map(|blocker| blocker.updated_at))
            .max();
        // A waiting ticket that leaves the board lets no other start, so those need no watching.
        let is_waiting = |ticket: &Ticket| {
            self.config
                .projects
                .iter()
                .all(|it| ticket.status.is(&it.statuses.todo))
        };
        let underway = seen()
            .filter(|ticket| !is_waiting(ticket))
            .map(|ticket| ticket.key.clone());
        let mut watched: Vec<_> = underway
            .chain(blockers().map(|blocker| blocker.key.clone()))
            .collect();
        watched.sort();
        watched.dedup();
        let filter = filter::changed(&self.config, &watched, since);
        Ok(!self
            .client
            .once::<wire::Changed>(wire::changed::Variables { filter })?
            .issues
            .nodes
            .is_empty())
    }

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

    /// Adds the details, and the blockers beyond the first page.
    fn complete(&self, read: Read, description: Option<String>, url: String) -> Result<Ticket> {
        let mut ticket = read.ticket;
        if read.more_relations.is_some() {
            let more = self.pages(read.more_relations, |first, after| {
                let variables = wire::more_relations::Variables {
                    id: ticket.key.to_string(),
                    first,
                    after,
                };
                self.client
                    .query::<wire::MoreRelations>(variables)?
                    .issue
                    .inverse_relations
                    .blockers()
            })?;
            ticket.blockers.extend(more);
        }
        ticket.details = Some(Details {
            description: description.unwrap_or_default(),
            url: Some(url),
            repository: None,
        });
        Ok(ticket)
    }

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
        if missing.len() == self.config.projects.len() {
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
            self.check_projects(
                &data
                    .projects
                    .nodes
                    .into_iter()
                    .map(|project| project.slug_id)
                    .collect::<Vec<_>>(),
            )?;
            data.issues.page_info.of(data
                .issues
                .nodes
                .into_iter()
                .map(|issue| Ok(issue.read()?.ticket)))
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
            issues.page_info.of(issues
                .nodes
                .into_iter()
                .map(|issue| Ok(issue.read()?.ticket)))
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
            issues.page_info.of(issues
                .nodes
                .into_iter()
                .map(|it| self.complete(it.summary.read()?, it.description, it.url)))
        })
    }

    pub fn find(&self, id: &TicketId) -> Result<Ticket> {
        match self
            .client
            .query::<wire::TicketById>(wire::ticket_by_id::Variables { id: id.to_string() })
        {
            Ok(data) => self.complete(
                data.issue.summary.read()?,
                data.issue.description,
                data.issue.url,
            ),
            Err(error) if error.kind() == Kind::NotFound => Err(Error::of(
                Kind::NotFound,
                format!("{id} was not found in Linear"),
            )
            .hint("check the id, and that your key can see its team")),
            Err(error) => Err(error),
        }
    }

    pub fn move_ticket(&self, key: &TicketKey, choose: Choose<'_>) -> Result<Option<String>> {
        let issue = self
            .client
            .query::<wire::Workflow>(wire::workflow::Variables {
                id: key.to_string(),
            })?
            .issue;
        let home = wire::home(issue.project.map(|project| project.slug_id));
        let Some(name) = choose(&home, &wire::status(issue.state.name, &issue.state.type_)) else {
            return Ok(None);
        };
        let states = &issue.team.states.nodes;
        let named = states
            .iter()
            .filter(|state| text::same_name(&state.name, &name));
        let state = named
            .min_by(|left, right| left.position.total_cmp(&right.position))
            .ok_or_else(|| {
                Error::of(
                    Kind::NoSuchStatus,
                    format!("team {} has no status {name:?}", issue.team.key),
                )
                .hint(format!(
                    "set linear.projects[].statuses to its own names: {}",
                    text::list(states.iter().map(|it| &it.name))
                ))
            })?;
        let moved = self
            .client
            .once::<wire::MoveTicket>(wire::move_ticket::Variables {
                id: key.to_string(),
                state: state.id.clone(),
            });
        if moved
            .context(|| format!("cannot move it to {name}"))?
            .issue_update
            .success
        {
            Ok(Some(name))
        } else {
            Err(Error::new(format!("Linear did not move it to {name}")))
        }
    }
}
