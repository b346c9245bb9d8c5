//! Hands out the variables that a config gives to groundcrew's `jira` bundle, and knows which of
//! them nothing has asked for.

use std::cell::RefCell;

use indexmap::IndexMap;
use regex_lite::{Regex, RegexBuilder};

use crate::config::conform::invalid;
use crate::error::Result;

pub struct BundleVariables {
    /// The key of the table that they are in.
    key: String,
    left: RefCell<IndexMap<String, String>>,
}

impl BundleVariables {
    pub fn new(key: String, variables: IndexMap<String, String>) -> Self {
        Self {
            key,
            left: variables.into(),
        }
    }

    pub fn take(&self, name: &str) -> Option<String> {
        self.left.borrow_mut().shift_remove(name)
    }

    /// For a variable that the bundle would also have got from the user's shell.
    pub fn take_or_inherit(&self, name: &str) -> Option<String> {
        self.take(name)
            .or_else(|| std::env::var(name).ok())
            .filter(|value| !value.trim().is_empty())
    }

    /// An empty pattern matches nothing.
    pub fn take_pattern(&self, name: &str, default: &str) -> Result<Option<Regex>> {
        let text = self.take(name).unwrap_or_else(|| default.to_owned());
        if text.is_empty() {
            return Ok(None);
        }
        let built = RegexBuilder::new(&text).case_insensitive(true).build();
        built.map(Some).map_err(|error| {
            let key = format!("{}.{name}", self.key);
            invalid(&key, format!("is no regular expression: {error}"))
        })
    }

    pub fn unused_keys(self) -> impl Iterator<Item = String> {
        let names = self.left.into_inner().into_keys();
        names.map(move |name| format!("{}.{name}", self.key))
    }
}
