//! Which files a sandbox has, as a list of layers that any runner can mount.

use std::path::{Path, PathBuf};

use super::{system, toolchains};
use crate::config::{Access, Mount, Sandbox};
use crate::error::{Error, Result};
use crate::paths::{self, RunDir};
use crate::{files, process};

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
        Self::Bind(Mount { source, target: target.into(), access })
    }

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
    pub objects: Vec<PathBuf>,
}

/// What the hook and the agent see.
pub struct View<'a> {
    pub git: GitView<'a>,
    pub settings: &'a Sandbox,
    /// Folders that stay out of sight even if the system's folders, or those on `PATH`, take them in.
    pub hidden: Vec<PathBuf>,
}

impl GitView<'_> {
    pub(super) fn layers(&self) -> Result<Vec<Layer>> {
        let mut layers = system::layers(false);
        let programs =
            ["git", "git-lfs"].into_iter().filter_map(process::find_program).map(|program| files::real(&program));
        let prefixes =
            programs.filter_map(|program| Some(program.parent()?.to_owned())).flat_map(|bin| toolchains::beside(&bin));
        layers.extend(prefixes.filter(|path| !system::has(path)).map(Layer::read_only));
        layers.push(Layer::EmptyFolder("/tmp".into()));
        layers.extend(self.own_layers(Access::ReadOnly));
        arrange(layers, &[])
    }

    fn own_layers(&self, worktree: Access) -> Vec<Layer> {
        let mut layers: Vec<_> =
            self.objects.iter().cloned().chain([self.files.given()]).map(Layer::read_only).collect();
        layers.push(Layer::Bind(Mount::in_place(self.files.git(), Access::Writable)));
        if self.worktree.join(".git").symlink_metadata().is_ok_and(|pointer| pointer.is_file()) {
            layers.push(Layer::Bind(Mount::in_place(self.worktree, worktree)));
            layers.push(Layer::bind(self.pointer.clone(), self.worktree.join(".git"), Access::ReadOnly));
        }
        layers
    }
}

impl View<'_> {
    pub(super) fn layers(&self) -> Result<Vec<Layer>> {
        let (home, run) = (paths::home()?, self.git.files);
        let mut layers = system::layers(true);
        let hidden = || self.hidden.iter().flat_map(|path| [path.clone(), files::real(path)]);
        layers.extend(
            hidden()
                .filter(|path| system::has(path) && path.is_dir())
                .map(|path| Layer::EmptyFolder(files::real(&path))),
        );
        for (folder, target) in [(run.home(), home.clone()), (run.tmp(), "/tmp".into())] {
            files::private_dir(&folder)?;
            layers.push(Layer::bind(folder, target, Access::Writable));
        }
        layers.push(Layer::EmptyFolder("/var/tmp".into()));
        layers.extend(toolchains::layers(&home, &hidden().collect::<Vec<_>>()));
        layers.push(Layer::read_only(paths::this_program()?));
        for mount in &self.settings.mounts {
            if !mount.source.exists() {
                return Err(Error::new(format!(
                    "sandbox.mounts names {}, which does not exist",
                    mount.source.display()
                ))
                .hint("create it, or remove it from the config"));
            }
            layers.push(Layer::Bind(mount.clone()));
        }
        layers.extend(self.git.own_layers(Access::Writable));
        arrange(layers, &[run.home(), run.tmp()])
    }
}

/// Puts parents before children, and makes sure that no link which the agent left leads a mount astray:
/// a runner creates its mount points while it can still reach the whole host.
fn arrange(mut layers: Vec<Layer>, disposable: &[PathBuf]) -> Result<Vec<Layer>> {
    layers.sort_by_key(|layer| layer.target().components().count());
    for (index, layer) in layers.iter().enumerate() {
        let beneath = layers[..index].iter().rfind(|other| layer.target().starts_with(other.target()));
        let Some(Layer::Bind(Mount { source, target, access: Access::Writable })) = beneath else { continue };
        let mut path = source.clone();
        for part in layer.target().strip_prefix(target)? {
            path.push(part);
            match path.is_symlink() {
                true if disposable.contains(source) => files::remove(&path)?,
                true => {
                    return Err(Error::new(format!("{} is a link, where the sandbox needs a mount", path.display()))
                        .hint("remove it"));
                }
                false => {}
            }
        }
    }
    Ok(layers)
}
