//! The dashboard: its API through curl, and its page in a real Chromium.

use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};

use rustix::process::{Pid, Signal};
use serde_json::{Value, json};

use crate::world::{Background, World, eventually, installed};

/// The server, its origin and its token.
pub fn serve(world: &World) -> (Background, String, String) {
    let server = world.spawn("serve --port 0");
    eventually("the address", || {
        server.output().contains("token=") && server.output().ends_with('\n')
    });
    let output = server.output();
    let address = output
        .split_whitespace()
        .find(|word| word.starts_with("http://127.0.0.1:"))
        .unwrap();
    let (origin, token) = address.split_once("/?token=").unwrap();
    (server, origin.into(), token.into())
}

pub fn curl(world: &World, arguments: &[&str]) -> (u16, Value) {
    let said = world.said(
        world
            .command("curl")
            .args(["-s", "-w", "\n%{http_code}"])
            .args(arguments),
    );
    let (body, status) = said.stdout.rsplit_once('\n').unwrap();
    (
        status.parse().unwrap(),
        serde_json::from_str(body).unwrap_or_default(),
    )
}

#[test]
fn every_route_needs_the_token_and_its_own_host_and_origin() {
    let world = World::new();
    world.dispatch(1);
    let (_server, origin, token) = serve(&world);
    let bearer = format!("Authorization: Bearer {token}");
    for (method, path) in [
        ("GET", "/"),
        ("GET", "/api/status"),
        ("GET", "/nothing"),
        ("POST", "/api/runs/HRD-1/interrupt"),
    ] {
        let url = format!("{origin}{path}");
        let status = |headers: &[&str]| {
            let headers = headers.iter().flat_map(|header| ["-H", header]);
            curl(
                &world,
                &["-X", method, &url]
                    .into_iter()
                    .chain(headers)
                    .collect::<Vec<_>>(),
            )
            .0
        };
        assert_eq!(
            (status(&[]), status(&["Authorization: Bearer wrong"])),
            (401, 401),
            "{path}"
        );
        for header in [
            "Host: rebound.example",
            "Origin: http://127.0.0.1:1",
            "Origin: null",
        ] {
            assert_eq!(status(&[&bearer, header]), 403, "{path} {header}");
        }
    }
    assert_eq!(world.agents(1), 1);
    assert_eq!(
        world
            .files_holding(&token)
            .iter()
            .filter(|path| path.contains("/home/"))
            .count(),
        0
    );
}

#[test]
fn the_api_does_what_the_commands_do() {
    let world = World::new();
    world.commit(&world.dispatch(1), "work.txt", "a new line\n");
    let (_server, origin, token) = serve(&world);
    let get = |path: &str| curl(&world, &[&format!("{origin}/api/{path}?token={token}")]);
    let post = |path: &str, body: &str| {
        curl(
            &world,
            &["-d", body, &format!("{origin}/api/{path}?token={token}")],
        )
    };
    assert_eq!(get("status").1["runs"][0]["ticket"], "HRD-1");
    assert!(
        get("runs/hrd-1/diff").1["diff"]
            .as_str()
            .unwrap()
            .contains("+a new line")
    );
    assert_eq!(
        (
            get("runs/HRD-7").0,
            post("runs/HRD-1/send", "{").0,
            post("runs/HRD-1/fly", "").0
        ),
        (404, 400, 400)
    );
    assert_eq!(
        post("runs/HRD-1/interrupt", r#"{"reason": "lunch"}"#).0,
        200
    );
    assert_eq!(world.agents(1), 0);
    assert_eq!(
        (post("runs/HRD-1/cleanup", "").0, world.worktrees()),
        (409, vec![1])
    );
    assert_eq!(
        post("tickets", r#"{"text": "Tidy up", "queue": true}"#).1["message"],
        "LOCAL-1 is queued"
    );
}

struct Browser<'a> {
    world: &'a World,
    driver: Child,
    session: String,
}

impl<'a> Browser<'a> {
    fn open(world: &'a World, address: &str) -> Self {
        let log = world.root.join("driver.log");
        let mut driver = world.command(installed("chromedriver"));
        driver
            .arg("--port=0")
            .stdout(std::fs::File::create(&log).unwrap())
            .stderr(Stdio::null())
            .process_group(0);
        let mut browser = Self {
            world,
            driver: driver.spawn().unwrap(),
            session: String::new(),
        };
        let port = || {
            Some(
                std::fs::read_to_string(&log)
                    .ok()?
                    .split_once("successfully on port ")?
                    .1
                    .split_once('.')?
                    .0
                    .to_owned(),
            )
        };
        eventually("chromedriver", || port().is_some());
        browser.session = format!("http://127.0.0.1:{}/session", port().unwrap());
        let flags = [
            "--headless",
            "--no-sandbox",
            "--disable-dev-shm-usage",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        let options = json!({"binary": installed("chromium"), "args": flags});
        let session = browser.call(
            "",
            json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": options}}}),
        );
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser.call("/url", json!({"url": address}));
        browser
    }

    #[track_caller]
    fn call(&self, path: &str, body: Value) -> Value {
        let (status, answer) = curl(
            self.world,
            &["-d", &body.to_string(), &format!("{}{path}", self.session)],
        );
        assert_eq!(status, 200, "{answer}");
        answer["value"].clone()
    }

    fn value_of(&self, expression: &str) -> Value {
        self.call(
            "/execute/sync",
            json!({"script": format!("return {expression}"), "args": []}),
        )
    }

    #[track_caller]
    fn shows(&self, selector: &str, words: &str) {
        let text = format!("document.querySelector({selector:?})?.innerText ?? ''");
        eventually(words, || {
            self.value_of(&text).as_str().unwrap().contains(words)
        });
    }

    /// Types as a person would. A newline is Enter.
    fn press(&self, keys: &str) {
        let strokes = keys.replace('\n', "\u{e007}");
        let strokes = strokes
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key})));
        self.call(
            "/actions",
            json!({"actions": [{"type": "key", "id": "keys", "actions": strokes.collect::<Vec<_>>()}]}),
        );
    }

    fn choose(&self, selector: &str) {
        self.shows(selector, "");
        self.value_of(&format!("document.querySelector({selector:?}).focus()"));
        self.press("\n");
    }
}

