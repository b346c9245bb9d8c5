//! Evaluates a TypeScript or JavaScript config with `node`.

use std::path::Path;
use std::time::Duration;

use serde_json::Value;

use crate::error::{Error, Kind, Result};
use crate::sys::process::Command;

/// The exit status by which [`LOADER`] says that this node cannot strip types.
const NO_TYPESCRIPT: i32 = 78;

/// Prints the config on a last line of its own, since the script may print too.
const LOADER: &str = r#"
import { pathToFileURL } from "node:url";
const path = process.argv[1];
try {
  const module = await import(pathToFileURL(path));
  const config = await (module.default ?? module.config);
  if (config === undefined) throw new Error("it has no default export");
  process.stdout.write("\n" + JSON.stringify(config), () => process.exit(0));
} catch (error) {
  console.error(error?.message ?? error);
  process.exit(/\.m?ts$/i.test(path) && !process.features.typescript ? 78 : 1);
}
"#;

const OR_CONVERT: &str = "or write the same keys in crew.config.toml, which needs no node";

/// Runs the script at `path`, and returns the config that it exports.
pub fn evaluate(path: &Path) -> Result<Value> {
    let node = Command::new("node")
        .args(["--no-warnings", "--input-type=module", "--eval", LOADER])
        .arg(path);
    let output = node
        .slow(Duration::from_secs(30))
        .output()
        .map_err(|error| match error.kind() {
            Kind::NotFound => Error::new("it needs node, which is not on PATH")
                .hint(format!("install Node 24, {OR_CONVERT}")),
            _ => error,
        })?;

    match output.status {
        0 => {
            let printed = output.text();
            let last_line = printed.lines().last().unwrap_or_default();
            Ok(serde_json::from_str(last_line)?)
        }
        NO_TYPESCRIPT => Err(Error::new("the node on PATH cannot load TypeScript")
            .hint(format!("install Node 22.18 or later, {OR_CONVERT}"))),
        _ => Err(output.failure()),
    }
}
