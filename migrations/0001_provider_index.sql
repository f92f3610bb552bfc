-- The provider index. The ingester writes these tables and the finder reads them.
-- Peer IDs are base58 text, CIDs are binary, and addresses are kept as they were sent.

-- The clock of polling, availability and retention. Tests replace it to let days pass.
create function policy_now() returns timestamptz language sql stable as 'select now()';

-- Keys are a salted hash, so nobody can aim multihashes at one page or make two of them collide.
create table index_salt (
    only_row boolean primary key default true check (only_row),
    salt bytea not null check (length(salt) = 16)
);
insert into index_salt (salt) values (uuid_send(gen_random_uuid()));

-- A position is the first 56 bits of a key. A run holds entries from first_position up to, not including,
-- end_position. Only while it is an input or the output of a merge is that less than all positions.
create table index_runs (
    id bigint generated always as identity primary key,
    entries bigint not null,
    first_position bigint not null default 0,
    end_position bigint not null default 1::bigint << 56,
    merging_into bigint,
    -- It may hold entries of contexts that are being swept.
    needs_sweep boolean not null default false,
    created_at timestamptz not null default now()
) with (fillfactor = 50);

create table index_sweeps (
    only_row boolean primary key default true check (only_row),
    started bigint not null default 0
);
insert into index_sweeps default values;

-- Truncating needs a lock that stalls lookups, on replicas too, and merging soon reuses the space.
create table index_pages (
    key_range smallint not null,
    run bigint not null,
    last_position bigint not null,
    entries bytea not null,
    primary key (key_range, run, last_position)
) with (vacuum_truncate = false);
-- Hashes do not compress. Only the page of a multihash with very many contexts is large enough to move out of line.
alter table index_pages alter column entries set storage external;

-- Entries of small advertisements, until there are enough of them for a run.
create table index_recent (
    position bigint not null,
    entry bytea not null
) with (vacuum_truncate = false);
create index on index_recent (position);

-- Whether a provider's advertisements are served. It follows the availability of its publisher.
create type standing as enum ('served', 'probation', 'unreachable', 'purging');

create table providers (
    id text collate "C" primary key,
    addresses text[] not null default '{}',
    protocols text[] not null default '{}',
    has_extended boolean not null default false,
    standing standing not null default 'served',
    -- The sum over its staged and live contexts, kept by a trigger.
    entries bigint not null default 0,
    publisher text collate "C",
    last_advertisement bytea,
    last_advertisement_at timestamptz,
    -- Of the newest registration: an older one cannot be replayed.
    registered_sequence numeric(20)
) with (fillfactor = 70);
create index on providers (publisher);

-- Entries name a context by number, and a number is never reused.
-- An advertisement too large for one commit writes under a staged number, which goes live with its last entry. If
-- the context was live already, it then has several rows: the later ones name the first in part_of. So does a context
-- that is advertised again after a fork, so that the rows of an abandoned branch can be removed on their own.
create type context_state as enum ('staged', 'live', 'removed', 'sweeping');
create table contexts (
    number bigint generated always as identity (maxvalue 1099511627775) primary key,
    part_of bigint,
    -- Counting repeats.
    entries bigint not null,
    -- The advertisement that began this row, by its position in its publisher's chain.
    position bigint not null,
    state context_state not null,
    publisher text collate "C" not null,
    provider text collate "C" not null,
    context_id bytea not null,
    metadata bytea not null
);
create index on contexts (provider, context_id) where state = 'live';
create index on contexts (publisher, position) where state in ('staged', 'live');
create index on contexts (state) where state in ('removed', 'sweeping');

create function count_provider_entries() returns trigger language plpgsql as $$
declare
    change record;
begin
    for change in
        select provider, sum(entries) * tg_argv[0]::integer as entries from changed
        where state in ('staged', 'live') group by provider order by provider
    loop
        update providers set entries = entries + change.entries where id = change.provider;
    end loop;
    return null;
end $$;
create trigger count_inserted after insert on contexts referencing new table as changed
    for each statement execute function count_provider_entries('1');
create trigger count_updated after update on contexts referencing new table as changed
    for each statement execute function count_provider_entries('1');
create trigger count_replaced after update on contexts referencing old table as changed
    for each statement execute function count_provider_entries('-1');

-- The list with an empty context_id applies to all of the provider's contexts.
create table extended_lists (
    provider text collate "C" not null,
    context_id bytea not null,
    overrides boolean not null,
    primary key (provider, context_id)
);

create table extended_members (
    provider text collate "C" not null,
    context_id bytea not null,
    place integer not null,
    peer text collate "C" not null,
    addresses text[] not null,
    metadata bytea not null,
    primary key (provider, context_id, place),
    foreign key (provider, context_id) references extended_lists on delete cascade
);
create index on extended_members (peer);

-- A row outlives the peer's records, until forget_at, so that an older record cannot bring back older addresses.
create table put_peers (
    id text collate "C" primary key,
    addresses text[] not null,
    signed_at timestamptz not null,
    expires_at timestamptz not null,
    forget_at timestamptz not null,
    -- Its rows in put_records.
    records bigint not null
) with (fillfactor = 70);

create table put_records (
    multihash bytea not null,
    peer text collate "C" not null,
    expires_at timestamptz not null,
    primary key (multihash, peer)
);
create index on put_records (expires_at);

-- Kept for a day, only to explain why a record is missing.
create table expired_puts (
    multihash bytea not null,
    peer text collate "C" not null,
    expired_at timestamptz not null
);
create index on expired_puts (multihash);
create index on expired_puts (expired_at);

-- Keys that cannot be read out of their peer ID (RSA and ECDSA), learned from signed heads and registrations.
create table peer_keys (
    peer text collate "C" primary key,
    public_key bytea not null
);

-- What the well-known verifier last said of each HTTP address in use. The source is 'put' or 'ipni'.
create table http_consents (
    peer text collate "C" not null,
    source text collate "C" not null,
    address text collate "C" not null,
    granted_until timestamptz,
    -- Why there is no consent. Empty while the host has yet to answer.
    reason text not null default '',
    ask_at timestamptz not null default now(),
    primary key (peer, source, address)
);
create index on http_consents (ask_at);
