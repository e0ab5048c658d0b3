//! Spreads totals over what they are given for: cells, boundary faces, or a segment.

use macrohdg_runtime::Actor;

use super::selection::{assign, extent, measure, point};
use super::{Coefficient, Condition, Material, Physics, Place};
use crate::Result;
use crate::element::{Barycentric, Rule};
use crate::mesh::{CellId, Located, Locator, Mesh, Point, vector};

/// Pieces of a segment for each node that it passes in the smallest cells, and in all. Each gets two points.
const PIECES_FOR_A_NODE: f64 = 2.0;
const MOST_PIECES: f64 = 1e4;

/// A point at which a share of a supply enters.
#[derive(Clone, Copy)]
pub struct Spot {
    pub cell: CellId,
    pub place: Barycentric,
    pub supply: usize,
    pub share: f64,
}

/// Collective. Adds the supplies on cells to the source. Each material that one reaches gets a copy for those cells.
pub fn spread_over_cells(
    actor: &mut Actor,
    physics: &Physics,
    mesh: &Mesh,
    materials: &mut Vec<Material>,
    labels: &mut [u32],
) -> Result<()> {
    for (number, supply) in physics.supplies.iter().enumerate() {
        let Place::Cells(selection) = &supply.place else { continue };
        let taken = assign(actor, mesh, &Vec::from_iter(mesh.cells()), [selection].into_iter())?;
        let cells = || mesh.cells().filter(|cell| taken[cell.index()].is_some());
        let density = Coefficient { expr: &supply.rate.expr / measure(actor, mesh, cells())?, ..supply.rate.clone() };
        let mut reached = vec![0.0; materials.len()];
        cells().for_each(|cell| reached[labels[cell.index()] as usize] = 1.0);
        actor.max(&mut reached)?;
        let mut copies = vec![0; reached.len()];
        for label in (0..reached.len()).filter(|&label| reached[label] > 0.0) {
            let mut copy = materials[label].clone();
            let blamed = if copy.source.expr.as_constant().is_some() { &density } else { &copy.source };
            copy.source = Coefficient { expr: &copy.source.expr + &density.expr, ..blamed.clone() };
            copy.supplies.push((number, density.clone()));
            copies[label] = materials.len() as u32;
            materials.push(copy);
        }
        cells().for_each(|cell| labels[cell.index()] = copies[labels[cell.index()] as usize]);
    }
    Ok(())
}

/// Collective. Turns each total through a boundary into a diffusive flux.
pub fn spread_over_faces(actor: &mut Actor, physics: &mut Physics, mesh: &Mesh, labels: &[u32]) -> Result<()> {
    for (label, boundary) in (0..).zip(&mut physics.boundaries) {
        if let Condition::Supply(total) = &boundary.condition {
            let area = measure(actor, mesh, mesh.boundary_faces().filter(|face| labels[face.index()] == label))?;
            boundary.condition = Condition::DiffusiveFlux(Coefficient { expr: -&total.expr / area, ..total.clone() });
        }
    }
    Ok(())
}

/// Collective. Those in this actor's cells, sorted by cell. An edge of a cell has this many `intervals` between nodes.
pub fn spots(actor: &mut Actor, physics: &Physics, mesh: &Mesh, intervals: usize) -> Result<Vec<Spot>> {
    if physics.supplies.iter().all(|supply| matches!(supply.place, Place::Cells(_))) {
        return Ok(Vec::new());
    }
    let mut smallest = [mesh.cells().map(|cell| -mesh.map(cell).size()).fold(f64::MIN, f64::max)];
    actor.max(&mut smallest)?;
    let (locator, mut spots) = (Locator::new(mesh), Vec::new());
    for (supply, place) in physics.supplies.iter().map(|supply| &supply.place).enumerate() {
        let Place::Points(given) = place else { continue };
        let ends = given.iter().map(|(at, origin)| point(mesh, at, origin, mesh.bounds()[0][2]));
        let (points, shares): (Vec<_>, Vec<_>) = match ends.collect::<Result<Vec<_>>>()?[..] {
            [from, to] => along([from, to], -smallest[0] / intervals as f64, mesh.revolves()).unzip(),
            ref at => (at.to_vec(), vec![1.0]),
        };
        for ((located, &at), share) in
            locator.locate_among_actors(actor, mesh, &points)?.into_iter().zip(&points).zip(shares)
        {
            match located {
                Located::Here(cell, place) => spots.push(Spot { cell, place, supply, share }),
                Located::Elsewhere => {}
                Located::Outside => {
                    let what = if given.len() > 1 { "the segment's point" } else { "the point" };
                    return Err(given[0].1.error(format_args!(
                        "{what} {} is in no cell; {}",
                        mesh.describe_point(at),
                        extent(mesh)
                    )));
                }
            }
        }
    }
    spots.sort_by_key(|spot| spot.cell);
    Ok(spots)
}

/// A composite rule on a segment, for nodes that are this `spacing` apart. One that `revolves` is weighted by the area that it
/// sweeps, unless it lies on the axis.
fn along([from, to]: [Point; 2], spacing: f64, revolves: bool) -> impl Iterator<Item = (Point, f64)> {
    let pieces = (PIECES_FOR_A_NODE * vector::distance(from, to) / spacing).ceil().clamp(1.0, MOST_PIECES);
    let Rule { points, weights } = Rule::new(1, 3);
    (0..pieces as usize * points.len()).map(move |k| {
        let share = ((k / points.len()) as f64 + points[k % points.len()][1]) / pieces;
        let (point, middle) = (vector::add_scaled(from, share, vector::sub(to, from)), from[0].midpoint(to[0]));
        (point, weights[k % points.len()] / pieces * if revolves && middle > 0.0 { point[0] / middle } else { 1.0 })
    })
}
