//! One variable of a case, joined with the mesh.

use std::collections::BTreeSet;
use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::material::own_value;
use super::selection::{self, Centroids};
use super::{Case, Coefficient, Condition, Material, Origin, Physics, Spot, Velocity, interfaces, supplies};
use crate::expression::{Expr, Variable};
use crate::mesh::{FaceId, Mesh};
use crate::{Result, text};

/// One actor's part of a variable's equation, ready to solve.
#[derive(Clone)]
pub struct Problem {
    pub case: Arc<Case>,
    /// Its place among the case's variables.
    pub number: usize,
    /// As the case has it, but with `u` resolved, totals spread, and an entry for the axis.
    pub physics: Physics,
    /// Scaled, joined, refined and partitioned like that of the other variables, but with its own labels.
    pub mesh: Arc<Mesh>,
    /// By cell label: one for each region, then the variable's own equation if any cell is left to it, and then those
    /// that supplies have added to.
    pub materials: Vec<Material>,
    /// For each interface, the cosine between a face's normal and the way in which its flux counts.
    pub(super) directions: Vec<Expr>,
    /// The variable whose flux is its velocity, and whether its own is any other's.
    pub carrier: Option<usize>,
    pub carries: bool,
    /// The variables whose values its formulas use.
    pub needs: Vec<usize>,
    /// The variables that Newton's method finds together, itself among them. Empty if the equation is linear.
    pub block: Vec<usize>,
    /// A rough idea of each variable before any is solved for: its initial value, or its guess.
    pub nominal: Vec<Expr>,
}

impl Problem {
    /// Collective. As yet it knows nothing of the other variables.
    pub(super) fn new(actor: &mut Actor, case: &Arc<Case>, number: usize, mut mesh: Mesh) -> Result<Self> {
        let mut physics = case.variables[number].clone();
        physics.data_mut().for_each(|datum| datum.substitute(own_value(number)));
        let mut cell_labels = selection::label_cells(actor, &physics, &mesh)?;
        let mut materials = materials(actor, case, number, &mesh, &cell_labels)?;
        supplies::spread_over_cells(actor, &physics, &mesh, &mut materials, &mut cell_labels)?;
        let mut face_labels = selection::label_faces(actor, case, &mut physics, &mesh)?;
        supplies::spread_over_faces(actor, &mut physics, &mesh, &face_labels)?;
        let directions = interfaces::label(actor, &physics, &mesh, &mut face_labels)?;
        mesh.set_labels(cell_labels, face_labels);

        let formulas = materials.iter().flat_map(Material::coefficients).chain(physics.data());
        let needs = BTreeSet::from_iter(formulas.flat_map(|formula| formula.expr.unknowns())).into_iter().collect();
        let (case, mesh, carrier) = (Arc::clone(case), Arc::new(mesh), carrier(case, number)?);
        let (carries, block, nominal) = Default::default();
        Ok(Self { case, number, physics, mesh, materials, directions, carrier, carries, needs, block, nominal })
    }

