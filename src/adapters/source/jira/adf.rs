//! Converts between Markdown and the tree of JSON in which Jira Cloud keeps rich text.

use serde_json::{Value, json};

/// A node of a type that is not known gives its text, so nothing that was written is lost.
pub fn to_markdown(document: &Value) -> String {
    blocks(document, "\n\n")
}

/// Returns a document that shows `text` as it is, with no mention, link or markup.
pub fn from_text(text: &str) -> Value {
    let paragraph = |lines: &str| {
        let nodes = lines.lines().flat_map(|line| {
            [
                json!({"type": "hardBreak"}),
                json!({"type": "text", "text": line}),
            ]
        });
        // Jira refuses a text node that is empty.
        let content: Value = nodes.skip(1).filter(|node| node["text"] != "").collect();
        json!({"type": "paragraph", "content": content})
    };
    json!({"type": "doc", "version": 1, "content": text.split("\n\n").map(paragraph).collect::<Value>()})
}

fn children(node: &Value) -> impl Iterator<Item = &Value> {
    node["content"].as_array().into_iter().flatten()
}

fn attribute<'a>(node: &'a Value, names: &[&str]) -> &'a str {
    names
        .iter()
        .find_map(|name| node["attrs"][name].as_str())
        .unwrap_or_default()
}

fn blocks(parent: &Value, separator: &str) -> String {
    children(parent)
        .map(block)
        .filter(|text| !text.is_empty())
        .collect::<Vec<_>>()
        .join(separator)
}

fn block(node: &Value) -> String {
    match node["type"].as_str().unwrap_or_default() {
        "paragraph" => inlines(node),
        "heading" => {
            let level = node["attrs"]["level"].as_u64().unwrap_or(1).clamp(1, 6);
            format!("{} {}", "#".repeat(level as usize), inlines(node))
        }
        "bulletList" | "orderedList" | "taskList" | "decisionList" => list(node),
        "codeBlock" => {
            let code: String = children(node)
                .filter_map(|text| text["text"].as_str())
                .collect();
            let fence = "`".repeat(longest_run_of_backticks(&code).max(2) + 1);
            format!("{fence}{}\n{code}\n{fence}", attribute(node, &["language"]))
        }
        "blockquote" | "panel" => with_margin("> ", "> ", &blocks(node, "\n\n")),
        "expand" | "nestedExpand" => format!(
            "{}\n\n{}",
            attribute(node, &["title"]),
            blocks(node, "\n\n")
        )
        .trim()
        .into(),
        "rule" => "---".into(),
        "table" => table(node),
        _ if children(node).any(|child| child["type"] == "text") => inlines(node),
        _ if node["content"].is_array() => blocks(node, "\n\n"),
        _ => inline(node),
    }
}

fn list(node: &Value) -> String {
    let first = node["attrs"]["order"]
        .as_u64()
        .unwrap_or(1)
        .min(u32::MAX.into());
    let item = |(number, item): (u64, &Value)| {
        let (marker, text) = match item["type"].as_str().unwrap_or_default() {
            "taskItem" if item["attrs"]["state"] == "DONE" => ("- [x] ".into(), inlines(item)),
            "taskItem" => ("- [ ] ".into(), inlines(item)),
            // A list of tasks has the next level as an item of its own.
            "taskList" => ("  ".into(), list(item)),
            "decisionItem" => ("- ".into(), inlines(item)),
            _ if node["type"] == "orderedList" => (format!("{number}. "), blocks(item, "\n")),
            _ => ("- ".into(), blocks(item, "\n")),
        };
        with_margin(&marker, &" ".repeat(marker.len()), &text)
    };
    (first..)
        .zip(children(node))
        .map(item)
        .collect::<Vec<_>>()
        .join("\n")
}

fn table(node: &Value) -> String {
    let cell = |cell: &Value| blocks(cell, " ").replace('\n', " ").replace('|', "\\|");
    let mut rows: Vec<Vec<String>> = children(node)
        .map(|row| children(row).map(cell).collect())
        .collect();
    if let Some(heading) = rows.first() {
        rows.insert(1, vec!["---".into(); heading.len()]);
    }
    rows.iter()
        .map(|cells| format!("| {} |", cells.join(" | ")))
        .collect::<Vec<_>>()
        .join("\n")
}

fn with_margin(first: &str, rest: &str, text: &str) -> String {
    format!("{first}{}", text.replace('\n', &format!("\n{rest}")))
}

