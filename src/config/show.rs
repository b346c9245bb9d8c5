//! Describes the config for `crew config`: its JSON Schema, or each resolved value with where it
//! came from.

use std::time::Duration;

use serde::Serialize;
use serde_json::{Value, json};

use super::layers::ConfigLayer;
use super::{Access, Config, Model, Mount, file, models, secrets};
use crate::model::name::RepoName;
use crate::output::text;
use crate::sys::secret;

/// One resolved value, under a key such as `git.remote`.
#[derive(Serialize)]
pub struct ConfigEntry {
    pub key: String,
    pub value: Value,
    /// The layer: `default`, `file`, `local file`, or a variable's name.
    pub from: String,
}

/// Where else than at its own pointer a value may have been written.
const OTHER_PLACES: [(&str, &str); 5] = [
    // A single table may stand for a list of one.
    ("/0/", "/"),
    ("/projects/0/", "/"),
    ("/initialFile", "/promptFile"),
    ("/sandbox/network", "/local/networkEgress"),
    ("/sandbox/mounts", "/local/readOnlyDirs"),
];

/// Returns the JSON Schema of the config file.
pub fn schema() -> Value {
    let mut schema = schemars::schema_for!(file::ConfigFile).to_value();
    schema["title"] = "crew config".into();
    schema["properties"]["$schema"] = json!({"type": "string"});
    schema
}

impl Config {
    /// Lists every resolved value. No secret's value is among them, nor a command that prints one.
    pub fn entries(&self) -> Vec<ConfigEntry> {
        let mut entries = Vec::new();
        self.collect_entries("", "", &self.resolved(), &mut entries);
        entries
    }

    /// Adds an entry for each value in or below `value`. `key` is its place as a person writes it,
    /// after a leading dot, and `pointer` is the same as a JSON pointer.
    fn collect_entries(
        &self,
        key: &str,
        pointer: &str,
        value: &Value,
        entries: &mut Vec<ConfigEntry>,
    ) {
        match value {
            Value::Null => {}
            Value::Object(table) => {
                for (name, inner) in table {
                    let key = format!("{key}.{name}");
                    self.collect_entries(&key, &format!("{pointer}/{name}"), inner, entries);
                }
            }
            Value::Array(items) if items.iter().any(Value::is_object) => {
                for (index, inner) in items.iter().enumerate() {
                    let key = format!("{key}[{index}]");
                    self.collect_entries(&key, &format!("{pointer}/{index}"), inner, entries);
                }
            }
            _ => {
                let redacted = secret::redact(&value.to_string());
                entries.push(ConfigEntry {
                    key: key[1..].into(),
                    value: serde_json::from_str(&redacted).unwrap_or_default(),
                    from: self.layer_name(pointer).into(),
                });
            }
        }
    }

    fn layer_name(&self, pointer: &str) -> &str {
        let elsewhere = || {
            OTHER_PLACES
                .iter()
                .find_map(|(own, other)| self.written.layer_at(&pointer.replacen(own, other, 1)))
        };
        match self.written.layer_at(pointer).or_else(elsewhere) {
            None => "default",
            Some(ConfigLayer::File(_)) => "file",
            Some(ConfigLayer::LocalFile(_)) => "local file",
            Some(ConfigLayer::Variable(name)) => name,
        }
    }

    fn repository_tree(&self, name: &RepoName) -> Value {
        let Some(options) = self.repository_options.get(name) else {
            return json!(name);
        };
        json!({
            "name": name,
            "projectDirOverride": options.project_dir,
            "workdir": options.workdir,
            "hooks": {"prepareWorktree": options.hook.as_deref().map(masked_command)},
            "unsandboxedHooks": {"prepareWorktree": options.host_hook.as_deref().map(masked_command)},
        })
    }

