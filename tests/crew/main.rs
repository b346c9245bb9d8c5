//! End-to-end tests of the binary, with real git, tmux and bubblewrap. The trackers, GitHub,
//! codexbar and the agent are stand-ins.

#![allow(clippy::unwrap_used, clippy::expect_used)]

mod adoption;
mod agents;
mod backends;
mod cleanup;
mod clones;
#[cfg(target_os = "linux")]
mod cluster;
mod cockpit;
mod config;
#[cfg(target_os = "linux")]
mod container;
mod crashes;
#[cfg(target_os = "linux")]
mod dashboard;
#[cfg(target_os = "linux")]
mod databases;
#[cfg(target_os = "linux")]
mod delivery;
mod dispatch;
mod doctor;
mod environments;
mod existing_work;
#[cfg(target_os = "linux")]
mod feedback;
mod layers;
mod lifecycle;
mod local_tickets;
#[cfg(target_os = "linux")]
mod mcp;
mod model;
#[cfg(target_os = "linux")]
mod night;
mod onboarding;
mod outages;
#[cfg(target_os = "linux")]
mod pulls;
#[cfg(target_os = "linux")]
mod real_agents;
#[cfg(target_os = "linux")]
mod sandbox;
mod secrets;
#[cfg(target_os = "linux")]
mod sources;
mod status;
mod structure;
mod supervisor;
#[cfg(target_os = "linux")]
mod upgrade;
mod watch;
#[cfg(target_os = "linux")]
mod workstations;
// Only the tests that need Linux use the stand-ins for GitHub and Jira.
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
mod world;
