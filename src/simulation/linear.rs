//! The solve of the trace system, by the plan's method and then by any that it turns to.

use macrohdg_runtime::Actor;

use super::clock::Activity;
use super::context::Context;
use super::observer::Observer;
use super::operators::Operators;
use crate::Result;
use crate::planning::{Domain, Plan};
use crate::solver::{Convergence, Data, Fault, Goal, Monitor, Recovered, TraceSolver, Trouble};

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

    /// Collective. Starts from the free part of `trace`, and sets all of it. It may fill `recovered` too.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        (domain, operators): (&Domain, &Operators),
        (data, goal): (Data, Goal),
        (trace, recovered): (&mut [f64], Option<Recovered>),
    ) -> Result<Convergence> {
        let b = operators.system.eliminate(actor, &data)?;
        trace[b.len()..].copy_from_slice(&data.given);
        let mut recovery = recovered.map(|recovered| (data, recovered));

        context.clock.switch(actor, Activity::Solve);
        let mut convergence = Convergence::default();
        loop {
            let solver = self.solver.as_mut().expect("it is prepared");
            let mut monitor = Escalation { plan: &mut self.plan, domain, observer: context.observer };
            let has_ended = solver.solve(
                actor,
                &operators.system,
                (&b, trace, recovery.as_mut()),
                goal,
                &mut monitor,
                &mut convergence,
            );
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
