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

/// These say that crew was started from inside an agent, an editor or a package manager's script.
/// With them an agent refuses to start as a nested one, keeps no conversation to resume, looks for
/// an editor that is not its own, or takes the network to be off.
const OUTER_PROGRAM_VARIABLES: [&str; 14] = [
    "CLAUDECODE",
    "CLAUDE_CODE_CHILD_SESSION",
    "CLAUDE_CODE_ENTRYPOINT",
    "CLAUDE_CODE_SESSION_ID",
    "CLAUDE_CODE_SSE_PORT",
    "CLAUDE_PROJECT_DIR",
    "CODEX_SANDBOX",
    "CODEX_SANDBOX_NETWORK_DISABLED",
    "CODEX_THREAD_ID",
    "CURSOR_AGENT",
    "GEMINI_CLI",
    "OPENCODE",
    "INIT_CWD",
    "npm_config_local_prefix",
];

/// Returns what every process of a run gets of this process's environment.
pub fn variables(runner: &dyn Runner, config: &Config) -> Variables {
    let passed = from_shell(config, |name| {
        ALWAYS_PASSED.contains(&name)
            || name.starts_with("LC_")
            || config.sandbox.pass_env.iter().any(|passed| passed == name)
            || runner.passes_variable(name)
    });
    with_own_programs(runner, passed)
}

/// Returns the wanted variables of this process, less those that no run may have.
pub fn from_shell(config: &Config, is_wanted: impl Fn(&str) -> bool) -> Variables {
    let withheld = config.withheld_variables();
    Variables::of_this_process().only(|name| {
        let is_excluded = REPOSITORY_VARIABLES.contains(&name)
            || SHELL_VARIABLES.contains(&name)
            || OUTER_PROGRAM_VARIABLES.contains(&name)
            || withheld.iter().any(|withheld| withheld == name);
        is_wanted(name) && !is_excluded
    })
}

/// Adds to `PATH` the folders in which installers put programs under the run's own home folder. The
/// user's shell has them only if the user has installed something there.
fn with_own_programs(runner: &dyn Runner, variables: Variables) -> Variables {
    let Some((path, home)) = variables.get("PATH").zip(variables.get("HOME")) else {
        return variables;
    };
    if !runner.capabilities().has_own_home {
        return variables;
    }

    let mut folders: Vec<String> = path.split(':').map(str::to_owned).collect();
    for folder in [".local/bin", ".cargo/bin", "go/bin"].map(|name| format!("{home}/{name}")) {
        if !folders.contains(&folder) {
            folders.push(folder);
        }
    }
    variables.with([("PATH", folders.join(":"))])
}
