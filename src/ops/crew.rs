//! What every operation works with: the config, the store and the sources.

use std::sync::{Arc, OnceLock};

use crate::adapters::git::Repo;
use crate::adapters::github::app::Tokens;
use crate::adapters::github::{self, Github};
use crate::adapters::secrets::Secrets;
use crate::adapters::source::Source;
use crate::adapters::source::linear::{self, Linear};
use crate::adapters::source::local::{self, Local};
use crate::adapters::store::Store;
use crate::config::{Config, Model};
use crate::error::{Error, Kind, Result};
use crate::model::name::RepoName;
use crate::model::run::Run;
use crate::model::ticket::{SourceKind, Ticket, TicketId};
use crate::runtime::machine::Machine;
use crate::sys::paths::StateDir;
use crate::sys::secret::Secret;

pub struct Crew {
    pub config: Config,
    pub machine: Arc<Machine>,
    pub secrets: Secrets,
    pub local: Local,
    app_tokens: Tokens,
    /// Connected on first use, so that a command which needs no Linear needs no key.
    linear: OnceLock<Linear>,
}

impl Crew {
    pub fn open() -> Result<Self> {
        Self::with(Config::discover()?)
    }

    pub fn with(config: Config) -> Result<Self> {
        config.learn_secrets();
        crate::output::log::to_file(&config.log_file);
        let machine = Arc::new(Machine::open(StateDir::find()?)?);
        Ok(Self {
            local: Local::new(&config.local_tickets),
            linear: OnceLock::new(),
            secrets: Secrets::default(),
            app_tokens: Tokens::default(),
            machine,
            config,
        })
    }

    pub fn store(&self) -> &Store {
        &self.machine.store
    }

    pub fn linear(&self) -> Result<&Linear> {
        let config = self.config.linear.as_ref().ok_or_else(|| {
            Error::new("the config has no `linear` block")
                .hint(format!("add `linear.projects` to {}", self.config.path.display()))
        })?;
        if let Some(linear) = self.linear.get() {
            return Ok(linear);
        }
        let linear = Linear::connect(config, &self.linear_key()?.0)?;
        Ok(self.linear.get_or_init(|| linear))
    }

    /// The Linear key, and where it came from. The environment overrides the config.
    pub fn linear_key(&self) -> Result<(Secret, &'static str)> {
        const KEY: &str = "linear.apiKey";
        match (linear::key_from_environment(), self.config.linear.as_ref().and_then(|linear| linear.api_key.as_ref())) {
            (Err(_), Some(source)) => Ok((self.secrets.get(KEY, source)?, KEY)),
            (found, _) => found,
        }
    }

    pub fn repo(&self, name: &RepoName) -> Repo {
        Repo::new(&self.config.clone_dir(name), &self.config.remote)
    }

    /// A token of the configured GitHub App, if there is one, for this repository alone.
    pub fn app_token(&self, repository: &RepoName) -> Result<Option<Secret>> {
        let Some(app) = &self.config.github_app else { return Ok(None) };
        let url = self.repo(repository).remote_url()?;
        let key = self.secrets.get("github.app.privateKey", &app.private_key)?;
        self.app_tokens.get(app.id, &key, github::name_in(&url).unwrap_or(repository.as_str())).map(Some)
    }

    pub fn github(&self, repository: &RepoName) -> Result<Github> {
        let repo = self.repo(repository);
        Ok(Github::new(repo.dir(), self.app_token(repository)?).on_remote(&repo.remote_url().unwrap_or_default()))
    }

    pub fn model_of(&self, run: &Run) -> Result<&Model> {
        let model = self.config.models.get(run.model.as_ref().unwrap_or(&self.config.models.default).as_str());
        model.map_err(|error| {
            error.hint(format!("hand the run to one of them with `crew resume {} --model NAME`", run.ticket.lower()))
        })
    }

    /// The sources that the config has.
    pub fn sources(&self) -> impl Iterator<Item = SourceKind> {
        std::iter::once(SourceKind::Local).chain(self.config.linear.as_ref().map(|_| SourceKind::Linear))
    }

    pub fn source(&self, kind: SourceKind) -> Result<&dyn Source> {
        match kind {
            SourceKind::Local => Ok(&self.local),
            SourceKind::Linear => Ok(self.linear()?),
        }
    }

    /// The source that an id belongs to. A Linear team may be called LOCAL too, so a file decides.
    pub fn source_of(&self, id: &TicketId) -> SourceKind {
        let has_no_file = || self.local.find(id).is_err_and(|error| error.kind() == Kind::NotFound);
        if id.team() != local::TEAM || (self.config.linear.is_some() && has_no_file()) {
            SourceKind::Linear
        } else {
            SourceKind::Local
        }
    }

    pub fn find_ticket(&self, id: &TicketId) -> Result<Ticket> {
        self.source(self.source_of(id))?.find(id)
    }

    /// The run's ticket with its details, by its key where that is known, since its id may have changed.
    pub fn ticket_of(&self, run: &Run) -> Result<Ticket> {
        let source = self.source(run.source)?;
        let found = match &run.key {
            Some(key) => source.details(std::slice::from_ref(key))?.pop(),
            None => Some(source.find(&run.ticket)?),
        };
        found.ok_or_else(|| Error::of(Kind::NotFound, format!("{} is deleted, or out of this key's reach", run.ticket)))
    }
}
