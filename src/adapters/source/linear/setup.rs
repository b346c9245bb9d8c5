//! Drafts Linear's part of the config for `crew init`: which projects to watch, and what their
//! teams call each status.

use super::api::Api;
use super::key_from_environment;
use super::workspace::LinearProject;
use crate::adapters::source::InitOptions;
use crate::config::parse::toml_string;
use crate::config::sources::linear::{self, LinearConfig};
use crate::error::{Error, Result};
use crate::output::text;

const NO_PROJECT: &str = "
# To take tickets from Linear, export GROUNDCREW_LINEAR_API_KEY and name a project:
# [[linear.projects]]
# projectSlug = \"the project's URL\"";

const EVERY_PROJECT: &str = "
# Your own tickets with an agent-* label, in every project. The key is in GROUNDCREW_LINEAR_API_KEY.
[[sources]]
kind = \"linear\"";

/// Each status's key in the config, its usual name, and its type in Linear.
const STATUSES: [(&str, &str, &str); 4] = [
    ("todo", "Todo", "unstarted"),
    ("inProgress", "In Progress", "started"),
    ("inReview", "In Review", "started"),
    ("done", "Done", "completed"),
];

pub fn has_key() -> bool {
    key_from_environment().is_ok()
}

/// Returns the TOML for the chosen projects, or a comment that says how to add one.
pub fn draft_config(options: &InitOptions<'_>) -> Result<String> {
    let entries: Vec<_> = projects(options)?.iter().map(entry).collect();
    let is_named = options.kinds.iter().any(|kind| kind == linear::NAME);
    Ok(if entries.is_empty() && is_named {
        EVERY_PROJECT.into()
    } else if entries.is_empty() {
        NO_PROJECT.into()
    } else {
        entries.join("\n")
    })
}

/// Returns the projects that were named or chosen. With no API key, only their slug ids are known.
fn projects(options: &InitOptions<'_>) -> Result<Vec<LinearProject>> {
    let slug_id = |slug: &String| {
        linear::slug_id(slug).ok_or_else(|| {
            Error::new(format!("{slug:?} is not a project's slug")).hint("paste the project's URL")
        })
    };
    let named: Vec<String> = options
        .projects
        .iter()
        .map(slug_id)
        .collect::<Result<_>>()?;

    let Ok((key, _)) = key_from_environment() else {
        let unread = |slug_id| LinearProject {
            slug_id,
            name: String::new(),
            teams: Vec::new(),
        };
        return Ok(named.into_iter().map(unread).collect());
    };

    let api = Api::connect(&LinearConfig::default(), &key)?;
    let wanted = if named.is_empty() {
        choose(api.all_projects()?, options)?
    } else {
        named
    };
    let found = api.workspace(&wanted)?.projects;
    match wanted
        .iter()
        .find(|slug_id| found.iter().all(|project| project.slug_id != **slug_id))
    {
        Some(missing) => Err(Error::new(format!(
            "Linear has no project {missing} that this key can see"
        ))
        .hint("paste the project's URL")),
        None => Ok(found),
    }
}

/// Chooses among `all` projects, each a name and a slug id, and returns the slug ids.
fn choose(all: Vec<(String, String)>, options: &InitOptions<'_>) -> Result<Vec<String>> {
    if all.len() <= 1 {
        return Ok(all.into_iter().map(|(_, slug_id)| slug_id).collect());
    }
    if let Some(pick) = options.pick {
        return pick("Which Linear projects should crew watch?", all, "1");
    }

    let listed = text::list(
        all.iter()
            .map(|(name, id)| format!("{id} ({})", text::line(name))),
    );
    (options.print_note)(&format!(
        "No Linear project is chosen; --project takes one of {listed}"
    ));
    Ok(Vec::new())
}

/// Returns a project's entry in the config, with its first team's name for each status that does
/// not have the usual one.
fn entry(project: &LinearProject) -> String {
    let mut words: Vec<_> = project
        .name
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    words.push(&project.slug_id);
    let slug = toml_string(&words.join("-").to_lowercase());
    let mut entry = format!("\n[[linear.projects]]\nprojectSlug = {slug}");

    let states = project.teams.first().map_or(&[][..], |(_, states)| states);
    for (key, usual, kind) in STATUSES {
        if states
            .iter()
            .any(|state| text::same_name(&state.name, usual))
        {
            continue;
        }
        // "In progress" and "in review" have one type in Linear, so the name tells them apart.
        let own = states.iter().find(|state| {
            let is_review = state.name.to_lowercase().contains("review");
            state.kind == kind && is_review == (key == "inReview")
        });
        if let Some(own) = own {
            entry += &format!("\nstatuses.{key} = {}", toml_string(&own.name));
        }
    }
    entry
}
