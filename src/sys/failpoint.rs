//! Marks named moments at which a test can kill the process, and named quirks of other systems that
//! a test can turn on. Without the `failpoints` feature they do nothing.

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

/// Lists the quirks that are on, with commas between them.
const QUIRKS_VARIABLE: &str = "CREW_QUIRKS";

pub fn is_on(quirk: &str) -> bool {
    quirks().is_some_and(|(_, names)| names.split(',').any(|name| name == quirk))
}

/// The variable that turns the same quirks on in another process.
pub fn quirks() -> Option<(&'static str, String)> {
    if !cfg!(feature = "failpoints") {
        return None;
    }
    Some((QUIRKS_VARIABLE, std::env::var(QUIRKS_VARIABLE).ok()?))
}

/// Takes longer than anyone would wait, if the quirk is on.
pub fn be_slow_if(quirk: &str) {
    if is_on(quirk) {
        std::thread::sleep(std::time::Duration::from_secs(600));
    }
}
