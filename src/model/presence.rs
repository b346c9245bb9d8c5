//! The signs that a person is at work in a run.

use chrono::{DateTime, Utc};

/// However short the patience, a person counts as typing for this long after a key.
pub const SHORTEST_LULL: std::time::Duration = std::time::Duration::from_secs(3);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Presence {
    /// When a key was last pressed in the run's window.
    pub typed_at: Option<DateTime<Utc>>,
    /// Text was typed to the agent, and not sent. A paste would be sent together with it.
    pub has_half_typed_text: bool,
    /// A `crew exec` is running in it.
    pub has_exec: bool,
}
