//! The data sections of a Gmsh file.

use super::cursor::Cursor;
use super::fault::Result;
use super::record::Kind;
use super::runs::Runs;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Support {
    Nodes,
    Elements,
    /// Each element has values at its own nodes.
    NodesOfElements,
}

/// One time step of one field, or one partition's share of that.
pub struct View {
    pub name: String,
    pub support: Support,
    /// This and `components` are 0 if the view was not wanted.
    pub step: u64,
    pub components: usize,
}

/// Adds the head of a data section to `views`, and steps to its end.
pub fn read(cursor: &mut Cursor, wanted: impl Fn(&str) -> bool, views: &mut Vec<View>, runs: &mut Runs) -> Result<()> {
    let support = match cursor.section.as_str() {
        "NodeData" => Support::Nodes,
        "ElementData" => Support::Elements,
        _ => Support::NodesOfElements,
    };
    let strings = cursor.text_count()?;
    let name = if strings > 0 { cursor.name() } else { String::new() };
    if !wanted(&name) {
        views.push(View { name, support, step: 0, components: 0 });
        return cursor.skip_section();
    }
    // The name of an interpolation scheme may follow.
    (1..strings.min(16)).for_each(|_| drop(cursor.name()));
    (0..cursor.text_count()?).try_for_each(|_| cursor.text_real().map(drop))?;
    let integers = (0..cursor.text_count()?).map(|_| cursor.text_count()).collect::<Result<Vec<_>>>()?;
    let [step, components @ 1..=9, count, ..] = integers[..] else {
        return Err(cursor.error("a data section needs a time step, from 1 to 9 components, and a count"));
    };
    let at_nodes = support == Support::NodesOfElements;
    let kind = Kind::Values { view: views.len(), components, at_nodes };
    views.push(View { name, support, step, components: components as usize });
    cursor.start_data();
    if at_nodes {
        runs.uneven(cursor, kind, count)?
    } else {
        runs.even(cursor, kind, count)?
    }
    cursor.end_section()
}
