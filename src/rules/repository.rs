//! Reads from a ticket's text where its work goes: the repository, and the base branch if it names
//! one.

use crate::error::{Error, Result};
use crate::model::name::RepoName;
use crate::model::ticket::Details;
use crate::output::text;

/// How surely a word means a repository.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Mention {
    /// `api`
    Bare,
    /// `someone/api`, where the config says only `api`
    WithAnOwner,
    /// `acme/api`, alone or in a path or URL
    Full,
}

/// Returns the one known repository that a ticket means. Its `repository` field decides, else its
/// `Repository:` lines, else the repository that it is filed in, else the surest mention in its
/// description.
pub fn resolve(details: &Details, known: &[RepoName]) -> Result<RepoName> {
    let description = unlink(&unescape(&details.description)).to_lowercase();
    let stated: Vec<String> = match &details.repository {
        Some(name) => vec![name.to_lowercase()],
        None => stated_values(&description, &["repo", "repository"]),
    };

    let mut found = Vec::new();
    for value in &stated {
        found.extend(resolve_stated(value, known)?);
    }
    if stated.is_empty() {
        found = details
            .filed_in
            .as_ref()
            .map_or_else(|| best_matches(&description, known), |name| vec![name]);
    }
    found.sort();
    found.dedup();

    match found[..] {
        [one] => Ok(one.clone()),
        [] => Err(no_match_error(
            "description does not mention a known repo".into(),
            known,
        )),
        [first, ..] => {
            let problem = format!(
                "description mentions several repos ({})",
                text::list(&found)
            );
            Err(Error::new(problem).hint(format!("add one line such as `Repository: {first}`")))
        }
    }
}

/// Returns the known repositories that a stated value names, and fails if there are none.
fn resolve_stated<'a>(value: &str, known: &'a [RepoName]) -> Result<Vec<&'a RepoName>> {
    // An unknown repository on the line must not hand the ticket to one that is mentioned after it.
    let leads_with_unknown = words(value)
        .next()
        .is_some_and(|word| word.contains('/') && best_matches(word, known).is_empty());
    let named = best_matches(value, known);

    if named.is_empty() || leads_with_unknown {
        let name = text::line(trim_emphasis(value));
        let problem = format!(
            "repository {:?} is not a known repo",
            text::shorten(&name, 80)
        );
        return Err(no_match_error(problem, known));
    }
    Ok(named)
}

fn trim_emphasis(value: &str) -> &str {
    value.trim_matches(|c: char| c.is_whitespace() || "`*".contains(c))
}

fn no_match_error(problem: String, known: &[RepoName]) -> Error {
    Error::new(problem).hint(format!("name one of {}", text::list(known)))
}

/// Returns the branch that a `Base:` line names, if the description has such a line.
pub fn base(details: &Details) -> Result<Option<String>> {
    let description = unlink(&unescape(&details.description));
    let values = stated_values(&description, &["base", "base branch"]);
    let Some(value) = values.first() else {
        return Ok(None);
    };

    // A name that was a link has the link's address after it.
    let name = match trim_emphasis(value).split_once(' ') {
        Some((label, rest)) if trim_emphasis(rest).starts_with("http") => trim_emphasis(label),
        _ => trim_emphasis(value),
    };
    if !text::is_git_name(name) {
        let problem = format!(
            "its `Base:` line has {:?}, which is not a branch's name",
            text::shorten(name, 80)
        );
        return Err(Error::new(problem).hint("write it as `Base: release/1.2`"));
    }
    Ok(Some(name.to_owned()))
}

/// Returns what follows each of the `keys` and its colon, on the same line or else on the next.
fn stated_values(description: &str, keys: &[&str]) -> Vec<String> {
    let is_markup = |c: char| c.is_whitespace() || "*_#>-`".contains(c);
    let mut lines = description.lines().filter(|line| !line.trim().is_empty());
    let mut values = Vec::new();

    while let Some(line) = lines.next() {
        let Some((key, value)) = line.split_once(':') else {
            continue;
        };
        if keys
            .iter()
            .any(|known| text::same_name(known, key.trim_matches(is_markup)))
        {
            let value = if value.chars().all(is_markup) {
                lines.next().unwrap_or_default()
            } else {
                value
            };
            values.push(value.split(" (").next().unwrap_or(value).to_owned());
        }
    }
    values
}

