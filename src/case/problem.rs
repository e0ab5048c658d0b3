//! A case joined with its mesh.

use std::sync::Arc;

use super::selection::{self, Centroids, extent};
use super::{Case, Material, geometry};
use crate::Result;
use crate::mesh::{Locator, Mesh, Point};

/// A case that is ready to solve.
pub struct Problem {
    /// Its boundary entries go by face label.
    pub case: Arc<Case>,
    /// Scaled, joined, refined and labelled.
    pub mesh: Arc<Mesh>,
    /// By cell label: one for each region, then the case's own equation if any cell is left to it.
    pub materials: Vec<Material>,
    /// All within the mesh.
    pub probes: Vec<Point>,
}

impl Problem {
    pub fn new(case: impl Into<Arc<Case>>) -> Result<Self> {
        let case = case.into();
        let mut mesh = geometry::build(&case)?;
        let cell_labels = selection::label_cells(&case, &mesh)?;
        let materials = materials(&case, &mesh, &cell_labels)?;
        let face_labels = selection::label_faces(&case, &mesh)?;
        mesh.set_labels(cell_labels, face_labels);
        let probes = probes(&case, &mesh)?;
        Ok(Self { case, mesh: Arc::new(mesh), materials, probes })
    }
}

fn materials(case: &Case, mesh: &Mesh, labels: &[u32]) -> Result<Vec<Material>> {
    let rest = labels.contains(&(case.regions.len() as u32)).then_some(&case.equation);
    let mut materials = Vec::new();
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

fn probes(case: &Case, mesh: &Mesh) -> Result<Vec<Point>> {
    if case.output.probes.is_empty() {
        return Ok(Vec::new());
    }
    let locator = Locator::new(mesh);
    let plane = mesh.vertex(0)[2];
    let place = |(index, coordinates): (usize, &Vec<f64>)| {
        let origin = || case.origin(&format!("output.probes.{index}"));
        let point = match (&coordinates[..], mesh.dimension()) {
            (&[x, y, z], 3) => [x, y, z],
            (&[x, y], 2) => [x, y, plane],
            (&[x, y, z], 2) if (z - plane).abs() <= 1e-9 * mesh.length_scale() && !origin().has_decimal_comma() => {
                [x, y, plane]
            }
            (_, dimension) => return Err(origin().wrong_length(coordinates.len(), dimension, "coordinates")),
        };
        locator.locate(mesh, point).map(|_| point).ok_or_else(|| {
            origin().error(format_args!("the probe {} is in no cell; {}", mesh.describe_point(point), extent(mesh)))
        })
    };
    case.output.probes.iter().enumerate().map(place).collect()
}
