//! The runners and terminals beside bubblewrap and tmux. `sbx`, `safehouse` and `cmux` are
//! stand-ins that refuse any argument which their documentation does not have. zellij is real.

use std::fs;

use serde_json::json;

use crate::world::{World, eventually, write};

pub const SBX: &str = r#"#!/bin/bash
log() { echo "$*" >> ~/sbx.log; }
case $1 in
  ls) test "$*" = "ls -q" && { cat ~/sbx.names 2> /dev/null; true; };;
  create) log "$@"; test "$2" = --name && [[ $3 =~ ^[a-z0-9.+-]+$ ]] && echo "$3" >> ~/sbx.names;;
  exec) shift; passed=(PATH="$PATH")
    while [[ $1 = -* ]]; do case $1 in
      -it | -i) shift;;
      -e) [[ $2 != *=* ]] || exit 64; passed+=("$2=${!2}"); shift 2;;
      -w) cd "$2" || exit; shift 2;;
      *) exit 64;;
    esac; done
    grep -qx "$1" ~/sbx.names || exit 65; shift; exec env -i "${passed[@]}" "$@";;
  *) exit 64;;
esac
"#;

pub const SAFEHOUSE: &str = r#"#!/bin/bash
echo "${*:1:7}" | head -1 >> ~/safehouse.log; passed=(PATH="$PATH" HOME="$HOME")
while [ "$1" != -- ]; do case $1 in
  --workdir=* | --add-dirs=*) ;;
  --add-dirs-ro=*) IFS=: read -ra paths <<< "${1#*=}"; ls -d "${paths[@]}" > /dev/null || exit 66;;
  --append-profile=*) cp "${1#*=}" ~/profile;;
  --env-pass=*) IFS=, read -ra names <<< "${1#*=}"; for name in "${names[@]}"; do passed+=("$name=${!name}"); done;;
  *) exit 64;;
esac; shift; done
shift; exec env -i "${passed[@]}" "$@"
"#;

/// Keeps its workspaces in tmux. Files in the home folder change it: `legacy` makes it an older
/// release, `flaky` makes it fail yet create, `twice` makes it create two, `late` hides them from
/// the next two listings, `elsewhere` puts them in a second window, `deaf` makes it fail to list
/// its windows, `shut` makes it refuse every caller, `wary` makes it want `--force`, and `clinging`
/// makes it keep its last workspace.
const CMUX: &str = r##"#!/bin/bash
echo "$*" >> ~/cmux.log; words=()
test ! -e ~/shut || { echo "Error: Access denied" >&2; exit 1; }
while [ $# -gt 0 ]; do case $1 in
    --json) shift;;
  --force) test -e ~/wary || exit 64; force=1; shift;;
  --id-format | --focus) test ! -e ~/legacy || exit 64; shift 2;;
  --name | --cwd | --command | --description | --workspace | --window | --icon | --color) declare "${1#--}=$2"; shift 2;;
  -*) exit 64;;
  *) words+=("$1"); shift;;
esac; done
case "${words[*]}" in
  "workspace list" | list-workspaces)
    if rm ~/hidden1 || rm ~/hidden2 || [[ -e ~/elsewhere && $window != second ]]; then echo '{"workspaces": []}'; exit; fi 2> /dev/null
    echo "{\"workspaces\": [$(tmux ls -F '{"id": "#{session_id}", "title": "renamed", "description": "groundcrew:#{s/_copy//:session_name}"}' 2> /dev/null | paste -sd, -)]}";;
  list-windows) test ! -e ~/legacy || { echo "Error: Unknown command: list-windows" >&2; exit 1; }
    test ! -e ~/deaf || { echo "Error: Failed to connect to socket" >&2; exit 1; }
    echo '[{"id": "first"}, {"id": "second"}]';;
    ping) echo PONG;;
  "workspace create" | new-workspace) test -n "$name" || exec tmux new -d -s empty sleep 600
    [[ $description = groundcrew:$name && $command != *\\* ]] || exit 64
    id=$(tmux new -dP -F '#{session_id}' -s "$name" -c "$cwd" "$command"); test ! -e ~/flaky || exit 1
    test ! -e ~/twice || tmux new -d -s "${name}_copy" sleep 600
    test ! -e ~/late || touch ~/hidden1 ~/hidden2
    if test -e ~/legacy; then echo "OK workspace:1"; else echo "{\"workspace_id\": \"$id\"}"; fi;;
  "set-status model "*) test ! -e ~/legacy;;
    close-workspace) [[ ! -e ~/wary || $force ]] || { echo "Error: confirmation_required" >&2; exit 1; }
    [[ ! -e ~/clinging || $(tmux ls | wc -l) -gt 1 ]] || exec echo OK
    [[ $workspace = \$* ]] && tmux kill-session -t "$workspace";;
  *) exit 64;;
