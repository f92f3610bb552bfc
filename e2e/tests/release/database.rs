//! A database that a release wrote gives the same answers once it is migrated, and its unfinished work is finished.

use std::path::Path;

use waypost_e2e::{Correction, Release, Specimen, Waypost, Wiring, in_both_wirings};

use crate::corrections;

in_both_wirings!(the_database_of_each_release_is_taken_up);

async fn the_database_of_each_release_is_taken_up(wiring: Wiring) {
    for release in Release::all() {
        check(&release.folder, wiring, corrections::since(release.number)).await;
    }
}

/// Otherwise `make freeze` could be found broken on the day of a release.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn this_build_can_be_frozen() {
    let folder = tempfile::tempdir().unwrap();

    Specimen::freeze(folder.path()).await;

    check(folder.path(), Wiring::Serve, &[]).await;
}

async fn check(folder: &Path, wiring: Wiring, corrections: &[Correction]) {
    let (specimen, database, answers) = Specimen::thaw(folder).await;
    let waypost = specimen.start(Waypost::builder(wiring).database_url(database.url())).await;
    specimen.check_copy(&waypost, &answers, corrections).await;
}
