//! The `bwrap` runner, which uses bubblewrap to give a run new namespaces, no capabilities, and
//! only the files that it needs.

use std::ffi::OsString;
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
        "AppArmor forbids user namespaces here: give bwrap a profile that allows `userns` \
         (Ubuntu ships bwrap-userns-restrict in apparmor-profiles), \
         or run `sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`",
    ),
    (
        "/proc/sys/kernel/unprivileged_userns_clone",
        "0",
        "this kernel forbids user namespaces: \
         run `sudo sysctl kernel.unprivileged_userns_clone=1`",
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
            is_remote: false,
        }
    }

    fn trial(&self, _: &Config, _: &Model) -> Result<()> {
        let argv = command(&system::minimal_layers(), Network::Off)?;
        let tried = Command::from_argv(&argv)
            .named("bwrap")
            .args(["/bin/sh", "-c", ":"])
            .run();
        tried.map(drop).map_err(|error| {
            error
                .within("bwrap cannot start a sandbox")
                .hint(namespace_hint())
        })
    }

    fn prepare(&self, _: &Run, _: &Model, view: &SandboxView<'_>) -> Result<SandboxEntry> {
        let network = view.settings.network;
        let argv = command(&layers(view)?, network)?;
        view.link_crew(&paths::this_program()?)?;
        Ok(SandboxEntry {
            argv,
            has_own_network: network != Network::Open,
            ..SandboxEntry::default()
        })
    }

    /// The sandbox has just enough to run git, and none of this process's environment.
    fn git_prefix(&self, _: &Run, view: &GitView<'_>, _is_live: bool) -> Result<Vec<OsString>> {
        let folders: Vec<_> = ["git", "git-lfs", "sh", "mktemp"]
            .into_iter()
            .filter_map(process::find_program)
            .filter_map(|program| files::real(&program).parent().map(Path::to_owned))
            .chain(["/usr/bin".into(), "/bin".into()])
            .collect();
        let outside_system = folders
            .iter()
            .flat_map(|folder| toolchains::with_support_files(folder))
            .filter(|path| !system::has(path));

        let mut base = system::minimal_layers();
        base.extend(outside_system.map(Layer::read_only));
        let layers = view.layers(base)?;

        let mut path = OsString::from("PATH=");
        path.push(std::env::join_paths(folders)?);
        let mut argv = vec!["/usr/bin/env".into(), "-i".into(), path];
        argv.extend(command(&layers, Network::Off)?);
        Ok(argv)
    }

    fn passes_variable(&self, name: &str) -> bool {
        toolchains::needs_variable(name)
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

    let mut base = system::layers();
    let in_system = hidden
        .iter()
        .filter(|path| system::has(path) && path.exists());
    for path in in_system.map(|path| files::real(path)) {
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

    // Root keeps its capabilities unless they are dropped.
    argv.extend(["--unshare-all", "--cap-drop", "ALL"].map(OsString::from));
    argv.extend(["--die-with-parent", "--new-session"].map(OsString::from));
    argv.extend(["--proc", "/proc", "--dev", "/dev"].map(OsString::from));
    if rustix::process::geteuid().is_root() {
        let id = system::STAND_IN_ID;
        argv.extend(["--unshare-user", "--uid", id, "--gid", id].map(OsString::from));
    }
    if network == Network::Open {
        argv.push("--share-net".into());
    }

    argv.extend(layers.iter().flat_map(mount_arguments));
    // Root owns the kernel's settings, and some of them run a program on the host.
    argv.extend(["--ro-bind", "/proc/sys", "/proc/sys"].map(OsString::from));
    argv.extend(["--remount-ro", "/", "--chdir", "/", "--"].map(OsString::from));
    Ok(argv)
}

fn mount_arguments(layer: &Layer) -> Vec<OsString> {
    match layer {
        Layer::Bind(mount) => {
            let option = match mount.access {
                Access::Writable => "--bind",
                Access::ReadOnly => "--ro-bind",
            };
            vec![
                option.into(),
                mount.source.clone().into(),
                mount.target.clone().into(),
            ]
        }
        Layer::Link { at, to } => vec!["--symlink".into(), to.into(), at.into()],
        Layer::EmptyFolder(path) => vec!["--tmpfs".into(), path.into()],
        Layer::EmptyFile(path) => vec!["--dev-bind".into(), "/dev/null".into(), path.into()],
    }
}

/// Says how to allow user namespaces, with the exact fix if a known kernel setting forbids them.
fn namespace_hint() -> &'static str {
    for (file, forbidding, fix) in RESTRICTIONS {
        if std::fs::read_to_string(file).is_ok_and(|value| value.trim() == forbidding) {
            return fix;
        }
    }
    "bwrap needs user namespaces, which a container or a hardened kernel may forbid; \
     check with `unshare --user true`"
}
