//! The complete equation on one region, fitted to the mesh's dimension.

use std::array;

use super::selection::Centroids;
use super::spec::STAND_INS;
use super::{Case, Coefficient, Components, Form, SourceTerm, Velocity};
use crate::Result;
use crate::expression::{Expr, Variable};

/// Added to a flux that serves as a velocity. A dispersion tensor divides by the speed, also before that flux is known.
const LEAST_SPEED: f64 = 1e-100;

/// The coefficients of c ∂u/∂t + ∇·(a u) − ∇·(κ ∇u) + r u = f.
#[derive(Clone, Debug)]
pub struct Material {
    pub diffusivity: Diffusivity,
    /// Zero beyond the mesh's dimension.
    pub velocity: [Coefficient; 3],
    pub reaction: Coefficient,
    pub capacity: Coefficient,
    /// With it, the first term is its rate of change, and the capacity is one.
    pub storage: Option<Coefficient>,
    pub source: Coefficient,
    pub exact: Option<Coefficient>,
    /// The region that it is on, if any.
    pub region: Option<usize>,
    /// The supplies that are part of its source, each with its rate for a unit of measure.
    pub supplies: Vec<(usize, Coefficient)>,
    /// The factor on the flux of another variable, if that is its velocity.
    pub carried: Option<Coefficient>,
}

#[derive(Clone, Debug)]
pub enum Diffusivity {
    Scalar(Coefficient),
    /// Symmetric, and zero beyond the mesh's dimension.
    Tensor(Box<[[Coefficient; 3]; 3]>),
}

impl Material {
    /// The terms of a region, and where it has none, those of the equation of the variable with this number.
    pub(super) fn new(case: &Case, number: usize, region: Option<usize>, dimension: usize) -> Result<Self> {
        let physics = &case.variables[number];
        let (base, own) =
            (&physics.equation, region.map_or(&physics.equation, |region| &physics.regions[region].equation));
        let constant = |key: &str, value| Coefficient::new(&format!("{}.{key}", physics.table()), value);
        let Some(diffusivity) = own.diffusivity.as_ref().or(base.diffusivity.as_ref()) else {
            return Err(case
                .origin(&physics.table())
                .error("needs a diffusivity, as in `diffusivity = 1e-3`; it may be 0"));
        };
        let storing = [own, base]
            .into_iter()
            .find(|one| case.time.is_some() && (one.capacity.is_some() || one.storage.is_some()));
        let given = own.velocity.as_ref().or(base.velocity.as_ref());
        let carried = if let Some(Velocity::Flux { times, .. }) = given { Some(times.clone()) } else { None };
        let mut material = Self {
            diffusivity: Diffusivity::new(diffusivity, dimension)?,
            velocity: match given {
                Some(Velocity::Given(components)) => vector(components, dimension)?,
                Some(Velocity::Flux { times, .. }) => array::from_fn(|axis| {
                    let flux = Expr::variable(Variable::flux(axis)) + if axis == 0 { LEAST_SPEED } else { 0.0 };
                    Coefficient {
                        expr: if axis < dimension { &times.expr * flux } else { 0.0.into() },
                        ..times.clone()
                    }
                }),
                None => array::from_fn(|_| constant("velocity", 0.0)),
            },
            reaction: own.reaction.clone().or(base.reaction.clone()).unwrap_or(constant("reaction", 0.0)),
            capacity: storing.and_then(|one| one.capacity.clone()).unwrap_or(constant("capacity", 1.0)),
            storage: storing.and_then(|one| one.storage.clone()),
            source: constant("source", 0.0),
            exact: own.exact.clone().or(base.exact.clone()),
            supplies: Vec::new(),
            region,
            carried,
        };
        let source = own.source.as_ref().or(base.source.as_ref());
        if let Some(SourceTerm::Given(source)) = source {
            material.source = source.clone();
        }
        if physics.form == Form::Projected && material.advects() {
            if material.velocity.iter().any(|component| component.expr.uses_state()) {
                return Err(case.origin(&format!("{}.form", physics.table())).error(
                    "only a velocity that does not follow from the solution can be projected. A variable's flux needs no \
                     projection, so leave `form` out",
                ));
            }
            for (axis, component) in material.velocity[..dimension].iter_mut().enumerate() {
                component.expr = &component.expr + Expr::variable(Variable::flux(axis));
            }
        }
        material.substitute(own_value(number));
        let velocity = material.velocity.clone();
        material.substitute(|row| Some(velocity[STAND_INS[1..].iter().position(|name| name.1 == row)?].expr.clone()));

        if let Some(SourceTerm::Manufactured(origin)) = source {
            let source = material.manufacture(case, number, dimension).map_err(|why| origin.error(why))?;
            material.source = Coefficient::described(source, origin.clone(), || "manufactured".to_owned());
        }
        Ok(material)
    }

