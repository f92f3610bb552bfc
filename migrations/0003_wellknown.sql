-- What HTTP hosts said when asked who may name them. The wellknown service owns this table.
create table wellknown_files (
    url text collate "C" primary key,
    -- The peers that the file listed at read_at. A passing fault changes neither.
    peers text[] not null default '{}',
    read_at timestamptz,
    -- The end of the latest fetch, and what was wrong with it.
    tried_at timestamptz,
    problem text,
    -- Set while a replica is fetching. It is also the claim: only the fetch that began then may store its result.
    fetching_since timestamptz
);
