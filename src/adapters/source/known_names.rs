//! Holds a ticket back unless the model and the repository in its fields are ones that the config
//! has. Unlike a label or a description, such a field has no fallback.

use crate::config::Config;
use crate::model::ticket::Ticket;
use crate::output::text;

pub struct KnownNames {
    models: Vec<String>,
    repositories: Vec<String>,
}

impl KnownNames {
    pub fn of(config: &Config) -> Self {
        let models = config
            .models
            .enabled
            .iter()
            .map(|model| model.name.to_string());
        Self {
            models: models.chain(["any".into()]).collect(),
            repositories: config
                .repositories
                .iter()
                .map(ToString::to_string)
                .collect(),
        }
    }

    /// Gives the ticket the label for `model`, and holds it back if that is not an enabled one.
    pub fn route(&self, ticket: &mut Ticket, model: Option<&str>) {
        ticket
            .labels
            .extend(model.map(|model| format!("agent-{model}")));
        ticket.held_back = ticket
            .held_back
            .take()
            .or_else(|| objection("agent", model, &self.models));
    }

    /// Says what is wrong with a model and a repository, if anything is.
    pub fn objection(&self, model: &str, repository: Option<&str>) -> Option<String> {
        objection("agent", Some(model), &self.models)
            .or_else(|| objection("repository", repository, &self.repositories))
    }

    /// Holds the ticket back unless `repository` is a known one.
    pub fn require_repository(&self, ticket: &mut Ticket, repository: Option<&str>) {
        ticket.held_back = ticket
            .held_back
            .take()
            .or_else(|| objection("repository", repository, &self.repositories));
    }
}

fn objection(field: &str, value: Option<&str>, known: &[String]) -> Option<String> {
    let problem = match value {
        Some(value) if known.iter().any(|name| text::same_name(name, value)) => return None,
        Some(value) => format!("its {field} is {:?}", text::shorten(value, 80)),
        None => format!("it names no {field}"),
    };
    Some(format!("{problem}; use one of {}", text::list(known)))
}
