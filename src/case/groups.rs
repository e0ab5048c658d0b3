//! Finds the physical groups that a case names.

use super::GroupName;
use crate::mesh::{Group, Mesh};
use crate::{Error, Result, text};

/// The indices of the groups of one `dimension` that `name` stands for.
///
/// An exact name comes first, then a number, then a name that differs only in case, accents or spacing.
pub fn resolve(mesh: &Mesh, name: &GroupName, dimension: usize) -> Result<Vec<u32>> {
    let groups = mesh.groups();
    let found = matching(groups, name, dimension);
    let Some(&first) = found.first() else { return Err(not_found(mesh, name, dimension)) };
    if found.iter().any(|&index| groups[index as usize].name != groups[first as usize].name) {
        let fitting = list(found.iter().map(|&index| &groups[index as usize]));
        return Err(name
            .origin
            .error(format_args!("`{name}` fits several groups: {fitting}; write one of them exactly")));
    }
    Ok(found)
}

fn matching(groups: &[Group], name: &GroupName, dimension: usize) -> Vec<u32> {
    let (folded, tag) = (text::fold(&name.text), name.text.trim().parse().ok());
    let tests: [&dyn Fn(&Group) -> bool; 3] = [
        &|group| !name.is_number && group.name.as_ref() == Some(&name.text),
        &|group| Some(group.tag) == tag,
        &|group| group.name.as_deref().is_some_and(|known| text::fold(known) == folded),
    ];
    let passing = |test: &dyn Fn(&Group) -> bool| -> Vec<u32> {
        (0..).zip(groups).filter(|(_, group)| group.dimension == dimension && test(group)).map(|(i, _)| i).collect()
    };
    tests.into_iter().map(passing).find(|found| !found.is_empty()).unwrap_or_default()
}

fn not_found(mesh: &Mesh, name: &GroupName, dimension: usize) -> Error {
    let kind = |dimension: usize| ["points", "curves", "surfaces", "volumes"][dimension.min(3)];
    let wanted = if dimension == mesh.dimension() { "cell" } else { "boundary" };
    let groups = || mesh.groups().iter().filter(|group| group.dimension == dimension);
    let problem = match (0..=3).find(|&other| !matching(mesh.groups(), name, other).is_empty()) {
        Some(other) => {
            format!("`{name}` is a group of {}, and a group of {} is needed here", kind(other), kind(dimension))
        }
        None => {
            let advice = text::suggestion(&name.text, groups().filter_map(|group| group.name.as_deref()));
            format!("the mesh has no {wanted} group `{name}`{advice}")
        }
    };
    let choices = match list(groups()) {
        none if none.is_empty() => {
            format!("It has no {wanted} groups: select with `where`, or add physical groups in Gmsh.")
        }
        all => format!("Its {wanted} groups are {all}."),
    };
    name.origin.error(format_args!("{problem}\n{choices}"))
}

/// `inlet (1), outlet (2), 7`.
pub fn list<'a>(groups: impl Iterator<Item = &'a Group>) -> String {
    const SHOWN: usize = 40;
    let describe = |group: &Group| match &group.name {
        Some(name) => format!("{name} ({})", group.tag),
        None => group.tag.to_string(),
    };
    let mut all: Vec<_> = groups.map(describe).collect();
    if all.len() > SHOWN {
        let more = format!("and {} more", all.len() - SHOWN);
        all.splice(SHOWN.., [more]);
    }
    all.join(", ")
}

/// The TOML value that selects `group` and no other: its name where that will do, or else its number.
pub fn reference(mesh: &Mesh, group: &Group) -> String {
    let namesakes = mesh.groups().iter().filter(|other| other.dimension == group.dimension && other.name == group.name);
    match &group.name {
        Some(name) if !name.trim().is_empty() && namesakes.count() == 1 => toml::Value::from(name.as_str()).to_string(),
        _ => group.tag.to_string(),
    }
}
