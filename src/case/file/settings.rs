//! Reads the tables that say how a case is solved.

use macrohdg_topology::Placement;

use super::context::{Context, choice};
use super::item::{Item, Value};
use super::schema::Table;
use crate::Result;
use crate::case::{Adapt, Discretization, OutputSettings, RuntimeSettings, SolverSettings, Time};

/// The first of the chosen steps is this share of the run, unless the case gives it.
const FIRST_STEP: f64 = 1e-3;

pub fn discretization(context: &Context, table: &Table, mut discretization: Discretization) -> Result<Discretization> {
    table.update("m", &mut discretization.m, |item| context.count(item))?;
    table.update("p", &mut discretization.p, |item| context.count(item))?;
    table.update("flux", &mut discretization.flux, choice)?;
    table.update("supg", &mut discretization.supg, Item::flag)?;
    Ok(discretization)
}

pub fn solver(context: &Context, table: &Table) -> Result<SolverSettings> {
    let mut solver = SolverSettings::default();
    table.update("tolerance", &mut solver.tolerance, |item| context.number(item))?;
    table.update("max_iterations", &mut solver.max_iterations, |item| context.count(item))?;
    table.update("restart", &mut solver.restart, |item| context.count(item))?;
    table.update("preconditioner", &mut solver.preconditioner, choice)?;
    table.update("operator", &mut solver.operator, choice)?;
    table.update("local", &mut solver.local, choice)?;
    table.update("share", &mut solver.share, Item::flag)?;
    Ok(solver)
}

pub fn runtime(context: &Context, table: &Table) -> Result<RuntimeSettings> {
    let mut runtime = RuntimeSettings {
        threads: table.read("threads", |item| context.count(item))?,
        ranks_per_node: table.read("ranks_per_node", |item| context.count(item))?,
        nodes: table.read("nodes", |item| context.count(item))?,
        ranks: table.read("ranks", |item| context.count(item))?,
        ..RuntimeSettings::default()
    };
    table.update("placement", &mut runtime.placement, |item| placement(context, item))?;
    table.update("overlap", &mut runtime.overlap, Item::flag)?;
    table.update("link_delay", &mut runtime.link_delay, |item| context.number(item))?;
    table.update("clock", &mut runtime.clock, choice)?;
    table.update("latency", &mut runtime.latency, |item| context.number(item))?;
    table.update("bandwidth", &mut runtime.bandwidth, |item| context.number(item))?;
    Ok(runtime)
}

pub fn adapt(context: &Context, table: &Table) -> Result<Adapt> {
    let mut adapt = Adapt { max_elements: table.read("max_elements", |item| context.count(item))?, ..Adapt::default() };
    table.update("levels", &mut adapt.levels, |item| context.count(item))?;
    table.update("indicator", &mut adapt.indicator, choice)?;
    table.update("fraction", &mut adapt.fraction, |item| context.number(item))?;
    Ok(adapt)
}

pub fn time(context: &Context, table: &Table) -> Result<Time> {
    let number = |key, example| context.number(table.required(key, example)?);
    let (end, tolerance) = (number("end", "1.0")?, table.read("tolerance", |item| context.number(item))?);
    let step = match (table.get("step"), tolerance) {
        (None, Some(_)) => FIRST_STEP * end,
        _ => number("step", "0.01; or `tolerance`, as in tolerance = 1e-4")?,
    };
    let mut time = Time { tolerance, ..Time::new(end, step) };
    table.update("order", &mut time.order, |item| context.count(item))?;
    Ok(time)
}

pub fn output(context: &Context, table: &Table) -> Result<OutputSettings> {
    let mut output =
        OutputSettings { every: table.read("every", |item| context.count(item))?, ..OutputSettings::default() };
    table.update("fields", &mut output.fields, Item::flag)?;
    table.update("probes", &mut output.probes, |item| probes(context, item))?;
    table.update("times", &mut output.times, |item| {
        item.one_or_many().iter().map(|time| context.number(time)).collect()
    })?;
    output.times.sort_by(f64::total_cmp);
    table.update("postprocess", &mut output.postprocess, Item::flag)?;
    Ok(output)
}

fn placement(context: &Context, item: &Item) -> Result<Placement> {
    match &item.value {
        Value::List(cpus) if !cpus.is_empty() => {
            cpus.iter().map(|cpu| context.count(cpu)).collect::<Result<_>>().map(Placement::Cpus)
        }
        _ => {
            let text = item.text().map_err(|_| item.expected("compact, scatter, none, or a list with some CPUs"))?;
            text.parse().map_err(|error| item.origin.error(error))
        }
    }
}

fn probes(context: &Context, item: &Item) -> Result<Vec<Vec<f64>>> {
    const EXAMPLE: &str = "[[0.5, 0.5]]";
    let points = item.list(EXAMPLE)?;
    if points.iter().any(|point| !matches!(point.value, Value::List(_))) {
        return Err(item.origin.error(format_args!("each probe is a list of its own, as in {EXAMPLE}")));
    }
    points.iter().map(|point| context.numbers(point)).collect()
}
