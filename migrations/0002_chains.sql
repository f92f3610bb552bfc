-- How far each publisher's chain has been followed. The ingester owns these tables.

create table publishers (
    id text collate "C" primary key,

    -- Announces are unsigned, so they never touch working_address: the last one to serve a signed head.
    announced_addresses text[] not null,
    working_address text,
    -- Cleared once the chain has reached it, or when it is given up on.
    announced_head bytea,
    announces bigint not null default 1,

    due_at timestamptz not null default now(),
    -- An announce brings the next turn forward, but not past this: announcing is no way around a back-off.
    not_before timestamptz not null default now(),
    failures integer not null default 0,
    -- Turns in a row that ended without reaching announced_head.
    lagging_turns integer not null default 0,
    last_error text,
    last_error_at timestamptz,

    -- Every commit for a publisher checks claim and commits, so neither a worker that lost its claim nor one whose
    -- last commit was lost in a failover can commit.
    claim bigint not null default 0,
    commits bigint not null default 0,
    claimed_until timestamptz not null default '-infinity',

    -- A walk goes from a signed head back to the last known advertisement. It queues what it finds at falling
    -- positions, all above walk_floor, and is unfinished while walk_next is set.
    walk_head bytea,
    walk_next bytea,
    walk_floor bigint not null default 0,
    walk_position bigint not null default 0,
    queued bigint not null default 0
) with (fillfactor = 50);
create index on publishers (due_at);
create index on publishers (announced_head) where announced_head is not null;

-- Advertisements reached from a signed head and not yet applied. The lowest position is the oldest.
create table advertisement_queue (
    publisher text collate "C" not null,
    position bigint not null,
    cid bytea not null,
    -- Either it is skipped for this reason, or it is verified and the next five columns are set.
    problem text,
    block bytea,
    provider text collate "C",
    context_id bytea,
    is_removal boolean,
    has_addresses boolean,
    -- How far an advertisement that takes several commits has come.
    staged_context bigint,
    links_left bytea[],
    blocks_read bigint not null default 0,
    multihashes bigint not null default 0,
    ignored_entries bigint not null default 0,
    -- Turns in a row in which its entries were missing or did not match their CID.
    doubts integer not null default 0,
    primary key (publisher, position)
);
create index on advertisement_queue (cid);
create index on advertisement_queue (provider, context_id, position) where is_removal;
create index on advertisement_queue (publisher, provider, position) where has_addresses;

-- What became of each advertisement. It is also the publisher's cursor: a walk stops at the first one found here.
create table advertisement_outcomes (
    cid bytea not null,
    publisher text collate "C" not null,
    indexed boolean not null,
    reason text not null,
    multihashes bigint not null,
    ignored_entries bigint not null,
    finished_at timestamptz not null default now(),
    primary key (cid, publisher)
);
