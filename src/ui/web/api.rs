//! Serves the dashboard's JSON API, which `docs/api.md` describes.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Path, RawQuery, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Json, Router};
use chrono::Local;
use reqwest::Url;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::adapters::git::DiffForm;
use crate::error::{Error, Kind, Result};
use crate::model::ticket::TicketId;
use crate::ops::action::{self, Action, NewTicket};
use crate::ops::crew::Crew;
use crate::ops::delivery;
use crate::ops::doctor::ticket::{self, DoctorOptions};
use crate::ops::runs::find;
use crate::ops::status::feed::SnapshotFeed;
use crate::ops::status::recap::Recap;
use crate::ops::status::{logs, timeline};
use crate::output::{json, text};
use crate::rules::since;

const LONGEST_DIFF: usize = 1 << 20;

type FeedState = State<Arc<SnapshotFeed>>;

/// Returns the API's routes, relative to `/api`.
pub fn routes(feed: Arc<SnapshotFeed>) -> Router {
    Router::new()
        .route("/status", get(status))
        .route("/timeline", get(lanes))
        .route("/recap", get(recap))
        .route("/choices", get(choices))
        .route("/tickets", post(new_ticket))
        .route("/runs/{id}", get_for_ticket(details))
        .route("/runs/{id}/diff", get_for_ticket(diff))
        .route("/runs/{id}/doctor", get_for_ticket(doctor))
        .route("/runs/{id}/work", get_for_ticket(work_at_stake))
        .route("/runs/{id}/{action}", post(perform))
        .with_state(feed)
}

/// Returns a GET route that answers with what `read` says of the ticket in the path.
fn get_for_ticket(read: fn(&Crew, &TicketId) -> Result<Value>) -> MethodRouter<Arc<SnapshotFeed>> {
    get(move |State(feed): FeedState, Path(id): Path<String>| {
        answer(move || read(&feed.crew, &id.parse()?))
    })
}

async fn status(State(feed): FeedState) -> Response {
    answer(move || Ok(serde_json::to_value(&*feed.latest()?)?)).await
}

async fn lanes(State(feed): FeedState) -> Response {
    answer(move || Ok(json!({"lanes": timeline::lanes(&feed.crew)?}))).await
}

async fn recap(State(feed): FeedState, RawQuery(query): RawQuery) -> Response {
    answer(move || {
        let url = Url::parse(&format!("http://localhost/?{}", query.unwrap_or_default()))?;
        let since = url.query_pairs().find(|(name, _)| name == "since");
        let since = since::parse(
            since.as_ref().map_or(since::DEFAULT, |(_, text)| text),
            Local::now(),
        )?;
        Ok(json!(Recap::of(&feed.crew, &*feed.latest()?, since)?))
    })
    .await
}

/// Answers with the repositories and models that a new ticket may name.
async fn choices(State(feed): FeedState) -> Response {
    answer(move || {
        let config = &feed.crew.config;
        let models: Vec<_> = config
            .models
            .enabled
            .iter()
            .map(|model| &model.name)
            .collect();
        Ok(json!({
            "repositories": config.repositories,
            "models": models,
            "defaultModel": config.models.default,
        }))
    })
    .await
}

async fn new_ticket(State(feed): FeedState, body: Bytes) -> Response {
    act(feed, move |crew| {
        parse::<NewTicket>(&body, None)?.perform(crew)
    })
    .await
}

fn details(crew: &Crew, id: &TicketId) -> Result<Value> {
    let run = find::last_run(crew, id)?;
    Ok(json!({
        "ticket": run.ticket.id,
        "screen": logs::screen(crew, &run),
        "events": logs::events(crew, &run)?,
    }))
}

fn diff(crew: &Crew, id: &TicketId) -> Result<Value> {
    let run = find::find_run(crew, id)?;
    let patch = delivery::diff(crew, &run, DiffForm::Patch)?;
    Ok(json!({"diff": text::shorten(&patch, LONGEST_DIFF)}))
}

fn doctor(crew: &Crew, id: &TicketId) -> Result<Value> {
    Ok(json!(ticket::examine(crew, id, DoctorOptions::NO_FETCH)?))
}

fn work_at_stake(crew: &Crew, id: &TicketId) -> Result<Value> {
    Ok(json!({"work": action::work_at_stake(crew, id)?}))
}

async fn perform(
    State(feed): FeedState,
    Path((id, action)): Path<(String, String)>,
    body: Bytes,
) -> Response {
    act(feed, move |crew| {
        parse::<Action>(&body, Some(&action))?.perform(crew, &id.parse()?)
    })
    .await
}

/// Parses a request's JSON body, which may be empty. An `action` from the path is added as a field.
fn parse<T: DeserializeOwned>(body: &[u8], action: Option<&str>) -> Result<T> {
    let read = || {
        let mut fields = if body.is_empty() {
            serde_json::Map::new()
        } else {
            serde_json::from_slice(body)?
        };
        if let Some(action) = action {
            fields.insert("action".to_owned(), action.into());
        }
        serde_json::from_value(fields.into())
    };
    read().map_err(|error| Error::of(Kind::Usage, format!("the request is not valid: {error}")))
}

/// Answers with the message of `work`, which changes something. The snapshot is updated first, even
/// after a failure, so that the next request sees the change.
async fn act(
    feed: Arc<SnapshotFeed>,
    work: impl FnOnce(&Crew) -> Result<String> + Send + 'static,
) -> Response {
    answer(move || {
        let message = work(&feed.crew);
        feed.update();
        Ok(json!({"message": message?}))
    })
    .await
}

/// Runs `work` on a thread that may block, and answers with its value or its error.
async fn answer(work: impl FnOnce() -> Result<Value> + Send + 'static) -> Response {
    let joined = tokio::task::spawn_blocking(work).await;
    match joined.unwrap_or_else(|error| Err(error.into())) {
        Ok(value) => json_response(StatusCode::OK, value),
        Err(error) => error_response(error),
    }
}

fn error_response(error: Error) -> Response {
    let status = match error.kind() {
        Kind::Usage => StatusCode::BAD_REQUEST,
        Kind::NotFound => StatusCode::NOT_FOUND,
        _ => StatusCode::CONFLICT,
    };

    let error = error.redacted();
    let body = json!({
        "error": error.to_string(),
        "hints": error.hints(),
        "output": error.output(),
    });
    json_response(status, body)
}

fn json_response(status: StatusCode, body: Value) -> Response {
    (status, Json(json::versioned(body))).into_response()
}
