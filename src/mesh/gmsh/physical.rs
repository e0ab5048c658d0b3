//! The physical groups of cells and facets. Version 2 repeats an element for each group that it is in.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::{Actor, Packet};
use rustc_hash::FxHashMap;

use super::record::{Element, Key};
use super::slice::Slice;
use crate::Result;
use crate::mesh::groups::{Group, GroupSet, Groups};
use crate::mesh::together::joined;
use crate::rendezvous::{ask, home, route};

pub struct Grouped<'a> {
    pub groups: Groups,
    /// The cells of the slice that the file has not listed before.
    pub cells: Vec<(&'a Element, GroupSet)>,
    pub facets: Vec<([u64; 3], GroupSet)>,
}

/// An element, known by its corners in ascending order.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Listing {
    corners: [u64; 4],
    groups: GroupSet,
    _padding: u32,
}

/// What the home of a listing knows of it.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Merged {
    /// Those of all listings of the element.
    groups: GroupSet,
    home: u32,
    is_first: u32,
}

/// Collective. Takes each cell and facet once, with the groups of all its listings.
pub fn group<'a>(actor: &mut Actor, slice: &'a Slice, dimension: usize) -> Result<Grouped<'a>> {
    let (mut groups, sets) = of_entities(actor, slice)?;
    let (id, actors) = (actor.id(), actor.count());
    let listing = |element: &Element| {
        let mut corners = [u64::MAX; 4];
        corners
            .iter_mut()
            .zip(slice.nodes(element).take(element.shape.corners()))
            .for_each(|(tag, node)| *tag = node.tag);
        corners.sort_unstable();
        let groups = sets.get(&(element.shape.dimension(), element.entity)).copied().unwrap_or_default();
        (home(corners[0], actors), Listing { corners, groups, _padding: 0 })
    };
    let mut unions = groups.clone();
    let cells = ask(actor, slice.elements(dimension).map(listing), |listings| Ok(merge(listings, &mut unions, id)))?;
    let facets = slice.elements(dimension - 1).filter(|element| element.shape.corners() == dimension).map(listing);
    let facets = route(actor, facets.filter(|(_, facet)| facet.groups != GroupSet::default()))?;
    let merged_facets = merge(&facets, &mut unions, id);

    let common = adopt(actor, &mut groups, &unions)?;
    let groups_of = |merged: Merged| {
        (merged.is_first != 0).then(|| common.get(&(merged.home, merged.groups)).copied().unwrap_or(merged.groups))
    };
    let cells = slice.elements(dimension).zip(cells).filter_map(|(cell, merged)| Some((cell, groups_of(merged)?)));
    let facets = facets.iter().zip(merged_facets);
    let facets =
        facets.filter_map(|(&Listing { corners: [a, b, c, _], .. }, merged)| Some(([a, b, c], groups_of(merged)?)));
    Ok(Grouped { groups, cells: cells.collect(), facets: facets.collect() })
}

/// Collective. All groups, by dimension and tag, and the set of them that each entity is in.
fn of_entities(actor: &mut Actor, slice: &Slice) -> Result<(Groups, FxHashMap<Key, GroupSet>)> {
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

/// The listings are in the order of the file.
fn merge(listings: &[Listing], unions: &mut Groups, home: usize) -> Vec<Merged> {
    let mut firsts = FxHashMap::with_capacity_and_hasher(listings.len(), Default::default());
    let mut merged = Vec::from_iter(listings.iter().map(|listing| Merged {
        groups: listing.groups,
        home: home as u32,
        is_first: 1,
    }));
    for (index, listing) in listings.iter().enumerate() {
        match firsts.entry(&listing.corners) {
            Entry::Vacant(entry) => drop(entry.insert(index)),
            Entry::Occupied(first) => {
                let groups = &mut merged[*first.get()].groups;
                *groups = unions.union(*groups, listing.groups);
                merged[index].is_first = 0;
            }
        }
    }
    merged
}

/// Collective. Adds to `groups` the sets that any actor has added to its copy, `unions`. Gives the common name for each
/// actor's own name of such a set.
fn adopt(actor: &mut Actor, groups: &mut Groups, unions: &Groups) -> Result<FxHashMap<(u32, GroupSet), GroupSet>> {
    let mut added = Packet::default();
    for set in unions.sets().skip(groups.sets().len()) {
        added.put(&[set]).put(unions.members(set));
    }
    let (packets, mut names) = (actor.all_gather_packets(&added)?, BTreeMap::<_, Vec<_>>::new());
    for (packet, home) in packets.iter().zip(0..) {
        let mut packet = packet.read();
        while let &[set] = packet.take::<GroupSet>() {
            names.entry(packet.take::<u32>()).or_default().push((home, set));
        }
    }
    let common = names.into_iter().flat_map(|(members, names)| {
        let set = groups.set_of(members.to_vec());
        names.into_iter().map(move |name| (name, set))
    });
    Ok(common.collect())
}
