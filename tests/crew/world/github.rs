//! A stand-in for GitHub's API on a Unix socket, for the real `gh` to talk to.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};

use serde_json::{Value, json};

use super::{World, installed, write};

pub const USERS_TOKEN: &str = "gho_users0123456789";

#[derive(Default)]
pub struct Forge {
    pub pulls: Vec<Value>,
    pub line_comments: Vec<Value>,
    pub is_down: bool,
    /// Other people's pull requests have crowded these out of the newest.
    pub is_busy: bool,
    /// The search index has none of them.
    pub is_unindexed: bool,
    /// Each request's operation or path, and its authorization.
    pub asked: Vec<(String, String)>,
    remote: PathBuf,
}

pub struct Github(Arc<Mutex<Forge>>);

impl Github {
    /// Puts the real gh on the world's `PATH`, signed in to the stand-in.
    pub fn start(world: &mut World) -> Self {
        let socket = world.root.join("github.sock");
        let forge = Arc::new(Mutex::new(Forge {
            remote: world.remote("acme/api"),
            ..Forge::default()
        }));
        let listener = UnixListener::bind(&socket).unwrap();
        let served = Arc::clone(&forge);
        std::thread::spawn(move || {
            listener
                .incoming()
                .flatten()
                .for_each(|client| _ = answer(&served, &client))
        });
        // gh keeps its cache in the temporary folder.
        world.install(
            "gh",
            &format!(
                "#!/bin/sh\nTMPDIR=$HOME exec {} \"$@\"\n",
                installed("gh").display()
            ),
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

    pub fn lock(&self) -> MutexGuard<'_, Forge> {
        self.0.lock().unwrap()
    }

    pub fn pull(&self, number: usize) -> Value {
        self.lock().pulls[number - 1].clone()
    }

    pub fn set(&self, number: usize, key: &str, value: Value) {
        self.lock().pulls[number - 1][key] = value;
    }

    pub fn fail_check(&self, number: usize) {
        let check = json!({"__typename": "CheckRun", "name": "tests", "status": "COMPLETED", "conclusion": "FAILURE",
            "detailsUrl": "http://github.localhost/acme/api/actions/runs/1/job/2"});
        let mut forge = self.lock();
        forge.pulls[number - 1]["failing"] = forge.head(&forge.pulls[number - 1]).into();
        forge.pulls[number - 1]["check"] = check;
    }

    /// The login `maintainer` may write; any other may only read.
    pub fn comment(&self, number: usize, kind: &str, login: &str, body: &str) {
        let mut forge = self.lock();
        let nodes = forge.pulls[number - 1][kind]["nodes"]
            .as_array_mut()
            .unwrap();
        let now = chrono::Utc::now();
        let id = format!("{kind}-{}", nodes.len());
        nodes.push(json!({"id": id, "author": {"login": login}, "authorAssociation": "MEMBER", "body": body, "state": "CHANGES_REQUESTED", "createdAt": now, "submittedAt": now}));
    }

    pub fn squash(&self, world: &World, number: usize) {
        let branch = self.pull(number)["headRefName"]
            .as_str()
            .unwrap()
            .to_owned();
        let script = format!(
            "git rev-parse {branch}; git update-ref refs/heads/main $(git commit-tree -p main -m Squashed {branch}^{{tree}}); git branch -qD {branch}"
        );
        let head = world.sh(&world.remote("acme/api"), &script);
        for (key, value) in [
            ("state", json!("MERGED")),
            ("mergedAt", json!(chrono::Utc::now())),
            ("headRefOid", json!(head)),
        ] {
            self.set(number, key, value);
        }
    }
}

fn answer(forge: &Mutex<Forge>, client: &UnixStream) -> std::io::Result<()> {
    let mut reader = BufReader::new(client);
    let head: Vec<String> = reader
        .by_ref()
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .collect();
    let header = |name: &str| {
        head.iter()
            .find_map(|line| {
                line.split_once(": ")
                    .filter(|(key, _)| key.eq_ignore_ascii_case(name))
            })
            .map_or("", |(_, value)| value)
    };
    let mut body = vec![0; header("content-length").parse().unwrap_or(0)];
    reader.read_exact(&mut body)?;
    let request = serde_json::from_slice::<Value>(&body).unwrap_or_default();
    let mut forge = forge.lock().unwrap();
    let name = request["query"].as_str().and_then(|query| {
        query
            .split_once("query ")
            .or(query.split_once("mutation "))?
            .1
            .split(['(', '{', ' '])
            .next()
    });
    let name = name
        .or(head.first().and_then(|line| line.split(' ').nth(1)))
        .unwrap_or_default();
    forge
        .asked
        .push((name.into(), header("authorization").into()));
    let (status, text) = match forge
        .respond(name, &request["variables"])
        .filter(|_| !forge.is_down)
    {
        Some(Value::String(text)) => ("200 OK", text),
        Some(value) => ("200 OK", value.to_string()),
        None => (
            "502 Bad Gateway",
            json!({"message": format!("no {name}")}).to_string(),
        ),
    };
    write_response(client, status, &text)
}

fn write_response(mut client: &UnixStream, status: &str, text: &str) -> std::io::Result<()> {
    let kind = if text.starts_with(['{', '[']) {
        "application/json"
    } else {
        "text/plain"
    };
    write!(
        client,
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{text}",
        text.len()
    )
}

impl Forge {
    fn head(&self, pull: &Value) -> String {
        let on_remote = std::fs::read_to_string(
            self.remote
                .join("refs/heads")
                .join(pull["headRefName"].as_str().unwrap()),
        );
        pull["headRefOid"].as_str().map_or_else(
            || on_remote.unwrap_or_default().trim().to_owned(),
            str::to_owned,
        )
    }

