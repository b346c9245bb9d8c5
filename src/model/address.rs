//! Reads the host and the repository out of a git remote's URL.

use std::fmt;

/// Where on the network a remote is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RepoAddress {
    /// With its port, if the URL is the web's and names one.
    pub host: String,
    pub owner: String,
    pub name: String,
    /// The URL is ssh's, so its host may be an alias.
    pub is_ssh: bool,
}

impl RepoAddress {
    /// Returns `None` for a local path, and for a URL that does not end in `owner/name`.
    pub fn parse(url: &str) -> Option<Self> {
        let (scheme, authority, path) = match url.split_once("://") {
            Some((scheme, rest)) => rest
                .split_once('/')
                .map(|(left, right)| (scheme, left, right)),
            None => url
                .split_once(':')
                .map(|(left, right)| ("ssh", left, right)),
        }?;
        let host = authority.rsplit('@').next()?;
        let host = match scheme {
            "http" | "https" => host,
            _ => host.split(':').next()?,
        };
        let path = path.trim_matches('/');
        let (owner, name) = path.strip_suffix(".git").unwrap_or(path).split_once('/')?;

        let is_plain = |word: &str, more: &str| {
            let is_allowed = |c: char| c.is_ascii_alphanumeric() || more.contains(c);
            !word.is_empty() && !word.starts_with('-') && word.chars().all(is_allowed)
        };
        let is_valid = is_plain(host, "-._:") && is_plain(owner, "-._") && is_plain(name, "-._");
        is_valid.then(|| Self {
            host: host.into(),
            owner: owner.into(),
            name: name.into(),
            is_ssh: scheme.contains("ssh"),
        })
    }

    /// `owner/name`
    pub fn full_name(&self) -> String {
        format!("{}/{}", self.owner, self.name)
    }

    /// The URL at which git can sign in with a token.
    pub fn web_url(&self) -> String {
        format!("https://{self}.git")
    }
}

/// `host/owner/name`, as gh takes it.
impl fmt::Display for RepoAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.host, self.owner, self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_url_is_read_without_its_credentials() {
        for (url, expected) in [
            ("git@github.com:acme/api.git", Some("github.com/acme/api")),
            ("work:/acme/api", Some("work/acme/api")),
            (
                "ssh://git@ssh.github.com:443/acme/api.git/",
                Some("ssh.github.com/acme/api"),
            ),
            (
                "https://me:p@ss@git.corp:8443/acme/api.js",
                Some("git.corp:8443/acme/api.js"),
            ),
            ("/srv/git:old/acme/api.git", None),
            ("file:///acme/api.git", None),
            ("https://gitlab.com/group/team/api.git", None),
            ("ssh://-oProxyCommand=x/acme/api", None),
        ] {
            let address = RepoAddress::parse(url).map(|address| address.to_string());
            assert_eq!(address.as_deref(), expected, "{url}");
        }
    }
}
