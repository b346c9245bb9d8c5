//! Makes the host's `crew` binary run in any image, by mounting it with the libraries that it
//! needs.

use std::path::{Path, PathBuf};

use crate::adapters::runner::binary::{self, PortableBinary};
use crate::adapters::runner::view::Layer;
use crate::config::{Access, Mount};
use crate::error::{Error, Result};
use crate::sys::files;
use crate::sys::paths::RunDir;

/// Where crew and its libraries are mounted.
const CREW_DIR: &str = "/opt/crew";

/// The mounts for crew's binary and libraries, and the words that run it there.
pub(super) fn portable_crew() -> Result<(Vec<Layer>, Vec<String>)> {
    if !cfg!(target_os = "linux") {
        return Err(Error::new(
            "the container runner needs a Linux host: sockets do not cross into a virtual machine",
        )
        .hint("set local.runner to \"safehouse\" or \"sdx\""));
    }

    let binary = PortableBinary::find()?;
    let mount = |(name, source): &(String, PathBuf)| {
        Layer::Bind(Mount {
            source: source.clone(),
            target: Path::new(CREW_DIR).join(name),
            access: Access::ReadOnly,
        })
    };
    Ok((binary.0.iter().map(mount).collect(), binary.argv(CREW_DIR)))
}

/// Writes the run's `crew` as a script that starts the mounted binary, and returns the mounts that
/// it needs.
pub(super) fn install_crew(run_dir: &RunDir) -> Result<Vec<Layer>> {
    let (layers, argv) = portable_crew()?;
    files::write_program(&run_dir.crew(), &binary::script_running(&argv))?;
    Ok(layers)
}
