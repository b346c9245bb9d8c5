//! The way out of a sandbox: for every tool, and through a company's proxy.

use serde_json::json;

use super::server::{RecordingServer, response};
use crate::world::{World, eventually, write};

#[test]
fn tools_with_proxy_settings_of_their_own_are_told_and_env_can_refer_to_the_proxy() {
    let world = World::sandboxed();
    world.land(
        ".groundcrew/config.toml",
        "[env]\nMINE = '${https_proxy} ${CREW_PROXY_PORT}'\nJAVA_TOOL_OPTIONS = '-Xmx1g'",
    );
    world.dispatch(1);

    let env = world.launched(1, 1).env;
    let proxy = &env["HTTPS_PROXY"];
    let (_, port) = proxy.rsplit_once(':').unwrap();
    assert_eq!(
        (&env["YARN_HTTPS_PROXY"], &env["MINE"]),
        (proxy, &format!("{proxy} {port}"))
    );
    assert!(env["JAVA_TOOL_OPTIONS"].ends_with(&format!("-Dhttps.proxyPort={port} -Xmx1g")));
}

/// Takes only the login `me:p@ss-marker`, and then answers for every host itself.
fn company_proxy(head: &str) -> String {
    let is_to_the_proxy = head.starts_with("CONNECT") || head.starts_with("GET http://");
    if is_to_the_proxy && !head.contains("Proxy-Authorization: Basic bWU6cEBzcy1tYXJrZXI=\r\n") {
        response(407, "")
    } else if head.starts_with("CONNECT") {
        "HTTP/1.1 200 OK\r\n\r\n".into()
    } else {
        response(200, "through the company")
    }
}

fn behind_a_proxy(login: &str) -> (World, RecordingServer) {
    let company = RecordingServer::start(company_proxy);
    let mut world = World::sandboxed();
    for name in ["HTTPS_PROXY", "http_proxy"] {
        world.set_env(name, format!("http://{login}{}", company.address));
    }
    world.set_env("NO_PROXY", "127.0.0.1,.direct.invalid");
    world.config["sandbox"]["allowHosts"] = json!(["packages.invalid", "*.direct.invalid"]);
    (world, company)
}

#[test]
fn allowed_hosts_go_through_the_companys_proxy_whose_login_stays_on_the_host() {
    let (world, company) = behind_a_proxy("me:p%40ss-marker@");
    world.dispatch_obedient(1);
    for how in ["", "--proxytunnel"] {
        assert_eq!(
            world.tell(1, &format!("curl -s {how} http://packages.invalid/")),
            "through the company"
        );
    }
    assert!(
        world
            .tell(1, "curl -s http://other.invalid/")
            .contains("does not allow")
    );
    assert!(
        world
            .tell(1, "curl -s http://a.direct.invalid/")
            .contains("cannot look up")
    );

    let two_requests = r#"exec 3<> /dev/tcp/127.0.0.1/$CREW_PROXY_PORT
        printf 'GET http://packages.invalid/ HTTP/1.1\r\n\r\nGET http://other.invalid/ HTTP/1.1\r\n\r\n' >&3; cat <&3"#;
    assert!(world.tell(1, two_requests).contains("through the company"));
    let refused_upload = r#"exec 3<> /dev/tcp/127.0.0.1/$CREW_PROXY_PORT
        printf 'PUT http://other.invalid/ HTTP/1.1\r\n\r\n' >&3; head -c 9000000 /dev/zero >&3 && cat <&3"#;
    assert!(world.tell(1, refused_upload).contains("does not allow"));
    assert!(
        !company.received().contains("other.invalid") && !company.received().contains("direct")
    );

    assert!(!world.tell(1, "env").contains("ss-marker"));
    assert_eq!(world.files_holding("ss-marker"), [""; 0]);
    world
        .attempt("doctor")
        .says(&format!("go out through {}", company.address))
        .never_says("ss-marker");
}

#[test]
fn each_failure_is_logged_once_with_its_cause() {
    let (world, _company) = behind_a_proxy("");
    world.ask_agent(1, "for try in 1 2; do curl -s https://packages.invalid/ || true; curl -s http://a.direct.invalid/; done");

    let log = world.crew("logs --level warn").stdout;
    for cause in [
        "wants a login; set HTTPS_PROXY",
        "cannot look up a.direct.invalid",
    ] {
        assert_eq!(log.matches(cause).count(), 1, "{log}");
    }
}

#[test]
fn a_companys_certificates_are_there_without_the_key_beside_them() {
    let mut world = World::sandboxed();
    let certificate = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----";
    let key = "-----BEGIN PRIVATE KEY-----\nprivate-marker\n-----END PRIVATE KEY-----";
    write(world.home.join("company/ca.pem"), certificate);
    write(
        world.home.join("company/both.pem"),
        format!("{key}\n{certificate}"),
    );
    write(world.home.join(".npmrc"), "cafile=~/company/both.pem");
    world.set_env("PIP_CERT", world.home.join("company/ca.pem"));

    let seen = world.ask_agent(
        1,
        r#"cat "$PIP_CERT"; echo; cat "$(sed -n s/^cafile=//p ~/.npmrc)"; ls ~/company"#,
    );
    assert_eq!(seen, format!("{certificate}\n{certificate}\nca.pem"));
}

#[test]
fn ssh_goes_through_the_proxy_and_is_told_why_it_is_refused() {
    let server = RecordingServer::start(|_| "Connection: close\r\n".into());
    let (_, port) = server.address.split_once(':').unwrap();
    let mut world = World::sandboxed();
    world.config["sandbox"]["allowHosts"] = json!([
        server.address,
        format!("localhost:{port}"),
        "git.invalid:22"
    ]);
    let key = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIOMqqnkVzrm0SdG6UOoqKLsabgH5C9okWi0dh2l9GKJl";
    write(
        world.home.join(".ssh/known_hosts"),
        format!("git.invalid {key}\nprivate-marker.invalid {key}\n"),
    );
    world.dispatch_obedient(1);

    world
        .attempt_inside(1, "git ls-remote git@other.invalid:a/b")
        .says("crew allow other.invalid:22");
    let known = world.tell(
        1,
        r#"cat "$(ssh -G git.invalid | awk '/^globalknownhostsfile/ {print $2}')""#,
    );
    assert!(
        known.contains(&format!("git.invalid {key}")) && !known.contains("private-marker"),
        "{known}"
    );

    world.attempt_inside(1, &format!("ssh -p {port} git@localhost"));
    eventually("ssh's greeting", || {
        server.received().starts_with("SSH-2.0")
    });
}

#[test]
fn a_proxy_that_only_npm_knows_of_serves_too() {
    let (mut world, company) = behind_a_proxy("");
    world
        .env
        .retain(|name, _| !name.to_lowercase().starts_with("http"));
    write(
        world.home.join(".npmrc"),
        format!("proxy=http://me:p%40ss-marker@{}", company.address),
    );
    assert_eq!(
        world.ask_agent(1, "curl -s --proxytunnel http://packages.invalid/"),
        "through the company"
    );
}

#[test]
fn an_open_network_has_the_shells_proxy_unless_that_has_a_login() {
    for (login, is_passed) in [("", true), ("me:private-marker@", false)] {
        let (mut world, _company) = behind_a_proxy(login);
        world.config["sandbox"]["network"] = "open".into();
        world.dispatch(1);
        assert_eq!(
            world.launched(1, 1).env.contains_key("HTTPS_PROXY"),
            is_passed
        );
        assert_eq!(
            world
                .crew("logs --level warn")
                .stdout
                .contains("sandbox.passEnv"),
            !is_passed
        );
    }
}
