//! End-to-end tests of the binary, with real git, tmux and bubblewrap. Linear, gh, codexbar and the agent are stand-ins.

#![allow(clippy::unwrap_used, clippy::expect_used)]

mod adoption;
mod agents;
mod backends;
mod cleanup;
mod clones;
mod config;
#[cfg(target_os = "linux")]
mod container;
mod crashes;
#[cfg(target_os = "linux")]
mod delivery;
mod dispatch;
mod doctor;
mod environments;
mod existing_work;
#[cfg(target_os = "linux")]
mod feedback;
mod lifecycle;
mod local_tickets;
mod model;
mod outages;
#[cfg(target_os = "linux")]
mod real_agents;
#[cfg(target_os = "linux")]
mod sandbox;
mod secrets;
mod supervisor;
mod watch;
mod world;
