//! Linear and other programs fail, hang and change their minds.

use std::time::Duration;

use rustix::process::Signal;

use crate::world::linear::Fault;
use crate::world::{World, eventually};

#[test]
fn a_failure_is_never_an_empty_board() {
    let world = World::new();
    world.dispatch(1);
    world.linear.add(2);
    for fault in [
        Fault::Status(502),
        Fault::Status(403),
        Fault::NotJson,
        Fault::Partial,
        Fault::RateLimited(Duration::from_secs(600)),
    ] {
        world.linear.fail(move |_, _| Some(fault));
        world.attempt("run").exits(1).says("Linear");
        assert_eq!(
            (world.worktrees(), world.windows()),
            (vec![1], vec![1]),
            "{fault:?}"
        );
    }
    world.assert_verdict(2, "unresolvable: Linear's rate limit");
    world.assert_verdict(1, "in-flight");
}

#[test]
fn a_request_that_hangs_is_given_up_and_sent_again() {
    let world = World::new();
    let first = std::sync::atomic::AtomicBool::new(true);
    world.linear.fail(move |_, _| {
        first
            .swap(false, std::sync::atomic::Ordering::SeqCst)
            .then_some(Fault::Slow(Duration::from_secs(600)))
    });
    world.dispatch(1);
    assert_eq!(world.linear.count("Board"), 2);
}

#[test]
fn nothing_is_sent_until_a_rate_limit_resets() {
    let mut world = World::new();
    world.config["orchestrator"]["pollIntervalMilliseconds"] = 50.into();
    let first = std::sync::atomic::AtomicBool::new(true);
    let limit = Duration::from_secs(2);
    world.linear.fail(move |_, _| {
        first
            .swap(false, std::sync::atomic::Ordering::SeqCst)
            .then_some(Fault::RateLimited(limit))
    });
    world.linear.add(1);
    let _watcher = world.spawn("run --watch");
    world.launched(1, 1);
    let asked = &world.linear.lock().asked;
    assert!(asked[1].at - asked[0].at > limit.mul_f32(0.9));
}

#[test]
fn a_query_that_is_too_complex_is_asked_in_smaller_pages() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    (1..=50).for_each(|number| world.linear.add(number));
    world
        .linear
        .fail(|_, variables| (variables["first"].as_u64() > Some(20)).then_some(Fault::TooComplex));
    world.crew("run");
    assert_eq!(world.worktrees(), [1]);
}

#[test]
fn an_owed_status_holds_its_slot_and_is_paid_later() {
    let mut world = World::new();
    world.config["orchestrator"]["maximumInProgress"] = 1.into();
    world
        .linear
        .fail(|operation, _| (operation == "MoveTicket").then_some(Fault::Status(500)));
    world.dispatch(2);
    world.linear.add(1);
    world.crew("interrupt HRD-2");
    world.crew("run");
    world.linear.recover();
    world.crew("run");
    assert_eq!(
        (world.worktrees(), world.linear.state(2)),
        (vec![2], "In Progress")
    );
}

#[test]
fn an_owed_status_never_overrides_a_person() {
    let world = World::new();
    world
        .linear
        .fail(|operation, _| (operation == "MoveTicket").then_some(Fault::Status(500)));
    world.dispatch(1);
    world.linear.recover();
    for state in ["Backlog", "Todo"] {
        world.linear.set_state(1, state);
        world.crew("run");
        assert_eq!(world.linear.state(1), state);
    }
}

#[test]
fn a_ticket_that_leaves_the_board_keeps_its_run_and_its_slot() {
    let mut world = World::new();
    (1..=4).for_each(|number| drop(world.dispatch(number)));
    world.config["orchestrator"]["maximumInProgress"] = 4.into();
    world.linear.delete(1);
    world.linear.edit(2, |issue| issue.archived = true);
    world.linear.edit(3, |issue| issue.labels.clear());
    world.linear.edit(4, |issue| issue.project = "aaaaaaaaaaaa");
    world.linear.add(5);
    world.crew("run");
    assert_eq!(world.windows(), [1, 2, 3, 4]);
    (2..=4).for_each(|number| world.linear.set_state(number, "Done"));
    world.crew("run");
    assert_eq!(world.worktrees(), [1, 5]);
}

#[test]
fn a_missing_project_warns_and_none_at_all_is_an_error() {
    let mut world = World::new();
    let gone = serde_json::json!({"projectSlug": "gone-dead00000000"});
    world.config["linear"]["projects"]
        .as_array_mut()
        .unwrap()
        .push(gone.clone());
    world
        .crew("run")
        .says("warning: Linear has no project gone-dead00000000");
    world.config["linear"]["projects"] = serde_json::json!([gone]);
    world
        .attempt("run")
        .exits(1)
        .says("error: Linear has no project");
}

