//! Holds what every part of one config's reading shares: its folder, its strictness and its
//! warnings.

use std::cell::RefCell;
use std::path::Path;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::conform;
use crate::error::{Error, Result};

pub struct ConfigReading<'a> {
    /// Where relative paths start.
    pub folder: &'a Path,
    /// The config has `agents`, and so was written for groundcrew 4, which lets unknown keys pass.
    pub is_groundcrew_4: bool,
    /// The config is a script, as groundcrew's usually is.
    pub is_script: bool,
    warnings: RefCell<Vec<Error>>,
}

impl<'a> ConfigReading<'a> {
    pub fn new(path: &'a Path, tree: &Value) -> Self {
        Self {
            folder: path.parent().unwrap_or(Path::new("/")),
            is_groundcrew_4: tree["agents"].is_object(),
            is_script: path
                .extension()
                .is_some_and(|it| it == "ts" || it == "mjs" || it == "js"),
            warnings: RefCell::default(),
        }
    }

    /// Checks the value at `key` against the schema of `T`, and deserializes it.
    pub fn table<T: JsonSchema + DeserializeOwned>(&self, key: &str, mut tree: Value) -> Result<T> {
        if self.is_groundcrew_4 {
            self.warnings
                .borrow_mut()
                .extend(conform::remove_unknown_keys::<T>(key, &mut tree));
        }
        conform::read_at(key, tree)
    }

    /// Notes a key that crew does not honour. The hint has the alternative.
    pub fn warn(&self, warning: Error) {
        self.warnings.borrow_mut().push(warning);
    }

    pub fn into_warnings(self) -> Vec<Error> {
        self.warnings.into_inner()
    }
}
