//! Deals with clean and smudge filters without ever running one on the host.
//!
//! A filter's command may be a script that an agent can edit, and may use a key that an agent must
//! not profit from. So a worktree is checked out as its files are stored, with each filter switched
//! off, and a filter is switched on once it has been seen to work in the sandbox.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::config_file::{Settings, format_settings, render, setting};
use super::stand_in::write_repository;
use super::{Worktree, nul_terminated, path_from, records};
use crate::config::sounds_secret;
use crate::error::Result;
use crate::sys::files;
use crate::sys::paths::RunDir;

/// The settings that, with these values, make git pass a file through as it is.
const SWITCHED_OFF: [(&str, &str); 4] = [
    ("clean", ""),
    ("smudge", ""),
    ("process", ""),
    ("required", "false"),
];

/// Git looks at the contents of a file that is no older than the index, in whole seconds.
const TOO_RECENT: Duration = Duration::from_millis(1050);

/// The names of the filters in `settings`, but for LFS, which is known to be safe on the host.
pub(super) fn names_in(settings: &Settings) -> BTreeSet<&str> {
    settings
        .iter()
        .filter_map(|(key, _)| name_of(key))
        .filter(|name| *name != "lfs")
        .collect()
}

/// The filter that a key such as `filter.vault.clean` is about.
pub(super) fn name_of(key: &str) -> Option<&str> {
    Some(key.strip_prefix("filter.")?.rsplit_once('.')?.0)
}

pub(super) fn switching_off<'a>(names: impl IntoIterator<Item = &'a str>) -> Settings {
    let of_one =
        |name| SWITCHED_OFF.map(|(key, value)| setting(&format!("filter.{name}.{key}"), value));
    names.into_iter().flat_map(of_one).collect()
}

/// Git would store a file as it is when a filter that is not required fails. One that is has to
/// have both directions.
fn requiring(host: &Settings, name: &str) -> Settings {
    let key = |part: &str| format!("filter.{name}.{part}");
    let lacks = |part: &&'static str| !host.iter().any(|(known, _)| *known == key(part));

    let mut settings = vec![setting(&key("required"), "true")];
    if lacks(&"process") {
        settings.extend(
            ["clean", "smudge"]
                .into_iter()
                .filter(lacks)
                .map(|part| setting(&key(part), "cat")),
        );
    }
    settings
}

/// Whether one of the filter's commands seems to have a key or a password written in it.
pub(super) fn holds_a_key(settings: &Settings, name: &str) -> bool {
    let is_telling = |word: &str| {
        let option = word
            .trim_matches(['"', '\''])
            .split('=')
            .next()
            .unwrap_or(word);
        let is_option_or_variable = option.starts_with('-') || word.contains('=');
        ["-k", "-K", "-pass", "--passphrase"].contains(&option)
            || (is_option_or_variable && sounds_secret(&option.replace('-', "_")))
    };
    settings
        .iter()
        .filter(|(key, _)| name_of(key) == Some(name))
        .any(|(_, command)| command.split_whitespace().any(is_telling))
}

/// The git config file that says which filters are switched off in a run's sandbox.
pub struct FilterSwitches(PathBuf);

impl FilterSwitches {
    pub fn of(run_files: &RunDir) -> Self {
        Self(run_files.read_only_share().join("filters.config"))
    }

    /// Whether the run's repository has any filter.
    pub fn exist(&self) -> bool {
        self.0.exists()
    }

    /// The variable by which git in the sandbox obeys the switches, whatever its other config says.
    pub fn variable(&self) -> Option<(&'static str, String)> {
        let path = self.0.to_string_lossy().replace('\'', r"'\''");
        self.exist()
            .then(|| ("GIT_CONFIG_PARAMETERS", format!("'include.path={path}'")))
    }

    pub fn switched_off(&self) -> Vec<String> {
        let text = std::fs::read_to_string(&self.0).unwrap_or_default();
        let names = text.lines().filter_map(|line| line.strip_prefix("# off: "));
        names.map(str::to_owned).collect()
    }

    /// Switches these filters of the worktree's off, and every other one on.
    pub fn set(&self, worktree: &Worktree, off: &[String]) -> Result<()> {
        let host = worktree.settings()?;
        let mut settings = switching_off(off.iter().map(String::as_str));
        let on = names_in(host)
            .into_iter()
            .filter(|name| !off.iter().any(|other| other == name));
        settings.extend(on.flat_map(|name| requiring(host, name)));

        let listed: String = off.iter().map(|name| format!("# off: {name}\n")).collect();
        files::write(&self.0, listed + &render(&settings))
    }
}

impl Worktree {
    pub fn filter_names(&self) -> Result<Vec<String>> {
        Ok(names_in(self.settings()?)
            .into_iter()
            .map(str::to_owned)
            .collect())
    }

    /// The files that are checked out, by the filter that applies to them.
    pub fn filtered_files(&self) -> Result<BTreeMap<String, Vec<PathBuf>>> {
        let listing = self.git(&["ls-files", "-z"])?.run()?.stdout;
        let mut by_filter = self.filters_of(records(&listing).map(path_from))?;
        for paths in by_filter.values_mut() {
            paths.retain(|path| {
                self.path
                    .join(path)
                    .symlink_metadata()
                    .is_ok_and(|metadata| metadata.is_file())
            });
        }
        Ok(by_filter)
    }

