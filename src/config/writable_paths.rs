//! Keeps a source's `sandboxWritePaths` from letting an agent choose what runs on the host.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::conform::invalid;
use super::reading::ConfigReading;
use super::sources::{TrackerConfig, bundle};
use super::{Config, SecretSource};
use crate::error::Result;
use crate::sys::{files, paths, process};

/// A file with one of these endings is taken for a program, even if it is not executable.
const SCRIPT_EXTENSIONS: [&str; 11] = [
    "awk", "bash", "cjs", "js", "mjs", "php", "pl", "py", "rb", "sh", "ts",
];

/// Leaves out, with a warning, each folder that holds something which the host runs or obeys.
pub fn keep_harmless(config: &mut Config, reading: &ConfigReading<'_>) -> Result<()> {
    if config
        .sources
        .all()
        .all(|source| source.writable_paths().is_empty())
    {
        return Ok(());
    }
    let sealed = sealed_folders(config)?;
    let obeyed = obeyed_paths(config, reading.folder)?;

    for (index, tracker) in &mut config.sources.trackers {
        let TrackerConfig::Shell(source) = tracker else {
            continue;
        };
        let key = format!("sources[{}].sandboxWritePaths", index.unwrap_or_default());
        source.writable.retain(|folder| {
            let inside = obeyed.iter().chain(&sealed).find(|path| is_in(path, folder));
            let Some(path) = inside.or(sealed.iter().find(|path| is_in(folder, path))) else {
                return true;
            };
            let problem = format!(
                "is not used for {}, since an agent could then change {}, which decides what runs on the host",
                folder.display(),
                path.display()
            );
            let hint = "keep the tickets in a folder of their own, apart from scripts and config";
            reading.warn(invalid(&key, problem).hint(hint));
            false
        });
    }
    Ok(())
}

fn is_in(path: &Path, folder: &Path) -> bool {
    path.starts_with(folder) || files::real(path).starts_with(files::real(folder))
}

/// The folders of which no part may be writable.
fn sealed_folders(config: &Config) -> Result<Vec<PathBuf>> {
    let clones = config
        .repositories
        .iter()
        .map(|name| config.clone_dir(name));
    let mut folders: Vec<_> = clones.map(|clone| clone.join(".git")).collect();
    folders.push(paths::StateDir::find()?.path().to_owned());
    folders.push(bundle::folder()?);
    Ok(folders)
}

/// The files and folders that decide what crew, or a command in the config, runs.
fn obeyed_paths(config: &Config, config_folder: &Path) -> Result<Vec<PathBuf>> {
    let mut found = vec![
        config_folder.to_owned(),
        paths::config_dir()?,
        config.worktree_dir.clone(),
    ];
    found.extend(process::path_folders());

    for (_, tracker) in &config.sources.trackers {
        if let TrackerConfig::Shell(source) = tracker {
            // Interpreters and build tools load code from the folder that they are started in.
            found.push(source.folder.clone());
            for command in source.commands.values() {
                found.extend(programs_in(&command.template, &source.folder));
            }
        }
    }

    let of_models = config
        .models
        .enabled
        .iter()
        .filter_map(|it| it.pre_launch.as_ref());
    let of_repositories = config
        .repository_options
        .values()
        .filter_map(|it| it.host_hook.as_ref());
    let of_servers = config.mcp_servers.iter().filter(|it| it.is_on_host);
    let of_servers = of_servers.flat_map(|it| it.arguments.iter().chain([&it.command]));
    let secrets = config.host_secrets();
    let of_secrets = secrets.into_iter().filter_map(|secret| match secret {
        SecretSource::Command(command) => Some(command),
        _ => None,
    });
    for command in of_models
        .chain(of_repositories)
        .chain(of_servers)
        .chain(of_secrets)
        .chain(&config.notify)
    {
        found.extend(programs_in(command, config_folder));
    }
    Ok(found)
}

/// The words of a shell command that name a program or a script.
fn programs_in(command: &str, folder: &Path) -> Vec<PathBuf> {
    let is_program = |path: &PathBuf| {
        let ending = path.extension().unwrap_or_default();
        let is_executable =
            |file: std::fs::Metadata| file.is_file() && file.permissions().mode() & 0o111 != 0;
        SCRIPT_EXTENSIONS.iter().any(|known| ending == *known)
            || path.metadata().is_ok_and(is_executable)
    };
    let command = command
        .replace("${HOME}", "~")
        .replace("$HOME", "~")
        .replace(['"', '\''], "");
    let words = command.split(|c: char| c.is_whitespace() || ";|&()<>=`".contains(c));
    words
        .filter_map(|word| paths::expand(word, folder).ok())
        .filter(is_program)
        .collect()
}
