//! The variables that a run's processes get. They are built from the dispatching shell's, never the terminal server's.

use super::Runner;
use crate::config::Config;
use crate::sys::process::REPOSITORY_VARIABLES;
use crate::sys::variables::Variables;

const EVERYWHERE: [&str; 10] = [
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
const OF_THE_SHELL: [&str; 8] = [
    "TMUX",
    "TMUX_PANE",
    "PWD",
    "OLDPWD",
    "SHLVL",
    "LINES",
    "COLUMNS",
    "_",
];

/// What the agent gets of this process's environment. `wanted` is what its CLI needs.
pub fn variables(runner: &dyn Runner, config: &Config, wanted: &[&str]) -> Variables {
    let among = |lists: &[&[&str]], name: &str| lists.iter().any(|names| names.contains(&name));
    let withheld = config.withheld_variables();

    Variables::of_this_process().only(|name| {
        let is_needed = among(&[&EVERYWHERE, wanted], name)
            || name.starts_with("LC_")
            || config.sandbox.pass_env.iter().any(|it| it == name);
        let is_passed = is_needed || runner.passes_variable(name);
        is_passed
            && !among(&[&REPOSITORY_VARIABLES, &OF_THE_SHELL], name)
            && !withheld.iter().any(|it| it == name)
    })
}

/// Announces the proxy in every spelling that tools look for. The sandbox's own loopback is reached directly,
/// unless a port of the host's is allowed: then the proxy has to tell the two apart.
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
    let both = upper.into_iter().flat_map(|(name, value)| {
        [name.to_owned(), name.to_lowercase()].map(|name| (name, value.to_owned()))
    });
    both.chain([("NODE_USE_ENV_PROXY".into(), "1".into())])
        .collect()
}