fn inlines(parent: &Value) -> String {
    children(parent).map(inline).collect()
}

fn inline(node: &Value) -> String {
    match node["type"].as_str().unwrap_or_default() {
        "text" => marked(node),
        "hardBreak" => "\n".into(),
        "media" | "mediaInline" => {
            format!("[attachment: {}]", attribute(node, &["alt", "url", "id"]))
        }
        "date" => {
            let time = attribute(node, &["timestamp"])
                .parse()
                .ok()
                .and_then(chrono::DateTime::from_timestamp_millis);
            time.map(|time| time.date_naive().to_string())
                .unwrap_or_default()
        }
        _ => attribute(node, &["text", "url", "shortName"]).to_owned() + &inlines(node),
    }
}

fn marked(node: &Value) -> String {
    let whole = node["text"].as_str().unwrap_or_default();
    let mut text = whole.trim().to_owned();
    if text.is_empty() {
        return whole.into();
    }

    for mark in node["marks"].as_array().into_iter().flatten() {
        text = match mark["type"].as_str().unwrap_or_default() {
            "code" if text.contains('`') => format!("`` {text} ``"),
            "code" => format!("`{text}`"),
            "strong" => format!("**{text}**"),
            "em" => format!("*{text}*"),
            "strike" => format!("~~{text}~~"),
            "link" if attribute(mark, &["href"]) != text => {
                format!("[{text}]({})", attribute(mark, &["href"]))
            }
            _ => text,
        };
    }
    // Markdown's marks must touch the words.
    whole.replacen(whole.trim(), &text, 1)
}

fn longest_run_of_backticks(text: &str) -> usize {
    text.split(|c| c != '`').map(str::len).max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: &str = r#"{"type": "doc", "content": [
        {"type": "heading", "attrs": {"level": 2}, "content": [{"type": "text", "text": "Steps"}]},
        {"type": "paragraph", "content": [
            {"type": "text", "text": "Repo: ", "marks": [{"type": "strong"}]},
            {"type": "text", "text": "acme/api", "marks": [{"type": "code"}]}, {"type": "hardBreak"},
            {"type": "mention", "attrs": {"id": "1", "text": "@Dev"}}, {"type": "text", "text": " "},
            {"type": "text", "text": "see", "marks": [{"type": "link", "attrs": {"href": "https://x.test"}}]}]},
        {"type": "orderedList", "attrs": {"order": 3}, "content": [{"type": "listItem", "content": [
            {"type": "paragraph", "content": [{"type": "text", "text": "Run"}]},
            {"type": "codeBlock", "attrs": {"language": "sh"}, "content": [{"type": "text", "text": "a ```\nb"}]}]}]},
        {"type": "taskList", "content": [{"type": "taskItem", "attrs": {"state": "DONE"}, "content": [{"type": "text", "text": "Test"}]}]},
        {"type": "table", "content": [{"type": "tableRow", "content": [
            {"type": "tableHeader", "content": [{"type": "paragraph", "content": [{"type": "text", "text": "a|b"}]}]}]}]},
        {"type": "panel", "content": [{"type": "somethingNew", "content": [{"type": "text", "text": "Kept"}]}]},
        {"type": "mediaSingle", "content": [{"type": "media", "attrs": {"id": "f1", "alt": "shot.png"}}]}]}"#;

    #[test]
    fn a_document_becomes_markdown() {
        assert_eq!(
            to_markdown(&serde_json::from_str(SAMPLE).unwrap()),
            "## Steps\n\n**Repo:** `acme/api`\n@Dev [see](https://x.test)\n\n3. Run\n   ````sh\n   a ```\n   b\n   ````\n\n\
             - [x] Test\n\n| a\\|b |\n| --- |\n\n> Kept\n\n[attachment: shot.png]"
        );
    }

    #[test]
    fn text_reads_back_as_it_was_written() {
        let text = "Which *currency*?\n[~admin]\n\nThanks";
        assert_eq!(to_markdown(&from_text(text)), text);
    }

    #[test]
    fn any_document_converts() {
        crate::sys::arbitrary::near(&[SAMPLE], |text| {
            let document = serde_json::from_str(text).unwrap_or_else(|_| from_text(text));
            assert!(to_markdown(&document).len() <= 20 * (text.len() + 1));
        });
    }
}
