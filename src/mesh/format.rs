//! Tells the formats that are read, and names the others with a way to convert them.

use super::input::Input;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Gmsh,
    Vtk,
}

#[derive(Clone, Copy)]
enum Converter {
    /// With the kind of VTK file that its own command can make of the format.
    Meshio(&'static str),
    Gmsh,
    GmshWithoutGroups,
    ParaView,
    OpenFoam,
}

/// A format's name, its extensions, and words that it has near its start.
#[rustfmt::skip]
const OTHERS: [(&str, &[&str], &[&str], Converter); 16] = [
    ("an LS-DYNA keyword file", &["k", "key", "dyn"], &["*keyword"], Converter::ParaView),
    ("an Abaqus input file", &["inp"], &["*heading", "*node"], Converter::Meshio("vtu")),
    ("an Exodus file", &["e", "exo", "ex2", "exii", "g", "gen"], &[], Converter::Meshio("vtu")),
    ("a Netgen mesh", &["vol"], &["mesh3d"], Converter::Meshio("vtk")),
    ("an SU2 mesh", &["su2"], &["ndime="], Converter::Meshio("vtu")),
    ("an XDMF file", &["xdmf", "xmf"], &["<xdmf"], Converter::Meshio("vtu")),
    ("a MED file", &["med", "rmed"], &[], Converter::Meshio("vtu")),
    ("a Medit mesh", &["mesh", "meshb"], &["meshversionformatted"], Converter::Meshio("vtu")),
    ("a Nastran file", &["bdf", "nas"], &["begin bulk"], Converter::Gmsh),
    ("an I-DEAS universal file", &["unv"], &[], Converter::GmshWithoutGroups),
    ("a Fluent file", &["cas"], &["(10 (0 "], Converter::ParaView),
    ("a CGNS file", &["cgns"], &[], Converter::ParaView),
    ("an EnSight case", &["case", "encas"], &[], Converter::ParaView),
    ("a VTKHDF file", &["vtkhdf", "hdf"], &[], Converter::ParaView),
    ("a Tecplot file", &["plt", "szplt", "tec"], &[], Converter::ParaView),
    ("an OpenFOAM case", &["foam"], &["foamfile"], Converter::OpenFoam),
];

impl Format {
    /// What a file is, by its content.
    pub fn of(input: &Input) -> Result<Self> {
        let first = input.window().position(0, |byte| !byte.is_ascii_whitespace());
        let head = String::from_utf8_lossy(&input.bytes(first..first + 4096)).to_lowercase();
        let is_series = head.starts_with('{') && head.contains("\"files\"");
        if head.starts_with("# vtk") || (head.starts_with('<') && head.contains("<vtkfile")) || is_series {
            return Ok(Self::Vtk);
        }
        let extension = input.path().extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let by_extension = OTHERS.iter().find(|other| other.1.contains(&extension.as_str()));
        let other = by_extension.or_else(|| OTHERS.iter().find(|other| other.2.iter().any(|word| head.contains(word))));
        match other.filter(|_| !head.contains("$meshformat")) {
            Some(&(name, .., converter)) => Err(refusal(input, name, converter)),
            None if head.starts_with('<') => Ok(Self::Vtk),
            // Its reader searches further, and says what it has not found.
            None => Ok(Self::Gmsh),
        }
    }
}

fn refusal(input: &Input, name: &str, converter: Converter) -> Error {
    let (path, with) =
        (input.path().display(), |extension| input.path().with_extension(extension).display().to_string());
    let advice = match converter {
        Converter::Meshio(extension) => format!(
            "macrohdg's Python package converts it to a mesh that has its sets as groups:\n  \
             python -m macrohdg.convert {path} {}\nFor its fields, or without that package:\n  \
             pip install meshio netCDF4 h5py && meshio convert {path} {}",
            with("msh"),
            with(extension)
        ),
        Converter::Gmsh => format!("Gmsh converts it:\n  gmsh -0 {path} -o {}", with("msh")),
        Converter::GmshWithoutGroups => format!(
            "Gmsh converts it, but may lose the groups; from Salome, export a .med file instead:\n  gmsh -0 {path} -o {}",
            with("msh")
        ),
        Converter::ParaView => "Open it in ParaView, apply Merge Blocks, and save the data as .vtu".into(),
        Converter::OpenFoam => "Run foamToVTK in its folder, and name the .vtm or .vtk file that this writes".into(),
    };
    input.error(format_args!("it is {name}, and only Gmsh and VTK files are read. {advice}"))
}
