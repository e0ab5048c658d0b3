//! Reads the tables that say what is solved: the mesh, the equation, its regions and its boundaries.

use super::context::{Context, choice};
use super::item::{Item, Value};
use super::schema::Table;
use crate::case::{
    Boundary, Components, Condition, Equation, Form, GroupName, MeshSource, MeshSpec, Region, Selection, SourceTerm,
};
use crate::expression::Interval;
use crate::{Result, text};

pub fn mesh(context: &Context, table: &Table) -> Result<MeshSpec> {
    let source = match (table.get("file"), table.get("box")) {
        (Some(file), None) => match table.get("lower").or(table.get("upper")) {
            Some(corner) => {
                return Err(corner.origin.error("belongs to mesh.box; a mesh file has its own coordinates"));
            }
            None => MeshSource::File(context.path(file)?),
        },
        (None, Some(cubes)) => {
            let cubes: Vec<_> =
                cubes.list("[8, 8]")?.iter().map(|count| context.count(count)).collect::<Result<_>>()?;
            let corner = |key, default| {
                table.read(key, |item| context.numbers(item)).map(|corner| corner.unwrap_or(vec![default; cubes.len()]))
            };
            MeshSource::Box { lower: corner("lower", 0.0)?, upper: corner("upper", 1.0)?, cubes }
        }
        (Some(_), Some(cubes)) => return Err(cubes.origin.error("mesh.file is given too; keep one of them")),
        (None, None) => return Err(table.item.origin.error("needs either file = \"part.msh\" or box = [8, 8]")),
    };
    let mut spec = MeshSpec::from(source);
    table.update("scale", &mut spec.scale, |item| context.number(item))?;
    table.update("refine", &mut spec.refine, |item| context.count(item))?;
    table.update("periodic", &mut spec.periodic, periodic)?;
    spec.refine_where = table.read("refine_where", |item| context.coefficient(item))?;
    if let (Some(condition), None) = (&spec.refine_where, table.get("refine")) {
        condition.origin.warn("has no effect without mesh.refine, the number of rounds");
    }
    Ok(spec)
}

fn periodic(item: &Item) -> Result<Vec<[GroupName; 2]>> {
    const EXAMPLE: &str = "[[\"xmin\", \"xmax\"]]";
    let pair = |pair: &Item| match pair.one_or_many() {
        [first, second] => Ok([group(first)?, group(second)?]),
        _ => Err(pair.origin.error(format_args!("each pair is a list of two groups, as in {EXAMPLE}"))),
    };
    item.list(EXAMPLE)?.iter().map(pair).collect()
}

fn group(item: &Item) -> Result<GroupName> {
    let text = item.text().map_err(|_| item.expected("the name or number of a physical group"))?;
    Ok(GroupName { text, is_number: !matches!(item.value, Value::Text(_)), origin: item.origin.clone() })
}

pub fn whole_equation(context: &Context, top: &Table) -> Result<(Form, Equation)> {
    // Regions that cover the mesh leave nothing for [equation] to say.
    if top.get("equation").is_none() && !top.entries("region")?.is_empty() {
        return Ok(Default::default());
    }
    let table = top.required_table("equation")?;
    Ok((table.read("form", choice)?.unwrap_or_default(), equation(context, &table)?))
}

pub fn bounds(context: &Context, item: &Item) -> Result<Interval> {
    let end = |item: &Item| match &item.value {
        Value::Float(value) if value.is_infinite() => Ok(*value),
        Value::Text(word) if ["inf", "-inf"].contains(&word.trim()) => Ok(word.trim().parse().unwrap_or_default()),
        _ => context.number(item),
    };
    match item.list("[0, 1]")?.iter().map(end).collect::<Result<Vec<_>>>()?[..] {
        [low, high] if low < high => Ok(Interval { low, high }),
        _ => Err(item.origin.error("needs the least value and then a greater one, as in [0, 1] or [0, inf]")),
    }
}

pub fn regions(context: &Context, top: &Table) -> Result<Vec<Region>> {
    let region =
        |table: &Table| Ok(Region { selection: selection(context, table)?, equation: equation(context, table)? });
    top.entries("region")?.iter().map(region).collect()
}

/// What an entry with no selection and no name is called: alone, and after others.
pub const CATCH_ALL_NAMES: [&str; 2] = ["all", "rest"];

