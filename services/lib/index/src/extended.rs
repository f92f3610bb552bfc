//! Extended providers: other peers that serve a provider's content.

use std::collections::BTreeMap;

use sqlx::{PgConnection, PgPool};

use crate::{ContextNumber, Write};

const LISTS_DELETED_AT_ONCE: i64 = 1_000;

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

pub(crate) async fn remove(write: &mut Write<'_>, provider: &str, ids: &[&Vec<u8>]) -> sqlx::Result<()> {
    let remove = sqlx::query_scalar!(
        r#"with removed as (delete from extended_lists where provider = $1 and context_id = any($2))
        select number as "number!: ContextNumber" from unnest($2::bytea[]) as named (id) cross join lateral (
            select number from contexts where provider = $1 and context_id = named.id and state = 'live' offset 0
        ) c"#,
        provider,
        ids as _,
    );
    let affected = remove.fetch_all(&mut **write).await?;
    write.change.contexts.extend(affected);
    Ok(())
}

pub(crate) async fn replace(
    write: &mut Write<'_>,
    provider: &str,
    epoch: i32,
    list: &ExtendedList,
) -> sqlx::Result<()> {
    remove(write, provider, &[&list.context_id]).await?;
    let insert = sqlx::query!(
        "insert into extended_lists (provider, context_id, overrides, epoch) values ($1, $2, $3, $4)",
        provider,
        list.context_id,
        list.overrides,
        epoch,
    );
    insert.execute(&mut **write).await?;
    for (place, member) in (0_i32..).zip(&list.members) {
        let insert = sqlx::query!(
            "insert into extended_members (provider, context_id, place, peer, addresses, metadata)
            values ($1, $2, $3, $4, $5, $6)",
            provider,
            list.context_id,
            place,
            member.peer,
            &member.addresses,
            member.metadata,
        );
        insert.execute(&mut **write).await?;
    }
    Ok(())
}

/// Deletes some of the lists that their provider has ended all at once. Returns whether there were any.
pub(crate) async fn delete_void(pool: &PgPool) -> sqlx::Result<bool> {
    let delete = sqlx::query!(
        "with provider as (
            select id, lists_epoch from providers where has_void_lists order by id limit 1 for update skip locked
        ), deleted as (
            delete from extended_lists where ctid = any(array(
                select list.ctid from provider cross join lateral (
                    select ctid from extended_lists where provider = id and epoch < lists_epoch order by epoch limit $1
                ) list
            )) returning true
        )
        update providers set has_void_lists = (select count(*) from deleted) = $1 where id = (select id from provider)",
        LISTS_DELETED_AT_ONCE,
    );
    Ok(delete.execute(pool).await?.rows_affected() > 0)
}

/// The lists with these exact names: a provider and a context ID each, without repeats.
pub(crate) async fn named(connection: &mut PgConnection, names: &[(&str, &[u8])]) -> sqlx::Result<ExtendedLists> {
    if names.is_empty() {
        return Ok(ExtendedLists::new());
    }
    let (providers, context_ids): (Vec<_>, Vec<_>) = names.iter().copied().unzip();
    let read = sqlx::query_as!(
        MemberRow,
        r#"select list.provider as "provider!", list.context_id as "context_id!", overrides as "overrides!",
            peer as "peer?", addresses as "addresses?", metadata as "metadata?"
        from unnest($1::text[], $2::bytea[]) as wanted (id, context) cross join lateral (
            select * from extended_lists where provider = wanted.id and context_id = wanted.context
                and (epoch = (select lists_epoch from providers where id = wanted.id)) is true offset 0
        ) list left join lateral (
            select place, peer, addresses, metadata from extended_members
            where provider = list.provider and context_id = list.context_id offset 0
        ) member on true order by place"#,
        providers as _,
        context_ids as _,
    );
    read.fetch_all(connection).await.map(gather)
}

/// The first `most` lists of each of these providers, starting with the one for all contexts.
pub async fn of_providers(connection: &mut PgConnection, providers: &[&str], most: i64) -> sqlx::Result<ExtendedLists> {
    let names = sqlx::query!(
        r#"select wanted.id as "provider!", context_id as "context_id!" from unnest($1::text[]) as wanted (id)
        cross join lateral (
            select context_id from extended_lists where provider = wanted.id
                and (epoch = (select lists_epoch from providers where id = wanted.id)) is true
            order by context_id limit $2
        ) list"#,
        providers as _,
        most,
    );
    let names = names.fetch_all(&mut *connection).await?;
    named(connection, &Vec::from_iter(names.iter().map(|name| (&*name.provider, &*name.context_id)))).await
}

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
