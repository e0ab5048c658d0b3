//! Gives each cell its region and each boundary face its entry: the first that matches.

use macrohdg_runtime::Actor;

use super::{Boundary, Case, Coefficient, Condition, Origin, Physics, Selection, groups};
use crate::element::Rule;
use crate::expression::{Expr, Points, Program};
use crate::mesh::{CellId, FaceId, Mesh, Point};
use crate::rendezvous::first_words;
use crate::{Error, Result};

/// A point is on the axis if its radius is below this share of the largest.
pub const AXIS_WIDTH: f64 = 1e-9;

/// Centroids of cells, or of faces with their normals.
pub struct Centroids<'a> {
    mesh: &'a Mesh,
    x: [Vec<f64>; 3],
    normal: [Vec<f64>; 3],
    time: f64,
}

fn by_axis(points: impl Iterator<Item = Point>) -> [Vec<f64>; 3] {
    let (x, y, z) = points.map(|[x, y, z]| (x, y, z)).collect();
    [x, y, z]
}

impl<'a> Centroids<'a> {
    pub fn cells(mesh: &'a Mesh, cells: impl Iterator<Item = CellId>) -> Self {
        let x = by_axis(cells.map(|cell| mesh.map(cell).centroid()));
        Self { mesh, x, normal: Default::default(), time: 0.0 }
    }

    pub fn faces(mesh: &'a Mesh, faces: impl Iterator<Item = FaceId> + Clone) -> Self {
        let x = by_axis(faces.clone().map(|face| mesh.face_centroid(face)));
        Self { mesh, x, normal: by_axis(faces.map(|face| mesh.face_normal(face))), time: 0.0 }
    }

    /// Any points, with these normals.
    pub fn of_points(mesh: &'a Mesh, points: &[[Point; 2]]) -> Self {
        let [x, normal] = [0, 1].map(|k| by_axis(points.iter().map(|pair| pair[k])));
        Self { mesh, x, normal, time: 0.0 }
    }

    /// For values at another time than 0.
    pub fn at(self, time: f64) -> Self {
        Self { time, ..self }
    }

    pub fn describe(&self, point: usize) -> String {
        self.mesh.describe_point(self.x.each_ref().map(|axis| axis[point]))
    }

