//! `crew init`: finds what this machine has, and writes a first config from it.

use std::io::Write;
use std::path::{Path, PathBuf};

use crate::adapters::git::Repo;
use crate::config::parse::toml_string;
use crate::config::{self, Config, ENABLED_BY_DEFAULT, shipped_models};
use crate::error::{Context, Error, Result};
use crate::output::text;
use crate::sys::{files, paths, process};

const USUAL_FOLDERS: [&str; 8] = [
    "dev",
    "src",
    "code",
    "projects",
    "repos",
    "work",
    "git",
    "Developer",
];

pub struct ConfigDraft {
    pub project_dir: PathBuf,
    pub repositories: Vec<String>,
    /// The TOML that says where tickets come from.
    pub sources: String,
    pub default_model: Option<String>,
    pub runner: Option<String>,
}

/// The clones in a folder, as `name` or `owner/name`.
pub fn clones_in(folder: &Path) -> Vec<String> {
    let is_clone = |path: &PathBuf| path.join(".git").is_dir();
    let visible = |folder: &Path| {
        files::entries(folder)
            .filter(|path| {
                path.is_dir()
                    && !path
                        .file_name()
                        .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
            })
            .take(500)
    };
    let clones = visible(folder)
        .flat_map(|path| {
            if Repo::exists_at(&path) {
                vec![path]
            } else {
                visible(&path).collect()
            }
        })
        .filter(is_clone);
    let mut names: Vec<String> = clones
        .filter_map(|path| Some(path.strip_prefix(folder).ok()?.to_str()?.to_owned()))
        .collect();
    names.sort();
    names
}

/// The folder around the clone that this is run in, else the usual folder with the most clones, else this one.
pub fn likely_project_dir() -> Result<PathBuf> {
    let home = paths::home()?;
    let here = std::env::current_dir()?;
    let usual = USUAL_FOLDERS.map(|name| home.join(name));
    if let Some(clone) = here
        .ancestors()
        .find(|folder| folder.join(".git").is_dir() && *folder != home)
    {
        let above = clone
            .ancestors()
            .skip(1)
            .take(2)
            .find(|folder| usual.iter().any(|usual| usual == folder));
        return Ok(above.or(clone.parent()).unwrap_or(clone).to_owned());
    }
    Ok(std::iter::once(here)
        .filter(|here| *here != home)
        .chain(usual)
        .rev()
        .max_by_key(|folder| clones_in(folder).len())
        .unwrap_or(home))
}

pub fn installed_clis() -> Vec<&'static str> {
    shipped_models()
        .into_iter()
        .filter(|name| process::find_program(name).is_some())
        .collect()
}

impl ConfigDraft {
    pub fn render(&self) -> Result<String> {
        let shortened = self
            .project_dir
            .strip_prefix(paths::home()?)
            .map_or(self.project_dir.clone(), |rest| Path::new("~").join(rest));
        let mut lines = vec![
            "# crew's config. `crew config show` lists every key with its value, and `crew doctor` checks them.".into(),
            "\n[workspace]\n# Each ticket's worktree goes beside its clone.".into(),
            format!("projectDir = {}", toml_string(&shortened.to_string_lossy())),
            format!("knownRepositories = [{}]", text::list(self.repositories.iter().map(|name| toml_string(name)))),
        ];
        lines.push(self.sources.clone());
        lines.push("\n[orchestrator]\n# How many tickets may be in progress at once.\nmaximumInProgress = 4".into());
        lines.push(self.models());
        lines.extend(
            self.runner
                .iter()
                .map(|runner| format!("\n[local]\nrunner = {}", toml_string(runner))),
        );
        Ok(lines.join("\n") + "\n")
    }

    fn models(&self) -> String {
        let installed = installed_clis();
        let default = self
            .default_model
            .as_deref()
            .or(installed.first().copied())
            .unwrap_or(shipped_models()[0]);
        let definition = |(index, name): (usize, &str)| match (
            index < ENABLED_BY_DEFAULT,
            installed.contains(&name) || name == default,
        ) {
            (true, false) => format!("\ndefinitions.{name}.disabled = true"),
            (false, true) => format!("\ndefinitions.{name} = {{}}"),
            _ => String::new(),
        };
        let definitions: String = shipped_models()
            .into_iter()
            .enumerate()
            .map(definition)
            .collect();
        format!(
            "\n[models]\n# A ticket labelled agent-{default} starts with this CLI.\ndefault = {}{definitions}",
            toml_string(default)
        )
    }

    /// Writes the config, if it is valid and nothing is at `path`.
    pub fn write(&self, path: &Path) -> Result<()> {
        let text = self.render()?;
        let tree = config::parse::toml(&text)?;
        Config::from_tree(tree.clone(), path)?;
        let text = match path.extension().and_then(|extension| extension.to_str()) {
            Some("toml") => text,
            Some("json") => serde_json::to_string_pretty(&tree)?,
            Some("yaml" | "yml") | None => serde_norway::to_string(&tree)?,
            _ => {
                return Err(
                    Error::new(format!("cannot write {} in its format", path.display()))
                        .hint("name it .toml, .json or .yaml"),
                );
            }
        };
        files::private_dir(path.parent().unwrap_or(path))?;
        std::fs::File::create_new(path)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .context(|| format!("cannot write {}", path.display()))
    }
}

/// Refuses if a config would be overwritten or hidden by a new one at `path`.
pub fn check_free(path: &Path, is_chosen: bool) -> Result<()> {
    let existing = Some(path.to_owned())
        .filter(|path| files::exists(path))
        .or_else(|| config::find().ok().filter(|_| !is_chosen));
    existing.map_or(Ok(()), |path| {
        Err(
            Error::new(format!("there is a config already: {}", path.display()))
                .hint("edit it, or give --path for another"),
        )
    })
}
