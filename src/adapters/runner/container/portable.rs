//! Makes the host's `crew` binary run in any image, by mounting it with the libraries that it
//! needs.

use std::path::{Path, PathBuf};

use crate::adapters::runner::view::Layer;
use crate::config::{Access, Mount};
use crate::error::{Error, Result};
use crate::sys::files;
use crate::sys::paths::{self, RunDir};
use crate::sys::process::Command;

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

    let program = paths::this_program()?;
    let mount = |source: PathBuf, name: &str| {
        Layer::Bind(Mount {
            source: files::real(&source),
            target: Path::new(CREW_DIR).join(name),
            access: Access::ReadOnly,
        })
    };
    let mut layers = vec![mount(program.clone(), "crew")];
    let mut argv = Vec::new();

    // A static binary has no libraries, and ldd fails on it.
    for line in Command::new("ldd").arg(&program).output()?.text().lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [name, "=>", path, ..] if !name.starts_with('/') => {
                layers.push(mount(path.into(), name))
            }
            [loader, ..] if loader.starts_with('/') => {
                layers.push(mount(loader.into(), "ld.so"));
                argv = vec![
                    format!("{CREW_DIR}/ld.so"),
                    "--library-path".into(),
                    CREW_DIR.into(),
                ];
            }
            _ => {}
        }
    }

    argv.push(format!("{CREW_DIR}/crew"));
    Ok((layers, argv))
}

/// Writes the run's `crew` as a script that starts the mounted binary, and returns the mounts that
/// it needs.
pub(super) fn install_crew(run_dir: &RunDir) -> Result<Vec<Layer>> {
    let (layers, argv) = portable_crew()?;
    let script = format!("#!/bin/sh\nexec {} \"$@\"\n", shell_words::join(argv));
    files::write_program(&run_dir.crew(), &script)?;
    Ok(layers)
}
