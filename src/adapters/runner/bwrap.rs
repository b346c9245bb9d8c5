//! bubblewrap: new namespaces, no capabilities, and only the files that it is given.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use super::view::{GitView, Layer, SandboxView};
use super::{Capabilities, Runner, SandboxEntry, system, toolchains};
use crate::config::{Access, Config, Model, Network};
use crate::error::{Error, Result};
use crate::model::run::Run;
use crate::sys::process::{self, Command};
use crate::sys::{files, paths};

/// Each kernel setting that forbids user namespaces, the value that does so, and the fix.
const RESTRICTIONS: [(&str, &str, &str); 3] = [
    (
        "/proc/sys/kernel/apparmor_restrict_unprivileged_userns",
        "1",
        "AppArmor forbids user namespaces here: give bwrap a profile that allows `userns` (Ubuntu ships bwrap-userns-restrict \
         in apparmor-profiles), or run `sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`",
    ),
    (
        "/proc/sys/kernel/unprivileged_userns_clone",
        "0",
        "this kernel forbids user namespaces: run `sudo sysctl kernel.unprivileged_userns_clone=1`",
    ),
    (
        "/proc/sys/user/max_user_namespaces",
        "0",
        "this machine allows no user namespaces: run `sudo sysctl user.max_user_namespaces=15000`",
    ),
];

pub struct Bwrap;

impl Runner for Bwrap {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            is_sandbox: true,
            has_private_git: true,
            has_own_home: true,
            sees_run_files: true,
            has_host_programs: true,
            uses_proxy: true,
            wraps_each_command: false,
            depends_on_model: false,
        }
    }

    fn trial(&self, _: &Config, _: &Model) -> Result<()> {
        let entry = command(&system::layers(false), Network::Off)?;
        let tried = Command::from_argv(&entry)
            .named("bwrap")
            .args(["/bin/sh", "-c", ":"])
            .run();
        tried.map(drop).map_err(|error| {
            error
                .within("bwrap cannot start a sandbox")
                .hint(explanation())
        })
    }

    fn prepare(&self, _: &Run, _: &Model, view: &SandboxView<'_>) -> Result<SandboxEntry> {
        let network = view.settings.network;
        let argv = command(&layers(view)?, network)?;
        view.link_crew()?;
        Ok(SandboxEntry {
            argv,
            has_own_network: network != Network::Open,
            ..SandboxEntry::default()
        })
    }

    /// Just enough to run git, with none of this process's environment.
    fn git_prefix(&self, _: &Run, view: &GitView<'_>, _is_live: bool) -> Result<Vec<OsString>> {
        let programs = ["git", "git-lfs", "sh", "mktemp"]
            .into_iter()
            .filter_map(process::find_program)
            .map(|program| files::real(&program));
        let folders: Vec<_> = programs
            .filter_map(|program| Some(program.parent()?.to_owned()))
            .chain(["/usr/bin".into(), "/bin".into()])
            .collect();
        let around = folders
            .iter()
            .flat_map(|bin| toolchains::beside(bin))
            .filter(|path| !system::has(path));
        let layers = view.layers(
            system::layers(false)
                .into_iter()
                .chain(around.map(Layer::read_only))
                .collect(),
        )?;
        let path = ["PATH=".into(), std::env::join_paths(folders)?]
            .into_iter()
            .collect();
        Ok([
            vec!["/usr/bin/env".into(), "-i".into(), path],
            command(&layers, Network::Off)?,
        ]
        .concat())
    }

    fn passes_variable(&self, name: &str) -> bool {
        toolchains::need_variable(name)
    }

    fn shows_program(&self, config: &Config, program: &Path) -> bool {
        let is_on_path = program
            .parent()
            .is_some_and(|folder| toolchains::shows_folder(folder, &config.project_dir));
        system::has(program)
            || is_on_path
            || config
                .sandbox
                .mounts
                .iter()
                .any(|mount| program.starts_with(&mount.target))
    }
}

/// The host's system and toolchains, and the run's own files.
fn layers(view: &SandboxView<'_>) -> Result<Vec<Layer>> {
    let hidden: Vec<_> = view
        .hidden
        .iter()
        .flat_map(|path| [path.clone(), files::real(path)])
        .collect();
    let mut base = system::layers(true);
    for path in hidden
        .iter()
        .filter(|path| system::has(path) && path.exists())
        .map(|path| files::real(path))
    {
        base.push(if path.is_dir() {
            Layer::EmptyFolder(path)
        } else {
            Layer::EmptyFile(path)
        });
    }
    base.extend(system::account(view.git.files)?);
    let mut programs = toolchains::layers(&paths::home()?, &hidden);
    programs.push(Layer::read_only(paths::this_program()?));
    view.layers(base, programs)
}

/// The bwrap command line that mounts `layers`, up to the program that it is to run.
fn command(layers: &[Layer], network: Network) -> Result<Vec<OsString>> {
    let program = process::find_program("bwrap").ok_or_else(|| {
        Error::new("bwrap is not installed")
            .hint(format!("run `{}`", process::install_command("bubblewrap")))
    })?;
    let mut argv: Vec<OsString> = vec![program.into()];
    let mut add = |words: &[&dyn AsRef<OsStr>]| {
        argv.extend(words.iter().map(|word| word.as_ref().to_owned()))
    };
    // Root keeps its capabilities unless they are dropped.
    add(&[
        &"--unshare-all",
        &"--cap-drop",
        &"ALL",
        &"--die-with-parent",
        &"--new-session",
        &"--proc",
        &"/proc",
        &"--dev",
        &"/dev",
    ]);
    if rustix::process::geteuid().is_root() {
        add(&[
            &"--unshare-user",
            &"--uid",
            &system::STAND_IN_ID,
            &"--gid",
            &system::STAND_IN_ID,
        ]);
    }
    if network == Network::Open {
        add(&[&"--share-net"]);
    }
    for layer in layers {
        match layer {
            Layer::Bind(mount) if mount.access == Access::Writable => {
                add(&[&"--bind", &mount.source, &mount.target])
            }
            Layer::Bind(mount) => add(&[&"--ro-bind", &mount.source, &mount.target]),
            Layer::Link { at, to } => add(&[&"--symlink", to, at]),
            Layer::EmptyFolder(path) => add(&[&"--tmpfs", path]),
            Layer::EmptyFile(path) => add(&[&"--dev-bind", &"/dev/null", path]),
        }
    }
    // Root owns the kernel's settings, and some of them run a program on the host.
    add(&[
        &"--ro-bind",
        &"/proc/sys",
        &"/proc/sys",
        &"--remount-ro",
        &"/",
        &"--chdir",
        &"/",
        &"--",
    ]);
    Ok(argv)
}

fn explanation() -> &'static str {
    let applies = |(file, value, _): &(&str, &str, &str)| {
        std::fs::read_to_string(file).is_ok_and(|now| now.trim() == *value)
    };
    RESTRICTIONS.into_iter().find(applies).map_or(
        "bwrap needs user namespaces, which a container or a hardened kernel may forbid; check with `unshare --user true`",
        |(_, _, fix)| fix,
    )
}
