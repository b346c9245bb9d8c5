//! The resolved config as keys and values, each with where it came from.

use serde::Serialize;
use serde_json::{Value, json};

use super::sources::SourceConfig;
use super::{Access, Config, Model, Setting, file};
use crate::output::text;
use crate::sys::secret;

#[derive(Serialize)]
pub struct ConfigEntry {
    pub key: String,
    pub value: Value,
    /// `file` or `default`.
    pub from: &'static str,
}

pub fn schema() -> Value {
    let mut schema = schemars::schema_for!(file::ConfigFile).to_value();
    schema["title"] = "crew config".into();
    schema["properties"]["$schema"] = json!({"type": "string"});
    schema
}

impl Config {
    /// No secret's value is among them, nor a command that prints one.
    pub fn entries(&self) -> Vec<ConfigEntry> {
        let mut pending = vec![(String::new(), String::new(), self.resolved())];
        let mut entries = Vec::new();
        while let Some((key, pointer, value)) = pending.pop() {
            let inner: Vec<_> = match &value {
                Value::Object(table) => table
                    .iter()
                    .map(|(name, it)| {
                        (
                            format!("{key}.{name}"),
                            format!("{pointer}/{name}"),
                            it.clone(),
                        )
                    })
                    .collect(),
                Value::Array(items) if items.first().is_some_and(Value::is_object) => items
                    .iter()
                    .enumerate()
                    .map(|(index, it)| {
                        (
                            format!("{key}[{index}]"),
                            format!("{pointer}/{index}"),
                            it.clone(),
                        )
                    })
                    .collect(),
                Value::Null => continue,
                _ => {
                    let is_written = [pointer.clone(), pointer.replacen("/0/", "/", 1)]
                        .iter()
                        .any(|it| self.written.pointer(it).is_some_and(|it| !it.is_null()));
                    let value = serde_json::from_str(&secret::redact(&value.to_string()))
                        .unwrap_or_default();
                    entries.push(ConfigEntry {
                        key: key[1..].into(),
                        value,
                        from: if is_written { "file" } else { "default" },
                    });
                    continue;
                }
            };
            pending.extend(inner.into_iter().rev());
        }
        entries
    }

    fn resolved(&self) -> Value {
        let orchestrator = &self.orchestrator;
        let delivery = &self.delivery;
        let milliseconds = |time: std::time::Duration| time.as_millis() as u64;

        let disabled = self
            .models
            .disabled
            .iter()
            .map(|name| (name.to_string(), json!({"disabled": true})));
        let servers = self.mcp_servers.iter().map(|it| {
            (
                it.name.clone(),
                json!({"command": it.command, "args": it.arguments, "env": settings(&it.env), "host": it.is_on_host}),
            )
        });
        let lines = self.prompt.lines().count();
        let workspace = json!({
            "projectDir": self.project_dir,
            "worktreeDir": self.worktree_dir,
            "knownRepositories": self.repositories,
        });
        let mut tree = json!({"workspace": workspace});
        for (key, table) in self.sources.all().map(SourceConfig::shown) {
            tree[key] = table;
        }
        let rest = json!({
            "git": {"remote": self.remote, "defaultBranch": self.default_branch.as_deref().unwrap_or("(the remote's HEAD)"), "branchPrefix": self.branch_prefix},
            "orchestrator": {
                "maximumInProgress": orchestrator.cap, "pollIntervalMilliseconds": milliseconds(orchestrator.poll_interval),
                "probeIntervalMilliseconds": orchestrator.probe_interval.map_or(0, milliseconds), "sessionLimitPercentage": orchestrator.session_limit,
                "schedule": self.written["orchestrator"]["schedule"], "onUsageLimit": orchestrator.on_usage_limit,
                "stallAfterMilliseconds": milliseconds(orchestrator.stall_after),
            },
            "models": {"default": self.models.default, "definitions": self.models.enabled.iter().map(model).chain(disabled).collect::<Value>()},
            "prompts": {"initial": self.included.is_empty().then(|| format!("({})", text::count(lines, "line"))), "initialFile": self.included.first()},
            "workspaceKind": self.terminal,
            "local": {"runner": self.runner},
            "sandbox": self.sandbox_tree(),
            "setup": {"secrets": self.setup.secrets.keys().collect::<Vec<_>>(), "timeoutMilliseconds": milliseconds(self.setup.time_limit)},
            "delivery": {
                "protectedPaths": delivery.protected_paths, "protectedBranches": delivery.protected_branches, "autoFinish": delivery.auto_finish,
                "maximumRounds": delivery.maximum_rounds, "moveToReview": delivery.move_to_review, "moveToDone": delivery.move_to_done,
                "mergeMethod": delivery.merge_method, "verifyTimeoutMilliseconds": milliseconds(delivery.verify_limit),
            },
            "github": {"app": self.github_app.as_ref().map(|app| json!({"id": app.id, "privateKey": app.private_key.describe()}))},
            "mcp": {"servers": servers.collect::<Value>()},
            // It often has a webhook's secret address in it.
            "notify": {"command": self.notify.as_ref().map(|_| "[redacted]")},
            "logging": {"file": self.log_file},
        });
        for (key, table) in rest.as_object().into_iter().flatten() {
            tree[key] = table.clone();
        }
        tree
    }

    fn sandbox_tree(&self) -> Value {
        let sandbox = &self.sandbox;
        let container = &self.sandbox.container;
        let mounts = sandbox.mounts.iter().map(|it| {
            format!(
                "{}:{}:{}",
                it.source.display(),
                it.target.display(),
                if it.access == Access::Writable {
                    "rw"
                } else {
                    "ro"
                }
            )
        });
        let added = &self.written["sandbox"]["allowHosts"];
        json!({
            "network": sandbox.network, "allowHosts": added.as_array().cloned().unwrap_or_default(), "mounts": mounts.collect::<Vec<_>>(),
            "passEnv": sandbox.pass_env, "caches": sandbox.caches, "hostPorts": sandbox.host_ports, "github": sandbox.github,
            "container": {
                "engine": container.engine, "image": container.image, "memory": container.memory, "cpus": container.cpus,
                "processes": container.processes, "args": container.arguments,
            },
        })
    }
}

fn model(model: &Model) -> (String, Value) {
    let usage = model.usage.as_ref().map_or_else(
        || json!({"disabled": true}),
        |it| json!({"codexbar": {"provider": it.provider, "source": it.source}}),
    );
    let sandbox = model.sandbox.as_ref().map(
        |it| json!({"agent": it.agent, "template": it.template, "kits": it.kits, "setupCommand": it.setup_command}),
    );
    let is_secret = |word: &str| {
        word.split_once('=')
            .is_some_and(|(name, _)| super::sounds_secret(&name.replace('-', "_")))
    };
    let masked = model.command.split(' ').map(|word| {
        if is_secret(word) {
            format!("{}=[redacted]", word.split('=').next().unwrap_or_default())
        } else {
            word.into()
        }
    });
    (
        model.name.to_string(),
        json!({"cmd": masked.collect::<Vec<_>>().join(" "), "color": model.color, "usage": usage, "env": settings(&model.env), "sandbox": sandbox}),
    )
}

fn settings(settings: &[(String, Setting)]) -> Value {
    let shown = |setting: &Setting| match setting {
        Setting::Plain(value) => value.clone(),
        Setting::Secret(source) => source.describe(),
    };
    settings
        .iter()
        .map(|(name, setting)| (name.clone(), shown(setting)))
        .collect()
}
