//! A stand-in for Linear on wiremock. It evaluates filters and pages as Linear does, and answers by
//! operation name. A GET of `/<size>` with the key is an uploaded file.

use std::time::Duration;

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use serde_json::{Value, json};
use wiremock::{Request, ResponseTemplate};

use super::served::Served;

pub const API_KEY: &str = "lin_api_test0123456789";
pub const PROJECT: &str = "5152195762f3";

const STATES: [(&str, &str); 8] = [
    ("Backlog", "backlog"),
    ("Todo", "unstarted"),
    ("Ready", "unstarted"),
    ("In Review", "started"),
    ("In Progress", "started"),
    ("Doing", "started"),
    ("Done", "completed"),
    ("Canceled", "canceled"),
];

#[derive(Clone, Debug)]
pub struct Issue {
    pub number: u32,
    pub team: &'static str,
    pub title: String,
    pub description: String,
    pub state: &'static str,
    pub project: &'static str,
    pub priority: u8,
    pub labels: Vec<&'static str>,
    /// The kind of each relation that points here, and the number of the ticket that it comes from.
    pub relations: Vec<(&'static str, u32)>,
    pub has_children: bool,
    pub archived: bool,
    pub mine: bool,
    pub updated_at: DateTime<Utc>,
}

impl Issue {
    fn new(number: u32) -> Self {
        Self {
            number,
            team: "HRD",
            title: format!("Ticket {number}"),
            description: "Repo: acme/api".into(),
            state: "Todo",
            project: PROJECT,
            priority: 0,
            labels: vec!["agent-claude"],
            relations: Vec::new(),
            has_children: false,
            archived: false,
            mine: true,
            updated_at: Utc::now(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    RateLimited(Duration),
    Status(u16),
    NotJson,
    /// An empty board beside an error.
    Partial,
    TooComplex,
    Slow(Duration),
}

type Faults = Box<dyn Fn(&str, &Value) -> Option<Fault> + Send>;

pub struct Asked {
    pub operation: String,
    pub bytes: usize,
    pub at: std::time::Instant,
}

#[derive(Default)]
pub struct Workspace {
    pub issues: Vec<Issue>,
    /// Each with its ticket's key.
    pub comments: Vec<(Value, Value)>,
    pub attachments: std::collections::BTreeSet<String>,
    pub asked: Vec<Asked>,
    pub latency: Duration,
    pub quota_used: u32,
    pub has_revoked_the_key: bool,
    faults: Option<Faults>,
    /// Answers by request, so that a benchmark measures crew and not this.
    cache: std::collections::HashMap<String, String>,
}

pub type Linear = Served<Workspace>;

impl Linear {
    pub fn start() -> Self {
        Self::new(Workspace::default(), Workspace::respond)
    }

    pub fn url(&self) -> String {
        format!("{}/graphql", self.address())
    }

    /// Adds HRD-<number>, a labelled Todo in acme/api. A lower number is an older ticket.
    pub fn add(&self, number: u32) {
        self.add_with(number, |_| {});
    }

    pub fn add_with(&self, number: u32, edit: impl FnOnce(&mut Issue)) {
        let mut issue = Issue::new(number);
        edit(&mut issue);
        let mut workspace = self.lock();
        workspace.issues.push(issue);
        workspace.cache.clear();
    }

    pub fn edit(&self, number: u32, edit: impl FnOnce(&mut Issue)) {
        self.lock().edit(number, edit);
    }

    pub fn set_state(&self, number: u32, state: &'static str) {
        self.edit(number, |issue| issue.state = state);
    }

    /// `author` is "member" or "guest".
    pub fn comment(&self, number: u32, author: &str, body: &str) {
        let mut workspace = self.lock();
        let id = format!("comment-{}", workspace.comments.len());
        workspace.comments.push((
            key(number).into(),
            comment(&id.into(), author, &body.into()),
        ));
    }

    pub fn delete(&self, number: u32) {
        let mut workspace = self.lock();
        workspace.issues.retain(|issue| issue.number != number);
        workspace.cache.clear();
    }

    pub fn state(&self, number: u32) -> &'static str {
        self.lock().issue(number).unwrap().state
    }

    /// From now on `faults` is asked about each request, by its operation's name and its variables.
    pub fn fail(&self, faults: impl Fn(&str, &Value) -> Option<Fault> + Send + 'static) {
        self.lock().faults = Some(Box::new(faults));
    }

    pub fn recover(&self) {
        self.lock().faults = None;
    }

    pub fn count(&self, operation: &str) -> usize {
        self.lock()
            .asked
            .iter()
            .filter(|asked| asked.operation == operation)
            .count()
    }
}

fn errors(message: &str, kind: &str) -> Value {
    json!({"errors": [{"message": message, "extensions": {"type": kind}}]})
}

fn comment(id: &Value, author: &str, body: &Value) -> Value {
    let user = json!({"name": author, "active": true, "guest": author == "guest", "app": false});
    json!({"id": id, "body": body, "createdAt": stamp(Utc::now()), "user": user})
}

fn stamp(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

fn key(number: u32) -> String {
    format!("00000000-0000-4000-8000-{number:012}")
}

fn state(name: &str) -> Value {
    json!({"name": name, "type": STATES.iter().find(|(known, _)| *known == name).unwrap().1})
}

fn page(items: Vec<Value>, first: &Value, after: &Value) -> Value {
    let start: usize = after.as_str().map_or(0, |cursor| cursor.parse().unwrap());
    let end = items.len().min(start + first.as_u64().unwrap() as usize);
    json!({"nodes": items[start..end], "pageInfo": {"hasNextPage": end < items.len(), "endCursor": end.to_string()}})
}

fn matches(value: &Value, filter: &Value) -> bool {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_lowercase();
    let parts = |wanted: &Value| wanted.as_array().unwrap().clone();
    filter
        .as_object()
        .unwrap()
        .iter()
        .all(|(name, wanted)| match name.as_str() {
            "and" => parts(wanted).iter().all(|part| matches(value, part)),
            "or" => parts(wanted).iter().any(|part| matches(value, part)),
            "some" => parts(&value["nodes"])
                .iter()
                .any(|item| matches(item, wanted)),
            "null" => value.is_null() == *wanted,
            "eq" => value == wanted,
            "in" => parts(wanted).contains(value),
            "gt" => text(value) > text(wanted),
            "eqIgnoreCase" => text(value) == text(wanted),
            "startsWithIgnoreCase" => text(value).starts_with(&text(wanted)),
            field => {
                !value.is_null()
                    && matches(
                        value
                            .get(field)
                            .unwrap_or_else(|| panic!("no filter {field}")),
                        wanted,
                    )
            }
        })
}

/// Answers a GET of an uploaded file.
fn download(request: &Request) -> ResponseTemplate {
    let size = request
        .url
        .path()
        .rsplit('/')
        .next()
        .and_then(|name| name.parse().ok());
    let allowed = size.filter(|_| {
        request
            .headers
            .get("authorization")
            .is_some_and(|key| key == API_KEY)
    });
    allowed.map_or(ResponseTemplate::new(401), |size| {
        ResponseTemplate::new(200).set_body_raw(vec![b'x'; size], "image/png")
    })
}

impl Workspace {
    fn issue(&self, number: u32) -> Option<&Issue> {
        self.issues.iter().find(|issue| issue.number == number)
    }

    fn edit(&mut self, number: u32, edit: impl FnOnce(&mut Issue)) {
        let issue = self
            .issues
            .iter_mut()
            .find(|issue| issue.number == number)
            .unwrap();
        edit(issue);
        issue.updated_at = Utc::now();
        self.cache.clear();
    }

    fn respond(&mut self, request: &Request) -> ResponseTemplate {
        if request.method == "GET" {
            return download(request);
        }
        let body: Value = request.body_json().unwrap();
        let operation = body["operationName"].as_str().unwrap();
        let variables = &body["variables"];
        let fault = self
            .faults
            .as_ref()
            .and_then(|faults| faults(operation, variables));
        let (status, text) = match fault {
            _ if request.headers["authorization"] != API_KEY || self.has_revoked_the_key => (
                401,
                errors("Authentication required", "authentication error").to_string(),
            ),
            Some(Fault::RateLimited(_)) => (
                400,
                errors("Rate limit exceeded", "ratelimited").to_string(),
            ),
            Some(Fault::Status(status)) => (status, "Bad gateway".into()),
            Some(Fault::NotJson) => (200, "<html>Sign in to the hotel's network</html>".into()),
            Some(Fault::TooComplex) => (
                400,
                errors("Query too complex", "invalid input").to_string(),
            ),
            Some(Fault::Partial) => {
                let mut answer = errors("Something broke", "internal error");
                answer["data"] = json!({"projects": {"nodes": [{"slugId": PROJECT}]}, "issues": page(Vec::new(), &json!(1), &Value::Null)});
                (200, answer.to_string())
            }
            Some(Fault::Slow(_)) | None => (200, self.answer(operation, variables)),
        };
        self.asked.push(Asked {
            operation: operation.into(),
            bytes: text.len(),
            at: std::time::Instant::now(),
        });
        self.response(status, text, fault)
    }

    /// Builds the response, with its delay and its rate-limit headers.
    fn response(&self, status: u16, text: String, fault: Option<Fault>) -> ResponseTemplate {
        let (left, reset) = match fault {
            Some(Fault::RateLimited(time)) => (0, time),
            _ => (2500 - self.quota_used, Duration::from_secs(3600)),
        };
        ResponseTemplate::new(status)
            .set_body_string(text)
            .set_delay(if let Some(Fault::Slow(delay)) = fault {
                delay
            } else {
                self.latency
            })
            .insert_header("x-ratelimit-requests-limit", "2500")
            .insert_header("x-ratelimit-requests-remaining", left)
            .insert_header(
                "x-ratelimit-requests-reset",
                (Utc::now() + reset).timestamp_millis(),
            )
    }

    fn answer(&mut self, operation: &str, variables: &Value) -> String {
        if operation == "CreateComment"
            && self
                .comments
                .iter()
                .any(|(_, comment)| comment["id"] == variables["id"])
        {
            return errors("conflict on insert of Comment", "invalid input").to_string();
        }
        let request = format!("{operation}{variables}");
        if let Some(answer) = self.cache.get(&request) {
            return answer.clone();
        }
        let answer = self.data(operation, variables).map_or_else(
            || errors("Entity not found: Issue", "invalid input"),
            |data| json!({"data": data}),
        );
        if matches!(operation, "Board" | "Summaries") {
            self.cache.insert(request, answer.to_string());
        }
        answer.to_string()
    }

    fn data(&mut self, operation: &str, variables: &Value) -> Option<Value> {
        let is_named = |issue: &&Issue| {
            variables["id"] == key(issue.number)
                || variables["id"] == format!("{}-{}", issue.team, issue.number)
        };
        let named = self.issues.iter().find(is_named).cloned();
        let states = || {
            STATES
                .iter()
                .zip(0..)
                .map(|((name, kind), at)| json!({"id": name, "name": name, "type": kind, "position": at}))
        };
        let team = json!({"key": "HRD", "states": {"nodes": states().collect::<Vec<_>>()}});
        let projects = |extra: &dyn Fn(&Value) -> Value| {
            let known = variables["projects"]
                .as_array()
                .unwrap()
                .iter()
                .filter(|slug| !slug.as_str().unwrap().starts_with("dead"));
            json!({"nodes": known.map(extra).collect::<Vec<_>>()})
        };
        Some(match operation {
            "Board" => json!({"projects": projects(&|slug| json!({"slugId": slug})), "issues": self.list(operation, variables)}),
            "Summaries" | "Details" | "Changed" => json!({"issues": self.list(operation, variables)}),
            "TicketById" => json!({"issue": self.render(&named?, true)}),
            "MoreRelations" => json!({"issue": {"inverseRelations": page(self.relations(&named?), &variables["first"], &variables["after"])}}),
            "Workflow" => named.map(|issue| json!({"issue": {"state": state(issue.state), "project": {"slugId": issue.project}, "team": team}}))?,
            "MoveTicket" => {
                self.edit(named?.number, |issue| issue.state = STATES.iter().find(|(name, _)| variables["state"] == *name).unwrap().0);
                json!({"issueUpdate": {"success": true}})
            }
            "Comments" | "CreateComment" | "UpdateComment" => self.comment_data(operation, variables)?,
            "Places" | "CreateTicket" | "Block" | "AddLabel" => self.creation_data(operation, variables, &team)?,
            "Attach" => {
                self.attachments.insert(variables["url"].as_str()?.into());
                json!({"attachmentCreate": {"success": true}})
            }
            "Projects" => json!({"projects": page(vec![json!({"name": "AI strategy", "slugId": PROJECT})], &variables["first"], &variables["after"])}),
            "Workspace" => json!({
                "viewer": {"name": "Dev"},
                "projects": projects(&|slug| json!({"slugId": slug, "name": "AI strategy", "teams": {"nodes": [team]}})),
            }),
            _ => panic!("the stand-in does not model {operation}"),
        })
    }

    /// A state's id is its name, and so is a label's.
    fn creation_data(&mut self, operation: &str, variables: &Value, team: &Value) -> Option<Value> {
        let number = |id: &Value| id.as_str()?.rsplit('-').next()?.parse::<u32>().ok();
        Some(match operation {
            "Places" => json!({
                "viewer": {"id": "dev"},
                "teams": {"nodes": [{"id": "HRD", "states": team["states"]}]},
                "issueLabels": {"nodes": [{"id": variables["label"], "team": null}]},
                "projects": {"nodes": []},
            }),
            "CreateTicket" => {
                let input = &variables["input"];
                let mut issue = Issue::new(self.issues.len() as u32 + 1);
                issue.title = input["title"].as_str()?.into();
                issue.description = input["description"].as_str()?.into();
                issue.state = STATES.iter().find(|(name, _)| input["stateId"] == *name)?.0;
                issue.labels.clear();
                let created =
                    json!({"id": key(issue.number), "identifier": format!("HRD-{}", issue.number)});
                self.issues.push(issue);
                json!({"issueCreate": {"issue": created}})
            }
            "Block" => {
                let blocker = self.issue(number(&variables["blocker"])?)?.number;
                self.edit(number(&variables["blocked"])?, |issue| {
                    issue.relations.push(("blocks", blocker))
                });
                json!({"issueRelationCreate": {"success": true}})
            }
            _ => {
                let label = variables["label"].as_str()?.to_owned().leak();
                self.edit(number(&variables["id"])?, |issue| issue.labels.push(label));
                json!({"issueUpdate": {"success": true}})
            }
        })
    }

    fn comment_data(&mut self, operation: &str, variables: &Value) -> Option<Value> {
        Some(match operation {
            "Comments" => {
                let of = |key: &Value| {
                    self.comments
                        .iter()
                        .filter(|(on, _)| on == key)
                        .map(|(_, comment)| comment.clone())
                        .collect()
                };
                let issues = variables["filter"]["id"]["in"].as_array()?.iter().map(|key| json!({"id": key, "comments": page(of(key), &json!(50), &variables["afterComment"])}));
                json!({"issues": page(issues.collect(), &variables["first"], &variables["after"])})
            }
            "CreateComment" => {
                self.comments.push((
                    variables["issue"].clone(),
                    comment(&variables["id"], "member", &variables["body"]),
                ));
                json!({"commentCreate": {"success": true}})
            }
            "UpdateComment" => {
                self.comments
                    .iter_mut()
                    .find(|(_, comment)| comment["id"] == variables["id"])?
                    .1["body"] = variables["body"].clone();
                json!({"commentUpdate": {"success": true}})
            }
            _ => panic!("the stand-in does not model {operation}"),
        })
    }

    fn list(&self, operation: &str, variables: &Value) -> Value {
        let visible = self
            .issues
            .iter()
            .rev()
            .filter(|issue| operation != "Board" || !issue.archived);
        let found = visible
            .map(|issue| self.render(issue, operation == "Details"))
            .filter(|issue| matches(issue, &variables["filter"]));
        page(
            found.collect(),
            variables.get("first").unwrap_or(&json!(1)),
            &variables["after"],
        )
    }

    fn relations(&self, issue: &Issue) -> Vec<Value> {
        let relation = |(kind, number): &(&str, u32)| {
            let from = self.issue(*number)?;
            Some(json!({"type": kind, "issue": {
                "id": key(from.number), "identifier": format!("{}-{}", from.team, from.number), "updatedAt": stamp(from.updated_at),
                "state": state(from.state), "project": {"slugId": from.project},
            }}))
        };
        issue.relations.iter().filter_map(relation).collect()
    }

    fn render(&self, issue: &Issue, with_details: bool) -> Value {
        let label = |label: &&str| match label.split_once('/') {
            Some((group, name)) => json!({"name": name, "parent": {"name": group}}),
            None => json!({"name": label, "parent": null}),
        };
        let identifier = format!("{}-{}", issue.team, issue.number);
        let mut rendered = json!({
            "id": key(issue.number), "identifier": identifier, "title": issue.title, "priority": f64::from(issue.priority),
            "createdAt": stamp(DateTime::UNIX_EPOCH + TimeDelta::minutes(issue.number.into())), "updatedAt": stamp(issue.updated_at),
            "archivedAt": issue.archived.then(|| stamp(issue.updated_at)), "trashed": null, "state": state(issue.state),
            "project": {"slugId": issue.project}, "assignee": {"isMe": issue.mine},
            "labels": {"nodes": issue.labels.iter().map(label).collect::<Vec<_>>()},
            "children": {"nodes": if issue.has_children { json!([{"id": "child"}]) } else { json!([]) }},
            "inverseRelations": page(self.relations(issue), &json!(4), &Value::Null),
        });
        if with_details {
            rendered["description"] = issue.description.clone().into();
            rendered["url"] = format!("https://linear.app/acme/issue/{identifier}").into();
        }
        rendered
    }
}
