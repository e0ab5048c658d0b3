//! Reads a case from TOML text and `--set` arguments.

mod context;
mod document;
mod entries;
mod item;
mod lookup;
mod overrides;
mod physics;
mod schema;
mod settings;
mod sheet;
mod syntax;

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::origin::Source;
use super::{Case, Discretization};
use crate::expression::Expr;
use crate::{Error, Result, text, warnings};
use context::Context;
pub use document::Document;
use item::Item;
use schema::Table;

/// The newest format of case files.
const FORMAT: usize = 1;
const MAX_BYTES: u64 = 16 << 20;

impl Case {
    /// Reads the case file at `path`, changed by `overrides` of the form `KEY=VALUE`.
    pub fn load(path: &Path, overrides: &[String]) -> Result<Self> {
        Self::of_program(Some(path), overrides, &[])
    }

    /// Like [`Self::load`], with or without a file, and with names for closures that formulas may use.
    pub fn of_program(path: Option<&Path>, overrides: &[String], closures: &[(String, Expr)]) -> Result<Self> {
        let Some(path) = path else {
            return read(
                Source { file: Some("the case".into()), text: String::new() },
                "case",
                Path::new(""),
                overrides,
                closures,
            );
        };
        let shown = path.display();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|cause| Error::input(format!("cannot read the case file {shown}: {cause}")))?;
        if bytes.starts_with(b"$MeshFormat") {
            return Err(Error::input(format!(
                "{shown} is a mesh, not a case; `macrohdg init {shown}` prints a case for it"
            )));
        }
        if bytes.len() as u64 > MAX_BYTES {
            return Err(Error::input(format!("{shown} is not a case file: those are at most {} MiB", MAX_BYTES >> 20)));
        }
        let source = Source { file: Some(shown.to_string()), text: text::decode(&bytes) };
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        read(source, &name, path.parent().unwrap_or(Path::new("")), overrides, closures)
    }

    /// Reads a case called `name` from `text`. Its paths are relative to `folder`.
    #[cfg(test)]
    pub fn parse(text: &str, name: &str, folder: &Path, overrides: &[String]) -> Result<Self> {
        read(Source { file: Some(name.to_owned()), text: text::decode(text.as_bytes()) }, name, folder, overrides, &[])
    }
}

fn read(source: Source, name: &str, folder: &Path, overrides: &[String], closures: &[(String, Expr)]) -> Result<Case> {
    drop(warnings::take());
    let mut root = syntax::parse(&Arc::new(source))?;
    overrides::apply(&mut root, overrides)?;
    root.assign_keys(String::new());
    check_format(&root, folder)?;
    let top = Table::new(&root, "")?;
    let named = physics::named_variables(&top)?;
    let (context, definitions) = Context::with_definitions(&top, folder, closures, named)?;

    let mesh = physics::mesh(&context, &top.required_table("mesh")?)?;
    let variables = physics::variables(&context, &top, named)?;
    let output = top.read_table("output", |table| settings::output(&context, table))?.unwrap_or_default();
    // Standard HDG is stable without SUPG, which would cost post-processing its extra order.
    let usual = Discretization { supg: !output.postprocess, ..Discretization::default() };
    let case = Case {
        name: name.to_owned(),
        mesh,
        variables,
        discretization: top
            .read_table("discretization", |table| settings::discretization(&context, table, usual))?
            .unwrap_or(usual),
        solver: top.read_table("solver", |table| settings::solver(&context, table))?.unwrap_or_default(),
        runtime: top.read_table("runtime", |table| settings::runtime(&context, table))?.unwrap_or_default(),
        adapt: top.read_table("adapt", |table| settings::adapt(&context, table))?,
        time: top.read_table("time", |table| settings::time(&context, table))?,
        output,
        warnings: Vec::new(),
        document: Document { root, definitions, fields: context.into_fields() },
    };
    case.check()?;
    Ok(Case { warnings: warnings::take(), ..case })
}

/// Comes first: the keys of a newer format would otherwise be reported as mistakes.
fn check_format(root: &Item, folder: &Path) -> Result<()> {
    let Some(item) = root.get("format") else { return Ok(()) };
    match Context::new(folder).count(item)? {
        1..=FORMAT => Ok(()),
        0 => Err(item.origin.error("formats are numbered from 1")),
        newer => Err(item.origin.error(format_args!(
            "this case is in format {newer}, and macrohdg {} reads up to format {FORMAT}; use a newer macrohdg",
            env!("CARGO_PKG_VERSION")
        ))),
    }
}
