//! Resolves the `models` table of the config, by merging the user's definitions over the models
//! that crew ships.

use super::choice::Choice;
use super::conform::invalid;
use super::file;
use super::reading::ConfigReading;
use super::secrets::{self, Setting};
use super::values::{check_placeholders, optional, required, variable_name};
use crate::error::{Error, Result};
use crate::model::backend::RunnerKind;
use crate::model::name::ModelName;
use crate::output::text;

/// Each shipped model's name, command and colour.
const SHIPPED: [(&str, &str, &str); 5] = [
    (
        "claude",
        "claude --permission-mode bypassPermissions",
        "#C15F3C",
    ),
    (
        "codex",
        "codex --dangerously-bypass-approvals-and-sandbox",
        "#3267e3",
    ),
    ("gemini", "gemini --yolo", "#8E75B2"),
    ("opencode", "opencode --auto", "#5A5858"),
    ("cursor-agent", "cursor-agent --force", "#1F9D8B"),
];

/// The names that mean something else under `agents`, as they did to groundcrew 4.
const GROUNDCREW_4: [(&str, &str, &str); 4] = [
    ("claude", "claude --permission-mode auto", "#C15F3C"),
    (
        "cursor",
        "cursor-agent --model composer-2.5 --sandbox disabled --force --approve-mcps",
        "#1F9D8B",
    ),
    (
        "cursor-grok",
        "cursor-agent --model grok-4.5-xhigh --sandbox disabled --force --approve-mcps",
        "#1F9D8B",
    ),
    ("pi", "pi --approve", "#5A5858"),
];

/// How many of the shipped models, from the first, are enabled unless the config disables them. The
/// rest are enabled by being named.
pub const ENABLED_BY_DEFAULT: usize = 2;

/// The names of the shipped models, each of which is also its CLI's program.
pub fn shipped_models() -> [&'static str; SHIPPED.len()] {
    SHIPPED.map(|(name, ..)| name)
}

#[derive(Clone, Debug)]
pub struct Models {
    pub default: ModelName,
    /// In the order of their definition.
    pub enabled: Vec<Model>,
    /// The shipped models that the config turns off.
    pub disabled: Vec<ModelName>,
}

/// A named agent command.
#[derive(Clone, Debug)]
pub struct Model {
    pub name: ModelName,
    pub command: String,
    pub color: Option<String>,
    /// Where to read the model's usage. With none, the model starts whatever its usage.
    pub usage: Option<UsageSource>,
    pub env: Vec<(String, Setting)>,
    /// Unset for the config's own runner.
    pub runner: Option<Choice<RunnerKind>>,
    pub sandbox: Option<ModelSandbox>,
    /// Shell words that make the command continue its last conversation.
    pub resume_args: Option<String>,
    /// Shell code to run on the host before each launch.
    pub pre_launch: Option<String>,
    /// The variables that the agent gets from that code.
    pub pre_launch_env: Vec<String>,
}

/// How the `sdx` runner starts a model.
#[derive(Clone, Debug)]
pub struct ModelSandbox {
    pub agent: String,
    pub template: Option<String>,
    pub kits: Vec<String>,
    pub setup_command: Option<String>,
}

/// What to ask codexbar for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UsageSource {
    pub provider: String,
    pub source: String,
    /// Whether the user configured this source. If so, the model cannot start while codexbar is
    /// missing; otherwise its usage goes unchecked.
    pub required: bool,
}

impl Models {
    /// Returns the enabled model of this name, in any letter case.
    pub fn find(&self, name: &str) -> Option<&Model> {
        self.enabled
            .iter()
            .find(|model| text::same_name(model.name.as_str(), name))
    }

    /// Like [`Self::find`], but fails with a list of the enabled models.
    pub fn get(&self, name: &str) -> Result<&Model> {
        self.find(name).ok_or_else(|| {
            Error::new(format!("the model {name:?} is not enabled")).hint(format!(
                "the enabled models are {}",
                text::list(self.enabled.iter().map(|model| &model.name))
            ))
        })
    }
}

