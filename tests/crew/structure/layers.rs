//! The folders are the layers, imports point down, and no modules import each other in a circle.

use super::source::{Module, modules};

/// From the top down.
const LAYERS: [&str; 10] = ["ui", "ops", "runtime", "adapters", "rules", "config", "model", "output", "sys", "error"];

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
            let is_between_adapters =
                module.is_in("adapters") && import[0] == "adapters" && import.get(1) != module.path.get(1);
            if depth(import) < own_depth || is_between_adapters {
                faults.push(format!("{} imports {}", module.name(), import.join("::")));
            }
        }
    }
    faults
}

fn parse_all(files: &[(&str, &str)]) -> Vec<Module> {
    files.iter().map(|(file, text)| Module::parse(file, text)).collect()
}

#[test]
fn imports_point_down_and_adapters_do_not_know_each_other() {
    let wrong = parse_all(&[
        ("model/run.rs", "use crate::{rules::plan, sys::files};"),
        ("adapters/git/repo.rs", "use super::{refs, super::store};"),
    ]);
    assert_eq!(wrong_imports(&wrong), ["model/run imports rules::plan", "adapters/git/repo imports adapters::store"]);

    assert_eq!(wrong_imports(&modules()), [""; 0]);
}