    /// All but the initial value, the guess and the exact solution.
    pub fn coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        self.materials.iter().flat_map(Material::coefficients).chain(self.physics.data())
    }

    pub fn is_nonlinear(&self) -> bool {
        !self.block.is_empty()
    }

    /// Whether a formula uses a variable that is found together with this one, or this one itself.
    pub fn is_implicit(&self, formula: &Coefficient) -> bool {
        self.is_nonlinear() && formula.expr.unknowns().any(|variable| self.block.contains(&variable))
    }

    /// For each entry, whether it gives a value that Newton's method has yet to find.
    pub fn implicit_values(&self) -> Vec<bool> {
        self.physics
            .entries()
            .map(|entry| matches!(&entry.condition, Condition::Value(value) if self.is_implicit(value)))
            .collect()
    }

    /// Whether Newton's method needs more than one variable's usual matrix on a cell.
    pub fn is_composite(&self) -> bool {
        self.block.len() > 1 || self.implicit_values().contains(&true)
    }

    /// Whether its equation is linear in the variables of its block.
    pub fn is_affine(&self) -> bool {
        let is_linear = |one: &Coefficient| {
            self.block
                .iter()
                .all(|&variable| !self.is_implicit(&one.with(one.expr.derivative(Variable::unknown(variable)))))
        };
        let is_carried = self.carrier.is_some_and(|carrier| self.block.contains(&carrier));
        !is_carried
            && self.coefficients().all(is_linear)
            && !self.operator_coefficients().any(|one| self.is_implicit(one))
    }

    /// Whether time enters only through its data: nothing is stored.
    pub fn is_instantaneous(&self) -> bool {
        self.materials.iter().all(|material| material.capacity.expr.is_zero())
    }

    /// Those that multiply u, in cells and on faces.
    pub fn operator_coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        let transfers = self.physics.entries().filter_map(|entry| match &entry.condition {
            Condition::Transfer { coefficient, .. } | Condition::Contact(coefficient) => Some(coefficient),
            _ => None,
        });
        self.materials.iter().flat_map(Material::operator_coefficients).chain(transfers)
    }

    /// Whether it has a `storage` anywhere.
    pub fn stores(&self) -> bool {
        self.materials.iter().any(|material| material.storage.is_some())
    }

    /// What a material stores, for its capacity to multiply.
    pub fn stored(&self, material: &Material) -> Coefficient {
        let u = || material.capacity.with(Expr::variable(Variable::unknown(self.number)));
        material.storage.clone().unwrap_or_else(u)
    }

    /// Where a key of its equation was set.
    pub fn origin(&self, key: &str) -> Origin {
        self.case.origin(&format!("{}.{key}", self.physics.table()))
    }

    /// The number of a face's entry. `mesh` is this problem's, or a refinement of it.
    pub fn entry_of(&self, mesh: &Mesh, face: FaceId) -> Option<usize> {
        let (label, Physics { boundaries, interfaces, .. }) = (mesh.face_label(face), &self.physics);
        if mesh.is_boundary(face) {
            Some(label)
        } else {
            (1..=interfaces.len()).contains(&label).then(|| boundaries.len() + label - 1)
        }
    }

    pub fn condition_on(&self, mesh: &Mesh, face: FaceId) -> Option<&Condition> {
        self.entry_of(mesh, face).map(|entry| &self.physics.entry(entry).condition)
    }

    /// That cosine at the centroids of some faces of an interface.
    pub fn cosines(
        &self,
        mesh: &Mesh,
        interface: usize,
        faces: impl Iterator<Item = FaceId> + Clone,
    ) -> Result<Vec<f64>> {
        Centroids::faces(mesh, faces).sample(&self.directions[interface])
    }

    /// Collective. Where its supplies at points and along segments enter such a mesh.
    pub fn spots(&self, actor: &mut Actor, mesh: &Mesh) -> Result<Vec<Spot>> {
        supplies::spots(actor, &self.physics, mesh, self.case.discretization.m * self.case.discretization.p)
    }

    /// The linear problem in which each variable has its nominal value, for what is decided before a solve.
    pub fn frozen(&self) -> Self {
        let (mut frozen, nominal) = (self.clone(), |row: Variable| self.nominal.get(row.as_unknown()?).cloned());
        for material in &mut frozen.materials {
            if let Some(storage) = material.storage.take() {
                material.capacity = storage.with(storage.expr.derivative(Variable::unknown(self.number)));
            }
            material.substitute(nominal);
        }
        frozen.physics.data_mut().for_each(|datum| datum.substitute(nominal));
        (frozen.needs, frozen.block) = Default::default();
        frozen
    }

    /// Collective. Where Newton's method starts: by default, the mean of the values that the boundary gives.
    pub(super) fn start(&self, actor: &mut Actor) -> Result<Expr> {
        let (Self { physics, mesh, .. }, mut sums) = (self, [0.0; 2]);
        if let Some(given) = self.case.time.as_ref().map(|_| &physics.initial).or(physics.guess.as_ref()) {
            return Ok(given.expr.clone());
        }
        for (number, entry) in physics.entries().enumerate() {
            let values = entry.data().into_iter().filter(|(key, _)| ["value", "ambient", "inflow"].contains(key));
            for (_, value) in values.filter(|(_, value)| !value.expr.uses_state()) {
                let faces = mesh
                    .faces()
                    .filter(|&face| mesh.inner(face).is_some() && self.entry_of(mesh, face) == Some(number));
                let samples =
                    Centroids::faces(mesh, faces).sample(&value.expr)?.into_iter().filter(|value| value.is_finite());
                samples.for_each(|value| sums = [sums[0] + value, sums[1] + 1.0]);
            }
        }
        actor.sum(&mut sums)?;
        Ok(Expr::constant(sums[0] / sums[1].max(1.0)))
    }
}

fn materials(actor: &mut Actor, case: &Case, number: usize, mesh: &Mesh, labels: &[u32]) -> Result<Vec<Material>> {
    let (physics, mut materials) = (&case.variables[number], Vec::new());
    let mut has_rest = [f64::from(labels.contains(&(physics.regions.len() as u32)))];
    actor.max(&mut has_rest)?;
    for (label, region) in (0..).zip((0..physics.regions.len()).map(Some).chain((has_rest[0] > 0.0).then_some(None))) {
        let material = Material::new(case, number, region, mesh.dimension())?;
        let cells = mesh.cells().filter(|cell| labels[cell.index()] == label);
        material.diffusivity.check_symmetry(|| Centroids::cells(mesh, cells))?;
        materials.push(material);
    }
    if let Some(exact) = materials.iter().find_map(|material| material.exact.as_ref())
        && materials.iter().any(|material| material.exact.is_none())
    {
        return Err(exact.error(format_args!(
            "an error norm needs the exact solution on every cell; give {}.exact too",
            physics.table()
        )));
    }
    Ok(materials)
}

fn carrier(case: &Case, number: usize) -> Result<Option<usize>> {
    let mut carrier = None;
    for velocity in case.variables[number].equations().flat_map(|equation| &equation.velocity) {
        let Velocity::Flux { of, origin, .. } = velocity else { continue };
        let others = || case.variables.iter().enumerate().filter(|&(other, _)| other != number);
        let Some((found, _)) = others().find(|(_, other)| other.symbol() == of) else {
            let advice = text::suggestion(of, others().map(|(_, other)| other.symbol()));
            return Err(
                origin.error(format_args!("must name another [variable], and there is no other `{of}`{advice}"))
            );
        };
        if carrier.replace(found).is_some_and(|earlier| earlier != found) {
            return Err(origin.error("a variable can be carried by one flux only; name the same in all its regions"));
        }
    }
    Ok(carrier)
}
