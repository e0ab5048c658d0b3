//! The complete equation on one region, fitted to the mesh's dimension.

use std::array;

use super::selection::Centroids;
use super::{Case, Coefficient, Components, Equation, Form, SourceTerm};
use crate::Result;
use crate::expression::{Expr, Variable};

/// The coefficients of c ∂u/∂t + ∇·(a u) − ∇·(κ ∇u) + r u = f.
#[derive(Clone, Debug)]
pub struct Material {
    pub diffusivity: Diffusivity,
    /// Zero beyond the mesh's dimension.
    pub velocity: [Coefficient; 3],
    pub reaction: Coefficient,
    pub capacity: Coefficient,
    pub source: Coefficient,
    pub exact: Option<Coefficient>,
}

#[derive(Clone, Debug)]
pub enum Diffusivity {
    Scalar(Coefficient),
    /// Symmetric, and zero beyond the mesh's dimension.
    Tensor(Box<[[Coefficient; 3]; 3]>),
}

impl Material {
    /// The terms of `own`, and where it has none, those of the case's equation.
    pub(super) fn new(case: &Case, own: &Equation, dimension: usize) -> Result<Self> {
        let base = &case.equation;
        let zero = |key| Coefficient::new(key, 0.0);
        let Some(diffusivity) = own.diffusivity.as_ref().or(base.diffusivity.as_ref()) else {
            return Err(case.origin("equation").error("needs a diffusivity, as in `diffusivity = 1e-3`; it may be 0"));
        };
        let mut material = Self {
            diffusivity: Diffusivity::new(diffusivity, dimension)?,
            velocity: match own.velocity.as_ref().or(base.velocity.as_ref()) {
                Some(components) => velocity(components, dimension)?,
                None => array::from_fn(|_| zero("equation.velocity")),
            },
            reaction: own.reaction.clone().or(base.reaction.clone()).unwrap_or(zero("equation.reaction")),
            capacity: own
                .capacity
                .clone()
                .or(base.capacity.clone())
                .unwrap_or(Coefficient::new("equation.capacity", 1.0)),
            source: zero("equation.source"),
            exact: own.exact.clone().or(base.exact.clone()),
        };
        match (own.source.as_ref().or(base.source.as_ref()), &material.exact) {
            (None, _) => {}
            (Some(SourceTerm::Given(source)), _) => material.source = source.clone(),
            (Some(SourceTerm::Manufactured(origin)), Some(exact)) => {
                let source = material.apply_operator(&exact.expr, case.form, dimension);
                material.source = Coefficient::described(source, origin.clone(), || "manufactured".to_owned());
            }
            (Some(SourceTerm::Manufactured(origin)), None) => {
                return Err(origin.error("a manufactured source is derived from `exact`, which is not given"));
            }
        }
        if case.form == Form::Projected && material.advects() {
            for (axis, component) in material.velocity[..dimension].iter_mut().enumerate() {
                component.expr = &component.expr + Expr::variable(Variable::flux(axis));
            }
        }
        Ok(material)
    }

    pub fn advects(&self) -> bool {
        self.velocity.iter().any(|component| !component.expr.is_zero())
    }

    /// Whether nothing but the flow fixes a steady u.
    pub fn only_advects(&self) -> bool {
        self.diffusivity.is_zero() && self.reaction.expr.is_zero()
    }

    /// Those that the operator depends on.
    pub fn operator_coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        self.velocity.iter().chain(self.diffusivity.entries()).chain([&self.reaction, &self.capacity])
    }

    pub fn coefficients(&self) -> impl Iterator<Item = &Coefficient> {
        self.operator_coefficients().chain([&self.source])
    }

    /// The left-hand side of the equation for the function `u`.
    fn apply_operator(&self, u: &Expr, form: Form, dimension: usize) -> Expr {
        let gradient: Vec<_> = (0..dimension).map(|axis| u.derivative(Variable::axis(axis))).collect();
        let along = |axis: usize| {
            let (a, x) = (&self.velocity[axis].expr, Variable::axis(axis));
            let diffusive: Expr = gradient.iter().enumerate().map(|(j, du)| self.diffusivity.entry(axis, j) * du).sum();
            let compression = if form == Form::Conservative { a.derivative(x) * u } else { 0.0.into() };
            a * &gradient[axis] + compression - diffusive.derivative(x)
        };
        &self.capacity.expr * u.derivative(Variable::T)
            + (0..dimension).map(along).sum::<Expr>()
            + &self.reaction.expr * u
    }
}

fn velocity(components: &Components, dimension: usize) -> Result<[Coefficient; 3]> {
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
