//! Mutual TLS between services.
#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;
use tonic::service::Routes;
use waypost_runtime::{
    grpc::{self, Channel, Tls},
    health::Readiness,
    http::bind,
    shutdown::Shutdown,
};

type Authority = CertifiedIssuer<'static, KeyPair>;

fn authority(name: &str) -> Authority {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

fn issue(folder: &TempDir, issuer: &Authority, trusted: &Authority) {
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new(["localhost".into()]).unwrap().signed_by(&key, issuer).unwrap();
    let as_on_windows = format!("\u{feff}{}", trusted.pem().replace('\n', "\r\n"));
    for (name, text) in [("tls.crt", certificate.pem()), ("tls.key", key.serialize_pem()), ("ca.crt", as_on_windows)] {
        fs::write(folder.path().join(name), text).unwrap();
    }
}

fn identity(issuer: &Authority, trusted: &Authority) -> (Tls, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    issue(&folder, issuer, trusted);
    (Tls::load(folder.path()).unwrap(), folder)
}

async fn serve(tls: Tls) -> u16 {
    let listener = bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let port = listener.local_addr().unwrap().port();
    grpc::serve(listener, "example", Routes::default(), Some(tls), &Readiness::default(), &Shutdown::new()).await;
    port
}

async fn reaches(url: &str, tls: Option<&Tls>) -> bool {
    Channel::remote(url, tls).unwrap().probe().await != Err("out of reach".into())
}

#[tokio::test]
async fn each_side_must_show_a_certificate_that_the_other_trusts() {
    let (ours, other) = (authority("ours"), authority("other"));
    let ((server, _a), (client, _b)) = (identity(&ours, &ours), identity(&ours, &ours));
    let ((stranger, _c), (doubter, _d)) = (identity(&other, &ours), identity(&ours, &other));
    let port = serve(server).await;
    let url = format!("https://localhost:{port}");

    assert!(reaches(&url, Some(&client)).await);
    assert!(!reaches(&url, Some(&stranger)).await);
    assert!(!reaches(&url, Some(&doubter)).await);
    assert!(!reaches(&format!("https://127.0.0.1:{port}"), Some(&client)).await, "the name was not checked");
    assert!(!reaches(&format!("http://localhost:{port}"), None).await);
}

#[tokio::test]
async fn replaced_files_take_effect_and_half_replaced_ones_do_not() {
    let (old, new) = (authority("old"), authority("new"));
    let ((server, folder), (old_client, _a), (new_client, _b)) =
        (identity(&old, &old), identity(&old, &old), identity(&new, &new));
    let url = format!("https://localhost:{}", serve(server).await);

    fs::write(folder.path().join("tls.key"), KeyPair::generate().unwrap().serialize_pem()).unwrap();
    assert!(reaches(&url, Some(&old_client)).await);
    assert!(format!("{:#}", Tls::load(folder.path()).err().unwrap()).contains("tls.key is not the key of tls.crt"));

    issue(&folder, &new, &new);
    assert!(reaches(&url, Some(&new_client)).await);
    assert!(!reaches(&url, Some(&old_client)).await);
}
