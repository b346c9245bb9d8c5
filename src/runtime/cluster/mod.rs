//! Runs a sandbox on another machine, with three processes of crew's.
//!
//! - [`host`] stands where a keeper would, so a supervisor cannot tell the difference.
//! - [`job`] is the first process of a Swarm job, and has a real keeper beside it.
//! - [`relay`] joins their connections, since neither can be dialled.
//!
//! Between the two ends runs a [`wire`], over which a [`mirror`] keeps their files alike. The host
//! trusts nothing that a job sends.

pub mod host;
pub mod job;
mod messages;
mod mirror;
pub mod relay;
mod wire;

#[cfg(test)]
mod tests;
