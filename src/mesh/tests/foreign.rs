//! Files that VTK and Gmsh write when the tests run, against what these say of them.

use std::process::Command;
use std::sync::LazyLock;

use serde::Deserialize;

use super::*;
use crate::mesh::basis::Basis;
use crate::mesh::gmsh::Slice;
use crate::mesh::input::Input;
use crate::mesh::shape::Shape;

static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = std::env::current_exe().unwrap().with_file_name("foreign-files");
    std::fs::create_dir_all(&folder).unwrap();
    folder
});

#[derive(Deserialize)]
pub struct Probe {
    pub file: PathBuf,
    points: Vec<Point>,
    values: Vec<f64>,
    /// Of a grid that is tried as a mesh too.
    measure: Option<f64>,
    pub is_fuzzed: bool,
}

fn output(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap_or_else(|cause| panic!("{command:?}: {cause}; run tools/setup --tests"));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

pub fn probes() -> &'static [Probe] {
    static PROBES: LazyLock<Vec<Probe>> = LazyLock::new(|| {
        let made_by_setup = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/venv/bin/python");
        let python = std::env::var_os("MACROHDG_PYTHON").map_or(made_by_setup, PathBuf::from);
        serde_json::from_slice(&output(Command::new(python).arg(sample("probe.py")).arg(&*FOLDER))).unwrap()
    });
    &PROBES
}

/// Straight cells of all four solid shapes.
pub fn mixed(order: usize, is_incomplete: bool) -> PathBuf {
    let thread = std::thread::current().name().unwrap_or_default().replace(':', "");
    let path = FOLDER.join(format!("{thread}-{order}-{is_incomplete}.msh"));
    let options = format!("Mesh.ElementOrder = {order}; Mesh.SecondOrderIncomplete = {};", u8::from(is_incomplete));
    output(Command::new("gmsh").args(["-3", "-v", "1", "-string", &options, "-o"]).arg(&path).arg(sample("mixed.geo")));
    path
}

#[test]
fn every_cell_and_format_gives_what_vtk_finds() {
    for Probe { file, points, values, .. } in probes() {
        let field = fields::load(file, &std::fs::read(file).unwrap(), "f", &[3]).unwrap();
        for (found, value) in fields::values(&field, points).unwrap().into_iter().zip(values) {
            // Text has eleven digits, and the probe stops its search early.
            assert!((found[0] - value).abs() < 1e-5, "{}: {found:?} is not {value}", file.display());
        }
    }
}

#[test]
fn every_format_is_a_mesh_on_any_layout() {
    for (file, whole) in probes().iter().filter_map(|probe| Some((&probe.file, probe.measure?))) {
        slices::same_on_all_layouts(file, &std::fs::read(file).unwrap(), &[2, 5]).unwrap();
        let mesh = alone(|actor| Mesh::read(actor, file)).unwrap();
        // A face that did not fit its neighbour would count as boundary.
        let surface = if mesh.dimension() == 2 { 4.0 } else { 2.0 + 4.0 * whole };
        let length = 2.0 * mesh.dimension() as f64 * whole / surface;
        assert!((measure(&mesh) - whole).abs() + (mesh.length_scale() - length).abs() < 1e-9, "{}", file.display());
        if file.ends_with("blocks.vtm") {
            let inlet = mesh.groups().iter().position(|group| group.name.as_deref() == Some("inlet")).unwrap() as u32;
            assert_eq!(mesh.boundary_faces().filter(|&face| mesh.face_groups(face) == [inlet]).count(), 5);
        }
    }
}

#[test]
fn a_blanked_cell_is_no_part_of_the_mesh() {
    let mesh = alone(|actor| Mesh::read(actor, &probes()[0].file.with_file_name("blanked.vts"))).unwrap();
    assert!((measure(&mesh) - 0.625).abs() < 1e-12);
}

#[test]
fn gmsh_has_its_nodes_where_we_think_and_its_cells_split_to_fit() {
    for (order, is_incomplete) in (1..=5).map(|order| (order, false)).chain([(2, true), (4, true)]) {
        let path = mixed(order, is_incomplete);
        let slice = alone(|actor| Slice::read(actor, &Input::open(&path, "mesh")?, |_| false)).unwrap();
        for element in slice.records.elements.iter().filter(|element| element.kind.degree > 1) {
            let nodes = Vec::from_iter(slice.nodes(element).map(|node| node.point));
            let is_straight = Basis::new(element.kind).bends(|k| nodes[k]).all(|bend| vector::norm(bend) < 1e-9);
            assert!(is_straight, "{:?}", element.kind);
        }
        slices::same_on_all_layouts(&path, &std::fs::read(&path).unwrap(), &[3]).unwrap();
        let mesh = alone(|actor| Mesh::read(actor, &path)).unwrap();
        assert!((measure(&mesh) - 3.0).abs() + (mesh.length_scale() - 18.0 / 16.0).abs() < 1e-9);
        let split = mesh.conversion().split.iter().map(|(shape, _)| shape.clone());
        assert!(split.eq([Shape::Pyramid, Shape::Prism, Shape::Hexahedron].map(Shape::plural)));
        assert_eq!(mesh.boundary_faces().filter(|&face| !mesh.face_groups(face).is_empty()).count(), 2);
    }
}

/// Any numbering, any warp and any collapsed edges: the parts fill the block, and meet face to face.
#[test]
fn warped_and_collapsed_hexahedra_split_to_fit() {
    for seed in 0..40 {
        let (mut random, is_wedge) = (Random(seed), seed % 4 == 0);
        let mut point = |k: usize| {
            let lattice = [k % 4, k / 4 % 4, k / 16];
            lattice.map(|i| (i as f64 + if i % 3 == 0 { 0.0 } else { 0.6 * random.unit() - 0.3 }) / 3.0)
        };
        // A wedge has all its points at x = 0 on one line.
        let points = Vec::from_iter(
            (0..64).map(&mut point).map(|[x, y, z]| format!("{x} {y} {}", if is_wedge { z * x } else { z })),
        );
        let node = |k: usize| 1 + if is_wedge && k.is_multiple_of(4) { k % 16 } else { k };
        let cell = |first: usize| [0, 1, 5, 4, 16, 17, 21, 20].map(|offset| node(first + offset).to_string()).join(" ");
        let cells = Vec::from_iter((0..27).map(|k| format!("5 1 {}", cell(k % 3 + k / 3 % 3 * 4 + k / 9 * 16))));
        let mesh = parse_mesh(Path::new("block"), gmsh::msh(&points.join(", "), &cells.join(", ")).as_bytes()).unwrap();
        let (whole, surface) = if is_wedge { (0.5, 3.0 + 2.0_f64.sqrt()) } else { (1.0, 6.0) };
        assert!(
            (measure(&mesh) - whole).abs() + (mesh.length_scale() - 6.0 * whole / surface).abs() < 1e-9,
            "seed {seed}"
        );
    }
}
