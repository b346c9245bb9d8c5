//! Stands in for the vendors' token servers, whose refresh tokens work once. The CLIs' addresses
//! for them are fixed, so this is a company's proxy that answers for every host itself, with a
//! certificate that the world trusts.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde_json::{Value, json};

use super::model::Model;
use crate::world::World;

const CERTIFICATES: &str = "mkdir certificates; cd certificates; exec 2> /dev/null
    new='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
    openssl req -x509 $new -subj /CN=Company -keyout ca.key -out ca.pem
    openssl req -x509 $new -subj /CN=Tokens -keyout key.pem -out server.pem -CA ca.pem -CAkey ca.key \\
      -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:platform.claude.com,DNS:auth.openai.com,DNS:chatgpt.com";

#[derive(Default)]
pub struct Tokens {
    /// How often the login has been renewed.
    pub generation: u32,
    /// How many requests came with a refresh token that was spent, or was none.
    pub refusals: u32,
}

pub fn refresh_token(generation: u32) -> String {
    format!("refresh-token-that-works-only-once-{generation}")
}

/// Both CLIs take a JWT, and Codex reads its claims.
pub fn access_token(generation: u32, expires_at: i64) -> String {
    let account = json!({"chatgpt_account_id": "account", "chatgpt_user_id": "user", "chatgpt_plan_type": "pro"});
    let claims = json!({"exp": expires_at, "n": generation, "email": "dev@example.com", "https://api.openai.com/auth": account});
    let parts = [json!({"alg": "none"}), claims]
        .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()));
    format!("{}.signature", parts.join("."))
}

/// Sends the world's HTTPS here. From now on the `model` takes only the newest access token.
pub fn serve(world: &mut World, model: &Model) -> Arc<Mutex<Tokens>> {
    world.sh(&world.home, CERTIFICATES);
    let folder = world.home.join("certificates");
    let chain = vec![CertificateDer::from_pem_file(folder.join("server.pem")).unwrap()];
    let key = PrivateKeyDer::from_pem_file(folder.join("key.pem")).unwrap();
    let provider = rustls::crypto::aws_lc_rs::default_provider().into();
    let tls = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap();
    let tls = Arc::new(
        tls.with_no_client_auth()
            .with_single_cert(chain, key)
            .unwrap(),
    );

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    world.set_env(
        "HTTPS_PROXY",
        format!("http://{}", listener.local_addr().unwrap()),
    );
    world.set_env("NO_PROXY", "127.0.0.1");
    for name in ["NODE_EXTRA_CA_CERTS", "CODEX_CA_CERTIFICATE"] {
        world.set_env(name, folder.join("ca.pem"));
    }

    let tokens = Arc::new(Mutex::new(Tokens::default()));
    *model.valid_token.lock().unwrap() = Some("none yet".into());
    let shared = (Arc::clone(&tokens), Arc::clone(&model.valid_token));
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let (tls, (tokens, valid)) = (Arc::clone(&tls), shared.clone());
            std::thread::spawn(move || {
                serve_one(client, tls, |path, body| {
                    answer(
                        path,
                        body,
                        &mut tokens.lock().unwrap(),
                        &mut valid.lock().unwrap(),
                    )
                })
            });
        }
    });
    tokens
}

fn answer(path: &str, body: &str, tokens: &mut Tokens, valid: &mut Option<String>) -> (u16, Value) {
    if path.contains("/accounts/check") {
        let account = json!({"id": "account", "workspace_backend_origin": "https://chatgpt.com", "account_routing_override": "NO_CONSTRAINT"});
        return (200, json!({"accounts": [account]}));
    }
    if !path.ends_with("/oauth/token") {
        return (404, json!({}));
    }
    if !body.contains(&refresh_token(tokens.generation)) {
        tokens.refusals += 1;
        return (400, json!({"error": "invalid_grant"}));
    }

    tokens.generation += 1;
    let access = access_token(tokens.generation, chrono::Utc::now().timestamp() + 28_800);
    *valid = Some(access.clone());
    let refresh = refresh_token(tokens.generation);
    (
        200,
        json!({"access_token": access, "id_token": access, "refresh_token": refresh, "expires_in": 28_800, "scope": "user:inference user:profile"}),
    )
}

fn serve_one(
    mut client: TcpStream,
    tls: Arc<rustls::ServerConfig>,
    answer: impl FnOnce(&str, &str) -> (u16, Value),
) -> Option<()> {
    read_request(&client)?;
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").ok()?;

    let mut stream = rustls::StreamOwned::new(rustls::ServerConnection::new(tls).ok()?, client);
    let (path, body) = read_request(&mut stream)?;
    let (status, answer) = answer(&path, &body);
    let answer = answer.to_string();
    let head = format!(
        "HTTP/1.1 {status} -\r\nContent-Type: application/json\r\nContent-Length: {}\r\nConnection: close",
        answer.len()
    );
    write!(stream, "{head}\r\n\r\n{answer}").ok()?;
    stream.conn.send_close_notify();
    stream.flush().ok()
}

/// Returns a request's target and its body.
fn read_request(stream: impl Read) -> Option<(String, String)> {
    let mut reader = BufReader::new(stream);
    let head: Vec<String> = (&mut reader)
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .collect();
    let length = head.iter().find_map(|line| {
        line.to_lowercase()
            .strip_prefix("content-length: ")?
            .parse()
            .ok()
    });
    let body = std::io::read_to_string(reader.take(length.unwrap_or(0))).ok()?;
    Some((head.first()?.split(' ').nth(1)?.to_owned(), body))
}
