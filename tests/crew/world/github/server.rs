//! Speaks HTTP for the stand-in for GitHub.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Mutex;

use serde_json::{Value, json};

use super::forge::{Asked, Forge};

const JSON: &str = "application/json";

pub(super) fn answer(forge: &Mutex<Forge>, mut client: &UnixStream) -> std::io::Result<()> {
    let mut reader = BufReader::new(client);
    let lines = reader.by_ref().lines().map_while(Result::ok);
    let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
    let header = |name: &str| {
        let mut pairs = head.iter().filter_map(|line| line.split_once(": "));
        pairs
            .find(|(key, _)| key.eq_ignore_ascii_case(name))
            .map_or("", |(_, value)| value)
    };
    let mut body = vec![0; header("content-length").parse().unwrap_or(0)];
    reader.read_exact(&mut body)?;
    let request = serde_json::from_slice::<Value>(&body).unwrap_or_default();
    let path = head
        .first()
        .and_then(|line| line.split(' ').nth(1))
        .unwrap_or_default();

    let mut forge = forge.lock().unwrap();
    let name = operation(&request).unwrap_or(path);
    forge.asked.push(Asked {
        name: name.into(),
        host: header("host").into(),
        authorization: header("authorization").into(),
    });
    let answer = match request["query"].as_str() {
        _ if forge.is_down => None,
        Some(query) => forge.respond(name, query, &request["variables"]),
        None => forge.respond_to_path(path, &request),
    };

    let (status, kind, text) = match answer {
        _ if header("authorization").is_empty() => ("401 Unauthorized", JSON, "{}".into()),
        Some(Value::String(text)) => ("200 OK", "text/plain", text),
        Some(value) => ("200 OK", JSON, value.to_string()),
        None => (
            "502 Bad Gateway",
            JSON,
            json!({"message": format!("no {name}")}).to_string(),
        ),
    };
    let next = forge
        .next_page(path)
        .map(|next| format!("Link: <http://{}{next}>; rel=\"next\"\r\n", header("host")));
    write!(
        client,
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\n{}Connection: close\r\n\r\n{text}",
        text.len(),
        next.unwrap_or_default()
    )
}

fn operation(request: &Value) -> Option<&str> {
    let query = request["query"].as_str()?;
    let (_, rest) = query
        .split_once("query ")
        .or(query.split_once("mutation "))?;
    rest.split(['(', '{', ' ']).next()
}
