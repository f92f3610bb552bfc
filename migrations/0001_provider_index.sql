-- The provider index. The ingester writes these tables and the finder reads them.
-- Peer IDs are base58 text, CIDs are binary, and addresses are kept as they were sent.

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
    created_at timestamptz not null default now()
) with (fillfactor = 50);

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

create table providers (
    id text collate "C" primary key,
    addresses text[] not null default '{}',
    protocols text[] not null default '{}',
    has_extended boolean not null default false,
    publisher text collate "C",
    last_advertisement bytea,
    last_advertisement_at timestamptz,
    -- Of the newest registration: an older one cannot be replayed.
    registered_sequence numeric(20)
) with (fillfactor = 70);

-- Entries name a context by number, and a number is never reused.
-- An advertisement too large for one commit writes under a staged number, which goes live with its last entry. If
-- the context was live already, it then has several rows: the later ones name the first in part_of.
create type context_state as enum ('staged', 'live', 'removed');
create table contexts (
    number bigint generated always as identity (maxvalue 1099511627775) primary key,
    part_of bigint,
    state context_state not null,
    provider text collate "C" not null,
    context_id bytea not null,
    metadata bytea not null
);
create index on contexts (provider, context_id) where state = 'live';
create index on contexts (number) where state = 'removed';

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
    forget_at timestamptz not null
) with (fillfactor = 70);

create table put_records (
    multihash bytea not null,
    peer text collate "C" not null,
    expires_at timestamptz not null,
    primary key (multihash, peer)
);
create index on put_records (expires_at);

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
