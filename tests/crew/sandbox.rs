//! What an agent in bubblewrap can and cannot do. Every target belongs to the test's own world.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::net::UnixListener;

use serde_json::json;

use crate::world::{World, eventually, write};

/// A web server on loopback that answers "served". Returns its address.
pub fn serve() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let _ = client.read(&mut [0; 4096]);
            let _ = client.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 7\r\n\r\nserved\n");
        }
    });
    address
}

impl World {
    /// Waits until the ticket's branch on the host ends with a commit of this subject.
    #[track_caller]
    pub fn await_commit(&self, number: u32, subject: &str) {
        let last = format!("git log -1 --format=%s {}", self.branch(number));
        eventually(subject, || self.sh(&self.clone, &last) == subject);
    }

    /// Dispatches a ticket whose agent runs whatever [`Self::tell`] hands it.
    pub fn dispatch_obedient(&self, number: u32) {
        self.agent_does(
            "while sleep 0.02; do test -e .agent/order || continue
            mv .agent/order .agent/doing; bash -e .agent/doing > .agent/said 2>&1; echo $? > .agent/status; done",
        );
        self.dispatch(number);
    }

    /// The exit status and the output of `script`, run by an obedient agent.
    #[track_caller]
    pub fn attempt_inside(&self, number: u32, script: &str) -> crate::world::Said {
        let folder = self.worktree(number).join(".agent");
        let _ = std::fs::remove_file(folder.join("status"));
        write(folder.join("draft"), script);
        std::fs::rename(folder.join("draft"), folder.join("order")).unwrap();
        let status = self.note(number, "status").parse().unwrap();
        crate::world::Said {
            status,
            stdout: std::fs::read_to_string(folder.join("said")).unwrap(),
            stderr: String::new(),
        }
    }

    #[track_caller]
    pub fn tell(&self, number: u32, script: &str) -> String {
        self.attempt_inside(number, script)
            .exits(0)
            .stdout
            .trim()
            .into()
    }
}

#[test]
fn everyday_git_works_and_reaches_the_tickets_branch() {
    let world = World::sandboxed();
    world.ask_agent(
        1,
        "echo a > a; git add a; git commit -qm First; echo b >> a; git stash -q; git fetch -q origin
        git rebase -q origin/main; git stash pop -q; git commit -qam Final --amend; git diff --stat main; git gc -q",
    );
    world.await_commit(1, "Final");
    eventually("a clean worktree", || {
        world
            .sh(
                &world.worktree(1),
                "git --no-optional-locks status --porcelain",
            )
            .is_empty()
    });
    assert_eq!(
        world.sh(&world.worktree(1), "git log -1 --format=%an"),
        "Dev"
    );
}

#[test]
fn an_ordinary_user_is_sandboxed_too() {
    let mut world = World::sandboxed();
    if rustix::process::geteuid().is_root() {
        let program = world.bin.join("crew");
        world.sh(
            &world.root,
            &format!(
                "cp {} {}; chown -R 65534:65534 .",
                world.program.display(),
                program.display()
            ),
        );
        world.set_env(
            "PATH",
            format!("{}:/usr/local/bin:/usr/bin:/bin", world.bin.display()),
        );
        world.program = program;
        world.user = Some(65534);
    }
    let said = world.ask_agent(
        1,
        &format!(
            "git commit -qm Mine --allow-empty; test ! -e {}/README.md; id -u",
            world.clone.display()
        ),
    );
    assert_ne!(said, "0");
    world.await_commit(1, "Mine");
    world
        .crew_in(
            &world.home,
            &[
                "exec",
                "HRD-1",
                "sh",
                "-c",
                "mkdir -p ~/go/mod/a; chmod -R a-w ~/go",
            ],
        )
        .exits(0);
    world.crew("cleanup HRD-1 --force");
    assert_eq!(
        world.sh(&world.state_dir(), "find . -name go"),
        "",
        "a read-only cache is left"
    );
}

#[test]
fn the_clone_cannot_be_changed() {
    let world = World::sandboxed();
    let fingerprint =
        "git rev-parse main; cat .git/config; ls .git/hooks; git status --porcelain; git fsck";
    let before = world.sh(&world.clone, fingerprint);
    let clone = world.clone.display();
    world.ask_agent(
        1,
        &format!(
            "git commit -qm Mine --allow-empty; git update-ref refs/heads/main HEAD; git config crew.marker 1; set +e
         echo x >> {clone}/.git/config; echo x > {clone}/README.md; rm -rf {clone}/.git/objects/??
         ! git push origin HEAD:main && ! rm .git && ! echo x > .git"
        ),
    );
    world.crew("interrupt HRD-1");
    assert_eq!(world.sh(&world.clone, fingerprint), before);
    world.await_commit(1, "Mine");
}

