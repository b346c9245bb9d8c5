//! The rules of `docs/architecture.md`, held against the source. The layers are read from `src/main.rs`.

use std::collections::BTreeMap;
use std::path::Path;

const SOURCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src");

/// Each top-level module's layer, as its depth and its name.
fn layers() -> BTreeMap<&'static str, (usize, &'static str)> {
    let (mut layers, mut layer) = (BTreeMap::new(), (0, ""));
    for line in include_str!("../../src/main.rs").lines() {
        if let Some(name) = line.strip_prefix("// ") {
            layer = (layer.0 + 1, name);
        } else if let Some(module) = line.strip_prefix("mod ") {
            layers.insert(module.trim_end_matches(';'), layer);
        }
    }
    layers
}

/// The top-level modules that some source names, as `crate::a` or `crate::{a, b::c}`.
fn imports(source: &str) -> Vec<&str> {
    let paths = source.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(group) => group.split('}').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.filter_map(|path| path.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next()).collect()
}

#[test]
fn imports_point_down_and_adapters_do_not_know_each_other() {
    assert_eq!(imports("use crate::{git, store::Store};\ncrate::run::Run"), ["git", "store", "run"]);
    let (layers, mut faults) = (layers(), Vec::new());
    assert_eq!((layers["cli"].0, layers["git"].1), (1, "Adapters"));
    for path in glob::glob(&format!("{SOURCE}/**/*.rs")).unwrap().map(Result::unwrap) {
        let name = path.strip_prefix(SOURCE).unwrap();
        let module = Path::new(name.iter().next().unwrap()).file_stem().unwrap().to_str().unwrap();
        let Some(&(depth, layer)) = layers.get(module) else { continue };
        for import in imports(&std::fs::read_to_string(&path).unwrap()) {
            let is_wrong =
                |it: &(usize, &str)| it.0 < depth || it.0 == depth && layer == "Adapters" && import != module;
            if layers.get(import).is_some_and(is_wrong) {
                faults.push(format!("{} imports {import}", name.display()));
            }
        }
    }
    assert_eq!(faults, [""; 0]);
}
