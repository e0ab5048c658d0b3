//! Gives each cell its region and each boundary face its entry: the first that matches.

use std::collections::BTreeSet;

use super::{Case, Coefficient, Selection, groups};
use crate::expression::{Expr, Points, Program};
use crate::mesh::{CellId, FaceId, Mesh, Point};
use crate::{Error, Result};

/// Centroids of cells, or of faces with their normals.
pub struct Centroids<'a> {
    mesh: &'a Mesh,
    x: [Vec<f64>; 3],
    normal: [Vec<f64>; 3],
}

fn by_axis(points: impl Iterator<Item = Point>) -> [Vec<f64>; 3] {
    let (x, y, z) = points.map(|[x, y, z]| (x, y, z)).collect();
    [x, y, z]
}

impl<'a> Centroids<'a> {
    pub fn cells(mesh: &'a Mesh, cells: impl Iterator<Item = CellId>) -> Self {
        let x = by_axis(cells.map(|cell| mesh.map(cell).centroid()));
        Self { mesh, x, normal: Default::default() }
    }

    fn faces(mesh: &'a Mesh, faces: impl Iterator<Item = FaceId> + Clone) -> Self {
        let x = by_axis(faces.clone().map(|face| mesh.face_centroid(face)));
        Self { mesh, x, normal: by_axis(faces.map(|face| mesh.face_normal(face))) }
    }

    pub fn describe(&self, point: usize) -> String {
        self.mesh.describe_point(self.x.each_ref().map(|axis| axis[point]))
    }

    /// The values at time 0.
    pub fn sample(&self, expr: &Expr) -> Result<Vec<f64>> {
        let [x, normal] = [&self.x, &self.normal].map(|axes| axes.each_ref().map(Vec::as_slice));
        let mut values = vec![0.0; x[0].len()];
        Program::compile(std::slice::from_ref(expr)).evaluate(&Points { x, normal, time: 0.0, u: &[] }, &mut values)?;
        Ok(values)
    }

    pub fn test(&self, condition: &Coefficient) -> Result<Vec<bool>> {
        let values = self.sample(&condition.expr)?;
        match values.iter().position(|value| value.is_nan()) {
            Some(point) => Err(condition.error(format_args!("is undefined at {}", self.describe(point)))),
            None => Ok(values.iter().map(|&value| value != 0.0).collect()),
        }
    }
}

/// What an entry can select: cells, or boundary faces.
trait Member: Copy {
    const NOUN: &str;
    const CODIMENSION: usize;

    fn groups(self, mesh: &Mesh) -> &[u32];
    fn points(mesh: &Mesh, members: impl Iterator<Item = Self> + Clone) -> Centroids<'_>;
}

impl Member for CellId {
    const NOUN: &str = "cell";
    const CODIMENSION: usize = 0;

    fn groups(self, mesh: &Mesh) -> &[u32] {
        mesh.cell_groups(self)
    }

    fn points(mesh: &Mesh, members: impl Iterator<Item = Self> + Clone) -> Centroids<'_> {
        Centroids::cells(mesh, members)
    }
}

impl Member for FaceId {
    const NOUN: &str = "boundary face";
    const CODIMENSION: usize = 1;

    fn groups(self, mesh: &Mesh) -> &[u32] {
        mesh.face_groups(self)
    }

    fn points(mesh: &Mesh, members: impl Iterator<Item = Self> + Clone) -> Centroids<'_> {
        Centroids::faces(mesh, members)
    }
}

/// The region of each cell; `regions.len()` for a cell in none.
pub fn label_cells(case: &Case, mesh: &Mesh) -> Result<Vec<u32>> {
    let cells: Vec<_> = mesh.cells().collect();
    let entries = assign(mesh, &cells, case.regions.iter().map(|region| &region.selection))?;
    Ok(entries.iter().map(|entry| entry.unwrap_or(case.regions.len() as u32)).collect())
}

