//! Defines [`Crew`], which holds what every operation works with: the config, the store, the
//! secrets and the ticket sources.

use std::sync::Arc;

use crate::adapters::git::{AppLogin, Repo};
use crate::adapters::github::Github;
use crate::adapters::github::app::Tokens;
use crate::adapters::github::host::{Hosts, PUBLIC_HOST};
use crate::adapters::secrets::Secrets;
use crate::adapters::source::Sources;
use crate::adapters::store::Store;
use crate::config::{Config, Model};
use crate::error::{Error, Kind, Result};
use crate::model::address::RepoAddress;
use crate::model::name::RepoName;
use crate::model::run::Run;
use crate::model::ticket::{Ticket, TicketId};
use crate::output::log;
use crate::runtime::link::Link;
use crate::runtime::machine::Machine;
use crate::sys::paths::StateDir;
use crate::sys::secret::Secret;

/// The context that is passed to every operation.
pub struct Crew {
    pub config: Config,
    pub machine: Arc<Machine>,
    pub secrets: Arc<Secrets>,
    pub sources: Sources,
    app_tokens: Tokens,
    github_hosts: Hosts,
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
        let source_secrets = Arc::clone(&secrets);
        let sources = Sources::new(
            &config,
            Arc::new(move |key, source| source_secrets.get(key, source)),
        );

        Ok(Self {
            sources,
            secrets,
            app_tokens: Tokens::default(),
            github_hosts: Hosts::default(),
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
        let urls = repo.remote_urls(for_pushing);
        urls.iter().find_map(|url| self.github_hosts.resolve(url))
    }

    /// A token of the configured GitHub App, if there is one, for this repository alone. Without an
    /// `address` the repository is taken to be the one of that `name` on github.com.
    fn app_token(&self, name: &RepoName, address: Option<&RepoAddress>) -> Result<Option<Secret>> {
        let Some(app) = &self.config.github_app else {
            return Ok(None);
        };

        let key = self
            .secrets
            .get("github.app.privateKey", &app.private_key)?;
        let host = address.map_or(PUBLIC_HOST, |address| &address.host);
        let name = address.map_or_else(|| name.to_string(), RepoAddress::full_name);
        self.app_tokens.get(app.id, &key, host, &name).map(Some)
    }

    /// What it takes to push the run's branch as the GitHub App, if one is configured.
    pub fn app_login(&self, run: &Run) -> Result<Option<AppLogin>> {
        if self.config.github_app.is_none() {
            return Ok(None);
        }

        let address = self.github_address(&Repo::of(run).push_side(), true);
        let token = self.app_token(&run.place.repository, address.as_ref())?;
        let web_url = address.filter(|it| it.is_ssh).map(|it| it.web_url());
        Ok(token.map(|token| AppLogin { token, web_url }))
    }

    /// A GitHub client for the repository as a new run would have it.
    pub fn github(&self, name: &RepoName) -> Result<Github> {
        self.github_for(name, &self.repo(name).with_users_remotes())
    }

    /// A GitHub client for the repository that has the run's pull request.
    pub fn github_of(&self, run: &Run) -> Result<Github> {
        self.github_for(&run.place.repository, &Repo::of(run))
    }

    /// The client acts as the GitHub App if one is configured.
    fn github_for(&self, name: &RepoName, repo: &Repo) -> Result<Github> {
        let address = self.github_address(repo, false);
        let pushed_to = address
            .as_ref()
            .and_then(|_| self.github_address(&repo.push_side(), true));
        let token = self.app_token(name, address.as_ref())?;
        Ok(Github::new(repo.dir(), address, token).pushing_to(pushed_to))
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

    /// Reads a ticket from the source that its id belongs to.
    pub fn find_ticket(&self, id: &TicketId) -> Result<Ticket> {
        self.sources.owner_of(id).find(id)
    }

    /// Reads the run's ticket with its details, by its key where that is known, since its id may
    /// have changed.
    pub fn ticket_of(&self, run: &Run) -> Result<Ticket> {
        let source = self.sources.get(&run.ticket.source)?;
        let found = match &run.ticket.key {
            Some(key) => source.details(std::slice::from_ref(key))?.pop(),
            None => Some(source.find(&run.ticket.id)?),
        };
        found.ok_or_else(|| {
            Error::of(
                Kind::NotFound,
                format!("{} is deleted, or out of this key's reach", run.ticket.id),
            )
        })
    }
}
