//! Carries over cargo's registries and source replacements.

use serde_json::{Map, Value, json};

use super::carrier::{Carrier, in_variable_name};
use crate::config::parse;

/// The rest of the file names the host's linkers, wrappers and folders.
const TABLES: [&str; 5] = ["registries", "registry", "source", "net", "http"];

pub fn carry(carrier: &mut Carrier<'_>) {
    let mut written = read(carrier, "config");
    written.retain(|name, _| TABLES.contains(&name.as_str()));
    for table in [&written.clone(), &read(carrier, "credentials")] {
        offer_tokens(carrier, table);
    }
    if written.is_empty() {
        return;
    }

    let mut public = Value::from(carrier.public_table(&written));
    drop_local_sources(&mut public);
    // Without a provider cargo sends no token to a registry that wants one for reading.
    if !public["registry"].is_object() {
        public["registry"] = json!({});
    }
    public["registry"]["global-credential-providers"] = json!(["cargo:token"]);
    carrier.add_file(
        ".cargo/config.toml",
        toml::to_string(&public).unwrap_or_default(),
    );
}

/// Reads one of cargo's files, under its present name or its old one.
fn read(carrier: &mut Carrier<'_>, name: &str) -> Map<String, Value> {
    let old = carrier.user_path("CARGO_HOME", ".cargo").join(name);
    let file = if old.is_file() {
        old
    } else {
        old.with_extension("toml")
    };
    carrier.read(&file, parse::toml)
}

/// The token for crates.io is left out, since it is only good for publishing.
fn offer_tokens(carrier: &mut Carrier<'_>, table: &Map<String, Value>) {
    let registries = table.get("registries").and_then(Value::as_object);
    for (name, registry) in registries.into_iter().flatten() {
        if let Some(token) = registry["token"].as_str() {
            let variable = format!("CARGO_REGISTRIES_{}_TOKEN", in_variable_name(name));
            carrier.offer_token(&variable, token);
        }
    }
}

/// A source that was a folder on the host is empty by now, and cargo refuses a file with such a
/// one.
fn drop_local_sources(public: &mut Value) {
    let is_empty = |source: &Value| source.as_object().is_some_and(Map::is_empty);
    if let Some(Value::Object(sources)) = public.get("source")
        && sources.values().any(is_empty)
    {
        public["source"] = json!({});
    }
}
