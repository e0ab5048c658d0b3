//! Reads the tables that say what is solved: the mesh, and each variable with its equation.

use super::context::{Context, choice};
use super::entries::{self, each, group, selection};
use super::item::{Item, Value};
use super::lookup::is_lookup;
use super::schema::{ENTRY_LISTS, Table};
use crate::case::{
    Coefficient, Components, Equation, GroupName, MeshSource, MeshSpec, Physics, Region, SourceTerm, Velocity,
};
use crate::expression::Interval;
use crate::{Result, text};

const MAX_VARIABLES: usize = 1000;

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
    table.update("axisymmetric", &mut spec.is_axisymmetric, Item::flag)?;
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

/// The tables `[variable.NAME]`, if there are any.
pub fn named_variables<'a>(top: &Table<'a>) -> Result<&'a [(String, Item)]> {
    let Some(item) = top.get("variable") else { return Ok(&[]) };
    let named = match &item.value {
        Value::Table(named)
            if !named.is_empty() && named.iter().all(|(_, one)| matches!(one.value, Value::Table(_))) =>
        {
            named
        }
        _ => return Err(item.origin.error("each variable is a table with its name, as in [variable.c]")),
    };
    if named.len() > MAX_VARIABLES {
        return Err(item.origin.error(format_args!("a case has {MAX_VARIABLES} variables at most")));
    }
    let own = format!("variable.{}", named[0].0);
    let misplaced = ENTRY_LISTS.map(|list| (list, format!("[[{own}.{list}]]"))).into_iter();
    for (key, home) in
        misplaced.chain([("equation", format!("[{own}]")), ("time.initial", format!("`initial` in [{own}]"))])
    {
        if let Some(item) = top.item.find(key) {
            return Err(item.origin.error(format_args!("each variable has its own, as in {home}")));
        }
    }
    Ok(named)
}

/// Those that are `named`, or else the one of `[equation]`.
pub fn variables(context: &Context, top: &Table, named: &[(String, Item)]) -> Result<Vec<Physics>> {
    if named.is_empty() {
        // Regions that cover the mesh leave nothing for [equation] to say.
        let is_needless = top.get("equation").is_none() && !top.entries("region")?.is_empty();
        let own = if is_needless { None } else { Some(top.required_table("equation")?) };
        return Ok(vec![variable(context, None, (own.as_ref(), top), top.item.find("time.initial"))?]);
    }
    let read = |(name, item): &(String, Item)| {
        let own = Table::new(item, "variable")?;
        variable(context, Some(name), (Some(&own), &own), own.get("initial"))
    };
    named.iter().map(read).collect()
}

/// From the table with its `own` keys, and that with its `lists`.
fn variable(
    context: &Context,
    name: Option<&str>,
    (own, lists): (Option<&Table>, &Table),
    initial: Option<&Item>,
) -> Result<Physics> {
    let (get, coefficient) = (|key| own.and_then(|own| own.get(key)), |item| context.coefficient(item));
    let region = |table: &Table, name| {
        Ok(Region { name, selection: selection(context, table)?, equation: equation(context, table)? })
    };
    Ok(Physics {
        name: name.map(String::from),
        form: get("form").map(choice).transpose()?.unwrap_or_default(),
        equation: own.map(|own| equation(context, own)).transpose()?.unwrap_or_default(),
        bounds: get("bounds").map(|item| bounds(context, item)).transpose()?,
        regions: each(lists, "region", region)?,
        boundaries: each(lists, "boundary", |table, name| entries::boundary(context, table, name))?,
        interfaces: each(lists, "interface", |table, name| entries::interface(context, table, name))?,
        supplies: each(lists, "supply", |table, name| entries::supply(context, table, name))?,
        initial: initial.map(coefficient).transpose()?.unwrap_or(Coefficient::new("initial", 0.0)),
        guess: get("guess").map(coefficient).transpose()?,
    })
}

fn bounds(context: &Context, item: &Item) -> Result<Interval> {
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
    if let (Some(_), Some(storage)) = (table.get("capacity"), table.get("storage")) {
        return Err(storage.origin.error("stands in place of `capacity`; keep one of them"));
    }
    Ok(Equation {
        storage: table.read("storage", coefficient)?,
        diffusivity: table.read("diffusivity", |item| diffusivity(context, item))?,
        velocity: table.read("velocity", |item| velocity(context, item))?,
        reaction: table.read("reaction", coefficient)?,
        capacity: table.read("capacity", coefficient)?,
        source: table.read("source", source)?,
        exact: table.read("exact", coefficient)?,
    })
}

fn velocity(context: &Context, item: &Item) -> Result<Velocity> {
    match (&item.value, item.get("flux")) {
        (Value::Table(_), Some(flux)) => {
            let times = Table::new(item, "carrier")?.read("times", |times| context.coefficient(times))?;
            let times = times.unwrap_or(Coefficient { origin: item.origin.clone(), ..Coefficient::new("", 1.0) });
            Ok(Velocity::Flux { of: flux.text()?, origin: flux.origin.clone(), times })
        }
        (Value::Table(_), None) => context.field(item).map(Velocity::Given),
        _ => context.components(item, item.list("[1, \"x\"], with one component for each axis")?).map(Velocity::Given),
    }
}

fn diffusivity(context: &Context, item: &Item) -> Result<Components> {
    /// VTK stores a symmetric tensor as xx, yy, zz, xy, yz, xz.
    const SYMMETRIC: [usize; 9] = [0, 3, 5, 3, 1, 4, 5, 4, 2];
    match &item.value {
        Value::Table(_) if !is_lookup(item) => {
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
            context.components(item, rows.iter().flat_map(Item::one_or_many))
        }
        Value::List(_) => Err(item.origin.error("a tensor is a 2 × 2 or 3 × 3 list of rows, as in [[2, 0], [0, 1]]")),
        _ => context.components(item, [item]),
    }
}
