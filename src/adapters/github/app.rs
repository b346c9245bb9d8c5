//! Gets a GitHub App's installation tokens, each good for one repository and one hour.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use chrono::{DateTime, TimeDelta, Utc};
use reqwest::Method;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use serde_json::{Value, json};

use crate::error::{Context, Error, Kind, Result};
use crate::sys::http;
use crate::sys::secret::Secret;
use crate::sys::wait::locked;

/// A token with less than this left is replaced, so that none expires in the middle of a push.
const MARGIN: TimeDelta = TimeDelta::minutes(10);

/// The tokens obtained so far, by repository, each with the time at which it expires.
#[derive(Default)]
pub struct Tokens(Mutex<HashMap<String, (Secret, DateTime<Utc>)>>);

impl Tokens {
    /// Returns a token for `repository`, which is `owner/name`, on `host`. GitHub is asked only if
    /// no known token will last.
    pub fn get(
        &self,
        app: u64,
        private_key: &Secret,
        host: &str,
        repository: &str,
    ) -> Result<Secret> {
        let key = format!("{host}/{repository}");
        let mut known = locked(&self.0);
        if let Some((token, expires)) = known.get(&key)
            && *expires - MARGIN > Utc::now()
        {
            return Ok(token.clone());
        }

        let (token, expires) = request_token(&jwt(app, private_key)?, host, repository)
            .context(|| format!("cannot get a GitHub App token for {repository}"))?;
        known.insert(key, (token.clone(), expires));
        Ok(token)
    }
}

/// Signs the short-lived JSON Web Token with which the app proves who it is.
fn jwt(app: u64, private_key: &Secret) -> Result<String> {
    let key = match PrivateKeyDer::from_pem_slice(private_key.expose().as_bytes()) {
        Ok(PrivateKeyDer::Pkcs1(key)) => RsaKeyPair::from_der(key.secret_pkcs1_der()).ok(),
        Ok(PrivateKeyDer::Pkcs8(key)) => RsaKeyPair::from_pkcs8(key.secret_pkcs8_der()).ok(),
        _ => None,
    };
    let key = key.ok_or_else(|| {
        Error::new("github.app.privateKey is not an RSA key in PEM form")
            .hint("use the .pem file from the app's settings")
    })?;

    // Backdated against a clock that runs ahead, and within the ten minutes that GitHub allows.
    let now = Utc::now().timestamp();
    let parts = [
        json!({"alg": "RS256", "typ": "JWT"}),
        json!({"iss": app, "iat": now - 60, "exp": now + 480}),
    ];
    let signed = parts
        .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()))
        .join(".");

    let mut signature = vec![0; key.public_modulus_len()];
    key.sign(
        &RSA_PKCS1_SHA256,
        &aws_lc_rs::rand::SystemRandom::new(),
        signed.as_bytes(),
        &mut signature,
    )?;
    Ok(format!(
        "{signed}.{}",
        BASE64_URL_SAFE_NO_PAD.encode(signature)
    ))
}

/// Asks GitHub for a token that is limited to `repository`. Returns it with the time at which it
/// expires.
fn request_token(jwt: &str, host: &str, repository: &str) -> Result<(Secret, DateTime<Utc>)> {
    let api = http::endpoint("GROUNDCREW_GITHUB_API_URL", &super::host::api_url(host))?;
    let client = http::client(&api, Duration::from_secs(20))?;
    let root = api.as_str().trim_end_matches('/');
    let call = |method, path: &str, body: Option<Value>| -> Result<Value> {
        let mut request = client
            .request(method, format!("{root}/{path}"))
            .bearer_auth(jwt);
        if let Some(body) = &body {
            request = request.json(body);
        }
        let unavailable = |error: Error| error.with_kind(Kind::Unavailable);
        let response = request.send().map_err(|error| unavailable(error.into()))?;
        if response.status().is_server_error() {
            let error = Error::new(format!("GitHub answered HTTP {}", response.status()));
            return Err(unavailable(error));
        }
        if !response.status().is_success() {
            let error = Error::new(format!("GitHub answered HTTP {}", response.status()));
            return Err(error.hint("check github.app, and that the app is installed there"));
        }
        Ok(response.json()?)
    };

    let path = format!("repos/{repository}/installation");
    let installation = call(Method::GET, &path, None)?;
    let id = installation["id"].as_u64().unwrap_or_default();

    let path = format!("app/installations/{id}/access_tokens");
    let scope = json!({"repositories": [repository.rsplit('/').next()]});
    let answer = call(Method::POST, &path, Some(scope))?;

    let token = answer["token"]
        .as_str()
        .ok_or_else(|| Error::new("GitHub's answer has no token"))?;
    let expires = answer["expires_at"]
        .as_str()
        .and_then(|time| time.parse().ok())
        .unwrap_or_else(|| Utc::now() + TimeDelta::hours(1));
    Ok((token.to_owned().into(), expires))
}
