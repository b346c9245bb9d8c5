//! Says where crew keeps its config, its state and each run's files. It uses the XDG folders, on
//! macOS too.

use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::error::{Context, Error, Result};
use crate::sys::{files, hex, process};

pub fn home() -> Result<PathBuf> {
    dirs::home_dir().ok_or_else(|| Error::new("cannot find your home folder").hint("set HOME"))
}

fn xdg(variable: &str, under_home: &str) -> Result<PathBuf> {
    let base = match std::env::var_os(variable).map(PathBuf::from) {
        Some(path) if path.is_absolute() => path,
        _ => home()?.join(under_home),
    };
    Ok(base.join("groundcrew"))
}

pub fn config_dir() -> Result<PathBuf> {
    xdg("XDG_CONFIG_HOME", ".config")
}

pub fn data_dir() -> Result<PathBuf> {
    xdg("XDG_DATA_HOME", ".local/share")
}

/// Expands `~`, and takes a relative path from `base`.
pub fn expand(text: &str, base: &Path) -> Result<PathBuf> {
    let path = Path::new(text.trim());
    let whole = match path.strip_prefix("~") {
        Ok(rest) => home()?.join(rest),
        Err(_) => base.join(path),
    };
    Ok(whole.components().collect())
}

/// Returns the file of this program, for starting it again in a window or a sandbox. After an
/// upgrade it is the new version's.
pub fn this_program() -> Result<PathBuf> {
    let path = std::env::current_exe().context(|| "cannot find crew's own binary".into())?;
    // Linux adds this suffix once an upgrade has replaced the file.
    let path = path
        .to_str()
        .and_then(|path| path.strip_suffix(" (deleted)"))
        .map_or(path.clone(), PathBuf::from);

    // A package manager keeps each version in a folder of its own, behind one link.
    let upgraded = || started_as().and_then(|link| link.canonicalize().ok());
    Ok(if path.exists() {
        path
    } else {
        upgraded().unwrap_or(path)
    })
}

/// Like [`this_program`], but by the link that it was started through, which outlasts an upgrade.
pub fn lasting_program() -> Result<PathBuf> {
    let program = this_program()?;
    Ok(started_as()
        .filter(|link| files::real(link) == program)
        .unwrap_or(program))
}

fn started_as() -> Option<PathBuf> {
    let name = std::env::args_os().next()?;
    if name.as_encoded_bytes().contains(&b'/') {
        std::path::absolute(name).ok()
    } else {
        process::find_program(name.to_str()?)
    }
}

/// The folder of the store, the locks and every run's files. One user has one, whatever the config.
#[derive(Clone, Debug)]
pub struct StateDir(PathBuf);

impl StateDir {
    pub fn at(path: PathBuf) -> Self {
        Self(path)
    }

