//! The serde visitors that turn either codec into paths and values.

use std::fmt;

use base64::Engine;
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::{BASE64, Codec, Step, Value};
use crate::{Cid, Error, MAX_NESTING, block};

/// Calls `visit` for every value in order. Map keys outside `fields`, at most 64, are skipped with all they hold.
pub(crate) fn walk(
    codec: Codec,
    data: &[u8],
    fields: &'static [&'static str],
    visit: impl FnMut(&[Step], Value<'_>) -> crate::Result<()>,
) -> crate::Result<()> {
    let mut walker = Walker { codec, fields, visit, path: Vec::new(), bytes: Vec::new(), link: None, refusal: None };
    let root = Node { walker: &mut walker, place: Place::Visited, depth: 0 };
    let outcome = match codec {
        Codec::Json => {
            // One pass here spares serde_json from checking each string by itself.
            let text = str::from_utf8(data).map_err(|cause| Error::because("not valid dag-json", cause))?;
            let mut json = serde_json::Deserializer::from_str(text);
            let outcome = root.deserialize(&mut json).and_then(|_| json.end());
            outcome.map_err(|cause| Error::because("not valid dag-json", cause))
        }
        Codec::Cbor => {
            let mut cbor = serde_ipld_dagcbor::de::Deserializer::from_slice(data);
            let outcome = root.deserialize(&mut cbor).and_then(|_| cbor.end());
            outcome.map_err(|cause| Error::because("not valid dag-cbor", cause))
        }
    };
    walker.refusal.map_or(outcome, Err)
}

struct Walker<F> {
    codec: Codec,
    fields: &'static [&'static str],
    visit: F,
    path: Vec<Step>,
    /// The last dag-json byte string and link. The buffer is reused.
    bytes: Vec<u8>,
    link: Option<Cid>,
    /// Our own error, which serde could only carry as text.
    refusal: Option<Error>,
}

impl<F: FnMut(&[Step], Value<'_>) -> crate::Result<()>> Walker<F> {
    fn stop<E: de::Error>(&mut self, refusal: Error) -> E {
        self.refusal = Some(refusal);
        E::custom("refused")
    }

    /// Reports what a dag-json map with the key "/" turned out to be.
    fn visit_reserved(&mut self, reserved: Reserved) -> crate::Result<()> {
        let value = match (reserved, &self.link) {
            (Reserved::Bytes, _) => Value::Bytes(&self.bytes),
            (Reserved::Link, Some(link)) => Value::Link(link),
            _ => Value::Other,
        };
        (self.visit)(&self.path, value)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Visited,
    Skipped,
    /// Inside `{"/": …}`.
    AfterSlash,
    /// Inside `{"/": {"bytes": …}}`.
    AfterBytes,
}

/// What was found inside `{"/": …}` and left in the walker.
#[derive(Clone, Copy)]
enum Reserved {
    Nothing,
    Bytes,
    Link,
}

struct Node<'w, F> {
    walker: &'w mut Walker<F>,
    place: Place,
    depth: usize,
}

impl<F: FnMut(&[Step], Value<'_>) -> crate::Result<()>> Node<'_, F> {
    fn report<E: de::Error>(&mut self, value: Value<'_>) -> Result<Reserved, E> {
        if self.place == Place::Visited {
            (self.walker.visit)(&self.walker.path, value).map_err(|refusal| self.walker.stop::<E>(refusal))?;
        }
        Ok(Reserved::Nothing)
    }

    fn check_depth<E: de::Error>(&mut self) -> Result<(), E> {
        if self.depth < MAX_NESTING { Ok(()) } else { Err(self.walker.stop(Error::TooDeep)) }
    }

    fn child(&mut self, place: Place) -> Node<'_, F> {
        Node { walker: self.walker, place, depth: self.depth + 1 }
    }

    /// Reads a child at the next step of the path.
    fn descend<T>(&mut self, step: Step, read: impl FnOnce(Node<'_, F>) -> T) -> T {
        self.walker.path.push(step);
        let place = if self.place == Place::Visited { Place::Visited } else { Place::Skipped };
        let outcome = read(self.child(place));
        self.walker.path.pop();
        outcome
    }

    /// Reads the value of a key that must be alone in its map.
    fn only_value<'de, A: MapAccess<'de>>(&mut self, mut map: A, place: Place) -> Result<Reserved, A::Error> {
        let mut reserved = map.next_value_seed(self.child(place))?;
        while map.next_key_seed(KeyAmong(&[]))?.is_some() {
            map.next_value_seed(self.child(Place::Skipped))?;
            reserved = Reserved::Nothing;
        }
        Ok(reserved)
    }
}

impl<'de, F: FnMut(&[Step], Value<'_>) -> crate::Result<()>> DeserializeSeed<'de> for Node<'_, F> {
    type Value = Reserved;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Reserved, D::Error> {
        deserializer.deserialize_any(self)
    }
}

