//! Cuts sorted entries into pages and sends them to Postgres.

use sqlx::PgConnection;

use crate::entries::{Entries, Entry};

/// Seven such rows fill one 8 KiB Postgres block.
pub(crate) const ENTRIES_PER_PAGE: usize = 69;
/// How much of a `COPY` is encoded before it is sent.
const SEND_BYTES: usize = 256 << 10;

const COPY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const COPY_TRAILER: &[u8] = b"\xff\xff";

/// Writes sorted entries as pages of `run`.
pub(crate) async fn write(connection: &mut PgConnection, run: i64, sorted: Entries) -> sqlx::Result<()> {
    let statement = "copy index_pages (key_range, run, last_position, entries) from stdin (format binary)";
    let mut copy = connection.copy_in_raw(statement).await?;
    let mut rows = COPY_HEADER.to_vec();
    for (range, entries) in sorted.into_ranges() {
        for page in pages(&entries) {
            encode_row(&mut rows, range, run, page);
            if rows.len() >= SEND_BYTES {
                copy.send(rows.as_slice()).await?;
                rows.clear();
            }
        }
    }
    rows.extend(COPY_TRAILER);
    copy.send(rows).await?;
    copy.finish().await.map(drop)
}

/// Entries of one position are never split, so one probe finds all that a run holds for a key.
fn pages(mut sorted: &[Entry]) -> impl Iterator<Item = &[Entry]> {
    std::iter::from_fn(move || {
        let last = sorted.get(ENTRIES_PER_PAGE - 1).or(sorted.last())?.position(0);
        let full = sorted.len().min(ENTRIES_PER_PAGE);
        let overflow = sorted[full..].iter().take_while(|entry| entry.position(0) == last).count();
        sorted.split_off(..full + overflow)
    })
}

fn encode_row(rows: &mut Vec<u8>, range: usize, run: i64, page: &[Entry]) {
    let last_position = page.last().map_or(0, |entry| entry.position(range));
    rows.extend(4_i16.to_be_bytes());
    for field in [&(range as i16).to_be_bytes()[..], &run.to_be_bytes(), &last_position.to_be_bytes()] {
        rows.extend((field.len() as i32).to_be_bytes());
        rows.extend(field);
    }
    rows.extend(((page.len() * Entry::BYTES) as i32).to_be_bytes());
    page.iter().for_each(|entry| rows.extend(entry.to_bytes()));
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::Key;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn pages_hold_every_entry_once_and_never_split_a_key(contexts in prop::collection::vec(1..100_i64, 0..50)) {
            let sorted: Vec<_> = (0..)
                .zip(contexts)
                .flat_map(|(byte, count)| (0..count).map(move |number| Entry::new(&Key([byte; 12]), number)))
                .collect();

            let pages: Vec<_> = pages(&sorted).collect();

            prop_assert_eq!(pages.concat(), sorted.clone());
            for pair in pages.windows(2) {
                prop_assert!(pair[0].len() >= ENTRIES_PER_PAGE);
                prop_assert!(pair[0].last().unwrap().position(0) < pair[1][0].position(0));
            }
        }
    }
}
