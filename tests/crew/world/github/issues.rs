//! The issues of `acme/api` in the stand-in for GitHub, as its REST API and its GraphQL show them.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use serde_json::{Value, json};

/// Has write access, and owns the token.
pub const WRITER: &str = "maintainer";

const API: &str = "http://api.github.localhost/repos";

#[derive(Clone, Default)]
pub struct RepoIssue {
    pub title: String,
    pub body: String,
    pub is_closed: bool,
    pub is_pull: bool,
    /// It is in another repository now, to which GitHub redirects.
    pub is_transferred: bool,
    pub blockers: Vec<u32>,
    pub sub_issues: usize,
    pub labels: Vec<String>,
    author: String,
    created_at: String,
    updated_at: String,
    edits: Vec<Value>,
    events: Vec<Value>,
}

#[derive(Default)]
pub struct Issues {
    pub by_number: BTreeMap<u32, RepoIssue>,
    /// Each with its issue's number.
    pub comments: Vec<(u32, Value)>,
    labels: BTreeSet<String>,
    /// Each change to an issue comes a second after the last, which is as fine as GitHub's times
    /// are.
    clock: i64,
    last_comment: u64,
}

fn actor(login: &str) -> Value {
    match login.strip_suffix("[bot]") {
        Some(name) => json!({"__typename": "Bot", "login": name}),
        None => json!({"__typename": "User", "login": login}),
    }
}

/// Leaves out a comment at the end, and the lines that define a link.
fn shown_text(markdown: &str) -> String {
    let lines = markdown.split("<!--").next().unwrap().lines();
    lines
        .filter(|line| !line.contains("]: #"))
        .collect::<Vec<_>>()
        .join("\n")
}

fn page(items: Vec<Value>, query: &HashMap<String, String>) -> Value {
    let number = |name: &str, default| query.get(name).map_or(default, |it| it.parse().unwrap());
    let size: usize = number("per_page", 30).min(100);
    items
        .into_iter()
        .skip((number("page", 1) - 1) * size)
        .take(size)
        .collect()
}

impl Issues {
    fn now(&mut self) -> String {
        self.clock += 1;
        let start: DateTime<Utc> = "2026-01-01T00:00:00Z".parse().unwrap();
        (start + TimeDelta::seconds(self.clock)).to_rfc3339_opts(SecondsFormat::Secs, true)
    }

    pub fn open(&mut self, number: u32, author: &str, body: &str) {
        let now = self.now();
        let issue = RepoIssue {
            title: format!("Ticket {number}"),
            body: body.into(),
            author: author.into(),
            created_at: now.clone(),
            updated_at: now,
            ..RepoIssue::default()
        };
        self.by_number.insert(number, issue);
    }

    pub fn change(&mut self, number: u32, edit: impl FnOnce(&mut RepoIssue)) -> &mut RepoIssue {
        let now = self.now();
        let issue = self.by_number.get_mut(&number).unwrap();
        edit(issue);
        issue.updated_at = now;
        issue
    }

    fn record(&mut self, number: u32, kind: &str, login: &str) -> &mut Value {
        let issue = self.change(number, |_| {});
        let event =
            json!({"__typename": kind, "createdAt": issue.updated_at, "actor": actor(login)});
        issue.events.push_mut(event)
    }

    /// A template's label is applied in the name of the issue's author.
    pub fn label(&mut self, number: u32, login: &str, label: &str) {
        self.labels.insert(label.into());
        self.change(number, |issue| {
            issue.labels.retain(|it| it != label);
            issue.labels.push(label.into());
        });
        self.record(number, "LabeledEvent", login)["label"] = json!({"name": label});
    }

    pub fn edit(&mut self, number: u32, login: &str, body: &str) {
        let issue = self.change(number, |issue| issue.body = body.into());
        let edit = json!({"editedAt": issue.updated_at, "editor": actor(login)});
        issue.edits.insert(0, edit);
    }

    pub fn rename(&mut self, number: u32, login: &str, title: &str) {
        self.change(number, |issue| issue.title = title.into());
        self.record(number, "RenamedTitleEvent", login);
    }

    pub fn reopen(&mut self, number: u32, login: &str) {
        self.change(number, |issue| issue.is_closed = false);
        self.record(number, "ReopenedEvent", login);
    }

    pub fn comment(&mut self, number: u32, login: &str, body: &str) -> Value {
        self.change(number, |_| {});
        self.last_comment += 1;
        let now = Utc::now().to_rfc3339_opts(SecondsFormat::Secs, true);
        let comment = json!({"id": self.last_comment, "user": {"login": login}, "body": body, "created_at": now});
        self.comments.push((number, comment.clone()));
        comment
    }

    /// Does what merging a pull request with this text into the default branch does.
    pub(super) fn close_those_named_in(&mut self, text: &str) {
        for line in text.lines() {
            if let Some(Ok(number)) = line.strip_prefix("Closes acme/api#").map(str::parse) {
                self.change(number, |issue| issue.is_closed = true);
            }
        }
    }

    pub(super) fn history(&self, variables: &Value) -> Value {
        let issue = &self.by_number[&(variables["number"].as_u64().unwrap() as u32)];
        let last_edit = issue.edits.first().cloned().unwrap_or_default();
        json!({"data": {"repository": {"issue": {
            "bodyText": shown_text(&issue.body), "createdAt": issue.created_at, "author": actor(&issue.author),
            "lastEditedAt": last_edit["editedAt"], "editor": last_edit["editor"],
            "userContentEdits": {"totalCount": issue.edits.len(), "nodes": issue.edits},
            "timelineItems": {"nodes": issue.events},
        }}}})
    }

