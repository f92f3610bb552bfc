//! A user's own Postgres, with Secrets shaped like CloudNativePG's.

use serde_json::{Value, json};

use super::{
    run_with,
    site::{FIXTURES, Site},
    tls,
};

/// Starts it, and returns a `spec.database` for it. The Secret `db-app` is left to [`set_password`].
pub async fn start(site: &Site) -> Value {
    let certificate = tls::issue(vec![format!("db-rw.{}", site.namespace), format!("db-ro.{}", site.namespace)]);
    site.apply_secret("db-ca", json!({"ca.crt": certificate["ca.crt"]})).await;
    site.apply_secret("db-server", certificate).await;
    site.kubectl(&format!("apply -f {FIXTURES}/postgres.yaml")).await;
    site.kubectl("wait pod/db --for=condition=Ready --timeout=280s").await;
    json!({"secretRef": {"name": "db-app", "key": "uri"}, "tls": {"caSecretRef": {"name": "db-ca"}}})
}

/// Like [`start`], with the right password in `db-app`.
pub async fn start_with_secret(site: &Site) -> Value {
    set_password(site, "first").await;
    start(site).await
}

/// Writes the Secret `db-app`. The server begins with the password `first`.
pub async fn set_password(site: &Site, password: &str) {
    let uri = format!("postgresql://app:{password}@db-rw.{}:5432/app", site.namespace);
    let data =
        json!({"uri": uri, "host": "db-rw", "port": "5432", "dbname": "app", "username": "app", "password": password});
    site.apply_secret("db-app", data).await;
}

pub async fn sql(site: &Site, statement: &str) -> String {
    run_with(&site.command("exec db -- psql --dbname app -Atc"), Some(statement), b"").await
}
