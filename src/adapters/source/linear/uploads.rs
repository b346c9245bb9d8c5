//! Downloads the files that a description links to, since the agent has no key to fetch them with.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use reqwest::Url;
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue, LOCATION};

use crate::adapters::source::Download;
use crate::error::{Error, Result};
use crate::sys::{files, http};

const LARGEST_FILE: u64 = 20 << 20;
const MOST_FILES: usize = 10;
const TIME_LIMIT: Duration = Duration::from_secs(30);

/// Only links to Linear's own storage are followed, so the key goes nowhere else and a ticket cannot make this
/// machine fetch anything else.
pub fn download(description: &str, api: &Url, key: &HeaderValue, folder: &Path) -> Vec<Download> {
    let fetch = |(number, (label, url)): (usize, (String, Url))| {
        let file = if number < MOST_FILES {
            save(&url, key, folder, &format!("{}-{label}", number + 1))
        } else {
            Err(Error::new(format!(
                "only {MOST_FILES} files are downloaded"
            )))
        };
        Download {
            url: url
                .as_str()
                .split('?')
                .next()
                .unwrap_or_default()
                .to_owned(),
            file,
        }
    };
    links(description, api)
        .into_iter()
        .enumerate()
        .take(2 * MOST_FILES)
        .map(fetch)
        .collect()
}

/// Each link's text, made safe as a file's name, and its address.
fn links(description: &str, api: &Url) -> Vec<(String, Url)> {
    let is_linears = |url: &Url| {
        let is_storage = url.scheme() == "https"
            && url.host_str() == Some("uploads.linear.app")
            && url.port().is_none();
        is_storage || (url.origin() == api.origin() && url.path() != api.path())
    };
    let mut found: Vec<(String, Url)> = Vec::new();
    for (start, _) in description.match_indices("http").take(1000) {
        let address = description[start..]
            .split(|c: char| c.is_whitespace() || "<>()[]\"'".contains(c))
            .next()
            .unwrap_or_default();
        let Some(url) = Url::parse(address.trim_end_matches(['.', ',']))
            .ok()
            .filter(is_linears)
        else {
            continue;
        };
        let label = description[..start]
            .trim_end_matches('<')
            .strip_suffix("](")
            .and_then(|before| before.rsplit('[').next());
        let label = label
            .filter(|label| !label.is_empty())
            .or(url.path().rsplit('/').next())
            .unwrap_or_default();
        let name = label
            .chars()
            .take(60)
            .map(|c| {
                if c.is_ascii_alphanumeric() || c == '.' {
                    c
                } else {
                    '-'
                }
            })
            .collect();
        if found.iter().all(|(_, known)| *known != url) {
            found.push((name, url));
        }
    }
    found
}

fn save(url: &Url, key: &HeaderValue, folder: &Path, name: &str) -> Result<PathBuf> {
    let get = |url: &Url, key: Option<&HeaderValue>| -> Result<_> {
        let request = http::client(url, TIME_LIMIT)?.get(url.clone());
        let request = key
            .into_iter()
            .fold(request, |request, key| request.header(AUTHORIZATION, key));
        Ok(request.send().map_err(reqwest::Error::without_url)?)
    };
    let mut response = get(url, Some(key))?;
    let onward = response
        .headers()
        .get(LOCATION)
        .and_then(|location| url.join(location.to_str().ok()?).ok());
    if let Some(onward) = onward
        .filter(|onward| response.status().is_redirection() && onward.scheme() == url.scheme())
    {
        response = get(&onward, None)?;
    }
    if !response.status().is_success() {
        return Err(Error::new(format!(
            "Linear answered HTTP {}",
            response.status()
        )));
    }
    // A CLI tells an image by its extension.
    let kind = response
        .headers()
        .get(CONTENT_TYPE)
        .and_then(|kind| kind.to_str().ok()?.strip_prefix("image/"));
    let extension =
        kind.filter(|kind| !name.contains('.') && kind.chars().all(|c| c.is_ascii_alphanumeric()));
    let path = folder.join(extension.map_or_else(
        || name.to_owned(),
        |extension| format!("{name}.{extension}"),
    ));
    let too_large = || Error::new("it is larger than the limit of 20 MiB");
    let mut bytes = Vec::new();
    if response.content_length() > Some(LARGEST_FILE)
        || response.take(LARGEST_FILE + 1).read_to_end(&mut bytes)? as u64 > LARGEST_FILE
    {
        return Err(too_large());
    }
    files::write(&path, bytes).map(|()| path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_linears_own_links_are_followed() {
        let description = "![../shot 1.png](<https://uploads.linear.app/a/b>) https://uploads.linear.app/a/c. https://uploads.linear.app/a/c \
            https://uploads.linear.app.evil.test/x https://uploads.linear.app@evil.test/x http://uploads.linear.app/x https://api.linear.app/graphql";
        let found = links(
            description,
            &"https://api.linear.app/graphql".parse().unwrap(),
        );
        let found: Vec<_> = found
            .iter()
            .map(|(name, url)| (name.as_str(), url.path()))
            .collect();
        assert_eq!(found, [("..-shot-1.png", "/a/b"), ("c", "/a/c")]);
    }
}
