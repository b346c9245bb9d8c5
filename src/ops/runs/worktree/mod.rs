//! A run's worktree: the base that it starts from, making it, and the work in it that exists nowhere else.

pub mod base;
pub mod create;
pub mod private_git;
pub mod unsaved;
