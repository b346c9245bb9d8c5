//! Lists the parts of the operating system that a sandbox may read.
//!
//! Whatever is not listed is left out, because a socket can be connected to even on a read-only
//! mount.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::view::Layer;
use crate::config::{Access, Mount};
use crate::error::Result;
use crate::sys::files;
use crate::sys::paths::{self, RunDir};

const FOLDERS: [&str; 14] = [
    "/usr",
    "/bin",
    "/sbin",
    "/lib",
    "/lib32",
    "/lib64",
    "/libx32",
    "/etc",
    "/opt",
    "/sys",
    "/nix/store",
    "/gnu/store",
    "/run/current-system",
    "/home/linuxbrew/.linuxbrew",
];

/// Git, which only reads a repository, has no use for the rest of `/etc`.
const ETC_FOR_GIT: [&str; 4] = [
    "/etc/ld.so.cache",
    "/etc/alternatives",
    "/etc/passwd",
    "/etc/gitconfig",
];

/// Whether the system's layers show `path`.
pub fn has(path: &Path) -> bool {
    FOLDERS.iter().any(|folder| path.starts_with(folder))
}

/// The system as an agent sees it.
pub fn layers() -> Vec<Layer> {
    let mut layers: Vec<_> = FOLDERS.into_iter().filter_map(as_on_host).collect();

    // Often a link into /run.
    let resolver = files::real(Path::new("/etc/resolv.conf"));
    if !has(&resolver) {
        layers.push(Layer::read_only(resolver));
    }

    if rustix::process::geteuid().is_root() {
        layers.extend(secrets_of_root(Path::new("/etc")));
    }
    layers
}

/// The system with no more of `/etc` than git needs.
pub fn minimal_layers() -> Vec<Layer> {
    FOLDERS
        .into_iter()
        .filter(|folder| *folder != "/etc")
        .chain(ETC_FOR_GIT)
        .filter_map(as_on_host)
        .collect()
}

/// The layer that shows `path`, if it exists: a link stays a link, and anything else is read-only.
fn as_on_host(path: &str) -> Option<Layer> {
    match std::fs::read_link(path) {
        Ok(to) => Some(Layer::Link {
            at: path.into(),
            to,
        }),
        Err(_) => Path::new(path).exists().then(|| Layer::read_only(path)),
    }
}

/// The user and group that root appears as inside, since agent CLIs and databases refuse to run as
/// root.
pub const STAND_IN_ID: &str = "1000";

/// If crew runs as root, writes a list of accounts in which [`STAND_IN_ID`] has a name and a home,
/// and returns the layer that mounts it.
pub fn account(run: &RunDir) -> Result<Option<Layer>> {
    if !rustix::process::geteuid().is_root() {
        return Ok(None);
    }

    let source = run.read_only_share().join("passwd");
    let accounts = std::fs::read_to_string("/etc/passwd").unwrap_or_default();
    files::write(
        &source,
        format!(
            "crew:x:{STAND_IN_ID}:{STAND_IN_ID}::{}:/bin/sh\n{accounts}",
            paths::home()?.display()
        ),
    )?;

    Ok(Some(Layer::Bind(Mount {
        source,
        target: "/etc/passwd".into(),
        access: Access::ReadOnly,
    })))
}

/// Masks whatever under `root` other users may not read. Root owns `/etc/shadow` and the host's
/// keys, so dropping its capabilities does not keep it out of them.
fn secrets_of_root(root: &Path) -> Vec<Layer> {
    const OTHERS_MAY_READ: u32 = 0o004;
    let mut pending: Vec<PathBuf> = vec![root.to_owned()];
    let mut masks = Vec::new();

    while let Some(folder) = pending.pop() {
        let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
        for entry in entries.filter(|entry| entry.file_type().is_ok_and(|kind| !kind.is_symlink()))
        {
            let Ok(metadata) = entry.metadata() else {
                continue;
            };
            let is_secret = metadata.mode() & OTHERS_MAY_READ == 0;
            if is_secret && metadata.is_dir() {
                masks.push(Layer::EmptyFolder(entry.path()));
            } else if is_secret {
                masks.push(Layer::EmptyFile(entry.path()));
            } else if metadata.is_dir() {
                pending.push(entry.path());
            }
        }
    }
    masks
}
