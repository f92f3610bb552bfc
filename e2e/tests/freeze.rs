//! Freezes a release into `e2e/releases`. `make freeze` runs it.
//!
//! Its arguments are the release's number and the folder from `scripts/build-release`. `WAYPOST_BIN` names the binary
//! in that folder.

use std::{env, error::Error, fs, path::Path, process::Command, time::Duration};

use waypost_e2e::{Release, Specimen, User, Waypost, Wiring, binary, surface};

/// Gauges and merges run on timers, and nothing says when the last metric has appeared.
const METRICS_SETTLE: Duration = Duration::from_secs(20);

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let [_, number, built] = &Vec::from_iter(env::args())[..] else { return Err("usage: freeze NUMBER FOLDER".into()) };
    let (release, built) = (Release::numbered(number.parse()?), Path::new(built));
    if binary() != built.join("waypost") {
        return Err("WAYPOST_BIN must name the binary of the release".into());
    }
    fs::create_dir(&release.folder).map_err(|error| format!("cannot make {}: {error}", release.folder.display()))?;
    fs::copy(built.join("commit"), release.folder.join("commit"))?;
    Specimen::freeze(&release.folder).await;

    let (source, waypost) = (built.join("source"), Waypost::start(Wiring::Serve).await);
    freeze_home(&User::of(&waypost), &release.folder).await?;
    let measured = surface::MeasuredRouter::start().await;
    tokio::time::sleep(METRICS_SETTLE).await;
    for (kind, offered) in [
        ("flags", surface::flags(&binary())),
        ("operator-flags", surface::flags(&built.join("waypost-operator"))),
        ("routes", surface::routes(&waypost).await),
        ("json-fields", surface::json_fields(&waypost).await),
        ("command-outputs", surface::command_outputs(&waypost).await),
        ("metrics", measured.metrics().await),
        ("instruments", surface::instruments(&source)),
        ("grpc-contracts", surface::grpc(&source)),
        ("crd-fields", surface::crd_fields(&source)),
        ("chart-values", surface::chart_values(&source)),
    ] {
        release.write_surface(kind, &offered);
    }
    Ok(())
}

/// Stores the files that the client commands keep, with what those commands printed.
async fn freeze_home(user: &User, folder: &Path) -> Result<(), Box<dyn Error>> {
    user.write("first", "first");
    let site = ["provide", "first", "--json", "--out", "site", "--state-dir", "state"];
    user.write("provided.json", user.run(&[&site[..], &["--public-url", "https://site.example"]].concat()).await);
    user.run(&["key", "new", "--key", "name.key"]).await;
    user.write("key.json", user.run(&["key", "show", "--json", "--key", "name.key"]).await);
    let copied = Command::new("cp").arg("-R").args([user.path("."), folder.join("home")]).status()?;
    if copied.success() { Ok(()) } else { Err("cannot copy the home folder".into()) }
}