fn shipped(name: &str, reading: &ConfigReading<'_>) -> Option<Model> {
    let of_groundcrew = GROUNDCREW_4.into_iter().filter(|_| reading.is_groundcrew_4);
    let (name, command, color) = of_groundcrew
        .chain(SHIPPED)
        .find(|(known, ..)| text::same_name(known, name))?;
    let is_metered = shipped_models()[..ENABLED_BY_DEFAULT].contains(&name);
    let usage = is_metered.then(|| UsageSource {
        provider: name.into(),
        source: default_source(name).into(),
        required: false,
    });

    Some(Model {
        name: ModelName::new(name),
        command: command.into(),
        color: Some(color.into()),
        usage,
        env: Vec::new(),
        runner: None,
        sandbox: None,
        resume_args: (name == "pi").then(|| "--continue".into()),
        pre_launch: None,
        pre_launch_env: Vec::new(),
    })
}

/// The key of the table that has the models.
pub fn table_key(is_groundcrew_4: bool) -> &'static str {
    if is_groundcrew_4 { "agents" } else { "models" }
}

pub fn resolve(file: file::ModelsTable, reading: &ConfigReading<'_>) -> Result<Models> {
    let table = table_key(reading.is_groundcrew_4);
    let unlisted = if reading.is_groundcrew_4 {
        0
    } else {
        ENABLED_BY_DEFAULT
    };
    let mut models = Models {
        default: ModelName::new("claude"),
        enabled: SHIPPED[..unlisted]
            .iter()
            .filter_map(|(name, ..)| shipped(name, reading))
            .collect(),
        disabled: Vec::new(),
    };
    for (name, definition) in file.definitions.unwrap_or_default() {
        define(&mut models, name.trim(), definition, reading)?;
    }
    if models.enabled.is_empty() && reading.is_groundcrew_4 {
        return Err(
            invalid("agents.definitions", "must list at least one agent").hint("add `claude: {}`"),
        );
    }

    let key = format!("{table}.default");
    let default = optional(&key, file.default)?.unwrap_or_else(|| models.default.to_string());
    let is_disabled = models
        .disabled
        .iter()
        .any(|name| text::same_name(name.as_str(), &default));
    if models.find(&default).is_none() && !is_disabled && !reading.is_groundcrew_4 {
        models.enabled.extend(shipped(&default, reading));
    }

    let found = models
        .get(&default)
        .map_err(|error| error.within(format!("`{key}`")).with_key(key));
    models.default = found?.name.clone();
    Ok(models)
}

/// Applies one definition, which adds, replaces or disables a model.
fn define(
    models: &mut Models,
    name: &str,
    file: file::ModelTable,
    reading: &ConfigReading<'_>,
) -> Result<()> {
    let key = format!("{}.definitions.{name}", table_key(reading.is_groundcrew_4));
    if name.is_empty() || text::same_name(name, "any") {
        return Err(invalid(
            &key,
            "is not a usable name: the label agent-any picks a model by usage",
        )
        .hint("rename it"));
    }

    let position = models
        .enabled
        .iter()
        .position(|model| text::same_name(model.name.as_str(), name));
    if let Some(disabled) = file.disabled {
        check_disabling(&key, name, disabled, &file)?;
        if let Some(position) = position {
            let model = models.enabled.remove(position);
            models.disabled.push(model.name);
        }
        return Ok(());
    }

    let model = merged(&key, name, file, reading)?;
    match position {
        Some(position) => models.enabled[position] = model,
        None => models.enabled.push(model),
    }
    Ok(())
}

