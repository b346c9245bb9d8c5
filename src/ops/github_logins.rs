//! Makes the GitHub clients that act for a config: as the user, or as its GitHub App.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use crate::adapters::git::Repo;
use crate::adapters::github::Github;
use crate::adapters::github::app::Tokens;
use crate::adapters::github::host::{Hosts, PUBLIC_HOST};
use crate::adapters::secrets::Secrets;
use crate::config::{Config, GithubApp};
use crate::error::{Error, Result};
use crate::model::address::RepoAddress;
use crate::model::name::RepoName;
use crate::sys::http::{ApiAnswer, ApiRequest};
use crate::sys::secret::Secret;
use crate::sys::wait::locked;

pub struct GithubLogins {
    app: Option<GithubApp>,
    secrets: Arc<Secrets>,
    app_tokens: Tokens,
    hosts: Hosts,
    remote: String,
    clones: HashMap<RepoName, PathBuf>,
    /// Where the issues of each clone that has been asked about are.
    addresses: Mutex<HashMap<RepoName, Option<RepoAddress>>>,
}

impl GithubLogins {
    pub fn new(config: &Config, secrets: Arc<Secrets>) -> Self {
        Self {
            app: config.github_app.clone(),
            secrets,
            app_tokens: Tokens::default(),
            hosts: Hosts::default(),
            remote: config.remote.clone(),
            clones: config
                .repositories
                .iter()
                .map(|name| (name.clone(), config.clone_dir(name)))
                .collect(),
            addresses: Mutex::default(),
        }
    }

    /// Where on GitHub the clone's remote is, if it is there.
    pub fn address(&self, repo: &Repo, for_pushing: bool) -> Option<RepoAddress> {
        let urls = repo.remote_urls(for_pushing);
        urls.iter().find_map(|url| self.hosts.resolve(url))
    }

    /// A token of the GitHub App, if there is one, for this repository alone. Without an `address`
    /// the repository is taken to be the one of that `name` on github.com.
    pub fn app_token(
        &self,
        name: &RepoName,
        address: Option<&RepoAddress>,
    ) -> Result<Option<Secret>> {
        let Some(app) = &self.app else {
            return Ok(None);
        };

        let key = self
            .secrets
            .get("github.app.privateKey", &app.private_key)?;
        let host = address.map_or(PUBLIC_HOST, |address| &address.host);
        let name = address.map_or_else(|| name.to_string(), RepoAddress::full_name);
        self.app_tokens.get(app.id, &key, host, &name).map(Some)
    }

    /// A client for the repository in which the clone's pull requests are opened.
    pub fn client(&self, name: &RepoName, repo: &Repo) -> Result<Github> {
        let address = self.address(repo, false);
        let pushed_to = address
            .as_ref()
            .and_then(|_| self.address(&repo.push_side(), true));
        let token = self.app_token(name, address.as_ref())?;
        Ok(Github::new(repo.dir(), address, token).pushing_to(pushed_to))
    }

    /// Calls the API for a known repository, which need not be cloned yet if its name has an owner.
    pub fn call(&self, name: &RepoName, request: &ApiRequest) -> Result<ApiAnswer> {
        let (folder, address) = match self.clones.get(name).filter(|clone| Repo::exists_at(clone)) {
            Some(clone) => {
                let find =
                    || self.address(&Repo::new(clone, &self.remote).with_users_remotes(), false);
                (
                    clone.as_path(),
                    locked(&self.addresses)
                        .entry(name.clone())
                        .or_insert_with(find)
                        .clone(),
                )
            }
            None => {
                let host = std::env::var("GH_HOST").unwrap_or_else(|_| PUBLIC_HOST.into());
                let address = RepoAddress::parse(&format!("https://{host}/{name}"));
                (
                    Path::new("/"),
                    Some(address.ok_or_else(|| Error::new(format!("{name} is not cloned")))?),
                )
            }
        };

        let token = self.app_token(name, address.as_ref())?;
        Github::new(folder, address, token)
            .request(request)
            .map_err(|error| error.within(format!("cannot ask GitHub about {name}")))
    }
}
