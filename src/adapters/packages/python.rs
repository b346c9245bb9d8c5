//! Carries over the settings of pip and uv.

use std::path::{Path, PathBuf};

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::{Map, Value};

use super::carrier::{Carrier, in_variable_name};
use super::{ini, urls};
use crate::config::parse;
use crate::model::host::Destination;
use crate::sys::files;

/// The settings that name an index. Each tool also takes them from a variable of the same name.
const INDEX_KEYS: [&str; 2] = ["index-url", "extra-index-url"];

const PIP_FILE: &str = ".config/pip/pip.conf";

pub fn carry(carrier: &mut Carrier<'_>) {
    carry_pip(carrier);
    carry_uv(carrier);

    if carrier.context.has_host_programs {
        for system_file in ["/etc/pip.conf", "/etc/uv/uv.toml"] {
            let text = files::read_text(Path::new(system_file)).unwrap_or_default();
            super::project::settings_lines(&text).for_each(|line| carrier.allow_hosts_in(&line));
        }
    }
}

fn carry_pip(carrier: &mut Carrier<'_>) {
    let context = carrier.context;
    let mut sources = vec![
        context.home.join(".pip/pip.conf"),
        carrier
            .user_path("XDG_CONFIG_HOME", ".config")
            .join("pip/pip.conf"),
        context
            .home
            .join("Library/Application Support/pip/pip.conf"),
    ];
    sources.extend(context.shell.get("PIP_CONFIG_FILE").map(PathBuf::from));

    let mut written: Map<String, Value> = Map::new();
    for source in sources {
        for (name, section) in carrier.read(&source, |text| Ok(ini::parse(text).into())) {
            let known = written.entry(name).or_insert(Map::new().into());
            for (key, value) in section.as_object().into_iter().flatten() {
                known[key.replace('_', "-")] = value.clone();
            }
        }
    }
    if written.is_empty() {
        return;
    }

    for section in ["global", "install"]
        .into_iter()
        .filter_map(|name| written.get(name))
    {
        offer_index_urls(carrier, "PIP", section);
    }
    let public = carrier.public_table(&written);
    carrier.add_file(PIP_FILE, ini::render(&public));
    if carrier.is_home_shared() {
        carrier.set("PIP_CONFIG_FILE", context.run_home.join(PIP_FILE));
    }
}

fn carry_uv(carrier: &mut Carrier<'_>) {
    // The cache and the worktree are different mounts, and uv would warn at every install.
    if !carrier.is_home_shared() {
        carrier.set("UV_LINK_MODE", "copy");
    }

    let source = match carrier.context.shell.get("UV_CONFIG_FILE") {
        Some(named) => named.into(),
        None => carrier
            .user_path("XDG_CONFIG_HOME", ".config")
            .join("uv/uv.toml"),
    };
    let mut written = Value::from(carrier.read(&source, parse::toml));
    offer_index_urls(carrier, "UV", &written);
    offer_index_urls(carrier, "UV", &written["pip"]);
    let indexes = written.get_mut("index").and_then(Value::as_array_mut);
    for (number, index) in indexes.into_iter().flatten().enumerate() {
        offer_index_login(carrier, number, index);
    }

    let Some(written) = written.as_object().filter(|table| !table.is_empty()) else {
        return;
    };
    let mut public = carrier.public_table(written);
    // uv refuses a file in which an index has no address.
    if let Some(Value::Array(indexes)) = public.get_mut("index") {
        indexes.retain(|index| index["url"].is_string());
    }
    carrier.add_file(
        ".config/uv/uv.toml",
        toml::to_string(&public).unwrap_or_default(),
    );
    if carrier.is_home_shared() {
        carrier.set("XDG_CONFIG_DIRS", carrier.context.run_home.join(".config"));
    }
}

/// Offers the hook, as variables that start with `tool`, the indexes in `table` that have a login.
/// The user's own variable of that name wins over the file, as it does for the tool.
fn offer_index_urls(carrier: &mut Carrier<'_>, tool: &str, table: &Value) {
    for key in INDEX_KEYS {
        let variable = format!("{tool}_{}", in_variable_name(key));
        let written = match &table[key] {
            _ if carrier.context.shell.get(&variable).is_some() => continue,
            Value::Array(urls) => urls
                .iter()
                .filter_map(Value::as_str)
                .collect::<Vec<_>>()
                .join(" "),
            other => other.as_str().unwrap_or_default().to_owned(),
        };
        offer_urls(carrier, &variable, &written);
    }
}

/// Offers the hook a list of URLs whole, with the logins that the user's `.netrc` has for them, if
/// it then holds any credential.
pub fn offer_urls(carrier: &mut Carrier<'_>, variable: &str, written: &str) {
    let whole: Vec<_> = written
        .split_whitespace()
        .map(|url| with_netrc_login(carrier, url))
        .collect();
    let whole = whole.join(" ");
    if urls::without_credentials(&whole).as_ref() != Some(&whole) {
        carrier.offer_token(variable, &whole);
    }
}

/// uv takes an index's login from variables that have its name, so one with no name is given one.
fn offer_index_login(carrier: &mut Carrier<'_>, number: usize, index: &mut Value) {
    let url = with_netrc_login(carrier, index["url"].as_str().unwrap_or_default());
    let Some(login) = urls::login(&url) else {
        return;
    };
    if !index["name"].is_string() {
        index["name"] = format!("index-{number}").into();
    }

    let name = in_variable_name(index["name"].as_str().unwrap_or_default());
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    for (part, value) in [("USERNAME", user), ("PASSWORD", password)] {
        let value = percent_decode_str(value).decode_utf8_lossy();
        carrier.offer_token(&format!("UV_INDEX_{name}_{part}"), &value);
    }
}

fn with_netrc_login(carrier: &Carrier<'_>, url: &str) -> String {
    let find_login = || {
        let host = Destination::of_url(url)?.host.to_string();
        let text = files::read_text(&carrier.user_path("NETRC", ".netrc")).ok()?;
        let words: Vec<&str> = text.split_whitespace().collect();
        let entry = words
            .split(|word| ["machine", "default"].contains(word))
            .find(|entry| entry.first() == Some(&host.as_str()))?;
        let field = |name| {
            let pair = entry[1..].chunks_exact(2).find(|pair| pair[0] == name)?;
            Some(utf8_percent_encode(pair[1], NON_ALPHANUMERIC))
        };
        Some(format!("://{}:{}@", field("login")?, field("password")?))
    };

    match urls::login(url).is_none().then(find_login).flatten() {
        Some(login) => url.replacen("://", &login, 1),
        None => url.to_owned(),
    }
}
