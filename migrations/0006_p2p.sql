-- The private key of the libp2p host, so that its peer ID outlives a restart. There is at most one row.
create table p2p_identity (
    is_the_one boolean primary key default true check (is_the_one),
    private_key bytea not null
);
