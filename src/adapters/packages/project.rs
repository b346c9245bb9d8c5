//! Finds what a repository's own package settings need of a sandbox.

use serde_json::Value;

use super::urls;
use crate::config::parse;
use crate::model::host::Destination;

/// The files at the top of a repository that can name a registry.
pub const PROJECT_FILES: [&str; 7] = [
    ".npmrc",
    ".yarnrc",
    ".yarnrc.yml",
    "pyproject.toml",
    "uv.toml",
    "requirements.txt",
    ".cargo/config.toml",
];

const INDEX_OPTIONS: [&str; 3] = ["-i", "--index-url", "--extra-index-url"];

#[derive(Default)]
pub struct ProjectNeeds {
    /// The registries that the files name, less any on this machine.
    pub hosts: Vec<Destination>,
    /// The variables that the files refer to with no default. Yarn refuses to run while one of them
    /// is unset, and pnpm then passes over the whole file.
    pub variables: Vec<String>,
}

impl ProjectNeeds {
    /// Adds the needs of `text`, which is the file of [`PROJECT_FILES`] called `name`.
    pub fn add(&mut self, name: &str, text: &str) {
        let lines: Vec<String> = match name {
            "pyproject.toml" => index_tables(text),
            ".cargo/config.toml" => tables(text, &["/registries", "/source"]),
            "uv.toml" => tables(text, &["/index", "/index-url", "/extra-index-url", "/pip"]),
            "requirements.txt" => settings_lines(text)
                .filter(|line| INDEX_OPTIONS.iter().any(|option| line.starts_with(option)))
                .collect(),
            _ => settings_lines(text)
                .filter(|line| line.to_lowercase().contains("registry"))
                .collect(),
        };
        let hosts = lines.iter().flat_map(|line| urls::destinations(line));
        self.hosts.extend(hosts.filter(|host| !host.is_loopback()));

        if name.starts_with(".npmrc") || name.starts_with(".yarnrc") {
            self.variables
                .extend(settings_lines(text).flat_map(|line| variables_in(&line)));
        }
    }
}

/// The name of each `${NAME}` in `line`.
fn variables_in(line: &str) -> Vec<String> {
    line.split("${")
        .skip(1)
        .filter_map(|rest| Some(rest.split_once('}')?.0.to_owned()))
        .filter(|name| is_name(name))
        .collect()
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// The lines of a file of settings that are no comments, each with its quotes made spaces.
pub fn settings_lines(text: &str) -> impl Iterator<Item = String> {
    text.lines()
        .map(str::trim)
        .filter(|line| !line.starts_with(['#', ';']) && !names_a_proxy(line))
        .map(|line| {
            line.split(" #")
                .next()
                .unwrap_or(line)
                .replace(['"', '\''], " ")
        })
}

fn index_tables(pyproject: &str) -> Vec<String> {
    tables(
        pyproject,
        &[
            "/tool/uv/index",
            "/tool/uv/index-url",
            "/tool/uv/extra-index-url",
            "/tool/poetry/source",
            "/tool/pdm/source",
        ],
    )
}

/// The parts of a TOML file at `pointers`, each as words with spaces between them.
fn tables(text: &str, pointers: &[&str]) -> Vec<String> {
    let tree = parse::toml(text).unwrap_or_default();
    let parts = pointers.iter().filter_map(|pointer| tree.pointer(pointer));
    parts
        .map(|part| Value::to_string(part).replace('"', " "))
        .collect()
}

fn names_a_proxy(line: &str) -> bool {
    let key = line.split(['=', ':', ' ']).next().unwrap_or(line);
    key.to_lowercase().ends_with("proxy")
}
