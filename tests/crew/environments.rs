//! The repository's file: copied files, ports, variables, services, and the ways in.

use std::net::TcpListener;

use crate::supervisor::on_each_runner;
use crate::world::{World, eventually, write};

/// A web server that answers with its ticket.
pub const WEB: &str = r#"[services.web]
command = '''perl -MIO::Socket::INET -e '$s = IO::Socket::INET->new(LocalAddr => "127.0.0.1:$ENV{CREW_PORT_WEB}", Listen => 5, ReuseAddr => 1) or die;
  while ($c = $s->accept) { sysread $c, $_, 999; print $c "HTTP/1.0 200 OK\r\n\r\n$ENV{CREW_TICKET}"; close $c }' '''
ready = { http = "http://localhost:${CREW_PORT_WEB}/" }
"#;

pub fn describe(world: &World, text: &str) {
    world.land(".groundcrew/config.toml", text);
}

fn get(world: &World, port: impl std::fmt::Display) -> String {
    world.sh(
        &world.home,
        &format!("curl -sm9 http://127.0.0.1:{port}/ || echo refused"),
    )
}

#[test]
fn each_run_has_its_own_stable_port_which_the_host_can_reach() {
    on_each_runner(|world| {
        let usual = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port();
        describe(
            &world,
            &format!(
                "[ports]\nweb = {{ canonical = {usual} }}\n[env]\nURL = 'http://localhost:${{CREW_PORT_WEB}}'\n{WEB}"
            ),
        );
        let [first, second] = [1, 2].map(|number| {
            assert_eq!(
                world.ask_agent(number, "curl -s $URL"),
                format!("HRD-{number}")
            );
            world.launched(number, 1).env["CREW_PORT_WEB"].clone()
        });
        assert_eq!(
            [
                get(&world, &first),
                get(&world, &second),
                get(&world, usual)
            ],
            ["HRD-1", "HRD-2", "refused"]
        );
        for id in ["HRD-2", "HRD-1"] {
            world.crew(&format!("focus {id}"));
            assert_eq!(get(&world, usual), id);
        }
        world.crew("interrupt HRD-1");
        world.crew("resume HRD-1");
        assert_eq!(
            (
                &world.launched(1, 2).env["CREW_PORT_WEB"],
                get(&world, usual).as_str()
            ),
            (&first, "HRD-1")
        );
        world.crew("cleanup HRD-1");
        assert_eq!([get(&world, first), get(&world, usual)], ["refused"; 2]);
    });
}

