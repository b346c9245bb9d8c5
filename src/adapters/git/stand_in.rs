//! Writes the read-only repositories that stand in for remotes inside a sandbox, so that the agent
//! can fetch with no network and no credentials.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::config_file::{Settings, format_settings, render, setting};
use super::{Oid, PrivateGit, git};
use crate::error::Result;
use crate::sys::files;

impl PrivateGit {
    /// The stand-in for the clone's remote.
    pub(super) fn remote_dir(&self) -> PathBuf {
        self.given.join("remote.git")
    }

    /// Writes the stand-in for the clone's remote, from the clone's tracking refs and tags.
    pub(super) fn write_remote(
        &self,
        common: &Path,
        host: &Settings,
        refs: &BTreeMap<String, Oid>,
        base_branch: Option<&str>,
    ) -> Result<()> {
        let head = format!("refs/heads/{}", base_branch.unwrap_or("main"));
        let refs = as_on_remote(refs, &self.repo.tracking_ref(""));
        write_repository(
            &self.remote_dir(),
            common,
            &head,
            &refs,
            &bare_settings(host),
        )
    }

    /// Writes a stand-in for each submodule that the clone has, so that
    /// `git submodule update --init` works with no network. Returns the settings that point at
    /// them.
    pub(super) fn write_submodule_remotes(&self) -> Result<Settings> {
        let settings = bare_settings(&Settings::new());
        let mut urls = Settings::new();

        for (number, (name, git_dir)) in self.repo.submodule_dirs()?.into_iter().enumerate() {
            let refs = as_on_remote(&submodule_refs(&git_dir)?, "refs/remotes/origin/");
            let head = refs.keys().next().map_or("refs/heads/main", String::as_str);
            let remote = self.given.join(format!("submodule-{number}.git"));
            write_repository(&remote, &git_dir, head, &refs, &settings)?;

            let key = format!("submodule.{name}.url");
            urls.push(setting(&key, &remote.to_string_lossy()));
        }
        Ok(urls)
    }
}

/// The tracking refs and tags in a submodule's git directory.
fn submodule_refs(git_dir: &Path) -> Result<BTreeMap<String, Oid>> {
    let arguments = [
        "for-each-ref",
        "--format=%(refname) %(objectname)",
        "refs/remotes/",
        "refs/tags/",
    ];
    let listing = git(git_dir, &arguments)
        .env("GIT_DIR", git_dir)
        .env("GIT_WORK_TREE", git_dir)
        .text()?;

    listing
        .lines()
        .filter_map(|line| line.split_once(' '))
        .map(|(name, oid)| Ok((name.to_owned(), Oid::parse(oid)?)))
        .collect()
}

/// Renames the tracking refs under `prefix` to the branches that they follow, and keeps the tags.
fn as_on_remote(refs: &BTreeMap<String, Oid>, prefix: &str) -> BTreeMap<String, Oid> {
    let renamed = |(name, oid): (&String, &Oid)| match name.strip_prefix(prefix) {
        Some("HEAD") => None,
        Some(branch) => Some((format!("refs/heads/{branch}"), oid.clone())),
        None => name
            .starts_with("refs/tags/")
            .then(|| (name.clone(), oid.clone())),
    };
    refs.iter().filter_map(renamed).collect()
}

fn bare_settings(host: &Settings) -> Settings {
    let mut settings = format_settings(host);
    settings.push(setting("core.bare", "true"));
    settings.push(setting("uploadpack.allowanysha1inwant", "true"));
    settings
}

/// Writes a repository that has no objects of its own, and borrows those of the git directory
/// `lender`.
pub(super) fn write_repository(
    dir: &Path,
    lender: &Path,
    head: &str,
    refs: &BTreeMap<String, Oid>,
    settings: &Settings,
) -> Result<()> {
    let alternates = [lender.join("objects").as_os_str().as_encoded_bytes(), b"\n"].concat();
    let packed_refs: String = refs
        .iter()
        .map(|(name, oid)| format!("{oid} {name}\n"))
        .collect();

    files::private_dir(&dir.join("refs"))?;
    files::write(&dir.join("objects/info/alternates"), alternates)?;
    copy_if_present(&lender.join("shallow"), &dir.join("shallow"))?;
    files::write(&dir.join("config"), render(settings))?;
    files::write(&dir.join("packed-refs"), packed_refs)?;
    files::write(&dir.join("HEAD"), format!("ref: {head}\n"))
}

pub(super) fn copy_if_present(from: &Path, to: &Path) -> Result<()> {
    fs::read(from).map_or(Ok(()), |content| files::write(to, content))
}
