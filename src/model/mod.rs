//! Defines the plain data that the other layers share: tickets, runs, pull requests and their
//! names. Nothing here does I/O.

pub mod activity;
pub mod address;
pub mod backend;
pub mod changes;
mod display;
pub mod event;
pub mod host;
pub mod name;
pub mod pattern;
pub mod pool;
pub mod presence;
pub mod pull;
pub mod run;
pub mod service;
pub mod spend;
pub mod start_failure;
pub mod ticket;
pub mod variable_names;