    fn render(&self, number: u32) -> Value {
        let issue = &self.by_number[&number];
        let place = if issue.is_transferred {
            "acme/attic"
        } else {
            "acme/api"
        };
        let shown_number = if issue.is_transferred {
            number + 1000
        } else {
            number
        };
        let labels: Value = issue
            .labels
            .iter()
            .map(|name| json!({"name": name}))
            .collect();
        let mut shown = json!({
            "number": shown_number, "title": issue.title, "body": issue.body, "labels": labels,
            "state": if issue.is_closed { "closed" } else { "open" },
            "state_reason": issue.is_closed.then_some("completed"),
            "user": {"login": issue.author},
            "repository_url": format!("{API}/{place}"),
            "html_url": format!("http://github.localhost/{place}/issues/{shown_number}"),
            "created_at": issue.created_at, "updated_at": issue.updated_at,
            "sub_issues_summary": {"total": issue.sub_issues},
            "issue_dependencies_summary": {"total_blocked_by": issue.blockers.len()},
        });
        if issue.is_pull {
            shown["pull_request"] = json!({"url": format!("{API}/{place}/pulls/{number}")});
        }
        shown
    }

    /// An issue has to have all of the labels that are asked for.
    fn list(&self, query: &HashMap<String, String>) -> Value {
        let asked = |name: &str| query.get(name).map(String::as_str);
        let is_wanted = |issue: &RepoIssue| {
            let mut labels = asked("labels").into_iter().flat_map(|list| list.split(','));
            !issue.is_transferred
                && (!issue.is_closed || asked("state") == Some("all"))
                && labels.all(|label| issue.labels.iter().any(|own| own == label))
        };
        let wanted = self.by_number.iter().filter(|(_, issue)| is_wanted(issue));
        let mut found: Vec<_> = wanted.map(|(number, _)| self.render(*number)).collect();

        let order = format!("{}_at", asked("sort").unwrap_or("created"));
        found.sort_by_key(|issue| issue[&order].to_string());
        if asked("direction") != Some("asc") {
            found.reverse();
        }
        page(found, query)
    }

    /// Returns a status and a body, unless the request is not about issues.
    pub(super) fn respond(
        &mut self,
        method: &str,
        path: &str,
        body: &Value,
    ) -> Option<(u16, Value)> {
        let url = reqwest::Url::parse(&format!("http://host{path}")).unwrap();
        let query: HashMap<_, _> = url.query_pairs().into_owned().collect();
        let parts: Vec<_> = url
            .path()
            .strip_prefix("/repos/acme/api/")?
            .split('/')
            .collect();
        let text = |field: &str| body[field].as_str().unwrap();

        Some(match (method, &parts[..]) {
            ("GET", ["labels"]) => {
                let labels = self.labels.iter().map(|name| json!({"name": name}));
                (200, page(labels.collect(), &query))
            }
            ("GET", ["issues"]) => (200, self.list(&query)),
            ("POST", ["issues"]) => {
                let number = self.by_number.len() as u32 + 1;
                self.open(number, WRITER, text("body"));
                self.change(number, |issue| issue.title = text("title").into());
                self.add_labels(number, body);
                (201, self.render(number))
            }
            ("DELETE", ["issues", "comments", id]) => {
                self.comments
                    .retain(|(_, it)| it["id"].as_u64() != id.parse().ok());
                (204, Value::Null)
            }
            ("PATCH", ["issues", "comments", id]) => {
                let mut comments = self.comments.iter_mut().map(|(_, comment)| comment);
                let comment = comments.find(|it| it["id"].as_u64() == id.parse().ok())?;
                comment["body"] = text("body").into();
                (200, comment.clone())
            }
            (_, ["issues", number, rest @ ..]) => match number.parse().ok()? {
                number if self.by_number.contains_key(&number) => {
                    self.about_one(number, (method, rest), &query, body)
                }
                _ => (410, json!({"message": "This issue was deleted"})),
            },
            _ => return None,
        })
    }

    fn about_one(
        &mut self,
        number: u32,
        route: (&str, &[&str]),
        query: &HashMap<String, String>,
        body: &Value,
    ) -> (u16, Value) {
        match route {
            ("GET", []) => (200, self.render(number)),
            ("PATCH", []) => {
                self.change(number, |issue| issue.is_closed = body["state"] == "closed");
                (200, self.render(number))
            }
            ("GET", ["dependencies", "blocked_by"]) => {
                let blockers = self.by_number[&number].blockers.iter();
                (
                    200,
                    page(blockers.map(|it| self.render(*it)).collect(), query),
                )
            }
            ("GET", ["comments"]) => {
                let own = self.comments.iter().filter(|(on, _)| *on == number);
                (200, page(own.map(|(_, it)| it.clone()).collect(), query))
            }
            ("POST", ["comments"]) => (
                201,
                self.comment(number, WRITER, body["body"].as_str().unwrap()),
            ),
            ("POST", ["labels"]) => {
                self.add_labels(number, body);
                (200, self.render(number)["labels"].take())
            }
            ("DELETE", ["labels", name]) => {
                let name = percent_encoding::percent_decode_str(name).decode_utf8_lossy();
                self.change(number, |issue| issue.labels.retain(|own| *own != name));
                (200, self.render(number)["labels"].take())
            }
            _ => panic!("the stand-in does not model {route:?}"),
        }
    }

    fn add_labels(&mut self, number: u32, body: &Value) {
        for label in body["labels"].as_array().unwrap() {
            self.label(number, WRITER, label.as_str().unwrap());
        }
    }
}
