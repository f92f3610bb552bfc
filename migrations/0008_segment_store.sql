-- The default store for segments. Merges write and delete many times what stays, and a table never shrinks by itself.
-- So the bytes lie in a fixed number of bins, and a bin that holds nothing live is truncated.

create table segment_bins (
    bin smallint primary key,
    -- When a segment last left. Readers with an older snapshot may still need it.
    vacated_at timestamptz not null default '-infinity'
);
insert into segment_bins (bin) select generate_series(0, 15);

create table segment_files (
    name bytea primary key,
    -- Each copy has a new one, so the chunks of an earlier copy are never taken for its own.
    id bigint not null generated always as identity,
    bytes bigint not null,
    -- An upload holds the lock of this reference, which keeps its bin from being truncated.
    bin smallint not null references segment_bins
);

-- A full chunk fills one page. Chunks outlive their row in segment_files, until their bin is truncated.
create table segment_chunks (
    file bigint not null,
    number integer not null,
    bin smallint not null,
    data bytea not null
) partition by list (bin);
-- Segments do not compress, and TOAST would add a second index and waste more of each page.
alter table segment_chunks alter data set storage plain;
create index on segment_chunks (file, number);

do $$
begin
    for bin in 0..15 loop
        execute format('create table segment_chunks_%s partition of segment_chunks for values in (%s)', bin, bin);
    end loop;
end $$;
