//! The contents of a Gmsh file of version 2, 4.0 or 4.1, section by section.
//!
//! Counts in the file only bound loops. Memory grows with what has really been read.

use std::collections::BTreeMap;
use std::path::Path;

use rustc_hash::FxHashMap;

use super::cursor::{Binary, Cursor};
use super::view::{self, View};
use crate::mesh::shape::Shape;
use crate::mesh::{NONE, Point, input};
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Version {
    V2,
    V40,
    V41,
}

/// The dimension and the tag of an entity or a physical group.
pub type Key = (usize, i64);

pub struct Element {
    pub tag: u64,
    pub shape: Shape,
    /// The tag of its entity. Version 2 has no table of entities, so there it is that of its physical group.
    pub entity: i64,
    nodes: std::ops::Range<usize>,
}

/// Finds the index of what has a tag. Tags can be any numbers, but are mostly small.
pub struct Numbering {
    small: Vec<u32>,
    large: FxHashMap<u64, u32>,
    first_large: u64,
}

impl Numbering {
    fn new(file_length: usize) -> Self {
        Self { small: Vec::new(), large: FxHashMap::default(), first_large: file_length as u64 / 4 }
    }

    fn insert(&mut self, tag: u64, index: u32) {
        if tag < self.first_large {
            self.small.resize(self.small.len().max(tag as usize + 1), NONE);
            self.small[tag as usize] = index;
        } else {
            self.large.insert(tag, index);
        }
    }

    pub fn get(&self, tag: u64) -> Option<u32> {
        let index = if tag < self.first_large { self.small.get(tag as usize) } else { self.large.get(&tag) };
        index.copied().filter(|&index| index != NONE)
    }
}

pub struct MshFile {
    version: Option<Version>,
    pub points: Vec<Point>,
    pub node_numbers: Numbering,
    pub elements: Vec<Element>,
    connectivity: Vec<u32>,
    pub names: BTreeMap<Key, String>,
    /// The physical groups of each entity.
    pub entities: BTreeMap<Key, Vec<i64>>,
    pub views: Vec<View>,
}

impl MshFile {
    /// Reads the mesh, and the values of the views whose names are `wanted`.
    pub fn parse(path: &Path, bytes: &[u8], wanted: impl Fn(&str) -> bool) -> Result<Self> {
        let bytes = &*input::recoded(bytes);
        let mut cursor = Cursor::new(path, bytes);
        let mut file = Self {
            version: None,
            points: Vec::new(),
            node_numbers: Numbering::new(bytes.len()),
            elements: Vec::new(),
            connectivity: Vec::new(),
            names: BTreeMap::new(),
            entities: BTreeMap::new(),
            views: Vec::new(),
        };
        while cursor.next_section() {
            match file.section(&mut cursor, &wanted) {
                Err(_) if file.version.is_none() && cursor.section != "MeshFormat" => break,
                result => result?,
            }
        }
        if file.version.is_none() {
            return Err(Error::input(format!(
                "{} is not a Gmsh mesh of version 2 or 4: it {}. Write one with `gmsh -3 model.geo -o model.msh`, \
                 or convert another format with `gmsh FILE -save -o model.msh`",
                path.display(),
                if bytes.is_empty() { "is empty" } else { "has no $MeshFormat section" }
            )));
        }
        Ok(file)
    }

    pub fn nodes(&self, element: &Element) -> &[u32] {
        &self.connectivity[element.nodes.clone()]
    }

    /// The highest dimension of an element.
    pub fn dimension(&self) -> usize {
        self.elements.iter().map(|element| element.shape.dimension()).max().unwrap_or(0)
    }

    fn section(&mut self, cursor: &mut Cursor, wanted: impl Fn(&str) -> bool) -> Result<()> {
        match (cursor.section.as_str(), self.version) {
            ("MeshFormat", _) => self.version = Some(format(cursor)?),
            ("PhysicalNames", _) => self.names(cursor)?,
            ("Entities", Some(Version::V40 | Version::V41)) => self.entities(cursor, false)?,
            ("PartitionedEntities", Some(Version::V40 | Version::V41)) => self.entities(cursor, true)?,
            ("Nodes", Some(Version::V2)) => self.nodes_v2(cursor, false)?,
            ("ParametricNodes", Some(Version::V2)) => self.nodes_v2(cursor, true)?,
            ("Nodes", Some(_)) => self.nodes_v4(cursor)?,
            ("Elements", Some(Version::V2)) => self.elements_v2(cursor)?,
            ("Elements", Some(_)) => self.elements_v4(cursor)?,
            ("NodeData" | "ElementData" | "ElementNodeData", Some(_)) => {
                self.views.push(view::read(cursor, wanted)?);
                return Ok(());
            }
            _ => return cursor.skip_section(),
        }
        cursor.end_section()
    }

