//! TOML values that remember where they were written.

use std::ops::Range;
use std::slice;

use toml::Spanned;
use toml::de::DeValue;

use crate::case::Origin;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct Item {
    pub value: Value,
    pub origin: Origin,
    /// The bytes of its key, in the same source.
    pub key_span: Range<usize>,
}

#[derive(Clone, Debug)]
pub enum Value {
    Flag(bool),
    Integer(i64),
    Float(f64),
    Text(String),
    List(Vec<Item>),
    Table(Vec<(String, Item)>),
}

impl Item {
    /// Converts a parsed value, whose spans count from byte `offset` of the source that `place` lies in.
    pub fn from_toml(parsed: &Spanned<DeValue>, place: &Origin, offset: usize) -> Result<Self> {
        let shift = |span: Range<usize>| span.start + offset..span.end + offset;
        let origin = place.at(shift(parsed.span()));
        let too_large = || origin.error("this number is too large");
        let value = match parsed.get_ref() {
            DeValue::Boolean(flag) => Value::Flag(*flag),
            DeValue::Integer(digits) => match i64::from_str_radix(digits.as_str(), digits.radix()) {
                Ok(integer) => Value::Integer(integer),
                Err(_) if digits.radix() == 10 => Value::Float(digits.as_str().parse().map_err(|_| too_large())?),
                Err(_) => return Err(too_large()),
            },
            DeValue::Float(digits) => Value::Float(digits.as_str().parse().map_err(|_| too_large())?),
            DeValue::String(text) => Value::Text(text.to_string()),
            DeValue::Datetime(date) => Value::Text(date.to_string()),
            DeValue::Array(items) => {
                Value::List(items.iter().map(|item| Self::from_toml(item, place, offset)).collect::<Result<_>>()?)
            }
            DeValue::Table(table) => {
                let mut entries = Vec::new();
                for (key, item) in table.iter() {
                    let item = Self { key_span: shift(key.span()), ..Self::from_toml(item, place, offset)? };
                    entries.push((key.get_ref().to_string(), item));
                }
                Value::Table(entries)
            }
        };
        Ok(Self { value, origin, key_span: shift(parsed.span()) })
    }

    pub fn to_toml(&self) -> String {
        toml::to_string(&self.plain()).unwrap_or_default()
    }

    fn plain(&self) -> toml::Value {
        match &self.value {
            Value::Flag(flag) => (*flag).into(),
            Value::Integer(integer) => (*integer).into(),
            Value::Float(float) => (*float).into(),
            Value::Text(text) => text.as_str().into(),
            Value::List(items) => toml::Value::Array(items.iter().map(Self::plain).collect()),
            Value::Table(entries) => {
                toml::Value::Table(entries.iter().map(|(key, item)| (key.clone(), item.plain())).collect())
            }
        }
    }

    /// Gives this item the dotted `key`, and those within it theirs.
    pub fn assign_keys(&mut self, key: String) {
        let extended = |part: &str| if key.is_empty() { part.to_owned() } else { format!("{key}.{part}") };
        match &mut self.value {
            Value::List(items) => {
                for (index, item) in items.iter_mut().enumerate() {
                    let is_word = |name: &String| name.starts_with(char::is_alphabetic) && !name.contains([' ', '.']);
                    item.assign_keys(extended(&item.entry_name().filter(is_word).unwrap_or(index.to_string())));
                }
            }
            Value::Table(entries) => entries.iter_mut().for_each(|(name, item)| item.assign_keys(extended(name))),
            _ => {}
        }
        self.origin.key = key;
    }

    pub fn get(&self, key: &str) -> Option<&Item> {
        match &self.value {
            Value::Table(entries) => entries.iter().find(|(name, _)| name == key).map(|(_, item)| item),
            Value::List(items) => items.get(key.parse::<usize>().ok()?),
            _ => None,
        }
    }

    /// The item at a dotted key; the empty key is this one.
    pub fn find(&self, key: &str) -> Option<&Item> {
        key.split_terminator('.').try_fold(self, Self::get)
    }

    /// What a `[[boundary]]` or `[[region]]` entry is called: its `name`, or else what `on` says.
    pub fn entry_name(&self) -> Option<String> {
        let names = self.get("name").or(self.get("on"))?.one_or_many().iter().map(|item| item.text().ok());
        Some(names.collect::<Option<Vec<_>>>()?.join(", "))
    }

    /// The items of a list, or else this item alone.
    pub fn one_or_many(&self) -> &[Item] {
        if let Value::List(items) = &self.value { items } else { slice::from_ref(self) }
    }

    pub fn list(&self, example: &str) -> Result<&[Item]> {
        if let Value::List(items) = &self.value {
            Ok(items)
        } else {
            Err(self.expected(&format!("a list such as {example}")))
        }
    }

    /// A string. A whole number passes for its digits, as in the name of a group or a file.
    pub fn text(&self) -> Result<String> {
        match &self.value {
            Value::Text(text) => Ok(text.clone()),
            Value::Integer(integer) => Ok(integer.to_string()),
            Value::Float(float) if float.fract() == 0.0 => Ok(float.to_string()),
            _ => Err(self.expected("a name in quotes")),
        }
    }

    pub fn flag(&self) -> Result<bool> {
        match &self.value {
            Value::Flag(flag) => Ok(*flag),
            _ => match self.text().unwrap_or_default().trim().to_lowercase().as_str() {
                "true" | "yes" | "on" | "1" => Ok(true),
                "false" | "no" | "off" | "0" => Ok(false),
                _ => Err(self.expected("true or false")),
            },
        }
    }

    pub fn expected(&self, wanted: &str) -> Error {
        let found = match &self.value {
            Value::Flag(flag) => flag.to_string(),
            Value::Integer(_) | Value::Float(_) => "a number".to_owned(),
            // A shell removes the inner quotes of an unquoted --set, and what is left is not TOML.
            Value::Text(text) if text.starts_with(['[', '{']) => {
                "text; within a list or a table, formulas and names need their own quotes, as in '[1, \"x\"]'"
                    .to_owned()
            }
            Value::Text(_) => "text".to_owned(),
            Value::List(_) => "a list".to_owned(),
            Value::Table(_) => "a table".to_owned(),
        };
        self.origin.error(format_args!("expected {wanted}, not {found}"))
    }
}
