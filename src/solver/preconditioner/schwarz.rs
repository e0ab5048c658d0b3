//! Restricted additive Schwarz: each actor takes its own faces and those of one more layer of cells, with block ILU(0).

use std::collections::BTreeMap;

use macrohdg_runtime::{Actor, Failure, Packet};

use super::interface::{Kind, Preconditioner, Setup};
use super::subdomain::Subdomain;
use crate::Error;
use crate::algebra::{Ilu, Precision};
use crate::solver::fault::Result;
use crate::solver::space::{Face, TraceSpace};

/// Set-up has the matrix assembled, in messages and in the subdomain at once; the overlap adds about half of one.
const COPIES: f64 = 3.5;

pub static KIND: Kind = Kind::new("schwarz", build, |sizes, _| COPIES * Precision::Double.bytes() * sizes.assembled);

struct Schwarz {
    subdomain: Subdomain,
    factors: Ilu,
}

fn build(actor: &mut Actor, setup: &mut Setup) -> Result<Box<dyn Preconditioner>> {
    let space = &*setup.system.space;
    let faces = with_overlap(actor, space)?;
    let (subdomain, matrix) = Subdomain::gather(actor, setup, faces, |face| face.holders[0] as usize)?;
    let factors = Ilu::new(matrix, space.face_size()).map_err(|_| {
        Error::input("solver.preconditioner: ILU(0) met a singular pivot on this problem. Use \"auto\"")
    })?;
    Ok(Box::new(Schwarz { subdomain, factors }))
}

/// Collective. The free faces of all cells that touch a face of this actor.
fn with_overlap(actor: &mut Actor, space: &TraceSpace) -> Result<Vec<Face>, Failure> {
    let mut layers = BTreeMap::<_, Vec<_>>::new();
    for cell in 0..space.cells.count() {
        let faces = space.free_sides(space.cells.get(cell)).map(|(_, side)| space.faces[side.face as usize]);
        for peer in faces.clone().flat_map(|face| face.holders).filter(|&holder| holder as usize != actor.id()) {
            layers.entry(peer as usize).or_default().extend(faces.clone());
        }
    }
    let received = actor.deliver(layers.iter().map(|(&peer, faces)| (peer, Packet::of(faces))))?;
    let theirs = received.iter().flat_map(|(_, faces)| faces.read().take::<Face>());
    Ok(space.faces[..space.free].iter().chain(theirs).copied().collect())
}

impl Preconditioner for Schwarz {
    fn apply(&mut self, actor: &mut Actor, _: &TraceSpace, r: &[f64], z: &mut [f64]) -> Result<(), Failure> {
        self.subdomain.solve(actor, r, z, |values| self.factors.solve(values))
    }
}
