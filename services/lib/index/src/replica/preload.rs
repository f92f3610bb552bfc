//! Goes through the tables from the newest rows, so that lookups soon need no statement.

use std::collections::BTreeSet;

use sqlx::PgConnection;

use super::{page::PageNumber, rows::Wanted, tables::Tables};
use crate::{ContextNumber, PeerNumber};

/// Few, as lookups may wait behind each step.
const ROWS_AT_ONCE: i64 = 1_024;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Preload {
    ContextsBefore(ContextNumber),
    PeersBefore(PeerNumber),
    Done,
}

impl Preload {
    pub(super) const START: Self = Self::ContextsBefore(ContextNumber(i64::MAX));

    /// It ends when there is no more room.
    pub(super) fn while_room_in(self, tables: &Tables) -> Self {
        match self {
            Self::ContextsBefore(_) if tables.has_room_for_pages() => self,
            Self::PeersBefore(_) if tables.has_room() => self,
            _ => Self::Done,
        }
    }

    /// The next rows, and where to go on from there.
    pub(super) async fn next(self, snapshot: &mut PgConnection) -> sqlx::Result<(Wanted, Self)> {
        match self {
            Self::ContextsBefore(end) => {
                let read = sqlx::query_scalar!(
                    r#"select number as "number: ContextNumber" from contexts where number < $1 order by number desc limit $2"#,
                    end as _,
                    ROWS_AT_ONCE,
                );
                let pages = BTreeSet::from_iter(read.fetch_all(snapshot).await?.into_iter().map(PageNumber::of));
                let next = pages.first().map(|first| Self::ContextsBefore(first.first_context()));
                Ok((Wanted { pages, ..Wanted::default() }, next.unwrap_or(Self::PeersBefore(PeerNumber(i64::MAX)))))
            }
            Self::PeersBefore(end) => {
                let read = sqlx::query!(
                    r#"select number as "number: PeerNumber", expires_at > now() as "is_live!" from put_peers
                    where number < $1 order by number desc limit $2"#,
                    end as _,
                    ROWS_AT_ONCE,
                );
                let rows = read.fetch_all(snapshot).await?;
                let put_peers = rows.iter().filter(|row| row.is_live).map(|row| row.number).collect();
                let next = rows.last().map_or(Self::Done, |last| Self::PeersBefore(last.number));
                Ok((Wanted { put_peers, ..Wanted::default() }, next))
            }
            Self::Done => Ok((Wanted::default(), self)),
        }
    }
}
