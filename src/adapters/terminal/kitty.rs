//! Keeps the agents' windows as tabs in kitty, through the socket of its remote control.

use std::ffi::OsString;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{NewWindow, Terminal, WindowQuery, keeps_dead_windows};
use crate::error::{Error, Result};
use crate::model::backend::Window;
use crate::output::text;
use crate::sys::files;
use crate::sys::process::{self, Command};

/// kitty sets this in its own windows when it listens on a socket.
pub const ADDRESS_VARIABLE: &str = "KITTY_LISTEN_ON";

const HOW_TO_LISTEN: &str = "put `allow_remote_control socket-only` and `listen_on unix:/tmp/kitty` in kitty.conf, \
    restart kitty, and run crew from there";

/// kitty tells "nothing listens there" from other failures in words only.
const ABSENT: [&str; 2] = ["connection refused", "no such file"];

pub struct Kitty;

/// The address of the kitty that holds `window`, or else of the one that crew was started from.
fn address(window: Option<&Window>) -> Result<String> {
    window
        .and_then(|window| window.server.clone())
        .or_else(|| std::env::var(ADDRESS_VARIABLE).ok().map(after_any_restart))
        // With `fd:`, only the one process that kitty started could use it.
        .filter(|address| address.starts_with("unix:") || address.starts_with("tcp"))
        .ok_or_else(|| {
            Error::new(format!("{ADDRESS_VARIABLE} names no socket")).hint(HOW_TO_LISTEN)
        })
}

/// kitty ends the name of its socket with its process id. A watcher outlives that, and then takes
/// the newest socket that this user has under the same name.
fn after_any_restart(address: String) -> String {
    let successor = || {
        let socket = Path::new(address.strip_prefix("unix:")?);
        let stem = |path: &Path| {
            let (stem, pid) = path.to_str()?.rsplit_once('-')?;
            pid.parse::<u32>().ok().map(|_| stem.to_owned())
        };
        let wanted = stem(socket).filter(|_| socket.is_absolute() && !socket.exists())?;
        let made_at = |path: PathBuf| {
            let metadata = path.symlink_metadata().ok()?;
            let is_ours = metadata.file_type().is_socket()
                && metadata.uid() == rustix::process::getuid().as_raw();
            (is_ours && stem(&path)? == wanted).then_some((metadata.modified().ok()?, path))
        };
        files::entries(socket.parent()?).filter_map(made_at).max()
    };
    successor().map_or(address.clone(), |(_, path)| {
        format!("unix:{}", path.display())
    })
}

/// Before version 0.27 the remote control was a part of `kitty` itself.
fn remote_control() -> &'static str {
    match process::find_program("kitten") {
        Some(_) => "kitten",
        None => "kitty",
    }
}

fn kitty(address: &str, arguments: &[&str]) -> Command {
    Command::new(remote_control())
        .args(["@", "--to", address])
        .args(arguments)
}

/// Lists every tab of every one of kitty's own windows. There are none if kitty has gone.
fn tabs(address: &str) -> Result<Vec<Value>> {
    let listed = kitty(address, &["ls"]).output()?;
    if listed.status != 0 {
        let said = listed.stderr.to_lowercase();
        return match ABSENT.iter().any(|words| said.contains(words)) {
            true => Ok(Vec::new()),
            false => Err(listed.failure()),
        };
    }

    let frames: Vec<Value> = serde_json::from_slice(&listed.stdout)?;
    Ok(frames
        .iter()
        .filter_map(|frame| frame["tabs"].as_array())
        .flatten()
        .cloned()
        .collect())
}

/// Returns the address of the kitty that was asked, and the ids of the windows that match `query`.
/// Ids start again when kitty does, so the title has to match too.
fn find(query: WindowQuery<'_>) -> Result<(String, Vec<String>)> {
    let address = address(query.window)?;
    let ids = tabs(&address)?
        .iter()
        .filter_map(|tab| tab["windows"].as_array())
        .flatten()
        .filter(|window| window["title"] == query.name)
        .map(|window| window["id"].to_string())
        .filter(|id| query.window.is_none_or(|window| window.id == *id))
        .collect();
    Ok((address, ids))
}

impl Terminal for Kitty {
    fn open(&self, window: &NewWindow<'_>) -> Result<Window> {
        let address = address(None)?;
        let printed = kitty(&address, &["launch", "--type=tab", "--keep-focus"])
            .args(["--title", window.name, "--tab-title", window.name, "--cwd"])
            .arg(window.folder)
            .args(keeps_dead_windows().then_some("--hold"))
            .args(window.argv)
            .text()
            .map_err(|error| error.hint(HOW_TO_LISTEN))?;

        match printed.trim().parse::<u64>() {
            Ok(id @ 1..) => Ok(Window {
                id: id.to_string(),
                server: Some(address),
            }),
            _ => Err(Error::new(format!(
                "kitty named the new window {:?}",
                text::shorten(&printed, 200)
            ))),
        }
    }

    fn is_alive(&self, query: WindowQuery<'_>) -> Result<bool> {
        Ok(!find(query)?.1.is_empty())
    }

    fn close(&self, query: WindowQuery<'_>) -> Result<bool> {
        let (address, ids) = find(query)?;
        for id in &ids {
            let closed = kitty(
                &address,
                &["close-tab", "--match", &format!("window_id:{id}")],
            )
            .run();
            // It may have closed by itself meanwhile.
            if let Err(error) = closed
                && find(query)?.1.contains(id)
            {
                return Err(error);
            }
        }
        Ok(!ids.is_empty())
    }

    fn add_pane(
        &self,
        query: WindowQuery<'_>,
        name: Option<&str>,
        argv: &[OsString],
    ) -> Result<()> {
        let (address, ids) = find(query)?;
        let Some(id) = ids.first() else {
            return Ok(());
        };
        kitty(
            &address,
            &[
                "launch",
                "--type=window",
                "--keep-focus",
                "--match",
                &format!("window_id:{id}"),
            ],
        )
        .arg(format!("--title={}", name.unwrap_or("crew exec")))
        .args(argv)
        .run()
        .map(drop)
    }

    fn attach(&self, query: WindowQuery<'_>) -> Result<bool> {
        let (address, ids) = find(query)?;
        let Some(id) = ids.first() else {
            return Ok(false);
        };
        kitty(&address, &["focus-window", "--match", &format!("id:{id}")]).run()?;
        Ok(true)
    }

    fn attach_hint(&self, query: WindowQuery<'_>) -> String {
        format!("crew attach {}", query.name)
    }

    fn install_hint(&self) -> String {
        format!("run `{}`", process::install_command("kitty"))
    }

    fn version(&self) -> Result<String> {
        match tabs(&address(None)?)
            .map_err(|error| error.hint(HOW_TO_LISTEN))?
            .len()
        {
            0 => Err(
                Error::new(format!("no kitty listens at {ADDRESS_VARIABLE}")).hint(HOW_TO_LISTEN),
            ),
            count => Ok(format!("it lists {}", text::count(count, "tab"))),
        }
    }
}
