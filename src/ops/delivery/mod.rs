//! Takes a run's commits to a merged pull request. Every push is made on the host, by a finish or a
//! restack.

pub mod agent_request;
pub mod answers;
pub mod claims;
pub mod close;
pub mod comments;
mod diff;
pub mod finish;
pub mod follow;
pub mod inspect;
mod merge;
pub mod restack;
mod review;
mod session;
pub mod sync;

pub use self::diff::diff;
