//! Speaks HTTP for the stand-in for GitHub.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Mutex;

use chrono::Utc;
use serde_json::{Value, json};

use super::forge::{Asked, Forge};
use crate::world::Exchange;

struct Request {
    method: String,
    path: String,
    headers: Vec<String>,
    body: Value,
}

struct Reply {
    status: u16,
    headers: Vec<String>,
    /// A string is sent as plain text, and null not at all.
    body: Value,
}

impl Request {
    fn read(client: &UnixStream) -> std::io::Result<Self> {
        let mut reader = BufReader::new(client);
        let mut lines = reader.by_ref().lines().map_while(Result::ok);
        let first = lines.next().unwrap_or_default();
        let word = |index| first.split(' ').nth(index).unwrap_or_default().to_owned();
        let mut request = Self {
            method: word(0),
            path: word(1),
            headers: lines.take_while(|line| !line.is_empty()).collect(),
            body: Value::Null,
        };

        let mut body = Vec::new();
        if request.header("transfer-encoding") == "chunked" {
            while read_chunk(&mut reader, &mut body)? {}
        } else {
            body.resize(request.header("content-length").parse().unwrap_or(0), 0);
            reader.read_exact(&mut body)?;
        }
        request.body = serde_json::from_slice(&body).unwrap_or_default();
        Ok(request)
    }

    fn header(&self, name: &str) -> &str {
        let mut pairs = self.headers.iter().filter_map(|line| line.split_once(": "));
        pairs
            .find(|(key, _)| key.eq_ignore_ascii_case(name))
            .map_or("", |(_, value)| value)
    }

    /// The GraphQL operation's name, or else the path.
    fn name(&self) -> &str {
        let query = self.body["query"].as_str().unwrap_or_default();
        let named = query.split_once("query ").or(query.split_once("mutation "));
        named
            .and_then(|(_, rest)| rest.split(['(', '{', ' ']).next())
            .unwrap_or(&self.path)
    }
}

/// Returns whether there may be another chunk.
fn read_chunk(reader: &mut impl BufRead, body: &mut Vec<u8>) -> std::io::Result<bool> {
    let mut line = String::new();
    reader.read_line(&mut line)?;
    let size = u64::from_str_radix(line.trim(), 16).unwrap_or(0);
    reader.take(size).read_to_end(body)?;
    reader.read_line(&mut line)?;
    Ok(size > 0)
}

impl Reply {
    fn new(status: u16, body: Value) -> Self {
        Self {
            status,
            headers: Vec::new(),
            body,
        }
    }

    fn refusal(status: u16, message: &str) -> Self {
        Self::new(status, json!({"message": message}))
    }

    fn with(mut self, header: String) -> Self {
        self.headers.push(header);
        self
    }
}

pub(super) fn answer(forge: &Mutex<Forge>, mut client: &UnixStream) -> std::io::Result<()> {
    let request = Request::read(client)?;
    let reply = reply(&mut forge.lock().unwrap(), &request);
    let (kind, text) = match reply.body {
        Value::String(text) => ("text/plain", text),
        Value::Null => ("application/json", String::new()),
        value => ("application/json", value.to_string()),
    };

    let headers: String = reply
        .headers
        .iter()
        .map(|line| format!("{line}\r\n"))
        .collect();
    write!(
        client,
        "HTTP/1.1 {} Answer\r\nContent-Type: {kind}\r\nContent-Length: {}\r\n{headers}\
         Connection: close\r\n\r\n{text}",
        reply.status,
        text.len(),
    )
}

fn reply(forge: &mut Forge, request: &Request) -> Reply {
    let name = request.name();
    forge.asked.push(Asked {
        name: name.into(),
        host: request.header("host").into(),
        authorization: request.header("authorization").into(),
    });
    if request.header("authorization").is_empty() || forge.has_revoked_the_token {
        return Reply::refusal(401, "Bad credentials");
    }
    if let Some(until) = forge.limited_until.filter(|until| *until > Utc::now()) {
        return Reply::refusal(403, "API rate limit exceeded")
            .with("X-Ratelimit-Remaining: 0".into())
            .with(format!("X-Ratelimit-Reset: {}", until.timestamp() + 1));
    }
    if !forge.is_down
        && let Some(reply) = about_issues(forge, request)
    {
        return reply;
    }

    let variables = &request.body["variables"];
    let answer = match request.body["query"].as_str() {
        _ if forge.is_down => None,
        Some(_) if name == "IssueHistory" => Some(forge.issues.history(variables)),
        Some(query) => forge.respond(name, query, variables),
        None => forge.respond_to_path(&request.path, &request.body),
    };
    let Some(answer) = answer else {
        return Reply::refusal(502, &format!("no {name}"));
    };
    match forge.next_page(&request.path) {
        Some(next) => Reply::new(200, answer).with(format!(
            "Link: <http://{}{next}>; rel=\"next\"",
            request.header("host")
        )),
        None => Reply::new(200, answer),
    }
}

/// Answers with a tag, and with no more than that to someone who has it already.
fn about_issues(forge: &mut Forge, request: &Request) -> Option<Reply> {
    let (status, body) = forge
        .issues
        .respond(&request.method, &request.path, &request.body)?;
    let mut hasher = DefaultHasher::new();
    body.hash(&mut hasher);
    let tag = format!("W/\"{:x}\"", hasher.finish());

    let is_unchanged = status == 200 && request.header("if-none-match") == tag;
    let reply = if is_unchanged {
        Reply::new(304, Value::Null)
    } else {
        Reply::new(status, body)
    };
    forge.exchanges.push(Exchange {
        method: request.method.clone(),
        path: request.path.clone(),
        request: request.body.clone(),
        status: reply.status,
        answer: reply.body.clone(),
    });
    Some(reply.with(format!("Etag: {tag}")))
}
