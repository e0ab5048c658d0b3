//! Data on other meshes, from files that VTK and meshio wrote and from small ones of our own.

use std::sync::Arc;

use macrohdg_runtime::{Job, Model, Options, Start, VirtualClock};

use super::gmsh::msh;
use super::*;
use crate::Result;
use crate::expression::{External, Points, Variable};
use crate::mesh::input::Input;
use crate::mesh::tree::Bounds;
use crate::mesh::{DataField, Wanted};

/// Five unit cubes along x, each filled with another kind of cell.
pub const ROWS: [&str; 9] = [
    "row_text.vtu",
    "row_base64.vtu",
    "row_base64_lz4.vtu",
    "row_appended_zlib.vtu",
    "row_raw_big_endian.vtu",
    "row_raw_lzma.vtu",
    "row_meshio.vtu",
    "row_meshio.msh",
    "row_pieces.pvtu",
];

pub fn wanted(name: &str) -> Wanted {
    Wanted { name: name.into(), support: None, is_transient: true }
}

/// The components at each point.
pub fn values(field: &dyn External, points: &[Point]) -> Result<Vec<Vec<f64>>> {
    let [x, y, z] = [0, 1, 2].map(|axis| points.iter().map(|point| point[axis]).collect::<Vec<_>>());
    let mut out = vec![0.0; points.len() * field.components()];
    field.evaluate(&Points::new([&x, &y, &z], 0.0), &mut out)?;
    Ok((0..points.len()).map(|i| out[i..].iter().step_by(points.len()).copied().collect()).collect())
}

#[track_caller]
fn expect<const N: usize>(field: &dyn External, points: &[Point], tolerance: f64, exact: impl Fn(Point) -> [f64; N]) {
    for (&point, found) in points.iter().zip(values(field, points).unwrap()) {
        let close = found.len() == N && found.iter().zip(exact(point)).all(|(a, b)| (a - b).abs() <= tolerance);
        assert!(close, "{field:?} is {found:?} at {point:?}, not {:?}", exact(point));
    }
}

fn derived(field: &DataField, axis: usize) -> Option<Arc<dyn External>> {
    Arc::new(field.clone()).derivative(Variable::axis(axis))
}

fn velocity([x, y, z]: Point) -> [f64; 3] {
    [1.0 + x + 2.0 * y + 3.0 * z, -y, 4.0 * x + z]
}

/// The field as one actor loads it, once each of these numbers of actors has found the same data or the same error.
pub fn load(path: &Path, bytes: &[u8], name: &str, layouts: &[usize]) -> Result<DataField> {
    let on = |actors| -> Result<DataField> {
        let field = DataField::of_input(Input::of_bytes(path, bytes), wanted(name))?;
        Job::local().run(&Options::with_threads(actors), |actor| Ok(field.hold(actor, &[[0.0; 2]])?))?;
        Ok(field)
    };
    let alone = on(1);
    for &actors in layouts {
        // Of two faults in a file, each layout may meet another first.
        let outcome = |field: &Result<DataField>| field.as_ref().map(DataField::checksum).map_err(crate::Error::kind);
        assert_eq!(outcome(&on(actors)), outcome(&alone), "{actors} actors");
    }
    alone
}

fn parse(text: &str, name: &str) -> Result<DataField> {
    load(Path::new("flow"), text.as_bytes(), name, &[3])
}

fn read(file: &str, name: &str, actors: usize) -> DataField {
    let field = DataField::open(&sample(file), wanted(name)).unwrap();
    Job::local().run(&Options::with_threads(actors), |actor| Ok(field.hold(actor, &[[0.0; 2]])?)).unwrap();
    field
}

/// A file whose pieces are one cell each, with the point data f.
fn vtu(cells: &[(u32, &[Point])], f: impl Fn(Point) -> f64) -> String {
    let array = |name: &str, numbers: Vec<f64>| {
        let text: String = numbers.iter().map(|x| format!("{x} ")).collect();
        format!("<DataArray type='Float64' Name='{name}' format='ascii'>{text}</DataArray>")
    };
    let piece = |&(code, points): &(u32, &[Point])| {
        let count = points.len() as u32;
        format!(
            "<Piece NumberOfPoints='{count}' NumberOfCells='1'><Points>{}</Points>\n<Cells>{}{}{}</Cells>\n\
             <PointData>{}</PointData></Piece>",
            array("Points", points.concat()),
            array("connectivity", (0..count).map(f64::from).collect()),
            array("offsets", vec![count.into()]),
            array("types", vec![code.into()]),
            array("f", points.iter().map(|&point| f(point)).collect())
        )
    };
    let pieces: String = cells.iter().map(piece).collect();
    format!("<VTKFile type='UnstructuredGrid'><UnstructuredGrid>{pieces}</UnstructuredGrid></VTKFile>")
}

fn voxel(lower: f64, upper: f64) -> [Point; 8] {
    std::array::from_fn(|i| [(i & 1) as f64, (i >> 1 & 1) as f64, if i < 4 { lower } else { upper }])
}

