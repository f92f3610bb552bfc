//! Extended providers: other peers that serve a provider's content.

use std::collections::BTreeMap;

use sqlx::PgConnection;

/// The peers that also serve one context, or with an empty `context_id` all of them.
pub struct ExtendedList {
    pub context_id: Vec<u8>,
    /// For this context the list stands instead of the one for all contexts, not beside it.
    pub overrides: bool,
    pub members: Vec<ExtendedMember>,
}

impl ExtendedList {
    /// An empty list for the whole chain ends every list of the provider.
    pub fn clears_all(&self) -> bool {
        self.context_id.is_empty() && self.members.is_empty()
    }
}

/// One peer of a list.
pub struct ExtendedMember {
    pub peer: String,
    pub addresses: Vec<String>,
    /// Empty means the context's own.
    pub metadata: Vec<u8>,
}

/// Lists by provider and context ID.
pub type ExtendedLists = BTreeMap<(String, Vec<u8>), ExtendedList>;

pub(crate) async fn clear(transaction: &mut PgConnection, provider: &str) -> sqlx::Result<()> {
    sqlx::query("delete from extended_lists where provider = $1").bind(provider).execute(transaction).await.map(drop)
}

pub(crate) async fn remove(transaction: &mut PgConnection, provider: &str, ids: &[&Vec<u8>]) -> sqlx::Result<()> {
    let statement = "delete from extended_lists where provider = $1 and context_id = any($2)";
    sqlx::query(statement).bind(provider).bind(ids).execute(transaction).await.map(drop)
}

pub(crate) async fn replace(transaction: &mut PgConnection, provider: &str, list: &ExtendedList) -> sqlx::Result<()> {
    remove(transaction, provider, &[&list.context_id]).await?;
    sqlx::query("insert into extended_lists (provider, context_id, overrides) values ($1, $2, $3)")
        .bind(provider)
        .bind(&list.context_id)
        .bind(list.overrides)
        .execute(&mut *transaction)
        .await?;
    for (place, member) in (0_i32..).zip(&list.members) {
        let statement = "insert into extended_members (provider, context_id, place, peer, addresses, metadata)
            values ($1, $2, $3, $4, $5, $6)";
        sqlx::query(statement)
            .bind(provider)
            .bind(&list.context_id)
            .bind(place)
            .bind(&member.peer)
            .bind(&member.addresses)
            .bind(&member.metadata)
            .execute(&mut *transaction)
            .await?;
    }
    Ok(())
}

macro_rules! with_members {
    () => {
        " left join lateral (
            select place, peer, addresses, metadata from extended_members
            where provider = list.provider and context_id = list.context_id offset 0
        ) member on true order by place"
    };
}

/// The lists with these exact names: a provider and a context ID each, without repeats.
pub async fn named(connection: &mut PgConnection, names: &[(&str, &[u8])]) -> sqlx::Result<ExtendedLists> {
    let (providers, context_ids): (Vec<_>, Vec<_>) = names.iter().copied().unzip();
    let statement = concat!(
        "select * from unnest($1::text[], $2::bytea[]) as wanted (id, context) cross join lateral (
            select * from extended_lists where provider = wanted.id and context_id = wanted.context offset 0
        ) list",
        with_members!()
    );
    sqlx::query_as(statement).bind(providers).bind(context_ids).fetch_all(connection).await.map(gather)
}

/// The first `most` lists of each of these providers, starting with the one for all contexts.
pub async fn of_providers(connection: &mut PgConnection, providers: &[&str], most: i64) -> sqlx::Result<ExtendedLists> {
    let statement = concat!(
        "select * from unnest($1::text[]) as wanted (id) cross join lateral (
            select * from extended_lists where provider = wanted.id order by context_id limit $2
        ) list",
        with_members!()
    );
    sqlx::query_as(statement).bind(providers).bind(most).fetch_all(connection).await.map(gather)
}

#[derive(sqlx::FromRow)]
struct MemberRow {
    provider: String,
    context_id: Vec<u8>,
    overrides: bool,
    peer: Option<String>,
    addresses: Option<Vec<String>>,
    metadata: Option<Vec<u8>>,
}

fn gather(rows: Vec<MemberRow>) -> ExtendedLists {
    let mut lists = ExtendedLists::new();
    for MemberRow { provider, context_id, overrides, peer, addresses, metadata } in rows {
        let name = (provider, context_id.clone());
        let list = lists.entry(name).or_insert(ExtendedList { context_id, overrides, members: Vec::new() });
        if let (Some(peer), Some(addresses), Some(metadata)) = (peer, addresses, metadata) {
            list.members.push(ExtendedMember { peer, addresses, metadata });
        }
    }
    lists
}