    pub fn sample(&self, expr: &Expr) -> Result<Vec<f64>> {
        let [x, normal] = [&self.x, &self.normal].map(|axes| axes.each_ref().map(Vec::as_slice));
        let mut values = vec![0.0; x[0].len()];
        Program::compile(std::slice::from_ref(expr))
            .evaluate(&Points { normal, ..Points::new(x, self.time) }, &mut values)?;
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

/// What an entry can select: cells, boundary faces or interior ones.
pub trait Member: Copy {
    const NOUN: &str;
    /// Why a group has none.
    const ABSENCE: &str;
    const CODIMENSION: usize;

    fn groups(self, mesh: &Mesh) -> &[u32];
    fn test(mesh: &Mesh, members: impl Iterator<Item = Self> + Clone, condition: &Coefficient) -> Result<Vec<bool>>;
    fn density(self, mesh: &Mesh, point: [f64; 4]) -> f64;
}

impl Member for CellId {
    const NOUN: &str = "cell";
    const ABSENCE: &str = "it is empty";
    const CODIMENSION: usize = 0;

    fn groups(self, mesh: &Mesh) -> &[u32] {
        mesh.cell_groups(self)
    }

    fn density(self, mesh: &Mesh, point: [f64; 4]) -> f64 {
        mesh.cell_density(self, point)
    }

    fn test(mesh: &Mesh, members: impl Iterator<Item = Self> + Clone, condition: &Coefficient) -> Result<Vec<bool>> {
        Centroids::cells(mesh, members).test(condition)
    }
}

impl Member for FaceId {
    const NOUN: &str = "boundary face";
    const ABSENCE: &str = "its faces are all interior, or joined by mesh.periodic";
    const CODIMENSION: usize = 1;

    fn groups(self, mesh: &Mesh) -> &[u32] {
        mesh.face_groups(self)
    }

    fn density(self, mesh: &Mesh, point: [f64; 4]) -> f64 {
        mesh.face_density(self, point)
    }

    fn test(mesh: &Mesh, members: impl Iterator<Item = Self> + Clone, condition: &Coefficient) -> Result<Vec<bool>> {
        Centroids::faces(mesh, members).test(condition)
    }
}

/// Collective. Of the members that all actors give.
pub fn measure<M: Member>(actor: &mut Actor, mesh: &Mesh, members: impl Iterator<Item = M>) -> Result<f64> {
    // Exact for any cell. A curved face's density is no polynomial.
    let Rule { points, weights } =
        Rule::new(mesh.dimension() - M::CODIMENSION, if M::CODIMENSION == 0 { 4 } else { 10 });
    let of_one = |member: M| {
        points.iter().zip(&weights).map(|(&point, weight)| weight * member.density(mesh, point)).sum::<f64>()
    };
    let mut sum = [members.map(of_one).sum()];
    actor.sum(&mut sum)?;
    Ok(sum[0])
}

/// Collective. The region of each cell; `regions.len()` for a cell in none.
pub fn label_cells(actor: &mut Actor, physics: &Physics, mesh: &Mesh) -> Result<Vec<u32>> {
    let cells: Vec<_> = mesh.cells().collect();
    let entries = assign(actor, mesh, &cells, physics.regions.iter().map(|region| &region.selection))?;
    Ok(entries.iter().map(|entry| entry.unwrap_or(physics.regions.len() as u32)).collect())
}

/// Collective. The boundary entry of each face; 0 for an interior face. The axis gets an entry of its own, without a flux.
pub fn label_faces(actor: &mut Actor, case: &Case, physics: &mut Physics, mesh: &Mesh) -> Result<Vec<u32>> {
    let faces: Vec<_> = mesh.boundary_faces().collect();
    let mut entries = assign(actor, mesh, &faces, physics.boundaries.iter().map(|boundary| &boundary.selection))?;
    if mesh.revolves() {
        take_out_the_axis(actor, physics, mesh, faces.iter().zip(&mut entries))?;
    }
    let mut labels = vec![0; mesh.face_count()];
    let mut left = Vec::new();
    for (face, entry) in faces.into_iter().zip(entries) {
        match entry {
            Some(entry) => labels[face.index()] = entry,
            None => left.push(face),
        }
    }
    let mut any = [left.len() as f64];
    actor.max(&mut any)?;
    if any[0] == 0.0 { Ok(labels) } else { Err(uncovered(actor, case, physics, mesh, &left)?) }
}

/// Collective.
fn take_out_the_axis<'a>(
    actor: &mut Actor,
    physics: &mut Physics,
    mesh: &Mesh,
    faces: impl Iterator<Item = (&'a FaceId, &'a mut Option<u32>)>,
) -> Result<()> {
    let is_idle = |boundary: &Boundary| matches!(&boundary.condition, Condition::DiffusiveFlux(flux) | Condition::TotalFlux(flux) if flux.expr.is_zero());
    let (mut off_axis, boundaries) = (vec![0.0; physics.boundaries.len()], &mut physics.boundaries);
    for (&face, entry) in faces {
        if mesh.face_centroid(face)[0] > AXIS_WIDTH * mesh.bounds()[1][0] {
            entry.iter().for_each(|&entry| off_axis[entry as usize] = 1.0);
        } else if !entry.is_some_and(|entry| is_idle(&boundaries[entry as usize])) {
            *entry = Some(boundaries.len() as u32);
        }
    }
    actor.max(&mut off_axis)?;
    if let Some((boundary, _)) =
        boundaries.iter().zip(off_axis).find(|(boundary, off)| *off == 0.0 && !is_idle(boundary))
    {
        return Err(boundary.selection.origin.error(
            "takes only the axis, which has no area and so no condition. Leave the entry out; a [[supply]] can lie along the axis",
        ));
    }
    boundaries.push(Boundary::unnamed(Condition::DiffusiveFlux(Coefficient::new("boundary", 0.0))));
    Ok(())
}

/// Collective. The first of `selections` that takes each of `members`.
pub fn assign<'a, M: Member>(
    actor: &mut Actor,
    mesh: &Mesh,
    members: &[M],
    selections: impl Iterator<Item = &'a Selection>,
) -> Result<Vec<Option<u32>>> {
    let mut entries: Vec<Option<u32>> = vec![None; members.len()];
    for (entry, selection) in (0..).zip(selections) {
        let mut wanted = vec![false; mesh.groups().len()];
        let resolve = |name| groups::resolve(mesh, name, mesh.dimension() - M::CODIMENSION);
        let of_names = selection.on.iter().map(resolve).collect::<Result<Vec<_>>>()?;
        of_names.iter().flatten().for_each(|&group| wanted[group as usize] = true);
        let nothing = |why: &str| Err(selection.origin.error(format_args!("selects no {}: {why}", M::NOUN)));
        let in_groups = |member: M| selection.on.is_empty() || member.groups(mesh).iter().any(|&g| wanted[g as usize]);
        let mut chosen: Vec<usize> = (0..members.len()).filter(|&index| in_groups(members[index])).collect();
        let named = chosen.len();
        chosen.retain(|&index| entries[index].is_none());
        let free = chosen.len();
        if let Some(condition) = &selection.condition {
            let passes = M::test(mesh, chosen.iter().map(|&index| members[index]), condition)?;
            chosen = chosen.into_iter().zip(passes).filter_map(|(index, passes)| passes.then_some(index)).collect();
        }
        let mut counts = [named, free, chosen.len()].map(|count| count as f64);
        actor.sum(&mut counts)?;
        match (counts, &selection.condition) {
            ([0.0, ..], _) if !selection.on.is_empty() && mesh.has_lost_its_groups() => {
                return nothing(
                    "the file names its groups but puts no element in any, as Gmsh does with Mesh.SaveAll in format 2.2. \
                     Save the mesh without SaveAll, or with `-format msh41`",
                );
            }
            ([0.0, ..], _) => return nothing(M::ABSENCE),
            ([_, 0.0, _], _) => {
                return nothing("earlier entries take them all, and the first match wins; move it up or remove it");
            }
            ([named, free, 0.0], Some(condition)) => {
                let among = if free < named { " that earlier entries leave" } else { "" };
                let message =
                    format!("selects no {}: it holds at none of the centroids{among}; {}", M::NOUN, extent(mesh));
                return Err(condition.error(message));
            }
            _ => {}
        }
        if of_names.len() > 1 {
            // For each name: its members, those that earlier entries leave, and those that this one takes.
            let count = |groups: &Vec<u32>| {
                let is_in = |index: &usize| members[*index].groups(mesh).iter().any(|group| groups.contains(group));
                let own = (0..members.len()).filter(is_in);
                [
                    own.clone().count(),
                    own.filter(|&index| entries[index].is_none()).count(),
                    chosen.iter().copied().filter(is_in).count(),
                ]
            };
            let mut counts = Vec::from_iter(of_names.iter().map(|groups| count(groups).map(|count| count as f64)));
            actor.sum(counts.as_flattened_mut())?;
            for (name, [all, free, _]) in
                selection.on.iter().zip(counts).filter(|(_, counts)| counts[2] == 0.0 && actor.id() == 0)
            {
                let why = match (free > 0.0, all > 0.0) {
                    (true, _) => "`where` holds nowhere on it",
                    (_, true) => "earlier entries take all of it, and the first match wins",
                    _ => M::ABSENCE,
                };
                name.origin.warn(format_args!("this entry does nothing on `{name}`: {why}. Take it out of the list"));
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

/// A point or a vector of the case, in the mesh's dimension. In 2D, z is `plane`.
pub fn point(mesh: &Mesh, coordinates: &[f64], origin: &Origin, plane: f64) -> Result<Point> {
    match (coordinates, mesh.dimension()) {
        (&[x, y, z], 3) => Ok([x, y, z]),
        (&[x, y], 2) => Ok([x, y, plane]),
        (&[x, y, z], 2) if (z - plane).abs() <= 1e-9 * mesh.length_scale() && !origin.has_decimal_comma() => {
            Ok([x, y, plane])
        }
        (_, dimension) => Err(origin.wrong_length(coordinates.len(), dimension, "coordinates")),
    }
}

/// Collective. The error for these boundary faces, which no entry takes.
fn uncovered(actor: &mut Actor, case: &Case, physics: &Physics, mesh: &Mesh, faces: &[FaceId]) -> Result<Error> {
    let mut counts = vec![0.0; 2 + mesh.groups().len()];
    for groups in faces.iter().map(|&face| mesh.face_groups(face)) {
        (counts[0], counts[1]) = (counts[0] + 1.0, counts[1] + f64::from(groups.is_empty()));
        groups.iter().for_each(|&group| counts[2 + group as usize] += 1.0);
    }
    actor.sum(&mut counts)?;
    let example = first_words(actor, faces.first().map(|&face| mesh.describe_point(mesh.face_centroid(face))))?;
    let in_groups =
        || mesh.groups().iter().zip(&counts[2..]).filter(|&(_, &count)| count > 0.0).map(|(group, _)| group);
    let loose = counts[1] as usize;
    let whereabouts = match (groups::list(in_groups()), loose) {
        (none, _) if none.is_empty() => "They are in no physical group".to_owned(),
        (list, 0) => format!("They are in the groups {list}"),
        (list, _) => format!("They are in the groups {list}, and {loose} of them in none"),
    };
    let references: Vec<_> = in_groups().map(|group| groups::reference(mesh, group)).collect();
    let on = if loose == 0 { format!("  on = [{}]\n", references.join(", ")) } else { String::new() };
    let list = physics.list("boundary");
    Ok(case.origin("").error(format_args!(
        "no [[{list}]] entry takes {} of the boundary faces, such as the one at {}\n\
         {whereabouts}. Add this after the other entries, with the condition that holds there:\n  \
         [[{list}]]\n{on}  diffusive_flux = 0",
        counts[0],
        example.unwrap_or_default(),
    )))
}