#[test]
fn every_encoding_and_kind_of_cell_reproduces_a_linear_field() {
    let mut random = Random(4);
    let inside: Vec<Point> = (0..300).map(|_| [5.0 * random.unit(), random.unit(), random.unit()]).collect();
    let lattice: Vec<Point> = (0..99).map(|i| [i / 9, i / 3 % 3, i % 3].map(|k| 0.5 * f64::from(k))).collect();
    for (name, actors) in ROWS.into_iter().flat_map(|name| [(name, 1), (name, 7)]) {
        let field = read(name, "U", actors);
        for points in [&inside, &lattice] {
            expect(&field, points, 1e-12, velocity);
            expect(&*derived(&field, 0).unwrap(), points, 1e-6, |_| [1.0, 0.0, 4.0]);
            expect(&*derived(&field, 2).unwrap(), points, 1e-6, |_| [3.0, 0.0, 1.0]);
        }
        let zones = read(name, "Zone <k>", actors);
        expect(&zones, &inside, 0.0, |[x, ..]| [x.floor()]);
        assert!(derived(&zones, 0).is_none());
    }
}

#[test]
fn the_checksums_that_checkpoints_store_never_change() {
    for (name, actors) in ROWS.into_iter().flat_map(|name| [(name, 1), (name, 5)]) {
        let stored = match name {
            "row_meshio.vtu" => [0xc98a_404a, 0x898e_18ed],
            "row_pieces.pvtu" => [0x9331_eead, 0x897c_d6d8],
            _ => [0x6b0c_518e, 0x2b08_0929],
        };
        assert_eq!(["U", "zone <k>"].map(|field| read(name, field, actors).checksum()), stored.map(Some), "{name}");
    }
}

#[test]
fn a_point_between_cells_gets_one_value_whatever_came_before_and_whoever_read_it() {
    for zones in [1, 6].map(|actors| read(ROWS[0], "zone <k>", actors)) {
        let after = |x| values(&zones, &[[x, 0.6, 0.2], [1.0, 0.6, 0.2]]).unwrap().remove(1);
        assert_eq!([after(0.9), after(1.1)], [[0.0]; 2]);
    }
}

#[test]
fn slightly_outside_is_the_nearest_value_and_far_outside_an_error() {
    let field = read(ROWS[0], "U", 4);
    let points: Vec<Point> = (0..104).map(|i| [0.05 * f64::from(i) - 0.04, 1.02, 0.01 * f64::from(i) - 0.01]).collect();
    expect(&field, &points[..102], 1e-12, |[x, _, z]| velocity([x.clamp(0.0, 5.0), 1.0, z.max(0.0)]));
    let error = values(&field, &[[2.0, 1.5, 0.5]]).unwrap_err().to_string();
    assert!(error.contains("(2, 1.5, 0.5), which is far outside") && error.contains("row_text.vtu"), "{error}");
}

#[test]
fn each_rank_gets_the_data_around_its_cells_wherever_they_move() {
    let (job, mut model) = (Job::local(), Model::default());
    model.pose = Some(vec![vec![2, 1, 3], vec![1, 2]]);
    let _clock = VirtualClock::start(&job, model, Start::now()).unwrap();
    for name in ROWS {
        let (field, mut random) = (DataField::open(&sample(name), wanted("U")).unwrap(), Random(6));
        job.run(&Options::default(), |actor| Ok(field.hold(actor, &[[0.0; 2]])?)).unwrap();
        for turn in 0..3 {
            // Each rank has one of the five cubes, or only some room just outside it.
            let y = if turn == 2 { 1.01 } else { 0.0 };
            let part = |x: f64| vec![Bounds { lower: [x + 0.1, y, 0.0], upper: [x + 0.9, 1.04, 1.0] }];
            let bring = |actor: &mut macrohdg_runtime::Actor| {
                let x = ((actor.rank() + 2 * turn) % 5) as f64;
                Ok(field.bring_near(actor, || part(x))?)
            };
            job.run(&Options::default(), bring).unwrap();
            let point = |k: u32| [f64::from(k % 5) + 0.1 + 0.8 * random.unit(), y + (1.04 - y) * random.unit(), 0.3];
            expect(&field, &Vec::from_iter((0..200).map(point)), 1e-12, |[x, y, z]| velocity([x, y.min(1.0), z]));
            assert!(values(&field, &[[2.0, 0.5, 0.5]]).unwrap_err().to_string().contains("away from the cells"));
        }
    }
}

