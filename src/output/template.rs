//! Fills the `{{placeholders}}` in a text. It takes one pass, so that a value is never read as a
//! placeholder.

/// Returns the text before the next placeholder, the placeholder's name, and the text after it.
fn next_placeholder(text: &str) -> Option<(&str, &str, &str)> {
    text.match_indices("}}").find_map(|(close, _)| {
        let is_inner = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == ' ';
        let head = text[..close].trim_end_matches(is_inner);
        let name = text[head.len()..close].trim();
        let before = head.strip_suffix("{{")?;
        (!name.is_empty() && !name.contains(' ')).then(|| (before, name, &text[close + 2..]))
    })
}

/// Returns the names of the placeholders in `template`.
pub fn placeholders(template: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(next_placeholder(template), |(_, _, after)| {
        next_placeholder(after)
    })
    .map(|(_, name, _)| name)
}

/// Fills the placeholders that `values` names, and drops any other. The config refuses a template
/// that has another.
pub fn fill(template: &str, values: &[(&str, &str)]) -> String {
    let mut filled = String::new();
    let mut rest = template;
    while let Some((before, name, after)) = next_placeholder(rest) {
        filled.push_str(before);
        if let Some((_, value)) = values.iter().find(|(known, _)| *known == name) {
            filled.push_str(value);
        }
        rest = after;
    }
    filled + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_not_filled_again() {
        assert_eq!(
            fill("{{a}} {{ b }}", &[("a", "{{b}} $&"), ("b", "{{a}}")]),
            "{{b}} $& {{a}}"
        );
    }

    #[test]
    fn other_braces_are_text() {
        let template = r#"{"a":{"b":1}} ${{ github.sha }} {{}} {{{title}}}"#;
        assert_eq!(placeholders(template).collect::<Vec<_>>(), ["title"]);
    }

    #[test]
    fn any_value_is_filled_in_as_it_is() {
        crate::sys::arbitrary::near(&["{{a}} and {{b}}", "{{{ a }}}"], |text| {
            assert_eq!(
                fill("<{{a}}>{{b}}", &[("a", text), ("b", "B")]),
                format!("<{text}>B")
            );
            assert!(placeholders(text).next().is_some() || fill(text, &[]) == text);
        });
    }
}
