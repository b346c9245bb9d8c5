//! Converts between Markdown and the wiki markup in which Jira Data Center keeps rich text.

use std::sync::LazyLock;

use regex_lite::Regex;

/// Outside code, each pattern with what Markdown has for it. Other markup reads well as it is.
const REWRITES: [(&str, &str); 8] = [
    (r"(?m)^[#*]{2,} ", "  - "),
    (r"(?m)^# ", "1. "),
    (r"(?m)^h1\. ", "# "),
    (r"(?m)^h2\. ", "## "),
    (r"(?m)^h[3-6]\. ", "### "),
    (r"(?m)^bq\. ", "> "),
    (r"\{\{(.+?)\}\}", "`$1`"),
    (r"\[([^|\]\n]+)\|([^|\]\n]+)\]", "[$1]($2)"),
];

static PATTERNS: LazyLock<Vec<(Regex, &str)>> = LazyLock::new(|| {
    REWRITES
        .iter()
        .filter_map(|(pattern, markdown)| Some((Regex::new(pattern).ok()?, *markdown)))
        .collect()
});

pub fn to_markdown(markup: &str) -> String {
    let markup = markup.replace("\r\n", "\n");
    let mut markdown = String::new();
    let mut rest = markup.as_str();
    while let Some((before, code, after)) = first_code(rest) {
        markdown += &format!(
            "{}\n```\n{}\n```\n",
            prose(before).trim_end(),
            code.trim_matches('\n')
        );
        rest = after.trim_start_matches('\n');
    }
    (markdown + &prose(rest)).trim().to_owned()
}

/// Returns markup that shows `text` as it is.
pub fn from_text(text: &str) -> String {
    // Jira reads a macro's name in any case.
    let is_macro = |rest: &str| {
        rest.get(..8)
            .is_some_and(|name| name.eq_ignore_ascii_case("noformat"))
    };
    let escaped: Vec<_> = text
        .split('{')
        .map(|rest| {
            if is_macro(rest) {
                format!(" {rest}")
            } else {
                rest.into()
            }
        })
        .collect();
    format!("{{noformat}}\n{}\n{{noformat}}", escaped.join("{"))
}

fn prose(markup: &str) -> String {
    PATTERNS
        .iter()
        .fold(markup.to_owned(), |text, (pattern, markdown)| {
            pattern.replace_all(&text, *markdown).into_owned()
        })
}

/// Splits the markup at its first block of code.
fn first_code(markup: &str) -> Option<(&str, &str, &str)> {
    let opening = |(start, _): (usize, &str)| {
        let rest = &markup[start + 1..];
        let name = ["code", "noformat"].into_iter().find(|name| {
            rest.strip_prefix(name)
                .is_some_and(|after| after.starts_with(['}', ':']))
        })?;
        Some((start, name))
    };
    let (start, name) = markup.match_indices('{').find_map(opening)?;
    let (_, inside) = markup[start..].split_once('}')?;
    let (code, after) = inside.split_once(&format!("{{{name}}}"))?;
    Some((&markup[..start], code, after))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_becomes_markdown_but_code_stays() {
        assert_eq!(
            to_markdown(
                "h2. Steps\r\n# Run {{make}}\r\n## see [docs|https://x.test]\r\n{code:sh}\r\n# {{a}}\r\n{code}\r\nDone"
            ),
            "## Steps\n1. Run `make`\n  - see [docs](https://x.test)\n```\n# {{a}}\n```\nDone"
        );
    }

    #[test]
    fn any_text_stays_inside_its_block() {
        crate::sys::arbitrary::near(
            &["a {noformat} [~admin] {NOFORMAT} {code:x}b{code}"],
            |text| {
                to_markdown(text);
                assert_eq!(
                    from_text(text).to_lowercase().matches("{noformat").count(),
                    2
                );
            },
        );
    }
}
