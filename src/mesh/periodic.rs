//! Joins two parts of the boundary that match by a translation.

use super::embedding::Slot;
use super::skeleton::{Contact, FaceDetail, SkeletonBuilder};
use super::tree::{Bounds, Tree};
use super::vector::{self, distance};
use super::{FaceId, Mesh, Point};
use crate::{Error, Result};

/// How far the vertices of a pair may miss each other, relative to the face's shortest edge.
const TOLERANCE: f64 = 1e-5;

const ADVICE: &str = "Both sides need the same mesh: in Gmsh, declare them with Periodic Curve or Periodic Surface";

impl Mesh {
    /// The mesh in which each boundary face in the groups `first` is one face with its translate in the groups `second`.
    pub fn join_periodic(&self, first: &[u32], second: &[u32]) -> Result<Mesh> {
        let names = [first, second].map(|groups| self.describe_groups(groups));
        let refuse =
            |reason: String| Error::input(format!("{} and {} cannot be periodic: {reason}", names[0], names[1]));
        let [from, to] = [first, second].map(|groups| self.boundary_faces_in(groups));
        if let Some(empty) = [&from, &to].iter().position(|faces| faces.is_empty()) {
            return Err(refuse(format!("{} has no boundary faces, or is already in another pair", names[empty])));
        }
        if from.iter().any(|face| to.binary_search(face).is_ok()) {
            return Err(refuse("they have faces in common. Name two opposite sides".into()));
        }
        if from.len() != to.len() {
            return Err(refuse(format!("they have {} and {} faces. {ADVICE}", from.len(), to.len())));
        }

        let centre = |faces: &[FaceId]| Bounds::around(faces.iter().flat_map(|&face| self.face_points(face))).centre();
        let shift = vector::sub(centre(&to), centre(&from));
        let around = |&face: &FaceId| Bounds::around([self.face_centroid(face)]).widened(self.matching_tolerance(face));
        let tree = Tree::new(&to.iter().map(around).collect::<Vec<_>>());
        let mut partners = vec![None; self.face_count()];
        let mut absorbed = vec![false; self.face_count()];
        for &face in &from {
            let centroid = self.face_centroid(face);
            let found = tree.find(vector::add(centroid, shift), |item| {
                let other = to[item as usize];
                Some((other, self.contact_of_translate(face, shift, other).filter(|_| !absorbed[other.index()])?))
            });
            let Some((other, contact)) = found else {
                return Err(refuse(format!(
                    "the face near {}, moved by {}, meets no face that looks the other way. \
                     The sides must match by a translation. {ADVICE}",
                    self.describe_point(centroid),
                    self.describe_point(shift)
                )));
            };
            let cell = self.face(face).inner;
            if contact.0 == cell || self.level(contact.0) != self.level(cell) {
                let cell = self.describe_cell(cell);
                return Err(refuse(format!(
                    "{cell}, would meet itself or an element of another level. Use a finer mesh"
                )));
            }
            partners[face.index()] = Some(contact);
            absorbed[other.index()] = true;
        }

        let mut builder = SkeletonBuilder::new(self.dimension, &self.cells, self.face_count() - to.len());
        for face in self.faces().filter(|face| !absorbed[face.index()]) {
            let (inner, outer) = self.skeleton.contacts(face);
            match partners[face.index()] {
                Some(partner) => builder.add(inner, Some(partner), &FaceDetail::default()),
                None => builder.add(inner, outer, &self.skeleton.details[face.index()]),
            }
        }
        Ok(Mesh { skeleton: builder.finish(), ..self.clone() })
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

    /// The vertices of a face. In 2D the last is repeated.
    fn face_points(&self, face: FaceId) -> [Point; 3] {
        std::array::from_fn(|k| self.vertex(self.face(face).vertices[k.min(self.dimension - 1)]))
    }

    fn matching_tolerance(&self, face: FaceId) -> f64 {
        let points = self.face_points(face);
        let edge = |k: usize| distance(points[k], points[(k + 1) % self.dimension]);
        let shortest = (0..self.dimension).map(edge).fold(f64::INFINITY, f64::min);
        TOLERANCE * shortest + 4.0 * vector::rounding(&points[0][..self.dimension])
    }

    /// Where `face` lies in the cell behind `other`, if `other` is its translate and looks the other way.
    fn contact_of_translate(&self, face: FaceId, shift: Point, other: FaceId) -> Option<Contact> {
        let tolerance = self.matching_tolerance(face).max(self.matching_tolerance(other));
        let meets = |here: Point, there: Point| distance(vector::add(here, shift), there) <= tolerance;
        if !meets(self.face_centroid(face), self.face_centroid(other))
            || vector::dot(self.face_normal(face), self.face_normal(other)) >= 0.0
        {
            return None;
        }
        let mut images = [0; 3];
        let candidates = &self.face(other).vertices[..self.dimension];
        for (image, point) in images.iter_mut().zip(self.face_points(face)) {
            *image = *candidates.iter().find(|&&vertex| meets(point, self.vertex(vertex)))?;
        }
        let ((cell, slot), _) = self.skeleton.contacts(other);
        Some((cell, Slot::matching(self.cell_vertices(cell), slot.facet(), &images[..self.dimension])?))
    }
}
