-- How far each publisher's chain has been followed. The ingester owns these tables.

create function unix_millis(timestamptz) returns bigint language sql stable
    as 'select (extract(epoch from $1) * 1000)::bigint';

create table publishers (
    id text collate "C" primary key,

    -- Announces are unsigned, so they never touch working_address: the last one to serve a signed head.
    announced_addresses text[] not null,
    working_address text,
    -- Cleared once the chain has reached it, or when it is given up on.
    announced_head bytea,
    announces bigint not null default 1,
    announced_at timestamptz not null default now(),
    -- The traceparent of the last announce, so that its sync can link to it.
    announce_trace text,

    due_at timestamptz not null default policy_now(),
    -- An announce brings the next turn forward, but not past this: announcing is no way around a back-off.
    not_before timestamptz not null default policy_now(),
    last_turn_at timestamptz,
    poll_secs float8,
    -- The operator's rules or the size of the database stopped its last turn.
    is_held boolean not null default false,
    failures integer not null default 0,
    -- Turns in a row that ended without reaching announced_head.
    lagging_turns integer not null default 0,
    last_error text,
    last_error_at timestamptz,

    -- Watched time only, so that our own downtime does not count. unreachable_secs is null if the last try worked.
    available_secs float8 not null default 0,
    unreachable_secs float8,
    -- As last given to its providers. It starts as one that makes the first turn do so.
    standing standing not null default 'probation',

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
    queued bigint not null default 0,

    -- Positions of the present head, and of the newest advertisement ever queued: they differ if the head moved back.
    head_position bigint not null default 0,
    tip_position bigint not null default 0,
    -- The floor of the latest walk that did not join the tip.
    fork_floor bigint not null default 0,
    -- When the head last left something behind, until that is dropped.
    diverged_at timestamptz,
    -- Up to here, most outcomes have been deleted.
    pruned_position bigint not null default 0,
    pruned_at timestamptz not null default policy_now(),
    -- The number of its latest row in sync_runs.
    run bigint not null default 0
) with (fillfactor = 50);
create index on publishers (due_at);
create index on publishers (announced_head) where announced_head is not null;
create index on publishers (walk_next) where walk_next is not null;

-- The oldest advertisement above floor follows the one at joins_at, or begins a new chain if that is 0.
create table chain_forks (
    publisher text collate "C" not null references publishers on delete cascade,
    floor bigint not null,
    joins_at bigint not null,
    primary key (publisher, floor)
);

-- A publisher's last ten syncs, each from a new head until its queue was empty.
create table sync_runs (
    publisher text collate "C" not null references publishers on delete cascade,
    number bigint not null,
    head bytea not null,
    started_at timestamptz not null default now(),
    scan_ended_at timestamptz,
    updated_at timestamptz not null default now(),
    scanned bigint not null,
    processed bigint not null default 0,
    skipped bigint not null default 0,
    blocks bigint not null default 0,
    bytes bigint not null default 0,
    multihashes bigint not null default 0,
    primary key (publisher, number)
) with (fillfactor = 70);

-- Long work on one peer. Until it is done, the publisher's claim is held for ever.
create type chore_kind as enum ('resync', 'collect', 'purge');
create table chores (
    peer text collate "C" primary key,
    kind chore_kind not null,
    -- The publisher's count when the chore began.
    announces bigint,
    rows_done bigint not null default 0
);

-- Advertisements reached from a signed head and not yet applied. The lowest position is the oldest.
create table advertisement_queue (
    publisher text collate "C" not null,
    position bigint not null,
    cid bytea not null,
    -- Nothing comes before it in its chain.
    is_first boolean not null,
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
    position bigint not null,
    is_first boolean not null,
    indexed boolean not null,
    reason text not null,
    multihashes bigint not null,
    ignored_entries bigint not null,
    finished_at timestamptz not null default policy_now(),
    primary key (cid, publisher)
);
create index on advertisement_outcomes (publisher, position);
create index on advertisement_outcomes (publisher, position) where not indexed;
