-- Which head is believed, retries of skipped entries, addresses in the order of the chain, and standing by publisher.

-- Whether what a publisher advertises for a provider is served. providers.standing is the best of these.
create table provider_publishers (
    provider text collate "C" not null,
    publisher text collate "C" not null,
    standing standing not null,
    primary key (provider, publisher)
);
-- First, while nothing is locked, since it reads every context.
insert into provider_publishers
select pair.provider, pair.publisher, case
        when p.publisher = pair.publisher then p.standing
        when pub.last_turn_at is not null then pub.standing
        else 'served'
    end
from (
    select provider, publisher from contexts where state in ('staged', 'live')
    union select id, publisher from providers where publisher is not null
) pair
join providers p on p.id = pair.provider
left join publishers pub on pub.id = pair.publisher;
create index on provider_publishers (publisher);

alter table providers
    -- The advertisement that last gave addresses. Position 0 yields to any other.
    add column addresses_publisher text collate "C",
    add column addresses_position bigint not null default 0,
    -- When the addresses became known, and whether a registration has replaced that advertisement's.
    add column addresses_at timestamptz,
    add column is_registered boolean not null default false;

update providers p set standing = best.standing
from (select provider, min(standing) as standing from provider_publishers group by provider) best
where p.id = best.provider and p.standing not in (best.standing, 'purging');

-- Of the record that gave the addresses, if not the newest. It is -infinity if none of them can be served.
alter table put_peers add column addresses_signed_at timestamptz;

alter table publishers
    -- Where any head is believed. It is the first address to serve entries, and follows working_address once that has
    -- been another for --trust-elsewhere-after. Until there is one, working_address stands in.
    add column home_address text,
    add column working_since timestamptz,
    -- Since when failing entries have held up the chain.
    add column stuck_since timestamptz,
    -- How long it may be silent over a block, if the usual time was too short.
    add column patience_secs float8,
    add column is_resyncing boolean not null default false,
    -- Set by an announce that brings one, and by the operator's sync. The next turn makes all skipped entries due.
    add column has_new_address boolean not null default false,
    -- No later than the first of its rows in skipped_entries is due.
    add column retry_at timestamptz,
    add column retrying_until timestamptz not null default '-infinity',
    -- Equals claim if the claimant knows these tables.
    add column informed_claim bigint not null default 0;
create index on publishers (retry_at) where retry_at is not null;
update publishers set home_address = working_address where tip_position > 0;

-- A replay is an advertisement that a resync meets again. Only replays have the other three columns.
alter table advertisement_queue
    add column is_replay boolean not null default false,
    add column metadata bytea,
    add column has_extended boolean,
    add column clears_extended boolean;
create index on advertisement_queue (provider, context_id, position) where is_replay;

-- Entries that could not be had, and are tried again. A later advertisement for the same context deletes the row or
-- replaces its metadata, so a late success cannot undo it.
create table skipped_entries (
    cid bytea not null,
    publisher text collate "C" not null,
    position bigint not null,
    provider text collate "C" not null,
    context_id bytea not null,
    metadata bytea not null,
    links_left bytea[] not null,
    blocks_read bigint not null,
    tries integer not null default 0,
    due_at timestamptz not null,
    primary key (cid, publisher),
    foreign key (cid, publisher) references advertisement_outcomes on delete cascade
);
create index on skipped_entries (publisher, due_at);
create index on skipped_entries (provider, context_id);

-- Outcomes that a walk no longer stops at: before a resync, on a dropped branch, or first in a collected chain. They
-- show a stranger's copy to be old.
create table former_outcomes (
    cid bytea not null,
    publisher text collate "C" not null,
    is_first boolean not null,
    indexed boolean not null,
    multihashes bigint not null,
    -- What it advertised has been deleted.
    is_dropped boolean not null,
    primary key (cid, publisher)
);
create index on former_outcomes (publisher);

-- The head and the home of a chain when it was forgotten, for a resync or because its publisher was gone.
create table former_heads (
    publisher text collate "C" primary key,
    head bytea not null,
    address text
);

-- The first release knows nothing of the above. It may sync a publisher only if it cannot get any of that wrong.
create function refuse_uninformed_claim() returns trigger language plpgsql as $$
begin
    if old.retry_at is not null or old.is_resyncing
        or exists (select from provider_publishers where publisher = old.id and standing <> 'served')
    then
        return null;
    end if;
    return new;
end $$;
create trigger refuse_uninformed_claim before update of claim on publishers
    for each row when (new.claim not in (0, new.informed_claim)) execute function refuse_uninformed_claim();
