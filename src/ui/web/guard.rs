//! Who may use the dashboard: whoever has its token, from its own page.
//!
//! The token is not a cookie, because a browser sends those to every port of a host, an agent's dev server included.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::sys::secret::Secret;

pub struct Guard {
    token: Secret,
    port: u16,
}

impl Guard {
    pub fn new(port: u16) -> Self {
        Self {
            token: [(); 2]
                .map(|()| uuid::Uuid::new_v4().simple().to_string())
                .concat()
                .into(),
            port,
        }
    }

    pub fn address(&self) -> String {
        format!(
            "http://127.0.0.1:{}/?token={}",
            self.port,
            self.token.expose()
        )
    }

    fn refusal(&self, request: &Request) -> Option<(StatusCode, &'static str)> {
        let text = |name| {
            request
                .headers()
                .get(name)
                .map(|value| value.to_str().unwrap_or_default())
        };
        // Another name that resolves here is how a web page would get past the browser's own checks.
        let host = text(header::HOST).filter(|host| {
            ["127.0.0.1", "localhost"]
                .iter()
                .any(|name| *host == format!("{name}:{}", self.port))
        });
        if host.is_none()
            || text(header::ORIGIN).is_some_and(|origin| origin.strip_prefix("http://") != host)
        {
            return Some((
                StatusCode::FORBIDDEN,
                "The dashboard answers only its own page, on loopback.\n",
            ));
        }
        let in_query = || {
            request
                .uri()
                .query()?
                .split('&')
                .find_map(|pair| pair.strip_prefix("token="))
        };
        let given = text(header::AUTHORIZATION)
            .and_then(|value| value.strip_prefix("Bearer "))
            .or_else(in_query)
            .unwrap_or_default();
        let is_right = aws_lc_rs::constant_time::verify_slices_are_equal(
            given.as_bytes(),
            self.token.expose().as_bytes(),
        )
        .is_ok();
        (!is_right).then_some((
            StatusCode::UNAUTHORIZED,
            "Open the address that `crew serve` printed. It holds the token.\n",
        ))
    }
}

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
