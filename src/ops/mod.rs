//! The operations. Each observes the world, asks the rules what to do, acts, and records what it
//! did.

pub mod action;
pub mod crew;
pub mod delivery;
pub mod dispatch;
pub mod doctor;
mod github_logins;
pub mod runs;
pub mod setup;
pub mod status;
pub mod tickets;
