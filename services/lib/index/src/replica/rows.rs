//! Reads the rows that lookups need, and judges their addresses once.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use sqlx::PgConnection;
use waypost_formats::network::Networks;

use super::page::{Address, CONTEXTS_PER_PAGE, List, NewContext, Page, PageNumber};
use crate::{ContextNumber, PeerNumber, consents::Source, extended};

/// Rows to read.
#[derive(Clone, Default)]
pub(super) struct Wanted {
    pub(super) pages: BTreeSet<PageNumber>,
    pub(super) providers: BTreeSet<String>,
    pub(super) put_peers: BTreeSet<PeerNumber>,
}

impl Wanted {
    pub(super) fn is_empty(&self) -> bool {
        self.pages.is_empty() && self.providers.is_empty() && self.put_peers.is_empty()
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.pages.extend(&other.pages);
        self.providers.extend(other.providers.iter().cloned());
        self.put_peers.extend(&other.put_peers);
    }
}

/// One that has no row is not served.
#[derive(Default)]
pub(super) struct Provider {
    pub(super) is_served: bool,
    /// Those of its publishers that are not in good standing.
    pub(super) hidden_publishers: Vec<String>,
    pub(super) addresses: Box<[Address]>,
    /// The epoch of its lists, if it has any.
    pub(super) lists_epoch: Option<i32>,
    /// For all of its contexts.
    pub(super) list: Option<List>,
}

pub(super) struct PutPeer {
    pub(super) id: String,
    pub(super) addresses: Box<[Address]>,
}

/// A host's consent to an HTTP address.
pub(super) struct Grant {
    pub(super) source: Source,
    pub(super) address: String,
    /// Unix milliseconds.
    pub(super) until: i64,
}

/// A provider that is in memory: its name, which pages share, and the epoch of its lists.
pub(super) type Known = (Arc<str>, Option<i32>);

/// All that was wanted, and the providers of those pages that were not in memory.
#[derive(Default)]
pub(super) struct Rows {
    pub(super) pages: Vec<(PageNumber, Page)>,
    pub(super) providers: Vec<(Arc<str>, Provider)>,
    pub(super) put_peers: Vec<(PeerNumber, Option<PutPeer>)>,
}

struct ContextRow {
    number: ContextNumber,
    part_of: Option<ContextNumber>,
    provider: String,
    publisher: String,
    context_id: Vec<u8>,
    metadata: Vec<u8>,
}

pub(super) async fn read(
    snapshot: &mut PgConnection,
    wanted: &Wanted,
    networks: &Networks,
    known: impl Fn(&str) -> Option<Known>,
) -> sqlx::Result<Rows> {
    let contexts = read_contexts(snapshot, &wanted.pages).await?;
    let mut names = BTreeSet::from_iter(contexts.iter().map(|context| context.provider.as_str()));
    names.extend(wanted.providers.iter().map(String::as_str));
    let (mut by_name, mut unread) = (BTreeMap::<&str, Known>::new(), Vec::new());
    for name in names {
        let known = known(name);
        if known.is_none() || wanted.providers.contains(name) {
            unread.push(name);
        }
        by_name.insert(name, known.unwrap_or_else(|| (name.into(), None)));
    }
    let (mut stored, mut providers) = (read_providers(snapshot, &unread, networks).await?, Vec::new());
    for name in unread {
        let provider = stored.remove(name).unwrap_or_default();
        if let Some((shared, epoch)) = by_name.get_mut(name) {
            *epoch = provider.lists_epoch;
            providers.push((Arc::clone(shared), provider));
        }
    }

    let listed = contexts.iter().filter(|row| !row.context_id.is_empty() && by_name[&*row.provider].1.is_some());
    let listed = Vec::from_iter(BTreeSet::from_iter(listed.map(|row| (&*row.provider, &*row.context_id))));
    let lists = extended::named(snapshot, &listed).await?;
    let mut pages = BTreeMap::from_iter(wanted.pages.iter().map(|&number| (number, Page::default())));
    for rows in contexts.chunk_by(|one, other| PageNumber::of(one.number) == PageNumber::of(other.number)) {
        let contexts = rows.iter().map(|row| {
            let (provider, epoch) = &by_name[&*row.provider];
            let list = epoch.and_then(|epoch| {
                let stored = lists.get(&(row.provider.clone(), row.context_id.clone()))?;
                Some(List::judge(networks, provider, epoch, stored))
            });
            let ContextRow { number, part_of, publisher, context_id, metadata, .. } = row;
            NewContext { number: *number, part_of: *part_of, provider, publisher, id: context_id, metadata, list }
        });
        pages.insert(PageNumber::of(rows[0].number), Page::new(contexts));
    }
    let put_peers = read_put_peers(snapshot, &wanted.put_peers, networks).await?;
    Ok(Rows { pages: pages.into_iter().collect(), providers, put_peers })
}