/// A program that hangs while it holds `~/hung`, so that a test can tell when it has gone.
const HANG: &str =
    "#!/usr/bin/env perl\nopen my $lock, '>', \"$ENV{HOME}/hung\"; flock $lock, 2; sleep 600;\n";

fn is_hanging(world: &World) -> bool {
    std::fs::File::open(world.home.join("hung")).is_ok_and(|file| file.try_lock().is_err())
}

#[test]
fn a_hung_fetch_holds_up_no_other_ticket_and_dies_with_the_dispatcher() {
    for signal in [Signal::TERM, Signal::KILL] {
        let mut world = World::new();
        world.install("hang", HANG);
        let slow = world.add_repository("acme/slow", "main");
        world.sh(&slow, "git config remote.origin.uploadpack hang");
        world
            .linear
            .add_with(1, |issue| issue.description = "acme/slow".into());
        world.config["orchestrator"]["pollIntervalMilliseconds"] = 100.into();
        let mut watcher = world.spawn("run --watch");
        eventually("the fetch to hang", || is_hanging(&world));
        world.linear.add(2);
        world.launched(2, 1);
        assert!(is_hanging(&world));
        watcher.signal(signal);
        watcher.finish();
        eventually("the fetch to end", || !is_hanging(&world));
        world.crew("run --dry-run").says("start   HRD-1");
    }
}

#[test]
fn a_hung_usage_probe_holds_up_only_its_own_model() {
    let mut world = World::new();
    world.install("codexbar", HANG);
    world.config["models"]["definitions"]["codex"]["usage"]["disabled"] = true.into();
    world.linear.add(1);
    world
        .linear
        .add_with(2, |issue| issue.labels = vec!["agent-codex"]);
    let _dispatcher = world.spawn("run");
    world.launched(2, 1);
    assert!(is_hanging(&world) && world.worktrees() == [2]);
}

#[test]
fn a_slow_usage_probe_is_waited_for() {
    let world = World::new();
    world.install(
        "codexbar",
        "#!/bin/sh\nsleep 1.5; echo '[{\"provider\":\"claude\",\"usage\":{}}]'\n",
    );
    world.dispatch(1);
    assert_eq!(world.windows(), [1]);
}

#[test]
fn a_hung_gh_holds_up_no_start() {
    let world = World::new();
    world.commit(&world.dispatch(1), "work.txt", "work");
    world.linear.set_state(1, "Done");
    world.install("gh", HANG);
    world.linear.add(2);
    let _dispatcher = world.spawn("run");
    eventually("gh to hang", || is_hanging(&world));
    world.launched(2, 1);
    assert!(is_hanging(&world));
}

#[test]
fn a_certificate_is_trusted_by_the_systems_roots_or_refused_with_the_cause() {
    use std::io::{Read, Write};

    use rustls::pki_types::pem::PemObject;
    use rustls::pki_types::{CertificateDer, PrivateKeyDer};

    let mut world = World::new();
    world.sh(
        &world.root,
        "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    );
    let certificate = CertificateDer::from_pem_file(world.root.join("cert.pem")).unwrap();
    let tls = rustls::ServerConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    )
    .with_safe_default_protocol_versions()
    .unwrap()
    .with_no_client_auth()
    .with_single_cert(
        vec![certificate],
        PrivateKeyDer::from_pem_file(world.root.join("key.pem")).unwrap(),
    );
    let tls = std::sync::Arc::new(tls.unwrap());
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    world.set_env(
        "GROUNDCREW_LINEAR_API_URL",
        format!("https://{}/graphql", listener.local_addr().unwrap()),
    );
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let mut client = rustls::StreamOwned::new(
                rustls::ServerConnection::new(tls.clone()).unwrap(),
                client,
            );
            let _ = client.read(&mut [0; 1024]);
            let _ = client
                .write_all(b"HTTP/1.1 401 No\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
            let _ = std::io::copy(&mut client, &mut std::io::sink());
        }
    });
    world
        .attempt("run")
        .exits(1)
        .says("cannot reach Linear")
        .says("invalid peer certificate: UnknownIssuer");
    world.set_env("SSL_CERT_FILE", world.root.join("cert.pem"));
    world
        .attempt("run")
        .exits(1)
        .says("Linear refused the API key");
}
