//! `crew doctor`: reports whether this machine is ready, or where one ticket stands.

mod findings;
mod forecast;
pub mod github;
pub mod machine;
mod models;
mod run_state;
mod sandbox;
mod sections;
pub mod ticket;