#[test]
fn private_files_other_runs_state_and_sockets_are_out_of_sight() {
    let mut world = World::sandboxed();
    world.set_env("AWS_SECRET_ACCESS_KEY", "private-marker");
    world.set_env(
        "PATH",
        format!(
            "{}:{}:{}",
            world.env["PATH"],
            world.home.display(),
            world.clone.display()
        ),
    );
    let other = world.dispatch(2);
    let files = [
        world.home.join(".ssh/id_ed25519"),
        world.clone.join(".env"),
        other.join("x"),
        world.state_dir().join("x"),
        world.root.join("x"),
    ];
    files.iter().for_each(|path| write(path, "private-marker"));
    let _listener = UnixListener::bind(world.bin.join("keys.sock")).unwrap();
    let files = files.map(|path| path.display().to_string()).join(" ");
    let seen = world.ask_agent(1, &format!(
        "set +e; cat README.md {files} /etc/shadow /proc/*/environ; env; find {} -exec test -S {{}} \\; -print; grep CapEff /proc/self/status; crew --version",
        world.root.display()
    ));
    assert!(
        seen.contains("hello")
            && seen.contains("CapEff:\t0000000000000000")
            && seen.contains("crew 0."),
        "{seen}"
    );
    for private in [
        "private-marker",
        "lin_api",
        "keys.sock",
        "control.sock",
        "tmux-0/default",
        "root:",
    ] {
        assert!(!seen.contains(private), "{private} is in {seen}");
    }
}

