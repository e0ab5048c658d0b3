//! The data sections of a Gmsh file.

use super::cursor::Cursor;
use super::fault::Result;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Support {
    Nodes,
    Elements,
    /// Each element has values at its own nodes.
    NodesOfElements,
}

/// One time step of one field, or one partition's share of that.
#[derive(Clone)]
pub struct View {
    pub name: String,
    pub support: Support,
    /// This and `components` are 0 if the view was not wanted.
    pub step: u64,
    pub components: usize,
}

pub const SECTIONS: [&str; 3] = ["NodeData", "ElementData", "ElementNodeData"];

/// Reads the head of a data section. Gives the number of its records too, if it is `wanted`.
pub fn read_head(cursor: &mut Cursor, wanted: impl Fn(&str) -> bool) -> Result<(View, Option<u64>)> {
    let support = match cursor.section.as_str() {
        "NodeData" => Support::Nodes,
        "ElementData" => Support::Elements,
        _ => Support::NodesOfElements,
    };
    let strings = cursor.text_count()?;
    let name = if strings > 0 { cursor.name() } else { String::new() };
    if !wanted(&name) {
        return Ok((View { name, support, step: 0, components: 0 }, None));
    }
    // The name of an interpolation scheme may follow.
    (1..strings.min(16)).for_each(|_| drop(cursor.name()));
    (0..cursor.text_count()?).try_for_each(|_| cursor.text_real().map(drop))?;
    let integers = (0..cursor.text_count()?).map(|_| cursor.text_count()).collect::<Result<Vec<_>>>()?;
    let [step, components @ 1..=9, count, ..] = integers[..] else {
        return Err(cursor.error("a data section needs a time step, from 1 to 9 components, and a count"));
    };
    Ok((View { name, support, step, components: components as usize }, Some(count)))
}
