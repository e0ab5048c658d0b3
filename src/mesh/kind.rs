//! The types of cell that Gmsh and VTK have, and where each has its nodes.

use super::shape::Shape::{self, *};
use super::vector::{add, add_scaled, dot, scale, sub};

type Place = [f64; 3];

const MOST_DEGREE: u32 = 10;
const MOST_NODES: usize = 10_000;

/// Stands for a VTK polyhedron whose faces have been put among its nodes.
pub const FACED_POLYHEDRON: u32 = 1042;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Numbering {
    Gmsh,
    /// These three are VTK's. Before its version 9, two edges of a Lagrange hexahedron were swapped.
    Quadratic,
    Lagrange,
    OldLagrange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kind {
    pub shape: Shape,
    numbering: Numbering,
    pub degree: u8,
    nodes: u16,
}

/// For each shape, Gmsh's codes by degree from 1: of complete cells, and of those with nodes on their edges alone.
#[rustfmt::skip]
const GMSH_CODES: [(Shape, &[i64], &[i64]); 8] = [
    (Point, &[15], &[]),
    (Line, &[1, 8, 26, 27, 28, 62, 63, 64, 65, 66], &[]),
    (Triangle, &[2, 9, 21, 23, 25, 42, 43, 44, 45, 46], &[2, 9, 20, 22, 24, 52, 53, 54, 55, 56]),
    (Tetrahedron, &[4, 11, 29, 30, 31, 71, 72, 73, 74, 75], &[4, 11, 137, 32, 33, 79, 80, 81, 82, 83]),
    (Quadrilateral, &[3, 10, 36, 37, 38, 47, 48, 49, 50, 51], &[3, 16, 39, 40, 41, 57, 58, 59, 60, 61]),
    (Pyramid, &[7, 14, 118, 119, 120, 121, 122, 123, 124], &[7, 19, 125, 126, 127, 128, 129, 130, 131]),
    (Prism, &[6, 13, 90, 91, 106, 107, 108, 109, 110], &[6, 18, 111, 112, 113, 114, 115, 116, 117]),
    (Hexahedron, &[5, 12, 92, 93, 94, 95, 96, 97, 98], &[5, 17, 99, 100, 101, 102, 103, 104, 105]),
];

/// The nodes of a complete cell.
pub fn node_count(shape: Shape, degree: usize) -> usize {
    let (line, triangle) = (degree + 1, (degree + 1) * (degree + 2) / 2);
    match shape {
        Line => line,
        Triangle => triangle,
        Quadrilateral => line * line,
        Tetrahedron => triangle * (degree + 3) / 3,
        Pyramid => triangle * (2 * degree + 3) / 3,
        Prism => triangle * line,
        Hexahedron => line * line * line,
        _ => 1,
    }
}

impl Kind {
    fn new(shape: Shape, numbering: Numbering, degree: usize, nodes: usize) -> Self {
        Self { shape, numbering, degree: degree as u8, nodes: nodes as u16 }
    }

    /// The same cell with its corners alone.
    pub fn straight(self) -> Self {
        Self::new(self.shape, Numbering::Gmsh, 1, self.corners())
    }

    pub fn nodes(self) -> usize {
        self.nodes.into()
    }

    pub fn corners(self) -> usize {
        if self.degree == 1 { self.nodes() } else { self.shape.corners().len() }
    }

    pub fn to_bits(self) -> u32 {
        u32::from(self.nodes) << 16 | u32::from(self.degree) << 8 | (self.numbering as u32) << 4 | self.shape as u32
    }

    pub fn from_bits(bits: u32) -> Self {
        let numberings = [Numbering::Gmsh, Numbering::Quadratic, Numbering::Lagrange, Numbering::OldLagrange];
        let bits = bits as usize;
        Self::new(Shape::ALL[bits & 15], numberings[bits >> 4 & 3], bits >> 8 & 255, bits >> 16)
    }

    pub fn of_gmsh(code: i64) -> Option<Self> {
        GMSH_CODES.into_iter().find_map(|(shape, complete, hollow)| {
            let degree = |codes: &[i64]| Some(1 + codes.iter().position(|&known| known == code)?);
            let on_edges = |degree| shape.corners().len() + (degree - 1) * sets(edges(shape, Numbering::Gmsh)).count();
            let complete = degree(complete).map(|degree| (degree, node_count(shape, degree)));
            let (degree, nodes) = complete.or_else(|| degree(hollow).map(|degree| (degree, on_edges(degree))))?;
            Some(Self::new(shape, Numbering::Gmsh, degree, nodes))
        })
    }

    /// A cell of VTK that lists so many nodes.
    pub fn of_vtk(code: u32, nodes: usize) -> Result<Self, String> {
        let shape = vtk_shape(code)?;
        let (corners, name) = (shape.corners().len(), shape.name());
        let is_quadratic = matches!(
            (shape, nodes),
            (Triangle, 6 | 7)
                | (Quadrilateral, 6 | 8 | 9)
                | (Tetrahedron, 10 | 15)
                | (Pyramid, 13 | 19)
                | (Prism, 12 | 15 | 18 | 21)
                | (Hexahedron, 20 | 24 | 27)
        );
        let degree = (1..=MOST_DEGREE as usize).find(|&degree| node_count(shape, degree) == nodes);
        Ok(match (code, degree) {
            _ if shape == Point => Self::new(shape, Numbering::Gmsh, 1, 0),
            _ if nodes < corners.max(shape.dimension() + 1) => return Err(format!("too few points for a {name}")),
            (7 | FACED_POLYHEDRON, _) if nodes > MOST_NODES => return Err(format!("over {MOST_NODES} points")),
            (7 | FACED_POLYHEDRON, _) => Self::new(shape, Numbering::Gmsh, 1, nodes),
            _ if code < 21 || shape == Line => Self::new(shape, Numbering::Gmsh, 1, corners),
            (69.., Some(degree)) => Self::new(shape, Numbering::Lagrange, degree, nodes),
            (..69, _) | (69 | 71 | 73, _) if is_quadratic => Self::new(shape, Numbering::Quadratic, 2, nodes),
            _ => {
                return Err(format!(
                    "{nodes} points, which make no {name} with one degree up to {MOST_DEGREE} on all its edges"
                ));
            }
        })
    }

    /// With the numbering that its nodes have. A file's version does not always tell which of VTK's that is.
    pub fn fitted(self, node: impl Fn(usize) -> Place) -> Self {
        if (self.shape, self.numbering) != (Hexahedron, Numbering::Lagrange) || self.degree == 1 {
            return self;
        }
        let [first, second] = [10, 11].map(|edge| node(8 + edge * usize::from(self.degree - 1)));
        if dot(sub(first, second), sub(node(2), node(3))) < 0.0 {
            Self { numbering: Numbering::OldLagrange, ..self }
        } else {
            self
        }
    }

    /// The local coordinates of its nodes. A pyramid's list may stop short of those within its sides.
    pub fn places(self) -> Vec<Place> {
        let (Self { shape, numbering, .. }, corners, mut places) = (self, self.shape.corners(), Vec::new());
        if numbering == Numbering::Quadratic {
            places.extend(corners);
            places.extend(sets(quadratic_nodes(shape, self.nodes())).map(|set| mean(&of_set(shape, corners, &set))));
        } else {
            lattice((shape, numbering), corners, self.degree.into(), &mut places);
        }
        places.truncate(self.nodes());
        places
    }
}

pub fn vtk_shape(code: u32) -> Result<Shape, String> {
    Ok(match code {
        0..=2 | 4 => Point,
        3 | 21 | 35 | 68 => Line,
        5 | 22 | 34 | 69 => Triangle,
        7 => Polygon,
        8 | 9 | 23 | 28 | 30 | 70 => Quadrilateral,
        10 | 24 | 71 => Tetrahedron,
        11 | 12 | 25 | 29 | 33 | 72 => Hexahedron,
        13 | 26 | 31 | 32 | 73 => Prism,
        14 | 27 | 37 => Pyramid,
        FACED_POLYHEDRON => Polyhedron,
        42 => return Err("it has polyhedra, but not the arrays with their faces".into()),
        _ => {
            return Err(format!(
                "it has cells of VTK type {code}, which are not read. Split them with ParaView's Tetrahedralize filter"
            ));
        }
    })
}

/// The sets of corners in a text such as "01 12 20".
fn sets(text: &str) -> impl Iterator<Item = Vec<usize>> {
    text.split_whitespace().map(|set| set.bytes().map(|digit| usize::from(digit - b'0')).collect())
}

/// In local coordinates, the tip of a pyramid stands above each corner of the base.
fn of_set(shape: Shape, corners: &[Place], set: &[usize]) -> Vec<Place> {
    let [r, s, _] = corners[set[0]];
    set.iter().map(|&k| if shape == Pyramid && k == 4 { [r, s, 1.0] } else { corners[k] }).collect()
}

fn mean(points: &[Place]) -> Place {
    scale(points.iter().copied().fold([0.0; 3], add), 1.0 / points.len() as f64)
}

/// The corners that each further node of VTK's quadratic cells is the mean of.
fn quadratic_nodes(shape: Shape, nodes: usize) -> &'static str {
    match shape {
        Triangle => "01 12 20 012",
        Quadrilateral if nodes == 6 => "01 23",
        Quadrilateral => "01 12 23 30 0123",
        Tetrahedron => "01 12 20 03 13 23 012 013 123 023 0123",
        Pyramid => "01 12 23 30 04 14 24 34 0123",
        Prism if nodes == 21 => "01 12 20 34 45 53 03 14 25 012 345 0143 1254 2035 012345",
        Prism => "01 12 20 34 45 53 03 14 25 0143 1254 2035",
        _ => "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
    }
}

