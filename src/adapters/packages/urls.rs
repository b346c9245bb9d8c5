//! Takes the credentials out of the URLs in a package manager's setting.

use crate::model::host::Destination;

/// The characters that part the URLs of a list, and a name from its URL.
const SEPARATORS: [char; 6] = [' ', '\t', '\n', ',', '|', '='];

/// Where the URLs in `text` lead.
pub fn destinations(text: &str) -> Vec<Destination> {
    without_logins(text)
        .split(SEPARATORS)
        .filter_map(Destination::of_url)
        .collect()
}

/// Returns `text` with no user, password or query in any of its URLs. Returns `None` if a URL is
/// not understood or seems to have a token in its path, as some hosted registries' do.
pub fn without_credentials(text: &str) -> Option<String> {
    let text = without_logins(text);
    let mut public = String::new();
    for word in text.split_inclusive([' ', '\t', '\n', ',', '|']) {
        let Some(at) = word.find("://") else {
            public.push_str(word);
            continue;
        };

        let whole = word.trim_end_matches([' ', '\t', '\n', ',', '|']);
        let url = whole.split(['?', '#']).next().unwrap_or(whole);
        let scheme_start = word[..at].rfind('=').map_or(0, |equals| equals + 1);
        Destination::of_url(url.get(scheme_start..)?)?;
        // Azure names a project and a feed by a UUID.
        let is_azure = [".azure.com/", ".visualstudio.com/"]
            .iter()
            .any(|host| url.contains(host));
        if !is_azure && url.split('/').skip(3).any(may_hold_a_token) {
            return None;
        }
        public.extend([url, &word[whole.len()..]]);
    }
    Some(public)
}

/// The `user:password` of a URL, as it is written there.
pub fn login(url: &str) -> Option<&str> {
    let (_, rest) = url.split_once("://")?;
    let (login, _) = rest.split('/').next()?.rsplit_once('@')?;
    Some(login)
}

/// An ssh URL keeps its user, which is a name such as `git` and no secret.
fn without_logins(text: &str) -> String {
    let mut parts = text.split("://");
    let mut kept = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let authority = part.split(['/', ' ', '\t', '\n']).next().unwrap_or(part);
        let is_ssh_user = |at: &usize| kept.ends_with("ssh") && !part[..*at].contains(':');
        let host_start = authority
            .rfind('@')
            .filter(|at| !is_ssh_user(at))
            .map_or(0, |at| at + 1);
        kept.extend(["://", &part[host_start..]]);
    }
    kept
}

/// An `@` inside a segment is the end of a password that had a slash in it.
fn may_hold_a_token(segment: &str) -> bool {
    let count = |kind: fn(&u8) -> bool| segment.bytes().filter(kind).count();
    let capitals = count(u8::is_ascii_uppercase);
    let is_mixed = count(u8::is_ascii_lowercase) > 0
        && capitals > 0
        && capitals + count(u8::is_ascii_digit) >= 4;
    let is_hex = segment
        .bytes()
        .all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
    (segment.len() >= 16 && (is_mixed || is_hex)) || segment.rfind('@').is_some_and(|at| at > 0)
}
