//! Which model a ticket's labels ask for.

use crate::config::Models;
use crate::model::name::ModelName;
use crate::output::text;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Route {
    Model(ModelName),
    /// Whichever has the most headroom.
    Any,
    /// The label names no enabled model, so the default takes it.
    Default {
        warning: String,
    },
}

/// The `x` of `agent-x`, or of child `x` in the label group `agent`.
fn wanted(label: &str) -> Option<&str> {
    let (prefix, name) = label.trim().split_at_checked("agent-".len())?;
    (prefix.eq_ignore_ascii_case("agent-") || prefix.eq_ignore_ascii_case("agent/"))
        .then_some(name.trim())
}

pub fn has_agent_label(labels: &[String]) -> bool {
    labels.iter().any(|label| wanted(label).is_some())
}

/// The label that decides, and its route: the first to name `any` or an enabled model, else the first of all.
pub fn route<'a>(labels: &'a [String], models: &Models) -> Option<(&'a str, Route)> {
    let asked = || {
        labels
            .iter()
            .filter_map(|label| Some((label.as_str(), wanted(label)?)))
    };
    let usable = |name: &str| match models.find(name) {
        Some(model) => Some(Route::Model(model.name.clone())),
        None => text::same_name(name, "any").then_some(Route::Any),
    };
    asked()
        .find_map(|(label, name)| Some((label, usable(name)?)))
        .or_else(|| {
            let (label, name) = asked().next()?;
            let disabled = models
                .disabled
                .iter()
                .any(|model| text::same_name(model.as_str(), name));
            let what = if disabled {
                "a disabled model"
            } else {
                "no model"
            };
            Some((
                label,
                Route::Default {
                    warning: format!(
                        "{label} names {what}, so the default, {}, takes it",
                        models.default
                    ),
                },
            ))
        })
}

/// The model for a ticket that a person starts by name, for which no usage is read.
pub fn model_on_demand(labels: &[String], models: &Models) -> ModelName {
    match route(labels, models) {
        Some((_, Route::Model(name))) => name,
        _ => models.default.clone(),
    }
}
