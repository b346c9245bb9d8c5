//! A stand-in for Jira Cloud or Data Center on wiremock, as Atlassian's documentation describes
//! them.

use std::collections::BTreeMap;
use std::time::Instant;

use base64::Engine;
use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};
use wiremock::{Request, ResponseTemplate};

use super::Exchange;
use super::served::Served;

pub const EMAIL: &str = "dev@example.com";
pub const TOKEN: &str = "ATATT0123456789test";

/// Jira may give fewer than were asked for.
const LARGEST_PAGE: usize = 50;

/// Each status with its category, and the name of the transition that leads to it.
const STATUSES: [(&str, &str, &str); 6] = [
    ("To Do", "new", "Stop"),
    ("Blocked", "indeterminate", "Block"),
    ("In Progress", "indeterminate", "Start"),
    ("In Review", "indeterminate", "Submit"),
    ("Won't Do", "done", "Drop"),
    ("Done", "done", "Resolve"),
];

#[derive(Clone)]
pub struct JiraIssue {
    pub key: String,
    pub status: &'static str,
    /// A document on Cloud, and wiki markup on Data Center.
    pub description: Value,
    pub labels: Vec<&'static str>,
    pub priority: &'static str,
    pub blockers: Vec<u32>,
    pub creator_type: &'static str,
    updated: DateTime<Utc>,
}

#[derive(Default)]
pub struct Site {
    pub is_cloud: bool,
    /// By number. An issue's id is 10000 more.
    pub issues: BTreeMap<u32, JiraIssue>,
    /// The issues as search knows them, while it lags.
    pub index: Option<BTreeMap<u32, JiraIssue>>,
    /// Each with its issue's number.
    pub comments: Vec<(u32, Value)>,
    /// By `globalId`.
    pub links: BTreeMap<String, Value>,
    pub exchanges: Vec<Exchange>,
    pub is_down: bool,
    pub has_revoked_the_token: bool,
    pub limited_until: Option<Instant>,
    last_comment: u32,
}

pub type Jira = Served<Site>;

impl Jira {
    pub fn start(is_cloud: bool) -> Self {
        Self::new(
            Site {
                is_cloud,
                ..Site::default()
            },
            Site::respond,
        )
    }
}

fn stamp(time: DateTime<Utc>) -> String {
    time.format("%FT%T%.3f+0000").to_string()
}

fn status(name: &str) -> Value {
    let (_, category, _) = STATUSES.iter().find(|(known, ..)| *known == name).unwrap();
    json!({"name": name, "statusCategory": {"key": category}})
}

fn refusal(status: u16, message: &str) -> (u16, Value) {
    (status, json!({"errorMessages": [message], "errors": {}}))
}

/// Understands clauses that are joined by AND. Returns `None` for any other query.
fn matches(issue: &JiraIssue, jql: &str) -> Option<bool> {
    let mut is_match = true;
    for clause in jql
        .replace("currentUser()", "me")
        .replace(['(', ')', '"'], "")
        .split(" AND ")
    {
        is_match &= match clause.split_whitespace().collect::<Vec<_>>()[..] {
            ["labels", "=", label] => issue.labels.contains(&label),
            ["project", "=", project] => issue.key.starts_with(&format!("{project}-")),
            ["assignee", "=", "me"] => true,
            ["statusCategory", "!=", "Done"] => {
                status(issue.status)["statusCategory"]["key"] != "done"
            }
            _ => return None,
        };
    }
    Some(is_match)
}

impl Site {
    pub fn rich_text(&self, text: &str) -> Value {
        if !self.is_cloud {
            return text.into();
        }
        let paragraph = json!({"type": "paragraph", "content": [{"type": "text", "text": text}]});
        json!({"type": "doc", "version": 1, "content": [paragraph]})
    }

    pub fn add(&mut self, number: u32) -> &mut JiraIssue {
        let issue = JiraIssue {
            key: format!("HRD-{number}"),
            status: "To Do",
            description: self.rich_text("Retry on a 503."),
            labels: vec!["groundcrew", "repo:acme__api"],
            priority: "Medium",
            blockers: Vec::new(),
            creator_type: "atlassian",
            updated: Utc::now(),
        };
        self.issues.entry(number).or_insert(issue)
    }

    pub fn change(&mut self, number: u32) -> &mut JiraIssue {
        let issue = self.issues.get_mut(&number).unwrap();
        issue.updated = Utc::now();
        issue
    }

