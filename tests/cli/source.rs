//! Promises about the source itself, which an auditor would otherwise check by eye.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().is_some_and(|e| e == "rs").then(|| path.into())),
    }
}

/// Each paragraph of `mod` lines in `lib.rs` is a layer.
#[test]
fn no_module_imports_from_a_layer_above_its_own() {
    let map = fs::read_to_string(repo("src/lib.rs")).unwrap();
    let declared = |line| str::strip_prefix(line, "mod ").map(|name| name.trim_end_matches(';'));
    let mut above: Vec<&str> = Vec::new();
    for paragraph in map.split("\n\n") {
        let layer: Vec<&str> = paragraph.lines().filter_map(declared).collect();
        let files = layer.iter().flat_map(|name| [format!("src/{name}"), format!("src/{name}.rs")]);
        for path in files
            .map(|file| repo(&file))
            .filter(|path| path.exists())
            .flat_map(|path| sources(&path))
        {
            let text = fs::read_to_string(&path).unwrap();
            for after in text.split("crate::").skip(1) {
                let end =
                    if after.starts_with('{') { after.find('}') } else { after.find([':', ';']) };
                let mut named = after[..end.unwrap()].split(|c: char| !c.is_alphanumeric());
                assert_eq!(named.find(|name| above.contains(name)), None, "{path:?}");
            }
        }
        above.extend(layer);
    }
    assert!(above.len() > 15);
}

#[test]
fn every_test_that_security_md_names_exists() {
    let code: String = [sources(&repo("tests")), sources(&repo("src"))]
        .concat()
        .iter()
        .map(|path| fs::read_to_string(path).unwrap())
        .collect();
    let page = fs::read_to_string(repo("SECURITY.md")).unwrap();
    let quoted = page.split('`').skip(1).step_by(2);
    let is_test = |text: &&str| {
        text.matches('_').count() > 3 && !text.contains(|c: char| c.is_uppercase() || c == ' ')
    };
    let names: Vec<&str> = quoted.filter(is_test).collect();
    assert!(names.len() > 10);
    names.iter().for_each(|name| assert!(code.contains(&format!("fn {name}()")), "{name}"));
}

#[test]
fn security_md_lists_exactly_the_crates_that_are_linked() {
    let mut tree = Command::new(env!("CARGO"));
    tree.args("tree --frozen --edges normal --prefix none".split(' ')).current_dir(repo(""));
    let output = tree.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let lines = str::from_utf8(&output.stdout).unwrap().lines().skip(1);
    let releases = BTreeSet::from_iter(lines.map(|line| line.trim_end_matches(" (*)")));
    let linked = Vec::from_iter(releases.iter().map(|line| line.split(' ').next().unwrap()));

    let page = fs::read_to_string(repo("SECURITY.md")).unwrap();
    let listed = page.split("```text\n").nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(Vec::from_iter(listed.split_whitespace()), linked);
    assert!(linked.len() <= 64);
    assert_has(&page, &format!("| Linked crates | {} |", linked.len()));
}

#[test]
fn security_md_counts_our_lines_and_unsafe_blocks() {
    let is_shipped = |path: &PathBuf| {
        !path.starts_with(repo("src/fuzz")) && !path.ends_with("crypto/vectors.rs")
    };
    let without_tests = |path| {
        let text = fs::read_to_string(path).unwrap();
        text.split("#[cfg(test)]\nmod tests").next().unwrap().to_owned()
    };
    let code: String =
        sources(&repo("src")).into_iter().filter(is_shipped).map(without_tests).collect();
    let page = fs::read_to_string(repo("SECURITY.md")).unwrap();
    let thousands = (code.lines().count() + 500) / 1000;
    for figure in [format!("About {thousands},000"), code.matches("unsafe {").count().to_string()] {
        assert!(page.contains(&format!("| {figure} |")), "the figure is now {figure}");
    }
}
