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
            || withheld.iter().any(|withheld| withheld == name);
        is_passed && !is_excluded
    })
}

/// Announces the proxy in every spelling that tools look for. The sandbox's own loopback is reached
/// directly, unless a port of the host's is allowed: then the proxy has to tell the two apart.
pub fn proxy_variables(port: u16, reaches_host_loopback: bool) -> Vec<(String, String)> {
    let proxy = format!("http://127.0.0.1:{port}");
    let direct = if reaches_host_loopback {
        ""
    } else {
        "localhost,127.0.0.1,::1"
    };
    let upper = [
        ("HTTP_PROXY", &*proxy),
        ("HTTPS_PROXY", &proxy),
        ("ALL_PROXY", &proxy),
        ("NO_PROXY", direct),
    ];

    let mut variables = Vec::new();
    for (name, value) in upper {
        variables.push((name.to_owned(), value.to_owned()));
        variables.push((name.to_lowercase(), value.to_owned()));
    }
    variables.push(("NODE_USE_ENV_PROXY".into(), "1".into()));
    variables
}
