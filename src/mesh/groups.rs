//! Physical groups, and the sets of them that cells and faces belong to.

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

/// A physical group of a Gmsh file, or a side of a box.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub dimension: usize,
    /// Its number, which is unique among the groups of its dimension.
    pub tag: i64,
    pub name: Option<String>,
}

/// A set of groups. The default is the empty one.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
pub struct GroupSet(u32);

/// The groups of a mesh. Few sets of them occur, so each is stored once.
#[derive(Clone, Debug, Default)]
pub struct Groups {
    list: Vec<Group>,
    /// Set k is `sets[k - 1]`.
    sets: Vec<Vec<u32>>,
    known: FxHashMap<Vec<u32>, GroupSet>,
}

impl Groups {
    pub fn new(list: Vec<Group>) -> Self {
        Self { list, ..Self::default() }
    }

    pub fn list(&self) -> &[Group] {
        &self.list
    }

    /// The sets that are not empty, oldest first.
    pub fn sets(&self) -> impl ExactSizeIterator<Item = GroupSet> + use<> {
        (1..self.sets.len() as u32 + 1).map(GroupSet)
    }

    pub fn have_no_members(&self) -> bool {
        !self.list.is_empty() && self.sets.is_empty()
    }

    /// The indices of a set's groups, ascending.
    pub fn members(&self, set: GroupSet) -> &[u32] {
        set.0.checked_sub(1).map_or(&[], |index| &self.sets[index as usize])
    }

    pub fn set_of(&mut self, mut members: Vec<u32>) -> GroupSet {
        if members.is_empty() {
            return GroupSet::default();
        }
        members.sort_unstable();
        members.dedup();
        *self.known.entry(members).or_insert_with_key(|members| {
            self.sets.push(members.clone());
            GroupSet(self.sets.len() as u32)
        })
    }

    pub fn union(&mut self, a: GroupSet, b: GroupSet) -> GroupSet {
        if a == b || a == GroupSet::default() { b } else { self.set_of([self.members(a), self.members(b)].concat()) }
    }
}
