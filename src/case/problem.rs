//! A case joined with its mesh.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::division::divide;
use super::selection::{self, Centroids, extent};
use super::{Case, Coefficient, Material, geometry};
use crate::Result;
use crate::mesh::{Located, Locator, Mesh, Point};

/// One actor's part of a case that is ready to solve.
pub struct Problem {
    /// Its boundary entries go by face label.
    pub case: Arc<Case>,
    /// Scaled, joined, refined, labelled and partitioned.
    pub mesh: Arc<Mesh>,
    /// By cell label: one for each region, then the case's own equation if any cell is left to it.
    pub materials: Vec<Material>,
    /// All within the mesh.
    pub probes: Vec<Point>,
}

impl Problem {
    /// Collective.
    pub fn new(actor: &mut Actor, case: Arc<Case>) -> Result<Self> {
        let mut mesh = geometry::build(actor, &case)?;
        let cell_labels = selection::label_cells(actor, &case, &mesh)?;
        let materials = materials(actor, &case, &mesh, &cell_labels)?;
        let face_labels = selection::label_faces(actor, &case, &mesh)?;
        mesh.set_labels(cell_labels, face_labels);
        let owners = divide(actor, &mesh, &materials, case.first_time())?;
        let mesh = mesh.migrated(actor, &owners)?;
        case.localise_fields(actor, &mesh)?;
        let probes = probes(actor, &case, &mesh)?;
        Ok(Self { case, mesh: Arc::new(mesh), materials, probes })
    }

    /// All but the initial and the exact solution.
    pub fn coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        let data = self.case.boundaries.iter().flat_map(|boundary| boundary.data()).map(|(_, datum)| datum);
        self.materials.iter().flat_map(Material::coefficients).chain(data)
    }

    /// Collective. The actor for each cell of a refinement of the mesh.
    pub fn divide(&self, actor: &mut Actor, mesh: &Mesh) -> Result<Vec<u32>> {
        divide(actor, mesh, &self.materials, self.case.first_time())
    }
}

fn materials(actor: &mut Actor, case: &Case, mesh: &Mesh, labels: &[u32]) -> Result<Vec<Material>> {
    let mut has_rest = [f64::from(labels.contains(&(case.regions.len() as u32)))];
    actor.max(&mut has_rest)?;
    let (rest, mut materials) = ((has_rest[0] > 0.0).then_some(&case.equation), Vec::new());
    for (label, equation) in (0..).zip(case.regions.iter().map(|region| &region.equation).chain(rest)) {
        let material = Material::new(case, equation, mesh.dimension())?;
        let cells = mesh.cells().filter(|cell| labels[cell.index()] == label);
        material.diffusivity.check_symmetry(|| Centroids::cells(mesh, cells))?;
        materials.push(material);
    }
    if let Some(exact) = materials.iter().find_map(|material| material.exact.as_ref())
        && materials.iter().any(|material| material.exact.is_none())
    {
        return Err(exact.error("an error norm needs the exact solution on every cell; give equation.exact too"));
    }
    Ok(materials)
}

fn probes(actor: &mut Actor, case: &Case, mesh: &Mesh) -> Result<Vec<Point>> {
    if case.output.probes.is_empty() {
        return Ok(Vec::new());
    }
    let (plane, origin) = (mesh.bounds()[0][2], |index: usize| case.origin(&format!("output.probes.{index}")));
    let point = |(index, coordinates): (usize, &Vec<f64>)| match (&coordinates[..], mesh.dimension()) {
        (&[x, y, z], 3) => Ok([x, y, z]),
        (&[x, y], 2) => Ok([x, y, plane]),
        (&[x, y, z], 2) if (z - plane).abs() <= 1e-9 * mesh.length_scale() && !origin(index).has_decimal_comma() => {
            Ok([x, y, plane])
        }
        (_, dimension) => Err(origin(index).wrong_length(coordinates.len(), dimension, "coordinates")),
    };
    let points = case.output.probes.iter().enumerate().map(point).collect::<Result<Vec<_>>>()?;
    let places = Locator::new(mesh).locate_among_actors(actor, mesh, &points)?;
    match places.iter().position(|&place| place == Located::Outside) {
        Some(index) => {
            let point = mesh.describe_point(points[index]);
            Err(origin(index).error(format_args!("the probe {point} is in no cell; {}", extent(mesh))))
        }
        None => Ok(points),
    }
}
