-- The operator's rules. The ingester writes them, from its policy folder and the admin API, and every service that
-- serves records reads them.

create table policy (
    only_row boolean primary key default true check (only_row),
    -- Raised by every change to these tables, so that a copy in memory can be told to be current.
    version bigint not null default 0,
    blocks_by_default boolean not null default false,
    default_quota bigint,
    deny_rules bigint not null default 0,
    -- The multihash prefixes of the double-hashed rules: a lookup must be hashed with each.
    deny_hashes bytea[] not null default '{}',
    files_digest bytea not null default '',
    -- Why the files as they are now could not be applied.
    files_error text
);
insert into policy default values;

-- A rule from the admin API outranks one from the files. Null means that the rule says nothing.
create table peer_rules (
    peer text collate "C" not null,
    is_from_admin boolean not null,
    allows boolean,
    quota bigint,
    primary key (peer, is_from_admin)
);

create table named_publishers (
    provider text collate "C" not null,
    publisher text collate "C" not null,
    is_from_admin boolean not null,
    primary key (provider, publisher, is_from_admin)
);

-- Of the rules that match, the one with the highest place decides.
create table deny_rules (
    key bytea primary key,
    place bigint not null,
    allows boolean not null
);
