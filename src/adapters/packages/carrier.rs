//! Provides the steps that every package manager's settings go through on their way into a run.

use std::path::{Path, PathBuf};

use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use super::{HookToken, PackageSettings, urls};
use crate::config::{SetupConfig, sounds_secret};
use crate::error::{Context, Error, Result};
use crate::sys::variables::Variables;
use crate::sys::{files, hex, paths};

/// A key with one of these in it holds a credential, or says how to get one.
const CREDENTIAL_WORDS: [&str; 10] = [
    "auth", "cred", "ident", "key", "login", "otp", "pass", "secret", "token", "user",
];

/// The keys that name a file of certificates to trust.
const CERTIFICATE_KEYS: [&str; 5] = ["cafile", "cainfo", "cert", "cafilepath", "httpscafilepath"];

/// Whose settings are read, and for what kind of sandbox.
pub struct PackageContext<'a> {
    pub shell: &'a Variables,
    /// The user's home folder.
    pub home: &'a Path,
    /// The run's home folder, as the agent sees it.
    pub run_home: &'a Path,
    /// The agent runs the host's programs, and sees the host's `/etc`.
    pub has_host_programs: bool,
    pub setup: &'a SetupConfig,
    /// The variables that an agent must not get.
    pub withheld: &'a [String],
    /// An `.npmrc` that the user keeps in the clone, and that no worktree has.
    pub untracked_npmrc: Option<PathBuf>,
}

/// Gathers a run's [`PackageSettings`].
pub struct Carrier<'a> {
    pub context: &'a PackageContext<'a>,
    settings: PackageSettings,
}

impl<'a> Carrier<'a> {
    pub fn new(context: &'a PackageContext<'a>) -> Self {
        Self {
            context,
            settings: PackageSettings::default(),
        }
    }

    pub fn finish(mut self) -> PackageSettings {
        let mut seen = std::collections::HashSet::new();
        self.settings.hosts.retain(|host| seen.insert(host.clone()));
        self.settings
    }

    /// Whether the agent's home folder is the user's own, so that a tool has to be told where the
    /// run's settings are.
    pub fn is_home_shared(&self) -> bool {
        self.context.home != self.context.run_home
    }

    /// Returns the path in `variable`, else `usual` in the user's home folder.
    pub fn user_path(&self, variable: &str, usual: &str) -> PathBuf {
        let named = self.context.shell.get(variable).map(PathBuf::from);
        named.unwrap_or_else(|| self.context.home.join(usual))
    }

    /// Returns the table in a file of the user's. It is empty if there is no such file, or if that
    /// cannot be read.
    pub fn read(&mut self, path: &Path, parse: fn(&str) -> Result<Value>) -> Map<String, Value> {
        if !path.is_file() {
            return Map::new();
        }
        let parsed = files::read_text(path).and_then(|text| parse(&text));
        match parsed.context(|| format!("runs go without {}", path.display())) {
            Ok(Value::Object(table)) => table,
            Ok(_) => Map::new(),
            Err(error) => {
                self.settings.problems.push(error);
                Map::new()
            }
        }
    }

    pub fn add_file(&mut self, path: &str, text: String) {
        self.settings.files.push((path.to_owned(), text));
    }

    pub fn set(&mut self, name: &str, value: impl AsRef<Path>) {
        let value = value.as_ref().to_string_lossy().into_owned();
        self.settings.variables.push((name.to_owned(), value));
    }

    pub fn allow_hosts_in(&mut self, text: &str) {
        self.settings.hosts.extend(urls::destinations(text));
    }

    /// Returns what an agent may have of a table of settings, and allows the hosts in it. That
    /// leaves out credentials, proxies, and paths, which lead nowhere in a sandbox.
    pub fn public_table(&mut self, table: &Map<String, Value>) -> Map<String, Value> {
        table
            .iter()
            .filter_map(|(key, value)| Some((key.clone(), self.public_value(key, value)?)))
            .collect()
    }

    fn public_value(&mut self, key: &str, value: &Value) -> Option<Value> {
        // A scope or a registry may have any name, so only what follows it counts.
        let name = key.rsplit(':').next().unwrap_or(key).to_lowercase();
        let is_credential = CREDENTIAL_WORDS.iter().any(|word| name.contains(word));
        match value {
            Value::Object(table) => Some(self.public_table(table).into()),
            Value::Bool(_) => Some(value.clone()),
            _ if is_credential => None,
            _ if name.contains("proxy") => {
                self.note_proxy(&name, value.as_str().unwrap_or_default());
                None
            }
            Value::Array(items) => Some(
                items
                    .iter()
                    .filter_map(|item| self.public_value(key, item))
                    .collect(),
            ),
            Value::String(path) if CERTIFICATE_KEYS.contains(&name.as_str()) => {
                Some(self.certificates(&self.expand(path))?.to_str()?.into())
            }
            Value::String(text) => self.public_text(&self.expand(text)).map(Value::from),
            Value::Number(_) => Some(value.clone()),
            Value::Null => None,
        }
    }

