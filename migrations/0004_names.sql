-- IPNS names. The ipns service owns these tables. Sequences are unsigned 64-bit numbers and expiries are Unix
-- nanoseconds up to the year 9999, so neither fits a bigint.

-- The best version ever stored, in either form. Writers lock this row. It is never deleted: a record with a lower
-- sequence and any expiry at all may exist without our having seen it.
create table names (
    -- The multihash.
    name bytea primary key,
    sequence numeric(20) not null,
    expiry numeric(21) not null
);

-- The records that are served. All of a name's rows have its highest sequence, and each is deleted once expired.
create table name_records (
    name bytea not null references names,
    form text not null check (form in ('protobuf', 'json')),
    record bytea not null,
    expiry numeric(21) not null,
    ttl numeric(20) not null,
    primary key (name, form)
);

create index name_records_by_expiry on name_records (expiry);
