//! JSON that loses nothing: numbers keep their digits and objects keep their order.
//!
//! Messages are types with miniserde's derives. A [`Value`] is for what has no fixed shape.

mod aside;
mod cursor;
mod field;
mod free;
mod pairs;
mod parse;
mod shapes;
mod typed;
mod write;

pub use cursor::{Cursor, unescape};
pub use field::{Field, Table};
pub use pairs::Pairs;
pub use parse::{MAX_DEPTH, parse, parse_answer, parse_bytes, parse_sifting};
pub(crate) use shapes::as_string;
pub use shapes::{Empty, FromText, Items, Merged, Omittable, Shared, Strings};
pub use typed::{Input, convert, read, read_value};
pub use write::{pretty, to_string, weight};

use miniserde::Serialize;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    Bool(bool),
    Number(Number),
    String(String),
    Array(Vec<Value>),
    Object(Object),
}

/// A number as it was written.
#[derive(Clone, Debug, PartialEq)]
pub struct Number(Box<str>);

#[derive(Clone, Debug, PartialEq)]
pub struct Object<V = Value>(Vec<(String, V)>);

impl Value {
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.as_object()?.get(key)
    }

    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::String(text) => Some(text),
            _ => None,
        }
    }

    pub fn as_object(&self) -> Option<&Object> {
        match self {
            Self::Object(object) => Some(object),
            _ => None,
        }
    }

    pub fn into_object(self) -> Object {
        if let Self::Object(object) = self { object } else { Object::new() }
    }

    /// Follows a dotted path of keys and array indexes.
    pub fn at(&self, path: &str) -> Option<&Value> {
        path.split('.').try_fold(self, |value, step| match value {
            Self::Array(items) => items.get(step.parse::<usize>().ok()?),
            _ => value.get(step),
        })
    }

    /// Rewrites each string in the value, but not the keys of objects.
    pub fn rewrite_strings(&mut self, rewrite: &impl Fn(&str) -> String) {
        match self {
            Self::String(text) => *text = rewrite(text),
            Self::Array(items) => items.iter_mut().for_each(|item| item.rewrite_strings(rewrite)),
            Self::Object(object) => object.rewrite_strings(rewrite),
            Self::Null | Self::Bool(_) | Self::Number(_) => {}
        }
    }

    /// A string as it is, and anything else as JSON.
    pub fn to_text(&self) -> String {
        self.as_str().map_or_else(|| self.to_string(), str::to_owned)
    }

    pub fn into_text(self) -> String {
        if let Self::String(text) = self { text } else { self.to_string() }
    }

    /// A whole number in any spelling, also within a string, as models often send it.
    pub fn to_count(&self) -> Option<usize> {
        match self {
            Self::Number(number) => number.to_integer()?.0.parse().ok(),
            other => other.as_str()?.parse().ok(),
        }
    }

    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "a boolean",
            Self::Number(_) => "a number",
            Self::String(_) => "a string",
            Self::Array(_) => "an array",
            Self::Object(_) => "an object",
        }
    }
}

impl Number {
    pub fn is_integer(&self) -> bool {
        !self.0.contains(['.', 'e', 'E'])
    }

    /// `5.0` or `5e2` in plain digits, exactly. `None` if it has a fraction.
    pub fn to_integer(&self) -> Option<Self> {
        let (mantissa, exponent) = self.0.split_once(['e', 'E']).unwrap_or((&self.0, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let (sign, whole) = whole.split_at(usize::from(whole.starts_with('-')));
        let point = whole.len().checked_add_signed(exponent.parse::<i8>().ok()?.into())?;
        let mut digits = format!("{whole}{fraction}");
        digits += &"0".repeat(point.saturating_sub(digits.len()));
        let (whole, fraction) = digits.split_at(point);
        let plain = match whole.trim_start_matches('0') {
            "" => "0".into(),
            whole => format!("{sign}{whole}"),
        };
        fraction.bytes().all(|digit| digit == b'0').then(|| Self(plain.into()))
    }
}

impl Object {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.iter().find(|&(name, _)| name == key).map(|(_, value)| value)
    }

    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        match self.0.iter_mut().find(|(name, _)| name == key) {
            Some((_, old)) => *old = value.into(),
            None => self.0.push((key.to_owned(), value.into())),
        }
    }

    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.set(key, value);
        self
    }

    /// Sets each member of a struct, and keeps the others.
    pub fn overlaid(self, fields: &dyn Serialize) -> Self {
        let fields: Self = convert(fields).unwrap_or_default();
        fields.into_iter().fold(self, |object, (key, value)| object.with(&key, value))
    }

    pub fn remove(&mut self, key: &str) -> Option<Value> {
        let index = self.0.iter().position(|(name, _)| name == key)?;
        Some(self.0.remove(index).1)
    }

    pub fn rewrite_strings(&mut self, rewrite: &impl Fn(&str) -> String) {
        self.0.iter_mut().for_each(|(_, value)| value.rewrite_strings(rewrite));
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value))
    }
}

impl<V> Default for Object<V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<V> From<Vec<(String, V)>> for Object<V> {
    /// The keys must differ from each other.
    fn from(members: Vec<(String, V)>) -> Self {
        Self(members)
    }
}

impl<V> IntoIterator for Object<V> {
    type Item = (String, V);
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

/// The keys must differ from each other, as those of a map do.
impl<K: Into<String>, V: Into<Value>> FromIterator<(K, V)> for Object {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(members: I) -> Self {
        Self(members.into_iter().map(|(key, value)| (key.into(), value.into())).collect())
    }
}

impl<V: Into<Value>> FromIterator<V> for Value {
    fn from_iter<I: IntoIterator<Item = V>>(items: I) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect())
    }
}

impl<V: Into<Value>> From<Option<V>> for Value {
    fn from(value: Option<V>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

macro_rules! value_from {
    ($($type:ty),+ => |$name:ident| $value:expr) => {
        $(impl From<$type> for Value {
            fn from($name: $type) -> Self {
                $value
            }
        })+
    };
}
value_from!(bool => |flag| Self::Bool(flag));
value_from!(Object => |object| Self::Object(object));
value_from!(String => |text| Self::String(text));
value_from!(&str, &String => |text| Self::String(text.into()));
value_from!(u64, i64 => |n| Self::Number(Number(n.to_string().into())));
