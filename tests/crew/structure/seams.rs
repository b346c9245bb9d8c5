//! What lies behind each seam is named nowhere else.

use super::source::{Module, modules};

/// The modules outside `allowed` for which `knows` holds.
fn outside(allowed: &[&str], knows: impl Fn(&Module) -> bool) -> Vec<String> {
    let knowing: Vec<_> = modules().into_iter().filter(knows).collect();
    for folder in allowed {
        assert!(
            knowing.iter().any(|module| module.is_in(folder)),
            "{folder} needs no exception any more"
        );
    }
    knowing
        .iter()
        .filter(|module| !allowed.iter().any(|folder| module.is_in(folder)))
        .map(Module::name)
        .collect()
}

#[test]
fn only_a_source_and_its_config_know_which_tracker_it_is() {
    let sources = [
        "adapters/source",
        "config/sources",
        "config/file",
        "config/resolve",
    ];
    // `--no-linear`, and the help for `--project`.
    let flags = ["ui/cli/doctor", "ui/cli/init"];
    let names_linear = |module: &Module| {
        module
            .words
            .iter()
            .any(|word| word.to_lowercase().contains("linear"))
    };
    assert_eq!(
        outside(&[&sources[..], &flags].concat(), names_linear),
        [""; 0]
    );
}

#[test]
fn only_the_runners_know_which_runner_a_run_has() {
    let names_a_kind = |module: &Module| {
        module
            .words
            .windows(3)
            .any(|words| words == ["RunnerKind", ":", ":"])
    };
    assert_eq!(
        outside(&["adapters/runner", "model/pool"], names_a_kind),
        [""; 0]
    );

    let reads_settings = |module: &Module| module.words.iter().any(|word| word == "sdx_sandbox");
    assert_eq!(
        outside(&["adapters/runner", "model/run"], reads_settings),
        [""; 0]
    );
}

#[test]
fn only_the_link_and_the_keeper_know_that_they_are_sockets() {
    let is_local =
        |word: &String| ["UnixStream", "UnixListener", "supervisor_lock"].contains(&word.as_str());
    let uses_sockets = |module: &Module| {
        module.words.iter().any(is_local)
            || module
                .imports
                .iter()
                .any(|path| path.starts_with(&["sys".into(), "ipc".into()]))
    };
    assert_eq!(
        outside(
            &[
                "runtime/link",
                "runtime/keeper",
                "runtime/cluster",
                "sys/ipc"
            ],
            uses_sockets
        ),
        [""; 0]
    );
}
