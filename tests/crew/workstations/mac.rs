//! What a Mac does differently, as far as Linux can show it. Safehouse, launchctl and `security`
//! are stand-ins, and the kernel's quirks are put on.

use std::fs;

use super::logins::with_claude;
use crate::backends::SAFEHOUSE;
use crate::delivery::{WORK, with_github};
use crate::world::{World, write};

#[test]
fn reports_jobs_ports_and_stops_get_through_the_kernels_quirks() {
    for quirk in ["closed-sockets", "sockets-in-flight"] {
        let (world, github) = with_github();
        let mut world = world.with_runner("safehouse");
        world.install("safehouse", SAFEHOUSE);
        world.set_env("CREW_QUIRKS", quirk);
        world.land(".groundcrew/config.toml", "verify = 'sleep 0.5'");
        world.dispatch_obedient(1);

        assert!(
            world
                .tell(1, "curl -sm 20 http://denied.invalid/")
                .contains("does not allow")
        );
        world
            .crew_in(
                &world.home,
                &["exec", "HRD-1", "--", "sh", "-c", "sleep 0.5; echo whole"],
            )
            .exits(0)
            .says("whole");
        world.tell(
            1,
            &format!("{WORK}; crew finish; crew report finished < /dev/null"),
        );
        assert_eq!(github.changes(1), "main: work.txt");
        world.await_report(1, "its turn has ended");

        world.crew("interrupt HRD-1 --reason as-asked");
        world.crew("logs HRD-1").says("as-asked; see `crew doctor");
    }
}

/// Returns the rule of the profile that starts with `action`.
fn rule<'a>(profile: &'a str, action: &str) -> &'a str {
    let rule = profile.split("\n(").find(|rule| rule.starts_with(action));
    rule.unwrap_or_else(|| panic!("no {action} in {profile}"))
}

/// Returns the profile of a run whose project folder and `.npmrc` are links.
fn with_profile(network: &str) -> (World, String) {
    let mut world = World::new().with_runner("safehouse");
    world.install("safehouse", SAFEHOUSE);
    world.config["sandbox"]["network"] = network.into();
    world.sh(&world.home, "mkdir dotfiles; touch dotfiles/npmrc; ln -s dotfiles/npmrc .npmrc; mv dev real; ln -s real dev");
    world.sh(&world.home, "mkdir -p tools/bin versions; touch versions/1; chmod +x versions/1; ln -s ../../versions/1 tools/bin/tool");
    world.set_env(
        "PATH",
        format!("{}:{}/tools/bin", world.env["PATH"], world.home.display()),
    );
    world.dispatch(1);
    let profile = format!(
        "\n{}",
        fs::read_to_string(world.home.join("profile")).unwrap()
    );
    (world, profile)
}

#[test]
fn the_profile_opens_the_agents_socket_alone_on_any_network() {
    for network in ["allowlist", "open", "off"] {
        let (world, profile) = with_profile(network);

        let socket = &world.launched(1, 1).env["CREW_SOCKET"];
        assert!(
            rule(&profile, "allow network-outbound (remote unix-socket")
                .contains(&format!("(path-literal \"{socket}\")"))
        );
        assert_eq!(profile.matches(".sock").count(), 1);
    }
}

#[test]
fn the_profile_shuts_the_credentials_and_what_the_host_runs() {
    let (world, profile) = with_profile("allowlist");
    let path = |name: &str| format!("\"{}/{name}\")", world.home.display());

    let unreadable = rule(
        &profile,
        "deny file-read* file-read-data file-read-metadata file-write*",
    );
    for name in [
        ".config/gh",
        ".npmrc",
        "dotfiles/npmrc",
        ".cargo/credentials.toml",
        ".codex/auth.json",
        "Library/Keychains",
    ] {
        assert!(unreadable.contains(&path(name)), "{name}");
    }
    for name in [
        ".cargo/bin",
        "tools/bin",
        "versions/1",
        ".claude",
        "real/acme/api-hrd-1/.git",
        "real/acme/api/.git/hooks",
    ] {
        assert!(
            rule(&profile, "deny file-write*").contains(&path(name)),
            "{name}"
        );
    }
    for name in [
        ".config",
        ".cargo",
        "real/acme/api-hrd-1",
        "real/acme/api/.git",
    ] {
        assert!(
            rule(&profile, "deny file-write-unlink").contains(&format!("(literal {}", path(name))),
            "{name}"
        );
    }
    assert!(
        profile.contains("(deny lsopen)")
            && profile.contains("ipc-sysv-shm")
            && profile.contains("SecurityServer")
    );
}

