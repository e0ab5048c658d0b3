//! Checks on a mesh that somebody else made.

use std::ops::RangeInclusive;

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::Actor;

use super::actor_boxes::ActorBoxes;
use super::cell_map::edges;
use super::skeleton::End;
use super::subdivision::child_corners;
use super::vector::{self, add_scaled};
use super::{CellId, CellMap, FaceId, Locator, Mesh, Point};
use crate::rendezvous::ask;
use crate::{Error, Result};

/// The sizes of cells whose measures, squared, neither overflow nor underflow.
pub const LENGTHS: RangeInclusive<f64> = 1e-30..=1e30;

impl Mesh {
    /// Refuses flat and tangled cells.
    pub(super) fn check_cells(&self) -> Result<()> {
        for cell in self.cells() {
            let map = self.map(cell);
            let fault = if longest_edge(&map) > 0.0 && !LENGTHS.contains(&longest_edge(&map)) {
                "is too large or too small to compute with. Save the mesh in another unit of length"
            } else if is_flat(&map) && self.dimension() == 2 {
                "is flat: its corners lie on one line. Remove it, or mesh that place again"
            } else if is_flat(&map) {
                "is flat: its corners lie in one plane. Remove it, or mesh that place again"
            } else if is_tangled(&map) {
                "is tangled: its curved sides cross, or those of a simplex that it is split into. \
                 In Gmsh, set Mesh.HighOrderOptimize = 2 (1 with pyramids) or use smaller elements along the curve"
            } else {
                continue;
            };
            return Err(Error::input(format!("{}, {fault}.", self.describe_cell(cell))));
        }
        Ok(())
    }

    /// Collective. Refuses cells that overlap, and gives the boundary faces that touch another cell without being
    /// joined to it.
    pub(super) fn check_contacts(&self, actor: &mut Actor) -> Result<Vec<FaceId>> {
        self.check_folds(actor)?;
        // Where a mesh without folds covers a region twice, some of its boundary lies inside it.
        let locator = Locator::new(self);
        let boxes = ActorBoxes::new(actor, locator.bounds())?;
        let (mut questions, mut subjects) = (Vec::new(), Vec::new());
        for face in self.boundary_faces() {
            let (cell, centroid) = (self.own_cell(face), self.face_centroid(face));
            let step = 1e-6 * self.map(cell).size() + vector::rounding(&centroid[..self.dimension()]);
            let outside = add_scaled(centroid, step, self.face_normal(face));
            for (point, is_outside) in [(self.map(cell).centroid(), false), (outside, true)] {
                for holder in boxes.at(point) {
                    questions.push((holder, Place { point, except: self.number(cell).into() }));
                    subjects.push((face, is_outside));
                }
            }
        }
        let find = |place: &Place| locator.other_cell_at(self, place.point, place.except as u32);
        let witness = |place: &Place| find(place).map_or(Witness::zeroed(), |cell| self.witness(cell, 1));
        let answers = ask(actor, questions, |places| Ok(places.iter().map(witness).collect()))?;

        let mut touching = Vec::new();
        for ((face, is_outside), other) in subjects.into_iter().zip(answers).filter(|(_, other)| other.says == 1) {
            if !is_outside {
                let advice = "In Gmsh, cut overlapping shapes apart with BooleanFragments";
                return Err(self.overlap(self.own_cell(face), other, advice));
            }
            touching.push(face);
        }
        touching.dedup();
        Ok(touching)
    }

