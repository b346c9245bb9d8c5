//! What every operation works with: the config, the store and the sources.

use std::sync::Arc;

use crate::adapters::git::Repo;
use crate::adapters::github::app::Tokens;
use crate::adapters::github::{self, Github};
use crate::adapters::secrets::Secrets;
use crate::adapters::source::Sources;
use crate::adapters::store::Store;
use crate::config::{Config, Model};
use crate::error::{Error, Kind, Result};
use crate::model::name::RepoName;
use crate::model::run::Run;
use crate::model::ticket::{Ticket, TicketId};
use crate::output::log;
use crate::runtime::link::Link;
use crate::runtime::machine::Machine;
use crate::sys::paths::StateDir;
use crate::sys::secret::Secret;

pub struct Crew {
    pub config: Config,
    pub machine: Arc<Machine>,
    pub secrets: Arc<Secrets>,
    pub sources: Sources,
    app_tokens: Tokens,
}

impl Crew {
    pub fn open() -> Result<Self> {
        Self::with(Config::discover()?)
    }

    pub fn with(config: Config) -> Result<Self> {
        config.learn_secrets();
        log::to_file(&config.log_file);
        let machine = Arc::new(Machine::open(StateDir::find()?)?);
        let secrets = Arc::new(Secrets::default());
        let for_sources = Arc::clone(&secrets);
        Ok(Self {
            sources: Sources::new(
                &config,
                Arc::new(move |key, source| for_sources.get(key, source)),
            ),
            secrets,
            app_tokens: Tokens::default(),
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

    pub fn repo(&self, name: &RepoName) -> Repo {
        Repo::new(&self.config.clone_dir(name), &self.config.remote)
    }

    /// A token of the configured GitHub App, if there is one, for this repository alone.
    pub fn app_token(&self, repository: &RepoName) -> Result<Option<Secret>> {
        let Some(app) = &self.config.github_app else {
            return Ok(None);
        };
        let url = self.repo(repository).remote_url()?;
        let key = self
            .secrets
            .get("github.app.privateKey", &app.private_key)?;
        self.app_tokens
            .get(
                app.id,
                &key,
                github::name_in(&url).unwrap_or(repository.as_str()),
            )
            .map(Some)
    }

    pub fn github(&self, repository: &RepoName) -> Result<Github> {
        let repo = self.repo(repository);
        Ok(Github::new(repo.dir(), self.app_token(repository)?)
            .on_remote(&repo.remote_url().unwrap_or_default()))
    }

    pub fn model_of(&self, run: &Run) -> Result<&Model> {
        let model = self.config.models.get(
            run.launch
                .model
                .as_ref()
                .unwrap_or(&self.config.models.default)
                .as_str(),
        );
        model.map_err(|error| {
            error.hint(format!(
                "hand the run to one of them with `crew resume {} --model NAME`",
                run.ticket.id.lower()
            ))
        })
    }

    pub fn find_ticket(&self, id: &TicketId) -> Result<Ticket> {
        self.sources.owner_of(id).find(id)
    }

    /// The run's ticket with its details, by its key where that is known, since its id may have changed.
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
