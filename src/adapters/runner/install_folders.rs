//! Lets a run install tools beside the user's, in folders such as `~/.cargo/bin`.
//!
//! A read-only mount of such a folder would refuse every install. So each of its entries is mounted
//! by itself, and the folder stays the run's own.

use std::path::{Path, PathBuf};

use super::view::Layer;
use crate::sys::files;

/// The folders under the home folder that installers add to, beside those on `PATH`.
const KNOWN: [&str; 13] = [
    ".bun/install/global/node_modules",
    ".local/lib/python*/site-packages",
    ".local/pipx/venvs",
    ".local/share/fnm/node-versions",
    ".local/share/mise/installs/*",
    ".local/share/pipx/venvs",
    ".local/share/uv/python",
    ".local/share/uv/tools",
    ".nvm/alias",
    ".nvm/versions/node",
    ".pyenv/versions",
    ".rustup/toolchains",
    ".sdkman/candidates/*",
];

/// Where installers keep their downloads and stores. The run starts its own.
const WORKING_FOLDERS: [&str; 8] = [
    ".cache",
    ".temp",
    ".tools",
    "__pycache__",
    "downloads",
    "store",
    "tmp",
    "update-hashes",
];

/// Each mount makes every later one slower. A folder with more entries is read-only as a whole.
const MOST_ENTRIES: usize = 200;

pub struct InstallFolders(Vec<PathBuf>);

impl InstallFolders {
    pub fn of(home: &Path, on_path: &[PathBuf]) -> Self {
        let escaped_home = glob::Pattern::escape(&home.to_string_lossy());
        let mut folders: Vec<PathBuf> = KNOWN
            .into_iter()
            .filter_map(|pattern| glob::glob(&format!("{escaped_home}/{pattern}")).ok())
            .flat_map(|found| found.flatten())
            .collect();

        for folder in on_path.iter().filter(|folder| folder.starts_with(home)) {
            folders.push(folder.clone());
            folders.push(folder.with_file_name("lib/node_modules"));
        }
        Self(folders)
    }

    /// Returns the layers that show `path` read-only, but for the install folders in it.
    pub fn layers_showing(&self, path: &Path) -> Vec<Layer> {
        let is_or_leads_to_one = self.0.iter().any(|folder| folder.starts_with(path));
        // A link inside a folder that is itself a link would lead somewhere else if it were copied.
        if !is_or_leads_to_one || !path.is_dir() || path.is_symlink() {
            return vec![Layer::read_only(path)];
        }
        let entries: Vec<_> = files::entries(path).take(MOST_ENTRIES + 1).collect();
        if entries.len() > MOST_ENTRIES {
            return vec![Layer::read_only(path)];
        }

        let layers_of = |entry: PathBuf| match std::fs::read_link(&entry) {
            Ok(to) => vec![Layer::Link { at: entry, to }],
            Err(_) if entry.is_file() || entry.is_dir() => self.layers_showing(&entry),
            Err(_) => Vec::new(),
        };
        entries
            .into_iter()
            .filter(|entry| !is_for_installers(entry))
            .flat_map(layers_of)
            .collect()
    }
}

fn is_for_installers(entry: &Path) -> bool {
    let is_working_folder = WORKING_FOLDERS.iter().any(|name| entry.ends_with(name));
    entry.ends_with(".lock") || (is_working_folder && entry.is_dir())
}
