//! Talks to the systems outside crew, with one module for each. No adapter calls another: the
//! operations combine them.

pub mod agent;
pub mod autostart;
pub mod awake;
pub mod git;
pub mod github;
pub mod notify;
pub mod packages;
pub mod runner;
pub mod secrets;
pub mod source;
pub mod store;
pub mod terminal;
pub mod usage;