    pub fn find() -> Result<Self> {
        xdg("XDG_STATE_HOME", ".local/state").map(|path| Self(files::real(&path)))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn database(&self) -> PathBuf {
        self.0.join("crew.db")
    }

    pub fn default_log(&self) -> PathBuf {
        self.0.join("groundcrew.log")
    }

    /// A lock that is shared by all runs, named for what it guards.
    pub fn lock(&self, name: &str) -> PathBuf {
        self.0.join("locks").join(name)
    }

    /// The lock for one kind of work on one clone.
    pub fn clone_lock(&self, work: &str, clone: &Path) -> PathBuf {
        self.lock(&format!("{work}-{}", path_hash(clone)))
    }

    /// Held while the login in this file is being renewed.
    pub fn login_lock(&self, file: &Path) -> PathBuf {
        self.lock(&format!("login-{}", path_hash(file)))
    }

    /// The package caches that one clone's runs share.
    pub fn cache(&self, clone: &Path) -> PathBuf {
        self.caches().join(path_hash(clone))
    }

    /// The folder of every clone's caches.
    pub fn caches(&self) -> PathBuf {
        self.0.join("cache")
    }

    /// Held by a watcher of this config.
    pub fn watcher_lock(&self, config: &Path) -> PathBuf {
        self.of_config(config).join("watcher.lock")
    }

    /// Exists once agents have been able to write in `folder`.
    pub fn writable_mark(&self, folder: &Path) -> PathBuf {
        self.0.join("writable").join(path_hash(folder))
    }

    /// Holds the id by which this machine claims tickets.
    pub fn machine_id(&self) -> PathBuf {
        self.0.join("machine-id")
    }

    /// Has an entry for each job that this machine may have on a cluster.
    pub fn cluster_jobs(&self) -> PathBuf {
        self.0.join("cluster/jobs")
    }

    /// Holds the name under which the cluster's nodes keep one clone's objects.
    pub fn cluster_cache_name(&self, clone: &Path) -> PathBuf {
        self.0.join("cluster/caches").join(path_hash(clone))
    }

    /// Names the folders that are still to be deleted in the background.
    pub fn trash(&self) -> PathBuf {
        self.0.join("trash")
    }

    /// Its time of change is when old history was last pruned.
    pub fn prune_stamp(&self) -> PathBuf {
        self.0.join("pruned")
    }

    /// The folder for what belongs to one config and not to the machine.
    pub fn of_config(&self, config: &Path) -> PathBuf {
        self.0.join("boards").join(path_hash(config))
    }

    /// The folder of the run with this id.
    pub fn run(&self, id: &str) -> RunDir {
        RunDir(self.0.join("run").join(id))
    }
}

/// A short name that stands for a path, however it is spelled.
pub fn path_hash(path: &Path) -> String {
    hex::encode(&Sha256::digest(files::real(path).as_os_str().as_encoded_bytes())[..8])
}

/// One run's files. An agent can write under `home`, `tmp`, `data` and `git`, so nothing there is
/// trusted.
#[derive(Clone, Debug)]
pub struct RunDir(PathBuf);

impl RunDir {
    pub fn at(path: PathBuf) -> Self {
        Self(path)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Held by whoever is starting, stopping, resuming or removing the run.
    pub fn step_lock(&self) -> PathBuf {
        self.0.join("step.lock")
    }

    /// Held by the git commands that make the worktree, which can outlive the process that started
    /// them.
    pub fn checkout_lock(&self) -> PathBuf {
        self.0.join("checkout.lock")
    }

    pub fn finish_lock(&self) -> PathBuf {
        self.0.join("finish.lock")
    }

    pub fn service_log(&self, name: &str) -> PathBuf {
        self.0.join("services").join(name)
    }

    /// The databases' files.
    pub fn data(&self) -> PathBuf {
        self.sandbox().join("data")
    }

    pub fn publish_lock(&self) -> PathBuf {
        self.0.join("publish.lock")
    }

    /// How the agent's refs looked when they were last published.
    pub fn publish_stamp(&self) -> PathBuf {
        self.sandbox().join("published")
    }

    /// The tokens that have been counted, and how far the agent's session files have been read.
    pub fn token_count(&self) -> PathBuf {
        self.0.join("tokens.json")
    }

    pub fn transcript(&self) -> PathBuf {
        self.0.join("transcript")
    }

    /// The ticket's description when it was last read, for resuming while its source is down.
    pub fn description(&self) -> PathBuf {
        self.0.join("description.md")
    }

    /// The run's record as it was at its last launch, from which it is adopted if the database is
    /// lost.
    pub fn spare_record(&self) -> PathBuf {
        self.0.join("record.json")
    }

    /// Repositories that `cleanup --force` found inside the worktree.
    pub fn rescued(&self) -> PathBuf {
        self.0.join("rescued")
    }

    /// The folder of everything that the sandbox uses. Cleanup removes it.
    pub fn sandbox(&self) -> PathBuf {
        self.0.join("sandbox")
    }

    pub fn home(&self) -> PathBuf {
        self.sandbox().join("home")
    }

    pub fn tmp(&self) -> PathBuf {
        self.sandbox().join("tmp")
    }

    /// Describes the sandbox to the process that links it with another machine.
    pub fn link_spec(&self) -> PathBuf {
        self.sandbox().join("link.json")
    }

    /// The agent's private git directory.
    pub fn git(&self) -> PathBuf {
        self.sandbox().join("git")
    }

    /// The folder of what the host gives the agent to read.
    pub fn read_only_share(&self) -> PathBuf {
        self.sandbox().join("given")
    }

    /// Where the keeper connects as the sandbox starts.
    pub fn keeper_socket(&self) -> PathBuf {
        self.read_only_share().join("keeper.sock")
    }

    /// The `crew` that runs inside the sandbox.
    pub fn crew(&self) -> PathBuf {
        self.bin().join("crew")
    }

    /// The folder that puts `crew` on the agent's `PATH`.
    pub fn bin(&self) -> PathBuf {
        self.read_only_share().join("bin")
    }
}
