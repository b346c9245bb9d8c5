//! Sends any request to GitHub's API through `gh`, and returns the whole answer.

use super::{Github, checked, output};
use crate::error::{Error, Kind, Result};
use crate::sys::http::{ApiAnswer, ApiRequest};

impl Github {
    /// Fails only if there is no answer. In the path, gh fills in `{owner}` and `{repo}`.
    pub fn request(&self, request: &ApiRequest) -> Result<ApiAnswer> {
        let mut command = self.gh(&[
            "api",
            &request.path,
            "--include",
            "--method",
            request.method,
        ]);
        if let Some(etag) = request.etag.as_ref().filter(|etag| !etag.is_empty()) {
            command = command.args(["--header", &format!("If-None-Match: {etag}")]);
        }
        if let Some(body) = &request.body {
            command = command.args(["--input", "-"]).input(body.to_string());
        }

        // A missing gh or clone must not read as a missing issue.
        let output = output(command).map_err(|error| match error.kind() {
            Kind::NotFound => error.with_kind(Kind::Failure),
            _ => error,
        })?;
        // gh prints the answer even when it exits with an error, as it does for a 304.
        match parse(&output.text()) {
            Some(answer) => Ok(answer),
            None => checked(output).and(Err(Error::new("gh did not print GitHub's answer"))),
        }
    }
}

fn parse(printed: &str) -> Option<ApiAnswer> {
    let mut lines = printed.lines();
    let status = lines
        .next()?
        .strip_prefix("HTTP/")?
        .split(' ')
        .nth(1)?
        .parse()
        .ok()?;
    let head = lines.by_ref().take_while(|line| !line.trim().is_empty());
    let headers = head
        .filter_map(|line| line.split_once(':'))
        .map(|(name, value)| (name.into(), value.into()))
        .collect();
    Some(ApiAnswer {
        status,
        headers,
        body: lines.collect::<Vec<_>>().join("\n").into(),
    })
}
