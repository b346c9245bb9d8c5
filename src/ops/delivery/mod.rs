//! Takes a run's commits to a merged pull request. Every push is made on the host, by the finish.

pub mod agent_request;
pub mod claims;
mod diff;
pub mod feedback;
pub mod finish;
pub mod follow;
mod session;
pub mod sync;

pub use self::diff::diff;
