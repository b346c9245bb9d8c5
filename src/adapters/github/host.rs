//! Tells which GitHub, if any, is behind the host in a remote's URL.

use std::collections::HashMap;
use std::sync::Mutex;

use crate::model::address::RepoAddress;
use crate::sys::process::Command;
use crate::sys::wait::locked;

pub const PUBLIC_HOST: &str = "github.com";

/// gh gives the token in one of these for any host at all.
const TOKEN_VARIABLES: [&str; 4] = [
    "GH_TOKEN",
    "GITHUB_TOKEN",
    "GH_ENTERPRISE_TOKEN",
    "GITHUB_ENTERPRISE_TOKEN",
];

/// The answers so far, by the host as it is written and whether it is ssh's.
#[derive(Default)]
pub struct Hosts(Mutex<HashMap<(String, bool), String>>);

impl Hosts {
    /// Returns the repository at `url` under its host's real name, unless that is not a GitHub. An
    /// unknown host is sent nothing, since a request would carry a token.
    pub fn resolve(&self, url: &str) -> Option<RepoAddress> {
        let address = RepoAddress::parse(url)?;
        let key = (address.host.clone(), address.is_ssh);
        let known = locked(&self.0).get(&key).cloned();
        let host = known.or_else(|| github_behind(&address))?;

        locked(&self.0).insert(key, host.clone());
        Some(RepoAddress { host, ..address })
    }
}

fn github_behind(address: &RepoAddress) -> Option<String> {
    let written = address.host.to_lowercase();
    let is_alias = address.is_ssh && written != PUBLIC_HOST;
    let real = is_alias.then(|| ssh_hostname(&address.host)).flatten();

    // The name that ssh connects to may be an inner one, which gh does not know.
    let mut names = real
        .into_iter()
        .chain([written])
        .map(|name| match name.as_str() {
            "ssh.github.com" | "www.github.com" => PUBLIC_HOST.to_owned(),
            _ => name,
        });
    names.find(|name| is_github(name))
}

fn ssh_hostname(alias: &str) -> Option<String> {
    let settings = Command::new("ssh").args(["-G", alias]).text().ok()?;
    let name = settings
        .lines()
        .find_map(|line| line.strip_prefix("hostname "))?;
    Some(name.trim().to_lowercase())
}

fn is_github(host: &str) -> bool {
    let has_login = || {
        let ask = Command::new("gh").args(["auth", "token", "--hostname", host]);
        ask.without_env(TOKEN_VARIABLES).run().is_ok()
    };
    is_run_by_github(host)
        || std::env::var("GH_HOST").is_ok_and(|named| named.eq_ignore_ascii_case(host))
        || has_login()
}

/// Whether GitHub itself runs the host, which is otherwise an Enterprise Server.
pub(super) fn is_run_by_github(host: &str) -> bool {
    host == PUBLIC_HOST || host.ends_with(".ghe.com")
}

/// The root of the host's REST API.
pub(super) fn api_url(host: &str) -> String {
    if is_run_by_github(host) {
        format!("https://api.{host}")
    } else {
        format!("https://{host}/api/v3")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_host_has_its_own_api() {
        assert_eq!(
            ["github.com", "acme.ghe.com", "git.corp"].map(api_url),
            [
                "https://api.github.com",
                "https://api.acme.ghe.com",
                "https://git.corp/api/v3"
            ]
        );
    }
}
