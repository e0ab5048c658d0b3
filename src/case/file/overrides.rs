//! Applies `--set KEY=VALUE` arguments to a parsed file.

use std::ops::Range;
use std::sync::Arc;

use toml::de::DeValue;

use super::entries::CATCH_ALL_NAMES;
use super::item::{Item, Value};
use super::schema::ENTRY_LISTS;
use crate::case::origin::{Origin, Source};
use crate::{Result, text};

const MAX_KEY_PARTS: usize = 8;

/// One part of a dotted key.
struct Part {
    name: String,
    origin: Origin,
    span: Range<usize>,
}

impl Part {
    fn item(&self, value: Value) -> Item {
        Item { value, origin: self.origin.clone(), key_span: self.span.clone() }
    }
}

pub fn apply(root: &mut Item, overrides: &[String]) -> Result<()> {
    let mut added = Vec::new();
    list_lone_entries(root);
    for argument in overrides {
        let whole = Origin::new(&Arc::new(Source { file: None, text: argument.clone() }), 0..argument.len());
        let (parts, value_start) = split_key(argument, &whole)?;
        let mut place = &mut *root;
        let list = if parts[0].name == "variable" { 2 } else { 0 };
        let holds_entries = parts.get(list).is_some_and(|part| ENTRY_LISTS.contains(&part.name.as_str()));
        for (depth, part) in parts.iter().enumerate() {
            place = match &mut place.value {
                Value::Table(entries) => field(entries, part, holds_entries && depth == list),
                Value::List(items) => {
                    let count = items.len();
                    let index = if holds_entries && depth == list + 1 {
                        entry(items, part, parts.len() == list + 2)?
                    } else {
                        element(items, part)?
                    };
                    if items.len() > count && items[index].get("name").is_some() {
                        let path = Vec::from_iter(parts[..=list].iter().map(|part| part.name.clone()));
                        added.push((path, part.item(Value::Text(part.name.clone()))));
                    }
                    &mut items[index]
                }
                _ => {
                    return Err(part
                        .origin
                        .error(format_args!("`{}` is a value, with no keys in it", parts[depth - 1].name)));
                }
            };
        }
        let key_span = parts.last().map_or(0..0, |part| part.span.clone());
        *place = Item { key_span, ..parse_value(argument, value_start, &whole)? };
        list_lone_entries(root);
    }
    added.into_iter().for_each(|(list, name)| select_by_name(root, &list, name));
    Ok(())
}

/// Reads `[boundary]` as `[[boundary]]`.
fn list_lone_entries(root: &mut Item) {
    let Value::Table(tables) = &mut root.value else { return };
    for (name, item) in tables {
        if ENTRY_LISTS.contains(&name.as_str()) && matches!(item.value, Value::Table(_)) {
            item.value = Value::List(vec![item.clone()]);
        } else if let ("variable", Value::Table(variables)) = (name.as_str(), &mut item.value) {
            variables.iter_mut().for_each(|(_, variable)| list_lone_entries(variable));
        }
    }
}

/// The parts of the key, which may be quoted, and where the value starts.
fn split_key(argument: &str, whole: &Origin) -> Result<(Vec<Part>, usize)> {
    let (mut parts, mut start, mut quoted) = (Vec::new(), 0, false);
    for (at, character) in argument.char_indices() {
        quoted ^= character == '"';
        if !quoted && matches!(character, '.' | '=') {
            let name = argument[start..at].trim().trim_matches('"').to_owned();
            if name.is_empty() || parts.len() == MAX_KEY_PARTS {
                break;
            }
            parts.push(Part { name, origin: whole.at(start..at), span: start..at });
            start = at + 1;
            if character == '=' {
                return Ok((parts, start));
            }
        }
    }
    Err(whole.error("an override is a dotted key, `=` and a value, as in --set discretization.p=3"))
}

fn parse_value(argument: &str, start: usize, whole: &Origin) -> Result<Item> {
    let written = argument[start..].trim();
    let start = argument.len() - argument[start..].trim_start().len();
    let span = start..start + written.len();
    match DeValue::parse(written) {
        Ok(parsed) => Item::from_toml(&parsed, whole, start),
        Err(_) => Ok(Item { value: Value::Text(written.to_owned()), origin: whole.at(span.clone()), key_span: span }),
    }
}

fn field<'a>(entries: &'a mut Vec<(String, Item)>, part: &Part, is_list: bool) -> &'a mut Item {
    let index = entries.iter().position(|(name, _)| *name == part.name).unwrap_or_else(|| {
        let empty = if is_list { Value::List(Vec::new()) } else { Value::Table(Vec::new()) };
        entries.push((part.name.clone(), part.item(empty)));
        entries.len() - 1
    });
    &mut entries[index].1
}

/// The position that `part` gives; the item one past the end is added.
fn element(items: &mut Vec<Item>, part: &Part) -> Result<usize> {
    match part.name.parse::<usize>() {
        Ok(index) if index <= items.len() => {
            if index == items.len() {
                items.push(part.item(Value::Table(Vec::new())));
            }
            Ok(index)
        }
        _ => Err(part.origin.error(format_args!(
            "`{}` is no position in this list: it has {} items, counted from 0",
            part.name,
            items.len()
        ))),
    }
}

/// The index of the entry at a position or with a name. A new name adds an entry, ahead of one that takes all the rest.
fn entry(items: &mut Vec<Item>, part: &Part, is_last_part: bool) -> Result<usize> {
    let position = part.name.parse::<usize>().ok();
    if let Some(index) = position.filter(|&index| index < items.len()) {
        return Ok(index);
    }
    let named = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
        (0..items.len()).filter(|&index| items[index].entry_name().is_some_and(|name| same(&name))).collect()
    };
    let mut found = named(&|name| name == part.name);
    if found.is_empty() {
        found = named(&|name| text::fold(name) == text::fold(&part.name));
    }
    if found.is_empty() && CATCH_ALL_NAMES.contains(&part.name.as_str()) {
        found.extend(items.iter().position(|item| takes_the_rest(item) && item.entry_name().is_none()));
    }
    match (&found[..], position) {
        (&[index], _) => Ok(index),
        ([], Some(_)) => element(items, part),
        ([], None) if is_last_part => {
            Err(part.origin.error("name the entry first, by its name or position, as in boundary.0.value=1"))
        }
        ([], None) => {
            let index = items.iter().position(takes_the_rest).unwrap_or(items.len());
            let name = ("name".to_owned(), part.item(Value::Text(part.name.clone())));
            items.insert(index, part.item(Value::Table(vec![name])));
            Ok(index)
        }
        _ => Err(part.origin.error(format_args!("the entries {found:?} all have this name; give a position instead"))),
    }
}

fn takes_the_rest(entry: &Item) -> bool {
    ["on", "where", "at"].iter().all(|key| entry.get(key).is_none())
}

/// An added entry that got no selection takes the group of its name, so a misspelt name is an unknown group.
fn select_by_name(root: &mut Item, path: &[String], name: Item) {
    let list = path.iter().try_fold(root, |item, part| match &mut item.value {
        Value::Table(entries) => entries.iter_mut().find(|(key, _)| key == part).map(|(_, item)| item),
        _ => None,
    });
    if let Some(Item { value: Value::List(items), .. }) = list
        && let Some(entry) = items.iter_mut().find(|item| takes_the_rest(item) && item.entry_name() == name.text().ok())
        && let Value::Table(keys) = &mut entry.value
    {
        keys.push(("on".to_owned(), name));
    }
}
