//! Reads the tables that say how a case is solved.

use macrohdg_topology::Placement;

use super::context::{Context, choice};
use super::item::{Item, Value};
use super::schema::Table;
use crate::Result;
use crate::case::{Adapt, Case, Time};

pub fn read(context: &Context, top: &Table, case: &mut Case) -> Result<()> {
    let number = |item| context.number(item);
    let count = |item| context.count(item);
    if let Some(table) = top.table("discretization")? {
        table.update("m", &mut case.discretization.m, count)?;
        table.update("p", &mut case.discretization.p, count)?;
        table.update("flux", &mut case.discretization.flux, choice)?;
        table.update("supg", &mut case.discretization.supg, Item::flag)?;
    }
    if let Some(table) = top.table("solver")? {
        table.update("tolerance", &mut case.solver.tolerance, number)?;
        table.update("max_iterations", &mut case.solver.max_iterations, count)?;
        table.update("restart", &mut case.solver.restart, count)?;
        table.update("preconditioner", &mut case.solver.preconditioner, choice)?;
        table.update("operator", &mut case.solver.operator, choice)?;
        table.update("local", &mut case.solver.local, choice)?;
        table.update("share", &mut case.solver.share, Item::flag)?;
    }
    if let Some(table) = top.table("runtime")? {
        case.runtime.threads = table.read("threads", count)?;
        case.runtime.ranks_per_node = table.read("ranks_per_node", count)?;
        table.update("placement", &mut case.runtime.placement, |item| placement(context, item))?;
        table.update("overlap", &mut case.runtime.overlap, Item::flag)?;
        table.update("link_delay", &mut case.runtime.link_delay, number)?;
    }
    if let Some(table) = top.table("adapt")? {
        let adapt = case.adapt.insert(Adapt::default());
        table.update("levels", &mut adapt.levels, count)?;
        table.update("indicator", &mut adapt.indicator, choice)?;
        table.update("fraction", &mut adapt.fraction, number)?;
        adapt.max_elements = table.read("max_elements", count)?;
    }
    if let Some(table) = top.table("time")? {
        let (end, step) = (number(table.required("end", "1.0")?)?, number(table.required("step", "0.01")?)?);
        let time = case.time.insert(Time::new(end, step));
        table.update("order", &mut time.order, count)?;
        table.update("initial", &mut time.initial, |item| context.coefficient(item))?;
    }
    if let Some(table) = top.table("output")? {
        table.update("fields", &mut case.output.fields, Item::flag)?;
        table.update("probes", &mut case.output.probes, |item| probes(context, item))?;
        table.update("postprocess", &mut case.output.postprocess, Item::flag)?;
        case.output.every = table.read("every", count)?;
        if let (Some(every), None) = (table.get("every"), &case.time) {
            every.origin.warn("has no effect in a steady case");
        }
    }
    Ok(())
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
