//! What is written is read back, damage is always noticed, and the bytes never change.

use std::{
    collections::BTreeSet,
    ops::{Range, RangeInclusive},
};

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use waypost_segment::{Builder, Built, Entry, Error, Fences, Filter, Key, Name, Summary};

const ALL: RangeInclusive<Key> = Key::MIN..=Key::MAX;

fn build(nonce: u8, entries: &[Entry]) -> Built {
    let mut builder = Builder::new([nonce; 16]);
    entries.iter().for_each(|&entry| builder.push(entry));
    builder.finish().expect("there are entries")
}

/// As a store would answer: with what there is of the range.
fn slice(bytes: &[u8], range: Range<u64>) -> &[u8] {
    &bytes[bytes.len().min(range.start as usize)..bytes.len().min(range.end as usize)]
}

fn open(summary: &Summary, bytes: &[u8]) -> Result<(Fences, Filter), Error> {
    let fences = Fences::decode(summary, slice(bytes, summary.fences_range()))?;
    let filter = Filter::decode(summary, &fences, slice(bytes, summary.filter_range()))?;
    Ok((fences, filter))
}

fn read(summary: &Summary, bytes: &[u8], keys: RangeInclusive<Key>, piece_bytes: usize) -> Result<Vec<Entry>, Error> {
    let ((fences, _), mut found) = (open(summary, bytes)?, Vec::new());
    for span in fences.split(&fences.locate(&keys), piece_bytes) {
        fences.entries(&span, slice(bytes, span.range()), &keys, &mut found)?;
    }
    Ok(found)
}

fn hashed(number: u64) -> Key {
    Key::from_bytes(std::array::from_fn({
        let Name(hash) = Name::of(&number.to_le_bytes());
        move |index| hash[index]
    }))
}

fn uniform(count: u64) -> Vec<Entry> {
    let entries = (0..count).map(|number| Entry { key: hashed(number), value: 1000 + number % 400 });
    entries.collect::<BTreeSet<_>>().into_iter().collect()
}

/// Keys of every width, crowded at either end.
fn keys() -> impl Strategy<Value = Key> {
    (any::<u128>(), 32..128_u32, any::<bool>()).prop_map(|(bits, shift, is_high)| {
        Key::from_u128(if is_high { Key::MAX.to_u128() - (bits >> shift) } else { bits >> shift })
    })
}

