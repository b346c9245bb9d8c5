//! The JSON API. `docs/api.md` describes it.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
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
use crate::ops::status::{logs, timeline};
use crate::output::{json, text};

const LONGEST_DIFF: usize = 1 << 20;

type FeedState = State<Arc<SnapshotFeed>>;

pub fn routes(feed: Arc<SnapshotFeed>) -> Router {
    let about = |read: fn(&Crew, &TicketId) -> Result<Value>| {
        get(move |State(feed): FeedState, Path(id): Path<String>| {
            answer(move || read(&feed.crew, &id.parse()?))
        })
    };
    Router::new()
        .route(
            "/status",
            get(|State(feed): FeedState| {
                answer(move || Ok(serde_json::to_value(&*feed.latest()?)?))
            }),
        )
        .route(
            "/timeline",
            get(|State(feed): FeedState| {
                answer(move || Ok(json!({"lanes": timeline::lanes(&feed.crew)?})))
            }),
        )
        .route(
            "/choices",
            get(|State(feed): FeedState| answer(move || Ok(choices(&feed.crew)))),
        )
        .route(
            "/tickets",
            post(|State(feed): FeedState, body: Bytes| {
                act(feed, move |crew| {
                    parse::<NewTicket>(&body, None)?.perform(crew)
                })
            }),
        )
        .route("/runs/{id}", about(details))
        .route("/runs/{id}/diff", about(diff))
        .route(
            "/runs/{id}/doctor",
            about(|crew, id| Ok(json!(ticket::examine(crew, id, DoctorOptions::NO_FETCH)?))),
        )
        .route(
            "/runs/{id}/work",
            about(|crew, id| Ok(json!({"work": action::work_at_stake(crew, id)?}))),
        )
        .route("/runs/{id}/{action}", post(perform))
        .with_state(feed)
}

fn choices(crew: &Crew) -> Value {
    let models: Vec<_> = crew
        .config
        .models
        .enabled
        .iter()
        .map(|model| &model.name)
        .collect();
    json!({"repositories": crew.config.repositories, "models": models, "defaultModel": crew.config.models.default})
}

fn details(crew: &Crew, id: &TicketId) -> Result<Value> {
    let run = find::last_run(crew, id)?;
    Ok(
        json!({"ticket": run.ticket.id, "screen": logs::screen(crew, &run), "events": logs::events(crew, &run)?}),
    )
}

fn diff(crew: &Crew, id: &TicketId) -> Result<Value> {
    Ok(
        json!({"diff": text::shorten(&delivery::diff(crew, &find::find_run(crew, id)?, DiffForm::Patch)?, LONGEST_DIFF)}),
    )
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

fn parse<T: DeserializeOwned>(body: &[u8], action: Option<&str>) -> Result<T> {
    let read = || {
        let mut fields = if body.is_empty() {
            serde_json::Map::new()
        } else {
            serde_json::from_slice(body)?
        };
        fields.extend(action.map(|action| ("action".to_owned(), action.into())));
        serde_json::from_value(fields.into())
    };
    read().map_err(|error| Error::of(Kind::Usage, format!("the request is not valid: {error}")))
}

async fn act(
    feed: Arc<SnapshotFeed>,
    work: impl FnOnce(&Crew) -> Result<String> + Send + 'static,
) -> Response {
    answer(move || {
        let said = work(&feed.crew);
        feed.update();
        Ok(json!({"message": said?}))
    })
    .await
}

async fn answer(work: impl FnOnce() -> Result<Value> + Send + 'static) -> Response {
    let (status, value) = match tokio::task::spawn_blocking(work)
        .await
        .unwrap_or_else(|error| Err(error.into()))
    {
        Ok(value) => (StatusCode::OK, value),
        Err(error) => {
            let status = match error.kind() {
                Kind::Usage => StatusCode::BAD_REQUEST,
                Kind::NotFound => StatusCode::NOT_FOUND,
                _ => StatusCode::CONFLICT,
            };
            let error = error.redacted();
            (
                status,
                json!({"error": error.to_string(), "hints": error.hints(), "output": error.output()}),
            )
        }
    };
    (status, Json(json::versioned(value))).into_response()
}
