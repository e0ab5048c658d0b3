//! All of a case's variables on one mesh: solves their blocks in order, and hands each result to those that need it.

use std::rc::Rc;
use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::block::Block;
use super::budget::{Account, account};
use super::clock::Activity;
use super::context::Context;
use super::discrete::Discrete;
use super::initial::initial_state;
use super::operators::Stage;
use super::report::SolverRun;
use super::{projection, transfer};
use crate::Result;
use crate::case::{Coefficient, Model};
use crate::expression::Timeline;
use crate::hdg::DiscreteFlow;
use crate::mesh::Mesh;
use crate::planning::Domain;

pub struct Variables<'a> {
    model: &'a Model,
    pub all: Vec<Discrete<'a>>,
    /// For each of the model's.
    blocks: Vec<Block<'a>>,
    /// For each block that stores nothing: how its data depend on time, and when it was last solved.
    instants: Vec<Option<(Timeline, Option<f64>)>>,
    /// The block that the last solve ended on.
    last: usize,
}

impl<'a> Variables<'a> {
    /// Collective. With each variable's mesh.
    pub fn new(actor: &mut Actor, context: &Context<'a>, meshes: impl Iterator<Item = Arc<Mesh>>) -> Result<Self> {
        let (model, mut all) = (context.model, Vec::new());
        for (problem, mesh) in model.problems.iter().zip(meshes) {
            let domain = Domain::new(actor, problem, context.element, mesh, None)?;
            all.push(Discrete::new(actor, domain)?);
        }
        let instant = |members: &Vec<usize>| {
            let problems = || members.iter().map(|&member| &model.problems[member]);
            let formulas = problems().flat_map(|problem| problem.coefficients()).map(|one| &one.expr);
            problems().all(|problem| problem.is_instantaneous()).then(|| (Timeline::new(formulas), None))
        };
        let mut variables =
            Self { model, all, blocks: Vec::new(), instants: model.blocks.iter().map(instant).collect(), last: 0 };
        for number in 0..model.blocks.len() {
            let block = variables.plan(actor, context, number)?;
            variables.blocks.push(block);
        }
        Ok(variables)
    }