/// Values of every width, and some keys that span blocks.
fn entries() -> impl Strategy<Value = Vec<Entry>> {
    let run = (keys(), any::<u64>(), prop_oneof![30 => 1..3_u64, 1 => 100..400_u64]);
    (vec(run, 1..300), 0..64_u32).prop_map(|(runs, shift)| {
        let entries = runs.into_iter().flat_map(|(key, first, count)| {
            (0..count).map(move |step| Entry { key, value: u64::wrapping_add(first >> shift, step) })
        });
        entries.collect::<BTreeSet<_>>().into_iter().collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn keys_are_ordered_as_their_bytes(one in keys(), other in keys()) {
        prop_assert_eq!(one.cmp(&other), one.to_bytes().cmp(&other.to_bytes()));
        prop_assert_eq!(one.cmp(&other), one.to_u128().cmp(&other.to_u128()));
        prop_assert_eq!(Key::from_bytes(one.to_bytes()), one);
        prop_assert_eq!(Key::from_u128(one.to_u128() + (1 << 96)), Key::MAX);
    }

    #[test]
    fn each_key_gives_its_values(entries in entries(), others in vec(keys(), 20)) {
        let Built { summary, bytes } = build(0, &entries);
        prop_assert_eq!((summary.name, summary.bytes), (Name::of(&bytes), bytes.len() as u64));
        prop_assert_eq!(summary.entries, entries.len() as u64);
        prop_assert_eq!((summary.first_key, summary.last_key), (entries[0].key, entries[entries.len() - 1].key));

        let (fences, filter) = open(&summary, &bytes)?;
        for key in entries.iter().map(|entry| entry.key).chain(others).collect::<BTreeSet<_>>() {
            let from_key = &entries[entries.partition_point(|entry| entry.key < key)..];
            let expected: Vec<_> = from_key.iter().take_while(|entry| entry.key == key).map(|entry| entry.value).collect();
            let (span, mut found) = (fences.locate(&(key..=key)), Vec::new());
            fences.values(&span, slice(&bytes, span.range()), key, &mut found)?;
            prop_assert!(expected.is_empty() || filter.may_contain(key));
            prop_assert_eq!(found, expected);
        }
    }

    #[test]
    fn each_range_gives_its_entries(entries in entries(), from in keys(), to in keys(), piece in 0..10_000_usize) {
        let Built { summary, bytes } = build(0, &entries);
        for keys in [ALL, from..=to, entries[entries.len() / 3].key..=entries[entries.len() / 2].key] {
            let expected: Vec<_> = entries.iter().copied().filter(|entry| keys.contains(&entry.key)).collect();
            prop_assert_eq!(read(&summary, &bytes, keys, piece)?, expected);
        }
    }

    #[test]
    fn damage_anywhere_is_an_error(entries in entries(), at: prop::sample::Index, flips in 1..=u8::MAX) {
        let Built { summary, mut bytes } = build(0, &entries);
        let at = at.index(bytes.len());
        prop_assert!(read(&summary, &bytes[..at], ALL, usize::MAX).is_err());
        bytes[at] ^= flips;
        prop_assert!(read(&summary, &bytes, ALL, usize::MAX).is_err());
    }

    #[test]
    fn arbitrary_bytes_are_an_error(noise in vec(any::<u8>(), 0..400), offsets: [u64; 3], key in keys()) {
        let Built { summary, bytes } = build(0, &uniform(10));
        let (fences, _) = open(&summary, &bytes)?;
        let [fences_at, filter_at, length] = offsets;
        for summary in [Summary { fences_at, filter_at, bytes: length, ..summary.clone() }, summary] {
            prop_assert!(Fences::decode(&summary, &[&[1], &noise[..]].concat()).is_err());
            prop_assert!(Filter::decode(&summary, &fences, &noise).is_err());
        }
        prop_assert!(fences.values(&fences.locate(&ALL), &noise, key, &mut Vec::new()).is_err());
    }
}

#[test]
fn every_flipped_bit_and_every_truncation_is_an_error() {
    let Built { summary, mut bytes } = build(0, &uniform(300));
    for at in 0..bytes.len() {
        assert!(read(&summary, &bytes[..at], ALL, usize::MAX).is_err(), "cut at {at}");
        for bit in 0..8 {
            bytes[at] ^= 1 << bit;
            assert!(read(&summary, &bytes, ALL, usize::MAX).is_err(), "bit {bit} of byte {at}");
            bytes[at] ^= 1 << bit;
        }
    }
}

#[test]
fn sections_from_another_place_or_segment_fail_and_append_nothing() {
    // Every block has the same length.
    let entries: Vec<_> = (0..384).map(|value| Entry { key: hashed(0), value }).collect();
    let (ours, twin) = (build(0, &entries), build(1, &entries));
    let (fences, _) = open(&ours.summary, &ours.bytes).unwrap();
    let span = fences.locate(&ALL);
    let mut swapped = slice(&ours.bytes, span.range()).to_vec();
    swapped[span.len() / 3..].rotate_left(span.len() / 3);

    assert_ne!(ours.summary.name, twin.summary.name);
    for bytes in [&swapped, slice(&twin.bytes, span.range())] {
        let mut found = vec![7];
        assert_eq!(fences.values(&span, bytes, hashed(0), &mut found), Err(Error::Checksum));
        assert_eq!(found, [7]);
    }
    let filter = Filter::decode(&ours.summary, &fences, slice(&twin.bytes, twin.summary.filter_range()));
    assert_eq!(filter.err(), Some(Error::Checksum));
    assert_eq!(open(&Summary { last_key: Key::MAX, ..ours.summary }, &ours.bytes).err(), Some(Error::Checksum));
}

#[test]
fn a_later_version_is_refused_by_its_number() {
    let Built { summary, mut bytes } = build(0, &uniform(1));
    bytes[summary.fences_at as usize] = 2;
    assert_eq!(open(&summary, &bytes).err(), Some(Error::Version(2)));
}

#[test]
fn no_entries_make_no_segment() {
    assert!(Builder::new([0; 16]).finish().is_none());
}

#[test]
fn a_slice_of_twenty_million_entries_is_small_and_well_filtered() {
    // A 256th of the keys, as close together as those of the whole.
    let narrow = |key: Key| Key::from_u128(key.to_u128() >> 8);
    let count = 20_000_000 / 256;
    let mut builder = Builder::new([0; 16]);
    uniform(count).into_iter().for_each(|entry| builder.push(Entry { key: narrow(entry.key), ..entry }));
    let estimate = builder.bytes();
    let Built { summary, bytes } = builder.finish().unwrap();
    let (_, filter) = open(&summary, &bytes).unwrap();

    assert!(bytes.len() as f64 <= 12.7 * count as f64, "{} bytes", bytes.len());
    assert!(estimate.abs_diff(bytes.len()) < 2000);
    let passed = (count..count + 50_000).filter(|&number| filter.may_contain(narrow(hashed(number)))).count();
    assert!(passed < 650, "{passed} absent keys passed");
}

/// Stored segments depend on these bytes. A change to them needs a new version, and a reader for this one.
#[test]
fn the_bytes_of_version_1_never_change() {
    let mut entries = uniform(300);
    entries.extend((0..200).map(|step| Entry { key: Key::MAX, value: u64::MAX / 199 * step }));
    let Built { summary, bytes } = build(7, &entries);

    assert_eq!(summary.name.to_string(), "3100900723e3b2f2d0152ec8277d7632a01c896dd3e00d13fe75681d4ae771c0");
    assert_eq!(read(&summary, &bytes, ALL, usize::MAX).unwrap(), entries);
}
