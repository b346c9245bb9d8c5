//! The parts of the operating system that a sandbox may read.
//!
//! They are listed, and the rest left out, because a socket can be connected to even on a read-only mount.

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

/// Whether the system's layers show `path`.
pub fn has(path: &Path) -> bool {
    FOLDERS.iter().any(|folder| path.starts_with(folder))
}

/// Git, which only reads a repository, has no use for `/etc` beyond the dynamic linker's and the accounts' files.
pub fn layers(with_settings: bool) -> Vec<Layer> {
    let layer = |path: &str| match std::fs::read_link(path) {
        Ok(to) => Some(Layer::Link {
            at: path.into(),
            to,
        }),
        Err(_) => Path::new(path).exists().then(|| Layer::read_only(path)),
    };
    let mut layers: Vec<_> = FOLDERS
        .into_iter()
        .filter(|folder| with_settings || *folder != "/etc")
        .filter_map(layer)
        .collect();
    if !with_settings {
        layers.extend(
            [
                "/etc/ld.so.cache",
                "/etc/alternatives",
                "/etc/passwd",
                "/etc/gitconfig",
            ]
            .into_iter()
            .filter_map(layer),
        );
        return layers;
    }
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

/// The user and group that root appears as inside, since agent CLIs and databases refuse to run as root.
pub const STAND_IN_ID: &str = "1000";

/// For root, a list of accounts in which [`STAND_IN_ID`] has a name and a home.
pub fn account(run: &RunDir) -> Result<Option<Layer>> {
    if !rustix::process::geteuid().is_root() {
        return Ok(None);
    }
    let source = run.given().join("passwd");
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

/// Root owns `/etc/shadow` and the host's keys, so dropping its capabilities does not keep it out of them.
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
            match (metadata.is_dir(), metadata.mode() & OTHERS_MAY_READ != 0) {
                (true, true) => pending.push(entry.path()),
                (true, false) => masks.push(Layer::EmptyFolder(entry.path())),
                (false, false) => masks.push(Layer::EmptyFile(entry.path())),
                (false, true) => {}
            }
        }
    }
    masks
}
