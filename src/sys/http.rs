//! Builds HTTP clients for the services that crew calls with a credential.

use std::time::Duration;

use reqwest::Url;
use reqwest::blocking::Client;

use crate::error::{Context, Error, Result};

const CONNECT_LIMIT: Duration = Duration::from_secs(10);

/// Returns the URL in `variable`, else `default`. A credential goes over plain http to this machine
/// only.
pub fn endpoint(variable: &str, default: &str) -> Result<Url> {
    let text = std::env::var(variable)
        .ok()
        .filter(|text| !text.trim().is_empty())
        .unwrap_or_else(|| default.into());
    let url = Url::parse(text.trim()).context(|| format!("{variable} is not a URL"))?;

    if url.scheme() == "https" || (url.scheme() == "http" && is_loopback(&url)) {
        Ok(url)
    } else {
        Err(Error::new(format!(
            "{variable} must use https, except for a loopback address"
        ))
        .hint("correct it, or unset it"))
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