    /// Returns what an agent may have of one setting, and allows the hosts in it.
    pub fn public_text(&mut self, text: &str) -> Option<String> {
        if text.starts_with(['/', '~', '.']) {
            return None;
        }
        self.allow_hosts_in(text);
        let public = urls::without_credentials(text).filter(|public| !self.holds_a_secret(public));
        if public.is_none()
            && let Some(destination) = urls::destinations(text).first()
        {
            self.add_problem(
                Error::new(format!(
                    "runs go without your registry at {}, whose address seems to hold a token",
                    destination.host
                ))
                .hint("use an address without it, or give it to the setup hook in setup.secrets"),
            );
        }
        public
    }

    pub fn add_problem(&mut self, problem: Error) {
        self.settings.problems.push(problem);
    }

    fn note_proxy(&mut self, key: &str, value: &str) {
        let variables: &[&str] = match key.replace(['-', '_'], "").as_str() {
            "proxy" => &["HTTP_PROXY", "ALL_PROXY"],
            "httpproxy" => &["HTTP_PROXY"],
            "httpsproxy" => &["HTTPS_PROXY"],
            "noproxy" => &["NO_PROXY"],
            _ => &[],
        };
        let value = self.expand(value);
        if !["false", "null"].contains(&value.as_str()) {
            let known = std::mem::take(&mut self.settings.proxy_variables);
            self.settings.proxy_variables = known.with(variables.iter().map(|name| (name, &value)));
        }
    }

    fn holds_a_secret(&self, text: &str) -> bool {
        let PackageContext {
            shell, withheld, ..
        } = self.context;
        shell.iter().any(|(name, value)| {
            let name = name.to_string_lossy();
            let value = value.to_string_lossy();
            let is_secret = sounds_secret(&name) || withheld.iter().any(|known| *known == name);
            is_secret && value.len() >= 6 && text.contains(&*value)
        })
    }

    /// Fills in each `${NAME}` or `${NAME:-default}` from the user's shell.
    pub fn expand(&self, text: &str) -> String {
        let mut pieces = text.split("${");
        let mut expanded = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let (reference, rest) = piece.split_once('}').unwrap_or((piece, ""));
            let default = reference.split_once('-').map_or("", |(_, default)| default);
            let value = self.context.shell.get(variable_in(reference));
            expanded.extend([value.unwrap_or(default), rest]);
        }
        expanded
    }

    /// Returns where the agent finds the certificates that the user has at `path`. Only they are
    /// copied, since such a file may hold a key as well.
    pub fn certificates(&mut self, path: &str) -> Option<PathBuf> {
        const END: &str = "-----END CERTIFICATE-----";
        let path = paths::expand(path, self.context.home).ok()?;
        if self.context.has_host_programs && (path.starts_with("/etc") || path.starts_with("/usr"))
        {
            return Some(path);
        }

        let text = files::read_text(&path).ok()?;
        let certificates: String = text
            .split_inclusive(END)
            .filter(|block| block.ends_with(END))
            .filter_map(|block| Some(format!("{}\n", &block[block.rfind("-----BEGIN")?..])))
            .collect();
        let copy = format!(".crew/certificates/{}.pem", short_hash(path.to_str()?));
        self.add_file(&copy, certificates);
        Some(self.context.run_home.join(copy))
    }

    /// Has the setup hook get a token as `variable`, if the user has allowed that, and says whether
    /// they have. `written` is the token, or a reference to a variable, as their settings have it.
    pub fn offer_token(&mut self, variable: &str, written: &str) -> bool {
        let setup = self.context.setup;
        let referred = written
            .strip_prefix("${")
            .and_then(|rest| rest.strip_suffix('}'))
            .map(variable_in)
            .filter(|name| setup.secrets.contains_key(*name));
        let value = self.expand(written);

        let token = match referred {
            Some(name) => HookToken::BuildSecret(name.to_owned()),
            None if value.is_empty() => return false,
            None if setup.has_registry_tokens => HookToken::Own(value.into()),
            None => {
                self.settings.has_withheld_token = true;
                return false;
            }
        };
        self.settings.hook_tokens.push((variable.to_owned(), token));
        true
    }

    /// Like [`Self::offer_token`], for a file that can refer to a variable. Returns the reference,
    /// which is empty for everyone but the hook. `place` names the setting and its registry.
    pub fn token_reference(&mut self, place: &str, written: &str) -> Option<String> {
        let variable = format!("CREW_REGISTRY_TOKEN_{}", short_hash(place).to_uppercase());
        self.offer_token(&variable, written).then(|| {
            self.set(&variable, "");
            format!("${{{variable}}}")
        })
    }
}

/// The name in what stands between `${` and `}`.
fn variable_in(reference: &str) -> &str {
    reference.split([':', '-', '?']).next().unwrap_or(reference)
}

/// A registry's name, as it appears in the name of a variable.
pub fn in_variable_name(name: &str) -> String {
    name.to_uppercase()
        .replace(|c: char| !c.is_ascii_alphanumeric(), "_")
}

fn short_hash(text: &str) -> String {
    hex::encode(&Sha256::digest(text)[..4])
}
