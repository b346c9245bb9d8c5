//! One module for each outside system. No adapter calls another: the operations combine them.

pub mod agent;
pub mod autostart;
pub mod git;
pub mod github;
pub mod notify;
pub mod runner;
pub mod secrets;
pub mod source;
pub mod store;
pub mod terminal;
pub mod usage;
