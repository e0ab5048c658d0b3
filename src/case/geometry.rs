//! Builds the mesh of a case: reads or generates it, scales it, joins its periodic sides and refines it.

use macrohdg_topology::{available_memory, process_limit};

use super::selection::Centroids;
use super::{Case, MeshSource, Origin, groups};
use crate::Result;
use crate::format::bytes;
use crate::mesh::Mesh;

pub fn build(case: &Case) -> Result<Mesh> {
    let spec = &case.mesh;
    let mut mesh = match &spec.source {
        MeshSource::File(path) => Mesh::read_gmsh(path)?,
        MeshSource::Box { cubes, lower, upper } => {
            let simplices_per_cube: usize = (1..=cubes.len()).product();
            let cells = cubes.iter().fold(simplices_per_cube as f64, |cells, &count| cells * count as f64);
            let origin = case.origin("mesh.box");
            require_room(cells, &origin, |room| {
                let side = (room / simplices_per_cube as f64).powf(1.0 / cubes.len() as f64);
                format!("a box of {:?}", vec![side as usize; cubes.len()])
            })?;
            require_room_to_refine(case, cells, cubes.len())?;
            Mesh::unit_box(cubes, lower, upper).map_err(|error| origin.error(error))?
        }
    };
    require_room_to_refine(case, mesh.cell_count() as f64, mesh.dimension())?;
    if spec.scale != 1.0 {
        mesh = mesh.scaled(spec.scale);
    }
    for field in &case.document.fields {
        crate::mesh::alone(|actor| field.load(actor, &mesh))?;
    }
    for (index, [first, second]) in spec.periodic.iter().enumerate() {
        let side = |name| groups::resolve(&mesh, name, mesh.dimension() - 1);
        mesh = mesh.join_periodic(&side(first)?, &side(second)?).map_err(|error| {
            case.origin(&format!("mesh.periodic.{index}"))
                .error(format_args!("cannot join {first} to {second}: {error}"))
        })?;
    }
    refine(case, mesh)
}

fn refine(case: &Case, mut mesh: Mesh) -> Result<Mesh> {
    for round in 0..case.mesh.refine {
        let marked = match &case.mesh.refine_where {
            None => vec![true; mesh.cell_count()],
            Some(condition) => {
                let marked = Centroids::cells(&mesh, mesh.cells()).test(condition)?;
                if !marked.contains(&true) {
                    let rounds = case.mesh.refine;
                    condition.origin.warn(format_args!("no cell's centroid passes after {round} of {rounds} rounds"));
                    break;
                }
                let cells = mesh.refined_cell_count(&marked) as f64;
                require_room(cells, &case.origin("mesh.refine"), |_| format!("refine = {round}"))?;
                marked
            }
        };
        mesh = mesh.refine(&marked).mesh;
    }
    Ok(mesh)
}

/// The size after uniform refinement is known before any of it is done.
fn require_room_to_refine(case: &Case, cells: f64, dimension: usize) -> Result<()> {
    if case.mesh.refine == 0 || case.mesh.refine_where.is_some() {
        return Ok(());
    }
    let children = f64::from(1 << dimension);
    require_room(cells * children.powi(case.mesh.refine as i32), &case.origin("mesh.refine"), |room| {
        format!("refine = {}", (room / cells).log(children) as usize)
    })
}

/// Refuses a mesh of too many `cells`. `fitting` words the setting that gives the number for which there is room.
fn require_room(cells: f64, origin: &Origin, fitting: impl FnOnce(f64) -> String) -> Result<()> {
    let bytes_per_cell = Mesh::BYTES_PER_CELL as f64;
    let free =
        [available_memory(), process_limit()].into_iter().flatten().min().map_or(f64::INFINITY, |bytes| bytes as f64);
    let room = (free / bytes_per_cell).min(Mesh::MAX_CELLS as f64);
    if cells <= room {
        return Ok(());
    }
    let limit = if room < Mesh::MAX_CELLS as f64 {
        format!("{} is free", bytes(free as u64))
    } else {
        format!("the limit is {} cells", Mesh::MAX_CELLS)
    };
    Err(origin.error(format_args!(
        "a mesh of {cells:.2e} cells needs about {} of memory before anything is solved, and {limit}\n\
         The mesh alone would fit up to {}. Raising discretization.m gives more elements from fewer cells.",
        bytes((cells * bytes_per_cell) as u64),
        fitting(room),
    )))
}
