//! Which parts of a macro-element are seen, as triangles in its barycentric coordinates.

use std::array::from_fn;

use super::camera::Cut;
use crate::element::{Barycentric, Space};
use crate::mesh::{CellId, CellMap, Mesh, Side};

pub type Patch = [Barycentric; 3];

const CORNERS: [Barycentric; 4] =
    [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0], [0.0, 0.0, 0.0, 1.0]];

/// A whole triangle, or those facets of a tetrahedron that lie on the surface.
pub fn surface(mesh: &Mesh, cell: CellId) -> Vec<Patch> {
    let without = |facet: usize| from_fn(|i| CORNERS[i + usize::from(i >= facet)]);
    if mesh.dimension() == 2 {
        return vec![without(3)];
    }
    let is_open = |side: &Side| mesh.is_boundary(side.face) || mesh.is_periodic(side.face);
    let is_seen = |facet: &u8| mesh.sides(cell).iter().any(|side| side.embedding.facet == *facet && is_open(side));
    (0..4).filter(is_seen).map(|facet| without(facet.into())).collect()
}

/// Where the plane passes through a tetrahedron. A curved one is cut as the nearly straight sub-elements of `lattice`.
pub fn section(map: &CellMap, cut: &Cut, lattice: &Space) -> Vec<Patch> {
    let mut patches = Vec::new();
    let Some(bulges) = map.bulges else {
        slice(CORNERS, map.corners.map(|corner| cut.height(corner)), &mut patches);
        return patches;
    };
    let reach = 1.5 * bulges.iter().map(|bulge| bulge[cut.axis].abs()).fold(0.0, f64::max);
    let heights = map.corners.map(|corner| cut.height(corner));
    if heights.iter().any(|&height| height < reach) && heights.iter().any(|&height| height > -reach) {
        for corners in (0..lattice.subs.len()).map(|sub| lattice.sub_corners(sub)) {
            slice(corners, corners.map(|corner| cut.height(map.point(corner))), &mut patches);
        }
    }
    patches
}

/// Appends the zero set of the linear function with these values at a tetrahedron's corners.
fn slice(corners: [Barycentric; 4], heights: [f64; 4], patches: &mut Vec<Patch>) {
    let mut order = [0, 1, 2, 3];
    order.sort_by(|&i, &j| heights[i].total_cmp(&heights[j]));
    let crossing = |below: usize, above: usize| -> Barycentric {
        let (i, j) = (order[below], order[above]);
        let share = heights[i] / (heights[i] - heights[j]);
        from_fn(|k| corners[i][k] + share * (corners[j][k] - corners[i][k]))
    };
    match heights.iter().filter(|&&height| height < 0.0).count() {
        1 => patches.push([1, 2, 3].map(|above| crossing(0, above))),
        2 => patches.extend([crossing(0, 3), crossing(1, 2)].map(|apex| [crossing(0, 2), crossing(1, 3), apex])),
        3 => patches.push([0, 1, 2].map(|below| crossing(below, 3))),
        _ => {}
    }
}