    /// Returns the resolved values in the shape of the file, and in the order in which they are
    /// shown.
    fn resolved(&self) -> Value {
        let mut tree = json!({});
        tree["workspace"] = json!({
            "projectDir": self.project_dir,
            "worktreeDir": self.worktree_dir,
            "knownRepositories": self.repositories.iter().map(|name| self.repository_tree(name)).collect::<Value>(),
        });
        self.sources.show_in(&mut tree);

        tree["git"] = json!({
            "remote": self.remote,
            "defaultBranch": self.default_branch.as_deref().unwrap_or("(the remote's HEAD)"),
            "branchPrefix": self.branch_prefix,
        });
        tree["orchestrator"] = self.orchestrator_tree();
        tree[models::table_key(self.is_groundcrew_4)] = self.models_tree();
        let default_hook = self.setup.default_hook.as_deref().map(masked_command);
        tree["defaults"] = json!({"hooks": {"prepareWorktree": default_hook}});
        tree["prompts"] = self.prompts_tree();
        tree["workspaceKind"] = json!(self.terminal);
        tree["local"] = json!({"runner": self.runner});
        tree["sandbox"] = self.sandbox_tree();
        tree["cluster"] = self.cluster_tree();
        tree["setup"] = json!({
            "secrets": self.setup.secrets.keys().collect::<Vec<_>>(),
            "registryTokens": self.setup.has_registry_tokens,
            "timeoutMilliseconds": milliseconds(self.setup.time_limit),
        });
        tree["delivery"] = self.delivery_tree();
        tree["github"] = self.github_tree();
        tree["mcp"] = self.mcp_tree();
        // The command often has a webhook's secret address in it.
        tree["notify"] = json!({"command": self.notify.as_ref().map(|_| "[redacted]")});
        tree["logging"] = json!({"file": self.log_file});
        tree["history"] = json!({"keepDays": self.keep_days});
        tree
    }

    fn orchestrator_tree(&self) -> Value {
        let orchestrator = &self.orchestrator;
        json!({
            "maximumInProgress": orchestrator.cap,
            "pollIntervalMilliseconds": milliseconds(orchestrator.poll_interval),
            "probeIntervalMilliseconds": orchestrator.probe_interval.map_or(0, milliseconds),
            "sessionLimitPercentage": orchestrator.session_limit,
            "schedule": self.written.tree["orchestrator"]["schedule"],
            "onUsageLimit": orchestrator.on_usage_limit,
            "stallAfterMilliseconds": milliseconds(orchestrator.stall_after),
            "unattended": orchestrator.is_unattended,
            "patienceMilliseconds": milliseconds(orchestrator.patience),
            "maximumNudges": orchestrator.maximum_nudges,
            "budget": {
                "tokens": orchestrator.budget.tokens,
                "workingMilliseconds": orchestrator.budget.working_milliseconds,
                "dailyTokens": orchestrator.budget.daily_tokens,
            },
            "keepAwake": orchestrator.keeps_awake,
            "stack": orchestrator.stacks,
            "shared": orchestrator.is_shared,
        })
    }

    fn models_tree(&self) -> Value {
        let mut definitions = json!({});
        for model in &self.models.enabled {
            definitions[model.name.as_str()] = model_tree(model);
        }
        for name in &self.models.disabled {
            definitions[name.as_str()] = json!({"disabled": true});
        }
        json!({"default": self.models.default, "definitions": definitions})
    }

    fn prompts_tree(&self) -> Value {
        if let Some(file) = &self.prompt_file {
            return json!({"initialFile": file});
        }
        let length = text::count(self.prompt.lines().count(), "line");
        json!({"initial": format!("({length})")})
    }

    fn cluster_tree(&self) -> Value {
        let settings = &self.cluster.settings;
        json!({
            "image": settings.image,
            "maximumInProgress": self.cluster.cap,
            "context": settings.context,
            "name": settings.name,
            "memory": settings.memory,
            "reserveMemory": settings.reserved_memory,
            "cpus": settings.cpus,
            "processes": settings.processes,
            "constraints": settings.constraints,
            "args": settings.arguments,
            "relayPort": settings.relay_port,
            "nodeAddresses": settings.node_addresses,
            "lostAfterMilliseconds": milliseconds(settings.lost_after),
        })
    }

