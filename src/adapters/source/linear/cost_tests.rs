//! Computes each Linear operation's cost by the documented formula: 0.1 for a scalar, 1 for an
//! object, and a connection's contents times its `first`.

use std::path::Path;

use apollo_compiler::ast::{Definition, Document, Selection, Value};

use super::{api, comments, workspace};
use crate::sys::files;

const LIMIT: f64 = 10_000.0;

/// `first` is the value of `$first`. `nodes` and `pageInfo` are multiplied too, since the formula
/// does not say that they are not.
fn cost(document: &Document, selections: &[Selection], first: f64) -> f64 {
    let of_one = |selection: &Selection| match selection {
        Selection::Field(field) if field.selection_set.is_empty() => 0.1,
        Selection::Field(field) => {
            let size = field
                .arguments
                .iter()
                .find(|argument| argument.name == "first");
            let times = match size.map(|argument| &*argument.value) {
                Some(Value::Variable(_)) => first,
                Some(value) => value.to_f64().unwrap(),
                None if field
                    .selection_set
                    .iter()
                    .any(|it| it.as_field().is_some_and(|it| it.name == "nodes")) =>
                {
                    50.0
                }
                None => 1.0,
            };
            1.0 + times * cost(document, &field.selection_set, first)
        }
        Selection::InlineFragment(fragment) => cost(document, &fragment.selection_set, first),
        Selection::FragmentSpread(spread) => {
            let mut fragments = document
                .definitions
                .iter()
                .filter_map(Definition::as_fragment_definition);
            let fragment = fragments
                .find(|it| it.name == spread.fragment_name)
                .unwrap();
            cost(document, &fragment.selection_set, first)
        }
    };
    selections.iter().map(of_one).sum()
}

fn costs(text: &str, first: impl Fn(&str) -> f64) -> Vec<(String, f64)> {
    let document = Document::parse(text, "operations").unwrap();
    let operations = document
        .definitions
        .iter()
        .filter_map(Definition::as_operation_definition);
    operations
        .map(|operation| {
            let name = operation.name.as_ref().unwrap().to_string();
            let cost = cost(&document, &operation.selection_set, first(&name));
            (name, cost)
        })
        .collect()
}

#[test]
fn a_nested_connection_multiplies() {
    let query = "query Q { issues(first: $first) { nodes { id labels { nodes { ...L } } } } } fragment L on L { id }";
    let expected = 1.0 + 10.0 * (1.0 + 0.1 + 1.0 + 50.0 * 1.1);
    assert!((costs(query, |_| 10.0)[0].1 - expected).abs() < 1e-6);
}

#[test]
fn every_operation_is_under_the_limit_at_its_largest_page() {
    let first = |name: &str| match name {
        "Comments" => comments::LARGEST_PAGE as f64,
        "Workspace" => workspace::MOST_PROJECTS as f64,
        _ => api::LARGEST_PAGE as f64,
    };

    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("graphql");
    let texts = files::entries(&folder).map(|path| std::fs::read_to_string(path).unwrap());
    let all: Vec<_> = texts.flat_map(|text| costs(&text, first)).collect();
    assert!(all.iter().any(|(name, _)| name == "Board"));
    assert!(all.iter().all(|(_, cost)| *cost <= LIMIT), "{all:?}");
}
