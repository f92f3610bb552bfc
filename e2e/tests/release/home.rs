//! The keys and the static site that a release left in a user's folder are still theirs to use.

use std::{fs, process::Command};

use axum::{
    Router,
    http::{StatusCode, Uri},
};
use serde_json::Value;
use tokio::net::TcpListener;
use waypost_e2e::{Release, User, Waypost, Wiring};
use waypost_testkit::chain::Cid;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_keys_and_the_site_of_each_release_are_taken_up() {
    for release in Release::all() {
        let waypost = Waypost::start(Wiring::Serve).await;
        let user = User::of(&waypost);
        let copied = Command::new("cp").arg("-R").args([release.folder.join("home/."), user.path(".")]).status();
        assert!(copied.unwrap().success());
        let json = |text: String| serde_json::from_str::<Value>(&text).unwrap();
        let [key, first] = ["key.json", "provided.json"].map(|name| json(fs::read_to_string(user.path(name)).unwrap()));

        assert_eq!(json(user.run(&["key", "show", "--json", "--key", "name.key"]).await), key);

        let (url, ingest) = (serve_site(&user).await, waypost.ingest_url(""));
        user.write("second", "second");
        let site = ["provide", "second", "--json", "--out", "site", "--state-dir", "state"];
        let second = json(user.run(&[&site[..], &["--public-url", &url, "--announce-url", &ingest]].concat()).await);
        for (provided, content) in [(&first, "first"), (&second, "second")] {
            let cid: Cid = provided["cid"].as_str().unwrap().parse().unwrap();
            assert_eq!(waypost.provider_ids(cid.hash().to_bytes()).await, [first["peer"].as_str().unwrap()]);
            assert_eq!(user.run(&["fetch", &cid.to_string()]).await, content);
        }
    }
}

async fn serve_site(user: &User) -> String {
    let (listener, site) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), user.path("site"));
    let url = format!("http://{}", listener.local_addr().unwrap());
    let file = async move |uri: Uri| fs::read(site.join(&uri.path()[1..])).map_err(|_| StatusCode::NOT_FOUND);
    tokio::spawn(axum::serve(listener, Router::new().fallback(file)).into_future());
    url
}
