//! Finds a field by its name.

use crate::text;

/// What a field's values belong to, in the order of preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Support {
    Points,
    Cells,
}

impl Support {
    /// What to say of a field that has only the other.
    pub fn lacks(name: &str) -> String {
        format!("\"{name}\" is not there as that kind of data; leave `data` out")
    }
}

/// The one of a file's field names that the user means: the same, or the only one that differs in case or accents alone.
pub fn choose_name<'a>(wanted: &str, names: impl Iterator<Item = &'a str>) -> Result<&'a str, String> {
    let mut names: Vec<&str> = names.collect();
    names.sort_unstable();
    names.dedup();
    let alike: Vec<&str> = names.iter().copied().filter(|name| text::fold(name) == text::fold(wanted)).collect();
    match (alike.iter().find(|&&name| name == wanted), &alike[..]) {
        (Some(name), _) | (None, [name]) => Ok(name),
        _ if names.is_empty() => Err(format!("there is no field \"{wanted}\": the file holds no point or cell data")),
        _ => Err(format!("there is no field \"{wanted}\" among {names:?}{}", text::suggestion(wanted, names.clone()))),
    }
}
