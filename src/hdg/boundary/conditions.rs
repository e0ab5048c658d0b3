//! One function for each condition, at one point.

use crate::algebra::Table;
use crate::case::{Boundary, Coefficient, Condition};

/// A flux condition at one point, as the equation ⟨−F + `matrix` û, μ⟩ = ⟨`load`, μ⟩.
pub(super) struct FluxCondition {
    pub matrix: f64,
    pub load: f64,
    /// The part of |a·n| that the condition does not suit.
    pub misdirected: f64,
}

/// F = g.
fn total_flux(g: f64, normal_velocity: f64) -> FluxCondition {
    FluxCondition { matrix: 0.0, load: -g, misdirected: normal_velocity.max(0.0) }
}

/// F − (a·n) û = g.
fn diffusive_flux(g: f64, normal_velocity: f64) -> FluxCondition {
    FluxCondition { matrix: normal_velocity, load: -g, misdirected: (-normal_velocity).max(0.0) }
}

/// F − (a·n) û = h û − h u∞. The energy estimate holds where h + a·n/2 ≥ 0.
fn transfer(h: f64, h_ambient: f64, normal_velocity: f64) -> FluxCondition {
    FluxCondition { matrix: normal_velocity + h, load: h_ambient, misdirected: (-normal_velocity - 2.0 * h).max(0.0) }
}

/// Where the flow enters, it brings `value` in place of û.
pub(super) fn inflow(usual: FluxCondition, value: f64, normal_velocity: f64) -> FluxCondition {
    let entering = normal_velocity.min(0.0);
    FluxCondition { matrix: usual.matrix - entering, load: usual.load - entering * value, misdirected: 0.0 }
}

/// At a contact, F = (h + a⁺) û − (h − a⁻) û′ for the trace û′ beyond it: the flow carries what is upwind. Gives both factors.
pub(super) fn contact(h: f64, normal_velocity: f64) -> [f64; 2] {
    [h + normal_velocity.max(0.0), h - normal_velocity.min(0.0)]
}

/// The condition at one point of its samples. It is linear in those and in a·n.
pub(super) fn flux_condition(
    condition: &Condition,
    given: &Table,
    point: usize,
    normal_velocity: f64,
) -> FluxCondition {
    match condition {
        Condition::TotalFlux(_) => total_flux(given[(0, point)], normal_velocity),
        Condition::Transfer { .. } => transfer(given[(0, point)], given[(1, point)], normal_velocity),
        _ => diffusive_flux(given[(0, point)], normal_velocity),
    }
}

/// What a condition is sampled for, row by row: g, or h and h u∞; and then any inflow.
pub fn boundary_formulas(boundary: &Boundary) -> Vec<Coefficient> {
    let mut formulas = Vec::from_iter(boundary.data().into_iter().map(|(_, datum)| datum.clone()));
    if let Condition::Transfer { coefficient, ambient } = &boundary.condition {
        formulas[1].expr = &coefficient.expr * &ambient.expr;
    }
    formulas
}
