//! Builds HTTP clients for the services that crew calls with a credential, and holds their answers.

use std::io::Read;
use std::time::Duration;

use reqwest::Url;
use reqwest::blocking::{Client, RequestBuilder};
use serde_json::Value;

use crate::error::{Context, Error, Kind, Result};

const LARGEST_ANSWER: u64 = 64 << 20;

const CONNECT_LIMIT: Duration = Duration::from_secs(10);

/// A request to a JSON API.
pub struct ApiRequest {
    pub method: &'static str,
    pub path: String,
    /// The tag of the last answer, which need not be sent again.
    pub etag: Option<String>,
    pub body: Option<Value>,
}

/// A whole response, whatever its status.
pub struct ApiAnswer {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl ApiAnswer {
    pub fn to(request: RequestBuilder) -> Result<Self> {
        let response = request.send()?;
        let headers = response.headers().iter().map(|(name, value)| {
            (
                name.to_string(),
                String::from_utf8_lossy(value.as_bytes()).into_owned(),
            )
        });
        let mut answer = Self {
            status: response.status().as_u16(),
            headers: headers.collect(),
            body: Vec::new(),
        };
        response
            .take(LARGEST_ANSWER)
            .read_to_end(&mut answer.body)?;
        Ok(answer)
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim())
    }

    /// The value of a header that holds a number.
    pub fn number(&self, name: &str) -> Option<i64> {
        self.header(name)?.parse().ok()
    }

    /// Parses the body, which is null if there is none. Anything but JSON is taken for an outage,
    /// such as a hotel's sign-in page.
    pub fn json(&self, service: &str) -> Result<Value> {
        if self.body.trim_ascii().is_empty() {
            return Ok(Value::Null);
        }
        serde_json::from_slice(&self.body)
            .context(|| format!("{service}'s answer is not JSON"))
            .map_err(|error| error.with_kind(Kind::Unavailable))
    }
}

/// Returns the URL in `variable`, else `default`.
pub fn endpoint(variable: &str, default: &str) -> Result<Url> {
    let text = std::env::var(variable)
        .ok()
        .filter(|text| !text.trim().is_empty());
    checked_url(variable, text.as_deref().unwrap_or(default))
        .map_err(|error| error.hint("correct it, or unset it"))
}

/// Parses the URL that is set as `name`. A credential goes over plain http to this machine only.
pub fn checked_url(name: &str, text: &str) -> Result<Url> {
    let url = Url::parse(text.trim()).context(|| format!("{name} is not a URL"))?;
    if url.scheme() == "https" || (url.scheme() == "http" && is_loopback(&url)) {
        Ok(url)
    } else {
        Err(Error::new(format!(
            "{name} must use https, except for a loopback address"
        )))
    }
}

fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost"
        || host
            .parse::<std::net::IpAddr>()
            .is_ok_and(|address| address.is_loopback())
}

/// Returns a client for `url`'s host. The client follows no redirect, so that a credential goes
/// nowhere else.
pub fn client(url: &Url, limit: Duration) -> Result<Client> {
    let mut roots = rustls::RootCertStore::empty();
    if url.scheme() == "https" {
        // The system's roots admit a company's proxy, and the bundled ones a machine that has none.
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        roots.add_parsable_certificates(webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter().cloned());
    }

    let tls = rustls::ClientConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    )
    .with_safe_default_protocol_versions()?
    .with_root_certificates(roots)
    .with_no_client_auth();

    let mut builder = Client::builder()
        .tls_backend_preconfigured(tls)
        .user_agent(concat!("crew/", env!("CARGO_PKG_VERSION")))
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(CONNECT_LIMIT)
        .timeout(limit);
    if is_loopback(url) {
        builder = builder.no_proxy();
    }
    builder
        .build()
        .context(|| "cannot set up an HTTP client".into())
}
