//! Lists the files that make this machine's `crew` run in any image: the binary, and the libraries
//! and the loader that it needs.

use std::path::PathBuf;

use crate::error::Result;
use crate::sys::process::Command;
use crate::sys::{files, paths};

const LOADER: &str = "ld.so";

/// Each file's name in the folder that is to hold them all, and where it is on this machine.
pub(super) struct PortableBinary(pub Vec<(String, PathBuf)>);

impl PortableBinary {
    pub fn find() -> Result<Self> {
        let program = paths::this_program()?;
        let mut found = vec![("crew".to_owned(), files::real(&program))];

        // A static binary has no libraries, and ldd fails on it.
        for line in Command::new("ldd").arg(&program).output()?.text().lines() {
            let (name, path) = match line.split_whitespace().collect::<Vec<_>>()[..] {
                [name, "=>", path, ..] if !name.starts_with('/') => (name, path),
                [loader, ..] if loader.starts_with('/') => (LOADER, loader),
                _ => continue,
            };
            found.push((name.into(), files::real(path.as_ref())));
        }
        Ok(Self(found))
    }

    /// The words that start it, once its files are in `folder`.
    pub fn argv(&self, folder: &str) -> Vec<String> {
        let mut argv = Vec::new();
        if self.0.iter().any(|(name, _)| name == LOADER) {
            argv = vec![
                format!("{folder}/{LOADER}"),
                "--library-path".into(),
                folder.into(),
            ];
        }
        argv.push(format!("{folder}/crew"));
        argv
    }
}

/// Returns a script that runs `argv` with its own arguments added.
pub(super) fn script_running(argv: &[String]) -> String {
    format!("#!/bin/sh\nexec {} \"$@\"\n", shell_words::join(argv))
}
