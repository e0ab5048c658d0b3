//! The Gmsh reader, on Gmsh's own output and on small files with one oddity each.

use std::f64::consts::PI;

use super::*;
use crate::mesh::{Components, Group};
use crate::{ErrorKind, Result};

pub const RODS: [&str; 5] =
    ["rod_v22_text.msh", "rod_v22_binary.msh", "rod_v40_text.msh", "rod_v41_text.msh", "rod_v41_binary.msh"];

/// A file of version 2.2 from lists separated by commas: "x y z" for nodes 1, 2, …, and "type group nodes…".
pub fn msh(nodes: &str, elements: &str) -> String {
    let section = |list: &str, record: fn(&str) -> String| {
        let lines: Vec<_> =
            (1..).zip(list.split(", ")).map(|(tag, item)| format!("{tag} {}\n", record(item))).collect();
        format!("{}\n{}", lines.len(), lines.concat())
    };
    let (nodes, elements) = (section(nodes, str::to_owned), section(elements, |item| item.replacen(' ', " 1 ", 1)));
    format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}$EndNodes\n$Elements\n{elements}$EndElements\n")
}

const SQUARE: &str = "0 0 0, 1 0 0, 1 1 0, 0 1 0";
const HALVES: &str = "2 1 1 2 3, 2 1 1 4 3";

fn parse(bytes: impl AsRef<[u8]>) -> Result<Mesh> {
    super::parse_mesh(Path::new("part.msh"), bytes.as_ref())
}

#[track_caller]
fn refused(text: &str, expected: &str) {
    let error = parse(text).unwrap_err();
    slices::same_on_all_layouts(Path::new("part.msh"), text.as_bytes(), &[2, 7]).ok();
    assert_eq!(error.kind(), ErrorKind::Input);
    assert!(error.to_string().contains("part.msh") && error.to_string().contains(expected), "{error}");
}

#[test]
fn every_format_gives_the_same_rod() {
    let group = |dimension, tag, name: Option<&str>| Group { dimension, tag, name: name.map(str::to_owned) };
    let surfaces = [group(2, 1, Some("bottom")), group(2, 2, Some("top")), group(2, 7, None)];
    let groups = [&surfaces[..], &[group(3, 1, Some("lower half")), group(3, 2, Some("tige entière"))]].concat();
    let reference = alone(rod).unwrap();
    assert!((measure(&reference) / (2.0 * PI) - 1.0).abs() < 3e-3);
    assert!(reference.cells().any(|cell| reference.map(cell).bulges.is_none()));
    for name in RODS {
        let mesh = super::alone(|actor| Mesh::read(actor, &sample(name))).unwrap();
        alone(|actor| check(actor, &mesh, None)).unwrap();
        assert_eq!((mesh.groups(), mesh.cell_count()), (&groups[..], reference.cell_count()), "{name}");
        assert!((measure(&mesh) - measure(&reference)).abs() < 1e-12);
        for cell in mesh.cells() {
            assert_eq!(mesh.cell_groups(cell), if mesh.map(cell).centroid()[2] < 1.0 { &[3, 4][..] } else { &[4] });
        }
        for face in mesh.boundary_faces() {
            let expected: &[u32] = match mesh.face_normal(face)[2] {
                ..-0.9 => &[0, 2],
                0.9.. => &[1, 2],
                _ => &[],
            };
            assert_eq!(mesh.face_groups(face), expected, "{name}");
        }
    }
}

#[test]
fn an_editor_may_recode_a_text_file() {
    let text = std::fs::read_to_string(sample("rod_v41_text.msh")).unwrap();
    let clean = parse(&text).unwrap();
    let latin: Vec<u8> = text.chars().map(|c| c as u8).collect();
    let wide: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let others =
        [format!("\u{feff}{text}"), text.replace('\n', " \r\n\r\n"), text.replace('\n', "\r"), text.trim().into()];
    for bytes in others.map(String::into_bytes).into_iter().chain([latin, wide]) {
        slices::same_on_all_layouts(Path::new("rod.msh"), &bytes, &[5]).unwrap();
        let mesh = parse(bytes).unwrap();
        let [found, expected] = [&mesh, &clean].map(|mesh| alone(|actor| mesh.fingerprint(actor)).unwrap());
        assert_eq!((found, mesh.groups()), (expected, clean.groups()));
    }
}

/// Gmsh no longer writes binary 4.0, and this machine writes neither big-endian numbers nor narrow sizes.
#[test]
fn rare_binary_layouts_are_read() {
    // Each word is an int, a size or a double, by its first letter.
    let old = ["s1 s3 i1 i2 i0 s3 i10 d0 d0 d0 i32 d2 d0 d0 i13 d0 d3 d0", "s1 s1 i1 i2 i2 s1 i1 i10 i32 i13"];
    let new =
        ["s1 s3 s10 s32 i2 i1 i0 s3 s10 s32 s13 d0 d0 d0 d2 d0 d0 d0 d3 d0", "s1 s1 s1 s1 i2 i1 i2 s1 s1 s10 s32 s13"];
    for (version, width, [nodes, elements]) in [("4", 8, old), ("4.1", 4, new)] {
        let encode = |words: &str| -> Vec<u8> {
            let word = |word: &str| match (&word[..1], word[1..].parse::<u32>().unwrap()) {
                ("d", value) => f64::from(value).to_be_bytes().to_vec(),
                ("s", value) if width == 8 => u64::from(value).to_be_bytes().to_vec(),
                (_, value) => value.to_be_bytes().to_vec(),
            };
            words.split(' ').flat_map(word).collect()
        };
        let mut bytes = format!("$MeshFormat\n{version} 1 {width}\n").into_bytes();
        for (data, text) in [("i1", "EndMeshFormat\n$Nodes"), (nodes, "EndNodes\n$Elements"), (elements, "EndElements")]
        {
            bytes.extend(encode(data).into_iter().chain(format!("\n${text}\n").bytes()));
        }
        slices::same_on_all_layouts(Path::new("rare.msh"), &bytes, &[9]).unwrap();
        assert!((measure(&parse(bytes).unwrap()) - 3.0).abs() < 1e-14);
    }
}

