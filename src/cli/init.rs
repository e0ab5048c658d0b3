//! `macrohdg init`: a commented case to start from.

use std::path::{Path, PathBuf};

use clap::ValueHint;
use macrohdg_runtime::{Actor, Job, Options};

use super::console;
use crate::mesh::Mesh;
use crate::{Error, Result, case};

const EXAMPLES: &str = "\
Examples:
  macrohdg init part.msh > part.toml      a case with an entry for each physical group
  macrohdg init > square.toml             a case that needs no mesh file
  macrohdg run part.toml                  either runs as it is";

/// Print a commented case that fits a mesh and its groups
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A Gmsh or VTK mesh [default: a square]
    #[arg(value_name = "MESH", value_hint = ValueHint::FilePath)]
    mesh: Option<PathBuf>,
}

pub fn execute(arguments: &Arguments) -> Result<()> {
    let texts = Job::local().run(&Options::with_threads(1), |actor| Ok(template(actor, arguments.mesh.as_ref())?))?;
    console::print(&texts[0])
}

fn template(actor: &mut Actor, mesh: Option<&PathBuf>) -> Result<String> {
    let Some(path) = mesh else { return case::template_for_box(actor) };
    let mesh = Mesh::read(actor, path)?;
    let path = seen_from_output(path).unwrap_or_else(|| path.clone());
    let text = path.to_str().ok_or_else(|| {
        Error::input(format!("a case file cannot name {}, which is not Unicode; rename it", path.display()))
    })?;
    Ok(case::template_for_mesh(&mesh, text))
}

/// The path that a case needs, if standard output is a file in another folder than the working directory.
fn seen_from_output(mesh: &Path) -> Option<PathBuf> {
    let output = std::fs::read_link("/proc/self/fd/1").ok().filter(|output| output.is_file())?;
    let folder = output.parent().filter(|&folder| std::env::current_dir().is_ok_and(|here| here != folder))?;
    let mesh = mesh.canonicalize().ok()?;
    if mesh.parent() == Some(folder) { mesh.file_name().map(PathBuf::from) } else { Some(mesh) }
}
