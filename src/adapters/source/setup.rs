//! Drafts the part of a first config that says where tickets come from, for `crew init`.

use super::{InitOptions, linear};
use crate::config::parse::toml_string;
use crate::error::{Error, Kind, Result};

/// Each kind of source, with what `crew init` says of it.
const OFFERED: [(&str, &str); 5] = [
    ("linear", "Linear"),
    ("github", "GitHub Issues"),
    ("jira", "Jira"),
    ("todo-txt", "A todo.txt"),
    ("shell", "A command of your own"),
];

const GITHUB: &str = "
# An issue starts when someone with write access labels it agent-claude, or for another model.
[[sources]]
kind = \"github\"";

const TODO_TXT: &str = "
# `crew task create --source todo \"A title\"` adds a line to todo.txt, beside this file.
[[sources]]
kind = \"todo-txt\"";

const SHELL: &str = "
# listTasks prints the tickets as JSON. docs/shell-source.md has the fields and the other commands.
[[sources]]
kind = \"shell\"
name = \"tasks\"
commands.listTasks = \"echo '[]'\"";

pub fn source_kinds() -> [&'static str; OFFERED.len()] {
    OFFERED.map(|(kind, _)| kind)
}

/// Returns the TOML for the sources that were named or chosen.
pub fn draft_config(options: &InitOptions<'_>) -> Result<String> {
    let draft = |kind: &String| match kind.as_str() {
        "github" => Ok(GITHUB.into()),
        "jira" => jira(options),
        "todo-txt" => Ok(TODO_TXT.into()),
        "shell" => Ok(SHELL.into()),
        _ => linear::setup::draft_config(options),
    };
    Ok(kinds(options)?
        .iter()
        .map(draft)
        .collect::<Result<Vec<_>>>()?
        .join("\n"))
}

fn kinds(options: &InitOptions<'_>) -> Result<Vec<String>> {
    let is_named = |kind: &&str| {
        options.kinds.iter().any(|named| named == kind)
            || (*kind == "linear" && !options.projects.is_empty())
            || (*kind == "jira" && options.jira_url.is_some())
    };
    let named: Vec<_> = source_kinds()
        .into_iter()
        .filter(is_named)
        .map(String::from)
        .collect();
    if !named.is_empty() {
        return Ok(named);
    }

    let likely = usize::from(!linear::setup::has_key() && (options.is_on_github)());
    match options.pick {
        Some(pick) => {
            let offered = OFFERED.map(|(kind, label)| (label.into(), kind.into()));
            pick(
                "Where do your tickets come from?",
                offered.into(),
                &(likely + 1).to_string(),
            )
        }
        None => Ok(vec![OFFERED[likely].0.into()]),
    }
}

fn jira(options: &InitOptions<'_>) -> Result<String> {
    let answer = |given: Option<&str>, question: &str| match (given, options.ask) {
        (None, Some(ask)) => ask(question, ""),
        _ => Ok(given.unwrap_or_default().to_owned()),
    };
    let url = answer(options.jira_url, "What is your Jira's address?")?;
    if url.is_empty() {
        return Err(Error::of(Kind::Usage, "Jira's address is not known")
            .hint("add --jira-url https://acme.atlassian.net"));
    }

    let mut entry = format!(
        "\n# Export your token as JIRA_API_TOKEN, or say where it is with `token`.\n\
         [[sources]]\nkind = \"jira\"\nurl = {}\njql = \"labels = groundcrew AND assignee = currentUser()\"",
        toml_string(&url)
    );
    let email = answer(
        options.jira_email,
        "Which e-mail address do you sign in with? For Data Center, none.",
    )?;
    if !email.is_empty() {
        entry += &format!("\nemail = {}", toml_string(&email));
    }
    Ok(entry)
}
