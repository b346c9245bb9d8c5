//! Lists the environment variables by which people set up their tools. A sandbox and the watcher's
//! service both have to carry them over from the user's shell.

/// Each says where a toolchain's folder is.
pub const TOOLCHAIN_FOLDERS: [&str; 11] = [
    "RUSTUP_HOME",
    "NVM_DIR",
    "VOLTA_HOME",
    "PNPM_HOME",
    "PYENV_ROOT",
    "RBENV_ROOT",
    "ASDF_DATA_DIR",
    "GOROOT",
    "JAVA_HOME",
    "DOTNET_ROOT",
    "ANDROID_HOME",
];

/// Each chooses one of a toolchain's versions.
pub const TOOLCHAIN_VERSIONS: [&str; 2] = ["RUSTUP_TOOLCHAIN", "PYENV_VERSION"];

/// Each names a file or a folder of certificates to trust, such as a company's.
pub const CERTIFICATE_PATHS: [&str; 15] = [
    "SSL_CERT_FILE",
    "SSL_CERT_DIR",
    "NODE_EXTRA_CA_CERTS",
    "REQUESTS_CA_BUNDLE",
    "CURL_CA_BUNDLE",
    "AWS_CA_BUNDLE",
    "CARGO_HTTP_CAINFO",
    "CODEX_CA_CERTIFICATE",
    "DENO_CERT",
    "GIT_SSL_CAINFO",
    "NIX_SSL_CERT_FILE",
    "NPM_CONFIG_CAFILE",
    "npm_config_cafile",
    "PIP_CERT",
    "YARN_HTTPS_CA_FILE_PATH",
];

/// Each has a tool trust the system's certificates, and not only those that it comes with.
pub const CERTIFICATE_SWITCHES: [&str; 5] = [
    "CLAUDE_CODE_CERT_STORE",
    "DENO_TLS_CA_STORE",
    "NODE_USE_SYSTEM_CA",
    "UV_NATIVE_TLS",
    "UV_SYSTEM_CERTS",
];

/// These name a company's proxy, and the hosts that are reached without it.
pub const PROXY_SETTINGS: [&str; 8] = [
    "http_proxy",
    "HTTP_PROXY",
    "https_proxy",
    "HTTPS_PROXY",
    "all_proxy",
    "ALL_PROXY",
    "no_proxy",
    "NO_PROXY",
];