#[test]
fn odd_but_sound_meshes_are_read() {
    let area = |text: String| measure(&parse(text).unwrap());
    let near = |value: f64, expected: f64| assert!((value / expected - 1.0).abs() < 1e-12, "{value}");
    near(area(format!("$Comments\n$Nodes\n$EndComments\n{}", msh(SQUARE, HALVES))), 1.0);
    near(area(msh("0 0 5, 1 0 5, 1 1 5.0000000000001, 0 1.0D+00 5, 9 9 9", HALVES)), 1.0);
    near(area(msh("0 0 0, 1e-9 0 0, 1e-9 1e-16 0, 0 1e-16 0", HALVES)), 1e-25);
    near(area(msh("5e6 5e6 0, 5000001 5e6 0, 5000001 5000001 0, 5e6 5000001 0", HALVES)), 1.0);
    near(
        area(msh(SQUARE, HALVES).replace("4 0 1 0", "4000000000000 0 1 0").replace("1 4 3", "1 4000000000000 3")),
        1.0,
    );
    // A parabola adds two thirds of its chord times its height.
    near(area(msh("0 0 0, 1 0 0, 0 1 0, 0.5 -0.3 0, 0.5 0.5 0, 0 0.5 0", "9 1 1 2 3 4 5 6")), 0.7);
}

#[test]
fn faults_in_the_file_name_their_line() {
    let square = msh(SQUARE, HALVES);
    refused("", "is empty");
    refused("Point(1) = {0, 0, 0}; // $1", "not a Gmsh mesh");
    refused(&square.replace("2.2", "3.0"), "line 2: format version 3");
    refused(&square[..square.len() - 18], "line 14: the file ends inside $Elements");
    refused(&square.replace("$Nodes\n4", "$Nodes\n999999999999999"), "line 10: expected a whole number");
    refused(&square.replace("$Nodes\n4", "$Nodes\n3"), "line 9: expected $EndNodes");
    refused(&square.replace("3 1 1 0", "3 1,0 1 0"), "decimal point");
    refused(&square.replace("3 1 1 0", "3 nan 1 0"), "line 8: node 3");
    refused(&square.replace("3 1 1 0", "2 1 1 0"), "listed twice");
    refused(&square.replace("3 1 1 0", "3 1 1"), "line 9: this line of $Nodes or the one before");
    refused(&msh(SQUARE, "2 1 1 2 77"), "line 13: element 1 uses node 77");
    refused(&msh(SQUARE, "34 1 1 2 3"), "34 is not one of Gmsh's types");
}

#[test]
fn meshes_that_cannot_be_solved_on_are_refused() {
    refused(&msh(SQUARE, "1 1 1 2"), "Physical Surface");
    refused(&msh(SQUARE, "3 1 1 2 4 3"), "element 1 is flat, crosses itself");
    refused(&msh("0 0 0, 1 0 0, 1 0 1", "2 1 1 2 3"), "plane");
    refused(
        &msh("0 0 0, 0.1 0.2 0, 0.3 0.6 0", "2 1 1 2 3"),
        "element 1 of part.msh, near (0.13333, 0.26667), is flat",
    );
    refused(&msh(SQUARE, "4 1 1 2 3 4"), "is flat");
    refused(&msh(SQUARE, "2 1 1 2 2"), "is flat");
    refused(&msh("0 0 0, 1e200 0 0, 0 1e200 0", "2 1 1 2 3"), "too large");
    refused(&msh("0 0 0, 1 0 0, 0 1 0, 0.5 0.6 0, 0.5 0.5 0, 0 0.5 0", "9 1 1 2 3 4 5 6"), "is tangled");
    refused(&msh("0 0 0, 1 0 0, 0 1 0, 0.5 -1e308 0, 0.5 0.5 0, 0 0.5 0", "9 1 1 2 3 4 5 6"), "far from its edge");
    refused(&msh(SQUARE, "2 1 1 2 3, 2 1 1 2 4"), "folded");
    refused(&msh(&format!("{SQUARE}, 0 -1 0"), "2 1 1 2 3, 2 1 1 2 4, 2 1 1 2 5"), "3 elements share one face");
    refused(&msh(&format!("{SQUARE}, 0.5 0.1 0, 0.9 0.1 0, 0.9 0.4 0"), "2 1 1 2 3, 2 1 5 6 7"), "overlaps");
}

#[test]
fn parts_that_touch_without_common_nodes_are_noticed_and_can_be_joined() {
    let pair = |gap: f64| {
        let nodes = format!("0 0 0, 1 0 0, 1 1 0, {0} 0 0, 2 0 0, {0} 1 0", 1.0 + gap);
        parse(msh(&nodes, "2 1 1 2 3, 2 1 4 5 6, 1 1 2 3, 1 2 4 6")).unwrap()
    };
    let contacts = |mesh: Mesh| alone(|actor| mesh.check_contacts(actor)).unwrap().len();
    assert_eq!([pair(0.0), pair(1e-3), alone(rod).unwrap()].map(contacts), [2, 0, 0]);
    let (apart, components) = (pair(0.0), |mesh: &Mesh| alone(|actor| Components::new(actor, mesh)).unwrap().of_cells);
    assert_eq!(components(&apart), [0, 1]);
    assert_eq!(components(&alone(|actor| apart.clone().join_periodic(actor, &[0], &[1])).unwrap()), [0, 0]);
}
