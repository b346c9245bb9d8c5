//! The compilers and CLIs that live outside the system's folders, shown read-only and without their credentials.

use std::collections::BTreeSet;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use super::system;
use super::view::Layer;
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

/// Variables that move such a folder. They are passed on too.
const VARIABLES: [&str; 10] = [
    "RUSTUP_HOME",
    "NVM_DIR",
    "VOLTA_HOME",
    "PYENV_ROOT",
    "RBENV_ROOT",
    "ASDF_DATA_DIR",
    "GOROOT",
    "JAVA_HOME",
    "DOTNET_ROOT",
    "ANDROID_HOME",
];

/// Variables that name a company's certificates.
const CERTIFICATE_VARIABLES: [&str; 5] = [
    "SSL_CERT_FILE",
    "SSL_CERT_DIR",
    "NODE_EXTRA_CA_CERTS",
    "REQUESTS_CA_BUNDLE",
    "CURL_CA_BUNDLE",
];

/// What a program in `<prefix>/bin` looks for in its prefix. `share` and `etc` are left out: in `~/.local` and in
/// a node installation they hold tokens.
const BESIDE_BIN: [&str; 6] = [
    "lib",
    "lib64",
    "libexec",
    "include",
    "pyvenv.cfg",
    "conda-meta",
];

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

/// A folder of programs, and what they need from around it. A checkout's `lib` is its source, not a toolchain's.
pub fn beside(folder: &Path) -> Vec<PathBuf> {
    let prefix = folder
        .parent()
        .filter(|prefix| folder.ends_with("bin") && !prefix.join(".git").exists());
    let siblings = prefix
        .into_iter()
        .flat_map(|prefix| BESIDE_BIN.map(|name| prefix.join(name)));
    std::iter::once(folder.to_owned())
        .chain(siblings)
        .filter(|path| path.exists())
        .collect()
}

pub fn layers(home: &Path, hidden: &[PathBuf]) -> Vec<Layer> {
    let may_show = |path: &PathBuf| {
        path.is_absolute() && path.exists() && !system::has(path) && !gives_away(path, home, hidden)
    };
    let on_path: Vec<_> = process::path_folders()
        .into_iter()
        .filter(may_show)
        .collect();
    let named = VARIABLES
        .into_iter()
        .chain(CERTIFICATE_VARIABLES)
        .filter_map(std::env::var_os)
        .map(PathBuf::from);
    // mise's config names the tools' versions, and can also set variables, tokens among them.
    let mise = Some(home.join(".config/mise/config.toml"))
        .filter(|file| files::read_text(file).is_ok_and(|text| !text.contains("env")));
    let named = named.chain(mise);
    let known: Vec<_> = UNDER_HOME
        .into_iter()
        .map(|name| home.join(name))
        .chain(named)
        .collect();
    // A prefix that is the home folder has a `lib` of the person's own, not a toolchain's.
    let programs = on_path.iter().flat_map(|folder| {
        if folder.parent() == Some(home) {
            vec![folder.clone()]
        } else {
            beside(folder)
        }
    });
    let mut shown: BTreeSet<PathBuf> = programs.chain(known).filter(may_show).collect();
    let mut masks = Vec::new();
    for entry in on_path.iter().flat_map(|folder| files::entries(folder)) {
        match entry
            .symlink_metadata()
            .map(|metadata| metadata.file_type())
        {
            Ok(kind) if kind.is_socket() => masks.push(entry),
            Ok(kind) if kind.is_symlink() => shown.extend(program_behind(&entry).filter(may_show)),
            _ => {}
        }
    }
    let credentials = shown
        .iter()
        .flat_map(|root| CREDENTIALS.map(|name| root.join(name)))
        .chain(node_settings(home));
    masks.extend(credentials.filter(|path| {
        path.symlink_metadata().is_ok_and(|it| it.is_file())
            && shown.iter().any(|root| path.starts_with(root))
    }));
    let is_outermost =
        |path: &&PathBuf| !path.ancestors().skip(1).any(|above| shown.contains(above));
    shown
        .iter()
        .filter(is_outermost)
        .map(Layer::read_only)
        .chain(masks.into_iter().map(Layer::EmptyFile))
        .collect()
}

/// What a link on `PATH` needs: the program that it leads to, or the whole package if that is one of npm's.
fn program_behind(link: &Path) -> Option<PathBuf> {
    use std::os::unix::fs::PermissionsExt;
    let program = link.canonicalize().ok()?;
    program
        .metadata()
        .ok()
        .filter(|metadata| metadata.is_file() && metadata.permissions().mode() & 0o111 != 0)?;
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

/// Whether showing `path` would show the home folder, something hidden, or a folder where sockets live.
fn gives_away(path: &Path, home: &Path, hidden: &[PathBuf]) -> bool {
    let real = files::real(path);
    let of_sockets = ["XDG_RUNTIME_DIR", "TMUX_TMPDIR", "TMPDIR"]
        .into_iter()
        .filter_map(std::env::var_os)
        .map(PathBuf::from);
    let mut private = of_sockets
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
        && !gives_away(folder, &home, &[project_dir.to_owned()])
}

/// Whether a sandbox that runs the host's programs needs this variable for them.
pub fn need_variable(name: &str) -> bool {
    const BASIC: [&str; 7] = [
        "HOME",
        "PATH",
        "USER",
        "LOGNAME",
        "SHELL",
        "RUSTUP_TOOLCHAIN",
        "PYENV_VERSION",
    ];
    BASIC.contains(&name) || VARIABLES.contains(&name) || CERTIFICATE_VARIABLES.contains(&name)
}