esac
"##;

fn logged(world: &World, name: &str) -> String {
    fs::read_to_string(world.home.join(name)).unwrap_or_default()
}

#[test]
fn sdx_creates_one_sandbox_and_passes_secrets_by_name_to_the_hook_alone() {
    let mut world = World::new().with_runner(if cfg!(target_os = "linux") {
        "auto"
    } else {
        "sdx"
    });
    world.install("sbx", SBX);
    world.set_env("NPM_TOKEN", "npm-s3cret");
    world.set_env("AWS_SECRET_ACCESS_KEY", "private-marker");
    let sandbox = json!({"agent": "My_Claude", "template": "t:1", "kits": ["a", "b"], "setupCommand": "mkdir .agent; echo $NPM_TOKEN > .agent/setup"});
    world.config["models"]["definitions"]["claude"] =
        json!({"cmd": "agent-a {{sandbox}}", "sandbox": sandbox});
    world.linear.add(2);
    world.dispatch(1);
    let launch = world.launched(1, 1);
    assert_eq!(
        (launch.flags.as_str(), world.note(1, "setup").as_str()),
        ("groundcrew-my-claude", "npm-s3cret")
    );
    assert!(
        !launch
            .env
            .values()
            .any(|value| value.contains("s3cret") || value.contains("private-marker"))
    );
    world.crew("cleanup HRD-1");
    assert_eq!(
        logged(&world, "sbx.log"),
        format!(
            "create --name groundcrew-my-claude --template t:1 --kit a --kit b My_Claude {}\n",
            world.dev.display()
        )
    );
}

#[test]
fn sdx_needs_a_sandbox_block() {
    let world = World::new().with_runner("sdx");
    world.linear.add(1);
    world.attempt("run").exits(1).says("sbx is not installed");
    world.install("sbx", SBX);
    world
        .attempt("run")
        .exits(1)
        .says("models.definitions.claude.sandbox.agent");
}

#[test]
fn safehouse_wraps_the_hook_and_the_agent_apart_and_sees_the_agents_name() {
    let mut world = World::new().with_runner("safehouse");
    world.install("safehouse", SAFEHOUSE);
    world.set_env("NPM_TOKEN", "npm-s3cret");
    world.land(".groundcrew/setup.sh", "true");
    let said = world.ask_agent(1, "curl -s http://denied.test/");
    let log = logged(&world, "safehouse.log");
    let hook = log.lines().find(|line| line.ends_with("-- bash")).unwrap();
    let agent = log.lines().last().unwrap();
    assert!(
        hook.contains("NPM_TOKEN")
            && !agent.contains("NPM_TOKEN")
            && agent.ends_with("/shim/agent-a")
            && !log.contains("s3cret"),
        "{log}"
    );
    assert!(
        said.contains("does not allow denied.test:80")
            && logged(&world, "profile").contains("(deny network-outbound")
    );
}

#[test]
fn a_command_that_calls_safehouse_itself_is_not_wrapped_again() {
    let mut world = World::new().with_runner("safehouse");
    world.install("safehouse", SAFEHOUSE);
    world.config["models"]["definitions"]["claude"]["cmd"] = "safehouse -- agent-a".into();
    world.dispatch(1);
    assert!(!logged(&world, "safehouse.log").contains("--workdir"));
}