#[test]
fn warped_cells_interpolate_at_any_scale_and_place() {
    let mut random = Random(5);
    for (unit, origin) in [(1e-9, 0.0), (1e6, 0.0), (1.0, 5e6)] {
        let mut corners = voxel(0.0, 1.0).map(|corner| corner.map(|x| origin + unit * (x + 0.4 * random.unit() - 0.2)));
        corners.swap(2, 3);
        corners.swap(6, 7);
        let f = |point: Point| velocity(point.map(|x| (x - origin) / unit))[0];
        let field = parse(&vtu(&[(12, &corners)], f), "f").unwrap();
        let points: Vec<Point> =
            (0..50).map(|_| [(); 3].map(|()| origin + unit * (0.2 + 0.6 * random.unit()))).collect();
        expect(&field, &points, 1e-12, |point| [f(point)]);
        expect(&*derived(&field, 1).unwrap(), &points, 1e-9 / unit, |_| [2.0 / unit]);
    }
}

#[test]
fn a_2d_problem_uses_flat_or_thin_data_at_any_height() {
    let [square, cube] = [&[1, 1][..], &[1, 1, 1]].map(|cubes| alone(|actor| unit_box(actor, cubes)).unwrap());
    let points = [[0.3, 0.6, 0.0], [1.0, 0.25, 0.0]];
    let triangle = [[1.0, 0.0, 3.0], [2.0, 0.0, 3.0], [1.0, 1.0, 3.0]];
    let flat = parse(&vtu(&[(8, &voxel(3.0, 3.0)[..4]), (5, &triangle)], |[x, y, _]| x * y), "f").unwrap();
    flat.fit_to(&square, 1.0).unwrap();
    expect(&flat, &points, 1e-14, |[x, y, _]| [x * y]);
    expect(&*derived(&flat, 0).unwrap(), &points[..1], 1e-6, |[_, y, _]| [y]);
    assert!(flat.fit_to(&cube, 1.0).unwrap_err().to_string().contains("no volume cells"));

    let seen = |cells: &[(u32, &[Point])]| {
        let field = parse(&vtu(cells, |[x, y, z]| x * y + z), "f")?;
        field.fit_to(&square, 1.0).map(|()| field)
    };
    expect(&seen(&[(11, &voxel(2.0, 2.5))]).unwrap(), &points, 1e-14, |[x, y, _]| [x * y + 2.25]);
    expect(&seen(&[(11, &voxel(-1.0, 3.0))]).unwrap(), &points, 1e-14, |[x, y, _]| [x * y]);
    assert!(values(&seen(&[(11, &voxel(2.0, 3.0)), (11, &voxel(3.0, 4.0))]).unwrap(), &points).is_err());
}

#[test]
fn gmsh_views_give_their_last_step_on_the_cells_that_have_values() {
    let view = |section: &str, name: &str, step: u32, records: &[&str]| {
        format!(
            "${section}\n1\n\"{name}\"\n1\n0\n3\n{step}\n1\n{}\n{}\n$End{section}\n",
            records.len(),
            records.join("\n")
        )
    };
    let text = [
        msh("0 0 0, 1 0 0, 1 1 0, 0 1 0", "2 1 1 2 3, 2 1 1 3 4"),
        view("NodeData", "T", 0, &["1 9", "2 9", "3 9", "4 9"]),
        view("NodeData", "T", 1, &["3 3", "2 1"]),
        view("NodeData", "T", 1, &["1 0"]),
        view("ElementNodeData", "jump", 0, &["1 3 0 1 1", "2 3 5 5 5"]),
    ];
    let [temperature, jump] = ["T", "jump"].map(|name| parse(&text.concat(), name).unwrap());
    let points = [[0.75, 0.25, 0.0], [0.1, 0.9, 0.0]];
    expect(&temperature, &points[..1], 1e-14, |[x, y, _]| [x + 2.0 * y]);
    assert!(values(&temperature, &points).is_err());
    expect(&jump, &points, 1e-14, |[x, y, _]| [if x > y { x } else { 5.0 }]);
}

#[test]
fn faults_in_a_data_file_are_named() {
    let good = vtu(&[(11, &voxel(0.0, 1.0))], |_| 7.0);
    for (text, name, expected) in [
        (good.clone(), "speed", "no field \"speed\" among [\"f\"]"),
        (good[..good.len() - 90].into(), "f", "line 3: the file"),
        (good.replace("7 7 7 7 7 7 7 7", "7 7"), "f", "2 numbers where 8 are needed"),
        (good.replace("6 7 <", "6 8 <"), "f", "uses point 8"),
        (good.replace(">11 <", ">6 <"), "f", "Tetrahedralize"),
        (good.replace(">11 <", ">42 <"), "f", "their faces"),
        (good.replace("Points='8'", "Points='999999999999999'"), "f", "are needed"),
        (good.replace("'UnstructuredGrid'", "'HyperTreeGrid'"), "f", "Merge Blocks"),
        (
            "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\nPOINTS 2 float 0 0 0\n".into(),
            "f",
            "line 6: the file ends",
        ),
        ("NDIME= 2".into(), "f", "it is an SU2 mesh"),
    ] {
        let error = parse(&text, name).unwrap_err().to_string();
        assert!(error.starts_with("flow: ") && error.contains(expected), "{error}");
    }
}
