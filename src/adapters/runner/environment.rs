//! Chooses the variables that a run's processes get. They are taken from the dispatching shell's,
//! never from the terminal server's.

use super::Runner;
use crate::config::Config;
use crate::sys::process::REPOSITORY_VARIABLES;
use crate::sys::variables::Variables;

const ALWAYS_PASSED: [&str; 10] = [
    "LANG",
    "LANGUAGE",
    "TZ",
    "TERM",
    "COLORTERM",
    "NO_COLOR",
    "GIT_AUTHOR_NAME",
    "GIT_AUTHOR_EMAIL",
    "GIT_COMMITTER_NAME",
    "GIT_COMMITTER_EMAIL",
];

/// These describe the dispatcher's own shell and terminal, not the window's.
const SHELL_VARIABLES: [&str; 8] = [
    "TMUX",
    "TMUX_PANE",
    "PWD",
    "OLDPWD",
    "SHLVL",
    "LINES",
    "COLUMNS",
    "_",
];

/// These say that crew was started from inside Claude Code. With them an agent refuses to start as
/// a nested one, or keeps no conversation to resume.
const OUTER_AGENT_VARIABLES: [&str; 2] = ["CLAUDECODE", "CLAUDE_CODE_CHILD_SESSION"];

/// Returns what the agent gets of this process's environment. `wanted` is what its CLI needs.
pub fn variables(runner: &dyn Runner, config: &Config, wanted: &[&str]) -> Variables {
    let withheld = config.withheld_variables();

    Variables::of_this_process().only(|name| {
        let is_passed = ALWAYS_PASSED.contains(&name)
            || wanted.contains(&name)
            || name.starts_with("LC_")
            || config.sandbox.pass_env.iter().any(|passed| passed == name)
            || runner.passes_variable(name);
        let is_excluded = REPOSITORY_VARIABLES.contains(&name)
            || SHELL_VARIABLES.contains(&name)
            || OUTER_AGENT_VARIABLES.contains(&name)
            || withheld.iter().any(|withheld| withheld == name);
        is_passed && !is_excluded
    })
}
