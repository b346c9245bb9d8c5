//! Which repository a ticket's text names.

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

pub fn resolve(details: &Details, known: &[RepoName]) -> Result<RepoName> {
    let description = unlink(&unescape(&details.description)).to_lowercase();
    let stated: Vec<String> = match &details.repository {
        Some(name) => vec![name.to_lowercase()],
        None => stated_values(&description, &["repo", "repository"]),
    };
    let mut found = Vec::new();
    for value in &stated {
        // An unknown repository on the line must not hand the ticket to one that is mentioned after it.
        let leads_with_unknown = words(value)
            .next()
            .is_some_and(|word| word.contains('/') && best(word, known).is_empty());
        let named = best(value, known);
        if named.is_empty() || leads_with_unknown {
            let name =
                text::line(value.trim_matches(|c: char| c.is_whitespace() || "`*".contains(c)));
            return Err(none_of(
                format!(
                    "repository {:?} is not a known repo",
                    text::shorten(&name, 80)
                ),
                known,
            ));
        }
        found.extend(named);
    }
    if stated.is_empty() {
        found = best(&description, known);
    }
    found.sort();
    found.dedup();
    match found[..] {
        [one] => Ok(one.clone()),
        [] => Err(none_of(
            "description does not mention a known repo".into(),
            known,
        )),
        [first, ..] => Err(Error::new(format!(
            "description mentions several repos ({})",
            text::list(&found)
        ))
        .hint(format!("add one line such as `Repository: {first}`"))),
    }
}

fn none_of(problem: String, known: &[RepoName]) -> Error {
    Error::new(problem).hint(format!("name one of {}", text::list(known)))
}

/// The branch that a `Base:` line names.
pub fn base(details: &Details) -> Result<Option<String>> {
    let values = stated_values(
        &unlink(&unescape(&details.description)),
        &["base", "base branch"],
    );
    let Some(name) = values
        .first()
        .map(|value| value.trim_matches(|c: char| c.is_whitespace() || "`*".contains(c)))
    else {
        return Ok(None);
    };
    let odd = || {
        Error::new(format!(
            "its `Base:` line has {:?}, which is not a branch's name",
            text::shorten(name, 80)
        ))
        .hint("write it as `Base: release/1.2`")
    };
    text::is_git_name(name)
        .then(|| Some(name.to_owned()))
        .ok_or_else(odd)
}

/// What follows each of the `keys` and its colon, on its line or else on the next.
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

/// The repositories that `text` mentions most surely.
fn best<'a>(text: &str, known: &'a [RepoName]) -> Vec<&'a RepoName> {
    let paths: Vec<Vec<&str>> = words(text).map(segments).collect();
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

fn mention(path: &[&str], name: &[&str]) -> Option<Mention> {
    let same =
        |said: &str, wanted: &str| said == wanted || said.strip_suffix(".git") == Some(wanted);
    match (path, name) {
        (_, [_, _, ..])
            if path
                .windows(name.len())
                .any(|run| run.iter().zip(name).all(|(a, b)| same(a, b))) =>
        {
            Some(Mention::Full)
        }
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
    let mut chars = text.chars().peekable();
    std::iter::from_fn(|| {
        let c = chars.next()?;
        Some(
            chars
                .next_if(|next| c == '\\' && next.is_ascii_punctuation())
                .unwrap_or(c),
        )
    })
    .collect()
}

/// Turns `[text](<url>)` into its text, followed by the URL unless an editor made the link out of that text.
fn unlink(text: &str) -> String {
    let mut pieces = text.split('[');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece
            .split_once("](")
            .and_then(|(label, rest)| Some((label, rest.split_once(')')?)))
        {
            Some((label, (url, rest))) => {
                let url = url.trim_matches(['<', '>']);
                let is_automatic = url.strip_prefix("http://") == Some(label);
                plain.extend(if is_automatic {
                    [label, "", "", ""]
                } else {
                    [label, " ", url, " "]
                });
                plain.push_str(rest);
            }
            None => plain.extend(["[", piece]),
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
        resolve(&details, &known).map_or_else(|error| error.with_hints(), |name| name.to_string())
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
                    url: None,
                    repository: None,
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
