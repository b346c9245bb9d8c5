//! The models: the shipped two, with the user's definitions merged over them.

use super::conform::invalid;
use super::file;
use super::resolve::{check_placeholders, optional, required};
use crate::error::{Error, Result};
use crate::name::ModelName;
use crate::text;

/// Name and command.
const SHIPPED: [(&str, &str); 2] = [
    ("claude", "claude --permission-mode bypassPermissions"),
    ("codex", "codex --dangerously-bypass-approvals-and-sandbox"),
];

#[derive(Clone, Debug)]
pub struct Models {
    pub default: ModelName,
    /// In the order of their definition.
    pub enabled: Vec<Model>,
    pub disabled: Vec<ModelName>,
}

#[derive(Clone, Debug)]
pub struct Model {
    pub name: ModelName,
    pub command: String,
    pub usage: Option<UsageSource>,
}

/// What to ask codexbar for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UsageSource {
    pub provider: String,
    pub source: String,
    /// The user wrote it, so a missing codexbar closes the gate and does not lift it.
    pub required: bool,
}

impl Models {
    pub fn find(&self, name: &str) -> Option<&Model> {
        self.enabled.iter().find(|model| text::same_name(model.name.as_str(), name))
    }

    pub fn get(&self, name: &str) -> Result<&Model> {
        self.find(name).ok_or_else(|| {
            Error::new(format!("the model {name:?} is not enabled"))
                .hint(format!("the enabled models are {}", text::list(self.enabled.iter().map(|model| &model.name))))
        })
    }
}

pub fn resolve(file: file::Models) -> Result<Models> {
    let shipped = SHIPPED.map(|(name, command)| Model {
        name: ModelName::new(name),
        command: command.into(),
        usage: Some(UsageSource { provider: name.into(), source: default_source(name).into(), required: false }),
    });
    let mut models = Models { default: ModelName::new("claude"), enabled: shipped.into(), disabled: Vec::new() };
    for (name, definition) in file.definitions.unwrap_or_default() {
        define(&mut models, name.trim(), definition)?;
    }
    let default = optional("models.default", file.default)?.unwrap_or_else(|| models.default.to_string());
    models.default = models.get(&default).map_err(|error| error.within("`models.default`"))?.name.clone();
    Ok(models)
}

fn define(models: &mut Models, name: &str, file: file::Model) -> Result<()> {
    let key = format!("models.definitions.{name}");
    if name.is_empty() || text::same_name(name, "any") {
        return Err(invalid(&key, "is not a usable name: the label agent-any picks a model by usage").hint("rename it"));
    }
    let position = models.enabled.iter().position(|model| text::same_name(model.name.as_str(), name));
    if let Some(disabled) = file.disabled {
        check_disabling(&key, name, disabled, &file)?;
        models.disabled.extend(position.map(|position| models.enabled.remove(position).name));
        return Ok(());
    }
    let shipped = position.map(|position| &models.enabled[position]);
    let command_key = format!("{key}.cmd");
    let command = required(&command_key, file.cmd.or(shipped.map(|model| model.command.clone())))?;
    check_placeholders(&command_key, &command, &["worktree", "sandbox"])?;
    optional(&format!("{key}.color"), file.color)?;
    if let Some(sandbox) = file.sandbox {
        required(&format!("{key}.sandbox.agent"), sandbox.agent)?;
        let texts =
            [sandbox.template, sandbox.setup_command].into_iter().flatten().chain(sandbox.kits.into_iter().flatten());
        texts.map(|text| required(&format!("{key}.sandbox"), Some(text))).collect::<Result<Vec<_>>>()?;
    }
    let inherited = shipped.and_then(|model| model.usage.clone());
    let usage = match file.usage {
        Some(usage) => usage_source(&format!("{key}.usage"), usage, inherited)?,
        None => inherited,
    };
    let model =
        Model { name: shipped.map_or_else(|| ModelName::new(name), |model| model.name.clone()), command, usage };
    match position {
        Some(position) => models.enabled[position] = model,
        None => models.enabled.push(model),
    }
    Ok(())
}

fn check_disabling(key: &str, name: &str, disabled: bool, file: &file::Model) -> Result<()> {
    let key = format!("{key}.disabled");
    let shipped = SHIPPED.map(|(name, _)| name);
    if !disabled {
        Err(invalid(&key, "must be exactly true").hint("remove the key to keep the model"))
    } else if !shipped.iter().any(|known| text::same_name(known, name)) {
        let nearest = text::nearest(name, shipped).unwrap_or_default();
        Err(invalid(&key, format!("only applies to the shipped models ({})", text::list(shipped)))
            .hint(format!("did you mean `{nearest}`? To drop a model of your own, remove its definition")))
    } else if file.cmd.is_some() || file.color.is_some() || file.usage.is_some() || file.sandbox.is_some() {
        Err(invalid(&key, "cannot be combined with cmd, color, usage or sandbox").hint("remove the other keys"))
    } else {
        Ok(())
    }
}

fn usage_source(key: &str, file: file::Usage, inherited: Option<UsageSource>) -> Result<Option<UsageSource>> {
    match (file.disabled, file.codexbar) {
        (Some(true), None) => Ok(None),
        (None, Some(codexbar)) => {
            let provider = codexbar.provider.or(inherited.map(|usage| usage.provider));
            let provider = required(&format!("{key}.codexbar.provider"), provider)?;
            let source = optional(&format!("{key}.codexbar.source"), codexbar.source)?;
            let source = source.unwrap_or_else(|| default_source(&provider).into());
            Ok(Some(UsageSource { provider, source, required: true }))
        }
        _ => Err(invalid(key, "must have either `codexbar` or `disabled = true`")),
    }
}

/// Claude's OAuth source expires and can name the wrong account, and Linux has no browser-backed source.
fn default_source(provider: &str) -> &'static str {
    match provider {
        _ if !cfg!(target_os = "macos") => "cli",
        "codex" => "oauth",
        "claude" => "cli",
        _ => "auto",
    }
}
