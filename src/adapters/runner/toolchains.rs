//! Finds the compilers and CLIs that live outside the system's folders, so that a sandbox can show
//! them read-only and without their credentials.

use std::collections::BTreeSet;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::install_folders::InstallFolders;
use super::system;
use super::view::Layer;
use crate::model::variable_names::{
    CERTIFICATE_PATHS, CERTIFICATE_SWITCHES, TOOLCHAIN_FOLDERS, TOOLCHAIN_VERSIONS,
};
use crate::sys::{files, paths, process};

/// Version managers whose shims on `PATH` lead further into their own folder.
const UNDER_HOME: [&str; 21] = [
    ".rustup",
    ".nvm",
    ".fnm",
    ".volta",
    ".nodenv",
    ".pyenv",
    ".rbenv",
    ".rubies",
    ".goenv",
    ".asdf",
    ".tool-versions",
    ".sdkman/candidates",
    ".ghcup",
    ".bun/install/global",
    ".local/pipx/venvs",
    ".local/share/fnm",
    ".local/share/mise/installs",
    ".local/share/pipx/venvs",
    ".local/share/pnpm/global",
    ".local/share/uv/python",
    ".local/share/uv/tools",
];

/// What a program in `<prefix>/bin` looks for in its prefix. `share` and `etc` are left out: in
/// `~/.local` and in a node installation they hold tokens.
const BESIDE_BIN: [&str; 6] = [
    "lib",
    "lib64",
    "libexec",
    "include",
    "pyvenv.cfg",
    "conda-meta",
];

/// Files in a toolchain's folder that may hold a token, and are masked.
const CREDENTIALS: [&str; 8] = [
    ".npmrc",
    "etc/npmrc",
    ".netrc",
    ".pypirc",
    "pip.conf",
    "credentials",
    "credentials.toml",
    ".env",
];

/// Returns a folder of programs, with what they need from around it. A checkout's `lib` is its
/// source, not a toolchain's.
pub fn with_support_files(folder: &Path) -> Vec<PathBuf> {
    let mut paths = vec![folder.to_owned()];
    if let Some(prefix) = folder.parent()
        && folder.ends_with("bin")
        && !prefix.join(".git").exists()
    {
        paths.extend(BESIDE_BIN.map(|name| prefix.join(name)));
    }
    paths.retain(|path| path.exists());
    paths
}

/// Returns the layers that show the user's toolchains and mask the sockets and credentials among
/// them. Nothing in `hidden` is shown.
pub fn layers(home: &Path, hidden: &[PathBuf]) -> Vec<Layer> {
    let found = find(home, hidden);
    let installs = InstallFolders::of(home, &found.on_path);
    let shown = found
        .paths
        .iter()
        .flat_map(|path| installs.layers_showing(path));
    shown
        .chain(found.masks.into_iter().map(Layer::EmptyFile))
        .collect()
}

/// The user's toolchains, outside the system's folders.
pub struct FoundToolchains {
    /// None of these is inside another.
    pub paths: Vec<PathBuf>,
    on_path: Vec<PathBuf>,
    /// The sockets and credentials among them.
    pub masks: Vec<PathBuf>,
}

pub fn find(home: &Path, hidden: &[PathBuf]) -> FoundToolchains {
    let may_show = |path: &PathBuf| {
        path.is_absolute()
            && path.exists()
            && !system::has(path)
            && !exposes_private(path, home, hidden)
    };
    let on_path: Vec<_> = process::path_folders()
        .into_iter()
        .filter(may_show)
        .collect();

    let mut candidates = known_locations(home);
    for folder in &on_path {
        // A prefix that is the home folder has a `lib` of the person's own, not a toolchain's.
        if folder.parent() == Some(home) {
            candidates.push(folder.clone());
        } else {
            candidates.extend(with_support_files(folder));
        }
    }
    let mut shown: BTreeSet<PathBuf> = candidates.into_iter().filter(may_show).collect();

    let mut masks = Vec::new();
    for entry in on_path.iter().flat_map(|folder| files::entries(folder)) {
        let Ok(metadata) = entry.symlink_metadata() else {
            continue;
        };
        if metadata.file_type().is_socket() {
            masks.push(entry);
        } else if metadata.is_symlink() {
            shown.extend(program_behind(&entry).filter(may_show));
        }
    }
    masks.extend(credential_files(&shown, home));

    let is_outermost =
        |path: &&PathBuf| !path.ancestors().skip(1).any(|above| shown.contains(above));
    FoundToolchains {
        paths: shown.iter().filter(is_outermost).cloned().collect(),
        on_path,
        masks,
    }
}