    /// Collective. The earlier blocks have been planned.
    fn plan(&self, actor: &mut Actor, context: &Context, number: usize) -> Result<Block<'a>> {
        let held = self.blocks[..number].last().map_or(0.0, |earlier| earlier.plan().held(&self.model.case));
        Block::new(
            actor,
            context,
            &Vec::from_iter(self.model.blocks[number].iter().map(|&member| &self.all[member].domain)),
            held,
        )
    }

    /// Collective. Gives each variable of a steady case its guess, if any formula uses a variable.
    pub fn guess(&mut self, actor: &mut Actor) -> Result<()> {
        for discrete in self.all.iter_mut().filter(|discrete| !discrete.problem().nominal.is_empty()) {
            let problem = discrete.problem();
            let mean = || Coefficient::new("guess", problem.nominal[problem.number].as_constant().unwrap_or_default());
            discrete.solution.u =
                initial_state(actor, &discrete.domain, &problem.physics.guess.clone().unwrap_or_else(mean))?;
            transfer::set_trace(actor, discrete)?;
        }
        self.share_all();
        Ok(())
    }

    /// Collective. One stage, or the steady problem. It stops at a block that does not converge. For each variable,
    /// `bases` has what its storage is differenced against: u, or for Newton's method what is stored.
    pub fn solve(
        &mut self,
        actor: &mut Actor,
        context: &mut Context<'a>,
        stage: Stage,
        bases: &[&[f64]],
    ) -> Result<()> {
        for (number, members) in self.model.blocks.iter().enumerate() {
            self.last = number;
            let has_news = members.iter().any(|&member| self.all[member].forcing.has_expired);
            if let Some((timeline, then)) = &mut self.instants[number]
                && then.replace(stage.time).is_some_and(|then| !has_news && !timeline.differs([then, stage.time]))
                && self.blocks[number].convergence().converged
            {
                continue;
            }
            for &member in members {
                if projection::is_due(&self.all[member], stage.time) {
                    self.blocks[number].release();
                    projection::update(actor, context, &mut self.all[member], stage.time)?;
                }
            }
            let mut all = Vec::from_iter(self.all.iter_mut().map(Some));
            let mut own = Vec::from_iter(members.iter().flat_map(|&member| all[member].take()));
            let bases = Vec::from_iter(members.iter().map(|&member| bases.get(member).copied().unwrap_or_default()));
            self.blocks[number].solve(actor, context, &mut own, stage, &bases)?;
            if !self.has_converged() {
                break;
            }
            for (&member, base) in members.iter().zip(bases) {
                self.share(member);
                self.share_flux(actor, context, member, (stage, base))?;
            }
        }
        Ok(())
    }

    /// To be called when u has changed other than by a solve.
    pub fn share_all(&mut self) {
        (0..self.all.len()).for_each(|variable| self.share(variable));
    }

    /// Lets the formulas that use a variable see its present values.
    pub fn share(&mut self, variable: usize) {
        let mut known = None;
        for problem in &self.model.problems {
            let is_together = problem.block.contains(&variable);
            if is_together || problem.needs.contains(&variable) {
                let known = Rc::clone(known.get_or_insert_with(|| self.all[variable].known()));
                match is_together {
                    true => self.all[problem.number].domain.known[variable] = Some(known),
                    false => self.all[problem.number].learn(variable, known),
                }
            }
        }
    }

    /// Collective. Makes a variable's flux the velocity of those that it carries in later blocks.
    fn share_flux(
        &mut self,
        actor: &mut Actor,
        context: &mut Context<'a>,
        carrier: usize,
        (stage, base): (Stage, &[f64]),
    ) -> Result<()> {
        let mut flow: Option<Rc<DiscreteFlow>> = None;
        for (number, members) in self.model.blocks.iter().enumerate().filter(|(_, members)| !members.contains(&carrier))
        {
            let mut is_new = false;
            for &member in members.iter().filter(|&&member| self.model.problems[member].carrier == Some(carrier)) {
                context.clock.switch(actor, Activity::Setup);
                let made = flow.take().map_or_else(|| self.all[carrier].as_flow(actor, stage, base), Ok)?;
                let (flow, carried) = (Rc::clone(flow.insert(made)), &mut self.all[member]);
                if carried.domain.flow.is_none() {
                    // Only now can its faces be put in the order of the flow. Its cells keep theirs.
                    let mut domain = Domain::new(
                        actor,
                        carried.problem(),
                        context.element,
                        Arc::clone(&carried.domain.mesh),
                        Some(Rc::clone(&flow)),
                    )?;
                    domain.known = std::mem::take(&mut carried.domain.known);
                    carried.domain = domain;
                    transfer::set_trace(actor, carried)?;
                    is_new = true;
                }
                carried.follow(flow);
            }
            if is_new {
                self.blocks[number] = self.plan(actor, context, number)?;
            }
        }
        Ok(())
    }

    pub fn has_converged(&self) -> bool {
        self.blocks[self.last].convergence().converged
    }

    /// Whether it was Newton's method that failed, which a shorter step may mend.
    pub fn newton_has_failed(&self) -> bool {
        !self.has_converged() && matches!(self.blocks[self.last], Block::Nonlinear(_))
    }

    /// GMRES's, in the last solve of each block.
    pub fn iterations(&self) -> usize {
        self.blocks.iter().map(|block| block.convergence().iterations()).sum()
    }

    fn block_of(&self, variable: usize) -> usize {
        self.model.blocks.iter().position(|members| members.contains(&variable)).unwrap_or_default()
    }

    /// Collective. Of the last stage, in which u had this `base`. It must not have been limited since.
    pub fn account(&mut self, actor: &mut Actor, variable: usize, base: &[f64]) -> Result<Account> {
        if let (Block::Linear(scalar), false) = (&self.blocks[self.block_of(variable)], base.is_empty()) {
            scalar.tally(&mut self.all[variable], base);
        }
        account(actor, &self.all[variable])
    }

    /// Collective.
    pub fn describe_solver(&self, actor: &mut Actor, context: &Context, variable: usize) -> Result<SolverRun> {
        self.blocks[self.block_of(variable)].describe(actor, context, &self.all[variable].domain)
    }

    /// A variable of the block that the last solve ended on.
    pub fn last_solved(&self) -> usize {
        self.model.blocks[self.last][0]
    }

    /// Takes the operators of a coarser mesh, for the cells that have stayed.
    pub fn inherit_operators(&mut self, coarse: Self) {
        for ((fine, block), members) in self.blocks.iter_mut().zip(coarse.blocks).zip(&self.model.blocks) {
            if let (Block::Linear(fine), Block::Linear(scalar)) = (fine, block) {
                fine.cache = scalar.into_cache(&coarse.all[members[0]].domain);
            }
        }
    }
}