    /// Collective. Refuses two cells on the same side of their common face.
    fn check_folds(&self, actor: &mut Actor) -> Result<()> {
        let positive: Vec<bool> = self.cells().map(|cell| self.map(cell).determinant() > 0.0).collect();
        let side = |end: &End| u64::from(positive[end.index as usize] ^ end.slot.is_odd());
        let ghosts = self.swap(actor, |face| self.witness(self.own_cell(face), side(self.face(face).own_end())))?;
        let own = self.faces().filter_map(|face| {
            let ([inner, outer], [Some(_), Some(cell)]) = (&self.face(face).ends, self.cells_of(face)) else {
                return None;
            };
            (side(inner) == side(outer)).then(|| (face, self.witness(cell, side(outer))))
        });
        match own
            .chain(ghosts)
            .find(|(face, other)| self.inner(*face).is_some() && other.says == side(self.face(*face).own_end()))
        {
            Some((face, other)) => {
                let advice = "The mesh is folded over their common face: mesh that place again";
                Err(self.overlap(self.own_cell(face), other, advice))
            }
            None => Ok(()),
        }
    }

    fn witness(&self, cell: CellId, says: u64) -> Witness {
        Witness { tag: self.cells[cell.index()].tag, centroid: self.map(cell).centroid(), says }
    }

    fn overlap(&self, cell: CellId, other: Witness, advice: &str) -> Error {
        if other.tag == self.cells[cell.index()].tag {
            let what = "cannot be split, since it does not see all its faces from its centre. Cut it into convex cells";
            return Error::input(format!("{}, {what}.", self.describe_cell(cell)));
        }
        let other = self.describe_element(other.tag, other.centroid);
        Error::input(format!("{}, overlaps {other}. {advice}.", self.describe_cell(cell)))
    }
}

/// A point, and the number of a cell that does not count as holding it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Place {
    point: Point,
    except: u64,
}

/// A cell's answer to a check, and enough to name it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Witness {
    says: u64,
    tag: u64,
    centroid: Point,
}

fn longest_edge(map: &CellMap) -> f64 {
    edges(map.dimension).iter().map(|&[i, j]| vector::distance(map.corners[i], map.corners[j])).fold(0.0, f64::max)
}

/// Whether the cell's least height is lost in rounding. Cells stretched a million times are not flat.
fn is_flat(map: &CellMap) -> bool {
    let longest = longest_edge(map);
    let largest_facet = (0..=map.dimension).map(|facet| map.facet_determinant(facet)).fold(0.0, f64::max);
    let height = 1e-12 * longest + vector::rounding(&map.corners[0][..map.dimension]);
    map.determinant().abs() <= height * largest_facet + 4.0 * f64::EPSILON * longest.powi(map.dimension as i32)
}

fn is_tangled(map: &CellMap) -> bool {
    let corner = |i| map.tangents(std::array::from_fn(|k| if k == i { 1.0 } else { 0.0 }));
    map.bulges.is_some() && changes_sign(map.dimension, &std::array::from_fn(corner), map.determinant(), 5)
}

/// Whether the determinant of a Jacobian that is linear between those at the corners loses the sign of `reference`.
///
/// It keeps the sign if its Bézier coefficients do. Where they leave a doubt, the children are asked.
fn changes_sign(dimension: usize, jacobians: &[[Point; 3]; 4], reference: f64, depth: usize) -> bool {
    let mixed = |i: usize, j: usize, k: usize| {
        vector::determinant([jacobians[i][0], jacobians[j][1], jacobians[k][2]]) / reference
    };
    if (0..=dimension).any(|i| mixed(i, i, i) <= 0.0) {
        return true;
    }
    let coefficient =
        |i, j, k| mixed(i, j, k) + mixed(i, k, j) + mixed(j, i, k) + mixed(j, k, i) + mixed(k, i, j) + mixed(k, j, i);
    let certain = (0..=dimension).all(|i| (0..=i).all(|j| (0..=j).all(|k| coefficient(i, j, k) > 0.0)));
    if certain || depth == 0 {
        return false;
    }
    (0..1 << dimension).any(|child| {
        let at = |halves: [u8; 4]| {
            let column =
                |c: usize| (0..4).fold([0.0; 3], |sum, i| add_scaled(sum, 0.5 * f64::from(halves[i]), jacobians[i][c]));
            std::array::from_fn(column)
        };
        changes_sign(dimension, &child_corners(dimension, child).map(at), reference, depth - 1)
    })
}