    /// `account_type` is "atlassian", "app" or "customer".
    pub fn comment(&mut self, number: u32, account_type: &str, body: Value) -> Value {
        self.change(number);
        self.last_comment += 1;
        let author = json!({"displayName": "Dev", "accountType": account_type, "active": true});
        let comment = json!({"id": self.last_comment.to_string(), "author": author, "body": body, "created": stamp(Utc::now())});
        self.comments.push((number, comment.clone()));
        comment
    }

    fn respond(&mut self, request: &Request) -> ResponseTemplate {
        let body = request.body_json().unwrap_or_default();
        let wait = self
            .limited_until
            .and_then(|until| until.checked_duration_since(Instant::now()));
        let (status, answer) = match wait {
            Some(_) => refusal(429, "Rate limit exceeded"),
            None if self.is_down => refusal(503, "Service unavailable"),
            None => self.route(request, &body),
        };
        self.exchanges.push(Exchange {
            method: request.method.to_string(),
            path: format!(
                "{}?{}",
                request.url.path(),
                request.url.query().unwrap_or_default()
            ),
            request: body,
            status,
            answer: answer.clone(),
        });

        let response = ResponseTemplate::new(status);
        match wait {
            Some(wait) => response.insert_header("Retry-After", wait.as_secs() + 1),
            None if answer.is_null() => response,
            None => response.set_body_json(answer),
        }
    }

    fn is_signed_in(&self, request: &Request) -> bool {
        let basic = base64::engine::general_purpose::STANDARD.encode(format!("{EMAIL}:{TOKEN}"));
        let wanted = if self.is_cloud {
            format!("Basic {basic}")
        } else {
            format!("Bearer {TOKEN}")
        };
        !self.has_revoked_the_token && request.headers["authorization"] == wanted
    }

    /// A bad token is served as a stranger, who sees no issue.
    fn route(&mut self, request: &Request, body: &Value) -> (u16, Value) {
        let root = if self.is_cloud {
            "/rest/api/3/"
        } else {
            "/rest/api/2/"
        };
        let path = request.url.path().strip_prefix(root).unwrap_or_default();
        let is_signed_in = self.is_signed_in(request);

        match (&path.split('/').collect::<Vec<_>>()[..], self.is_cloud) {
            (["myself"], _) if is_signed_in => (200, json!({"displayName": "Dev"})),
            (["myself"], _) => {
                refusal(401, "Client must be authenticated to access this resource.")
            }
            (["search"], true) => refusal(410, "The requested API has been removed."),
            (["search", "jql"], true) | (["search"], false) => self.search(body, is_signed_in),
            (["issue", name, rest @ ..], _) => {
                // A key that an issue once had still finds it.
                let is_named = |(number, issue): &(&u32, &JiraIssue)| {
                    [
                        (10000 + *number).to_string(),
                        format!("HRD-{number}"),
                        issue.key.clone(),
                    ]
                    .contains(&name.to_string())
                };
                match self.issues.iter().find(is_named).filter(|_| is_signed_in) {
                    Some((&number, _)) => self.about_one(number, rest, request, body),
                    None => refusal(
                        404,
                        "Issue does not exist or you do not have permission to see it.",
                    ),
                }
            }
            _ => refusal(404, "No such resource"),
        }
    }

    fn search(&self, body: &Value, is_signed_in: bool) -> (u16, Value) {
        let jql = body["jql"].as_str().unwrap();
        let (filter, order) = jql.split_once(" ORDER BY ").unwrap_or((jql, ""));
        let issues = self.index.as_ref().unwrap_or(&self.issues);
        let mut found = Vec::new();
        for (number, issue) in issues.iter().filter(|_| is_signed_in) {
            match matches(issue, filter) {
                Some(is_match) => found.extend(is_match.then_some(*number)),
                None => return refusal(400, "Error in the JQL Query"),
            }
        }
        if order == "updated DESC" {
            found.sort_by_key(|number| std::cmp::Reverse(issues[number].updated));
        }

        let token = body["nextPageToken"]
            .as_str()
            .map(|token| token.parse().unwrap());
        let start = token.or(body["startAt"].as_u64()).unwrap_or(0) as usize;
        let size = body["maxResults"].as_u64().unwrap_or(50) as usize;
        let end = found.len().min(start + size.min(LARGEST_PAGE));
        let fields: Vec<_> = body["fields"]
            .as_array()
            .unwrap()
            .iter()
            .filter_map(Value::as_str)
            .collect();
        let page: Value = found[start..end]
            .iter()
            .map(|number| render(issues, *number, &fields))
            .collect();

        let is_last = end == found.len();
        (
            200,
            if self.is_cloud {
                json!({"issues": page, "isLast": is_last, "nextPageToken": (!is_last).then(|| end.to_string())})
            } else {
                json!({"issues": page, "startAt": start, "total": found.len()})
            },
        )
    }

