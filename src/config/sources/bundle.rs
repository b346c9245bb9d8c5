//! Finds a bundle, which is a shell source in a folder of its own that a config enables by its name.

use std::path::{Component, Path, PathBuf};

use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::Value;

use super::shell::{self, ShellConfig, ShellTable};
use crate::config::conform::invalid;
use crate::config::reading::ConfigReading;
use crate::error::{Context, Error, Result};
use crate::sys::{files, paths};

const MANIFEST: &str = "source.json";

/// The keys of `source.json` that say how the source runs.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Manifest {
    name: String,
    install_dir: String,
    #[serde(default)]
    files: Vec<PathBuf>,
    #[serde(default)]
    env: IndexMap<String, Value>,
    commands: IndexMap<String, String>,
    timeouts: Option<IndexMap<String, u64>>,
}

pub struct Bundle {
    folder: PathBuf,
    manifest: Manifest,
}

/// The folder that holds the bundles.
pub fn folder() -> Result<PathBuf> {
    Ok(paths::config_dir()?.join("task-sources"))
}

/// Returns the bundle of this name, if there is one. Another's broken manifest is no concern.
pub fn find(name: &str) -> Result<Option<Bundle>> {
    for folder in files::entries(&folder()?).filter(|folder| folder.join(MANIFEST).exists()) {
        let path = folder.join(MANIFEST);
        let read =
            files::read_text(&path).and_then(|text| Ok(serde_json::from_str::<Manifest>(&text)?));
        match read.context(|| format!("the bundle {} is not valid", path.display())) {
            Ok(manifest) if manifest.name == name => return Ok(Some(Bundle { folder, manifest })),
            Err(error) if folder.ends_with(name) => return Err(error),
            _ => {}
        }
    }
    Ok(None)
}

impl Bundle {
    /// Returns the shell source that the bundle makes with the options in the config's `entry`.
    pub fn resolve(
        self,
        key: &str,
        entry: ShellTable,
        reading: &ConfigReading<'_>,
    ) -> Result<ShellConfig> {
        if entry.commands.is_some() {
            return Err(invalid(&format!("{key}.commands"), "are the bundle's own")
                .hint("use the kind `shell` for others"));
        }
        let scripts = self.scripts()?;
        let mut env = self.manifest.env;
        env.extend(entry.env.unwrap_or_default());

        let table = ShellTable {
            name: entry.name.or(Some(self.manifest.name)),
            commands: Some(self.manifest.commands),
            env: Some(env),
            timeouts: entry.timeouts.or(self.manifest.timeouts),
            ..entry
        };
        let mut config = shell::resolve(key, table, reading)?;
        config.scripts = scripts;
        Ok(config)
    }

    fn scripts(&self) -> Result<Vec<(PathBuf, PathBuf)>> {
        let target = paths::expand(&self.manifest.install_dir, &self.folder)?;
        let stays_inside = |file: &Path| {
            file.components()
                .all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
        };

        let mut scripts = Vec::new();
        for file in &self.manifest.files {
            if !stays_inside(file) {
                return Err(Error::new(format!(
                    "the bundle {} lists {}, which is outside its folder",
                    self.folder.display(),
                    file.display()
                )));
            }
            scripts.push((self.folder.join(file), target.join(file)));
        }
        Ok(scripts)
    }
}
