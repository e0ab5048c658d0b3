//! Reads the entries that select a part of the mesh: boundaries, interfaces and supplies.

use super::context::Context;
use super::item::{Item, Value};
use super::schema::Table;
use crate::Result;
use crate::case::{Boundary, Coefficient, Condition, GroupName, Interface, Place, Selection, Supply};

/// What an entry with no selection and no name is called: alone, and after others.
pub const CATCH_ALL_NAMES: [&str; 2] = ["all", "rest"];

/// Reads each entry of a list, with its name.
pub fn each<T>(owner: &Table, list: &str, read: impl Fn(&Table, String) -> Result<T>) -> Result<Vec<T>> {
    let tables = owner.entries(list)?;
    let entry = |table: &Table| {
        if let Some(name) = table.get("name")
            && list != "region"
            && name.text()?.trim().is_empty()
        {
            return Err(name.origin.error("is empty; give a name, or leave the key out"));
        }
        let name = table.item.entry_name().or_else(|| table.get("where")?.text().ok());
        let name = name.or_else(|| table.get("at").map(|at| format!("at {}", at.origin.written())));
        read(table, name.unwrap_or(CATCH_ALL_NAMES[usize::from(tables.len() > 1)].to_owned()))
    };
    tables.iter().map(entry).collect()
}

pub fn boundary(context: &Context, table: &Table, name: String) -> Result<Boundary> {
    let selection = selection(context, table)?;
    let (condition, inflow) = (condition(context, table)?, table.read("inflow", |item| context.coefficient(item))?);
    if let (Some(inflow), Condition::Value(_) | Condition::TotalFlux(_)) = (&inflow, &condition) {
        return Err(
            inflow.error("goes with `diffusive_flux` or `transfer`; this entry already says what the flow brings")
        );
    }
    let is_impermeable = table.read("impermeable", Item::flag)?.unwrap_or(false);
    Ok(Boundary { name, selection, condition, inflow, is_impermeable })
}

pub fn interface(context: &Context, table: &Table, name: String) -> Result<Interface> {
    let (selection, data) = (selection(context, table)?, |key| table.read(key, |item| context.coefficient(item)));
    if selection.on.is_empty() && selection.condition.is_none() {
        return Err(selection.origin.error("needs `on` or `where`, to say which interior faces it is"));
    }
    let condition = match (data("conductance")?, data("value")?) {
        (Some(_), Some(value)) => return Err(value.error("an interface has a conductance or a value; keep one")),
        (Some(conductance), None) => Condition::Contact(conductance),
        (None, Some(value)) => Condition::Value(value),
        (None, None) => Condition::DiffusiveFlux(Coefficient::new("interface", 0.0)),
    };
    let direction = table.read("direction", |item| context.components(item, item.list("[1, 0] or [\"x\", \"y\"]")?))?;
    Ok(Interface { entry: Boundary { name, selection, ..Boundary::unnamed(condition) }, direction })
}

pub fn supply(context: &Context, table: &Table, name: String) -> Result<Supply> {
    let rate = context.coefficient(table.required("rate", "1")?)?;
    let point = |key| table.read(key, |item| Ok((context.numbers(item)?, item.origin.clone())));
    let place = match (point("at")?, point("to")?, table.get("on").or(table.get("where"))) {
        (Some(_), _, Some(cells)) => return Err(cells.origin.error("a supply is `at` a point or on cells; keep one")),
        (Some(at), to, None) => Place::Points([at].into_iter().chain(to).collect()),
        (None, Some((_, to)), _) => return Err(to.error("ends a segment, which needs `at` for its start")),
        (None, None, _) => Place::Cells(selection(context, table)?),
    };
    Ok(Supply { name, place, rate })
}

pub fn group(item: &Item) -> Result<GroupName> {
    let text = item.text().map_err(|_| item.expected("the name or number of a physical group"))?;
    Ok(GroupName { text, is_number: !matches!(item.value, Value::Text(_)), origin: item.origin.clone() })
}

pub fn selection(context: &Context, table: &Table) -> Result<Selection> {
    let on = table.read("on", |item| match item.one_or_many() {
        [] => Err(item.origin.error("names no group; leave `on` out to take all that is left")),
        names => names.iter().map(group).collect(),
    })?;
    let condition = table.read("where", |item| context.coefficient(item))?;
    Ok(Selection { on: on.unwrap_or_default(), condition, origin: table.item.origin.clone() })
}

fn condition(context: &Context, table: &Table) -> Result<Condition> {
    let kinds = ["value", "total_flux", "diffusive_flux", "transfer", "supply"];
    let given: Vec<_> = kinds.into_iter().filter_map(|kind| Some((kind, table.get(kind)?))).collect();
    let data = |item| context.coefficient(item);
    match (&given[..], table.get("ambient")) {
        ([(first, _), (second, item), ..], _) => Err(item
            .origin
            .error(format_args!("an entry has one kind of condition, and this has `{first}` and `{second}`. Keep one; --set can replace a whole \
                 entry, as in 'boundary.0={{ on = \"inlet\", {second} = 1 }}'"))),
        ([("transfer", transfer)], Some(ambient)) => {
            Ok(Condition::Transfer { coefficient: data(transfer)?, ambient: data(ambient)? })
        }
        ([("transfer", transfer)], None) => Err(transfer.origin.error("needs `ambient`, the value outside")),
        (_, Some(ambient)) => Err(ambient.origin.error("goes with `transfer`, which this entry does not have")),
        ([("value", value)], None) => data(value).map(Condition::Value),
        ([("total_flux", flux)], None) => data(flux).map(Condition::TotalFlux),
        ([("supply", total)], None) => data(total).map(Condition::Supply),
        ([(_, flux)], None) => data(flux).map(Condition::DiffusiveFlux),
        ([], None) => Err(table
            .item
            .origin
            .error("needs a condition: value, total_flux, diffusive_flux, supply, or transfer with ambient")),
    }
}
