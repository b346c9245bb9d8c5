//! Merges the layers of a config: the file, a local file beside it, and `CREW__` variables. Tables
//! merge key by key, and any other value replaces the one below it. Defaults come in afterwards.

use std::fmt;
use std::path::{Path, PathBuf};

use ::config::{Map, Source, Value as Layered, ValueKind};
use serde_json::Value;

use super::{discover, parse, variables};
use crate::error::{Error, Result};
use crate::output::text;
use crate::sys::variables::Variables;

/// The crate reads a top-level key as a path, so a layer goes in whole under this one.
const ROOT: &str = "root";

/// The keys of which a table that says where a secret is has exactly one.
const SECRET_KEYS: [&str; 3] = ["env", "file", "command"];

#[derive(Clone, Debug, PartialEq)]
pub enum ConfigLayer {
    File(PathBuf),
    LocalFile(PathBuf),
    Variable(String),
}

impl fmt::Display for ConfigLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) | Self::LocalFile(path) => write!(f, "the config {}", path.display()),
            Self::Variable(name) => write!(f, "the variable {name}"),
        }
    }
}

/// The merged layers.
#[derive(Clone, Debug, Default)]
pub struct Written {
    pub tree: Value,
    /// The layer of each value that is not a table, by its JSON pointer.
    layers: Vec<(String, ConfigLayer)>,
}

impl Written {
    /// Reads every layer of the config at `path`.
    pub fn read(path: &Path, shell: &Variables) -> Result<Self> {
        let mut layers = vec![(ConfigLayer::File(path.to_owned()), parse::file(path)?)];
        if let Some(local) = local_file(path)? {
            let tree = parse::file(&local)?;
            // A file with nothing but comments changes nothing.
            layers.extend((!tree.is_null()).then_some((ConfigLayer::LocalFile(local), tree)));
        }

        let below = Self::merge(&layers)?.tree;
        for (name, tree) in variables::trees(shell, &below)? {
            layers.push((ConfigLayer::Variable(name), tree));
        }
        Self::merge(&layers)
    }

    /// `layers` go from the lowest to the highest.
    pub fn merge(layers: &[(ConfigLayer, Value)]) -> Result<Self> {
        let mut builder = ::config::Config::builder();
        for (rank, (_, tree)) in layers.iter().enumerate() {
            builder = builder.add_source(TreeSource(to_layered(tree, &rank.to_string())));
        }
        let merged = builder
            .build()?
            .collect()?
            .shift_remove(ROOT)
            .unwrap_or_default();

        let mut ranks = Vec::new();
        let tree = to_tree(merged, "", &mut ranks);
        let with_layer =
            |(pointer, rank): (String, usize)| Some((pointer, layers.get(rank)?.0.clone()));
        Ok(Self {
            tree,
            layers: ranks.into_iter().filter_map(with_layer).collect(),
        })
    }

    /// The layer that has written the value at `pointer`, if one has.
    pub fn layer_at(&self, pointer: &str) -> Option<&ConfigLayer> {
        self.tree
            .pointer(pointer)
            .filter(|value| !value.is_null())?;
        self.highest_layer_around(pointer)
    }

    /// The layer to correct for an error about a key such as `sources[1].name`.
    pub fn layer_of_key(&self, key: &str) -> Option<&ConfigLayer> {
        let pointer = format!("/{}", key.replace(['.', '['], "/").replace(']', ""));
        // A key that is missing is the fault of whoever wrote its table.
        let tables = Path::new(&pointer).ancestors().filter_map(Path::to_str);
        tables
            .filter(|table| *table != "/")
            .find_map(|table| self.highest_layer_around(table))
    }

    /// The variables that are layers.
    pub fn variables(&self) -> impl Iterator<Item = &str> {
        self.layers.iter().filter_map(|(_, layer)| match layer {
            ConfigLayer::Variable(name) => Some(name.as_str()),
            _ => None,
        })
    }

    fn highest_layer_around(&self, pointer: &str) -> Option<&ConfigLayer> {
        let is_related = |written: &str| {
            Path::new(pointer).starts_with(written) || Path::new(written).starts_with(pointer)
        };
        let related = self
            .layers
            .iter()
            .filter(|(written, _)| is_related(written));
        related
            .map(|(_, layer)| layer)
            .max_by_key(|layer| match layer {
                ConfigLayer::File(_) => 0,
                ConfigLayer::LocalFile(_) => 1,
                ConfigLayer::Variable(_) => 2,
            })
    }
}

