//! crew turns a backlog into pull requests on its user's own workstation.
//!
//! Each folder is a layer, and imports point down only. `docs/architecture.md` describes them.

mod adapters;
mod config;
mod error;
mod model;
mod ops;
mod output;
mod rules;
mod runtime;
mod sys;
mod ui;

fn main() -> std::process::ExitCode {
    sys::process::never_inherit(config::sources::CREDENTIAL_VARIABLES);
    ui::cli::main()
}