    fn sandbox_tree(&self) -> Value {
        let sandbox = &self.sandbox;
        let container = &sandbox.container;
        let added_hosts = self.written.tree["sandbox"]["allowHosts"].as_array();
        json!({
            "network": sandbox.network,
            "allowHosts": added_hosts.cloned().unwrap_or_default(),
            "mounts": sandbox.mounts.iter().map(mount_text).collect::<Vec<_>>(),
            "passEnv": sandbox.pass_env,
            "caches": sandbox.caches,
            "hostPorts": sandbox.host_ports,
            "github": sandbox.github,
            "container": {
                "engine": container.engine,
                "image": container.image,
                "memory": container.memory,
                "cpus": container.cpus,
                "processes": container.processes,
                "args": container.arguments,
            },
        })
    }

    fn delivery_tree(&self) -> Value {
        let delivery = &self.delivery;
        json!({
            "protectedPaths": delivery.protected_paths,
            "protectedBranches": delivery.protected_branches,
            "autoFinish": delivery.auto_finish,
            "maximumRounds": delivery.maximum_rounds,
            "moveToReview": delivery.move_to_review,
            "moveToDone": delivery.move_to_done,
            "mergeMethod": delivery.merge_method,
            "verifyTimeoutMilliseconds": milliseconds(delivery.verify_limit),
            "trustedReviewers": delivery.trusted_reviewers,
            "review": delivery.review.as_ref().map(|review| json!({
                "model": review.model,
                "rounds": review.rounds,
                "timeoutMilliseconds": milliseconds(review.time_limit),
            })),
        })
    }

    fn github_tree(&self) -> Value {
        let Some(app) = &self.github_app else {
            return Value::Null;
        };
        json!({"app": {"id": app.id, "privateKey": app.private_key.describe()}})
    }

    fn mcp_tree(&self) -> Value {
        let mut servers = json!({});
        for server in &self.mcp_servers {
            servers[&server.name] = json!({
                "command": server.command,
                "args": server.arguments,
                "env": secrets::shown(&server.env),
                "host": server.is_on_host,
            });
        }
        json!({"servers": servers})
    }
}

fn milliseconds(time: Duration) -> u64 {
    time.as_millis() as u64
}

fn mount_text(mount: &Mount) -> String {
    let mode = match mount.access {
        Access::Writable => "rw",
        Access::ReadOnly => "ro",
    };
    format!(
        "{}:{}:{mode}",
        mount.source.display(),
        mount.target.display()
    )
}

fn model_tree(model: &Model) -> Value {
    let usage = match &model.usage {
        Some(usage) => json!({"codexbar": {"provider": usage.provider, "source": usage.source}}),
        None => json!({"disabled": true}),
    };
    let sandbox = model.sandbox.as_ref().map(|sandbox| {
        json!({
            "agent": sandbox.agent,
            "template": sandbox.template,
            "kits": sandbox.kits,
            "setupCommand": sandbox.setup_command,
        })
    });

    json!({
        "cmd": masked_command(&model.command),
        "color": model.color,
        "usage": usage,
        "env": secrets::shown(&model.env),
        "resumeArgs": model.resume_args,
        // It is there to mint a credential, and may hold one.
        "preLaunch": model.pre_launch.as_ref().map(|_| "[redacted]"),
        "preLaunchEnv": (!model.pre_launch_env.is_empty()).then_some(&model.pre_launch_env),
        "runner": model.runner,
        "sandbox": sandbox,
    })
}

/// Hides the value of each `NAME=value` or `--name=value` whose name sounds like a credential's.
fn masked_command(command: &str) -> String {
    let mask = |word: &str| match word.split_once('=') {
        Some((name, _)) if super::sounds_secret(&name.replace('-', "_")) => {
            format!("{name}=[redacted]")
        }
        _ => word.to_owned(),
    };
    command.split(' ').map(mask).collect::<Vec<_>>().join(" ")
}
