//! What a case keeps of its file.

use std::collections::BTreeMap;

use super::context::Field;
use super::item::Item;
use crate::case::Coefficient;

#[derive(Clone, Debug)]
pub struct Document {
    pub root: Item,
    pub definitions: BTreeMap<String, Coefficient>,
    pub fields: Vec<Field>,
}
