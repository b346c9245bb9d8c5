//! Resolves the `sources` list, each entry by its `kind`, together with the `linear` table.

use schemars::{Schema, SchemaGenerator, json_schema};
use serde_json::Value;

use super::github::{self, GithubIssuesTable};
use super::jira::{self, JiraTable};
use super::linear::{self, LinearEntryTable, LinearTable};
use super::shell::{self, ShellTable};
use super::todo_txt::{self, TodoTxtTable};
use super::{TrackerConfig, bundle, local};
use crate::config::conform::invalid;
use crate::config::reading::ConfigReading;
use crate::error::{Error, Result};
use crate::model::ticket::LONGEST_SOURCE_NAME;
use crate::output::text;

const KINDS: [&str; 5] = ["linear", "github", "jira", "shell", "todo-txt"];

/// The schema of the list, for editors. Each entry is checked by its kind.
pub fn schema(generator: &mut SchemaGenerator) -> Schema {
    let kinds = [
        generator.subschema_for::<LinearEntryTable>(),
        generator.subschema_for::<GithubIssuesTable>(),
        generator.subschema_for::<JiraTable>(),
        generator.subschema_for::<ShellTable>(),
        generator.subschema_for::<TodoTxtTable>(),
    ];
    json_schema!({"type": ["array", "null"], "items": {"anyOf": kinds}})
}

/// Returns the trackers in order, each with its place in the list unless it is the `linear` table.
pub fn resolve(
    table: Option<LinearTable>,
    entries: Vec<Value>,
    reading: &ConfigReading<'_>,
) -> Result<Vec<(Option<usize>, TrackerConfig)>> {
    if table.is_none() {
        warn_if_linear_was_implied(&entries, reading);
    }
    let mut of_table = table
        .map(|table| linear::resolve(table, reading.folder))
        .transpose()?;
    let mut trackers: Vec<(Option<usize>, TrackerConfig)> = Vec::new();

    for (index, entry) in entries.into_iter().enumerate() {
        let key = format!("sources[{index}]");
        let kind = kind_of(&key, &entry)?;
        if entry["enabled"] == false {
            of_table.take_if(|_| kind == "linear");
        } else if kind == "linear" && of_table.is_some() {
            // groundcrew 3 let the list name the source that the table sets up.
            if entry
                .as_object()
                .is_some_and(|entry| entry.keys().any(|key| key != "kind" && key != "enabled"))
            {
                return Err(
                    invalid(&key, "cannot have options beside the `linear` table")
                        .hint("keep one of the two"),
                );
            }
        } else {
            let tracker = resolve_entry(&key, &kind, entry, reading)?;
            let earlier = trackers.iter().map(|(_, earlier)| earlier);
            check_is_new(&key, &tracker, earlier, of_table.is_some())?;
            trackers.push((Some(index), tracker));
        }
    }

    trackers.splice(
        ..0,
        of_table.map(|config| (None, TrackerConfig::Linear(config))),
    );
    Ok(trackers)
}

/// From 4.0 to 4.21 groundcrew watched Linear without a word of it in the config. To crew such a
/// config means local tickets only, and nothing in it tells which was meant.
fn warn_if_linear_was_implied(entries: &[Value], reading: &ConfigReading<'_>) {
    let is_named = entries.iter().any(|entry| entry["kind"] == linear::NAME);
    if reading.is_script && !reading.is_groundcrew_4 && !is_named {
        let problem = "does not name Linear, which groundcrew watched unasked before 4.22";
        let hint = r#"add { kind: "linear" } to it, with `enabled: false` if you do not use it"#;
        reading.warn(invalid("sources", problem).hint(hint));
    }
}

fn kind_of(key: &str, entry: &Value) -> Result<String> {
    let kind = entry["kind"].as_str().ok_or_else(|| {
        invalid(key, "must be a table with a `kind`")
            .hint(format!("the kinds are {}", text::list(KINDS)))
    })?;
    Ok(kind.trim().to_lowercase())
}

fn resolve_entry(
    key: &str,
    kind: &str,
    entry: Value,
    reading: &ConfigReading<'_>,
) -> Result<TrackerConfig> {
    Ok(match kind {
        "linear" => TrackerConfig::Linear(linear::resolve_entry(
            key,
            reading.table(key, entry)?,
            reading.folder,
        )?),
        "shell" => TrackerConfig::Shell(shell::resolve(key, reading.table(key, entry)?, reading)?),
        "todo-txt" => TrackerConfig::TodoTxt(todo_txt::resolve(
            key,
            reading.table(key, entry)?,
            reading.folder,
        )?),
        // A bundle that the user has installed is what the kind meant to groundcrew.
        _ => match (bundle::find(kind)?, kind) {
            (Some(found), _) => {
                TrackerConfig::Shell(found.resolve(key, reading.table(key, entry)?, reading)?)
            }
            (None, "github") => {
                TrackerConfig::Github(github::resolve(key, reading.table(key, entry)?)?)
            }
            (None, "jira") => {
                TrackerConfig::Jira(jira::resolve(key, reading.table(key, entry)?, reading)?.into())
            }
            (None, _) => return Err(unknown_kind(key, kind)?),
        },
    })
}

fn unknown_kind(key: &str, kind: &str) -> Result<Error> {
    let problem = format!(
        "is {:?}, which is no kind of source",
        text::shorten(kind, 40)
    );
    Ok(invalid(&format!("{key}.kind"), problem).hint(format!(
        "use one of {}, or put the bundle's folder, with its source.json, in {}",
        text::list(KINDS),
        bundle::folder()?.display()
    )))
}

fn check_is_new<'a>(
    key: &str,
    tracker: &TrackerConfig,
    earlier: impl Iterator<Item = &'a TrackerConfig>,
    has_table: bool,
) -> Result<()> {
    let name = tracker.common().name();
    let name_key = format!("{key}.name");
    let is_word = |word: &str| {
        !word.is_empty()
            && word
                .chars()
                .all(|c| c.is_ascii_lowercase() || c.is_ascii_digit())
    };
    if !name.starts_with(|c: char| c.is_ascii_lowercase())
        || !name.split('-').all(is_word)
        || name.len() > LONGEST_SOURCE_NAME
    {
        return Err(invalid(
            &name_key,
            format!(
                "must be up to {LONGEST_SOURCE_NAME} small letters, digits and hyphens, such as my-tasks"
            ),
        ));
    }

    let mut is_taken = name == local::NAME || (has_table && name == linear::NAME);
    for other in earlier {
        if matches!(
            (tracker, other),
            (TrackerConfig::Linear(_), TrackerConfig::Linear(_))
        ) {
            return Err(
                invalid(key, "is a second Linear source, and there is one API key")
                    .hint("remove it"),
            );
        }
        is_taken |= other.common().name() == name;
    }
    if is_taken {
        return Err(
            invalid(&name_key, format!("is {name:?}, which another source has"))
                .hint("give it a `name` of its own"),
        );
    }
    Ok(())
}
