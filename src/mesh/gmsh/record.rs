//! The records that make up the bulk of a Gmsh file: nodes, elements and values.

use std::collections::BTreeSet;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::cursor::{Cursor, Version};
use super::fault::{Fault, Result};
use crate::mesh::Point;
use crate::mesh::kind::Kind as ElementType;

/// The dimension and the tag of an entity or a physical group.
pub type Key = (usize, i64);

/// How a record is written, with what the head of its block says of it.
#[derive(Clone, Copy)]
pub enum Kind {
    /// A tag, three coordinates, and so many parameters.
    Node { parameters: u64 },
    /// Version 4.1 lists a block's tags first, from this unit on, and then the rest of each node.
    Coordinates { tags: usize, parameters: u64 },
    /// Version 2: each node says how many parameters it has.
    ParametricNode,
    /// Version 4.
    Element { kind: ElementType, entity: i64 },
    /// Version 2, binary: the first attribute is the physical group.
    AttributedElement { kind: ElementType, attributes: u64 },
    /// Version 2: each element gives its type and its number of attributes.
    TypedElement,
    /// A tag and its values, or, `at_nodes`, those of each node of an element.
    Values { view: usize, components: u64, at_nodes: bool },
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Node {
    pub tag: u64,
    pub point: Point,
    /// The byte of its last coordinate.
    pub at: usize,
}

pub struct Element {
    pub tag: u64,
    pub kind: ElementType,
    /// The tag of its entity. Version 2 has no table of entities, so there it is that of its physical group.
    pub entity: i64,
    /// The byte of its first node.
    pub at: usize,
    /// Where its nodes are in [`Records::connectivity`].
    pub nodes: Range<usize>,
}

/// The values that a view gives to a node or an element.
pub struct Tuple {
    pub view: usize,
    pub tag: u64,
    /// Where they are in [`Records::values`].
    pub values: Range<usize>,
}

/// Records, in the order of the file.
#[derive(Default)]
pub struct Records {
    pub nodes: Vec<Node>,
    pub elements: Vec<Element>,
    pub connectivity: Vec<u64>,
    /// The physical groups that elements of version 2 name.
    pub groups: BTreeSet<Key>,
    pub tuples: Vec<Tuple>,
    pub values: Vec<f64>,
}

impl Records {
    pub fn clear(&mut self) {
        self.nodes.clear();
        self.elements.clear();
        self.connectivity.clear();
        self.groups.clear();
        self.tuples.clear();
        self.values.clear();
    }

    /// Adds the next record, and gives its length in units. `listed_tag` is for [`Kind::Coordinates`].
    pub fn read(&mut self, cursor: &mut Cursor, kind: Kind, listed_tag: u64) -> Result<usize> {
        let before = cursor.units_read();
        match kind {
            Kind::Node { parameters } => {
                let tag = cursor.natural()?;
                self.node(cursor, tag)?;
                cursor.skip_reals(parameters)?;
            }
            Kind::Coordinates { parameters, .. } => {
                self.node(cursor, listed_tag)?;
                cursor.skip_reals(parameters)?;
            }
            Kind::ParametricNode => {
                let tag = cursor.natural()?;
                self.node(cursor, tag)?;
                let (dimension, _entity) = (cursor.natural()?, cursor.integer()?);
                cursor.skip_reals(dimension % 3)?;
            }
            Kind::Element { kind, entity } => {
                let tag = read_tag(cursor)?;
                self.element(cursor, tag, kind, entity)?;
            }
            Kind::AttributedElement { kind, attributes } => {
                let tag = cursor.natural()?;
                self.attributed_element(cursor, tag, kind, attributes)?;
            }
            Kind::TypedElement if cursor.is_binary() => {
                let (kind, 1, attributes) = (element_type(cursor)?, cursor.natural()?, cursor.natural()?) else {
                    return Err(Fault::wrong_guess(cursor.item()));
                };
                let tag = cursor.natural()?;
                self.attributed_element(cursor, tag, kind, attributes)?;
            }
            Kind::TypedElement => {
                let (tag, kind, attributes) = (cursor.natural()?, element_type(cursor)?, cursor.natural()?);
                self.attributed_element(cursor, tag, kind, attributes)?;
            }
            Kind::Values { view, components, at_nodes } => {
                let (tag, start) = (cursor.natural()?, self.values.len());
                for _ in 0..components * if at_nodes { cursor.natural()? } else { 1 } {
                    self.values.push(cursor.real()?);
                }
                self.tuples.push(Tuple { view, tag, values: start..self.values.len() });
            }
        }
        cursor.end_record()?;
        Ok(cursor.units_read() - before)
    }

    fn node(&mut self, cursor: &mut Cursor, tag: u64) -> Result<()> {
        let point = [cursor.real()?, cursor.real()?, cursor.real()?];
        if !point.iter().all(|x| x.is_finite()) {
            return Err(cursor.error(format!("node {tag} has a coordinate that is not a finite number")));
        }
        self.nodes.push(Node { tag, point, at: cursor.item() });
        Ok(())
    }

    fn attributed_element(&mut self, cursor: &mut Cursor, tag: u64, kind: ElementType, attributes: u64) -> Result<()> {
        let group = if attributes > 0 { cursor.integer()?.abs() } else { 0 };
        (1..attributes).try_for_each(|_| cursor.integer().map(drop))?;
        if group != 0 {
            self.groups.insert((kind.shape.dimension(), group));
        }
        self.element(cursor, tag, kind, group)
    }

    fn element(&mut self, cursor: &mut Cursor, tag: u64, kind: ElementType, entity: i64) -> Result<()> {
        let (start, nodes) = (self.connectivity.len(), kind.nodes());
        self.connectivity.push(read_tag(cursor)?);
        let at = cursor.item();
        for _ in 1..nodes {
            self.connectivity.push(read_tag(cursor)?);
        }
        self.elements.push(Element { tag, kind, entity, at, nodes: start..start + nodes });
        Ok(())
    }
}

#[inline]
fn read_tag(cursor: &mut Cursor) -> Result<u64> {
    if cursor.format.version == Some(Version::V41) { cursor.size() } else { cursor.natural() }
}

/// Reads the code of an element type.
pub fn element_type(cursor: &mut Cursor) -> Result<ElementType> {
    let code = cursor.integer()?;
    ElementType::of_gmsh(code)
        .ok_or_else(|| cursor.error(format!("{code} is not one of Gmsh's types of element up to order 10")))
}
