//! Joins two parts of the boundary that match by a translation.

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::Actor;
use rustc_hash::{FxHashMap, FxHashSet};

use super::actor_boxes::ActorBoxes;
use super::embedding::{Slot, tables};
use super::skeleton::{End, Face};
use super::tree::{Bounds, Tree};
use super::vector::{self, distance};
use super::{FaceId, Mesh, NONE, Point};
use crate::rendezvous::{ask, home, route};
use crate::{Error, Result};

/// How far the vertices of a pair may miss each other, relative to the face's shortest edge.
const TOLERANCE: f64 = 1e-5;

const ADVICE: &str = "Both sides need the same mesh: in Gmsh, declare them with Periodic Curve or Periodic Surface";

/// A boundary face, as another actor must know it to find its partner.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Facet {
    /// In 2D the last is repeated.
    points: [Point; 3],
    vertices: [u64; 3],
    centroid: Point,
    normal: Point,
    tolerance: f64,
    level: u64,
    end: End,
}

impl Mesh {
    /// Collective. The mesh in which each boundary face in the groups `first` is one face with its translate in the
    /// groups `second`.
    pub fn join_periodic(self, actor: &mut Actor, first: &[u32], second: &[u32]) -> Result<Mesh> {
        let names = [first, second].map(|groups| self.describe_groups(groups));
        let refuse =
            |reason: String| Error::input(format!("{} and {} cannot be periodic: {reason}", names[0], names[1]));
        let [from, to] = [first, second].map(|groups| self.boundary_faces_in(groups));
        let common = from.iter().filter(|face| to.binary_search(face).is_ok());
        let mut counts = [from.len(), to.len(), common.count()].map(|count| count as f64);
        actor.sum(&mut counts)?;
        if let Some(empty) = counts[..2].iter().position(|&count| count == 0.0) {
            return Err(refuse(format!("{} has no boundary faces, or is already in another pair", names[empty])));
        } else if counts[2] > 0.0 {
            return Err(refuse("they have faces in common. Name two opposite sides".into()));
        } else if counts[0] != counts[1] {
            return Err(refuse(format!("they have {} and {} faces. {ADVICE}", counts[0], counts[1])));
        }

        let [here, there] = [&from, &to].map(|faces| Vec::from_iter(faces.iter().map(|&face| self.facet(face))));
        let mut centre =
            |facets: &[Facet]| Bounds::around(facets.iter().flat_map(|facet| facet.points)).over_actors(actor);
        let shift = vector::sub(centre(&there)?.centre(), centre(&here)?.centre());
        if self.revolves() && shift[0].abs() > TOLERANCE * vector::norm(shift) {
            return Err(refuse(
                "they lie at different radii. A body of revolution can repeat only along its axis".into(),
            ));
        }
        let tree = Tree::new(&Vec::from_iter(
            there.iter().map(|facet| Bounds::around([facet.centroid]).widened(facet.tolerance)),
        ));
        let boxes = ActorBoxes::new(actor, tree.bounds())?;
        let holders = |k: usize| boxes.at(vector::add(here[k].centroid, shift)).map(move |holder| (holder, k));
        let questions: Vec<_> = (0..here.len()).flat_map(holders).collect();

        // For each face that is joined, its two ends, and the names that the second side's vertices take.
        let (mut joined, mut images) = (FxHashMap::default(), Vec::new());
        let mut find_partner = |facet: &Facet| {
            let found = tree.find(vector::add(facet.centroid, shift), |k| {
                let partner = self.translate_in(facet, shift, &there[k as usize]);
                Some((to[k as usize], partner.filter(|_| !joined.contains_key(&to[k as usize]))?))
            });
            let Some((face, partner)) = found else {
                return Facet { end: End { number: NONE, ..facet.end }, ..*facet };
            };
            joined.insert(face, [facet.end.seen_from(self.actor), partner.end]);
            images.extend(partner.vertices.into_iter().zip(facet.vertices).take(self.dimension()));
            partner
        };
        let asked = questions.iter().map(|&(holder, k)| (holder, here[k]));
        let answers = ask(actor, asked, |facets| Ok(facets.iter().map(&mut find_partner).collect()))?;
        let found = questions.iter().zip(answers).filter(|(_, partner)| partner.end.number != NONE);
        let partners: FxHashMap<_, _> = found.map(|(&(_, k), partner)| (k, partner)).collect();
        for (k, (&face, facet)) in from.iter().zip(&here).enumerate() {
            let Some(partner) = partners.get(&k) else {
                return Err(refuse(format!(
                    "the face near {}, moved by {}, meets no face that looks the other way. \
                     The sides must match by a translation. {ADVICE}",
                    self.describe_point(facet.centroid),
                    self.describe_point(shift)
                )));
            };
            if partner.end.number == facet.end.number || partner.level != facet.level {
                let cell = self.describe_cell(self.own_cell(face));
                return Err(refuse(format!(
                    "{cell}, would meet itself or an element of another level. Use a finer mesh"
                )));
            }
            joined.insert(face, [facet.end, partner.end.seen_from(self.actor)]);
        }

        let faces = self.faces().filter_map(|face| match joined.get(&face) {
            None => Some(*self.face(face)),
            // Where this actor has both, the first side's face stands for the pair.
            Some([first, _]) if first.owner == self.actor && to.binary_search(&face).is_ok() => None,
            Some(&[first, second]) => {
                Some(Face { is_periodic: 1, ..Face::new(tables(self.dimension()), first, Some(second)) })
            }
        });
        let faces = faces.collect();
        Self::new(self.whole, self.actor, self.cells, self.curves, faces).renamed(actor, images)?.recounted(actor)
    }

