//! bubblewrap: new namespaces, no capabilities, and only the files that it is given.

use std::ffi::OsStr;
use std::path::Path;

use super::view::Layer;
use super::{Enclosure, system};
use crate::config::{Access, Network};
use crate::error::{Error, Result};
use crate::process::{self, Command};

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

pub fn enclose(layers: &[Layer], network: Network, folder: &Path) -> Result<Enclosure> {
    let program = process::find_program("bwrap").ok_or_else(|| {
        Error::new("bwrap is not installed").hint(format!("run `{}`", process::install_command("bubblewrap")))
    })?;
    let mut argv: Enclosure = vec![program.into()];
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
    add(&[&"--ro-bind", &"/proc/sys", &"/proc/sys", &"--remount-ro", &"/", &"--chdir", &folder, &"--"]);
    Ok(argv)
}

pub fn trial() -> Result<()> {
    let enclosure = enclose(&system::layers(false), Network::Off, "/".as_ref())?;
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
