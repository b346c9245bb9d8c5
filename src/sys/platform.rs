//! Says which operating system's ways apply, where a test on Linux has to be able to take the
//! Mac's.

use crate::sys::failpoint;

/// Whether this is a Mac, with its Keychain and launchd.
pub fn is_macos() -> bool {
    cfg!(target_os = "macos") || failpoint::is_on("macos")
}
