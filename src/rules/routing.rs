//! Decides which model a ticket's labels ask for.

use crate::config::Models;
use crate::model::name::ModelName;
use crate::output::text;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Route {
    Model(ModelName),
    /// Whichever model has the most headroom.
    Any,
    /// The label names no enabled model, so the default takes it.
    Default {
        warning: String,
    },
}

/// Returns the `x` of `agent-x`, or of child `x` in the label group `agent`.
fn requested_model(label: &str) -> Option<&str> {
    let (prefix, name) = label.trim().split_at_checked("agent-".len())?;
    (prefix.eq_ignore_ascii_case("agent-") || prefix.eq_ignore_ascii_case("agent/"))
        .then_some(name.trim())
}

pub fn has_agent_label(labels: &[String]) -> bool {
    labels.iter().any(|label| requested_model(label).is_some())
}

/// Returns the label that decides, with its route: the first agent label to name `any` or an
/// enabled model, else the first agent label of all.
pub fn route<'a>(labels: &'a [String], models: &Models) -> Option<(&'a str, Route)> {
    let requests: Vec<_> = labels
        .iter()
        .filter_map(|label| Some((label.as_str(), requested_model(label)?)))
        .collect();
    for &(label, name) in &requests {
        if let Some(model) = models.find(name) {
            return Some((label, Route::Model(model.name.clone())));
        }
        if text::same_name(name, "any") {
            return Some((label, Route::Any));
        }
    }

    let &(label, name) = requests.first()?;
    let is_disabled = models
        .disabled
        .iter()
        .any(|model| text::same_name(model.as_str(), name));
    let what = if is_disabled {
        "a disabled model"
    } else {
        "no model"
    };
    let warning = format!(
        "{label} names {what}, so the default, {}, takes it",
        models.default
    );
    Some((label, Route::Default { warning }))
}

/// The model that the deciding label names, whether or not it is enabled.
pub fn requested<'a>(labels: &'a [String], models: &Models) -> Option<&'a str> {
    requested_model(route(labels, models)?.0)
}

/// Returns the model for a ticket that a person starts by name. No usage is read for such a start,
/// so `agent-any` gets the default.
pub fn model_on_demand(labels: &[String], models: &Models) -> ModelName {
    match route(labels, models) {
        Some((_, Route::Model(name))) => name,
        _ => models.default.clone(),
    }
}
