//! Gives interior faces their interfaces, and each interface its direction.

use macrohdg_runtime::Actor;

use super::material::vector;
use super::selection::{Centroids, Member, assign};
use super::{Coefficient, Components, Physics};
use crate::Result;
use crate::expression::{Expr, Variable};
use crate::mesh::{FaceId, Mesh};

/// An interior face, on the actor that has its inner cell.
#[derive(Clone, Copy)]
struct Interior(FaceId);

impl Member for Interior {
    const NOUN: &str = "interior face";
    const ABSENCE: &str = "its faces are all on the boundary, or periodic";
    const CODIMENSION: usize = 1;

    fn groups(self, mesh: &Mesh) -> &[u32] {
        mesh.face_groups(self.0)
    }

    fn density(self, mesh: &Mesh, point: [f64; 4]) -> f64 {
        mesh.face_density(self.0, point)
    }

    /// Around the centroid, and not at it: a face that crosses a plane may have its centroid in it.
    fn test(mesh: &Mesh, faces: impl Iterator<Item = Self> + Clone, condition: &Coefficient) -> Result<Vec<bool>> {
        const SHARE: f64 = 0.01;
        let around =
            |Self(face)| (0..mesh.dimension()).map(move |k| [mesh.face_point(face, k, SHARE), mesh.face_normal(face)]);
        let passes = Centroids::of_points(mesh, &Vec::from_iter(faces.flat_map(around))).test(condition)?;
        Ok(passes.chunks(mesh.dimension()).map(|all| !all.contains(&false)).collect())
    }
}

/// Collective. Labels the faces of each interface with its number, counted from one. Gives their directions, as cosines
/// with the normal.
pub fn label(actor: &mut Actor, physics: &Physics, mesh: &Mesh, labels: &mut [u32]) -> Result<Vec<Expr>> {
    if physics.interfaces.is_empty() {
        return Ok(Vec::new());
    }
    let faces = Vec::from_iter(
        mesh.faces().filter(|&face| !mesh.is_boundary(face) && mesh.inner(face).is_some()).map(Interior),
    );
    let entries = assign(actor, mesh, &faces, physics.interfaces.iter().map(|interface| &interface.entry.selection))?;
    let (mut facing, centre) = (vec![[0.0; 3]; physics.interfaces.len()], [1.0 / mesh.dimension() as f64; 4]);
    for (Interior(face), entry) in faces.into_iter().zip(entries).filter_map(|(face, entry)| Some((face, entry?))) {
        labels[face.index()] = 1 + entry;
        let sums = facing[entry as usize].iter_mut().zip(mesh.face_normal(face));
        sums.for_each(|(sum, normal)| *sum += normal.abs() * mesh.face_density(face, centre));
    }
    for (face, theirs) in mesh.swap(actor, |face| labels[face.index()])? {
        labels[face.index()] = labels[face.index()].max(theirs);
    }
    actor.sum(facing.as_flattened_mut())?;
    let cosine = |(given, facing): (&Option<Components>, [f64; 3])| {
        let Some(given) = given else {
            // Round-off must not decide a tie.
            let most =
                (1..3).fold(0, |most, axis| if facing[axis] > (1.0 + 1e-6) * facing[most] { axis } else { most });
            return Ok(Expr::variable(Variable::normal(most)));
        };
        let way = vector(given, mesh.dimension())?.map(|component| component.expr);
        let uses_more =
            |one: &Expr| one.uses_state() || (0..3).map(Variable::normal).chain([Variable::T]).any(|v| one.uses(v));
        if way.iter().all(Expr::is_zero) || way.iter().any(uses_more) {
            return Err(given.origin.error(
                "cannot be zero, or use more than x, y and z; give the way in which the flux counts as positive",
            ));
        }
        let along = (0..3).map(|axis| &way[axis] * Expr::variable(Variable::normal(axis))).sum::<Expr>();
        Ok(along / way.iter().map(|one| one * one).sum::<Expr>().sqrt())
    };
    physics.interfaces.iter().map(|interface| &interface.direction).zip(facing).map(cosine).collect()
}