pub fn boundaries(context: &Context, top: &Table) -> Result<Vec<Boundary>> {
    let (tables, mut boundaries) = (top.entries("boundary")?, Vec::new());
    for table in &tables {
        let selection = selection(context, table)?;
        if let Some(name) = table.get("name")
            && name.text()?.trim().is_empty()
        {
            return Err(name.origin.error("is empty; give a name, or leave the key out"));
        }
        let name = table.item.entry_name().or_else(|| table.get("where")?.text().ok());
        let name = name.unwrap_or(CATCH_ALL_NAMES[usize::from(tables.len() > 1)].to_owned());
        let (condition, inflow) = (condition(context, table)?, table.read("inflow", |item| context.coefficient(item))?);
        if let (Some(inflow), Condition::Value(_) | Condition::TotalFlux(_)) = (&inflow, &condition) {
            return Err(
                inflow.error("goes with `diffusive_flux` or `transfer`; this entry already says what the flow brings")
            );
        }
        let is_impermeable = table.read("impermeable", Item::flag)?.unwrap_or(false);
        boundaries.push(Boundary { name, selection, condition, inflow, is_impermeable });
    }
    Ok(boundaries)
}

fn equation(context: &Context, table: &Table) -> Result<Equation> {
    let coefficient = |item| context.coefficient(item);
    let source = |item: &Item| match &item.value {
        Value::Text(word) if text::fold(word) == "manufactured" => Ok(SourceTerm::Manufactured(item.origin.clone())),
        Value::Text(word) if text::nearest(word, ["manufactured"]).is_some() => {
            let misspelt =
                |_| item.origin.error(format_args!("`{word}` is not a formula; did you mean \"manufactured\"?"));
            context.coefficient(item).map(SourceTerm::Given).map_err(misspelt)
        }
        _ => context.coefficient(item).map(SourceTerm::Given),
    };
    Ok(Equation {
        diffusivity: table.read("diffusivity", |item| diffusivity(context, item))?,
        velocity: table.read("velocity", |item| velocity(context, item))?,
        reaction: table.read("reaction", coefficient)?,
        capacity: table.read("capacity", coefficient)?,
        source: table.read("source", source)?,
        exact: table.read("exact", coefficient)?,
    })
}

fn components<'a>(context: &Context, whole: &Item, parts: impl IntoIterator<Item = &'a Item>) -> Result<Components> {
    let values = parts.into_iter().map(|part| context.coefficient(part)).collect::<Result<_>>()?;
    Ok(Components { values, from_file: false, origin: whole.origin.clone() })
}

fn velocity(context: &Context, item: &Item) -> Result<Components> {
    match item.value {
        Value::Table(_) => context.field(item),
        _ => components(context, item, item.list("[1, \"x\"], with one component for each axis")?),
    }
}

fn diffusivity(context: &Context, item: &Item) -> Result<Components> {
    /// VTK stores a symmetric tensor as xx, yy, zz, xy, yz, xz.
    const SYMMETRIC: [usize; 9] = [0, 3, 5, 3, 1, 4, 5, 4, 2];
    match &item.value {
        Value::Table(_) => {
            let field = context.field(item)?;
            match field.values.len() {
                1 | 4 | 9 => Ok(field),
                6 => Ok(Components { values: SYMMETRIC.map(|index| field.values[index].clone()).into(), ..field }),
                count => {
                    Err(item.origin.error(format_args!("the field must have 1, 4, 6 or 9 components, not {count}")))
                }
            }
        }
        Value::List(rows)
            if matches!(rows.len(), 2 | 3) && rows.iter().all(|row| row.one_or_many().len() == rows.len()) =>
        {
            components(context, item, rows.iter().flat_map(Item::one_or_many))
        }
        Value::List(_) => Err(item.origin.error("a tensor is a 2 × 2 or 3 × 3 list of rows, as in [[2, 0], [0, 1]]")),
        _ => components(context, item, [item]),
    }
}

fn selection(context: &Context, table: &Table) -> Result<Selection> {
    let on = table.read("on", |item| match item.one_or_many() {
        [] => Err(item.origin.error("names no group; leave `on` out to take all that is left")),
        names => names.iter().map(group).collect(),
    })?;
    let condition = table.read("where", |item| context.coefficient(item))?;
    Ok(Selection { on: on.unwrap_or_default(), condition, origin: table.item.origin.clone() })
}

fn condition(context: &Context, table: &Table) -> Result<Condition> {
    let kinds = ["value", "total_flux", "diffusive_flux", "transfer"];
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
        ([(_, flux)], None) => data(flux).map(Condition::DiffusiveFlux),
        ([], None) => Err(table
            .item
            .origin
            .error("needs a condition: value, total_flux, diffusive_flux, or transfer with ambient")),
    }
}
