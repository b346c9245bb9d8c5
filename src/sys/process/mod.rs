//! Provides the one way to run a subprocess: from an argv, with a time limit and a log line, and
//! without crew's own secrets.

mod command;
mod output;
mod pipes;
mod programs;
pub mod terminal;
pub mod tree;
mod watchdog;

pub use self::command::{Command, never_inherit};
pub use self::output::Output;
pub use self::programs::{find_program, install_command, path_folders};

/// Set inside a git hook or alias, these would point any git that crew starts at the wrong
/// repository.
pub const REPOSITORY_VARIABLES: [&str; 17] = [
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_IMPLICIT_WORK_TREE",
    "GIT_COMMON_DIR",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_QUARANTINE_PATH",
    "GIT_NAMESPACE",
    "GIT_PREFIX",
    "GIT_CONFIG",
    "GIT_SHALLOW_FILE",
    "GIT_GRAFT_FILE",
    "GIT_LITERAL_PATHSPECS",
    "GIT_GLOB_PATHSPECS",
    "GIT_NOGLOB_PATHSPECS",
    "GIT_ICASE_PATHSPECS",
];