fn edges(shape: Shape, numbering: Numbering) -> &'static str {
    match (shape, numbering) {
        (Line, _) => "01",
        (Triangle, _) => "01 12 20",
        (Quadrilateral, Numbering::Gmsh) => "01 12 23 30",
        (Quadrilateral, _) => "01 12 32 03",
        (Tetrahedron, Numbering::Gmsh) => "01 12 20 30 32 31",
        (Tetrahedron, _) => "01 12 20 03 13 23",
        (Pyramid, _) => "01 03 04 12 14 23 24 34",
        (Prism, Numbering::Gmsh) => "01 02 03 12 14 25 34 35 45",
        (Prism, _) => "01 12 20 34 45 53 03 14 25",
        (_, Numbering::Gmsh) => "01 03 04 12 15 23 26 37 45 47 56 67",
        (_, Numbering::OldLagrange) => "01 12 32 03 45 56 76 47 04 15 37 26",
        _ => "01 12 32 03 45 56 76 47 04 15 26 37",
    }
}

/// Appends the evenly spaced nodes of a cell: those at its corners, on its edges, within its faces, and within itself.
fn lattice(cell @ (shape, numbering): (Shape, Numbering), corners: &[Place], degree: usize, out: &mut Vec<Place>) {
    if degree == 0 {
        return out.push(mean(corners));
    }
    out.extend(corners);
    for ends in sets(edges(shape, numbering)).map(|edge| of_set(shape, corners, &edge)) {
        out.extend((1..degree).map(|k| add_scaled(ends[0], k as f64 / degree as f64, sub(ends[1], ends[0]))));
    }
    let faces = match (shape, numbering) {
        (Pyramid, _) => return out.extend((degree == 2).then(|| mean(&corners[..4]))),
        _ if shape.dimension() < 3 => Vec::new(),
        (_, Numbering::Gmsh) => shape.faces().iter().map(|face| face.to_vec()).collect(),
        (Tetrahedron, _) => sets("013 231 032 021").collect(),
        (Prism, _) => sets("012 345 0143 1254 2035").collect(),
        _ => sets("0374 1265 0154 3267 0123 4567").collect(),
    };
    let in_rows = numbering != Numbering::Gmsh && !shape.is_simplex();
    for face in faces {
        let shape = if face.len() == 3 { Triangle } else { Quadrilateral };
        within((shape, numbering), &of_set(shape, corners, &face), degree, in_rows, out);
    }
    within(cell, corners, degree, in_rows, out);
}

