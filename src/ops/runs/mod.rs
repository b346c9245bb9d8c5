//! Starts, stops, resumes and cleans up the runs on this machine, and repairs them after a crash.
//!
//! Each step is recorded before it is taken, is safe to repeat, and is taken under the run's step
//! lock.

pub mod adopt;
pub mod cleanup;
pub mod exec;
pub mod find;
pub mod focus;
pub mod launch;
pub mod liveness;
pub mod lock;
pub mod notify;
pub mod park;
pub mod prompt;
pub mod prune;
pub mod reconcile;
pub mod repair;
pub mod resume;
pub mod standing;
pub mod start;
pub mod stop;
pub mod ticket_claim;
pub mod undo;
pub mod visit;
pub mod window;
pub mod worktree;
pub mod writeback;
