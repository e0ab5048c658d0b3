//! The solve of the trace system, by the plan's method and then by any that it turns to.

use macrohdg_runtime::Actor;

use super::clock::Activity;
use super::context::Context;
use super::observer::Observer;
use super::operators::Operators;
use crate::Result;
use crate::planning::{Domain, Plan};
use crate::solver::{Convergence, Fault, Monitor, TraceSolver, Trouble};

/// The data of one solve.
pub struct RightHandSide<'a> {
    /// On the cells; empty if all are zero.
    pub loads: &'a [f64],
    /// The given flux on each free face, and the value on the others.
    pub on_faces: Vec<f64>,
}

pub struct LinearSolver {
    pub plan: Plan,
    /// Built anew when the operators or the method change.
    solver: Option<TraceSolver>,
}

impl LinearSolver {
    pub fn new(plan: Plan) -> Self {
        Self { plan, solver: None }
    }

    /// Frees all that was built for the last operators.
    pub fn release(&mut self) {
        self.solver = None;
    }

    /// Collective. Builds the operator's form and the preconditioner.
    pub fn prepare(&mut self, actor: &mut Actor, domain: &Domain, operators: &Operators) -> Result<()> {
        self.release();
        let solver = TraceSolver::new(actor, &operators.system, self.plan.method, &mut operators.face_matrices(domain));
        self.solver = Some(solver.map_err(|fault| domain.explain(fault))?);
        Ok(())
    }

    /// Collective. Starts from the free part of `trace`, and sets all of it.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        (domain, operators): (&Domain, &Operators),
        RightHandSide { loads, on_faces }: RightHandSide,
        trace: &mut [f64],
    ) -> Result<Convergence> {
        let (free, given) = trace.split_at_mut(domain.space.unknowns());
        given.copy_from_slice(&on_faces[free.len()..]);
        let b = operators.system.eliminate(actor, loads, on_faces)?;

        context.clock.switch(actor, Activity::Solve);
        let (goal, mut convergence) = (self.plan.goal(operators.stage.shift > 0.0), Convergence::default());
        loop {
            let solver = self.solver.as_mut().expect("it is prepared");
            let mut monitor = Escalation { plan: &mut self.plan, domain, observer: context.observer };
            let has_ended = solver.solve(actor, &operators.system, (&b, free), goal, &mut monitor, &mut convergence);
            context.clock.add(solver.take_tally());
            if has_ended.map_err(|fault| domain.explain(fault))? {
                context.total_iterations += convergence.iterations();
                return Ok(convergence);
            }
            self.prepare(actor, domain, operators)?;
        }
    }
}

/// Breaks a solve off when the plan changes its method.
struct Escalation<'a> {
    plan: &'a mut Plan,
    domain: &'a Domain<'a>,
    observer: &'a dyn Observer,
}

impl Monitor for Escalation<'_> {
    fn iteration(&mut self, number: usize, length: usize, residual: f64) -> bool {
        self.observer.iteration(number, residual);
        !self.plan.ends_trial(length)
    }

    fn breaks_off(&mut self, actor: &mut Actor, trouble: Trouble, spent: usize) -> std::result::Result<bool, Fault> {
        Ok(self.plan.escalate(actor, self.domain, trouble, spent)?)
    }
}
