//! Finds and ends whole families of processes.

use std::process::Child;
use std::sync::Mutex;
use std::time::Duration;

use rustix::process::{Pid, Signal, getpid, kill_process};
pub use system::{adopt_orphans, forbid_inspection};

use crate::sys::wait;

/// How long a process has to save its state before it is killed.
const GRACE: Duration = Duration::from_secs(2);

/// The children that [`spare`] was given.
static OUTLIVING: Mutex<Vec<Pid>> = Mutex::new(Vec::new());

/// Leaves a child out of [`descendants`] from now on, so that it can outlive this process.
pub fn spare(child: &Child) {
    wait::locked(&OUTLIVING).push(Pid::from_child(child));
}

/// Every living process below this one, less those in `spared` and below them.
pub fn descendants(spared: &[Pid]) -> Vec<Pid> {
    let spared = [spared, &wait::locked(&OUTLIVING)].concat();
    family_without(getpid(), &spared).split_off(1)
}

/// A process and every living one below it.
pub fn family(root: Pid) -> Vec<Pid> {
    family_without(root, &[])
}

fn family_without(root: Pid, spared: &[Pid]) -> Vec<Pid> {
    let mut others = system::parents();
    others.retain(|(pid, _)| !spared.contains(pid));

    let mut family = vec![root];
    let mut next = 0;
    while let Some(&parent) = family.get(next) {
        let children = others.extract_if(.., |(_, its_parent)| *its_parent == parent);
        family.extend(children.map(|(pid, _)| pid));
        next += 1;
    }
    family
}

/// Every other living process that was started with `name=value` in its environment.
pub fn marked(name: &str, value: &str) -> Vec<Pid> {
    let mut found = system::with_variable(&format!("{name}={value}"));
    found.retain(|&pid| pid != getpid());
    found
}

/// Asks the processes that `find` lists to end, kills those that do not, and says whether all are
/// gone.
pub fn end(mut find: impl FnMut() -> Vec<Pid>) -> bool {
    let mut signal_all = |signals: &[Signal]| {
        let found = find();
        for &pid in &found {
            for &signal in signals {
                let _ = kill_process(pid, signal);
            }
        }
        found.is_empty()
    };

    // An interactive shell ignores SIGTERM, and a stopped process acts on nothing until it
    // continues.
    signal_all(&[Signal::TERM, Signal::HUP, Signal::CONT])
        || wait::until(GRACE, || signal_all(&[]))
        || wait::until(GRACE, || signal_all(&[Signal::KILL]))
}

#[cfg(target_os = "linux")]
mod system {
    use std::fs;
    use std::path::{Path, PathBuf};

    use rustix::process::{
        DumpableBehavior, Pid, getpid, set_child_subreaper, set_dumpable_behavior,
    };

    fn processes() -> impl Iterator<Item = (Pid, PathBuf)> {
        let pid_of = |path: &Path| Pid::from_raw(path.file_name()?.to_str()?.parse().ok()?);
        crate::sys::files::entries(Path::new("/proc"))
            .filter_map(move |path| Some((pid_of(&path)?, path)))
    }

    pub fn parents() -> Vec<(Pid, Pid)> {
        let parent_of = |path: &Path| {
            let stat = fs::read(path.join("stat")).ok()?;
            // The name in parentheses is the process's own choice, and may hold anything.
            let after_name = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
            let fields: Vec<&str> = after_name.split_whitespace().collect();
            let state = *fields.first()?;
            let parent = fields.get(1)?;
            let threads = *fields.get(17)?;

            let is_dead = matches!(state, "Z" | "X") && threads == "1";
            Pid::from_raw(parent.parse().ok()?).filter(|_| !is_dead)
        };
        processes()
            .filter_map(|(pid, path)| Some((pid, parent_of(&path)?)))
            .collect()
    }

    pub fn with_variable(variable: &str) -> Vec<Pid> {
        let has_variable = |path: &Path| {
            fs::read(path.join("environ")).is_ok_and(|all| {
                all.split(|&byte| byte == 0)
                    .any(|one| one == variable.as_bytes())
            })
        };
        processes()
            .filter(|(_, path)| has_variable(path))
            .map(|(pid, _)| pid)
            .collect()
    }

    /// Makes a descendant whose parent dies a child of this process, so that no daemon slips away.
    pub fn adopt_orphans() {
        let _ = set_child_subreaper(Some(getpid()));
    }

    /// Stops other processes of this user from reading this one's memory.
    pub fn forbid_inspection() {
        let _ = set_dumpable_behavior(DumpableBehavior::NotDumpable);
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use rustix::process::Pid;

    use crate::sys::process::Command;

    /// The words of each line that `ps` prints, after the pid. `ps` itself is left out.
    fn listing(flags: &str, columns: &str) -> Vec<(Pid, Vec<String>)> {
        let text = Command::new("/bin/ps")
            .args([flags, "-o", columns])
            .text()
            .unwrap_or_default();
        let row = |line: &str| {
            let mut words = line.split_whitespace();
            Some((
                Pid::from_raw(words.next()?.parse().ok()?)?,
                words.map(str::to_owned).collect(),
            ))
        };
        let is_alive = |(pid, _): &(Pid, _)| rustix::process::test_kill_process(*pid).is_ok();
        text.lines().filter_map(row).filter(is_alive).collect()
    }

    pub fn parents() -> Vec<(Pid, Pid)> {
        let parent = |(pid, words): (Pid, Vec<String>)| match words.as_slice() {
            [parent, state] if !state.starts_with('Z') => {
                Some((pid, Pid::from_raw(parent.parse().ok()?)?))
            }
            _ => None,
        };
        listing("-ax", "pid=,ppid=,stat=")
            .into_iter()
            .filter_map(parent)
            .collect()
    }

    pub fn with_variable(variable: &str) -> Vec<Pid> {
        let rows = listing("-axwwE", "pid=,command=").into_iter();
        rows.filter(|(_, words)| words.iter().any(|word| word == variable))
            .map(|(pid, _)| pid)
            .collect()
    }

    /// Only Linux can adopt orphans. Elsewhere orphans are found by their environment.
    pub fn adopt_orphans() {}

    /// macOS already forbids reading another process's memory.
    pub fn forbid_inspection() {}
}
