//! Decides who may use the dashboard: whoever has its token, from the dashboard's own page.
//!
//! The token is not a cookie, because a browser sends those to every port of a host, an
//! agent's dev server included.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use uuid::Uuid;

use crate::sys::secret::Secret;

/// The token and the port that every request is checked against.
pub struct Guard {
    token: Secret,
    port: u16,
}

impl Guard {
    /// Returns a guard with a new random token.
    pub fn new(port: u16) -> Self {
        let token = format!("{}{}", Uuid::new_v4().simple(), Uuid::new_v4().simple());
        Self {
            token: token.into(),
            port,
        }
    }

    /// Returns the address to open in a browser, which holds the token.
    pub fn address(&self) -> String {
        format!(
            "http://127.0.0.1:{}/?token={}",
            self.port,
            self.token.expose()
        )
    }

    /// Returns the status and the message to refuse `request` with, or `None` if it may pass.
    fn refusal(&self, request: &Request) -> Option<(StatusCode, &'static str)> {
        if !self.is_from_own_page(request) {
            return Some((
                StatusCode::FORBIDDEN,
                "The dashboard answers only its own page, on loopback.\n",
            ));
        }
        if !self.has_token(request) {
            return Some((
                StatusCode::UNAUTHORIZED,
                "Open the address that `crew serve` printed. It holds the token.\n",
            ));
        }
        None
    }

    /// Whether `Host` is this port on loopback, and `Origin`, if there is one, is that same host.
    fn is_from_own_page(&self, request: &Request) -> bool {
        let Some(host) = header_text(request, header::HOST) else {
            return false;
        };

        // Another name that resolves here is how a web page would get past the browser's own
        // checks.
        let is_loopback = ["127.0.0.1", "localhost"]
            .iter()
            .any(|name| host == format!("{name}:{}", self.port));
        let is_same_origin = header_text(request, header::ORIGIN)
            .is_none_or(|origin| origin.strip_prefix("http://") == Some(host));
        is_loopback && is_same_origin
    }

    fn has_token(&self, request: &Request) -> bool {
        let given = given_token(request).unwrap_or_default();
        let expected = self.token.expose();
        aws_lc_rs::constant_time::verify_slices_are_equal(given.as_bytes(), expected.as_bytes())
            .is_ok()
    }
}

/// Returns the request's bearer token, or else the token in its query.
fn given_token(request: &Request) -> Option<&str> {
    let bearer =
        header_text(request, header::AUTHORIZATION).and_then(|value| value.strip_prefix("Bearer "));
    bearer.or_else(|| {
        let query = request.uri().query()?;
        query
            .split('&')
            .find_map(|pair| pair.strip_prefix("token="))
    })
}

/// Returns a header's value. One that is not text counts as empty, not as absent.
fn header_text(request: &Request, name: HeaderName) -> Option<&str> {
    let value = request.headers().get(name)?;
    Some(value.to_str().unwrap_or_default())
}

/// The middleware that refuses what the guard does not allow, and adds protective headers to every
/// response.
pub async fn check(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let mut response = match guard.refusal(&request) {
        Some(refusal) => refusal.into_response(),
        None => next.run(request).await,
    };

    for (name, value) in [
        (header::CACHE_CONTROL, "no-store"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}
