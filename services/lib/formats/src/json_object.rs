//! JSON objects as Go reads them, with names in any letter case, but with no name twice.
//!
//! In a signed payload, a repeated name would let two readers see two different records under one signature.

use std::{collections::BTreeSet, fmt, marker::PhantomData};

use serde::{
    Deserialize,
    de::{Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor},
};
use serde_json::value::RawValue;

use crate::{
    Error, MAX_NESTING, Result,
    error::{quote, refuse},
};

/// The most fields in one object.
pub const MAX_FIELDS: usize = 64;

/// An object whose values are left as the text they arrived in. A field that is `null` counts as absent.
#[derive(Debug)]
pub struct Object<'a> {
    text: &'a str,
    /// Names are in lower case.
    fields: Vec<(String, &'a RawValue)>,
}

impl<'a> Object<'a> {
    /// Reads a JSON text that is one object.
    pub fn parse(text: &'a str) -> Result<Self> {
        check_nesting(text)?;
        let value = serde_json::from_str(text).map_err(|cause| Error::because("not valid JSON", cause))?;
        Self::from_value("the JSON text", value)
    }

    /// Reads a value taken from another object. `what` names it in errors.
    pub fn from_value(what: &str, value: &'a RawValue) -> Result<Self> {
        let text = value.get();
        let Ok(sent) = serde_json::Deserializer::from_str(text).deserialize_map(FirstFields(MAX_FIELDS + 1)) else {
            refuse!("{what} must be an object, not {}", quote(text));
        };
        if sent.len() > MAX_FIELDS {
            return Err(Error::TooMany { what: "fields in one JSON object", limit: MAX_FIELDS });
        }
        let mut fields: Vec<(String, _)> = Vec::with_capacity(sent.len());
        for (name, value) in sent {
            // Through upper case, since Go also takes the long s for an s.
            let folded = name.to_uppercase().to_lowercase();
            if fields.iter().any(|(known, _)| *known == folded) {
                refuse!("the key {} appears twice in {what}", quote(&name));
            }
            fields.push((folded, value));
        }
        Ok(Self { text, fields })
    }

    /// The object exactly as received, from `{` to `}`.
    pub fn text(&self) -> &'a str {
        self.text
    }

    /// Whether the name appears at all, even as `null`.
    pub fn has(&self, name: &str) -> bool {
        self.fields.iter().any(|(known, _)| known.eq_ignore_ascii_case(name))
    }

    /// A field that may be absent.
    pub fn optional<T: Deserialize<'a>>(&self, name: &str) -> Result<Option<T>> {
        let value = self.value(name).map(|value| serde_json::from_str(value.get()));
        value.transpose().map_err(|cause| wrong_type(name, &cause))
    }

    /// A field that must be present.
    pub fn required<T: Deserialize<'a>>(&self, name: &str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| Error::missing(name))
    }

    /// A field that must be an object.
    pub fn object(&self, name: &str) -> Result<Self> {
        Self::from_value(name, self.value(name).ok_or_else(|| Error::missing(name))?)
    }

    /// A list of at most `limit` items, which errors call `what`. No more than that is ever held in memory.
    pub fn list<T: Deserialize<'a>>(&self, name: &str, what: &'static str, limit: usize) -> Result<Option<Vec<T>>> {
        let Some(value) = self.value(name) else { return Ok(None) };
        let items = serde_json::Deserializer::from_str(value.get())
            .deserialize_seq(FirstItems { count: limit.saturating_add(1), item: PhantomData })
            .map_err(|cause| wrong_type(name, &cause))?;
        if items.len() > limit { Err(Error::TooMany { what, limit }) } else { Ok(Some(items)) }
    }

    fn value(&self, name: &str) -> Option<&'a RawValue> {
        let (_, value) = self.fields.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        (value.get() != "null").then_some(value)
    }
}

/// Refuses a key that appears twice in one object, at any depth. Letter case counts here, since the keys may be anyone's.
/// Each level is read once for every level above it, so this is for small values that came through [`Object::parse`].
pub(crate) fn check_unique_keys(value: &RawValue) -> Result<()> {
    let unreadable = |cause| Error::because("not valid JSON", cause);
    let mut reader = serde_json::Deserializer::from_str(value.get());
    if value.get().starts_with('[') {
        return Vec::<&RawValue>::deserialize(&mut reader)
            .map_err(unreadable)?
            .into_iter()
            .try_for_each(check_unique_keys);
    }
    if value.get().starts_with('{') {
        let mut seen = BTreeSet::new();
        for (key, inner) in reader.deserialize_map(FirstFields(usize::MAX)).map_err(unreadable)? {
            if let Some(key) = seen.replace(key) {
                refuse!("the key {} appears twice in one object", quote(&key));
            }
            check_unique_keys(inner)?;
        }
    }
    Ok(())
}

fn wrong_type(name: &str, cause: &serde_json::Error) -> Error {
    // The position would count from the start of the field, which misleads.
    let cause = cause.to_string();
    let cause = cause.rsplit_once(" at line ").map_or(cause.as_str(), |(cause, _)| cause);
    Error::because(format_args!("the field {name} is not readable"), cause)
}

/// serde_json sets no limit on values that it skips or keeps as text.
fn check_nesting(text: &str) -> Result<()> {
    let (mut depth, mut in_string) = (0_usize, false);
    let mut bytes = text.bytes();
    while let Some(byte) = bytes.next() {
        match (in_string, byte) {
            (_, b'"') => in_string = !in_string,
            (true, b'\\') => drop(bytes.next()),
            (false, b'[' | b'{') if depth == MAX_NESTING => return Err(Error::TooDeep),
            (false, b'[' | b'{') => depth += 1,
            (false, b']' | b'}') => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}

/// Keeps this many fields, and skips the rest.
struct FirstFields(usize);

impl<'de> Visitor<'de> for FirstFields {
    type Value = Vec<(String, &'de RawValue)>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<Self::Value, A::Error> {
        let mut fields = Vec::new();
        while let Some(field) = map.next_entry()? {
            if fields.len() < self.0 {
                fields.push(field);
            }
        }
        Ok(fields)
    }
}

/// Keeps the first `count` items, and skips the rest.
struct FirstItems<T> {
    count: usize,
    item: PhantomData<T>,
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for FirstItems<T> {
    type Value = Vec<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> std::result::Result<Vec<T>, A::Error> {
        let mut items = Vec::new();
        while items.len() < self.count {
            let Some(item) = list.next_element()? else { return Ok(items) };
            items.push(item);
        }
        while list.next_element::<IgnoredAny>()?.is_some() {}
        Ok(items)
    }
}
