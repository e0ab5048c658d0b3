//! Cells and facets that a file lists more than once: for each group that they are in, or as ghosts in several pieces.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::{Actor, Packet};
use rustc_hash::FxHashMap;

use crate::Result;
use crate::mesh::groups::{GroupSet, Groups};
use crate::mesh::roots::RootCell;
use crate::rendezvous::{ask, home, route};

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

/// Collective. Gives the first listing of each the groups of all, and keeps only that of a facet. Says which cells are the first.
pub fn repeats(
    actor: &mut Actor,
    groups: &mut Groups,
    cells: &mut [RootCell],
    facets: &mut Vec<([u64; 3], GroupSet)>,
) -> Result<Vec<bool>> {
    let (id, actors, mut unions) = (actor.id(), actor.count(), groups.clone());
    let listing = |mut corners: [u64; 4], groups| {
        corners.sort_unstable();
        (home(corners[0], actors), Listing { corners, groups, _padding: 0 })
    };
    // A triangle repeats its last corner, whichever that is.
    let of_cell = |&RootCell { vertices: [a, b, c, d], groups, .. }: &RootCell| {
        listing([a, b, c, if c == d { u64::MAX } else { d }], groups)
    };
    let merged_cells = ask(actor, cells.iter().map(of_cell), |listings| Ok(merge(listings, &mut unions, id)))?;
    let listed = route(actor, facets.drain(..).map(|([a, b, c], groups)| listing([a, b, c, u64::MAX], groups)))?;
    let merged_facets = merge(&listed, &mut unions, id);

    let common = adopt(actor, groups, &unions)?;
    let groups_of = |merged: &Merged| common.get(&(merged.home, merged.groups)).copied().unwrap_or(merged.groups);
    cells.iter_mut().zip(&merged_cells).for_each(|(cell, merged)| cell.groups = groups_of(merged));
    let firsts = listed.iter().zip(merged_facets).filter(|(_, merged)| merged.is_first != 0);
    facets.extend(firsts.map(|(&Listing { corners: [a, b, c, _], .. }, merged)| ([a, b, c], groups_of(&merged))));
    Ok(merged_cells.iter().map(|merged| merged.is_first != 0).collect())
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
