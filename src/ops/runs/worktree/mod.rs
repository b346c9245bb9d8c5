//! Looks after a run's worktree: its base, its creation, its private git directory, and the work in
//! it that exists nowhere else.

pub mod base;
pub mod create;
pub mod earlier;
pub mod private_git;
pub mod submodules;
pub mod unsaved;