/// The nodes strictly within a cell: row by row, or as a smaller cell of the same shape.
fn within(
    cell @ (shape, numbering): (Shape, Numbering),
    corners: &[Place],
    degree: usize,
    in_rows: bool,
    out: &mut Vec<Place>,
) {
    let step = |from: usize, to: usize| scale(sub(corners[to], corners[from]), 1.0 / degree as f64);
    if in_rows {
        let [across, up] = if shape.is_triangular() { [2, 3] } else { [3, 4] };
        for k in if shape.dimension() == 3 { 1..degree } else { 0..1 } {
            let layer = if k == 0 { corners[0] } else { add_scaled(corners[0], k as f64, step(0, up)) };
            for j in 1..degree {
                let (row, end) =
                    (add_scaled(layer, j as f64, step(0, across)), degree - j * usize::from(shape.is_triangular()));
                out.extend((1..end).map(|i| add_scaled(row, i as f64, step(0, 1))));
            }
        }
    } else if shape == Prism && degree > 2 {
        let (mut base, mut heights) = (Vec::new(), Vec::new());
        within((Triangle, numbering), &corners[..3], degree, false, &mut base);
        lattice((Line, numbering), &[1, degree - 1].map(|k| scale(step(0, 3), k as f64)), degree - 2, &mut heights);
        out.extend(base.into_iter().flat_map(|foot| heights.iter().map(move |&height| add(foot, height))));
    } else if let Some(inner) = degree.checked_sub(if shape.is_simplex() { corners.len() } else { 2 })
        && !matches!(shape, Line | Prism)
    {
        let mut smaller = corners.to_vec();
        for edge in sets(edges(shape, numbering)) {
            for (from, to) in [(edge[0], edge[1]), (edge[1], edge[0])] {
                smaller[from] = add(smaller[from], step(from, to));
            }
        }
        lattice(cell, &smaller, inner, out);
    }
}
