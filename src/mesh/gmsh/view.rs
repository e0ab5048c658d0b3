//! The data sections of a Gmsh file.

use super::cursor::Cursor;
use crate::Result;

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
    pub step: u64,
    pub components: usize,
    /// The tag of each node or element, and the range of its `values`. Empty if the view was not wanted.
    pub records: Vec<(u64, std::ops::Range<usize>)>,
    pub values: Vec<f64>,
}

/// Reads a data section to its end.
pub fn read(cursor: &mut Cursor, wanted: impl Fn(&str) -> bool) -> Result<View> {
    let support = match cursor.section.as_str() {
        "NodeData" => Support::Nodes,
        "ElementData" => Support::Elements,
        _ => Support::NodesOfElements,
    };
    let strings = cursor.text_count()?;
    let name = if strings > 0 { cursor.name() } else { String::new() };
    let mut view = View { name, support, step: 0, components: 0, records: Vec::new(), values: Vec::new() };
    if !wanted(&view.name) {
        return cursor.skip_section().map(|()| view);
    }
    // The name of an interpolation scheme may follow.
    (1..strings.min(16)).for_each(|_| drop(cursor.name()));
    (0..cursor.text_count()?).try_for_each(|_| cursor.text_real().map(drop))?;
    let integers = (0..cursor.text_count()?).map(|_| cursor.text_count()).collect::<Result<Vec<_>>>()?;
    let [step, components @ 1..=9, count, ..] = integers[..] else {
        return Err(cursor.error("a data section needs a time step, from 1 to 9 components, and a count"));
    };
    (view.step, view.components) = (step, components as usize);
    cursor.start_data();
    for _ in 0..count {
        let (tag, start) = (cursor.natural()?, view.values.len());
        let nodes = if support == Support::NodesOfElements { cursor.natural()? } else { 1 };
        for _ in 0..nodes * components {
            view.values.push(cursor.real()?);
        }
        view.records.push((tag, start..view.values.len()));
        cursor.end_record()?;
    }
    cursor.end_section().map(|()| view)
}
