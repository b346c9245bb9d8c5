//! Downloads the files that a description links to, since the agent has no key to fetch them with.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use reqwest::Url;
use reqwest::blocking::Response;
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue, LOCATION};

use crate::adapters::source::Download;
use crate::error::{Error, Result};
use crate::sys::{files, http};

const LARGEST_FILE: u64 = 20 << 20;
const MOST_FILES: usize = 10;
const TIME_LIMIT: Duration = Duration::from_secs(30);

/// Saves the files that `description` links to in `folder`. Only links to Linear's own storage are
/// followed, so the key goes nowhere else and a ticket cannot make this machine fetch anything
/// else.
pub fn download(description: &str, api: &Url, key: &HeaderValue, folder: &Path) -> Vec<Download> {
    let links = links(description, api).into_iter().take(2 * MOST_FILES);
    let mut downloads = Vec::new();
    for (index, (label, url)) in links.enumerate() {
        let file = if index < MOST_FILES {
            save(&url, key, folder, &format!("{}-{label}", index + 1))
        } else {
            Err(Error::new(format!(
                "only {MOST_FILES} files are downloaded"
            )))
        };
        let without_query = url.as_str().split('?').next().unwrap_or_default();
        downloads.push(Download {
            url: without_query.to_owned(),
            file,
        });
    }
    downloads
}

/// Returns each link to Linear's storage once: its text, made safe as a file's name, and its
/// address.
fn links(description: &str, api: &Url) -> Vec<(String, Url)> {
    let mut found: Vec<(String, Url)> = Vec::new();
    for (start, _) in description.match_indices("http").take(1000) {
        let (before, rest) = description.split_at(start);
        let Some(url) = leading_url(rest) else {
            continue;
        };
        if is_upload(&url, api) && found.iter().all(|(_, known)| *known != url) {
            let label = link_text(before).or(url.path().rsplit('/').next());
            found.push((file_name(label.unwrap_or_default()), url));
        }
    }
    found
}

/// Parses the URL that `text` starts with, less any punctuation that follows it.
fn leading_url(text: &str) -> Option<Url> {
    let ends_address = |c: char| c.is_whitespace() || "<>()[]\"'".contains(c);
    let address = text.split(ends_address).next()?;
    Url::parse(address.trim_end_matches(['.', ','])).ok()
}

fn is_upload(url: &Url, api: &Url) -> bool {
    let is_storage = url.scheme() == "https"
        && url.host_str() == Some("uploads.linear.app")
        && url.port().is_none();
    is_storage || (url.origin() == api.origin() && url.path() != api.path())
}

/// Returns the text of a Markdown link, given everything `before` its address.
fn link_text(before: &str) -> Option<&str> {
    let before = before.trim_end_matches('<').strip_suffix("](")?;
    before.rsplit('[').next().filter(|text| !text.is_empty())
}

fn file_name(label: &str) -> String {
    let start: String = label.chars().take(60).collect();
    start.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "-")
}

fn save(url: &Url, key: &HeaderValue, folder: &Path, name: &str) -> Result<PathBuf> {
    let response = fetch(url, key)?;
    let path = folder.join(with_image_extension(name, &response));
    files::write(&path, read_body(response)?)?;
    Ok(path)
}

/// Requests `url` with the key, and follows one redirect without it.
fn fetch(url: &Url, key: &HeaderValue) -> Result<Response> {
    let mut response = get(url, Some(key))?;

    let location = response.headers().get(LOCATION);
    let target = location.and_then(|location| url.join(location.to_str().ok()?).ok());
    if let Some(target) = target
        && response.status().is_redirection()
        && target.scheme() == url.scheme()
    {
        response = get(&target, None)?;
    }

    let status = response.status();
    if !status.is_success() {
        return Err(Error::new(format!("Linear answered HTTP {status}")));
    }
    Ok(response)
}

fn get(url: &Url, key: Option<&HeaderValue>) -> Result<Response> {
    let mut request = http::client(url, TIME_LIMIT)?.get(url.clone());
    if let Some(key) = key {
        request = request.header(AUTHORIZATION, key);
    }
    Ok(request.send().map_err(reqwest::Error::without_url)?)
}

/// Gives an image's name an extension if it has none, since a CLI tells an image by its extension.
fn with_image_extension(name: &str, response: &Response) -> String {
    let content_type = response.headers().get(CONTENT_TYPE);
    let format = content_type.and_then(|value| value.to_str().ok()?.strip_prefix("image/"));
    match format {
        Some(format)
            if !name.contains('.') && format.chars().all(|c| c.is_ascii_alphanumeric()) =>
        {
            format!("{name}.{format}")
        }
        _ => name.to_owned(),
    }
}

fn read_body(response: Response) -> Result<Vec<u8>> {
    let too_large = || Error::new("it is larger than the limit of 20 MiB");
    if response.content_length() > Some(LARGEST_FILE) {
        return Err(too_large());
    }

    let mut bytes = Vec::new();
    response.take(LARGEST_FILE + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > LARGEST_FILE {
        return Err(too_large());
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_linears_own_links_are_followed() {
        let description = "![../shot 1.png](<https://uploads.linear.app/a/b>) \
            https://uploads.linear.app/a/c. https://uploads.linear.app/a/c \
            https://uploads.linear.app.evil.test/x https://uploads.linear.app@evil.test/x \
            http://uploads.linear.app/x https://api.linear.app/graphql";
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
