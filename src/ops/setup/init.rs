//! `crew init`: finds what this machine has, and writes a first config from it.

use std::io::Write;
use std::path::{Path, PathBuf};

use crate::adapters::git::Repo;
use crate::adapters::github::Github;
use crate::adapters::github::host::Hosts;
use crate::config::parse::toml_string;
use crate::config::{self, Config, ENABLED_BY_DEFAULT, shipped_models};
use crate::error::{Context, Error, Result};
use crate::output::text;
use crate::sys::{files, paths, process};

/// The folders under the home folder in which people usually keep their clones.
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

const BUDGET: &str = "\
# A run is parked after this many tokens or two hours of work. `crew resume` grants as much again.
budget.tokens = 5_000_000
budget.workingMilliseconds = 7_200_000
# Nothing starts while all runs together have used this many tokens in 24 hours.
budget.dailyTokens = 50_000_000";

/// The choices that a first config is written from.
pub struct ConfigDraft {
    pub project_dir: PathBuf,
    pub repositories: Vec<String>,
    /// The TOML that says where tickets come from.
    pub sources: String,
    pub default_model: Option<String>,
    pub runner: Option<String>,
}

/// Lists the clones in a folder, as `name` or `owner/name`.
pub fn clones_in(folder: &Path) -> Vec<String> {
    let mut candidates = Vec::new();
    for path in visible_folders(folder) {
        if Repo::exists_at(&path) {
            candidates.push(path);
        } else {
            candidates.extend(visible_folders(&path));
        }
    }

    let mut names: Vec<String> = candidates
        .iter()
        .filter(|path| path.join(".git").is_dir())
        .filter_map(|path| Some(path.strip_prefix(folder).ok()?.to_str()?.to_owned()))
        .collect();
    names.sort();
    names
}

fn visible_folders(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let is_hidden = |path: &Path| {
        path.file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
    };
    files::entries(folder)
        .filter(move |path| path.is_dir() && !is_hidden(path))
        .take(500)
}

/// Guesses where the user keeps clones: the folder around the clone that this is run in, else
/// whichever of the current folder and the usual ones has the most clones.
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

    let candidates = std::iter::once(here)
        .filter(|here| *here != home)
        .chain(usual);
    // `max_by_key` keeps the last of equals, and a tie should go to the first.
    let fullest = candidates
        .rev()
        .max_by_key(|folder| clones_in(folder).len());
    Ok(fullest.unwrap_or(home))
}

/// Returns the shipped models whose CLI is on `PATH`.
pub fn installed_clis() -> Vec<&'static str> {
    shipped_models()
        .into_iter()
        .filter(|name| process::find_program(name).is_some())
        .collect()
}

impl ConfigDraft {
    /// Returns the config as TOML, with comments for its reader.
    pub fn render(&self) -> Result<String> {
        let project_dir = match self.project_dir.strip_prefix(paths::home()?) {
            Ok(rest) => Path::new("~").join(rest),
            Err(_) => self.project_dir.clone(),
        };
        let project_dir = toml_string(&project_dir.to_string_lossy());
        let repositories = text::list(self.repositories.iter().map(|name| toml_string(name)));

        let mut lines = vec![
            "# crew's config. `crew config show` lists every key with its value, \
             and `crew doctor` checks them."
                .into(),
            "\n[workspace]\n# Each ticket's worktree goes beside its clone.".into(),
            format!("projectDir = {project_dir}"),
            format!("knownRepositories = [{repositories}]"),
            self.sources.clone(),
            "\n[orchestrator]\n# How many tickets may be in progress at once.".into(),
            "maximumInProgress = 4".into(),
            "# Start a blocked ticket on top of its blocker's open pull request.\nstack = true"
                .into(),
            BUDGET.into(),
            self.models_table(),
        ];
        if let Some(runner) = &self.runner {
            lines.push(format!("\n[local]\nrunner = {}", toml_string(runner)));
        }
        Ok(lines.join("\n") + "\n")
    }

    /// Returns the `[models]` table, which enables only the installed CLIs and the default one.
    fn models_table(&self) -> String {
        let installed = installed_clis();
        let default = self
            .default_model
            .as_deref()
            .or(installed.first().copied())
            .unwrap_or(shipped_models()[0]);

        let mut table = format!(
            "\n[models]\n# A ticket labelled agent-{default} starts with this CLI.\ndefault = {}",
            toml_string(default)
        );
        for (index, name) in shipped_models().into_iter().enumerate() {
            let is_enabled_by_default = index < ENABLED_BY_DEFAULT;
            let is_wanted = installed.contains(&name) || name == default;
            if is_enabled_by_default && !is_wanted {
                table += &format!("\ndefinitions.{name}.disabled = true");
            } else if is_wanted && !is_enabled_by_default {
                table += &format!("\ndefinitions.{name} = {{}}");
            }
        }
        table
    }

    /// Returns the config in the format of `path`, if it is valid.
    pub fn text_for(&self, path: &Path) -> Result<String> {
        let text = self.render()?;
        let tree = config::parse::toml(&text)?;
        Config::from_tree(tree.clone(), path)?;

        Ok(
            match path.extension().and_then(|extension| extension.to_str()) {
                Some("toml") => text,
                Some("json") => serde_json::to_string_pretty(&tree)?,
                Some("yaml" | "yml") | None => serde_norway::to_string(&tree)?,
                _ => {
                    return Err(Error::new(format!(
                        "cannot write {} in its format",
                        path.display()
                    ))
                    .hint("name it .toml, .json or .yaml"));
                }
            },
        )
    }

    /// Writes the config, if it is valid and nothing is at `path`.
    pub fn write(&self, path: &Path) -> Result<()> {
        let text = self.text_for(path)?;
        files::private_dir(path.parent().unwrap_or(path))?;
        std::fs::File::create_new(path)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .context(|| format!("cannot write {}", path.display()))
    }
}

/// Whether each of the clones is of a GitHub to which gh is signed in.
pub fn are_on_github(project_dir: &Path, repositories: &[String]) -> bool {
    let hosts = Hosts::default();
    let is_signed_in = |name: &String| {
        let clone = project_dir.join(name);
        let address = Repo::new(&clone, "origin")
            .remote_urls(false)
            .iter()
            .find_map(|url| hosts.resolve(url));
        address.is_some() && Github::new(&clone, address, None).token().is_ok()
    };
    repositories.iter().all(is_signed_in)
}

/// Moves a config out of the way of a new one, and returns where it is now.
pub fn set_aside(path: &Path) -> Result<PathBuf> {
    let mut names = (1..).map(|number| path.with_added_extension(format!("old-{number}")));
    let free = names.find(|name| !files::exists(name)).unwrap_or_default();
    std::fs::rename(path, &free).context(|| format!("cannot move {}", path.display()))?;
    Ok(free)
}

/// Refuses if a config would be overwritten or hidden by a new one at `path`. A config elsewhere
/// is no obstacle if the user chose the path, which `is_chosen` says.
pub fn refuse_existing_config(path: &Path, is_chosen: bool) -> Result<()> {
    let existing = if files::exists(path) {
        Some(path.to_owned())
    } else {
        config::find().ok().filter(|_| !is_chosen)
    };
    let Some(existing) = existing else {
        return Ok(());
    };

    let problem = format!("there is a config already: {}", existing.display());
    Err(Error::new(problem).hint("edit it, give --path for another, or add --force"))
}