/// Returns the repositories that `text` mentions most surely.
fn best_matches<'a>(text: &str, known: &'a [RepoName]) -> Vec<&'a RepoName> {
    let paths: Vec<Vec<&str>> = words(text)
        .flat_map(with_embedded_words)
        .map(segments)
        .collect();
    let surest = |repository: &RepoName| {
        let name = repository.as_str().to_lowercase();
        let name: Vec<&str> = name.split('/').collect();
        paths.iter().filter_map(|path| mention(path, &name)).max()
    };
    let ranked: Vec<_> = known
        .iter()
        .filter_map(|repository| Some((repository, surest(repository)?)))
        .collect();

    let top = ranked.iter().map(|(_, mention)| *mention).max();
    ranked
        .into_iter()
        .filter(|(_, mention)| Some(*mention) == top)
        .map(|(repository, _)| repository)
        .collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !(c.is_alphanumeric() || "_-./".contains(c)))
        .filter(|word| word.contains(char::is_alphanumeric))
}

/// Returns `word`, and the words within it that only a change of script sets apart. Thai, Chinese,
/// Japanese and Korean put no space around a name. An accented letter is still part of its word.
fn with_embedded_words(word: &str) -> impl Iterator<Item = &str> {
    let is_unspaced = |c: char| matches!(c, '\u{0e00}'..'\u{1e00}' | '\u{2e80}'..);
    let embedded = word.split(is_unspaced).filter(move |part| *part != word);
    std::iter::once(word).chain(embedded)
}

/// Splits a word at its slashes, without the punctuation around it.
fn segments(word: &str) -> Vec<&str> {
    let word = word.trim_end_matches('.');
    // Underscores on both sides are emphasis; on one side they belong to the name.
    let word = if word.starts_with('_') && word.ends_with('_') {
        word.trim_matches('_')
    } else {
        word
    };
    word.trim_end_matches('.')
        .split('/')
        .filter(|segment| !segment.is_empty())
        .collect()
}

/// Returns how surely a word's segments, `path`, mean the repository whose segments are `name`.
fn mention(path: &[&str], name: &[&str]) -> Option<Mention> {
    let same =
        |said: &str, wanted: &str| said == wanted || said.strip_suffix(".git") == Some(wanted);
    let is_name = |window: &[&str]| window.iter().zip(name).all(|(a, b)| same(a, b));

    match (path, name) {
        (_, [_, _, ..]) if path.windows(name.len()).any(is_name) => Some(Mention::Full),
        ([said], [.., bare]) if same(said, bare) => Some(Mention::Bare),
        ([host, _, said, ..], [bare]) if host.contains('.') && same(said, bare) => {
            Some(Mention::Full)
        }
        ([_, said], [bare]) if same(said, bare) => Some(Mention::WithAnOwner),
        _ => None,
    }
}

/// Undoes the backslashes that a tracker's editor puts before punctuation.
fn unescape(text: &str) -> String {
    let mut plain = String::new();
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        let escaped = chars.next_if(|next| c == '\\' && next.is_ascii_punctuation());
        plain.push(escaped.unwrap_or(c));
    }
    plain
}

