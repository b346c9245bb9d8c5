//! Marks named moments at which a test can kill the process. Without the `failpoints` feature they
//! do nothing.

#[cfg(feature = "failpoints")]
use crate::sys::paths;

/// Dies as if by `kill -9` when the file `$HOME/.crew-failpoint` holds `name`. The file goes, so it
/// fires once.
#[cfg(feature = "failpoints")]
pub fn reach(name: &str) {
    let Ok(file) = paths::home().map(|home| home.join(".crew-failpoint")) else {
        return;
    };
    if std::fs::read_to_string(&file).is_ok_and(|armed| armed == name)
        && std::fs::remove_file(&file).is_ok()
    {
        let _ =
            rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::KILL);
    }
}

#[cfg(not(feature = "failpoints"))]
pub fn reach(_name: &str) {}
