//! Announces a run's proxy in every form that tools look for.
//!
//! The proxy's port is known only once the sandbox is open. So a value that refers to one of its
//! variables holds a placeholder until then.

use crate::sys::variables::Variables;

pub const PORT_VARIABLE: &str = "CREW_PROXY_PORT";

const JAVA_OPTIONS: &str = "JAVA_TOOL_OPTIONS";

/// From version 3.9 Maven ignores Java's own proxy settings without this.
const MAVEN_READS_PROPERTIES: &str = "-Daether.connector.http.useSystemProperties=true";

/// The sandbox's own loopback is reached directly, unless a port of the host's is allowed: then the
/// proxy has to tell the two apart.
fn standard(port: u16, reaches_host_loopback: bool) -> Vec<(String, String)> {
    let proxy = format!("http://127.0.0.1:{port}");
    let direct = if reaches_host_loopback {
        ""
    } else {
        "localhost,127.0.0.1,::1"
    };

    let mut variables = vec![(PORT_VARIABLE.to_owned(), port.to_string())];
    for (name, value) in [
        ("HTTP_PROXY", &*proxy),
        ("HTTPS_PROXY", &proxy),
        ("ALL_PROXY", &proxy),
        ("NO_PROXY", direct),
    ] {
        variables.push((name.to_owned(), value.to_owned()));
        variables.push((name.to_lowercase(), value.to_owned()));
    }
    // Node, and Yarn from version 2, ignore the usual ones.
    variables.push(("NODE_USE_ENV_PROXY".into(), "1".into()));
    variables
        .extend(["YARN_HTTP_PROXY", "YARN_HTTPS_PROXY"].map(|name| (name.into(), proxy.clone())));
    variables
}

/// What stands for the value of `name` until the sandbox is open, if it is one of the proxy's.
pub fn placeholder(name: &str) -> Option<String> {
    let is_the_proxys = standard(0, false).iter().any(|(known, _)| known == name);
    is_the_proxys.then(|| format!("\u{1}{name}\u{1}"))
}

/// Returns `variables` with those of the proxy at `port`, and with every placeholder filled in.
pub fn announce(variables: Variables, port: u16, reaches_host_loopback: bool) -> Variables {
    let standard = standard(port, reaches_host_loopback);
    let fill = |value: &str| {
        standard
            .iter()
            .fold(value.to_owned(), |value, (name, known)| {
                value.replace(&placeholder(name).unwrap_or_default(), known)
            })
    };
    let filled: Vec<_> = variables
        .iter()
        .filter_map(|(name, value)| Some((name.clone(), fill(value.to_str()?))))
        .collect();
    let variables = variables.with(filled);

    // Java takes the last of an option, so the repository's own come second.
    let mut java = vec![MAVEN_READS_PROPERTIES.to_owned()];
    java.extend(
        ["http", "https"]
            .map(|scheme| format!("-D{scheme}.proxyHost=127.0.0.1 -D{scheme}.proxyPort={port}")),
    );
    java.extend(reaches_host_loopback.then(|| "-Dhttp.nonProxyHosts=".into()));
    java.extend(variables.get(JAVA_OPTIONS).map(str::to_owned));
    variables
        .with(standard)
        .with([(JAVA_OPTIONS, java.join(" "))])
}