/// Merges a definition over the shipped model of its name, if there is one.
fn merged(
    key: &str,
    name: &str,
    file: file::ModelTable,
    reading: &ConfigReading<'_>,
) -> Result<Model> {
    let key = |part: &str| format!("{key}.{part}");
    let shipped = shipped(name, reading);
    let shipped = shipped.as_ref();

    let command = file.cmd.or(shipped.map(|model| model.command.clone()));
    let command = required(&key("cmd"), command)?;
    check_placeholders(&key("cmd"), &command, &["worktree", "sandbox"])?;

    let color = optional(&key("color"), file.color)?;
    let inherited = shipped.and_then(|model| model.usage.clone());
    let usage = match file.usage {
        Some(table) => usage_source(&key("usage"), table, inherited)?,
        None => inherited,
    };
    let env = secrets::settings(&key("env"), file.env, reading.folder)?;
    let resume_args = optional(&key("resumeArgs"), file.resume_args)?;
    let pre_launch = optional(&key("preLaunch"), file.pre_launch)?;
    let pre_launch_env = file
        .pre_launch_env
        .iter()
        .flatten()
        .map(|name| variable_name(&key("preLaunchEnv"), name));
    let sandbox = match file.sandbox {
        Some(table) => Some(model_sandbox(&key("sandbox"), table)?),
        None => None,
    };

    Ok(Model {
        name: shipped.map_or_else(|| ModelName::new(name), |model| model.name.clone()),
        command,
        color: color.or(shipped.and_then(|model| model.color.clone())),
        usage,
        env,
        runner: file.runner,
        sandbox,
        resume_args: resume_args.or(shipped.and_then(|model| model.resume_args.clone())),
        pre_launch,
        pre_launch_env: pre_launch_env.collect::<Result<_>>()?,
    })
}

fn model_sandbox(key: &str, file: file::ModelSandboxTable) -> Result<ModelSandbox> {
    let key = |part: &str| format!("{key}.{part}");
    let kits = file.kits.into_iter().flatten();
    Ok(ModelSandbox {
        agent: required(&key("agent"), file.agent)?,
        template: optional(&key("template"), file.template)?,
        kits: kits
            .map(|kit| required(&key("kits"), Some(kit)))
            .collect::<Result<_>>()?,
        setup_command: optional(&key("setupCommand"), file.setup_command)?,
    })
}

fn check_disabling(key: &str, name: &str, disabled: bool, file: &file::ModelTable) -> Result<()> {
    let key = format!("{key}.disabled");
    if !disabled {
        return Err(invalid(&key, "must be exactly true").hint("remove the key to keep the model"));
    }

    let shipped: [&str; ENABLED_BY_DEFAULT] = std::array::from_fn(|index| SHIPPED[index].0);
    if !shipped.iter().any(|known| text::same_name(known, name)) {
        let names = text::list(shipped);
        let problem = format!("only applies to the shipped models ({names})");
        let nearest = text::nearest(name, shipped).unwrap_or_default();
        return Err(invalid(&key, problem).hint(format!(
            "did you mean `{nearest}`? To drop a model of your own, remove its definition"
        )));
    }

    if file.cmd.is_some() || file.color.is_some() || file.usage.is_some() || file.sandbox.is_some()
    {
        let problem = "cannot be combined with cmd, color, usage or sandbox";
        return Err(invalid(&key, problem).hint("remove the other keys"));
    }
    Ok(())
}

fn usage_source(
    key: &str,
    file: file::UsageTable,
    inherited: Option<UsageSource>,
) -> Result<Option<UsageSource>> {
    match (file.disabled, file.codexbar) {
        (Some(true), None) => Ok(None),
        (None, Some(codexbar)) => {
            let provider = codexbar.provider.or(inherited.map(|usage| usage.provider));
            let provider = required(&format!("{key}.codexbar.provider"), provider)?;
            let source = optional(&format!("{key}.codexbar.source"), codexbar.source)?;
            let source = source.unwrap_or_else(|| default_source(&provider).into());
            Ok(Some(UsageSource {
                provider,
                source,
                required: true,
            }))
        }
        _ => Err(invalid(
            key,
            "must have either `codexbar` or `disabled = true`",
        )),
    }
}

/// Returns codexbar's source for a provider. Claude's OAuth source expires and can name the wrong
/// account, and Linux has no browser-backed source.
fn default_source(provider: &str) -> &'static str {
    match provider {
        _ if !cfg!(target_os = "macos") => "cli",
        "codex" => "oauth",
        "claude" => "cli",
        _ => "auto",
    }
}