/// Visitor methods that only report a value.
macro_rules! report {
    ($($method:ident($($argument:tt: $type:ty)?) => $value:expr;)+) => {$(
        fn $method<E: de::Error>(mut self $(, $argument: $type)?) -> Result<Reserved, E> {
            self.report($value)
        }
    )+};
}

impl<'de, F: FnMut(&[Step], Value<'_>) -> crate::Result<()>> Visitor<'de> for Node<'_, F> {
    type Value = Reserved;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an IPLD value")
    }

    report! {
        visit_unit() => Value::Null;
        visit_none() => Value::Null;
        visit_bool(value: bool) => Value::Bool(value);
        visit_bytes(bytes: &[u8]) => Value::Bytes(bytes);
        visit_u64(number: u64) => Value::Unsigned(number);
        visit_i64(_: i64) => Value::Other;
        visit_i128(_: i128) => Value::Other;
        visit_f64(_: f64) => Value::Other;
    }

    fn visit_str<E: de::Error>(mut self, text: &str) -> Result<Reserved, E> {
        match self.place {
            Place::AfterSlash => {
                self.walker.link = block::parse_cid(text).ok();
                Ok(Reserved::Link)
            }
            Place::AfterBytes => {
                self.walker.bytes.clear();
                Ok(BASE64.decode_vec(text, &mut self.walker.bytes).map_or(Reserved::Nothing, |()| Reserved::Bytes))
            }
            Place::Visited | Place::Skipped => self.report(Value::Text(text)),
        }
    }

    /// How the CBOR decoder hands over tag 42.
    fn visit_newtype_struct<D: Deserializer<'de>>(mut self, link: D) -> Result<Reserved, D::Error> {
        let link = block::cid_from_bytes(<&[u8]>::deserialize(link)?);
        self.report(link.as_ref().map_or(Value::Other, Value::Link))
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Reserved, A::Error> {
        self.check_depth()?;
        self.report(Value::List)?;
        let mut index = 0;
        while self.descend(Step::Item(index), |item| list.next_element_seed(item))?.is_some() {
            index += 1;
        }
        Ok(Reserved::Nothing)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Reserved, A::Error> {
        self.check_depth()?;
        let fields = if self.place == Place::Visited { self.walker.fields } else { &[] };
        let mut next = map.next_key_seed(KeyAmong(fields))?;
        match (self.place, next) {
            (Place::AfterSlash, Some(Key::Bytes)) => return self.only_value(map, Place::AfterBytes),
            (Place::Visited, Some(Key::Slash)) if self.walker.codec == Codec::Json => {
                let reserved = self.only_value(map, Place::AfterSlash)?;
                self.walker.visit_reserved(reserved).map_err(|refusal| self.walker.stop::<A::Error>(refusal))?;
                return Ok(Reserved::Nothing);
            }
            _ => self.report::<A::Error>(Value::Map)?,
        };
        let mut seen = 0_u64;
        while let Some(key) = next {
            match key {
                // Two readers could disagree on which of the two counts.
                Key::Field(index) if seen & (1 << index) != 0 => {
                    return Err(self.walker.stop(Error::Invalid(format!("the key {} appears twice", fields[index]))));
                }
                Key::Field(index) => {
                    seen |= 1 << index;
                    self.descend(Step::Field(fields[index]), |value| map.next_value_seed(value))?
                }
                _ => map.next_value_seed(self.child(Place::Skipped))?,
            };
            next = map.next_key_seed(KeyAmong(fields))?;
        }
        Ok(Reserved::Nothing)
    }
}

#[derive(Clone, Copy)]
enum Key {
    Slash,
    Bytes,
    Field(usize),
    Unknown,
}

/// Reads a map key without keeping its text.
struct KeyAmong(&'static [&'static str]);

impl<'de> DeserializeSeed<'de> for KeyAmong {
    type Value = Key;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Key, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl Visitor<'_> for KeyAmong {
    type Value = Key;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a map key")
    }

    fn visit_str<E: de::Error>(self, key: &str) -> Result<Key, E> {
        Ok(match key {
            "/" => Key::Slash,
            "bytes" => Key::Bytes,
            _ => self.0.iter().position(|field| *field == key).map_or(Key::Unknown, Key::Field),
        })
    }
}
