//! Finds programs on `PATH`, and says how to install one that is missing.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

/// The folders on `PATH`. A relative one would name a different place in every worktree, so it is
/// left out.
pub fn path_folders() -> Vec<PathBuf> {
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
        .filter(|folder| folder.is_absolute())
        .collect()
}

/// Finds a program as a shell would.
pub fn find_program(name: &str) -> Option<PathBuf> {
    let is_program = |path: &PathBuf| {
        path.metadata()
            .is_ok_and(|metadata| metadata.is_file() && metadata.permissions().mode() & 0o111 != 0)
    };
    path_folders()
        .iter()
        .map(|folder| folder.join(name))
        .find(is_program)
}

/// The command that installs `package` on this machine.
pub fn install_command(package: &str) -> String {
    let managers = [
        ("apt-get", "sudo apt-get install"),
        ("dnf", "sudo dnf install"),
        ("pacman", "sudo pacman -S"),
    ];

    let found = managers
        .into_iter()
        .find(|(program, _)| find_program(program).is_some());
    let install = found.map_or("brew install", |(_, command)| command);
    format!("{install} {package}")
}
