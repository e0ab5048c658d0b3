//! The tables and reference matrices of one (d, m, p), computed once.

use std::array::from_fn;
use std::sync::{Arc, OnceLock};

use faer::Side;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::layout::{Layout, Turn};
use super::space::permutations;
use super::{Barycentric, Rule, Space, blend};
use crate::algebra::{Elimination, LANES, Pack, Pattern, Table, flat_mut, invert};
use crate::mesh::Embedding;

/// The order in which second derivatives and the entries of symmetric tensors are listed.
pub const SECOND_DERIVATIVES: [[usize; 2]; 6] = [[0, 0], [1, 1], [2, 2], [0, 1], [0, 2], [1, 2]];

/// One quadrature rule on many simplices within the macro-element, each filled up to whole packs with points of no weight.
#[derive(Debug, Default)]
pub struct Sampling {
    /// The Kuhn coordinates times m of all points.
    pub coordinates: [Vec<Pack>; 3],
    /// The weights on one simplex; they sum to one.
    pub weights: Vec<Pack>,
}

impl Sampling {
    pub fn new(space: &Space, rule: &Rule, simplices: impl Iterator<Item = [Barycentric; 4]>) -> Self {
        let mut weights = vec![Pack::ZERO; rule.weights.len().div_ceil(LANES)];
        flat_mut(&mut weights)[..rule.weights.len()].copy_from_slice(&rule.weights);
        let mut coordinates: [Vec<Pack>; 3] = Default::default();
        for corners in simplices {
            for points in rule.points.chunks(LANES) {
                let kuhn: [_; LANES] = from_fn(|lane| space.kuhn(blend(&corners, points[lane % points.len()])));
                for (axis, packs) in coordinates.iter_mut().enumerate() {
                    packs.push(Pack(kuhn.map(|point| point[axis])));
                }
            }
        }
        Self { coordinates, weights }
    }

    /// The rule on every sub-element.
    pub fn of_subs(space: &Space, rule: &Rule) -> Self {
        Self::new(space, rule, (0..space.subs.len()).map(|sub| space.sub_corners(sub)))
    }

    /// Packs of points in all.
    #[inline(always)]
    pub fn packs(&self) -> usize {
        self.coordinates[0].len()
    }
}

/// The reference macro-element. Tables have a row for each quadrature point and a column for each basis function.
pub struct MacroElement {
    /// The space of u.
    pub cell: Arc<Space>,
    /// The space of û on one face.
    pub face: Space,
    pub volume: Sampling,
    /// The basis φ on a sub-element, its three first derivatives, then its [`SECOND_DERIVATIVES`].
    pub derivatives: [Table; 10],
    /// The same polynomials in a basis ψ that is orthonormal under the mean. Fluxes are expanded in it.
    pub orthonormal: Table,
    /// The means of ψᵢ ∂ₖφⱼ: each derivative of φ, expanded in ψ.
    pub gradients: [Table; 3],
    /// Takes coefficients of ψ to values at the nodes.
    pub to_nodal: Table,
    /// Takes moments against ψ to moments against φ.
    pub to_nodal_moments: Table,
    pub face_rule: Rule,
    /// The basis μ on a sub-face.
    pub face_values: Table,
    /// The stencil of u.
    pub couplings: Arc<Pattern>,
    turns: Vec<Vec<u32>>,
    elimination: OnceLock<Arc<Elimination>>,
    layouts: Mutex<FxHashMap<Vec<Embedding>, Arc<Layout>>>,
}

impl MacroElement {
    pub fn new(dimension: usize, m: usize, p: usize) -> Self {
        let (cell, face) = (Space::new(dimension, m, p), Space::new(dimension - 1, m, p));
        let (rule, face_rule) = (Rule::new(dimension, 2 * p + 1), Rule::new(dimension - 1, 2 * p + 1));
        let derivatives: [Table; 10] = from_fn(|k| match k {
            0 => cell.basis.tabulate(&rule.points, &[]),
            1..4 => cell.basis.tabulate(&rule.points, &[k - 1]),
            _ => cell.basis.tabulate(&rule.points, &SECOND_DERIVATIVES[k - 4]),
        });
        let means = |left: &Table, right: &Table| {
            let mut weighted = Table::default();
            weighted.scale_rows(right, |point| rule.weights[point]);
            left.view().transpose() * weighted.view()
        };
        let mass = means(&derivatives[0], &derivatives[0]).llt(Side::Lower).expect("a mass matrix is definite");
        let to_nodal = invert(mass.L().transpose()).expect("a mass matrix is definite");
        let orthonormal = Table::from_matrix((derivatives[0].view() * &to_nodal).as_ref());

        let numbers: FxHashMap<_, _> = face.lattice.iter().copied().zip(0_u32..).collect();
        let turned = |order: &[usize; 3], index: &[usize; 4]| {
            let mut own = [0; 4];
            (0..dimension).for_each(|vertex| own[order[vertex]] = index[vertex]);
            numbers[&own]
        };
        let turns = permutations(dimension).iter().map(|order| face.lattice.iter().map(|i| turned(order, i)).collect());
        Self {
            volume: Sampling::of_subs(&cell, &rule),
            gradients: from_fn(|k| Table::from_matrix(means(&orthonormal, &derivatives[1 + k]).as_ref())),
            to_nodal: Table::from_matrix(to_nodal.as_ref()),
            to_nodal_moments: Table::from_matrix(mass.L()),
            face_values: face.basis.tabulate(&face_rule.points, &[]),
            couplings: Arc::new(cell.couplings()),
            turns: turns.collect(),
            cell: Arc::new(cell),
            elimination: OnceLock::new(),
            layouts: Mutex::default(),
            face,
            face_rule,
            derivatives,
            orthonormal,
        }
    }

    #[inline(always)]
    pub fn dimension(&self) -> usize {
        self.cell.basis.dimension
    }

    /// For each trace unknown as a cell numbers it, its number on the face.
    #[inline(always)]
    pub fn turn(&self, turn: Turn) -> &[u32] {
        &self.turns[usize::from(turn.0)]
    }

    /// The fill of matrices with the stencil of u.
    pub fn elimination(&self) -> &Arc<Elimination> {
        self.elimination.get_or_init(|| Arc::new(Elimination::new(&self.couplings)))
    }

    /// The layout of a cell with these [canonical](super::canonical) sides.
    pub fn layout(&self, sides: &[Embedding]) -> Arc<Layout> {
        if let Some(layout) = self.layouts.lock().get(sides) {
            return Arc::clone(layout);
        }
        let layout = Arc::new(Layout::new(self, sides));
        Arc::clone(self.layouts.lock().entry(sides.to_vec()).or_insert(layout))
    }
}
