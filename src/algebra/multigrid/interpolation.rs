//! How the fine unknowns follow from the coarse ones: by passes of Jacobi's method on the rows of the interpolation.
//!
//! The first pass gives direct interpolation, and each further one reaches a coupling farther. Only the short rows of
//! the interpolation travel, and none of the matrix.

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::{Actor, Failure};

use super::rows::{Id, Rows, id, numbered};
use crate::algebra::csr::{Csr, RowSum};
use crate::algebra::lists::Lists;

/// The most weights in a row, and the least share of the largest that one may have. More would fill the next level.
const MOST_WEIGHTS: usize = 4;
const LEAST_WEIGHT: f64 = 0.1;

/// A row of the interpolation. The weights descend, and the unused ones are zero.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Stencil {
    ids: [Id; MOST_WEIGHTS],
    weights: [f64; MOST_WEIGHTS],
}

impl Stencil {
    /// The largest of some positive terms, scaled so that they sum to that of all over `divisor`.
    fn truncated(terms: &mut [(Id, f64)], divisor: f64) -> Self {
        terms.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        let count = terms.iter().take(MOST_WEIGHTS).take_while(|term| term.1 >= LEAST_WEIGHT * terms[0].1).count();
        let [all, kept] = [terms.len(), count].map(|count| terms[..count].iter().map(|term| term.1).sum::<f64>());
        let mut stencil = Self::default();
        for (k, &(id, weight)) in terms[..count].iter().enumerate() {
            (stencil.ids[k], stencil.weights[k]) = (id, weight / kept * (all / divisor));
        }
        stencil
    }

    /// Solves a row of the matrix for its own unknown. Weak couplings, and those without a stencil, join the diagonal.
    fn relaxed(
        row: impl Iterator<Item = (usize, f64)>,
        strong: &[u32],
        known: &[Self],
        terms: &mut Vec<(Id, f64)>,
    ) -> Self {
        terms.clear();
        let (mut lumped, mut given, mut strong) = (0.0, 0.0, strong.iter().peekable());
        for (j, value) in row {
            if strong.next_if_eq(&&(j as u32)).is_none() || known[j].terms().next().is_none() {
                lumped += value;
                continue;
            }
            given -= value;
            for (id, weight) in known[j].terms() {
                match terms.iter_mut().find(|term| term.0 == id) {
                    Some(term) => term.1 -= value * weight,
                    None => terms.push((id, -value * weight)),
                }
            }
        }
        // Weights that sum to more than one would amplify.
        Self::truncated(terms, lumped.max(given))
    }

    fn terms(&self) -> impl Iterator<Item = (Id, f64)> {
        self.ids.iter().copied().zip(self.weights).take_while(|&(_, weight)| weight > 0.0)
    }
}

/// Collective among neighbours. The coarse unknowns that this actor needs, and the interpolation from them to its own
/// unknowns and their ghosts.
pub fn interpolation(
    actor: &mut Actor,
    rows: &mut Rows,
    strong: &Lists<u32>,
    coarse: &[bool],
    passes: usize,
) -> Result<(Vec<Id>, Csr), Failure> {
    let (mut stencils, mut known, mut terms) = (vec![Stencil::default(); rows.size()], Vec::new(), Vec::new());
    for i in rows.own.clone().filter(|&i| coarse[i]) {
        (stencils[i].ids[0], stencils[i].weights[0]) = (id(actor.id(), i), 1.0);
    }
    rows.refresh(actor, &mut stencils)?;
    for _ in 0..passes {
        known.clone_from(&stencils);
        for i in rows.own.clone().filter(|&i| !coarse[i]) {
            stencils[i] = Stencil::relaxed(rows.matrix.view().row(i), strong.get(i), &known, &mut terms);
        }
        rows.refresh(actor, &mut stencils)?;
    }

    Ok(matrix_of(&stencils))
}

/// Collective among neighbours. The same for unknowns that each lie midway between two others. `families` has the id of
/// each own one and those of its parents, which are among its neighbours. A coarse one is both its parents.
pub fn from_parents(actor: &mut Actor, rows: &mut Rows, families: &[[Id; 3]]) -> Result<(Vec<Id>, Csr), Failure> {
    let mut names = Vec::from_iter(families.iter().enumerate().map(|(i, family)| [family[0], id(actor.id(), i)]));
    rows.refresh(actor, &mut names)?;
    let mut stencils = vec![Stencil::default(); rows.size()];
    for i in rows.own.clone() {
        for (k, &parent) in families[i][1..].iter().enumerate() {
            let known = rows.matrix.view().row(i).map(|(j, _)| names[j]).find(|name| name[0] == parent);
            (stencils[i].ids[k], stencils[i].weights[k]) = known.map_or((0, 0.0), |name| (name[1], 0.5));
        }
    }
    rows.refresh(actor, &mut stencils)?;
    Ok(matrix_of(&stencils))
}

fn matrix_of(stencils: &[Stencil]) -> (Vec<Id>, Csr) {
    let (ids, columns) = numbered(stencils.iter().flat_map(Stencil::terms).map(|(id, _)| id));
    let (mut interpolation, mut row, mut columns) = (Csr::default(), RowSum::new(ids.len()), columns.into_iter());
    for stencil in stencils {
        stencil.terms().zip(&mut columns).for_each(|((_, weight), j)| row.add(j as usize, weight));
        row.append_to(&mut interpolation);
    }
    (ids, interpolation)
}
