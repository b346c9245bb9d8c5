//! Defines the value of a config key that either names a backend, such as a runner, or says `auto`
//! to leave the choice to crew.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};

/// `K` is the enum of a backend's kinds, so that a new kind is a valid value with no change here.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Choice<K> {
    #[default]
    Auto,
    #[serde(untagged)]
    Named(K),
}

impl<K> Choice<K> {
    /// The kind that the user named, unless they wrote `auto`.
    pub fn named(self) -> Option<K> {
        match self {
            Self::Auto => None,
            Self::Named(kind) => Some(kind),
        }
    }
}

/// One list of words, as for a plain enum: `auto`, then each kind.
impl<K: JsonSchema> JsonSchema for Choice<K> {
    fn schema_name() -> Cow<'static, str> {
        K::schema_name().replace("Kind", "Choice").into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let kinds = K::json_schema(generator);
        let mut words: Vec<serde_json::Value> = vec!["auto".into()];
        if let Some(names) = kinds.as_value()["enum"].as_array() {
            words.extend_from_slice(names);
        }
        schemars::json_schema!({"type": "string", "enum": words})
    }
}
