//! The shapes of the cells that files hold, with their local coordinates (r, s, t).

use super::Point;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    Point,
    Line,
    Triangle,
    Quadrilateral,
    Tetrahedron,
    /// Its local coordinates are those of a cube whose top has collapsed.
    Pyramid,
    Prism,
    Hexahedron,
    /// These two have no local coordinates.
    Polygon,
    /// Its nodes go round each face in turn, and back to that face's first.
    Polyhedron,
}

impl Shape {
    /// In the order of their numbers, by which they travel.
    pub const ALL: [Self; 10] = {
        use Shape::*;
        [Point, Line, Triangle, Quadrilateral, Tetrahedron, Pyramid, Prism, Hexahedron, Polygon, Polyhedron]
    };

    pub fn dimension(self) -> usize {
        match self {
            Self::Point => 0,
            Self::Line => 1,
            Self::Triangle | Self::Quadrilateral | Self::Polygon => 2,
            _ => 3,
        }
    }

    pub fn is_simplex(self) -> bool {
        self.corners().len() == self.dimension() + 1
    }

    /// Whether its base is a triangle rather than a square.
    pub fn is_triangular(self) -> bool {
        matches!(self, Self::Triangle | Self::Tetrahedron | Self::Prism)
    }

    /// In local coordinates. Gmsh and VTK both list them in this order, before a cell's other nodes.
    pub fn corners(self) -> &'static [Point] {
        const CUBE: [Point; 8] = [
            [0.0, 0.0, 0.0],
            [1.0, 0.0, 0.0],
            [1.0, 1.0, 0.0],
            [0.0, 1.0, 0.0],
            [0.0, 0.0, 1.0],
            [1.0, 0.0, 1.0],
            [1.0, 1.0, 1.0],
            [0.0, 1.0, 1.0],
        ];
        const PRISM: [Point; 6] = [CUBE[0], CUBE[1], CUBE[3], CUBE[4], CUBE[5], CUBE[7]];
        &(if self.is_triangular() { &PRISM[..] } else { &CUBE[..] })[..[1, 2, 3, 4, 4, 5, 6, 8, 0, 0][self as usize]]
    }

    /// Of a solid, turning outwards and in Gmsh's order. A flat cell is its own face.
    pub fn faces(self) -> &'static [&'static [usize]] {
        match self {
            Self::Triangle => &[&[0, 1, 2]],
            Self::Quadrilateral => &[&[0, 1, 2, 3]],
            Self::Tetrahedron => &[&[0, 2, 1], &[0, 1, 3], &[0, 3, 2], &[3, 1, 2]],
            Self::Pyramid => &[&[0, 1, 4], &[3, 0, 4], &[1, 2, 4], &[2, 3, 4], &[0, 3, 2, 1]],
            Self::Prism => &[&[0, 2, 1], &[3, 4, 5], &[0, 1, 4, 3], &[0, 3, 5, 2], &[1, 2, 5, 4]],
            Self::Hexahedron => {
                &[&[0, 3, 2, 1], &[0, 1, 5, 4], &[0, 4, 7, 3], &[1, 2, 6, 5], &[2, 3, 7, 6], &[4, 5, 6, 7]]
            }
            _ => &[],
        }
    }

    /// The weight of each corner at a point.
    pub fn weights(self, [r, s, t]: Point) -> [f64; 8] {
        let [a, b, c, d] = match self {
            Self::Tetrahedron => [1.0 - r - s - t, r, s, t],
            Self::Triangle | Self::Prism => [1.0 - r - s, r, s, 0.0],
            _ => [(1.0 - r) * (1.0 - s), r * (1.0 - s), r * s, (1.0 - r) * s],
        };
        let u = 1.0 - t;
        match self {
            Self::Hexahedron => [a * u, b * u, c * u, d * u, a * t, b * t, c * t, d * t],
            Self::Prism => [a * u, b * u, c * u, a * t, b * t, c * t, 0.0, 0.0],
            Self::Pyramid => [a * u, b * u, c * u, d * u, t, 0.0, 0.0, 0.0],
            _ => [a, b, c, d, 0.0, 0.0, 0.0, 0.0],
        }
    }

    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub fn plural(self) -> String {
        let name = self.name();
        name.strip_suffix("hedron").map_or(format!("{name}s"), |stem| format!("{stem}hedra"))
    }
}

/// The faces among the nodes of a polyhedron, each without the repeat of its first node.
pub fn loops<T>(mut nodes: &[T], is_same: impl Fn(&T, &T) -> bool) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || {
        let (first, rest) = nodes.split_first()?;
        let face = &nodes[..1 + rest.iter().position(|node| is_same(node, first))?];
        nodes = &nodes[face.len() + 1..];
        Some(face)
    })
}
