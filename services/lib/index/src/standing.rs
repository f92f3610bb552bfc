//! Whether advertisements are served. That is kept for each publisher of a provider, and the provider has the best.

use sqlx::PgConnection;

use crate::Write;

/// It follows the availability of a publisher. The order is from the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "standing", rename_all = "lowercase")]
pub enum Standing {
    Served,
    /// Not yet available for long enough.
    Probation,
    /// Out of reach for too long.
    Unreachable,
    /// Being deleted.
    Purging,
}

/// Sets the standing of all that `publisher` advertises.
pub async fn set(write: &mut Write<'_>, publisher: &str, standing: Standing) -> sqlx::Result<()> {
    let providers = lock_providers_of(write, publisher).await?;
    let set = sqlx::query_scalar!(
        "insert into provider_publishers as pair select unnest($1::text[]), $2, $3
        on conflict (provider, publisher) do update set standing = $3 where pair.standing <> $3 returning provider",
        &providers,
        publisher,
        standing as _,
    );
    let changed = set.fetch_all(&mut **write).await?;
    write.change.providers.extend(changed);
    take_best(write, &providers, false).await
}

/// Hides a provider that is about to be purged, whoever publishes for it.
pub async fn hide_provider(write: &mut Write<'_>, provider: &str) -> sqlx::Result<()> {
    write.change.providers.insert(provider.to_owned());
    let hide = sqlx::query!("update providers set standing = 'purging' where id = $1", provider);
    hide.execute(&mut **write).await.map(drop)
}

/// Forgets that a purged `peer` published for anyone, and shows what others have published for its providers.
pub async fn forget(write: &mut Write<'_>, peer: &str) -> sqlx::Result<()> {
    let mut providers = lock_providers_of(write, peer).await?;
    providers.push(peer.to_owned());
    // If it returns, its positions begin anew.
    let forget = sqlx::query!(
        "with pairs as (delete from provider_publishers where publisher = $1)
        update providers set addresses_position = 0 where id = any($2) and addresses_publisher = $1",
        peer,
        &providers,
    );
    forget.execute(&mut **write).await?;
    write.change.providers.extend(providers.iter().cloned());
    take_best(write, &providers, true).await
}

/// Locks providers as a sync does, and returns the standing of what `publisher` advertises for them.
pub async fn lock(transaction: &mut PgConnection, publisher: &str, providers: &[&str]) -> sqlx::Result<Standing> {
    let lock = sqlx::query!("select from providers where id = any($1) order by id for update", providers as _);
    lock.execute(&mut *transaction).await?;
    let worst = sqlx::query_scalar!(
        r#"select max(standing) as "standing: Standing" from provider_publishers where provider = any($1) and publisher = $2"#,
        providers as _,
        publisher,
    );
    Ok(worst.fetch_one(transaction).await?.unwrap_or(Standing::Served))
}

async fn lock_providers_of(transaction: &mut PgConnection, publisher: &str) -> sqlx::Result<Vec<String>> {
    let lock = sqlx::query_scalar!(
        "select id from providers where id = any(array(
            select provider from provider_publishers where publisher = $1 union select id from providers where publisher = $1
        )) order by id for update",
        publisher,
    );
    lock.fetch_all(transaction).await
}

async fn take_best(write: &mut Write<'_>, providers: &[String], ends_purge: bool) -> sqlx::Result<()> {
    let update = sqlx::query_scalar!(
        r#"update providers p set (standing, publisher) = (
            select standing, publisher from (
                select standing, publisher, 0 as rank from provider_publishers where provider = p.id
                union all select 'served', p.publisher, 1
            ) pair order by rank, standing, publisher <> p.publisher limit 1
        ) where id = any($1) and ($2 or standing <> 'purging')
        returning case when standing <> (select standing from providers where id = p.id) then id end as changed"#,
        providers,
        ends_purge,
    );
    let changed = update.fetch_all(&mut **write).await?;
    write.change.providers.extend(changed.into_iter().flatten());
    Ok(())
}