    fn render(&self, pull: &Value) -> Value {
        let mut shown = pull.clone();
        let head = self.head(pull);
        let checks: Vec<_> = Some(&pull["check"])
            .filter(|_| pull["failing"] == head)
            .into_iter()
            .collect();
        shown["statusCheckRollup"] =
            json!({"nodes": [{"commit": {"statusCheckRollup": {"contexts": {"nodes": checks}}}}]});
        shown["headRefOid"] = head.into();
        shown
    }

    fn respond(&mut self, name: &str, variables: &Value) -> Option<Value> {
        let repository = json!({"id": "R", "name": "api", "owner": {"login": "acme"}, "viewerPermission": "WRITE", "defaultBranchRef": {"name": "main"}});
        let is_wanted = |pull: &&Value| {
            ["headBranch", "headRefName"].iter().all(|key| {
                variables[key]
                    .as_str()
                    .is_none_or(|name| name.is_empty() || pull["headRefName"] == name)
            })
        };
        let listed = json!({"nodes": self.pulls.iter().rev().filter(is_wanted).map(|pull| self.render(pull)).collect::<Vec<_>>()});
        let data = match name {
            "RepositoryInfo" => json!({"repository": repository}),
            "RepositoryNetwork" | "" => json!({"viewer": {"login": "dev"}, "repo_000": repository}),
            "PullRequestList"
                if self.is_busy && variables["headBranch"].as_str().is_none_or(str::is_empty) =>
            {
                json!({"repository": {"pullRequests": {"nodes": []}}})
            }
            "PullRequestSearch" => {
                let terms: Vec<_> = variables["q"]
                    .as_str()?
                    .split(' ')
                    .filter_map(|term| term.strip_prefix("head:"))
                    .collect();
                let found = self.pulls.iter().filter(|pull| {
                    !self.is_unindexed && terms.iter().any(|name| pull["headRefName"] == *name)
                });
                json!({"search": {"nodes": found.map(|pull| self.render(pull)).collect::<Vec<_>>()}})
            }
            "PullRequestList" | "PullRequestForBranch" => {
                json!({"repository": {"pullRequests": listed, "defaultBranchRef": {"name": "main"}}})
            }
            "PullRequestByNumber" => {
                json!({"repository": {"pullRequest": self.render(self.pulls.get(variables["pr_number"].as_u64()? as usize - 1)?)}})
            }
            "PullRequestCreate" if !self.is_down => self.create_pull(variables)?,
            "PullRequestAutoMerge" => {
                self.pulls.last_mut()?["autoMerge"] = variables["input"].clone();
                json!({"enablePullRequestAutoMerge": {"clientMutationId": ""}})
            }
            "PullRequest_fields" => {
                json!({"PullRequest": {"fields": []}})
            }
            path => return self.respond_to_path(path),
        };
        Some(json!({"data": data}))
    }

    fn create_pull(&mut self, variables: &Value) -> Option<Value> {
        let mut pull = variables["input"].clone();
        let number = self.pulls.len() + 1;
        let more = json!({"id": "P", "number": number, "url": format!("http://github.localhost/acme/api/pull/{number}"), "state": "OPEN",
            "mergeStateStatus": "BLOCKED", "reviews": {"nodes": []}, "comments": {"nodes": []}});
        pull.as_object_mut()?.extend(more.as_object()?.clone());
        self.pulls.push(pull.clone());
        Some(json!({"createPullRequest": {"pullRequest": {"id": "P", "url": pull["url"]}}}))
    }

    /// Answers a request to the REST API.
    fn respond_to_path(&self, path: &str) -> Option<Value> {
        if path.ends_with("/permission") {
            let permission = if path.contains("/maintainer/") {
                "write"
            } else {
                "read"
            };
            Some(json!({"permission": permission}))
        } else if path.ends_with("/jobs/2/logs") {
            let noise = "noise\n".repeat(500);
            Some(json!(format!("{noise}assertion failed: 1 == 2\n")))
        } else if path.contains("/comments?") {
            Some(json!(self.line_comments))
        } else {
            None
        }
    }
}
