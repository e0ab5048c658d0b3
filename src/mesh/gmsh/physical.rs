//! The physical groups of a file.

use std::collections::BTreeSet;

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::record::Key;
use super::slice::Slice;
use crate::Result;
use crate::mesh::groups::{Group, GroupSet, Groups};
use crate::mesh::together::joined;

/// Collective. All groups, by dimension and tag, and the set of them that each entity is in.
pub fn of_entities(actor: &mut Actor, slice: &Slice) -> Result<(Groups, FxHashMap<Key, GroupSet>)> {
    let named = Vec::from_iter(slice.records.groups.iter().map(|&(dimension, tag)| [dimension as i64, tag]));
    let (mut entities, names) = (slice.outline.entities.clone(), &slice.outline.names);
    for [dimension, tag] in joined(actor, &named)? {
        entities.entry((dimension as usize, tag)).or_insert_with(|| vec![tag]);
    }
    let used = entities.iter().flat_map(|(&(dimension, _), tags)| tags.iter().map(move |&tag| (dimension, tag)));
    let keys: Vec<Key> = used.chain(names.keys().copied()).collect::<BTreeSet<_>>().into_iter().collect();
    let group = |key: &Key| Group {
        dimension: key.0,
        tag: key.1,
        name: names.get(key).filter(|name| !name.is_empty()).cloned(),
    };
    let mut groups = Groups::new(keys.iter().map(group).collect());
    let sets = entities.iter().map(|(&entity, tags)| {
        let members = tags.iter().map(|&tag| keys.partition_point(|&key| key < (entity.0, tag)) as u32);
        (entity, groups.set_of(members.collect()))
    });
    let sets = sets.collect();
    Ok((groups, sets))
}
