//! Adds a `version` field to the JSON that crew prints or serves.

use serde::Serialize;

/// The version rises only if a field is ever removed or changes its meaning.
const VERSION: u32 = 1;

/// Serializes as the fields of `T`, with `version` before them.
#[derive(Serialize)]
pub struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    value: T,
}

pub fn versioned<T: Serialize>(value: T) -> Versioned<T> {
    Versioned {
        version: VERSION,
        value,
    }
}
