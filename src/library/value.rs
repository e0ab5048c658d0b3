//! What a program may put under a key.

use std::fmt;

use crate::expression::{Function, pointwise};

/// The value of a key: a number, a flag, a text or formula, a closure, or a list of those.
///
/// All but closures convert by themselves, so [`Case::set`](crate::Case::set) takes `1e-3`, `"sin(x)"` or `[8, 8]`.
#[derive(Clone)]
pub struct Value(Kind);

#[derive(Clone)]
enum Kind {
    Toml(toml::Value),
    List(Vec<Value>),
    Table(Vec<(String, Value)>),
    Closure { function: Function, uses_time: bool },
}

impl Value {
    /// A function of the position `[x, y, z]`, which may stand wherever a formula may.
    ///
    /// Every actor calls it, on its own thread. Its derivatives, where the method needs them, are central differences,
    /// so it must be defined a little beyond the mesh.
    pub fn function(function: impl Fn([f64; 3]) -> f64 + Send + Sync + 'static) -> Self {
        Self::closure(pointwise(move |point, _| function(point)), false)
    }

    /// Like [`function`](Self::function), of the position and the time.
    pub fn function_of_time(function: impl Fn([f64; 3], f64) -> f64 + Send + Sync + 'static) -> Self {
        Self::closure(pointwise(function), true)
    }

    pub(crate) fn closure(function: Function, uses_time: bool) -> Self {
        Self(Kind::Closure { function, uses_time })
    }

    pub(crate) fn table(entries: Vec<(String, Self)>) -> Self {
        Self(Kind::Table(entries))
    }

    /// The value as TOML, in which each closure is the name that `name` gives it.
    pub(super) fn to_toml(&self, name: &mut impl FnMut(&Function, bool) -> String) -> toml::Value {
        match &self.0 {
            Kind::Toml(value) => value.clone(),
            Kind::List(values) => toml::Value::Array(values.iter().map(|value| value.to_toml(name)).collect()),
            Kind::Table(entries) => {
                toml::Value::Table(entries.iter().map(|(key, value)| (key.clone(), value.to_toml(name))).collect())
            }
            Kind::Closure { function, uses_time } => name(function, *uses_time).into(),
        }
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.to_toml(&mut |_, _| "a closure".to_owned()))
    }
}

macro_rules! from_plain {
    ($($type:ty),*) => {$(
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Self(Kind::Toml(value.into()))
            }
        }
    )*};
}
from_plain!(f64, i32, bool, &str, String);

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        Self(Kind::Toml(i64::try_from(count).unwrap_or(i64::MAX).into()))
    }
}

impl<T: Into<Self>> From<Vec<T>> for Value {
    fn from(values: Vec<T>) -> Self {
        Self(Kind::List(values.into_iter().map(Into::into).collect()))
    }
}

impl<T: Into<Self>, const N: usize> From<[T; N]> for Value {
    fn from(values: [T; N]) -> Self {
        Vec::from(values).into()
    }
}
