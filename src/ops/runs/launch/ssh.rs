//! Gives a sandbox an `ssh` that goes through the run's proxy. It has none of the user's keys.

use std::path::Path;

use crate::error::Result;
use crate::model::host::{Destination, HostPattern};
use crate::output::text;
use crate::sys::files;
use crate::sys::paths::{self, RunDir};
use crate::sys::process::Command;

/// Writes the wrapper, or removes it for a sandbox with no proxy. `allowed` is the allowlist.
pub fn prepare(run_files: &RunDir, allowed: Option<&[HostPattern]>) -> Result<()> {
    let wrapper = run_files.bin().join("ssh");
    let Some(allowed) = allowed else {
        return files::remove(&wrapper);
    };

    let share = run_files.read_only_share();
    files::write(&share.join("known_hosts"), known_host_keys(allowed)?)?;
    files::write(&share.join("ssh_config"), config(run_files))?;
    let script = format!(
        "#!/bin/sh\n\
         PATH=$(printf %s \"$PATH\" | tr : '\\n' | grep -vxF {} | tr '\\n' :)\n\
         PATH=${{PATH%:}} exec ssh -F {} \"$@\"\n",
        text::quoted(run_files.bin()),
        text::quoted(share.join("ssh_config")),
    );
    files::write_program(&wrapper, &script)
}

/// The run's own config comes first, and so wins. The system's is left out: in a user namespace its
/// files belong to nobody, and ssh refuses to include those.
fn config(run_files: &RunDir) -> String {
    let without_tokens = |text: String| text.replace('%', "%%");
    let known_hosts: &Path = &run_files.read_only_share().join("known_hosts");
    format!(
        "Include ~/.ssh/config\n\
                  Host *\n\
         ProxyCommand {} tunnel %h %p\n\
         GlobalKnownHostsFile \"{}\" /etc/ssh/ssh_known_hosts\n\
         StrictHostKeyChecking accept-new\n",
        without_tokens(text::quoted(run_files.crew())),
        known_hosts.display(),
    )
}

/// Returns the lines of the user's `known_hosts` for the hosts that are allowed with a port.
fn known_host_keys(allowed: &[HostPattern]) -> Result<String> {
    let file = paths::home()?.join(".ssh/known_hosts");
    if !file.exists() {
        return Ok(String::new());
    }

    let keys_of = |Destination { host, port }| {
        let name = match port {
            22 => host.to_string(),
            _ => format!("[{host}]:{port}"),
        };
        let search = Command::new("ssh-keygen")
            .args(["-F", &name, "-f"])
            .arg(&file);
        search.text().ok().map(|lines| lines + "\n")
    };
    Ok(allowed
        .iter()
        .filter_map(HostPattern::destination)
        .filter_map(keys_of)
        .collect())
}