/// Turns `[text](<url>)` into its text, followed by the URL unless an editor made the link out of
/// that text.
fn unlink(text: &str) -> String {
    let mut pieces = text.split('[');
    let mut plain = pieces.next().unwrap_or_default().to_owned();

    for piece in pieces {
        if let Some((label, rest)) = piece.split_once("](")
            && let Some((url, rest)) = rest.split_once(')')
        {
            let url = url.trim_matches(['<', '>']);
            let is_automatic = url.strip_prefix("http://") == Some(label);
            plain.push_str(label);
            if !is_automatic {
                plain.extend([" ", url, " "]);
            }
            plain.push_str(rest);
        } else {
            plain.extend(["[", piece]);
        }
    }
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolved(description: &str, known: &[&str]) -> String {
        let known: Vec<_> = known.iter().map(|name| RepoName::new(*name)).collect();
        let details = Details {
            description: description.into(),
            ..Details::default()
        };
        resolve(&details, &known).map_or_else(|error| error.to_line(), |name| name.to_string())
    }

    const KNOWN: &[&str] = &[
        "acme/api",
        "acme/api-gateway",
        "acme/data_sync",
        "acme/next.js",
    ];

    #[test]
    fn a_repository_is_found_as_people_name_it() {
        for (description, repository) in [
            ("See https://github.com/acme/api/pull/4", "acme/api"),
            ("Clone git@github.com:acme/api.git.", "acme/api"),
            ("Fix it in Acme/API.", "acme/api"),
            ("acme/apiの再試行を直す", "acme/api"),
            ("请修复api-gateway的限流", "acme/api-gateway"),
            ("acme/api에서 고치기", "acme/api"),
            ("In _acme/api_, please", "acme/api"),
            ("The api-gateway limit is wrong", "acme/api-gateway"),
            ("In acme/data\\_sync the job hangs", "acme/data_sync"),
            ("In acme/[next.js](<http://next.js>) only", "acme/next.js"),
            ("[the code](<https://github.com/acme/api>)", "acme/api"),
            (
                "The api returns 500 when acme/data_sync calls it",
                "acme/data_sync",
            ),
        ] {
            assert_eq!(resolved(description, KNOWN), repository, "{description}");
        }
    }

    #[test]
    fn a_repository_line_decides() {
        for line in [
            "Repository: `acme/api-gateway`",
            "- **Repo:** api-gateway (not acme/api)",
            "## Repo:\n\napi-gateway",
        ] {
            assert_eq!(
                resolved(&format!("Like acme/api does.\n{line}"), KNOWN),
                "acme/api-gateway",
                "{line}"
            );
        }
    }

    #[test]
    fn a_repository_line_decides_even_when_it_is_unknown() {
        for description in [
            "Repo: acme/web\nLike acme/api does.",
            "Repo: acme/web, like acme/api",
        ] {
            assert!(
                resolved(description, KNOWN).contains("is not a known repo"),
                "{description}"
            );
        }
    }

    #[test]
    fn another_owner_or_a_longer_name_is_another_repository() {
        for description in [
            "otherorg/api",
            "acme/api2",
            "acme/api.v2",
            "rapid",
            "apiñado",
            "src/api/main.rs",
            "",
        ] {
            assert!(
                resolved(description, KNOWN).starts_with("description does not mention"),
                "{description}"
            );
        }
    }

    #[test]
    fn a_base_that_became_a_link_is_its_label() {
        for line in [
            "Base: [release/1.2](<https://github.com/acme/api/tree/release/1.2>)",
            "**Base:** [`release/1.2`](https://github.com/acme/api/tree/release/1.2)",
            "Base: [release/1.2](<http://release/1.2>)",
        ] {
            let details = Details {
                description: line.into(),
                ..Details::default()
            };
            assert_eq!(
                base(&details).unwrap().as_deref(),
                Some("release/1.2"),
                "{line}"
            );
        }
    }

    #[test]
    fn a_bare_entry_matches_a_full_name() {
        assert_eq!(
            resolved("The web client fails in acme/api", &["web", "api"]),
            "api"
        );
        assert_eq!(
            resolved("In acme/web, edit src/api", &["acme/web", "api"]),
            "acme/web"
        );
    }

    #[test]
    fn equally_good_mentions_are_listed_and_refused() {
        assert!(resolved("the api", &["a/api", "b/api"]).contains("several repos (a/api, b/api)"));
        assert!(
            resolved("acme/api and acme/data_sync", KNOWN).contains("(acme/api, acme/data_sync)")
        );
    }

    #[test]
    fn any_description_gives_a_known_repository_and_a_safe_base() {
        crate::sys::arbitrary::near(
            &[
                "Repository: acme/api\nBase: release/1.2",
                "See https://github.com/acme/web.git and `api`.",
            ],
            |text| {
                let known = ["acme/api", "acme/web"].map(RepoName::new);
                let details = Details {
                    description: text.into(),
                    ..Details::default()
                };
                assert!(
                    resolve(&details, &known)
                        .ok()
                        .is_none_or(|found| known.contains(&found))
                );
                assert!(
                    base(&details)
                        .ok()
                        .flatten()
                        .is_none_or(|base| !base.starts_with('-') && !base.contains(".."))
                );
            },
        );
    }
}
