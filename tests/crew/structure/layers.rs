//! The folders are the layers, imports point down, and no modules import each other in a circle.

use std::collections::{BTreeMap, BTreeSet};

use super::source::{ItemPath, Module, modules};

/// From the top down.
const LAYERS: [&str; 10] = [
    "ui", "ops", "runtime", "adapters", "rules", "config", "model", "output", "sys", "error",
];

fn depth(path: &[String]) -> usize {
    let layer = LAYERS.iter().position(|layer| path[0] == *layer);
    layer.unwrap_or_else(|| panic!("src/{} is not a layer", path[0]))
}

/// The imports that point up, or from one adapter to another.
fn wrong_imports(modules: &[Module]) -> Vec<String> {
    let mut faults = Vec::new();
    for module in modules.iter().filter(|module| !module.path.is_empty()) {
        let own_depth = depth(&module.path);
        for import in &module.imports {
            let is_between_adapters = module.is_in("adapters")
                && import[0] == "adapters"
                && import.get(1) != module.path.get(1);
            if depth(import) < own_depth || is_between_adapters {
                faults.push(format!("{} imports {}", module.name(), import.join("::")));
            }
        }
    }
    faults
}

/// Where an item is defined, when `import` names it through its folder's `mod.rs`.
fn behind_re_export<'a>(modules: &'a [Module], import: &'a ItemPath) -> &'a ItemPath {
    let mut parents = modules
        .iter()
        .filter(|module| module.path.len() < import.len() && import.starts_with(&module.path));
    let original = parents.find_map(|parent| {
        let name = &import[parent.path.len()];
        parent
            .imports
            .iter()
            .find(|path| path.starts_with(&parent.path) && path.last() == Some(name))
            .filter(|_| {
                !modules
                    .iter()
                    .any(|module| module.path == import[..=parent.path.len()])
            })
    });
    original.unwrap_or(import)
}

/// The modules that can reach themselves through other modules of the same folder. A folder counts
/// as one module to its neighbours, and a `mod.rs` and the files beside it may use each other,
/// since those are its parts.
fn in_circles(modules: &[Module]) -> BTreeSet<String> {
    let mut uses: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for module in modules {
        for import in module
            .imports
            .iter()
            .map(|import| behind_re_export(modules, import))
        {
            let Some(fork) = module
                .path
                .iter()
                .zip(import)
                .position(|(ours, theirs)| ours != theirs)
            else {
                continue;
            };
            uses.entry(module.path[..=fork].join("/"))
                .or_default()
                .insert(import[..=fork].join("/"));
        }
    }

    let reaches_itself = |start: &&String| {
        let mut reached = BTreeSet::new();
        let mut pending = vec![*start];
        while let Some(module) = pending.pop() {
            pending.extend(
                uses.get(module)
                    .into_iter()
                    .flatten()
                    .filter(|next| reached.insert(*next)),
            );
        }
        reached.contains(start)
    };
    uses.keys().filter(reaches_itself).cloned().collect()
}

fn parse_all(files: &[(&str, &str)]) -> Vec<Module> {
    files
        .iter()
        .map(|(file, text)| Module::parse(file, text))
        .collect()
}

#[test]
fn imports_point_down_and_adapters_do_not_know_each_other() {
    let wrong = parse_all(&[
        ("model/run.rs", "use crate::{rules::plan, sys::files};"),
        ("adapters/git/repo.rs", "use super::{refs, super::store};"),
    ]);
    assert_eq!(
        wrong_imports(&wrong),
        [
            "model/run imports rules::plan",
            "adapters/git/repo imports adapters::store"
        ]
    );

    assert_eq!(wrong_imports(&modules()), [""; 0]);
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let circle = parse_all(&[
        ("ops/mod.rs", "pub use self::a::Hidden;"),
        ("ops/a.rs", "use super::b::inner::Thing;"),
        ("ops/b/inner.rs", "use crate::ops::c;"),
        ("ops/c.rs", "use super::Hidden;"),
        ("ops/d.rs", "use super::a;"),
    ]);
    assert_eq!(
        Vec::from_iter(in_circles(&circle)),
        ["ops/a", "ops/b", "ops/c"]
    );

    assert_eq!(in_circles(&modules()), BTreeSet::new());
}
