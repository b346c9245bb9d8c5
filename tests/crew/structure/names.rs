//! A type's name says which type it is.

use std::collections::BTreeMap;

use super::source::modules;

#[test]
fn no_two_types_have_one_name() {
    let mut homes: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for module in modules() {
        let definitions = module
            .words
            .windows(2)
            .filter(|words| ["struct", "enum", "trait"].contains(&&*words[0]));
        for name in definitions
            .map(|words| &words[1])
            .filter(|name| name.starts_with(char::is_uppercase))
        {
            homes.entry(name.clone()).or_default().push(module.name());
        }
    }

    // Each command's file has its own.
    assert!(
        homes
            .remove("Args")
            .unwrap()
            .iter()
            .all(|module| module.starts_with("ui/cli/"))
    );
    homes.retain(|_, modules| modules.len() > 1);
    assert_eq!(homes, BTreeMap::new());
}
