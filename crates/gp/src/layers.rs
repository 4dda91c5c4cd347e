//! Imports run one way: between the crate's modules, and between the files of `fit` and of the crate `steer`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// From the bottom up. Each may use only those before it.
const LAYERS: [&str; 17] = [
    "error",
    "limits",
    "math",
    "json",
    "spec",
    "space",
    "formula",
    "params",
    "observe",
    "parameters",
    "kernel",
    "prior",
    "engine",
    "policy",
    "model",
    "definition",
    "fit",
];

/// The source of each module but the tests, by its path.
fn sources(folder: &Path, module: &str, found: &mut BTreeMap<String, String>) {
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let own = if matches!(name, "mod" | "lib") { module.to_owned() } else { format!("{module}::{name}") };
        if name.ends_with("tests") || matches!(name, "testing" | "layers" | "vectors") {
            continue;
        } else if path.is_dir() {
            sources(&path, &own, found);
        } else {
            let text = std::fs::read_to_string(path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            found.insert(own, code.filter(|line| !line.trim().starts_with("//")).collect::<Vec<_>>().join("\n"));
        }
    }
}

/// Every path in `code` that starts with `head`, with braces multiplied out.
fn paths(code: &str, head: &str) -> Vec<String> {
    let starts = code.match_indices(head).filter(|(at, _)| !code[..*at].ends_with(':'));
    let expand = |(at, _)| {
        let (path, rest) =
            code[at..].split_at(code[at..].find(|c: char| !c.is_alphanumeric() && !"_:".contains(c)).unwrap());
        let names =
            rest.strip_prefix('{').map_or("", |rest| rest.split('}').next().unwrap().trim().trim_end_matches(','));
        names.split(',').map(move |name| format!("{path}{}", name.trim()))
    };
    starts.flat_map(expand).collect()
}

/// For each module, the others that it names or declares.
fn imports(folder: &str, layers: &[&str]) -> BTreeMap<String, BTreeSet<String>> {
    let mut all = BTreeMap::new();
    sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), "crate", &mut all);
    let root = all.remove("crate").unwrap();
    let exported: Vec<String> = layers.iter().flat_map(|layer| paths(&root, &format!("{layer}::"))).collect();
    let resolve = |module: &str, path: &str| {
        let (mut module, mut path) = (module, path);
        while let Some(rest) = path.strip_prefix("super::") {
            (module, path) = (module.rsplit_once("::").unwrap().0, rest);
        }
        let full = if path.starts_with("crate::") { path.to_owned() } else { format!("{module}::{path}") };
        let name = full.split("::").nth(1).unwrap();
        let source = exported.iter().find(|export| export.ends_with(&format!("::{name}")) && !layers.contains(&name));
        let full = source.map_or(full.clone(), |export| format!("crate::{export}")) + "::";
        all.keys().rfind(|known| full.starts_with(&format!("{known}::"))).unwrap_or_else(|| panic!("{full}")).clone()
    };
    let of = |(module, code): (&String, &String)| {
        let named = [paths(code, "crate::"), paths(code, "super::")].concat();
        let children = all.keys().filter(|other| other.starts_with(&format!("{module}::"))).cloned();
        (
            module.clone(),
            named
                .iter()
                .filter(|path| !path.ends_with("vectorized"))
                .map(|path| resolve(module, path))
                .chain(children)
                .filter(|other| other != module)
                .collect(),
        )
    };
    all.iter().map(of).collect()
}

#[test]
fn no_module_imports_one_above_it() {
    let layer = |module: &str| LAYERS.iter().position(|layer| module.split("::").nth(1) == Some(layer)).expect(module);
    for (module, used) in imports("src", &LAYERS) {
        used.iter().for_each(|other| assert!(layer(other) <= layer(&module), "{module} imports {other}"));
    }
}

#[test]
fn fitting_and_steering_have_no_circle() {
    let mut left = imports("src", &LAYERS);
    left.retain(|module, _| module.starts_with("crate::fit"));
    assert!(left["crate::fit::trial"].contains("crate::fit::job"));
    assert_no_circle(left);
    assert_no_circle(imports("../steer/src", &["ask", "feasible", "travel"]));
}

fn assert_no_circle(mut left: BTreeMap<String, BTreeSet<String>>) {
    while let Some(leaf) = left.iter().find(|(_, used)| !used.iter().any(|other| left.contains_key(other))) {
        left.remove(&leaf.0.clone());
    }
    assert!(left.is_empty(), "these are in a circle, or import one: {:#?}", left.keys());
}

#[test]
fn kernels_and_engines_see_no_json() {
    let mut all = BTreeMap::new();
    for layer in ["kernel", "engine"] {
        sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(layer), layer, &mut all);
    }
    all.iter().for_each(|(module, code)| assert!(!code.contains("serde_json"), "{module}"));
}