    /// Groups those of `paths` to which one of the clone's filters applies, by its name.
    pub fn filters_of(
        &self,
        paths: impl Iterator<Item = PathBuf>,
    ) -> Result<BTreeMap<String, Vec<PathBuf>>> {
        let known = self.filter_names()?;
        let mut by_filter = BTreeMap::<_, Vec<_>>::new();
        if known.is_empty() {
            return Ok(by_filter);
        }

        let paths: Vec<_> = paths.collect();
        let answers = self
            .git(&["check-attr", "-z", "--stdin", "filter"])?
            .input(listed(&paths))
            .run()?
            .stdout;
        let fields: Vec<_> = answers.split(|&byte| byte == 0).collect();
        for [path, _attribute, value] in fields.as_chunks().0 {
            if let Some(name) = known.iter().find(|name| name.as_bytes() == *value) {
                by_filter
                    .entry(name.clone())
                    .or_default()
                    .push(path_from(path));
            }
        }
        Ok(by_filter)
    }

    /// The filtered files whose bytes differ from what is committed. Only their filter can tell
    /// whether that is a change.
    pub fn doubtful_files(&self) -> Result<Vec<PathBuf>> {
        if self.filter_names()?.is_empty() {
            return Ok(Vec::new());
        }
        let status = [
            "status",
            "--porcelain",
            "-z",
            "--no-renames",
            "--untracked-files=no",
            "--ignore-submodules=all",
        ];
        let listing = self.git(&status)?.run()?.stdout;
        let differing = records(&listing)
            .filter_map(|record| record.strip_prefix(b" M "))
            .map(path_from);
        Ok(self
            .filters_of(differing)?
            .into_values()
            .flatten()
            .collect())
    }

    /// Has the index take as unchanged those of the [doubtful files](Self::doubtful_files) that
    /// `unchanged_among` returns, so that every later look at the worktree agrees with their
    /// filter.
    pub fn resolve_doubts(
        &self,
        doubtful: &[PathBuf],
        unchanged_among: impl FnOnce(&[PathBuf]) -> Result<Vec<PathBuf>>,
    ) -> Result<()> {
        let stamp =
            |path: &PathBuf| Some(files::stamp(&self.path.join(path).symlink_metadata().ok()?));
        let before: BTreeMap<_, _> = doubtful.iter().map(|path| (path, stamp(path))).collect();
        let is_as_before = |path: &PathBuf| before.get(path) == Some(&stamp(path));

        let mut unchanged = unchanged_among(doubtful)?;
        let ages = unchanged
            .iter()
            .filter_map(|path| age(&self.path.join(path)));
        std::thread::sleep(TOO_RECENT.saturating_sub(ages.min().unwrap_or(TOO_RECENT)));
        unchanged.retain(is_as_before);
        self.take_as_unchanged(&unchanged)?;

        // Making an entry anew has git look at the file again.
        unchanged.retain(|path| !is_as_before(path));
        if !unchanged.is_empty() {
            let entries = self
                .git(&["ls-files", "--stage", "-z", "--"])?
                .args(&unchanged)
                .env("GIT_LITERAL_PATHSPECS", "1")
                .run()?;
            self.git(&["update-index", "-z", "--index-info"])?
                .input(entries.stdout)
                .run()?;
        }
        Ok(())
    }

    /// Git is given a filter that answers with what the index has. It names that filter for every
    /// file from a git directory of its own, whose attributes win over the worktree's.
    fn take_as_unchanged(&self, paths: &[PathBuf]) -> Result<()> {
        let scratch = tempfile::tempdir()?;
        let mut settings = format_settings(self.settings()?);
        settings.extend(
            self.settings()?
                .iter()
                .filter(|(key, _)| key == "core.filemode")
                .cloned(),
        );
        settings.push(setting("filter.as-stored.clean", "git cat-file blob :0:%f"));
        write_repository(
            scratch.path(),
            &self.repo.common_dir()?,
            "refs/heads/none",
            &BTreeMap::new(),
            &settings,
        )?;
        files::write(
            &scratch.path().join("info/attributes"),
            "* filter=as-stored -text -ident !working-tree-encoding\n",
        )?;

        // An entry that is only too recent stays as it is, and needs an index that is newer.
        self.git(&["update-index", "--force-write-index", "-z", "--stdin"])?
            .env("GIT_DIR", scratch.path())
            .env("GIT_WORK_TREE", &self.path)
            .env("GIT_INDEX_FILE", self.linked_admin_dir()?.join("index"))
            .input(listed(paths))
            .run()
            .map(drop)
    }
}

fn listed(paths: &[PathBuf]) -> Vec<u8> {
    nul_terminated(paths.iter().map(|path| path.as_os_str().as_encoded_bytes()))
}

fn age(file: &Path) -> Option<Duration> {
    let modified = file.symlink_metadata().ok()?.modified().ok()?;
    Some(
        SystemTime::now()
            .duration_since(modified)
            .unwrap_or_default(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_with_a_key_in_it_is_told_from_one_without() {
        for (command, has_key) in [
            ("openssl enc -d -aes-256-cbc -k hunter22", true),
            ("openssl enc -pass pass:hunter22", true),
            ("VAULT_TOKEN=abc vault-filter", true),
            ("tool --api-key=abc", true),
            ("jq --sort-keys .", false),
            ("python -m nbstripout --keep-output", false),
            ("\"git-crypt\" smudge", false),
        ] {
            let settings = vec![setting("filter.a.b.smudge", command)];
            assert_eq!(holds_a_key(&settings, "a.b"), has_key, "{command}");
        }
    }
}
