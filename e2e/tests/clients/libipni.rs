//! go-libipni's publisher, announcer, ingest client and find client. The story itself is in `e2e/go`.

use waypost_e2e::{Program, Waypost, Wiring, in_both_wirings};

use crate::{output_of, tool};

in_both_wirings!(go_libipni_publishes_and_finds);

async fn go_libipni_publishes_and_finds(wiring: Wiring) {
    let waypost = Waypost::start(wiring).await;
    let mut client = Program::command(tool("libipni-client"));
    client.args([waypost.url(""), waypost.ingest_url("")]);

    assert_eq!(output_of(client).await, "go-libipni is satisfied\n");
}