    /// Collective. Gives vertices the names of their images, also on the actors that have only an edge or a corner there.
    fn renamed(mut self, actor: &mut Actor, images: Vec<(u64, u64)>) -> Result<Self> {
        let actors = actor.count();
        let images = route(actor, images.into_iter().map(|(name, image)| (home(name, actors), [name, image])))?;
        let images: FxHashMap<_, _> = images.into_iter().map(<(u64, u64)>::from).collect();
        let names = Vec::from_iter(FxHashSet::from_iter(self.cells.iter().flat_map(|cell| cell.vertices)));
        let look_up = |names: &[u64]| Ok(names.iter().map(|name| *images.get(name).unwrap_or(name)).collect());
        let new = ask(actor, names.iter().map(|&name| (home(name, actors), name)), look_up)?;
        let new: FxHashMap<_, _> = names.into_iter().zip(new).collect();
        self.cells.iter_mut().for_each(|cell| cell.vertices = cell.vertices.map(|name| new[&name]));
        Ok(self)
    }

    fn boundary_faces_in(&self, groups: &[u32]) -> Vec<FaceId> {
        self.boundary_faces()
            .filter(|&face| self.face_groups(face).iter().any(|group| groups.contains(group)))
            .collect()
    }

    fn describe_groups(&self, groups: &[u32]) -> String {
        let name = |&index: &u32| {
            let group = &self.groups()[index as usize];
            group.name.as_ref().map_or_else(|| format!("group {}", group.tag), |name| format!("\"{name}\""))
        };
        groups.iter().map(name).collect::<Vec<_>>().join(" + ")
    }

    fn facet(&self, face: FaceId) -> Facet {
        let (end, dimension) = (self.face(face).ends[0], self.dimension());
        let (cell, corners) = (&self.cells[end.index as usize], [0, 1, dimension - 1].map(|k| end.slot.corners()[k]));
        let points = corners.map(|corner| cell.corners[corner]);
        let shortest =
            (0..dimension).map(|k| distance(points[k], points[(k + 1) % dimension])).fold(f64::INFINITY, f64::min);
        Facet {
            vertices: corners.map(|corner| cell.vertices[corner]),
            centroid: self.face_centroid(face),
            normal: self.face_normal(face),
            tolerance: TOLERANCE * shortest + 4.0 * vector::rounding(&points[0][..dimension]),
            level: cell.level,
            points,
            end,
        }
    }

    /// This actor's facet `own` with its vertices in the order of `other`, if it is its translate and looks the other way.
    fn translate_in(&self, other: &Facet, shift: Point, own: &Facet) -> Option<Facet> {
        let (tolerance, dimension) = (other.tolerance.max(own.tolerance), self.dimension());
        let meets = |theirs: Point, ours: Point| distance(vector::add(theirs, shift), ours) <= tolerance;
        if !meets(other.centroid, own.centroid) || vector::dot(other.normal, own.normal) >= 0.0 {
            return None;
        }
        let (mut corners, mut vertices) = ([0; 3], [0; 3]);
        for k in 0..dimension {
            let image = (0..dimension).find(|&image| meets(other.points[k], own.points[image]))?;
            (corners[k], vertices[k]) = (own.end.slot.corners()[image], own.vertices[image]);
        }
        let slot = Slot::matching(&[0, 1, 2, 3][..=dimension], own.end.slot.facet(), &corners[..dimension])?;
        Some(Facet { vertices, end: End { slot, ..own.end }, ..*own })
    }
}
