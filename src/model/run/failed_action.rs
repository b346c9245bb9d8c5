//! Records that something which crew does for a run keeps failing, so that it backs off.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FailedAction {
    /// How many attempts in a row have failed.
    pub count: u32,
    pub at: DateTime<Utc>,
    pub why: String,
}
