//! Writes the read-only repositories that stand in for remotes inside a sandbox, so that the agent
//! can fetch with no network and no credentials.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::config_file::{Settings, format_settings, render, setting};
use super::{Oid, PrivateGit};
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
}

/// Renames the tracking refs under `prefix` to the branches that they follow, and keeps the tags.
pub(super) fn as_on_remote(refs: &BTreeMap<String, Oid>, prefix: &str) -> BTreeMap<String, Oid> {
    let renamed = |(name, oid): (&String, &Oid)| match name.strip_prefix(prefix) {
        Some("HEAD") => None,
        Some(branch) => Some((format!("refs/heads/{branch}"), oid.clone())),
        None => name
            .starts_with("refs/tags/")
            .then(|| (name.clone(), oid.clone())),
    };
    refs.iter().filter_map(renamed).collect()
}

pub(super) fn bare_settings(host: &Settings) -> Settings {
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
