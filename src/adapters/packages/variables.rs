//! Carries over the package managers' settings that the user has in variables.

use super::carrier::Carrier;
use super::python;
use crate::model::variable_names::{CERTIFICATE_PATHS, CERTIFICATE_SWITCHES};

/// Only these are taken, and not every `npm_config_…`, since `npx` and `npm run` set dozens that
/// describe the project from which crew was started. A `*` stands for a registry's name.
const SETTINGS: [&str; 23] = [
    "NPM_CONFIG_REGISTRY",
    "PNPM_CONFIG_REGISTRY",
    "YARN_REGISTRY",
    "YARN_NPM_REGISTRY_SERVER",
    "COREPACK_NPM_REGISTRY",
    "COREPACK_INTEGRITY_KEYS",
    "PIP_INDEX_URL",
    "PIP_EXTRA_INDEX_URL",
    "PIP_TRUSTED_HOST",
    "UV_DEFAULT_INDEX",
    "UV_INDEX",
    "UV_INDEX_URL",
    "UV_EXTRA_INDEX_URL",
    "UV_INDEX_STRATEGY",
    "UV_INSECURE_HOST",
    "UV_PYTHON_INSTALL_MIRROR",
    "CARGO_REGISTRIES_*_INDEX",
    "CARGO_REGISTRY_DEFAULT",
    "CARGO_NET_GIT_FETCH_WITH_CLI",
    "RUSTUP_DIST_SERVER",
    "GOPROXY",
    "GOPRIVATE",
    "GONOSUMDB",
];

const CREDENTIALS: [&str; 8] = [
    "COREPACK_NPM_TOKEN",
    "COREPACK_NPM_USERNAME",
    "COREPACK_NPM_PASSWORD",
    "YARN_NPM_AUTH_TOKEN",
    "YARN_NPM_AUTH_IDENT",
    "UV_INDEX_*_USERNAME",
    "UV_INDEX_*_PASSWORD",
    "CARGO_REGISTRIES_*_TOKEN",
];

/// Whether a variable is one that tells a package manager where its registries are.
pub fn is_setting(name: &str) -> bool {
    is_among(&SETTINGS, name)
}

fn is_among(patterns: &[&str], name: &str) -> bool {
    let name = name.to_uppercase();
    patterns
        .iter()
        .any(|pattern| match pattern.split_once('*') {
            Some((start, end)) => name.starts_with(start) && name.ends_with(end),
            None => name == *pattern,
        })
}

pub fn carry(carrier: &mut Carrier<'_>) {
    let context = carrier.context;
    for (name, value) in context.shell.iter() {
        let Some((name, value)) = name.to_str().zip(value.to_str()) else {
            continue;
        };
        let is_build_secret = context.setup.secrets.contains_key(name);

        if is_setting(name) {
            if let Some(public) = carrier.public_text(value) {
                carrier.set(name, public);
            }
            if !is_build_secret {
                python::offer_urls(carrier, name, value);
            }
        } else if is_among(&CREDENTIALS, name) && !is_build_secret {
            carrier.offer_token(name, value);
        } else if !context.has_host_programs {
            carry_into_image(carrier, name, value);
        }
    }
}

/// A sandbox with the host's programs is shown the certificates where they are. An image gets
/// copies.
fn carry_into_image(carrier: &mut Carrier<'_>, name: &str, value: &str) {
    if CERTIFICATE_SWITCHES.contains(&name) {
        carrier.set(name, value);
    } else if CERTIFICATE_PATHS.contains(&name)
        && let Some(copy) = carrier.certificates(value)
    {
        carrier.set(name, copy);
    }
}
