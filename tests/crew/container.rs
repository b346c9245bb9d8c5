//! The container runner on real podman, with storage of its own and an image made from this
//! machine's programs.

use std::path::Path;
use std::sync::{LazyLock, Mutex, MutexGuard};

use rustix::process::{Signal, kill_process};
use serde_json::json;

use crate::sandbox::serve;
use crate::world::{World, eventually, write};

/// Copies programs, with their libraries, into a tar file.
const MAKE_IMAGE: &str = r#"root=$(mktemp -d); cd "$root"; mkdir -p usr/bin usr/lib usr/lib64 etc tmp; chmod 755 .
for name in bin lib lib64; do ln -s usr/$name $name; done; echo root:x:0:0::/:/bin/sh > etc/passwd
for name in sh bash env git curl cat cp mv rm mkdir mktemp date sleep grep id touch ls find perl; do
  program=$(PATH=/usr/bin:/bin type -P $name); cp -L "$program" usr/bin
  ldd "$program" | grep -o '/[^ ]*' | while read -r library; do mkdir -p ".${library%/*}"; cp -Ln "$library" ".$library" || true; done
done
mkdir -p usr/lib/git-core; for name in git git-upload-pack git-receive-pack; do ln -s /usr/bin/git usr/lib/git-core/$name; done
cp -r --parents "$(perl -e 'print grep /perl-base/, @INC')" . || cp -r --parents /usr/*/perl5 .
tar -cf "$1" .; rm -rf "$root""#;

/// runc and these limits also work where cgroups are only partly set up, as in many virtual
/// machines.
const CONTAINERS_CONF: &str = "[containers]\ndefault_ulimits = [\"nofile=1024:1024\", \"nproc=1024:1024\"]\n\
    [engine]\nruntime = \"runc\"\ncgroup_manager = \"cgroupfs\"\nevents_logger = \"none\"\n";

/// One at a time, since each starts several containers.
fn contained() -> (World, MutexGuard<'static, ()>) {
    static TURN: Mutex<()> = Mutex::new(());
    static IMAGE: LazyLock<std::path::PathBuf> = LazyLock::new(|| {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("image.tar");
        assert!(
            std::process::Command::new("bash")
                .args(["-euc", MAKE_IMAGE, "bash"])
                .arg(&path)
                .status()
                .unwrap()
                .success()
        );
        path
    });
    let turn = TURN
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner);
    let mut world = World::new().with_runner("container");
    let root = world.root.display().to_string();
    write(
        world.root.join("containers.conf"),
        format!("{CONTAINERS_CONF}tmp_dir = \"{root}/libpod\"\n"),
    );
    write(
        world.root.join("storage.conf"),
        format!(
            "[storage]\ndriver = \"vfs\"\ngraphroot = \"{root}/graph\"\nrunroot = \"{root}/run\"\n"
        ),
    );
    world.set_env("CONTAINERS_CONF", world.root.join("containers.conf"));
    world.set_env("CONTAINERS_STORAGE_CONF", world.root.join("storage.conf"));
    world.set_env("PATH", format!("{}:/usr/sbin", world.env["PATH"]));
    world.sh(
        &world.root,
        &format!(
            "chmod 711 .; podman import -q {} crew-agent",
            IMAGE.display()
        ),
    );
    // Rootless, it leaves files that only it can remove, and a process.
    world.last_script = Some(
        "podman rmi --all --force; podman unshare rm -rf graph home/.local/share/containers; kill $(cat libpod/pause.pid)",
    );
    world.config["sandbox"] = json!({"container": {"engine": "podman"}, "mounts": [world.bin]});
    world.config["models"]["definitions"]["claude"]["cmd"] = json!(world.bin.join("agent-a"));
    (world, turn)
}

fn containers(world: &World) -> usize {
    world
        .sh(&world.home, "podman ps --all --quiet")
        .lines()
        .count()
}

#[test]
fn everyday_git_works_and_the_clone_is_out_of_reach() {
    let (world, _turn) = contained();
    let fingerprint = "git rev-parse main; cat .git/config; git status --porcelain; git fsck";
    let before = world.sh(&world.clone, fingerprint);
    let clone = world.clone.display();
    world.ask_agent(1, &format!(
        "echo a > a; git add a; git commit -qm First; echo b >> a; git stash -q; git fetch -q origin; git rebase -q origin/main
         git stash pop -q; git commit -qam Final --amend; git gc -q; git update-ref refs/heads/main HEAD
         set +e; echo x >> {clone}/.git/config; echo x > {clone}/README.md; rm -rf {clone}/.git/objects/??; true"
    ));
    world.await_commit(1, "Final");
    world.crew("interrupt HRD-1");
    assert_eq!(
        (
            world.sh(&world.clone, fingerprint),
            world.sh(&world.worktree(1), "git status --porcelain")
        ),
        (before, String::new())
    );
    world.crew("cleanup HRD-1 --force");
    assert_eq!(containers(&world), 0);
}

#[test]
fn the_agent_is_confined_and_only_the_hook_has_the_secrets() {
    let (mut world, _turn) = contained();
    world.set_env("AWS_SECRET_ACCESS_KEY", "private-marker");
    world.set_env("NPM_TOKEN", "private-marker");
    world.land(
        ".groundcrew/setup.sh",
        &format!(
            "touch {}/out; mkdir -p .agent; echo $NPM_TOKEN > .agent/setup",
            world.clone.display()
        ),
    );
    let files = [
        world.home.join(".ssh/id_ed25519"),
        world.clone.join(".env"),
        world.state_dir().join("x"),
    ];
    files.iter().for_each(|path| write(path, "private-marker"));
    let files = files.map(|path| path.display().to_string()).join(" ");
    let seen = world.ask_agent(1, &format!(
        "set +e; cat README.md {files} /proc/*/environ; env; grep -E 'CapEff|NoNewPrivs' /proc/self/status; touch /x; echo user $(id -u); crew --version"
    ));
    for expected in [
        "hello",
        "CapEff:\t0000000000000000",
        "NoNewPrivs:\t1",
        "Read-only file system",
        "crew 0.",
    ] {
        assert!(seen.contains(expected), "{expected} is not in {seen}");
    }
    assert!(
        !seen.contains("private-marker") && !seen.contains("lin_api") && !seen.contains("user 0"),
        "{seen}"
    );
    assert!(world.note(1, "setup") == "private-marker" && !world.clone.join("out").exists());
    let limits = world.sh(&world.home, "podman inspect $(podman ps -q) --format '{{.HostConfig.PidsLimit}} {{.HostConfig.Memory}} {{gt .HostConfig.NanoCpus 0}}'");
    let is_warned = world
        .attempt("doctor")
        .stderr
        .contains("limits may not hold");
    assert_eq!(
        limits,
        if is_warned {
            "0 0 false"
        } else {
            "2048 8589934592 true"
        }
    );
    world.crew("interrupt HRD-1");
}

