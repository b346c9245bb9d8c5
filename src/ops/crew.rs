//! Defines [`Crew`], which holds what every operation works with: the config, the store, the
//! secrets and the ticket sources.

use std::sync::Arc;

use super::github_logins::GithubLogins;
use crate::adapters::git::{AppLogin, Repo};
use crate::adapters::github::Github;
use crate::adapters::secrets::Secrets;
use crate::adapters::source::{Services, Sources};
use crate::adapters::store::Store;
use crate::config::{Config, Model};
use crate::error::{Error, Kind, Result};
use crate::model::address::RepoAddress;
use crate::model::name::RepoName;
use crate::model::run::{Run, RunState};
use crate::model::ticket::{Details, Ticket, TicketId, Trust};
use crate::output::log;
use crate::rules::ticket_ids;
use crate::runtime::link::Link;
use crate::runtime::machine::Machine;
use crate::sys::paths::StateDir;

/// The context that is passed to every operation.
pub struct Crew {
    pub config: Config,
    pub machine: Arc<Machine>,
    pub secrets: Arc<Secrets>,
    pub sources: Sources,
    github_logins: Arc<GithubLogins>,
}

impl Crew {
    /// Finds the config, and opens everything with it.
    pub fn open() -> Result<Self> {
        Self::with(Config::discover()?)
    }

    /// Opens the store and the sources for `config`, and starts logging to its log file.
    pub fn with(config: Config) -> Result<Self> {
        config.mask_secrets();
        log::to_file(&config.log_file);

        let machine = Arc::new(Machine::open(StateDir::find()?)?);
        let secrets = Arc::new(Secrets::default());
        let github_logins = Arc::new(GithubLogins::new(&config, Arc::clone(&secrets)));
        let sources_secrets = Arc::clone(&secrets);
        let sources_logins = Arc::clone(&github_logins);
        let services = Services {
            fetch_secret: Arc::new(move |key, source| sources_secrets.get(key, source)),
            call_github: Arc::new(move |name, request| sources_logins.call(name, request)),
        };

        Ok(Self {
            sources: Sources::new(&config, &services),
            secrets,
            github_logins,
            machine,
            config,
        })
    }

    /// The way to a run's supervisor.
    pub fn link<'a>(&'a self, run: &'a Run) -> Link<'a> {
        Link::to(&self.machine, run)
    }

    pub fn store(&self) -> &Store {
        &self.machine.store
    }

    /// The user's clone of a repository.
    pub fn repo(&self, name: &RepoName) -> Repo {
        Repo::new(&self.config.clone_dir(name), &self.config.remote)
    }

    /// Where on GitHub the clone's remote is, if it is there.
    pub fn github_address(&self, repo: &Repo, for_pushing: bool) -> Option<RepoAddress> {
        self.github_logins.address(repo, for_pushing)
    }

    /// What it takes to push the run's branch as the GitHub App, if one is configured.
    pub fn app_login(&self, run: &Run) -> Result<Option<AppLogin>> {
        if self.config.github_app.is_none() {
            return Ok(None);
        }

        let address = self.github_address(&Repo::of(run).push_side(), true);
        let token = self
            .github_logins
            .app_token(&run.place.repository, address.as_ref())?;
        let web_url = address.filter(|it| it.is_ssh).map(|it| it.web_url());
        Ok(token.map(|token| AppLogin { token, web_url }))
    }

    /// A GitHub client for the repository as a new run would have it.
    pub fn github(&self, name: &RepoName) -> Result<Github> {
        self.github_logins
            .client(name, &self.repo(name).with_users_remotes())
    }

    /// A GitHub client for the repository that has the run's pull request.
    pub fn github_of(&self, run: &Run) -> Result<Github> {
        self.github_logins
            .client(&run.place.repository, &Repo::of(run))
    }

    /// Gives each ticket the id that it goes by on this machine. They are in their sources' order.
    pub fn assign_ids(&self, tickets: &mut [Ticket]) -> Result<()> {
        let recorded = self
            .store()
            .tickets_named(&ticket_ids::possible_ids(tickets))?;
        ticket_ids::assign(tickets, &recorded);
        Ok(())
    }

    /// Like [`Self::assign_ids`], for one ticket that has just been read.
    pub fn with_id(&self, mut ticket: Ticket) -> Result<Ticket> {
        self.assign_ids(std::slice::from_mut(&mut ticket))?;
        Ok(ticket)
    }

    /// Reads the ticket that a person means by this id. Where several sources could have it, a run
    /// that goes by the id decides.
    pub fn find_ticket(&self, id: &TicketId) -> Result<Ticket> {
        if self.sources.candidates(id).len() > 1
            && let Some(run) = self.store().runs_of(id)?.pop()
            && run.ticket.key.is_some()
            && self.sources.get(&run.ticket.source).is_ok()
        {
            match self.read_by_key(&run) {
                Err(error) if error.kind() == Kind::NotFound && run.state == RunState::Cleaned => {}
                found => return found,
            }
        }
        self.with_id(self.sources.find(id)?)
    }

    /// Reads the run's ticket with its details. If a stranger has changed its words, it has those
    /// that the run was last launched with.
    pub fn ticket_of(&self, run: &Run) -> Result<Ticket> {
        let mut ticket = match run.ticket.key {
            Some(_) => self.read_by_key(run)?,
            None => self.with_id(self.sources.find(&run.ticket.id)?)?,
        };
        if ticket.trust != Trust::Given {
            ticket.title.clone_from(&run.ticket.title);
            ticket.details.get_or_insert_default().description =
                self.recorded_details(run).description;
        }
        Ok(ticket)
    }

    /// The key lasts, while the id may have changed.
    fn read_by_key(&self, run: &Run) -> Result<Ticket> {
        let found = self
            .sources
            .get(&run.ticket.source)?
            .details(run.ticket.key.as_slice())?
            .pop();
        let gone = || {
            Error::of(
                Kind::NotFound,
                format!("{} is deleted, or out of crew's reach", run.ticket.id),
            )
        };
        self.with_id(found.ok_or_else(gone)?)
    }

    /// The ticket's description as it was saved at the run's last launch.
    pub fn recorded_details(&self, run: &Run) -> Details {
        let path = self.machine.files(run).description();
        Details {
            description: std::fs::read_to_string(path).unwrap_or_default(),
            ..Details::default()
        }
    }

    /// The run's model, or the default one if the run has none recorded.
    pub fn model_of(&self, run: &Run) -> Result<&Model> {
        let models = &self.config.models;
        let name = run.launch.model.as_ref().unwrap_or(&models.default);
        models.get(name.as_str()).map_err(|error| {
            error.hint(format!(
                "hand the run to one of them with `crew resume {} --model NAME`",
                run.ticket.id.lower()
            ))
        })
    }
}