    fn names(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..cursor.text_count()? {
            let dimension = cursor.text_count()?;
            let key = (checked_dimension(cursor, dimension)?, cursor.text_integer()?.abs());
            self.names.insert(key, cursor.name());
        }
        Ok(())
    }

    fn entities(&mut self, cursor: &mut Cursor, partitioned: bool) -> Result<()> {
        cursor.start_data();
        if partitioned {
            let (_partitions, ghosts) = (cursor.size()?, cursor.size()?);
            (0..ghosts.saturating_mul(2)).try_for_each(|_| cursor.integer().map(drop))?;
        }
        let counts = [cursor.size()?, cursor.size()?, cursor.size()?, cursor.size()?];
        for (dimension, count) in counts.into_iter().enumerate() {
            for _ in 0..count {
                let tag = cursor.integer()?;
                let mut parent_dimension = dimension as u64;
                if partitioned {
                    parent_dimension = cursor.natural()?;
                    let (_parent, _partitions) = (cursor.integer()?, cursor.integers()?);
                }
                cursor.skip_reals(if dimension == 0 && self.version == Some(Version::V41) { 3 } else { 6 })?;
                // The sign of a group gives an orientation. An interface between partitions lists its parent's groups.
                let groups =
                    cursor.integers()?.into_iter().map(i64::abs).filter(|_| parent_dimension == dimension as u64);
                self.entities.insert((dimension, tag), groups.collect());
                if dimension > 0 {
                    let _boundary = cursor.integers()?;
                }
            }
        }
        Ok(())
    }

    fn node(&mut self, cursor: &mut Cursor, tag: u64) -> Result<()> {
        let point = [cursor.real()?, cursor.real()?, cursor.real()?];
        if !point.iter().all(|x| x.is_finite()) {
            return Err(cursor.error(format!("node {tag} has a coordinate that is not a finite number")));
        }
        match self.node_numbers.get(tag) {
            Some(index) if self.points[index as usize] == point => {}
            Some(_) => return Err(cursor.error(format!("node {tag} is listed twice, at different places"))),
            None => {
                self.node_numbers.insert(tag, self.points.len() as u32);
                self.points.push(point);
            }
        }
        Ok(())
    }

    fn nodes_v2(&mut self, cursor: &mut Cursor, parametric: bool) -> Result<()> {
        let count = cursor.text_count()?;
        cursor.start_data();
        for _ in 0..count {
            let tag = cursor.natural()?;
            self.node(cursor, tag)?;
            if parametric {
                let (dimension, _entity) = (cursor.natural()?, cursor.integer()?);
                cursor.skip_reals(dimension % 3)?;
            }
            cursor.end_record()?;
        }
        Ok(())
    }

    /// Reads the head of a section of version 4, and gives its number of blocks.
    fn block_count(&self, cursor: &mut Cursor) -> Result<u64> {
        cursor.start_data();
        let (blocks, _total) = (cursor.size()?, cursor.size()?);
        if self.version == Some(Version::V41) {
            let (_lowest_tag, _highest_tag) = (cursor.size()?, cursor.size()?);
        }
        Ok(blocks)
    }

    fn block_entity(&self, cursor: &mut Cursor) -> Result<Key> {
        let (dimension, tag) = if self.version == Some(Version::V41) {
            (cursor.natural()?, cursor.integer()?)
        } else {
            let tag = cursor.integer()?;
            (cursor.natural()?, tag)
        };
        Ok((checked_dimension(cursor, dimension)?, tag))
    }

    fn tag(&self, cursor: &mut Cursor) -> Result<u64> {
        if self.version == Some(Version::V41) { cursor.size() } else { cursor.natural() }
    }

    fn nodes_v4(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..self.block_count(cursor)? {
            let ((dimension, _), parametric, count) = (self.block_entity(cursor)?, cursor.integer()?, cursor.size()?);
            // Version 4.1 lists a block's tags first, and 4.0 each with its coordinates.
            let listed_first = if self.version == Some(Version::V41) { count } else { 0 };
            let mut tags = (0..listed_first).map(|_| cursor.size()).collect::<Result<Vec<_>>>()?.into_iter();
            for _ in 0..count {
                let tag = tags.next().map_or_else(|| cursor.natural(), Ok)?;
                self.node(cursor, tag)?;
                cursor.skip_reals(if parametric == 0 { 0 } else { dimension as u64 })?;
                cursor.end_record()?;
            }
        }
        Ok(())
    }

