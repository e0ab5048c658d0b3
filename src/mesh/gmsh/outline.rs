//! The structure of a Gmsh file of version 2, 4.0 or 4.1: its small sections, and where the records of the large ones
//! are.
//!
//! Counts in the file only bound loops. Memory grows with what has really been read.

use std::collections::BTreeMap;

use super::cursor::{Binary, Cursor, Version};
use super::fault::{Fault, Result};
use super::record::{Key, Kind, element_type};
use super::runs::Runs;
use super::view::{self, Support, View};

pub struct Outline {
    pub names: BTreeMap<Key, String>,
    /// The physical groups of each entity.
    pub entities: BTreeMap<Key, Vec<i64>>,
    pub views: Vec<View>,
    pub runs: Runs,
    /// What ended the outline early. One of the records before it may hold an earlier fault.
    pub fault: Option<Fault>,
}

impl Outline {
    /// Steps over all records, and over the views whose names are not `wanted`. For `guess`, see [`Runs`].
    pub fn read(mut cursor: Cursor, wanted: impl Fn(&str) -> bool, guess: bool) -> Self {
        let (names, entities, views) = Default::default();
        let mut outline = Self { names, entities, views, runs: Runs::new(guess), fault: None };
        while outline.fault.is_none() && cursor.next_section() {
            outline.fault = outline.section(&mut cursor, &wanted).err();
        }
        if cursor.format.version.is_none() && (outline.fault.is_none() || cursor.section != "MeshFormat") {
            outline.fault = Some(Fault::not_gmsh());
        }
        outline
    }

    fn section(&mut self, cursor: &mut Cursor, wanted: impl Fn(&str) -> bool) -> Result<()> {
        match (cursor.section.as_str(), cursor.format.version) {
            ("MeshFormat", _) => cursor.format.version = Some(format(cursor)?),
            ("PhysicalNames", _) => self.names(cursor)?,
            ("Entities", Some(Version::V40 | Version::V41)) => self.entities(cursor, false)?,
            ("PartitionedEntities", Some(Version::V40 | Version::V41)) => self.entities(cursor, true)?,
            ("Nodes", Some(Version::V2)) => {
                let count = record_count(cursor)?;
                self.runs.even(cursor, Kind::Node { parameters: 0 }, count)?;
            }
            ("ParametricNodes", Some(Version::V2)) => {
                let count = record_count(cursor)?;
                self.runs.uneven(cursor, Kind::ParametricNode, count)?;
            }
            ("Nodes", Some(_)) => self.nodes_v4(cursor)?,
            ("Elements", Some(Version::V2)) => self.elements_v2(cursor)?,
            ("Elements", Some(_)) => self.elements_v4(cursor)?,
            (section, Some(_)) if view::SECTIONS.contains(&section) => return self.view(cursor, wanted),
            _ => return cursor.skip_section(),
        }
        cursor.end_section()
    }

    fn view(&mut self, cursor: &mut Cursor, wanted: impl Fn(&str) -> bool) -> Result<()> {
        let (view, count) = view::read_head(cursor, wanted)?;
        let at_nodes = view.support == Support::NodesOfElements;
        let kind = Kind::Values { view: self.views.len(), components: view.components as u64, at_nodes };
        self.views.push(view);
        let Some(count) = count else { return cursor.skip_section() };
        cursor.start_data();
        if at_nodes {
            self.runs.uneven(cursor, kind, count)?
        } else {
            self.runs.even(cursor, kind, count)?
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
                cursor.skip_reals(if dimension == 0 && cursor.format.version == Some(Version::V41) { 3 } else { 6 })?;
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

    fn nodes_v4(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..block_count(cursor)? {
            let ((dimension, _), parametric, count) = (block_entity(cursor)?, cursor.integer()?, cursor.size()?);
            let parameters = if parametric == 0 { 0 } else { dimension as u64 };
            let mut kind = Kind::Node { parameters };
            if cursor.format.version == Some(Version::V41) {
                let tags = cursor.unit();
                cursor.seek(tags, count, cursor.format.size_units());
                kind = Kind::Coordinates { tags, parameters };
            }
            self.runs.even(cursor, kind, count)?;
        }
        Ok(())
    }

    fn elements_v2(&mut self, cursor: &mut Cursor) -> Result<()> {
        let mut left = record_count(cursor)?;
        while left > 0 {
            // Binary gives the type and the number of attributes for a run of elements. Gmsh's own runs are of one.
            if cursor.is_binary() {
                let head = cursor.unit();
                let (kind, count, attributes) = (element_type(cursor)?, cursor.natural()?, cursor.natural()?);
                if count > left {
                    return Err(cursor.error("$Elements holds more than its count says"));
                } else if count != 1 {
                    self.runs.even(cursor, Kind::AttributedElement { kind, attributes }, count)?;
                    left -= count;
                    continue;
                }
                cursor.seek(head, 0, 0);
            }
            left -= self.runs.some(cursor, Kind::TypedElement, left)?;
        }
        Ok(())
    }

    fn elements_v4(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..block_count(cursor)? {
            let ((_, entity), kind, count) = (block_entity(cursor)?, element_type(cursor)?, cursor.size()?);
            self.runs.even(cursor, Kind::Element { kind, entity }, count)?;
        }
        Ok(())
    }
}

/// Reads the head of a section of version 2.
fn record_count(cursor: &mut Cursor) -> Result<u64> {
    let count = cursor.text_count()?;
    cursor.start_data();
    Ok(count)
}

/// Reads the head of a section of version 4, and gives its number of blocks.
fn block_count(cursor: &mut Cursor) -> Result<u64> {
    cursor.start_data();
    let (blocks, _total) = (cursor.size()?, cursor.size()?);
    if cursor.format.version == Some(Version::V41) {
        let (_lowest_tag, _highest_tag) = (cursor.size()?, cursor.size()?);
    }
    Ok(blocks)
}

fn block_entity(cursor: &mut Cursor) -> Result<Key> {
    let (dimension, tag) = if cursor.format.version == Some(Version::V41) {
        (cursor.natural()?, cursor.integer()?)
    } else {
        let tag = cursor.integer()?;
        (cursor.natural()?, tag)
    };
    Ok((checked_dimension(cursor, dimension)?, tag))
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
    cursor.format.binary = None;
    if is_binary {
        if width != 8 && !(width == 4 && version == Version::V41) {
            return Err(cursor.error(format!("binary numbers of {width} bytes cannot be read. Save the mesh as text")));
        }
        let binary = Binary { swapped: false, size_width: width as usize };
        cursor.format.binary = Some(binary);
        cursor.start_data();
        match cursor.integer()? {
            1 => {}
            0x0100_0000 => cursor.format.binary = Some(Binary { swapped: true, ..binary }),
            _ => return Err(cursor.error("the file claims to be binary, but has no mark of its byte order")),
        }
    }
    Ok(version)
}

fn checked_dimension(cursor: &Cursor, dimension: u64) -> Result<usize> {
    if dimension <= 3 { Ok(dimension as usize) } else { Err(cursor.error(format!("{dimension} is not a dimension"))) }
}
