//! Splits a cell into simplices that fit those of its neighbours, without a look at them.
//!
//! All vertices have one order, by their height along a slanted direction. Each face is cut from its lowest vertex, and a
//! cell is the cone from its own lowest over the faces away from that. A translate is cut alike, so periodic sides match.

use crate::mesh::Point;
use crate::mesh::subdivision::UPHILL;
use crate::mesh::vector::{add, cross, determinant, dot, scale, sub};
use crate::rendezvous::mix;

/// A part with less than this share of the mean measure is all but flat.
const LEAST_SHARE: f64 = 0.01;
/// Marks the names of new vertices.
const NEW: u64 = 1 << 63;

#[derive(Clone, Copy)]
pub struct Vertex {
    pub name: u64,
    pub point: Point,
    /// Its coordinates in the cell.
    pub local: Point,
}

fn lowest(vertices: impl Iterator<Item = Vertex>) -> Option<Vertex> {
    vertices.min_by(|a, b| dot(a.point, UPHILL).total_cmp(&dot(b.point, UPHILL)).then(a.name.cmp(&b.name)))
}

/// From its lowest vertex on. Collapsed edges are left out.
fn tidied(polygon: &[Vertex]) -> Vec<Vertex> {
    let (mut polygon, first) = (polygon.to_vec(), lowest(polygon.iter().copied()).map(|first| first.name));
    polygon.dedup_by_key(|vertex| vertex.name);
    if polygon.len() > 1 && polygon[0].name == polygon[polygon.len() - 1].name {
        polygon.pop();
    }
    let start = polygon.iter().position(|vertex| Some(vertex.name) == first).unwrap_or(0);
    polygon.rotate_left(start);
    polygon
}

/// It has the same name and the same bits, whichever cell finds it.
fn centre(vertices: &[Vertex]) -> Vertex {
    let mut all = vertices.to_vec();
    all.sort_unstable_by_key(|vertex| vertex.name);
    all.dedup_by_key(|vertex| vertex.name);
    let mean = |of: fn(&Vertex) -> Point| scale(all.iter().map(of).fold([0.0; 3], add), 1.0 / all.len() as f64);
    let name = NEW | all.iter().fold(0, |name, vertex| mix(name ^ vertex.name).wrapping_add(1)) >> 2;
    Vertex { name, point: mean(|vertex| vertex.point), local: mean(|vertex| vertex.local) }
}

fn normal([a, b, c]: [Vertex; 3]) -> Point {
    cross(sub(b.point, a.point), sub(c.point, a.point))
}

/// A face in 3D. One that cannot be cut from its lowest vertex is cut from its centre.
pub fn face(polygon: &[Vertex]) -> Vec<[Vertex; 3]> {
    let is_even = |halves: [[Vertex; 3]; 2]| {
        let [first, second] = halves.map(normal);
        let whole = add(first, second);
        dot(first, whole).min(dot(second, whole)) > LEAST_SHARE * dot(whole, whole) / 2.0
    };
    match tidied(polygon)[..] {
        [] | [_] | [_, _] => Vec::new(),
        [a, b, c] => vec![[a, b, c]],
        [a, b, c, d] if is_even([[a, b, c], [a, c, d]]) => vec![[a, b, c], [a, c, d]],
        ref all => {
            let centre = centre(all);
            all.iter().zip(all.iter().cycle().skip(1)).map(|(&a, &b)| [a, b, centre]).collect()
        }
    }
}

/// A solid. If it is too warped for the cone from its lowest corner, or its faces do not all turn outwards, the cone is
/// that from its centre.
pub fn solid(faces: &[Vec<Vertex>]) -> Vec<[Vertex; 4]> {
    let (vertices, triangles) = (faces.concat(), Vec::from_iter(faces.iter().map(|polygon| face(polygon))));
    let cone = |tip: Vertex| {
        let away = faces.iter().zip(&triangles).filter(|(face, _)| face.iter().all(|vertex| vertex.name != tip.name));
        Vec::from_iter(away.flat_map(|(_, triangles)| triangles).map(|&[a, b, c]| [a, b, c, tip]))
    };
    let Some(pulled) = lowest(vertices.iter().copied()).map(cone) else { return Vec::new() };
    let volumes = pulled.iter().map(|&[a, b, c, tip]| determinant([a, b, c].map(|to| sub(to.point, tip.point))));
    let mean = volumes.clone().sum::<f64>() / pulled.len() as f64;
    let is_sound =
        triangles.iter().all(|face| face.len() <= 2) && volumes.into_iter().all(|one| one / mean > LEAST_SHARE);
    if is_sound { pulled } else { cone(centre(&vertices)) }
}

/// A cell in 2D, which need not be convex: cuts off the best-shaped ear until none is left. `None` if it crosses itself.
pub fn flat(polygon: &[Vertex]) -> Option<Vec<[Vertex; 3]>> {
    let (mut rest, mut triangles) = (tidied(polygon), Vec::new());
    let turn: f64 = rest.windows(2).map(|edge| normal([rest[0], edge[0], edge[1]])[2]).sum::<f64>().signum();
    let quality = |corners @ [a, b, c]: [Vertex; 3]| {
        let squares = [sub(a.point, b.point), sub(b.point, c.point), sub(c.point, a.point)].map(|edge| dot(edge, edge));
        turn * normal(corners)[2] / squares.iter().sum::<f64>()
    };
    while rest.len() > 3 {
        let around = |k: usize| [0, 1, 2].map(|step| rest[(k + step) % rest.len()]);
        let merit = |k: usize| {
            let ear @ [a, b, c] = around(k);
            let is_within =
                |&other: &Vertex| [[a, b], [b, c], [c, a]].iter().all(|&[a, b]| quality([a, b, other]) > -1e-12);
            match rest.len() {
                4 => quality(ear).min(quality(around(k + 2))),
                count if (3..count).map(|step| &rest[(k + step) % count]).any(is_within) => 0.0,
                _ => quality(ear),
            }
        };
        // Round-off must not decide a tie, or congruent cells would be cut differently.
        let clearly_better =
            |best: (usize, f64), next: (usize, f64)| if next.1 > best.1 * (1.0 + 1e-6) { next } else { best };
        let (best, merit) = (0..rest.len()).map(|k| (k, merit(k))).fold((0, 0.0), clearly_better);
        triangles.push((merit > 0.0).then(|| around(best))?);
        rest.remove((best + 1) % rest.len());
    }
    triangles.extend(<[Vertex; 3]>::try_from(rest));
    Some(triangles)
}
