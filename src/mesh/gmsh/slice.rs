//! One actor's slice of a Gmsh file: the records that begin in its share of the bytes, and the nodes that they use.

use std::collections::hash_map::Entry;
use std::mem;
use std::sync::Arc;

use bytemuck::Zeroable;
use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::cursor::Cursor;
use super::fault::Fault;
use super::outline::Outline;
use super::record::{Element, Node, Records};
use super::view::{self, View};
use super::words::Words;
use crate::Result;
use crate::mesh::input::Input;
use crate::mesh::together::first_fault;
use crate::rendezvous::{ask, home, route};

pub struct Slice {
    pub outline: Arc<Outline>,
    /// Its `connectivity` counts in `used`. Its `nodes` are those whose tags have their home here, each once.
    pub records: Records,
    /// The nodes of this slice's elements.
    used: Vec<Node>,
}

/// The heads of a file's views, found by searching for the end of each section.
pub fn views(input: &Input, wanted: impl Fn(&str) -> bool) -> Result<Vec<View>> {
    let words = Words::default();
    let (mut cursor, mut views) = (Cursor::new(input, &words), Vec::new());
    while cursor.next_section() {
        let is_view = view::SECTIONS.contains(&cursor.section.as_str());
        let head = is_view.then(|| view::read_head(&mut cursor, &wanted)).transpose();
        let (Ok(head), Ok(())) = (head, cursor.skip_section()) else {
            return views_or_fault(input, wanted);
        };
        views.extend(head.map(|(view, _)| view));
    }
    input.check().map(|()| views)
}

/// The file seems damaged, and only reading it all tells where that begins.
fn views_or_fault(input: &Input, wanted: impl Fn(&str) -> bool) -> Result<Vec<View>> {
    let words = Words::count_alone(input);
    let outline = Outline::read(Cursor::new(input, &words), wanted, false);
    let read = outline.runs.read(&mut Cursor::new(input, &words), |_| 0..usize::MAX, &mut Records::default());
    input.check()?;
    read.err().or(outline.fault).map_or(Ok(outline.views), |fault| Err(fault.word(input)))
}

impl Slice {
    /// Collective. Reads the mesh, and the views whose names are `wanted`. The error is that of the file's first fault.
    pub fn read(actor: &mut Actor, input: &Input, wanted: impl Fn(&str) -> bool) -> Result<Self> {
        let (words, id) = (Words::count(actor, input)?, actor.id());
        let mut guess = true;
        let (outline, records, own_fault) = loop {
            let outline = actor.share(|| Ok(Outline::read(Cursor::new(input, &words), &wanted, guess)))?;
            let (mut cursor, mut records) = (Cursor::new(input, &words), Records::default());
            let fault = outline.runs.read(&mut cursor, |in_bytes| words.slice(id, in_bytes), &mut records).err();
            input.check()?;
            let mut guessed_wrong = [f64::from(fault.as_ref().is_some_and(Fault::is_wrong_guess))];
            actor.max(&mut guessed_wrong)?;
            if guessed_wrong == [0.0] || !mem::take(&mut guess) {
                break (outline, records, fault);
            }
        };
        let mut slice = Self { outline, records, used: Vec::new() };
        let (listed_twice, missing) = (slice.send_nodes_home(actor)?, slice.fetch_nodes(actor)?);
        // Of faults at one byte, a reader of the whole file would meet them in this order.
        let faults = [listed_twice, missing, own_fault, slice.outline.fault.clone()].into_iter().zip(0..);
        let faults = faults.filter_map(|(fault, turn)| fault.map(|fault| ([fault.byte() as u64, turn], fault)));
        first_fault(actor, faults.min_by_key(|&(order, _)| order), |fault| fault.word(input))?;
        Ok(slice)
    }

    pub fn nodes<'a>(&'a self, element: &Element) -> impl ExactSizeIterator<Item = &'a Node> + use<'a> {
        self.records.connectivity[element.nodes.clone()].iter().map(|&node| &self.used[node as usize])
    }

    pub fn elements(&self, dimension: usize) -> impl Iterator<Item = &Element> {
        self.records.elements.iter().filter(move |element| element.kind.shape.dimension() == dimension)
    }

    /// Collective. The highest dimension of an element in the file.
    pub fn dimension(&self, actor: &mut Actor) -> Result<usize> {
        let dimensions = self.records.elements.iter().map(|element| element.kind.shape.dimension());
        let mut highest = [dimensions.max().unwrap_or(0) as f64];
        actor.max(&mut highest)?;
        Ok(highest[0] as usize)
    }

    fn send_nodes_home(&mut self, actor: &mut Actor) -> Result<Option<Fault>> {
        let (actors, listed) = (actor.count(), mem::take(&mut self.records.nodes));
        let mut nodes = route(actor, listed.into_iter().map(|node| (home(node.tag, actors), node)))?;
        let (mut points, mut fault) = (FxHashMap::with_capacity_and_hasher(nodes.len(), Default::default()), None);
        nodes.retain(|node| match points.entry(node.tag) {
            Entry::Vacant(entry) => {
                entry.insert(node.point);
                true
            }
            Entry::Occupied(first) => {
                if *first.get() != node.point && fault.is_none() {
                    let message = format!("node {} is listed twice, at different places", node.tag);
                    fault = Some(Fault::new(node.at, self.outline.runs.format_at(node.at).binary.is_some(), message));
                }
                false
            }
        });
        self.records.nodes = nodes;
        Ok(fault)
    }

    fn fetch_nodes(&mut self, actor: &mut Actor) -> Result<Option<Fault>> {
        let (actors, mut indices, mut tags) = (actor.count(), FxHashMap::default(), Vec::new());
        for node in &mut self.records.connectivity {
            *node = *indices.entry(*node).or_insert_with(|| {
                tags.push(*node);
                tags.len() as u64 - 1
            });
        }
        drop(indices);
        self.used = ask(actor, tags.into_iter().map(|tag| (home(tag, actors), tag)), |tags| {
            let nodes = FxHashMap::from_iter(self.records.nodes.iter().map(|node| (node.tag, node)));
            let node =
                |&tag: &u64| nodes.get(&tag).map_or(Node { tag, at: usize::MAX, ..Node::zeroed() }, |&&node| node);
            Ok(tags.iter().map(node).collect())
        })?;
        Ok(self.records.elements.iter().find_map(|element| {
            let (index, node) = self.nodes(element).enumerate().find(|(_, node)| node.at > element.at)?;
            let tag_bytes = self.outline.runs.format_at(element.at).tag_bytes();
            let message = format!("element {} uses node {}, which is not in $Nodes", element.tag, node.tag);
            Some(Fault::new(element.at + index * tag_bytes.unwrap_or(0), tag_bytes.is_some(), message))
        }))
    }
}
