//! Every layer of `src` uses only those below it, and no two files of any crate import each other.

mod imports;

use std::fs;
use std::path::Path;

use imports::{Imports, imports};

/// Single files that all may use, and that may use each other.
const BASE: [&str; 6] = ["error", "text", "format", "files", "rendezvous", "warnings"];

/// From the bottom up.
const LAYERS: [&str; 12] = [
    "algebra",
    "expression",
    "mesh",
    "element",
    "solver",
    "case",
    "hdg",
    "planning",
    "simulation",
    "output",
    "library",
    "cli",
];

/// The layers above the base that a layer may use; `None` if it is not listed.
fn below(layer: &str) -> Option<&'static [&'static str]> {
    match layer {
        "lib" => Some(&LAYERS),
        // It solves a linear system, and knows no mesh or element.
        "solver" => Some(&["algebra"]),
        _ if BASE.contains(&layer) => Some(&[]),
        _ => LAYERS.iter().position(|other| *other == layer).map(|height| &LAYERS[..height]),
    }
}

fn layer_of(file: &str) -> &str {
    file.split(['/', '.']).next().unwrap()
}

fn against_the_layers(imports: &Imports) -> Vec<String> {
    let mut faults = Vec::new();
    for (file, imported) in imports {
        let Some(below) = below(layer_of(file)) else {
            faults.push(format!("{file} is in no listed layer"));
            continue;
        };
        let is_allowed = |layer| layer == layer_of(file) || BASE.contains(&layer) || below.contains(&layer);
        let forbidden = imported.iter().filter(|other| !is_allowed(layer_of(other)));
        faults.extend(forbidden.map(|other| format!("{file} must not import {other}")));
    }
    faults
}

fn mutual(imports: &Imports) -> Vec<String> {
    let pairs = imports.iter().flat_map(|(file, imported)| imported.iter().map(move |other| (file, other)));
    let pairs = pairs.filter(|&(file, other)| file < other && imports[other].contains(file));
    pairs.map(|(file, other)| format!("{file} and {other} import each other")).collect()
}

fn imports_in(folder: &str) -> Imports {
    imports(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder))
}

#[test]
fn each_layer_uses_only_those_below_it() {
    let faults = against_the_layers(&imports_in("src"));
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn no_two_files_import_each_other() {
    let faults_in = |folder| mutual(&imports_in(folder)).into_iter().map(move |fault| format!("{folder}: {fault}"));
    let faults: Vec<_> = ["src", "runtime/src", "topology/src"].into_iter().flat_map(faults_in).collect();
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

/// A made-up crate that is in order, with `code` added to one of its files.
fn faults_with(changed: &str, code: &str) -> Vec<String> {
    let src = tempfile::tempdir().unwrap();
    for (file, text) in [
        ("lib.rs", "mod error; mod mesh; mod solver; pub use error::Error; pub use mesh::Cell;"),
        ("error.rs", "pub struct Error;"),
        ("mesh/mod.rs", "mod cell; mod face; pub use cell::Cell; pub use self::face::*;"),
        ("mesh/cell.rs", "use super::Face; use crate::Error; pub struct Cell(Face, Error);"),
        ("mesh/face.rs", "pub struct Face;"),
        ("solver.rs", "use crate::Error;"),
    ] {
        let path = src.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n{}", if file == changed { code } else { "" })).unwrap();
    }
    fs::write(src.path().join("extra.rs"), "").unwrap();
    let imports = imports(src.path());
    [against_the_layers(&imports), mutual(&imports)].concat()
}

#[test]
fn an_import_is_found_however_it_is_spelled() {
    for code in [
        "use super::cell::Cell;",
        "use super::cell::*;",
        "use crate::{Error, mesh::{Cell as Other}};",
        "pub use crate::Cell;",
        "use super::cell::{self}; fn f(_: Vec<cell::Cell>) {}",
        "fn f() { self::super::Cell::new(); }",
        "fn f() { assert!(g(crate::mesh::Cell::new())); }",
        "mod inner { use super::super::Cell; }",
    ] {
        assert_eq!(faults_with("mesh/face.rs", code), ["mesh/cell.rs and mesh/face.rs import each other"], "{code}");
    }
}

#[test]
fn a_wrong_or_unlisted_layer_is_found() {
    assert_eq!(faults_with("error.rs", "use crate::mesh::Face;"), ["error.rs must not import mesh/face.rs"]);
    assert_eq!(faults_with("solver.rs", "use crate::Cell;"), ["solver.rs must not import mesh/cell.rs"]);
    assert_eq!(faults_with("lib.rs", "mod extra;"), ["extra.rs is in no listed layer"]);
}

#[test]
fn tests_and_comments_import_nothing() {
    let code = "/// [`super::Cell`]\nfn f() {} // super::Cell\n#[cfg(test)] mod tests { use crate::Cell; }";
    assert_eq!(faults_with("mesh/face.rs", code), [""; 0]);
}