impl Drop for Browser<'_> {
    fn drop(&mut self) {
        let _ = self
            .world
            .command("curl")
            .args(["-sm", "10", "-X", "DELETE", &self.session])
            .output();
        let _ = rustix::process::kill_process_group(Pid::from_child(&self.driver), Signal::KILL);
        let _ = self.driver.wait();
    }
}

#[test]
fn the_recap_shows_a_question_as_text_and_takes_its_answer() {
    let (world, _github) = crate::night::impatient();
    world.agent_does("crew ask '<b>Euros</b>?'; crew report finished < /dev/null");
    world.dispatch(1);
    let watcher = world.watch();
    world.await_parked(1, "question");
    drop(watcher);

    let (_server, origin, token) = serve(&world);
    let browser = Browser::open(&world, &format!("{origin}/?token={token}"));
    browser.shows("section.needs-you", "HRD-1");
    browser.press("r");
    browser.shows(".recap", "<b>Euros</b>?");
    eventually("the timeline", || {
        browser.value_of("!!document.querySelector('.lane .parked ~ .asked')") == true
    });

    browser.choose(".recap [data-action=send]");
    browser.shows("dialog[open]", "HRD-1");
    browser.press("yes, euros");
    browser.choose("dialog .primary");
    world.await_heard(1, "yes, euros");
}

#[test]
fn the_page_follows_the_crew_by_keyboard_and_keeps_text_as_text() {
    const MARKUP: &str = "<img src=x onerror=\"window.owned=1\">";
    let world = World::new();
    world.agent_does(&format!("echo '{MARKUP}'"));
    world.linear.add_with(1, |issue| {
        issue.title = format!("{MARKUP} {}", "W".repeat(300))
    });
    world.crew("run");
    world.launched(1, 1);
    world.commit(&world.worktree(1), "work.txt", MARKUP);
    let (_server, origin, token) = serve(&world);
    let browser = Browser::open(&world, &format!("{origin}/?token={token}"));
    browser.call("/goog/cdp/execute", json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": false}}));
    let is_sound =
        "!window.owned && !document.images.length && document.documentElement.scrollWidth <= 375";
    browser.shows("section.working", MARKUP);
    assert_eq!(browser.value_of(is_sound), true);

    browser.press("j\n");
    browser.shows("pre", MARKUP);
    browser.value_of("location.hash += '/diff'");
    browser.shows("pre", &format!("+{MARKUP}"));
    assert_eq!(browser.value_of(is_sound), true);

    browser.choose("[data-action=interrupt]");
    browser.shows("dialog[open]", "HRD-1");
    browser.press("lunch");
    browser.choose("dialog .primary");
    browser.shows("#notice", "HRD-1 is interrupted");
    browser.press("\u{e00c}");
    browser.shows("section.needs-you", "lunch");
    world.crew("resume HRD-1");
    browser.shows("section.working", "HRD-1");
    let outside = format!(
        "performance.getEntriesByType('resource').filter((it) => !it.name.startsWith({origin:?})).length"
    );
    assert_eq!(browser.value_of(&outside), 0);
}
