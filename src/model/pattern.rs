//! Defines path patterns, which name a file, a folder or a glob relative to a repository's root.
//! Claims and protected paths are written as these.

use std::fmt;
use std::path::{Component, Path};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::output::text;

/// Matching backtracks, so a pattern's length and its stars are both bounded.
const LONGEST: usize = 500;
const MOST_STARS: usize = 8;

const WILDCARDS: [char; 3] = ['*', '?', '['];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PathPattern(String);

impl PathPattern {
    /// Whether the pattern names `path` or a folder above it. Case is ignored, as some file systems
    /// do.
    pub fn covers(&self, path: &str) -> bool {
        let options = glob::MatchOptions {
            case_sensitive: false,
            require_literal_separator: true,
            require_literal_leading_dot: false,
        };
        let glob = glob::Pattern::new(self.0.strip_suffix("/**").unwrap_or(&self.0)).ok();

        // A name such as `[id].tsx` means itself too.
        let is_named = |above: &Path| {
            above == Path::new(&self.0)
                || glob
                    .as_ref()
                    .is_some_and(|glob| glob.matches_path_with(above, options))
        };
        Path::new(path).ancestors().any(is_named)
    }

    /// Whether some path could be covered by both. For two globs the answer errs towards yes.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.covers(&other.0)
            || other.covers(&self.0)
            || (self.is_glob() && other.is_glob() && self.ends_agree(other))
            || self.reaches_into(other)
            || other.reaches_into(self)
    }

    /// Whether one path could have the literal beginnings and endings of both patterns.
    fn ends_agree(&self, other: &Self) -> bool {
        let (head, tail) = self.ends();
        let (other_head, other_tail) = other.ends();
        let heads_agree = head.starts_with(other_head) || other_head.starts_with(head);
        let tails_agree = tail.ends_with(other_tail) || other_tail.ends_with(tail);
        heads_agree && tails_agree
    }

    /// Whether this pattern could match inside `folder`. A folder has any ending inside it, and
    /// only `**` reaches into one.
    fn reaches_into(&self, folder: &Self) -> bool {
        self.0.contains("**")
            && !folder.is_glob()
            && Path::new(&folder.0).extension().is_none()
            && folder.0.starts_with(self.ends().0)
    }

    fn is_glob(&self) -> bool {
        self.0.contains(WILDCARDS)
    }

    /// The text before the pattern's first wildcard, and after its last.
    fn ends(&self) -> (&str, &str) {
        (
            self.0.split(WILDCARDS).next().unwrap_or_default(),
            self.0.rsplit(['*', '?', ']']).next().unwrap_or_default(),
        )
    }
}

impl FromStr for PathPattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let refused = |why: &str| {
            Error::new(format!("{:?} {why}", text::shorten(text, 100)))
                .hint("give a path from the repository's root, such as src/api or docs/*.md")
        };
        if text.len() > LONGEST
            || text.matches('*').count() > MOST_STARS
            || text.contains(char::is_control)
            || text.trim().is_empty()
        {
            return Err(refused("is not a usable path"));
        }

        let mut parts = Vec::new();
        for component in Path::new(text.trim()).components() {
            match component {
                Component::Normal(name) => parts.push(name.to_string_lossy()),
                Component::CurDir => {}
                _ => return Err(refused("leads outside the repository")),
            }
        }

        if parts.is_empty() {
            Ok(Self("**".into()))
        } else {
            Ok(Self(parts.join("/")))
        }
    }
}

impl fmt::Display for PathPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(text: &str) -> PathPattern {
        text.parse().unwrap()
    }

    #[test]
    fn a_pattern_covers_files_and_what_is_in_folders() {
        for (text, path) in [
            ("./src/", "src/a/b.rs"),
            (".github/workflows/**", ".github/workflows"),
            ("**/*.sql", "a.sql"),
            ("app/[id]", "app/[id]/x"),
            (".", "a"),
        ] {
            assert!(pattern(text).covers(path), "{text}");
        }
        assert!(!pattern("src").covers("src2/a") && !pattern("*.md").covers("docs/a.md"));
    }

    #[test]
    fn overlap_is_symmetric() {
        for (left, right, overlap) in [
            ("src", "src/a.rs", true),
            ("src/*.rs", "src/a*", true),
            ("**/*.rs", "src", true),
            ("src", "src/*.rs", true),
            ("src/*.rs", "src/*.md", false),
            ("src/a.rs", "src/b.rs", false),
            ("**/*.rs", "README.md", false),
            ("a/**", "b/**", false),
        ] {
            assert_eq!(
                [
                    pattern(left).overlaps(&pattern(right)),
                    pattern(right).overlaps(&pattern(left))
                ],
                [overlap; 2],
                "{left} {right}"
            );
        }
    }

    #[test]
    fn a_pattern_cannot_leave_the_repository() {
        assert!(
            ["../a", "a/../../b", "/etc", ""]
                .iter()
                .all(|text| text.parse::<PathPattern>().is_err())
        );
    }

    #[test]
    fn any_pattern_that_covers_a_path_overlaps_it() {
        crate::sys::arbitrary::near(
            &["src/**/*.rs", "./src/", "s?c/[a-c]/b.rs", "*.rs"],
            |text| {
                let Ok(pattern) = text.parse::<PathPattern>() else {
                    return;
                };
                let path: PathPattern = "src/a/b.rs".parse().unwrap();
                assert_eq!(pattern.overlaps(&path), path.overlaps(&pattern));
                assert!(!pattern.covers("src/a/b.rs") || pattern.overlaps(&path));
            },
        );
    }
}