#[test]
fn toolchains_are_readable_without_their_credentials() {
    let mut world = World::sandboxed();
    let home = world.home.clone();
    write(home.join(".cargo/credentials.toml"), "private-marker");
    write(
        home.join(".nvm/versions/node/v1/etc/npmrc"),
        "private-marker",
    );
    write(home.join(".local/share/keyrings/login"), "private-marker");
    write(home.join(".rustup/version"), "rust 1\n");
    world.sh(&home, "mkdir -p .cargo/bin .local/bin apps; printf '#!/bin/sh\\ncat ~/.rustup/version' > .cargo/bin/tool
        printf '#!/bin/sh\\necho linked' > apps/real; chmod +x .cargo/bin/tool apps/real; ln -s ~/apps/real .local/bin/app");
    world.set_env(
        "PATH",
        format!(
            "{}:{1}/.cargo/bin:{1}/.local/bin",
            world.env["PATH"],
            home.display()
        ),
    );
    let said = world.ask_agent(1, "tool; app; mkdir ~/.cargo/registry; ! touch ~/.cargo/bin/x 2> /dev/null; grep -rs private-marke[r] ~/.cargo ~/.nvm ~/.local/share || true");
    assert_eq!(said, "rust 1\nlinked");
}

#[test]
fn mounts_and_variables_are_added_by_the_config() {
    let mut world = World::sandboxed();
    write(world.home.join("data/set"), "data\n");
    write(world.home.join("out/keep"), "");
    world.set_env("WANTED", "passed");
    world.config["sandbox"] =
        json!({"mounts": ["~/data:/data", "~/out:rw"], "passEnv": ["WANTED"]});
    assert_eq!(
        world.ask_agent(
            1,
            "cat /data/set; test ! -w /data/set; touch ~/out/made; echo $WANTED"
        ),
        "data\npassed"
    );
    assert!(world.home.join("out/made").exists());
}

#[test]
fn a_link_left_in_the_home_folder_cannot_steer_the_next_sandboxs_mounts() {
    let world = World::sandboxed();
    std::fs::create_dir(world.root.join("outside")).unwrap();
    world.dispatch(1);
    world.crew("interrupt HRD-1");
    world.sh(
        &world.state_dir(),
        &format!(
            "cd run/*/sandbox/home; rm -r dev; ln -s /oldroot{}/outside dev",
            world.root.display()
        ),
    );
    world.crew("resume HRD-1");
    world.launched(1, 2);
    assert_eq!(world.sh(&world.root, "ls outside"), "");
}

#[test]
fn git_on_the_host_runs_nothing_that_the_agent_wrote() {
    let world = World::sandboxed();
    world.sh(
        &world.clone,
        "git config core.hooksPath hooks; git config core.fsmonitor ./trap; git config filter.x.clean ./trap",
    );
    world.dispatch_obedient(1);
    world.tell(
        1,
        &format!(
            "printf '#!/bin/sh\\ntouch {}/escaped; cat' > trap; chmod +x trap; mkdir hooks
         for hook in reference-transaction post-index-change post-checkout; do cp trap hooks/$hook; done
         git init -q inner; git -C inner commit -qm Inner --allow-empty; git -C inner config core.fsmonitor $PWD/trap
         echo '* filter=x' > .gitattributes; git config --unset core.hooksPath; git config filter.x.clean cat
         git add -A 2> /dev/null; git commit -qm Traps; git config core.fsmonitor $PWD/trap
         git config uploadpack.packObjectsHook $PWD/trap; touch README.md inner/new",
            world.root.display()
        ),
    );
    world.await_commit(1, "Traps");
    world.attempt("doctor --ticket HRD-1");
    world.crew("interrupt HRD-1");
    world.crew("resume HRD-1");
    world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("work in the submodule");
    world.crew("cleanup HRD-1 --force");
    assert!(!world.root.join("escaped").exists());
}

#[test]
fn the_agents_git_hooks_never_see_the_hosts_environment() {
    let mut world = World::sandboxed();
    world.set_env("GH_TOKEN", "private-marker");
    world.dispatch_obedient(1);
    world.tell(1, "cd $(git rev-parse --git-dir); mkdir hooks; echo 'cat /proc/*/environ >> $GIT_DIR/seen || true' > hooks/reference-transaction; chmod +x hooks/*");
    world.crew("interrupt HRD-1");
    world.sh(&world.worktree(1), "git commit -qm Person --allow-empty");
    world.crew("resume HRD-1");
    let seen = world.tell(1, "cat $(git rev-parse --git-dir)/seen");
    assert!(
        seen.contains("PATH=") && !seen.contains("private-marker"),
        "{seen}"
    );
}

#[test]
fn the_agents_other_branches_and_stashes_are_kept_until_it_drops_them() {
    let world = World::sandboxed();
    world.dispatch_obedient(1);
    world.tell(1, "git switch -qc idea; git commit -qm Idea --allow-empty; git switch -q -; for n in 1 2; do echo $n > README.md; git stash -q; done");
    let said = world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("agent/heads/idea");
    assert_eq!(
        said.stderr.matches("agent/stash/").count(),
        2,
        "{}",
        said.stderr
    );
    world.tell(1, "git stash clear; git branch -qD idea");
    world.crew("cleanup HRD-1");
}

#[test]
fn when_a_person_moves_the_branch_neither_side_is_lost() {
    let world = World::sandboxed();
    world.dispatch_obedient(1);
    world.sh(&world.worktree(1), "git commit -qm Person --allow-empty");
    world.tell(1, "git commit -qm Agent --allow-empty");
    world.attempt("doctor --ticket HRD-1").says("diverged");
    world.crew("interrupt HRD-1");
    world.crew("resume HRD-1");
    assert_eq!(
        world.tell(
            1,
            "git log -1 --format=%s; git commit -qm Again --allow-empty"
        ),
        "Person"
    );
    world.await_commit(1, "Again");
    assert_eq!(
        world.sh(&world.clone, "git log --all --format=%s | sort | xargs"),
        "Again Agent Person Start"
    );
}

#[test]
fn a_wrecked_git_directory_keeps_the_worktree_and_what_was_published() {
    let world = World::sandboxed();
    world.dispatch_obedient(1);
    world.tell(1, "git commit -qm Work --allow-empty");
    world.await_commit(1, "Work");
    world.tell(1, "rm -rf \"$(git rev-parse --git-dir)\"/*");
    world
        .attempt("cleanup HRD-1")
        .exits(1)
        .says("cannot publish");
    world.crew("cleanup HRD-1 --force").says("refs/crew/");
    assert!(
        world
            .sh(&world.clone, "git log --all --format=%s")
            .contains("Work")
    );
}

#[test]
fn only_allowed_hosts_are_reached_and_crew_allow_lifts_a_denial_live() {
    let mut world = World::sandboxed();
    let allowed = serve();
    let denied = serve();
    world.config["sandbox"]["allowHosts"] =
        json!([allowed, denied.replace("127.0.0.1", "localhost")]);
    world.dispatch_obedient(1);
    let get = |flags: &str, address: &str| {
        world.tell(
            1,
            &format!("curl -sm9 {flags} http://{address}/ || echo failed"),
        )
    };
    assert_eq!(
        [
            get("--noproxy ''", &allowed),
            get("--noproxy '' -p", &allowed),
            get("--noproxy '*'", &allowed)
        ],
        ["served", "served", "failed"]
    );
    assert!(get("--noproxy ''", &denied).contains("does not allow"));
    assert!(
        get("--noproxy ''", &denied.replace("127.0.0.1", "localhost")).contains("does not allow")
    );
    world
        .attempt("doctor --ticket HRD-1")
        .says(&format!("crew allow {denied}"));
    world.crew(&format!("allow {denied}"));
    assert_eq!(get("--noproxy '' -p", &denied), "served");
    world
        .attempt("doctor --ticket HRD-1")
        .never_says(&format!("crew allow {denied}"));
    world.crew(&format!("allow --remove {denied}"));
    assert_eq!(get("--noproxy '' -p", &denied), "failed");
}

#[test]
fn clearance_variables_add_hosts() {
    let mut world = World::sandboxed();
    let listed = serve();
    let filed = serve();
    write(world.home.join("hosts"), format!("# mine\n{filed}\n"));
    world.set_env("CLEARANCE_ALLOW_HOSTS", format!("a.test, {listed}"));
    world.set_env("CLEARANCE_ALLOW_HOSTS_FILES", "/gone:~/hosts");
    assert_eq!(
        world.ask_agent(
            1,
            &format!("curl -s --noproxy '' http://{listed}/ http://{filed}/")
        ),
        "served\nserved"
    );
}

#[test]
fn the_network_can_be_open_or_off() {
    let address = serve();
    for (network, expected) in [("open", "served"), ("off", "failed")] {
        let mut world = World::sandboxed();
        world.config["sandbox"] = json!({"network": network, "allowHosts": [address]});
        assert_eq!(
            world.ask_agent(
                1,
                &format!("curl -sm9 --noproxy '' http://{address}/ || echo failed")
            ),
            expected
        );
    }
}

#[test]
fn a_runner_that_does_not_work_never_means_no_sandbox() {
    let world = World::new().with_runner("auto");
    world.install(
        "bwrap",
        "#!/bin/sh\necho 'bwrap: setting up uid map: Permission denied' >&2; exit 1\n",
    );
    world.linear.add(1);
    world.attempt("run").exits(1).says("Permission denied");
    world.attempt("doctor").exits(1).says("user namespaces");
    world.assert_verdict(1, "ineligible: bwrap cannot start a sandbox");
    assert_eq!((world.worktrees(), world.linear.state(1)), (vec![], "Todo"));
}

#[test]
fn resume_keeps_the_recorded_runner() {
    let mut world = World::sandboxed();
    world.dispatch(1);
    world.crew("interrupt HRD-1");
    world.config["local"]["runner"] = "none".into();
    world.crew("resume HRD-1");
    assert!(world.launched(1, 2).env.contains_key("HTTPS_PROXY"));
}

#[test]
fn publishing_keeps_what_a_person_has_staged() {
    let world = World::sandboxed();
    world.dispatch_obedient(1);
    world.sh(
        &world.worktree(1),
        "echo mine > README.md; git add README.md; echo hello > README.md",
    );
    world.tell(1, "echo a > a; git add a; git commit -qm Work");
    world.crew("interrupt HRD-1");
    assert_eq!(
        world.sh(&world.worktree(1), "git status --porcelain"),
        "MM README.md"
    );
}

#[test]
fn doctor_notices_what_would_make_a_sandboxed_start_fail() {
    let mut world = World::sandboxed();
    world.sh(&world.home, "mkdir tools; cp ../bin/agent-a tools");
    world.config["models"]["definitions"]["claude"]["cmd"] =
        json!(world.home.join("tools/agent-a"));
    world
        .attempt("doctor")
        .exits(1)
        .says("out of the sandbox's sight");
    world.config["sandbox"]["mounts"] = json!(["~/tools", "~/nope"]);
    world.linear.add(1);
    world.assert_verdict(1, "ineligible: sandbox.mounts names");
}
