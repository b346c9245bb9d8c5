//! Does what a job needs to be root for, which is to make the run's folders at the paths that they
//! have on the host, and then stops being root.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::Path;

use crate::adapters::runner::swarm::Cluster;
use crate::error::{Context, Result};

const ID: u32 = Cluster::AGENT_ID;

/// Keeps a set-user-id program of the image's from making anything in the job root again. It holds
/// for the threads that start later, so it must come before any.
pub fn forbid_gaining_any() -> Result<()> {
    #[cfg(target_os = "linux")]
    rustix::thread::set_no_new_privs(true)?;
    Ok(())
}

/// Makes a folder that the agent owns and can reach. What the image has in it stays.
pub fn give_folder(folder: &Path) -> Result<()> {
    let give = || {
        for above in folder.ancestors().collect::<Vec<_>>().into_iter().rev() {
            match above.metadata() {
                Ok(metadata) if metadata.mode() & 0o001 != 0 => {}
                Ok(metadata) => {
                    fs::set_permissions(above, PermissionsExt::from_mode(metadata.mode() | 0o001))?
                }
                Err(_) => fs::create_dir(above).and_then(|()| chown(above, Some(ID), Some(ID)))?,
            }
        }
        chown(folder, Some(ID), Some(ID))
    };
    give().context(|| format!("cannot make {}", folder.display()))
}

/// Gives the agent's user a name and its home, ahead of any that the image has for its id, and
/// somewhere for temporary files.
pub fn add_account(home: &Path) -> Result<()> {
    fs::create_dir_all("/etc")?;
    for (file, line) in [
        (
            "/etc/passwd",
            format!("crew:x:{ID}:{ID}::{}:/bin/sh", home.display()),
        ),
        ("/etc/group", format!("crew:x:{ID}:")),
    ] {
        let others = fs::read_to_string(file).unwrap_or_default();
        fs::write(file, format!("{line}\n{others}")).context(|| format!("cannot write {file}"))?;
    }

    for folder in ["/tmp", "/var/tmp"] {
        fs::create_dir_all(folder)?;
        fs::set_permissions(folder, PermissionsExt::from_mode(0o1777))?;
    }
    Ok(())
}

/// Makes every thread the agent's user, for good, which takes away all capabilities. The kernel
/// then keeps that user's other processes out of this one's memory, where the link's key is.
pub fn become_agent() -> Result<()> {
    // SAFETY: the calls take plain numbers and an empty list. libc changes every thread's ids,
    // where rustix changes only the caller's.
    let has_worked = unsafe {
        libc::setgroups(0, std::ptr::null()) == 0 && libc::setgid(ID) == 0 && libc::setuid(ID) == 0
    };
    if !has_worked {
        return Err(std::io::Error::last_os_error()).context(|| "cannot stop being root".into());
    }
    crate::sys::process::tree::forbid_inspection();
    Ok(())
}