    /// Replaces parts of the state in all its coefficients.
    pub(super) fn substitute(&mut self, value: impl Fn(Variable) -> Option<Expr>) {
        let diffusivity = match &mut self.diffusivity {
            Diffusivity::Scalar(scalar) => std::slice::from_mut(scalar),
            Diffusivity::Tensor(tensor) => tensor.as_flattened_mut(),
        };
        let all = diffusivity.iter_mut().chain(&mut self.velocity).chain([
            &mut self.reaction,
            &mut self.capacity,
            &mut self.source,
        ]);
        all.chain(&mut self.storage).chain(&mut self.carried).for_each(|coefficient| coefficient.substitute(&value));
    }

    /// ∇·a, in which the case's variables vary too. That of a flux is part of the state.
    pub fn velocity_divergence(&self, dimension: usize, revolves: bool) -> Expr {
        let of_flux =
            self.carried.as_ref().map_or(0.0.into(), |times| &times.expr * Expr::variable(Variable::FLUX_DIVERGENCE));
        of_flux + divergence(dimension, revolves && self.carried.is_none(), |axis| self.velocity[axis].expr.clone())
    }

    pub fn advects(&self) -> bool {
        self.velocity.iter().any(|component| !component.expr.is_zero())
    }

    /// Whether nothing but the flow fixes a steady u.
    pub fn only_advects(&self) -> bool {
        self.diffusivity.is_zero() && self.reaction.expr.is_zero()
    }

    /// Those that the faces' terms depend on.
    pub fn flow_coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        self.velocity.iter().chain(self.diffusivity.entries())
    }

    /// Those that the operator depends on.
    pub fn operator_coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        self.flow_coefficients().chain([&self.reaction, &self.capacity])
    }

    pub fn coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        self.operator_coefficients().chain([&self.source]).chain(&self.storage)
    }

    /// The left-hand side of the equation for the exact solutions, or why there is none.
    fn manufacture(&self, case: &Case, number: usize, dimension: usize) -> std::result::Result<Expr, String> {
        let exact = |other: usize| {
            if other == number { self.exact.as_ref() } else { case.variables[other].equation.exact.as_ref() }
        };
        let u = &exact(number).ok_or("a manufactured source is derived from `exact`, which is not given")?.expr;
        if self.carried.is_some() {
            return Err("a source cannot be manufactured for the flux of another variable; write it out".into());
        }
        let mut known = self.clone();
        known.substitute(|row| Some(exact(row.as_unknown()?)?.expr.clone()));
        if let Some(other) = known.coefficients().flat_map(|one| one.expr.unknowns()).next() {
            return Err(format!("a manufactured source needs {}.exact too", case.variables[other].table()));
        }
        let (gradient, revolves) =
            (Vec::from_iter((0..dimension).map(|axis| u.derivative(Variable::axis(axis)))), case.mesh.is_axisymmetric);
        let along = |vector: &dyn Fn(usize) -> Expr| {
            gradient.iter().enumerate().map(|(j, slope)| vector(j) * slope).sum::<Expr>()
        };
        let is_conservative = case.variables[number].form == Form::Conservative;
        let compression = if is_conservative { known.velocity_divergence(dimension, revolves) } else { 0.0.into() };
        let stored = known.storage.as_ref().map_or(u, |storage| &storage.expr);
        Ok(&known.capacity.expr * stored.derivative(Variable::T) + along(&|j| known.velocity[j].expr.clone())
            - divergence(dimension, revolves, |i| along(&|j| known.diffusivity.entry(i, j)))
            + (compression + &known.reaction.expr) * u)
    }
}

