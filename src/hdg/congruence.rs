//! Tells which macro-elements have the same operator, from their geometry and coefficients alone.

use std::array::from_fn;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use crate::case::{Material, Problem};
use crate::expression::{Expr, Timeline, Variable};
use crate::mesh::{CellId, Mesh};

/// Lengths that agree to this share of a cell's size are equal: above round-off, and below any tolerance that matters.
const RESOLUTION: f64 = 1.0 / (1_u64 << 37) as f64;

/// Equal for two things that may share an operator.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Signature {
    /// A straight cell.
    Shape { material: usize, hanging: u8, unit: u64, edges: [[i64; 3]; 3], origin: [i64; 3] },
    /// The matrix of a boundary term.
    Values { unit: u64, values: Vec<i64> },
}

impl Signature {
    pub fn of_values(values: &[f64]) -> Self {
        let unit = unit_for(values);
        Self::Values { unit: unit.to_bits(), values: values.iter().map(|value| quantise(*value, unit)).collect() }
    }

    /// A hash that is the same on every rank.
    pub fn digest(&self) -> u64 {
        BuildHasherDefault::<DefaultHasher>::default().hash_one(self)
    }
}

/// A power of two. The factor 1.37 is arbitrary: it keeps round sizes away from the step between two powers.
fn unit_for(values: &[f64]) -> f64 {
    let size = values.iter().fold(f64::MIN_POSITIVE, |size, value| size.max(value.abs())) * 1.37;
    f64::from_bits(size.to_bits() & f64::INFINITY.to_bits()) * RESOLUTION
}

fn quantise(value: f64, unit: f64) -> i64 {
    (value / unit + 0.5_f64.copysign(value)) as i64
}

/// What the operators of a problem depend on.
pub struct Congruence {
    /// For each material, the axes along which a coefficient varies; `None` if one follows the state.
    varies: Vec<Option<[bool; 3]>>,
}

impl Congruence {
    pub fn new(problem: &Problem) -> Self {
        let varies = |material: &Material| {
            let formulas = || material.operator_coefficients().map(|coefficient| &coefficient.expr);
            let varies = |i| formulas().any(|expr| expr.uses(Variable::axis(i))) || (i == 0 && problem.mesh.revolves());
            (!formulas().any(Expr::uses_state) && !problem.is_nonlinear()).then(|| from_fn(varies))
        };
        Self { varies: problem.materials.iter().map(varies).collect() }
    }

    /// How the operators depend on time.
    pub fn timeline(problem: &Problem) -> Timeline {
        Timeline::new(problem.operator_coefficients().map(|coefficient| &coefficient.expr))
    }

    /// `None` for a cell that shares with no other, such as a curved one.
    pub fn signature(&self, mesh: &Mesh, id: CellId) -> Option<Signature> {
        let (map, material) = (mesh.map(id), mesh.cell_label(id));
        let varies = self.varies[material].filter(|_| map.bulges.is_none())?;
        let edge = |k: usize, c: usize| if k < map.dimension { map.corners[k + 1][c] - map.corners[k][c] } else { 0.0 };
        let edges: [[f64; 3]; 3] = from_fn(|k| from_fn(|c| edge(k, c)));
        let unit = unit_for(edges.as_flattened());
        // Far from the origin a position has too many units for a whole number, so its own bits stand for it.
        let position = |x: f64| if x.abs() < unit * 1e18 { quantise(x, unit) } else { x.to_bits() as i64 };
        let hanging = mesh.sides(id).iter().filter(|side| side.embedding.corners.as_flattened().contains(&1));
        Some(Signature::Shape {
            material,
            hanging: hanging.fold(0, |facets, side| facets | 1 << side.embedding.facet),
            unit: unit.to_bits(),
            edges: edges.map(|edge| edge.map(|length| quantise(length, unit))),
            origin: from_fn(|c| if varies[c] { position(map.corners[0][c]) } else { 0 }),
        })
    }
}