    fn about_one(
        &mut self,
        number: u32,
        rest: &[&str],
        request: &Request,
        body: &Value,
    ) -> (u16, Value) {
        let query: BTreeMap<_, _> = request.url.query_pairs().into_owned().collect();
        match (request.method.as_str(), rest) {
            ("GET", []) => {
                let fields: Vec<_> = query["fields"].split(',').collect();
                (200, render(&self.issues, number, &fields))
            }
            ("GET", ["transitions"]) => {
                let offered = (0..)
                    .zip(STATUSES)
                    .filter(|(_, (to, ..))| *to != self.issues[&number].status);
                let shown = offered.map(|(id, (to, _, name))| json!({"id": format!("{id}"), "name": name, "to": status(to)}));
                (200, json!({"transitions": shown.collect::<Value>()}))
            }
            ("POST", ["transitions"]) => {
                let id: usize = body["transition"]["id"].as_str().unwrap().parse().unwrap();
                self.change(number).status = STATUSES[id].0;
                (204, Value::Null)
            }
            ("POST", ["remotelink"]) => {
                let id = body["globalId"].as_str().unwrap().to_owned();
                self.links.insert(id, body["object"].clone());
                (201, json!({"id": 1}))
            }
            (method, ["comment", id @ ..]) => {
                self.about_comments(number, (method, id), &query, body)
            }
            route => panic!("the stand-in does not model {route:?}"),
        }
    }

    fn about_comments(
        &mut self,
        number: u32,
        route: (&str, &[&str]),
        query: &BTreeMap<String, String>,
        body: &Value,
    ) -> (u16, Value) {
        match route {
            ("GET", []) => {
                let own: Vec<_> = self
                    .comments
                    .iter()
                    .filter(|(on, _)| *on == number)
                    .collect();
                let page = own
                    .iter()
                    .skip(query["startAt"].parse().unwrap())
                    .take(LARGEST_PAGE);
                let page: Value = page.map(|(_, comment)| comment.clone()).collect();
                (200, json!({"comments": page, "total": own.len()}))
            }
            ("POST" | "PUT", _) if body["body"].is_object() != self.is_cloud => {
                refusal(400, "Comment body is not valid!")
            }
            ("POST", []) => (201, self.comment(number, "atlassian", body["body"].clone())),
            ("PUT", [id]) => {
                let (_, comment) = self
                    .comments
                    .iter_mut()
                    .find(|(_, it)| it["id"] == *id)
                    .unwrap();
                comment["body"] = body["body"].clone();
                (200, comment.clone())
            }
            ("DELETE", [id]) => {
                self.comments.retain(|(_, comment)| comment["id"] != *id);
                (204, Value::Null)
            }
            route => panic!("the stand-in does not model {route:?}"),
        }
    }
}

/// Shows an issue with only the `wanted` fields.
fn render(issues: &BTreeMap<u32, JiraIssue>, number: u32, wanted: &[&str]) -> Value {
    let bare = |number: u32, fields: Value| json!({"id": (10000 + number).to_string(), "key": issues[&number].key, "fields": fields});
    let link = |side: &str, other: u32| {
        let kind = json!({"name": "Blocks", "inward": "is blocked by", "outward": "blocks"});
        json!({"type": kind, side: bare(other, json!({"status": status(issues[&other].status)}))})
    };
    let issue = &issues[&number];
    let inward = issue
        .blockers
        .iter()
        .map(|other| link("inwardIssue", *other));
    let blocked = issues
        .iter()
        .filter(|(_, other)| other.blockers.contains(&number));
    let links: Value = inward
        .chain(blocked.map(|(other, _)| link("outwardIssue", *other)))
        .collect();

    let mut fields = json!({
        "summary": format!("Ticket {number}"), "description": issue.description,
        "status": status(issue.status), "labels": issue.labels, "priority": {"name": issue.priority},
        "issuelinks": links, "subtasks": [], "issuetype": {"name": "Task", "hierarchyLevel": 0},
        "creator": {"accountType": issue.creator_type},
        "created": stamp(DateTime::UNIX_EPOCH + TimeDelta::minutes(number.into())),
        "updated": stamp(issue.updated),
    });
    fields
        .as_object_mut()
        .unwrap()
        .retain(|name, _| wanted.contains(&name.as_str()));
    bare(number, fields)
}