/// Gives `u` its meaning for the variable with this number.
pub(super) fn own_value(number: usize) -> impl Fn(Variable) -> Option<Expr> + Copy {
    move |row| (row == STAND_INS[0].1).then(|| Expr::variable(Variable::unknown(number)))
}

/// Of a vector field, whose x is the radius if it `revolves`.
fn divergence(dimension: usize, revolves: bool, component: impl Fn(usize) -> Expr) -> Expr {
    let spreading = if revolves { component(0) / Expr::variable(Variable::X) } else { 0.0.into() };
    spreading + (0..dimension).map(|axis| component(axis).total_derivative(axis)).sum::<Expr>()
}

/// The three components of a vector in a mesh of this dimension.
pub(super) fn vector(components: &Components, dimension: usize) -> Result<[Coefficient; 3]> {
    let Components { values, from_file, origin } = components;
    match &values[..] {
        _ if values.len() == dimension => {}
        [_, _, _] if *from_file => {}
        [_, _, along_z] if !origin.has_decimal_comma() => {
            if !along_z.expr.is_zero() {
                return Err(along_z.error("the mesh is 2D, so the third component must be 0 or left out"));
            }
        }
        _ => return Err(origin.wrong_length(values.len(), dimension, "components")),
    }
    Ok(array::from_fn(|axis| if axis < dimension { values[axis].clone() } else { Coefficient::new(&origin.key, 0.0) }))
}

impl Diffusivity {
    /// How far from symmetric a tensor may be, relative to its size: enough for data in single precision.
    pub const ASYMMETRY: f64 = 1e-6;

    /// The scalar, or the tensor by rows.
    pub fn entries(&self) -> &[Coefficient] {
        match self {
            Self::Scalar(scalar) => std::slice::from_ref(scalar),
            Self::Tensor(tensor) => tensor.as_flattened(),
        }
    }

    pub fn entry(&self, i: usize, j: usize) -> Expr {
        match self {
            Self::Scalar(scalar) if i == j => scalar.expr.clone(),
            Self::Scalar(_) => Expr::constant(0.0),
            Self::Tensor(tensor) => tensor[i][j].expr.clone(),
        }
    }

    /// Component `j` of ∇·κ.
    pub fn divergence(&self, j: usize, dimension: usize, revolves: bool) -> Expr {
        if j < dimension { divergence(dimension, revolves, |i| self.entry(i, j)) } else { 0.0.into() }
    }

    pub fn is_zero(&self) -> bool {
        self.entries().iter().all(|entry| entry.expr.is_zero())
    }

    fn new(components: &Components, dimension: usize) -> Result<Self> {
        let Components { values, from_file, origin } = components;
        let order = values.len().isqrt();
        if let [scalar] = &values[..] {
            return Ok(Self::Scalar(scalar.clone()));
        }
        if values.len() != dimension * dimension && !(*from_file && values.len() == 9) {
            return Err(origin.wrong_length(order, dimension, "rows"));
        }
        let entry = |row: usize, column: usize| {
            if row.max(column) < dimension {
                values[row * order + column].clone()
            } else {
                Coefficient::new(&origin.key, 0.0)
            }
        };
        Ok(Self::Tensor(Box::new(array::from_fn(|row| array::from_fn(|column| entry(row, column))))))
    }

    /// Formulas cannot be compared in general, so their values are.
    pub(super) fn check_symmetry<'a>(&self, points: impl FnOnce() -> Centroids<'a>) -> Result<()> {
        let Self::Tensor(kappa) = self else { return Ok(()) };
        let points = points();
        let size = points.sample(&(0..3).map(|axis| kappa[axis][axis].expr.clone()).sum())?;
        for (row, column) in [(0, 1), (0, 2), (1, 2)] {
            let (upper, lower) = (points.sample(&kappa[row][column].expr)?, points.sample(&kappa[column][row].expr)?);
            if let Some(point) =
                (0..size.len()).find(|&i| (upper[i] - lower[i]).abs() > Self::ASYMMETRY * size[i].abs())
            {
                return Err(kappa[column][row].error(format_args!(
                    "the tensor must be symmetric, but at {} this entry is {:?} and its mirror image is {:?}",
                    points.describe(point),
                    lower[point],
                    upper[point],
                )));
            }
        }
        Ok(())
    }
}
