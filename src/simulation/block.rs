//! The variables that are solved together, and what solves them.

use macrohdg_runtime::Actor;

use super::context::Context;
use super::defect::Defect;
use super::descent::descend;
use super::flow::{self, FlowTotals};
use super::newton::{Course, Members, Newton, Task};
use super::observer::Phase;
use super::operators::{Stage, count_distinct};
use super::relaxation::relax;
use super::report::SolverRun;
use super::scalar::Scalar;
use super::tangent::Tangent;
use crate::Result;
use crate::case::Choice;
use crate::hdg::LocalLu;
use crate::planning::{Domain, Machine, Plan, refusal};
use crate::solver::Convergence;

pub enum Block<'a> {
    Linear(Box<Scalar>),
    Nonlinear(Box<Newton<'a>>),
}

/// Collective. The plan for a block, and the domain that it is for if that has several variables.
pub fn plan<'a>(
    actor: &mut Actor,
    members: &[&Domain<'a>],
    machine: Machine,
    held: f64,
) -> Result<(Plan, Option<Domain<'a>>)> {
    let coupled = (members.len() > 1).then(|| Domain::coupled(actor, members)).transpose()?;
    Ok((Plan::agree(actor, coupled.as_ref().unwrap_or(members[0]), machine, held)?, coupled))
}

impl<'a> Block<'a> {
    /// Collective. Refuses one whose operators would not fit beside the bytes that earlier ones have `held`, before it builds any.
    pub fn new(actor: &mut Actor, context: &Context, members: &[&Domain<'a>], held: f64) -> Result<Self> {
        let (plan, coupled) = plan(actor, members, Machine::new(actor.shape(), context.budget), held)?;
        refusal::check(members[0].problem, &plan)?;
        if !members[0].problem.is_nonlinear() {
            return Ok(Self::Linear(Box::new(Scalar::new(plan))));
        }
        let (defects, is_affine) =
            (members.iter().map(|own| Defect::new(own)).collect(), members.iter().all(|own| own.problem.is_affine()));
        Ok(Self::Nonlinear(Box::new(Newton::new(Tangent::new(coupled, members, plan), defects, is_affine))))
    }

    /// Collective. One stage, or the steady problem.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        context: &mut Context,
        members: &mut Members<'_, 'a>,
        stage: Stage,
        bases: &[&[f64]],
    ) -> Result<()> {
        let has_stale_operators =
            members.iter_mut().fold(false, |any, member| any | std::mem::take(&mut member.has_stale_operators));
        let (case, is_steady) = (&context.model.case, stage.shift == 0.0);
        match self {
            Self::Linear(scalar) => {
                if has_stale_operators {
                    scalar.release();
                }
                scalar.solve(actor, context, members[0], stage, bases[0])?;
                if is_steady {
                    scalar.tally(members[0], &[]);
                    scalar.linear.release();
                }
            }
            Self::Nonlinear(newton) => {
                context.announce(Phase::Solve);
                let task = Task { stage, bases, tolerance: case.solver.tolerance };
                if newton.solve(actor, context, members, task, Some(descend))?.is_err() && is_steady {
                    relax(actor, context, newton, members, task)?;
                }
                if newton.course.convergence.converged {
                    newton.remember();
                    watch_the_flow(actor, context, members, &newton.defects)?;
                    members
                        .iter()
                        .try_for_each(|member| context.warnings.about_the_state(actor, &member.domain, stage.time))?;
                }
            }
        }
        // Only a linear problem's operators serve the next mesh.
        if is_steady && (case.adapt.is_none() || matches!(self, Self::Nonlinear(_))) {
            self.release();
        }
        if self.convergence().limited_by_round_off {
            context.warnings.about_round_off(actor, members[0].problem(), self.convergence().residual);
        }
        Ok(())
    }

    /// Frees the operators and all that was built from them.
    pub fn release(&mut self) {
        match self {
            Self::Linear(scalar) => scalar.release(),
            Self::Nonlinear(newton) => newton.tangent.release(),
        }
    }

    pub fn convergence(&self) -> &Convergence {
        match self {
            Self::Linear(scalar) => &scalar.convergence,
            Self::Nonlinear(newton) => &newton.course.convergence,
        }
    }

    pub fn plan(&self) -> &Plan {
        match self {
            Self::Linear(scalar) => &scalar.linear.plan,
            Self::Nonlinear(newton) => &newton.tangent.linear.plan,
        }
    }

    /// Collective. `domain` is that of one of its variables.
    pub fn describe(&self, actor: &mut Actor, context: &Context, domain: &Domain) -> Result<SolverRun> {
        let (convergence, Plan { method, lu, .. }) = (self.convergence(), self.plan());
        let Course { iterations, history, failure, .. } =
            if let Self::Nonlinear(newton) = self { newton.course.clone() } else { Course::default() };
        Ok(SolverRun {
            converged: convergence.converged,
            limited_by_round_off: convergence.limited_by_round_off,
            iterations: convergence.iterations(),
            total_iterations: context.total_iterations,
            products: context.clock.tally.products,
            residual: convergence.residual,
            history: convergence.history.clone(),
            newton_iterations: iterations,
            newton_history: history,
            newton_failure: failure,
            preconditioner: method.preconditioner.name.to_owned(),
            operator: Some(method.operator).name().to_owned(),
            fused_product: method.fused,
            local: if *lu == LocalLu::Dense { "dense" } else { "sparse" }.to_owned(),
            distinct_operators: count_distinct(actor, domain)?,
            setups: context.setups,
        })
    }
}

/// Collective. What a linear problem's set-up does.
fn watch_the_flow(actor: &mut Actor, context: &mut Context, members: &mut Members, defects: &[Defect]) -> Result<()> {
    for (member, defect) in members.iter_mut().zip(defects) {
        let (domain, totals) = (&member.domain, Vec::from_iter(&defect.totals));
        let divergences = flow::divergences(actor, domain, &totals)?;
        let flow = FlowTotals::new(actor, domain, &totals, &divergences)?;
        context.warnings.about_the_flow(actor, domain, &member.forcing.boundary, flow.flow)?;
        member.flow = member.flow.worse(flow);
    }
    Ok(())
}
