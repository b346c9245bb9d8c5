//! A stand-in for GitHub's API on a Unix socket, for the real `gh` to talk to, and what people and
//! CI do there. Its pull requests are of the world's bare remote of `acme/api`.

mod api;
mod forge;
pub mod issues;
mod server;

use std::os::unix::net::UnixListener;
use std::sync::{Arc, Mutex, MutexGuard};

use serde_json::{Value, json};

pub use self::forge::{Afterwards, Forge, MergeWay};
use super::{World, installed, write};

pub const USERS_TOKEN: &str = "gho_users0123456789";

/// Serves the world's remotes, and knows the alias `work` for github.com.
const SSH: &str = r#"#!/bin/bash
if [ "$1" = -G ]; then echo "hostname ${2/#work/github.com}"; exit; fi
cd "${0%/*}/../remotes" && exec sh -c "${@: -1}"
"#;

#[derive(Clone)]
pub struct Github(Arc<Mutex<Forge>>);

impl Github {
    /// Puts the real gh on the world's `PATH`, signed in to the stand-in.
    pub fn start(world: &mut World) -> Self {
        let socket = world.root.join("github.sock");
        let forge = Arc::new(Mutex::new(Forge::new(world.remote("acme/api"))));
        let listener = UnixListener::bind(&socket).unwrap();
        let served = Arc::clone(&forge);
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let _ = server::answer(&served, &client);
            }
        });

        // gh keeps its cache in the temporary folder.
        let gh = installed("gh");
        world.install(
            "gh",
            &format!("#!/bin/sh\nTMPDIR=$HOME exec {} \"$@\"\n", gh.display()),
        );
        write(
            world.home.join(".config/gh/config.yml"),
            format!("http_unix_socket: {}\n", socket.display()),
        );
        world.set_env("GH_HOST", "github.localhost");
        world.set_env("GH_TOKEN", USERS_TOKEN);
        world.sh(
            &world.clone,
            "git remote add github http://github.localhost/acme/api.git",
        );
        Self(forge)
    }

    /// Gives the clone an origin at `url`, which an `ssh` that never leaves the machine serves.
    pub fn use_ssh(&self, world: &mut World, url: &str) {
        world.install("ssh", SSH);
        world.env.remove("GH_HOST");
        world.sh(
            &world.clone,
            &format!("git remote remove github; git remote set-url origin {url}"),
        );
    }

    pub fn lock(&self) -> MutexGuard<'_, Forge> {
        self.0.lock().unwrap()
    }

    pub fn pull(&self, number: usize) -> Value {
        self.lock().pulls[number - 1].clone()
    }

    /// Whether every request so far had `token` in its authorization.
    pub fn was_only_asked_with(&self, token: &str) -> bool {
        self.lock()
            .asked
            .iter()
            .all(|asked| asked.authorization.contains(token))
    }

    pub fn body(&self, number: usize) -> String {
        self.pull(number)["body"].as_str().unwrap().to_owned()
    }

    pub fn set(&self, number: usize, key: &str, value: Value) {
        self.lock().pulls[number - 1][key] = value;
    }

    /// The base of a pull request, and then the files that a reviewer sees as changed.
    pub fn changes(&self, number: usize) -> String {
        let forge = self.lock();
        let pull = &forge.pulls[number - 1];
        let base = pull["baseRefName"].as_str().unwrap();
        let files = forge.git(&format!(
            "git diff --name-only {base}...{} | xargs",
            forge.head(pull)
        ));
        format!("{base}: {files}")
    }

    pub fn fail_check(&self, number: usize) {
        self.check(number, "tests", "FAILURE");
    }

    /// Runs a job on the pull request's head, after all earlier ones. With no `conclusion` it is
    /// still running.
    pub fn check(&self, number: usize, name: &str, conclusion: &str) {
        let mut forge = self.lock();
        let head = forge.head(&forge.pulls[number - 1]);
        let checks = forge.checks.entry(head).or_default();
        let time = chrono::DateTime::from_timestamp(1_700_000_000 + 60 * checks.len() as i64, 0);
        let is_done = !conclusion.is_empty();
        checks.push(json!({
            "__typename": "CheckRun", "name": name,
            "status": if is_done { "COMPLETED" } else { "IN_PROGRESS" },
            "conclusion": is_done.then_some(conclusion),
            "startedAt": time, "completedAt": time.filter(|_| is_done),
            "detailsUrl": "http://github.localhost/acme/api/actions/runs/1/job/2",
        }));
    }

    /// Adds to the `comments` or the `reviews`. The login `maintainer` may write; any other may
    /// only read, and one that ends in `[bot]` is a bot's.
    pub fn comment(&self, number: usize, kind: &str, login: &str, body: &str) {
        self.add(number, kind, login, body, "CHANGES_REQUESTED");
    }

    /// Approves, with a comment on a line for each of `remarks`.
    pub fn approve(&self, number: usize, login: &str, remarks: &[String]) {
        self.add(number, "reviews", login, "Looks good", "APPROVED");
        let mut forge = self.lock();
        for remark in remarks {
            let id = forge.line_comments.len();
            let comment = json!({"id": id, "user": {"login": login}, "path": "work.txt", "line": 1, "body": remark});
            forge.line_comments.push(comment);
        }
    }

    fn add(&self, number: usize, kind: &str, login: &str, body: &str, state: &str) {
        let mut forge = self.lock();
        let nodes = forge.pulls[number - 1][kind]["nodes"]
            .as_array_mut()
            .unwrap();
        let now = chrono::Utc::now();
        let author = match login.strip_suffix("[bot]") {
            Some(name) => json!({"__typename": "Bot", "login": name}),
            None => json!({"__typename": "User", "login": login}),
        };
        nodes.push(json!({
            "id": format!("{kind}-{}", nodes.len()), "author": author, "authorAssociation": "MEMBER",
            "body": body, "state": state, "createdAt": now, "submittedAt": now,
        }));
    }

    pub fn squash(&self, number: usize) {
        self.merge(number, MergeWay::Squash, Afterwards::AutoDeleted);
    }

    pub fn merge(&self, number: usize, way: MergeWay, afterwards: Afterwards) {
        self.lock().merge(number - 1, way, afterwards);
    }
}