    fn element(&mut self, cursor: &mut Cursor, tag: u64, (shape, nodes): (Shape, usize), entity: i64) -> Result<()> {
        let start = self.connectivity.len();
        for _ in 0..nodes {
            let node = self.tag(cursor)?;
            let missing = || cursor.error(format!("element {tag} uses node {node}, which is not in $Nodes"));
            self.connectivity.push(self.node_numbers.get(node).ok_or_else(missing)?);
        }
        self.elements.push(Element { tag, shape, entity, nodes: start..start + nodes });
        cursor.end_record()
    }

    fn elements_v2(&mut self, cursor: &mut Cursor) -> Result<()> {
        let mut left = cursor.text_count()?;
        cursor.start_data();
        while left > 0 {
            // Text gives the type and the number of attributes in each record, and binary once for a run of them.
            let mut text_tag = if cursor.binary.is_none() { Some(cursor.natural()?) } else { None };
            let kind = element_type(cursor)?;
            let run = if text_tag.is_some() { 1 } else { cursor.natural()? };
            let attributes = cursor.natural()?;
            left = left.checked_sub(run).ok_or_else(|| cursor.error("$Elements holds more than its count says"))?;
            for _ in 0..run {
                let tag = text_tag.take().map_or_else(|| cursor.natural(), Ok)?;
                let group = if attributes > 0 { cursor.integer()?.abs() } else { 0 };
                (1..attributes).try_for_each(|_| cursor.integer().map(drop))?;
                if group != 0 {
                    self.entities.entry((kind.0.dimension(), group)).or_insert_with(|| vec![group]);
                }
                self.element(cursor, tag, kind, group)?;
            }
        }
        Ok(())
    }

    fn elements_v4(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..self.block_count(cursor)? {
            let ((_, entity), kind, count) = (self.block_entity(cursor)?, element_type(cursor)?, cursor.size()?);
            for _ in 0..count {
                let tag = self.tag(cursor)?;
                self.element(cursor, tag, kind, entity)?;
            }
        }
        Ok(())
    }
}

fn format(cursor: &mut Cursor) -> Result<Version> {
    let version = match cursor.text_real()? {
        2.0..3.0 => Version::V2,
        4.0 => Version::V40,
        4.1 => Version::V41,
        other => {
            let advice = "Save the mesh with `-format msh41`";
            return Err(cursor.error(format!("format version {other} is not one of 2.x, 4.0 and 4.1. {advice}")));
        }
    };
    let (is_binary, width) = (cursor.text_integer()? != 0, cursor.text_integer()?);
    cursor.binary = None;
    if is_binary {
        if width != 8 && !(width == 4 && version == Version::V41) {
            return Err(cursor.error(format!("binary numbers of {width} bytes cannot be read. Save the mesh as text")));
        }
        let binary = Binary { swapped: false, size_width: width as usize };
        cursor.binary = Some(binary);
        cursor.start_data();
        match cursor.integer()? {
            1 => {}
            0x0100_0000 => cursor.binary = Some(Binary { swapped: true, ..binary }),
            _ => return Err(cursor.error("the file claims to be binary, but has no mark of its byte order")),
        }
    }
    Ok(version)
}

fn checked_dimension(cursor: &Cursor, dimension: u64) -> Result<usize> {
    if dimension <= 3 { Ok(dimension as usize) } else { Err(cursor.error(format!("{dimension} is not a dimension"))) }
}

/// Reads an element type, and gives its shape and its number of nodes.
fn element_type(cursor: &mut Cursor) -> Result<(Shape, usize)> {
    Ok(match cursor.integer()? {
        15 => (Shape::Point, 1),
        1 => (Shape::Line, 2),
        8 => (Shape::Line, 3),
        2 => (Shape::Triangle, 3),
        9 => (Shape::Triangle, 6),
        3 => (Shape::Quadrilateral, 4),
        16 => (Shape::Quadrilateral, 8),
        10 => (Shape::Quadrilateral, 9),
        4 => (Shape::Tetrahedron, 4),
        11 => (Shape::Tetrahedron, 10),
        7 => (Shape::Pyramid, 5),
        19 => (Shape::Pyramid, 13),
        14 => (Shape::Pyramid, 14),
        6 => (Shape::Prism, 6),
        18 => (Shape::Prism, 15),
        13 => (Shape::Prism, 18),
        5 => (Shape::Hexahedron, 8),
        17 => (Shape::Hexahedron, 20),
        12 => (Shape::Hexahedron, 27),
        other => {
            return Err(cursor.error(format!(
                "element type {other} is not one of first or second order. Mesh with `-order 1` or `-order 2`: \
                 the degree of the solution is set by discretization.p, not by the mesh"
            )));
        }
    })
}