#[test]
fn doctor_finds_a_sandbox_that_shows_credentials_or_hides_the_socket() {
    let mut world = World::sandboxed();
    world
        .attempt("doctor")
        .says("[ok] local runner (bwrap) (a trial ran: it reached crew, and could not read");
    assert!(!world.home.join(".config/gh").exists());

    // The stand-in enforces nothing, but for what is added here.
    world = world.with_runner("safehouse");
    world.install("safehouse", SAFEHOUSE);
    world
        .attempt("doctor")
        .exits(1)
        .says("an agent can read your credentials")
        .never_says("cannot reach");
    world.install(
        "safehouse",
        &SAFEHOUSE.replace(
            "exec env -i \"${passed[@]}\"",
            "exec env -i \"${passed[@]}\" CREW_SOCKET=/shut",
        ),
    );
    world
        .attempt("doctor")
        .exits(1)
        .says("an agent cannot reach crew");

    assert!(!world.home.join(".config/gh").exists());
    assert_eq!(
        fs::read_dir(world.state_dir().join("run")).unwrap().count(),
        0
    );
}

#[test]
fn claudes_login_comes_from_the_keychain_as_a_copy() {
    let mut world = with_claude("false");
    world.set_env("CREW_QUIRKS", "macos");
    world.install(
        "security",
        r#"#!/bin/sh
        test "$*" = "find-generic-password -w -s Claude Code-credentials" || exit 44
        echo '{"claudeAiOauth": {"accessToken": "access", "refreshToken": "refresh"}}'"#,
    );
    let copy = world.ask_agent(1, "cat ~/.claude/.credentials.json");
    assert_eq!(
        copy,
        r#"{"claudeAiOauth":{"accessToken":"access","refreshToken":""}}"#
    );
}

#[test]
fn the_service_waits_out_the_old_one_and_has_the_shells_settings_but_no_secret() {
    let mut world = with_claude("false");
    world.set_env("CREW_QUIRKS", "macos");
    world.install("launchctl", "#!/bin/sh\ntest $1 != bootstrap || { echo >> ~/tries; test $(wc -l < ~/tries) -gt 3 || exit 5; }");
    write(world.home.join("tries"), "");
    let carried = [
        ("CLAUDE_CONFIG_DIR", "/my/claude"),
        ("NODE_EXTRA_CA_CERTS", "/my/ca.pem"),
        ("NVM_DIR", "/my/nvm"),
        ("CLAUDE_CODE_USE_BEDROCK", "1"),
        ("AWS_REGION", "eu-west-1"),
        ("HTTPS_PROXY", "http://proxy.invalid:3128"),
    ];
    let lost = [
        ("AWS_SECRET_ACCESS_KEY", "private-marker"),
        ("HTTP_PROXY", "me:private-marker@proxy.invalid"),
        (
            "PIP_INDEX_URL",
            "https://me:private-marker@pypi.invalid/simple",
        ),
    ];
    for (name, value) in carried.into_iter().chain(lost) {
        world.set_env(name, value);
    }

    let said = world.crew("service install").all();
    let plist =
        fs::read_to_string(world.home.join("Library/LaunchAgents/dev.crew.watch.plist")).unwrap();
    for (name, value) in carried {
        assert!(
            plist.contains(&format!("<key>{name}</key><string>{value}</string>")),
            "{name}"
        );
    }
    assert!(
        lost.iter().all(|(name, _)| said.contains(name)) && !plist.contains("private-marker"),
        "{said}"
    );
}