#[test]
fn only_allowed_hosts_can_be_reached() {
    let (mut world, _turn) = contained();
    let allowed = serve();
    let denied = serve();
    world.config["sandbox"]["allowHosts"] = json!([allowed]);
    let said = world.ask_agent(1, &format!("for host in {allowed} {denied}; do for direct in '' '*'; do curl -fsm9 --noproxy \"$direct\" http://$host/ || echo failed; done; done"));
    assert_eq!(said, "served\nfailed\nfailed\nfailed");
    world
        .attempt("doctor --ticket HRD-1")
        .says(&format!("crew allow {denied}"));
    world.crew("interrupt HRD-1");
}

#[test]
fn a_killed_supervisor_leaves_no_container_and_a_missing_image_starts_nothing() {
    let (mut world, _turn) = contained();
    world.ask_agent(1, "git commit -qm Work --allow-empty");
    world.sh(
        &world.home,
        "podman run -d --network none --label dev.crew.run=$(ls ~/.local/state/groundcrew/run) crew-agent sleep 600",
    );
    kill_process(world.supervisors()[0], Signal::KILL).unwrap();
    eventually("the supervisor to die", || world.supervisors().is_empty());
    world.assert_verdict(1, "recoverable: clean worktree");
    assert_eq!(containers(&world), 0);
    world.config["sandbox"]["container"]["image"] = "missing".into();
    world.linear.add(2);
    world
        .attempt("run")
        .exits(1)
        .says("podman build -t missing");
    assert_eq!(world.worktrees(), [1]);
}

#[test]
fn a_port_is_reachable_from_the_host_and_the_gate_works_from_inside() {
    let (mut world, _turn) = contained();
    let _github = crate::world::github::Github::start(&mut world);
    let web = crate::environments::WEB;
    world.land(
        ".groundcrew/config.toml",
        &format!("verify = 'test -s work.txt'\n[ports]\nweb = {{}}\n{web}"),
    );
    let said = world.ask_agent(1, &format!("{}; crew finish", crate::delivery::WORK));
    let port = &world.launched(1, 1).env["CREW_PORT_WEB"];
    assert!(
        said.ends_with("pull/1")
            && world.sh(&world.home, &format!("curl -sm9 127.0.0.1:{port}")) == "HRD-1"
    );
    world.crew("interrupt HRD-1");
}