fn local_file(config: &Path) -> Result<Option<PathBuf>> {
    let mut found: Vec<_> = discover::local_files(config)
        .filter(|path| path.is_file() && path != config)
        .collect();
    if found.len() > 1 {
        let listed = text::list(found.iter().map(|path| path.display()));
        return Err(
            Error::new(format!("there are several local configs: {listed}")).hint("keep one"),
        );
    }
    Ok(found.pop())
}

#[derive(Clone, Debug)]
struct TreeSource(Layered);

impl Source for TreeSource {
    fn clone_into_box(&self) -> Box<dyn Source + Send + Sync> {
        Box::new(self.clone())
    }

    fn collect(&self) -> Result<Map<String, Layered>, ::config::ConfigError> {
        Ok(Map::from_iter([(ROOT.to_owned(), self.0.clone())]))
    }
}

/// Marks each value with the rank of its layer.
fn to_layered(tree: &Value, rank: &String) -> Layered {
    let kind = match tree {
        Value::Null => ValueKind::Nil,
        Value::Bool(value) => ValueKind::Boolean(*value),
        Value::Number(number) => match number.as_i64() {
            Some(whole) => ValueKind::I64(whole),
            None => ValueKind::Float(number.as_f64().unwrap_or_default()),
        },
        Value::String(text) => ValueKind::String(text.clone()),
        Value::Array(items) => {
            ValueKind::Array(items.iter().map(|item| to_layered(item, rank)).collect())
        }
        Value::Object(table) => ValueKind::Table(
            table
                .iter()
                .map(|(key, value)| (key.clone(), to_layered(value, rank)))
                .collect(),
        ),
    };
    Layered::new(Some(rank), kind)
}

fn rank_of(value: &Layered) -> Option<usize> {
    value.origin()?.parse().ok()
}

/// Undoes [`to_layered`], and adds the rank of each value to `ranks`.
fn to_tree(value: Layered, pointer: &str, ranks: &mut Vec<(String, usize)>) -> Value {
    if !matches!(value.kind, ValueKind::Table(_)) {
        ranks.extend(rank_of(&value).map(|rank| (pointer.to_owned(), rank)));
    }

    match value.kind {
        ValueKind::Boolean(value) => value.into(),
        ValueKind::I64(whole) => whole.into(),
        ValueKind::Float(number) => number.into(),
        ValueKind::String(text) => text.into(),
        ValueKind::Array(items) => items
            .into_iter()
            .map(|item| to_tree(item, pointer, &mut Vec::new()))
            .collect(),
        ValueKind::Table(mut table) => {
            keep_highest_secret(&mut table);
            let entry = |(key, value): (String, Layered)| {
                let tree = to_tree(value, &format!("{pointer}/{key}"), ranks);
                (key, tree)
            };
            table.into_iter().map(entry).collect()
        }
        _ => Value::Null,
    }
}

/// `{ file = … }` replaces a lower layer's `{ env = … }`, since a secret is in one place.
fn keep_highest_secret(table: &mut Map<String, Layered>) {
    let is_secret = table.iter().all(|(key, value)| {
        SECRET_KEYS.contains(&key.as_str()) && matches!(value.kind, ValueKind::String(_))
    });
    if is_secret {
        let highest = table.values().filter_map(rank_of).max();
        table.retain(|_, value| rank_of(value) == highest);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn tables_merge_and_anything_else_is_replaced() {
        let file = ConfigLayer::File("a".into());
        let local = ConfigLayer::LocalFile("b".into());
        let written = Written::merge(&[
            (
                file.clone(),
                json!({"Git.x": {"remote": "a", "list": [1, 2], "empty": {}}, "key": {"env": "A"}}),
            ),
            (
                local.clone(),
                json!({"Git.x": {"list": [2.5]}, "key": {"file": "b"}}),
            ),
        ])
        .unwrap();

        assert_eq!(
            written.tree,
            json!({"Git.x": {"remote": "a", "list": [2.5], "empty": {}}, "key": {"file": "b"}})
        );
        assert_eq!(
            ["/Git.x/remote", "/Git.x/list/0", "/key", "/other"]
                .map(|pointer| written.layer_at(pointer)),
            [Some(&file), Some(&local), Some(&local), None]
        );
    }
}
