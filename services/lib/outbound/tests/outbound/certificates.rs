use std::sync::Arc;

use rcgen::{BasicConstraints, Certificate, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio_rustls::rustls::{ServerConfig, crypto};
use waypost_outbound::{Client, Config, SetupError};

use crate::server::*;

fn localhost() -> CertificateParams {
    CertificateParams::new(["localhost".to_owned()]).unwrap()
}

/// Self-signed and marked as a CA, as `openssl req -x509` makes them.
fn authority(name: &str, mut parameters: CertificateParams) -> CertifiedIssuer<'static, KeyPair> {
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters.distinguished_name.push(DnType::CommonName, name);
    CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap()
}

async fn serve(certificate: &Certificate, key: &KeyPair) -> Server {
    #[allow(deprecated, reason = "the provider that the client uses")]
    let config = ServerConfig::builder_with_provider(Arc::new(crypto::ring::default_provider()))
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![certificate.der().clone()], key.serialize_der().try_into().unwrap());
    Server::start_on("127.0.0.1", Some(Arc::new(config.unwrap()).into()), hello).await
}

fn trusting(file: &[u8]) -> Result<Client, SetupError> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ca.crt");
    std::fs::write(&path, file).unwrap();
    Client::new(&Config { extra_ca: vec![path], ..Config::default() }, only_127_0_0_1())
}

async fn problem(client: &Client, url: &str) -> String {
    get(client, url).await.unwrap_err().to_string()
}

#[tokio::test]
async fn an_extra_ca_is_trusted_however_its_file_was_saved() {
    let (ca, key) = (authority("ours", CertificateParams::default()), KeyPair::generate().unwrap());
    let server = serve(&localhost().signed_by(&key, &ca).unwrap(), &key).await;
    let pem = ca.pem();
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    let other = authority("other", CertificateParams::default()).pem();

    assert!(problem(&client(), &server.by_name()).await.contains("certificate not trusted"));
    for file in [
        pem.clone().into_bytes(),
        ca.der().to_vec(),
        format!("\u{feff}{}", pem.replace('\n', "\r\n\r\n  ")).into_bytes(),
        format!("{}\u{feff}{}", other.trim(), pem.trim()).into_bytes(),
        [b"Issuer: Z\xfcrich\n", pem.as_bytes(), b"the end"].concat(),
        utf16(&format!("\u{feff}{pem}"), u16::to_le_bytes),
        utf16(&pem, u16::to_be_bytes),
    ] {
        assert_eq!(get(&trusting(&file).unwrap(), &server.by_name()).await.unwrap(), "hello");
    }
    assert!(problem(&trusting(pem.as_bytes()).unwrap(), &server.origin).await.contains("not valid for this host name"));
}

#[tokio::test]
async fn a_self_signed_server_is_trusted_only_when_listed_and_valid() {
    let current = authority("current", localhost());
    let mut past = localhost();
    past.not_after = rcgen::date_time_ymd(2001, 1, 1);
    let expired = authority("expired", past);
    let (server, stale) = (serve(current.as_ref(), current.key()).await, serve(expired.as_ref(), expired.key()).await);
    let (client, other_client) = (trusting(current.der()).unwrap(), trusting(expired.der()).unwrap());

    assert_eq!(get(&client, &server.by_name()).await.unwrap(), "hello");
    assert!(problem(&client, &server.origin).await.contains("not valid for this host name"));
    assert!(problem(&other_client, &server.by_name()).await.contains("not trusted"));
    assert_eq!(problem(&other_client, &stale.by_name()).await, "certificate expired");
}

#[test]
fn a_useless_file_is_named_with_its_fault() {
    let key = KeyPair::generate().unwrap().serialize_pem();
    for (file, words) in [
        ("\u{feff}\r\n", "is empty"),
        ("<html>", "holds no certificate"),
        (&key, "private key"),
        ("-----BEGIN CERTIFICATE-----\nAAAA", "lacks -----END"),
        ("-----BEGIN CERTIFICATE-----\n!\n-----END CERTIFICATE-----", "not valid base64"),
        ("-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----", "not valid X.509"),
    ] {
        let message = trusting(file.as_bytes()).unwrap_err().to_string();
        assert!(message.contains("ca.crt") && message.contains(words), "{message}");
    }
}