/// The boundary entry of each face; 0 for an interior face.
pub fn label_faces(case: &Case, mesh: &Mesh) -> Result<Vec<u32>> {
    let faces: Vec<_> = mesh.boundary_faces().collect();
    let entries = assign(mesh, &faces, case.boundaries.iter().map(|boundary| &boundary.selection))?;
    let mut labels = vec![0; mesh.face_count()];
    let mut left = Vec::new();
    for (face, entry) in faces.into_iter().zip(entries) {
        match entry {
            Some(entry) => labels[face.index()] = entry,
            None => left.push(face),
        }
    }
    if left.is_empty() { Ok(labels) } else { Err(uncovered(case, mesh, &left)) }
}

/// The first of `selections` that takes each of `members`.
fn assign<'a, M: Member>(
    mesh: &Mesh,
    members: &[M],
    selections: impl Iterator<Item = &'a Selection>,
) -> Result<Vec<Option<u32>>> {
    let mut entries = vec![None; members.len()];
    for (entry, selection) in (0..).zip(selections) {
        let mut wanted = vec![false; mesh.groups().len()];
        for name in &selection.on {
            for group in groups::resolve(mesh, name, mesh.dimension() - M::CODIMENSION)? {
                wanted[group as usize] = true;
            }
        }
        let nothing = |why: &str| Err(selection.origin.error(format_args!("selects no {}: {why}", M::NOUN)));
        let in_groups = |member: M| selection.on.is_empty() || member.groups(mesh).iter().any(|&g| wanted[g as usize]);
        let mut chosen: Vec<usize> = (0..members.len()).filter(|&index| in_groups(members[index])).collect();
        if chosen.is_empty() {
            return nothing(match M::CODIMENSION {
                0 => "its groups are empty",
                _ => "the faces that it names are all interior, or joined by mesh.periodic",
            });
        }
        let candidates = chosen.len();
        chosen.retain(|&index| entries[index].is_none());
        if chosen.is_empty() {
            return nothing("earlier entries take them all, and the first match wins; move it up or remove it");
        }
        if let Some(condition) = &selection.condition {
            let shadowed = chosen.len() < candidates;
            let passes = M::points(mesh, chosen.iter().map(|&index| members[index])).test(condition)?;
            chosen = chosen.into_iter().zip(passes).filter_map(|(index, passes)| passes.then_some(index)).collect();
            if chosen.is_empty() {
                let among = if shadowed { " that earlier entries leave" } else { "" };
                let message =
                    format!("selects no {}: it holds at none of the centroids{among}; {}", M::NOUN, extent(mesh));
                return Err(condition.error(message));
            }
        }
        for index in chosen {
            entries[index] = Some(entry);
        }
    }
    Ok(entries)
}

/// Words the mesh's bounding box, which shows a mistake of units at once.
pub fn extent(mesh: &Mesh) -> String {
    let [lower, upper] = mesh.bounds().map(|corner| mesh.describe_point(corner));
    format!("the mesh reaches from {lower} to {upper}")
}

fn uncovered(case: &Case, mesh: &Mesh, faces: &[FaceId]) -> Error {
    let indices: BTreeSet<_> = faces.iter().flat_map(|&face| mesh.face_groups(face)).collect();
    let in_groups = || indices.iter().map(|&&index| &mesh.groups()[index as usize]);
    let loose = faces.iter().filter(|&&face| mesh.face_groups(face).is_empty()).count();
    let whereabouts = match (groups::list(in_groups()), loose) {
        (none, _) if none.is_empty() => "They are in no physical group".to_owned(),
        (list, 0) => format!("They are in the groups {list}"),
        (list, _) => format!("They are in the groups {list}, and {loose} of them in none"),
    };
    let references: Vec<_> = in_groups().map(|group| groups::reference(mesh, group)).collect();
    let on = if loose == 0 { format!("  on = [{}]\n", references.join(", ")) } else { String::new() };
    case.origin("").error(format_args!(
        "no [[boundary]] entry takes {} of the boundary faces, such as the one at {}\n\
         {whereabouts}. Add this after the other entries, with the condition that holds there:\n  \
         [[boundary]]\n{on}  diffusive_flux = 0",
        faces.len(),
        mesh.describe_point(mesh.face_centroid(faces[0])),
    ))
}