/// The live ones, in order.
async fn read_contexts(snapshot: &mut PgConnection, pages: &BTreeSet<PageNumber>) -> sqlx::Result<Vec<ContextRow>> {
    if pages.is_empty() {
        return Ok(Vec::new());
    }
    let read = sqlx::query_as!(
        ContextRow,
        r#"select number as "number!: ContextNumber", part_of as "part_of: ContextNumber", provider as "provider!",
            publisher as "publisher!", context_id as "context_id!", metadata as "metadata!"
        from unnest($1::bigint[]) as page (first) cross join lateral (
            select * from contexts where number >= first and number < first + $2 and (state = 'live') is true offset 0
        ) c"#,
        Vec::from_iter(pages.iter().map(|page| page.first_context())) as _,
        CONTEXTS_PER_PAGE,
    );
    let mut rows = read.fetch_all(snapshot).await?;
    rows.sort_by_key(|row| row.number);
    Ok(rows)
}

async fn read_providers(
    snapshot: &mut PgConnection,
    ids: &[&str],
    networks: &Networks,
) -> sqlx::Result<BTreeMap<String, Provider>> {
    if ids.is_empty() {
        return Ok(BTreeMap::new());
    }
    let read = sqlx::query!(
        r#"select id, addresses, standing = 'served' as "is_served!", case when has_extended then lists_epoch end as epoch,
            array(select publisher from provider_publishers where provider = id and standing <> 'served') as "hidden!"
        from providers where id = any($1)"#,
        ids as _,
    );
    let rows = read.fetch_all(&mut *snapshot).await?;
    let listed = Vec::from_iter(rows.iter().filter(|row| row.epoch.is_some()).map(|row| (row.id.as_str(), &[][..])));
    let lists = extended::named(snapshot, &listed).await?;
    let providers = rows.into_iter().map(|row| {
        let list = row.epoch.and_then(|epoch| {
            lists.get(&(row.id.clone(), Vec::new())).map(|stored| List::judge(networks, &row.id, epoch, stored))
        });
        let (is_served, addresses) = (row.is_served, Address::judge(networks, &row.addresses));
        (row.id, Provider { is_served, hidden_publishers: row.hidden, addresses, lists_epoch: row.epoch, list })
    });
    Ok(providers.collect())
}

async fn read_put_peers(
    snapshot: &mut PgConnection,
    numbers: &BTreeSet<PeerNumber>,
    networks: &Networks,
) -> sqlx::Result<Vec<(PeerNumber, Option<PutPeer>)>> {
    let mut peers = BTreeMap::from_iter(numbers.iter().map(|&number| (number, None)));
    if !numbers.is_empty() {
        let read = sqlx::query!(
            r#"select number as "number: PeerNumber", id, addresses from put_peers where number = any($1)"#,
            Vec::from_iter(numbers.iter().copied()) as _,
        );
        for row in read.fetch_all(snapshot).await? {
            peers.insert(row.number, Some(PutPeer { id: row.id, addresses: Address::judge(networks, &row.addresses) }));
        }
    }
    Ok(peers.into_iter().collect())
}

struct GrantRow {
    peer: String,
    is_put: bool,
    address: String,
    until: i64,
}

/// The consents that these peers have, or that all have.
pub(super) async fn read_grants(
    snapshot: &mut PgConnection,
    peers: Option<&BTreeSet<String>>,
) -> sqlx::Result<BTreeMap<String, Vec<Grant>>> {
    let rows = match peers {
        Some(peers) if peers.is_empty() => Vec::new(),
        Some(peers) => {
            let read = sqlx::query_as!(
                GrantRow,
                r#"select peer, source = 'put' as "is_put!", address, unix_millis(granted_until) as "until!"
                from http_consents where peer = any($1) and granted_until > now()"#,
                Vec::from_iter(peers) as _,
            );
            read.fetch_all(snapshot).await?
        }
        None => {
            let read = sqlx::query_as!(
                GrantRow,
                r#"select peer, source = 'put' as "is_put!", address, unix_millis(granted_until) as "until!"
                from http_consents where granted_until > now()"#
            );
            read.fetch_all(snapshot).await?
        }
    };
    let mut grants = BTreeMap::from_iter(peers.into_iter().flatten().map(|peer| (peer.clone(), Vec::new())));
    for GrantRow { peer, is_put, address, until } in rows {
        let source = if is_put { Source::Put } else { Source::Ipni };
        grants.entry(peer).or_default().push(Grant { source, address, until });
    }
    Ok(grants)
}