fn in_cmux() -> World {
    let mut world = World::new();
    world.install("cmux", CMUX);
    world.config["workspaceKind"] = "auto".into();
    world
}

#[test]
fn cmux_is_preferred_and_its_workspace_is_found_and_closed_however_it_behaves() {
    for marker in ["current", "legacy", "twice", "late", "elsewhere"] {
        let world = in_cmux();
        write(world.home.join(marker), "");
        world.dispatch(1);
        assert!(
            logged(&world, "cmux.log")
                .contains("set-status model claude --icon sparkle --color #C15F3C --workspace ")
        );
        assert!(
            !world.home.join("hidden2").exists(),
            "the start did not wait for the listing"
        );
        world
            .attempt("doctor --ticket HRD-1")
            .says("[ok] Workspace pane open")
            .says("cmux select-workspace");
        world.crew("interrupt HRD-1");
        assert_eq!(
            (world.tmux(&["ls"]).stdout.as_str(), world.agents(1)),
            ("", 0),
            "{marker}"
        );
    }
}

#[test]
fn a_cmux_that_refuses_this_process_is_passed_over() {
    let world = in_cmux();
    write(world.home.join("shut"), "");
    world.dispatch(1);
    assert_eq!(world.windows(), [1]);
}

#[test]
fn a_workspace_is_closed_though_cmux_wants_force_or_keeps_its_last() {
    for marker in ["wary", "clinging"] {
        let world = in_cmux();
        write(world.home.join(marker), "");
        write(world.home.join(".tmux.conf"), "set -g remain-on-exit on");
        world.dispatch(1);
        world.crew("interrupt HRD-1");
        assert!(!world.tmux(&["ls"]).stdout.contains("hrd-1"), "{marker}");
    }
}

#[test]
fn a_cmux_that_cannot_list_its_windows_means_unknown_and_not_gone() {
    let world = in_cmux();
    world.dispatch(1);
    world.sh(&world.home, "touch elsewhere deaf");
    world
        .attempt("doctor --ticket HRD-1")
        .says("[? ] Workspace pane open")
        .says("Failed to connect");
}

#[test]
fn a_workspace_that_cmux_made_while_failing_is_closed() {
    let world = in_cmux();
    write(world.home.join("flaky"), "");
    world.linear.add(1);
    world
        .attempt("run")
        .exits(1)
        .says("cannot open a cmux window");
    assert!(world.tmux(&["ls"]).stdout.is_empty() && world.worktrees().is_empty());
}

#[test]
#[ignore = "needs zellij 0.44; scripts/test runs it where that is installed"]
fn needs_zellij_a_run_lives_in_a_tab() {
    struct Session<'a>(&'a World);
    impl Drop for Session<'_> {
        fn drop(&mut self) {
            let _ = self
                .0
                .command("zellij")
                .args(["kill-session", "groundcrew"])
                .output();
        }
    }
    let mut world = World::new();
    // As when it is busy: a new tab's id is not printed, and neither is the first answer to each
    // question.
    let busy =
        r#"case $4 in new-tab) exec > /dev/null;; list-*) mkdir ~/$4 2> /dev/null && exit;; esac"#;
    world.install(
        "zellij",
        &format!(
            "#!/bin/sh\n{busy}\nexec {} \"$@\"",
            crate::world::installed("zellij").display()
        ),
    );
    world.set_env("ZELLIJ_SOCKET_DIR", world.root.join("z"));
    world.set_env("TMPDIR", world.root.clone());
    world.config["workspaceKind"] = "zellij".into();
    let _session = Session(&world);
    world.linear.add(12);
    world.dispatch(1);
    world
        .attempt("doctor --ticket HRD-1")
        .says("[ok] Workspace pane open")
        .says("zellij attach groundcrew");
    world.crew("interrupt HRD-1");
    eventually("its tab alone to close", || {
        let tabs = world.sh(
            &world.home,
            "zellij --session groundcrew action query-tab-names",
        );
        tabs.lines()
            .filter(|name| name.starts_with("hrd-"))
            .eq(["hrd-12"])
    });
    world.crew("resume HRD-1");
    world.launched(1, 2);
}