#[test]
fn copy_brings_ignored_files_and_nothing_from_outside() {
    let world = World::new();
    world.land(".gitignore", ".agent/\n.env*\nlocal/\n*.local.yml\n");
    describe(
        &world,
        "copy = ['.env*', 'local', 'config/*.local.yml', 'notes.txt', 'absent']",
    );
    write(world.home.join("outside/secret"), "private-marker");
    world.sh(&world.clone, "mkdir -p config local/deep; echo a > .env; echo b > local/deep/b; echo c > config/c.local.yml; echo d > notes.txt
        ln -s ~/outside/secret .env.linked; ln -s ../../../../outside local/out; ln -s deep/b local/in");
    let worktree = world.dispatch(1);
    assert_eq!(
        world.sh(
            &worktree,
            "cat .env local/deep/b config/c.local.yml local/in; ls -A . local | grep -cE 'notes|linked|out' || true"
        ),
        "a\nb\nc\nb\n0"
    );
}

#[test]
fn a_mistake_in_the_file_fails_that_repositorys_ticket_only() {
    let mut world = World::new();
    world.add_repository("acme/web", "main");
    describe(&world, "[env]\nA = 'a'\nB = '${NOPE}'");
    world.linear.add(1);
    world
        .linear
        .add_with(2, |issue| issue.description = "acme/web".into());
    world
        .attempt("run")
        .exits(1)
        .says(".groundcrew/config.toml, line 3: `env.B` uses ${NOPE}");
    assert_eq!(
        (world.worktrees(), world.linear.state(1)),
        (vec![2], "Todo")
    );
}

#[test]
fn the_hook_the_services_and_the_agent_share_the_variables_and_start_in_order() {
    on_each_runner(|world| {
        let note = |who: &str| {
            format!(
                "mkdir -p .agent; echo {who} $CREW_BRANCH $CREW_MODEL $A ${{COMPOSE_PROJECT_NAME%-*}} $CREW_WORKTREE >> .agent/order"
            )
        };
        world.land(".groundcrew/setup.sh", &note("hook"));
        describe(&world, &format!(
            "[env]\nA = '${{CREW_TICKET}}-${{B:-b}}'\n[services.slow]\ncommand = 'sleep 0.3; {}; sleep 599'\nready = {{ command = 'grep -q service .agent/order' }}
             [services.never]\ncommand = 'sleep 599'\nready = {{ command = 'false' }}\nwait = false",
            note("service")
        ));
        let line = |who| {
            format!(
                "{who} {} claude HRD-1-b crew-hrd-1 {}",
                world.branch(1),
                world.worktree(1).display()
            )
        };
        assert_eq!(
            world.ask_agent(1, &format!("{}; cat .agent/order", note("agent"))),
            ["hook", "service", "agent"].map(line).join("\n")
        );
    });
}

#[test]
fn a_failing_service_is_restarted_shown_and_told_to_the_agent() {
    let world = World::new();
    describe(&world, "[services.api]\ncommand = 'mkdir -p .agent; echo >> .agent/starts; echo address in use; exit 3'\nready = { command = 'false' }\nrestart = 'on-failure'
        [services.late]\ncommand = 'sleep 599'\nready = { command = 'false', timeoutMilliseconds = 100 }
        [services.worker]\ncommand = 'until test -e .agent/die; do sleep 0.05; done; echo out of memory; exit 4'");
    world.agent_does("touch .agent/die; read -r line; echo \"$line\" > .agent/heard");
    let worktree = world.dispatch(1);
    let prompt = world.launched(1, 1).prompt;
    assert!(
        prompt.contains("api has failed: it exited with status 3")
            && prompt.contains("late has failed: it was not ready within 0.1 s"),
        "{prompt}"
    );
    assert!(world.note(1, "heard").contains("out of memory"));
    eventually("a restart", || {
        std::fs::read(worktree.join(".agent/starts")).unwrap().len() >= 2
    });
    world
        .attempt("doctor --ticket HRD-1")
        .says("[--] Service api (it exited with status 3)")
        .says("Last output of api (address in use)");
}

#[test]
fn a_missing_server_is_an_error_with_its_install_command() {
    let world = World::new();
    describe(
        &world,
        "[env]\nPATH = '${HOME}/only-sh'\n[services.cache]\npreset = 'redis'",
    );
    world.sh(&world.home, "mkdir only-sh; ln -s /bin/sh only-sh");
    world.linear.add(1);
    world.crew("run");
    world.await_verdict(
        1,
        "failed-launch: the server of the service cache is not installed; run `",
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_host_port_and_a_cache_are_there_only_when_the_user_lists_them() {
    let mut world = World::sandboxed();
    let listed = crate::sandbox::serve();
    let other = crate::sandbox::serve();
    world.config["sandbox"] =
        serde_json::json!({"hostPorts": [listed.rsplit(':').next().unwrap()], "caches": ["npm"]});
    let script = format!(
        "for host in {listed} {other}; do curl -sm9 $host || echo refused; done; echo $CREW_TICKET >> ~/.npm/seen; cat ~/.npm/seen"
    );
    world.ask_agent(1, &script);
    assert_eq!(world.ask_agent(2, &script), "served\nrefused\nHRD-1\nHRD-2");
    assert!(!world.home.join(".npm").exists());
}

#[test]
fn teardown_runs_only_when_the_worktree_really_goes() {
    let world = World::new();
    describe(
        &world,
        "teardown = 'echo $CREW_TICKET >> ~/torn-down; exit 1'",
    );
    write(world.dispatch(1).join("work.txt"), "work");
    world.attempt("cleanup HRD-1").exits(1);
    assert!(!world.home.join("torn-down").exists());
    world
        .crew("cleanup HRD-1 --force")
        .says("its teardown failed");
    assert_eq!(
        (
            world.sh(&world.home, "cat torn-down").as_str(),
            world.worktrees()
        ),
        ("HRD-1", vec![])
    );
}

#[test]
fn a_slow_teardown_is_announced_and_holds_up_no_start() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    describe(
        &world,
        "teardown = 'until test -e ~/go-on; do sleep 0.05; done'",
    );
    world.dispatch(1);
    world.linear.set_state(1, "Done");
    world.linear.add(2);
    let mut tick = world.spawn("run");
    tick.await_words("running its teardown");
    world.launched(2, 1);
    write(world.home.join("go-on"), "");
    assert_eq!((tick.finish(), world.worktrees()), (Some(0), vec![2]));
}

#[test]
fn exec_passes_streams_and_status_with_or_without_an_agent() {
    on_each_runner(|world| {
        world.dispatch(1);
        for line in ["interrupt HRD-1", "resume HRD-1"] {
            let script = "echo in | crew exec HRD-1 -- sh -c 'cat; echo $CREW_TICKET >&2; git commit -qm Inside --allow-empty; exit 7' 2> errors || echo $?; cat errors";
            assert_eq!(world.sh(&world.home, script), "in\n7\nHRD-1");
            world.crew(line);
        }
        assert_eq!(
            world.sh(&world.worktree(1), "git log --format=%s | xargs"),
            "Inside Inside Start"
        );
    });
}

#[test]
fn panes_open_beside_the_agent_in_its_sandbox_and_close_with_it() {
    on_each_runner(|world| {
        describe(
            &world,
            "[[panes]]\nname = 'shell'\n[[panes]]\ncommand = 'echo pane of $CREW_TICKET; sleep 599'",
        );
        world.dispatch(1);
        let screens = || {
            world.sh(
                &world.home,
                "tmux list-panes -t groundcrew:hrd-1 -F '#D' | xargs -n1 tmux capture-pane -pt",
            )
        };
        eventually("the command's pane", || screens().contains("pane of HRD-1"));
        let shell = world.sh(
            &world.home,
            "tmux list-panes -t groundcrew:hrd-1 -F '#D #T' | grep shell | cut -d' ' -f1",
        );
        world.tmux(&[
            "send-keys",
            "-t",
            &shell,
            "echo typed in $CREW_TICKET",
            "Enter",
        ]);
        eventually("the shell's pane", || screens().contains("typed in HRD-1"));
        world.tmux(&["send-keys", "-t", "groundcrew:hrd-1", "C-c"]);
        eventually("the window to close", || world.windows().is_empty());
    });
}

#[test]
fn work_that_appears_during_the_teardown_is_saved() {
    on_each_runner(|world| {
        describe(&world, "teardown = 'echo late > notes.txt'");
        let worktree = world.dispatch(1);
        world.crew("interrupt HRD-1");
        world.commit(&worktree, "work.txt", "work");
        world.sh(&worktree, "git push -q origin HEAD");
        world.crew("cleanup HRD-1").says("is saved as refs/crew/");
        assert_eq!(
            world.sh(
                &world.clone,
                "git show $(git for-each-ref --format='%(refname)' refs/crew):notes.txt"
            ),
            "late"
        );
    });
}
