//! crew turns a backlog into pull requests on its user's own workstation.
//!
//! The modules are in layers, and imports point down only. `docs/architecture.md` describes them.

// Front ends
mod cli;
mod cockpit;
mod mcp;
mod web;

// Operations
mod action;
mod crew;
mod delivery;
mod demo;
mod dispatch;
mod doctor;
mod lifecycle;
mod onboarding;
mod publish;
mod status;
mod supervisor;

// Adapters
mod agent;
mod autostart;
mod git;
mod github;
mod notify;
mod sandbox;
mod secrets;
mod source;
mod store;
mod terminal;
mod usage;

// Rules
mod rules;

// Base
mod activity;
#[cfg(test)]
mod arbitrary;
mod beneath;
mod config;
mod error;
mod event;
mod failpoint;
mod files;
mod host;
mod http;
mod ipc;
mod json;
mod lock;
mod log;
mod name;
mod paths;
mod pattern;
mod process;
mod progress;
mod pull;
mod run;
mod secret;
mod service;
mod shutdown;
mod template;
mod text;
mod ticket;
mod variables;
mod wait;

fn main() -> std::process::ExitCode {
    cli::main()
}
