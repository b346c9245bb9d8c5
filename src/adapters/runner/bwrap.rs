//! bubblewrap: new namespaces, no capabilities, and only the files that it is given.

use std::ffi::{OsStr, OsString};

use super::view::{GitView, Layer, View};
use super::{system, toolchains};
use crate::config::{Access, Network};
use crate::error::{Error, Result};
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

/// The host's system and toolchains, and the run's own files.
pub fn layers(view: &View<'_>) -> Result<Vec<Layer>> {
    let hidden: Vec<_> = view.hidden.iter().flat_map(|path| [path.clone(), files::real(path)]).collect();
    let mut base = system::layers(true);
    for path in hidden.iter().filter(|path| system::has(path) && path.exists()).map(|path| files::real(path)) {
        base.push(if path.is_dir() { Layer::EmptyFolder(path) } else { Layer::EmptyFile(path) });
    }
    base.extend(system::account(view.git.files)?);
    let mut programs = toolchains::layers(&paths::home()?, &hidden);
    programs.push(Layer::read_only(paths::this_program()?));
    view.layers(base, programs)
}

/// Just enough to run git, with none of this process's environment.
pub fn enclose_git(view: &GitView<'_>) -> Result<Vec<OsString>> {
    let programs = ["git", "git-lfs", "sh", "mktemp"]
        .into_iter()
        .filter_map(process::find_program)
        .map(|program| files::real(&program));
    let folders: Vec<_> = programs
        .filter_map(|program| Some(program.parent()?.to_owned()))
        .chain(["/usr/bin".into(), "/bin".into()])
        .collect();
    let around = folders.iter().flat_map(|bin| toolchains::beside(bin)).filter(|path| !system::has(path));
    let layers = view.layers(system::layers(false).into_iter().chain(around.map(Layer::read_only)).collect())?;
    let path = ["PATH=".into(), std::env::join_paths(folders)?].into_iter().collect();
    Ok([vec!["/usr/bin/env".into(), "-i".into(), path], enclose(&layers, Network::Off)?].concat())
}

pub fn enclose(layers: &[Layer], network: Network) -> Result<Vec<OsString>> {
    let program = process::find_program("bwrap").ok_or_else(|| {
        Error::new("bwrap is not installed").hint(format!("run `{}`", process::install_command("bubblewrap")))
    })?;
    let mut argv: Vec<OsString> = vec![program.into()];
    let mut add = |words: &[&dyn AsRef<OsStr>]| argv.extend(words.iter().map(|word| word.as_ref().to_owned()));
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
        add(&[&"--unshare-user", &"--uid", &system::STAND_IN_ID, &"--gid", &system::STAND_IN_ID]);
    }
    if network == Network::Open {
        add(&[&"--share-net"]);
    }
    for layer in layers {
        match layer {
            Layer::Bind(mount) if mount.access == Access::Writable => add(&[&"--bind", &mount.source, &mount.target]),
            Layer::Bind(mount) => add(&[&"--ro-bind", &mount.source, &mount.target]),
            Layer::Link { at, to } => add(&[&"--symlink", to, at]),
            Layer::EmptyFolder(path) => add(&[&"--tmpfs", path]),
            Layer::EmptyFile(path) => add(&[&"--dev-bind", &"/dev/null", path]),
        }
    }
    // Root owns the kernel's settings, and some of them run a program on the host.
    add(&[&"--ro-bind", &"/proc/sys", &"/proc/sys", &"--remount-ro", &"/", &"--chdir", &"/", &"--"]);
    Ok(argv)
}

pub fn trial() -> Result<()> {
    let enclosure = enclose(&system::layers(false), Network::Off)?;
    let tried = Command::from_argv(&enclosure).named("bwrap").args(["/bin/sh", "-c", ":"]).run();
    tried.map(drop).map_err(|error| error.within("bwrap cannot start a sandbox").hint(explanation()))
}

fn explanation() -> &'static str {
    let applies =
        |(file, value, _): &(&str, &str, &str)| std::fs::read_to_string(file).is_ok_and(|now| now.trim() == *value);
    RESTRICTIONS.into_iter().find(applies).map_or(
        "bwrap needs user namespaces, which a container or a hardened kernel may forbid; check with `unshare --user true`",
        |(_, _, fix)| fix,
    )
}
