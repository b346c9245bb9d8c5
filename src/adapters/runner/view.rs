//! Describes which files a sandbox has, as a list of layers that any runner can mount.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use crate::config::{Access, Mount, SandboxConfig};
use crate::error::{Error, Result};
use crate::sys::files;
use crate::sys::paths::{self, RunDir, StateDir};
use crate::sys::variables::Variables;

/// One thing that is placed in a sandbox's file system, over what earlier layers have put there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Layer {
    Bind(Mount),
    Link {
        at: PathBuf,
        to: PathBuf,
    },
    /// An empty folder over whatever an earlier layer has there.
    EmptyFolder(PathBuf),
    EmptyFile(PathBuf),
}

impl Layer {
    pub fn read_only(path: impl Into<PathBuf>) -> Self {
        Self::Bind(Mount::in_place(path, Access::ReadOnly))
    }

    fn bind(source: PathBuf, target: impl Into<PathBuf>, access: Access) -> Self {
        Self::Bind(Mount {
            source,
            target: target.into(),
            access,
        })
    }

    /// Where the layer appears inside the sandbox.
    pub fn target(&self) -> &Path {
        match self {
            Self::Bind(mount) => &mount.target,
            Self::Link { at: path, .. } | Self::EmptyFolder(path) | Self::EmptyFile(path) => path,
        }
    }
}

/// What git needs in order to work in a run's private directory.
pub struct GitView<'a> {
    pub worktree: &'a Path,
    pub files: &'a RunDir,
    /// The file that stands in for the worktree's `.git`.
    pub pointer: PathBuf,
    /// The clone's object folders, which the private directory borrows from.
    pub objects: Vec<PathBuf>,
}

/// What the hook and the agent see.
pub struct SandboxView<'a> {
    pub git: GitView<'a>,
    /// The clone's git directory, for a runner that has no private one.
    pub git_dir: PathBuf,
    /// Where the agent reaches its supervisor, for a runner that has to allow that.
    pub agent_address: PathBuf,
    pub settings: &'a SandboxConfig,
    /// What the model's CLI and the repository's file call for.
    pub added: &'a [Mount],
    /// Folders that stay out of sight even if the system's folders, or those on `PATH`, take them
    /// in.
    pub hidden: Vec<PathBuf>,
    /// Variables that the runner's own program must not get.
    pub withheld: Vec<String>,
    /// For a runner on another machine: what the setup hook installs must outlive the sandbox.
    pub hook_has_secrets: bool,
    pub project_dir: &'a Path,
    pub state: &'a StateDir,
}

impl GitView<'_> {
    /// Returns the layers of a sandbox that only runs git: the run's own over those of a `system`.
    pub(super) fn layers(&self, mut system: Vec<Layer>) -> Result<Vec<Layer>> {
        system.push(Layer::EmptyFolder("/tmp".into()));
        system.extend(self.own_layers(Access::ReadOnly));
        arrange(system, &[])
    }

    /// The clone's objects, the private git directory, and the worktree with its `.git` replaced.
    fn own_layers(&self, worktree_access: Access) -> Vec<Layer> {
        let mut layers: Vec<_> = self.objects.iter().map(Layer::read_only).collect();
        layers.push(Layer::read_only(self.files.read_only_share()));
        layers.push(Layer::Bind(Mount::in_place(
            self.files.git(),
            Access::Writable,
        )));

        let dot_git = self.worktree.join(".git");
        if dot_git
            .symlink_metadata()
            .is_ok_and(|metadata| metadata.is_file())
        {
            layers.push(Layer::Bind(Mount::in_place(self.worktree, worktree_access)));
            layers.push(Layer::bind(self.pointer.clone(), dot_git, Access::ReadOnly));
        }
        layers
    }
}

impl SandboxView<'_> {
    /// Puts the host's own `crew`, which the agent reaches as `program`, on its `PATH`.
    pub(super) fn link_crew(&self, program: &Path) -> Result<()> {
        let run_dir = self.git.files;
        files::private_dir(&run_dir.bin())?;
        files::remove(&run_dir.crew())?;
        Ok(std::os::unix::fs::symlink(program, run_dir.crew())?)
    }

    pub(super) fn mounts(&self) -> impl Iterator<Item = &Mount> {
        self.added.iter().chain(&self.settings.mounts)
    }

    /// Returns the sandbox's layers: the run's home over a `system`, then the `programs`, some of
    /// which are in that home, then the rest.
    pub(super) fn layers(&self, system: Vec<Layer>, programs: Vec<Layer>) -> Result<Vec<Layer>> {
        let run_dir = self.git.files;
        let mut layers = system;
        for (folder, target) in [
            (run_dir.home(), paths::home()?),
            (run_dir.tmp(), "/tmp".into()),
        ] {
            files::private_dir(&folder)?;
            layers.push(Layer::bind(folder, target, Access::Writable));
        }
        layers.push(Layer::EmptyFolder("/var/tmp".into()));

        layers.extend(programs);
        layers.extend(self.mounts().cloned().map(Layer::Bind));
        layers.extend(self.git.own_layers(Access::Writable));
        arrange(layers, &[run_dir.home(), run_dir.tmp()])
    }
}

/// Puts parents before children, and makes sure that no link which the agent left leads a mount
/// astray: a runner creates its mount points while it can still reach the whole host. Such a link
/// is removed in the `disposable` folders, and is an error in any other.
pub(super) fn arrange(mut layers: Vec<Layer>, disposable: &[PathBuf]) -> Result<Vec<Layer>> {
    layers.sort_by_key(|layer| {
        let target = layer.target();
        (target.components().count(), target.to_owned())
    });
    layers.dedup();

    for (index, layer) in layers.iter().enumerate() {
        let beneath = layers[..index]
            .iter()
            .rfind(|other| layer.target().starts_with(other.target()));
        if let Some(Layer::Bind(parent)) = beneath
            && parent.access == Access::Writable
        {
            prepare_mount_point(layer, parent, disposable.contains(&parent.source))?;
        }
    }
    Ok(layers)
}

/// Clears the way, on the host, to where `layer` goes inside the writable mount `parent`.
fn prepare_mount_point(layer: &Layer, parent: &Mount, is_disposable: bool) -> Result<()> {
    let mut path = parent.source.clone();
    for part in layer.target().strip_prefix(&parent.target)? {
        path.push(part);
        if !path.is_symlink() {
            continue;
        }
        if !is_disposable {
            let message = format!(
                "{} is a link, where the sandbox needs a mount",
                path.display()
            );
            return Err(Error::new(message).hint("remove it"));
        }
        files::remove(&path)?;
    }

    match layer {
        Layer::Bind(mount) if is_disposable => make_mount_point(&path, mount),
        Layer::Link { .. } if is_disposable => files::remove(&path)?,
        _ => {}
    }
    Ok(())
}

/// Creates a mount point ahead of the runner. One that a rootless container engine made would
/// belong to another user, and could never be cleaned up. A file where a folder must go, or the
/// reverse, makes way.
fn make_mount_point(path: &Path, mount: &Mount) {
    if path.is_dir() != mount.source.is_dir() {
        let _ = files::remove(path);
    }
    if mount.source.is_dir() {
        let _ = files::private_dir(path);
    } else {
        let _ = files::private_dir(path.parent().unwrap_or(path));
        let _ = std::fs::File::create_new(path);
    }
}

/// One command that is to run in the sandbox.
pub struct SandboxCommand<'a> {
    pub argv: Vec<OsString>,
    pub variables: Variables,
    pub folder: &'a Path,
    pub is_agent: bool,
    pub has_terminal: bool,
}
