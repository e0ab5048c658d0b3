//! Builds the mesh of a case: reads or generates it, scales it, joins its periodic sides and refines it.

use macrohdg_runtime::Actor;
use macrohdg_topology::{available_memory, process_limit};

use super::selection::{AXIS_WIDTH, Centroids, extent};
use super::{Case, MeshSource, Origin, groups};
use crate::Result;
use crate::format::bytes;
use crate::mesh::{Mesh, Work, partition};
use crate::rendezvous::rank_count;

/// Before a round of refinement, cells move if an actor has this many times its share.
const MOST_IMBALANCE: f64 = 1.5;

impl Case {
    /// Collective. Makes the fields ready for a span of time. Those of the start stay, since some decisions go back to them.
    pub(crate) fn hold_fields(&self, actor: &mut Actor, mesh: &Mesh, span: [f64; 2]) -> Result<()> {
        let spans = [[0.0; 2], [self.first_time(); 2], span];
        self.document.fields.iter().try_for_each(|field| field.hold(actor, mesh, &spans))
    }

    /// Collective. Brings each rank the field data near its cells, after these have moved.
    pub(crate) fn localise_fields(&self, actor: &mut Actor, mesh: &Mesh) -> Result<()> {
        self.document.fields.iter().try_for_each(|field| field.localise(actor, mesh))
    }
}

/// Collective.
pub fn build(actor: &mut Actor, case: &Case) -> Result<Mesh> {
    let spec = &case.mesh;
    let mut mesh = match &spec.source {
        MeshSource::File(path) => Mesh::read(actor, path)?,
        MeshSource::Box { cubes, lower, upper } => {
            let simplices_per_cube: usize = (1..=cubes.len()).product();
            let cells = cubes.iter().fold(simplices_per_cube as f64, |cells, &count| cells * count as f64);
            let origin = case.origin("mesh.box");
            require_room(actor, cells, &origin, |room| {
                let side = (room / simplices_per_cube as f64).powf(1.0 / cubes.len() as f64);
                format!("a box of {:?}", vec![side as usize; cubes.len()])
            })?;
            require_room_to_refine(actor, case, cells, cubes.len())?;
            Mesh::unit_box(actor, cubes, lower, upper).map_err(|error| origin.error(error))?
        }
    };
    require_room_to_refine(actor, case, mesh.total_cells() as f64, mesh.dimension())?;
    if spec.scale != 1.0 {
        mesh = mesh.scaled(spec.scale);
    }
    if spec.is_axisymmetric {
        let (origin, [lower, upper]) = (case.origin("mesh.axisymmetric"), mesh.bounds());
        if mesh.dimension() != 2 {
            return Err(origin.error("needs a 2D mesh, in which x is the radius and y the axis"));
        }
        if lower[0] < -AXIS_WIDTH * upper[0].abs() {
            return Err(origin.error(format_args!(
                "x is the radius and cannot be negative, but {}. Mesh only the half x ≥ 0",
                extent(&mesh)
            )));
        }
        mesh = mesh.revolved();
    }
    case.hold_fields(actor, &mesh, [0.0; 2])?;
    for (index, [first, second]) in spec.periodic.iter().enumerate() {
        let side = |name| groups::resolve(&mesh, name, mesh.dimension() - 1);
        let sides = [side(first)?, side(second)?];
        mesh = mesh.join_periodic(actor, &sides[0], &sides[1]).map_err(|error| {
            case.origin(&format!("mesh.periodic.{index}"))
                .error(format_args!("cannot join {first} to {second}: {error}"))
        })?;
    }
    refine(actor, case, mesh)
}

fn refine(actor: &mut Actor, case: &Case, mut mesh: Mesh) -> Result<Mesh> {
    for round in 0..case.mesh.refine {
        let mut most = [mesh.cell_count() as f64];
        actor.max(&mut most)?;
        if most[0] > MOST_IMBALANCE * mesh.total_cells().div_ceil(actor.count()) as f64 {
            let owners = partition(actor, &mesh, |_| Work::plain(1.0))?;
            mesh = mesh.migrated(actor, &owners)?;
            case.localise_fields(actor, &mesh)?;
        }
        let marked = match &case.mesh.refine_where {
            None => vec![true; mesh.cell_count()],
            Some(condition) => Centroids::cells(&mesh, mesh.cells()).test(condition)?,
        };
        let splits = mesh.splits(actor, &marked)?;
        if let Some(condition) = &case.mesh.refine_where {
            let (mut any, rounds) = ([f64::from(marked.contains(&true))], case.mesh.refine);
            actor.max(&mut any)?;
            if any[0] == 0.0 {
                if actor.id() == 0 {
                    condition.origin.warn(format_args!("no cell's centroid passes after {round} of {rounds} rounds"));
                }
                break;
            }
            require_room(actor, splits.total_cells as f64, &case.origin("mesh.refine"), |_| {
                format!("refine = {round}")
            })?;
        }
        mesh = mesh.refine(actor, &splits)?.mesh;
    }
    Ok(mesh)
}

/// The size after uniform refinement is known before any of it is done.
fn require_room_to_refine(actor: &mut Actor, case: &Case, cells: f64, dimension: usize) -> Result<()> {
    if case.mesh.refine == 0 || case.mesh.refine_where.is_some() {
        return Ok(());
    }
    let children = f64::from(1 << dimension);
    require_room(actor, cells * children.powi(case.mesh.refine as i32), &case.origin("mesh.refine"), |room| {
        format!("refine = {}", (room / cells).log(children) as usize)
    })
}

/// Collective. Refuses a mesh of too many `cells`. `fitting` words the setting that gives the number that there is room for.
fn require_room(actor: &mut Actor, cells: f64, origin: &Origin, fitting: impl FnOnce(f64) -> String) -> Result<()> {
    // While cells move, an actor has the old ones and the new.
    let bytes_per_cell = 2.0 * Mesh::BYTES_PER_CELL as f64;
    let (nodes, ranks) = (actor.shape().len(), rank_count(actor));
    let of_all = |each: Option<u64>, count: usize| each.map_or(f64::INFINITY, |bytes| bytes as f64 * count as f64);
    let mut lack = [-*actor.share(|| Ok(of_all(available_memory(), nodes).min(of_all(process_limit(), ranks))))?];
    actor.max(&mut lack)?;
    let free = -lack[0];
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