/// The files and folders of certificates that the user's variables name.
pub fn certificate_paths() -> impl Iterator<Item = PathBuf> {
    CERTIFICATE_PATHS
        .into_iter()
        .filter_map(std::env::var_os)
        .map(PathBuf::from)
}

/// Where toolchains and certificates may be, apart from the folders on `PATH`.
fn known_locations(home: &Path) -> Vec<PathBuf> {
    let mut locations = Vec::from(UNDER_HOME.map(|name| home.join(name)));
    let named = TOOLCHAIN_FOLDERS.into_iter().filter_map(std::env::var_os);
    locations.extend(named.map(PathBuf::from).chain(certificate_paths()));

    // `rustup toolchain link` leads to a toolchain anywhere.
    let toolchains = files::entries(&home.join(".rustup/toolchains"));
    locations.extend(
        toolchains
            .filter(|path| path.is_symlink())
            .map(|link| files::real(&link)),
    );

    // mise's config names the tools' versions, and can also set variables, tokens among them.
    let mise = home.join(".config/mise/config.toml");
    if files::read_text(&mise).is_ok_and(|text| !text.contains("env")) {
        locations.push(mise);
    }
    locations
}

/// The files inside the `shown` folders that may hold credentials.
fn credential_files(shown: &BTreeSet<PathBuf>, home: &Path) -> Vec<PathBuf> {
    let is_file = |path: &PathBuf| {
        path.symlink_metadata()
            .is_ok_and(|metadata| metadata.is_file())
    };
    shown
        .iter()
        .flat_map(|root| CREDENTIALS.map(|name| root.join(name)))
        .chain(node_settings(home))
        .filter(is_file)
        .filter(|path| shown.iter().any(|root| path.starts_with(root)))
        .collect()
}

/// What a link on `PATH` needs: the program that it leads to, or the whole package if that is one
/// of npm's.
fn program_behind(link: &Path) -> Option<PathBuf> {
    let program = link.canonicalize().ok()?;
    let metadata = program.metadata().ok()?;
    if !metadata.is_file() || metadata.permissions().mode() & 0o111 == 0 {
        return None;
    }

    let packages = program
        .ancestors()
        .filter(|folder| folder.ends_with("node_modules"))
        .last();
    Some(packages.map_or_else(|| program.clone(), Path::to_owned))
}

/// `npm config set --global` writes inside each node that nvm has installed.
fn node_settings(home: &Path) -> impl Iterator<Item = PathBuf> {
    files::entries(&home.join(".nvm/versions/node")).map(|version| version.join("etc/npmrc"))
}

/// Whether showing `path` would show the home folder, something hidden, or a folder where sockets
/// live.
fn exposes_private(path: &Path, home: &Path, hidden: &[PathBuf]) -> bool {
    let real = files::real(path);
    let socket_folders = ["XDG_RUNTIME_DIR", "TMUX_TMPDIR", "TMPDIR"]
        .into_iter()
        .filter_map(std::env::var_os)
        .map(PathBuf::from);
    let mut private = socket_folders
        .chain(["/tmp", "/run", "/var/tmp"].map(PathBuf::from))
        .chain([home.to_owned()]);

    // The project folder is often the home folder, whose toolchains are wanted all the same.
    let is_inside =
        |folder: &PathBuf| real.starts_with(folder) && !files::real(home).starts_with(folder);
    private.any(|folder| files::real(&folder).starts_with(&real))
        || hidden
            .iter()
            .any(|folder| folder.starts_with(&real) || is_inside(folder))
}

/// Whether `folder` is on `PATH`, and not one of those that are left out.
pub fn shows_folder(folder: &Path, project_dir: &Path) -> bool {
    let home = paths::home().unwrap_or_default();
    process::path_folders()
        .iter()
        .any(|listed| listed == folder)
        && !exposes_private(folder, &home, &[project_dir.to_owned()])
}

/// Whether a sandbox that runs the host's programs needs this variable for them.
pub fn needs_variable(name: &str) -> bool {
    const BASIC: [&str; 5] = ["HOME", "PATH", "USER", "LOGNAME", "SHELL"];
    let lists: [&[&str]; 5] = [
        &BASIC,
        &TOOLCHAIN_FOLDERS,
        &TOOLCHAIN_VERSIONS,
        &CERTIFICATE_PATHS,
        &CERTIFICATE_SWITCHES,
    ];
    lists.iter().any(|list| list.contains(&name))
}
