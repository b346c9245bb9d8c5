//! Serves the dashboard on loopback: one self-contained page, and the JSON API that the page calls.

mod api;
mod guard;

use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;

use axum::Router;
use axum::http::header;
use axum::response::{Html, IntoResponse};
use axum::routing::get;

use self::guard::Guard;
use crate::error::{Context, Result};
use crate::ops::crew::Crew;
use crate::ops::status::feed::SnapshotFeed;
use crate::output::template;

/// The port that is tried first when none is given.
pub const USUAL_PORT: u16 = 7433;

/// Serves on loopback, on a thread of its own, and returns the address with its token.
/// With no `port` it takes the usual one, or any other if that is in use.
pub fn start(crew: Crew, port: Option<u16>) -> Result<String> {
    let listener = listen(port)?;
    let guard = Arc::new(Guard::new(listener.local_addr()?.port()));
    let address = guard.address();

    let routes = Router::new()
        .route("/", get(page))
        .nest("/api", api::routes(SnapshotFeed::start(crew)))
        .layer(axum::middleware::from_fn_with_state(guard, guard::check));

    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    std::thread::spawn(move || {
        runtime.block_on(async {
            axum::serve(tokio::net::TcpListener::from_std(listener)?, routes).await
        })
    });
    Ok(address)
}

fn listen(port: Option<u16>) -> Result<TcpListener> {
    let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    let bound = match port {
        Some(port) => bind(port),
        None => bind(USUAL_PORT).or_else(|_| bind(0)),
    };

    let listener = bound
        .context(|| format!("cannot listen on port {}", port.unwrap_or_default()))
        .map_err(|error| error.hint("choose another with --port"))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

/// Answers with the page. Its content security policy lets this one script and style run, and
/// nothing that a ticket or an agent could get into the page.
async fn page() -> impl IntoResponse {
    let nonce = uuid::Uuid::new_v4().simple().to_string();
    let script = [
        include_str!("assets/base.js"),
        include_str!("assets/board.js"),
        include_str!("assets/timeline.js"),
        include_str!("assets/recap.js"),
        include_str!("assets/run.js"),
        include_str!("assets/main.js"),
    ]
    .concat();
    let html = template::fill(
        include_str!("assets/index.html"),
        &[
            ("nonce", &nonce),
            ("style", include_str!("assets/style.css")),
            ("script", &script),
        ],
    );

    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; \
         connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; \
         frame-ancestors 'none'; require-trusted-types-for 'script'"
    );
    ([(header::CONTENT_SECURITY_POLICY, policy)], Html(html))
}
