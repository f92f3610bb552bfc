//! The user's Secrets that a spec names, and whether they are fit for use.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::Secret;
use url::Url;

use crate::{
    api::{RoutingClusterSpec, database::UrlReference, values::CaReference, workload::Workload},
    live::Live,
    problem::{Problem, Reason},
    service::Service,
};

pub type SecretData = BTreeMap<String, Vec<u8>>;

pub fn data(secret: Secret) -> SecretData {
    secret.data.into_iter().flatten().map(|(key, value)| (key, value.0)).collect()
}

/// The files of a mutual TLS folder.
pub const TLS_KEYS: [&str; 3] = ["tls.crt", "tls.key", "ca.crt"];

/// One key of one Secret.
pub struct Reference<'a> {
    pub name: &'a str,
    pub key: &'a str,
    /// Where under `spec` it is named.
    field: &'static str,
    content: Content,
}

#[derive(Clone, Copy, PartialEq)]
enum Content {
    DatabaseUrl,
    Pem,
    Anything,
    Optional,
}

pub fn references(spec: &RoutingClusterSpec) -> Vec<Reference<'_>> {
    fn url<'a>(field: &'static str, to: Option<&'a UrlReference>) -> Option<Reference<'a>> {
        to.map(|to| Reference { name: &to.name.0, key: &to.key, field, content: Content::DatabaseUrl })
    }
    fn ca<'a>(field: &'static str, to: Option<&'a CaReference>) -> Option<Reference<'a>> {
        to.map(|to| Reference { name: &to.name.0, key: &to.key, field, content: Content::Pem })
    }
    let database = &spec.database;
    let single = [
        url("database.secretRef", database.secret_ref.as_ref()),
        url("database.readOnlySecretRef", database.read_only_secret_ref.as_ref()),
        ca("database.tls.caSecretRef", database.tls.as_ref().and_then(|tls| tls.ca_secret_ref.as_ref())),
        ca("settings.policy.extraCaSecretRef", spec.settings.policy.extra_ca_secret_ref.as_ref()),
    ];
    let tls = spec.tls.secret_ref.iter().flat_map(|secret| {
        TLS_KEYS.map(|key| Reference { name: &secret.name.0, key, field: "tls.secretRef", content: Content::Pem })
    });
    let variables = Service::ALL.into_iter().flat_map(|service| in_environment(service, spec.workload(service)));
    single.into_iter().flatten().chain(tls).chain(variables).collect()
}

fn in_environment(service: Service, workload: &Workload) -> impl Iterator<Item = Reference<'_>> {
    let sources = workload.env.iter().flatten().filter_map(|variable| variable.value_from.as_ref());
    sources.filter_map(|source| source.secret_key_ref.as_ref()).filter(|to| !to.name.is_empty()).map(move |to| {
        let content = if to.optional == Some(true) { Content::Optional } else { Content::Anything };
        Reference { name: &to.name, key: &to.key, field: service.name(), content }
    })
}

/// The first fault, if any. No message quotes a value.
pub fn validate(spec: &RoutingClusterSpec, live: &Live) -> Result<(), Problem> {
    for Reference { name, key, field, content } in references(spec) {
        if content == Content::Optional {
            continue;
        }
        let Some(data) = live.secrets.get(name) else {
            let message = format!("The Secret {name} does not exist. Create it, or change spec.{field}");
            return Err(Reason::SecretMissing.because(message));
        };
        if !data.contains_key(key) {
            let keys = Vec::from_iter(data.keys().map(String::as_str)).join(", ");
            let message = format!("The Secret {name} has no key {key}, only [{keys}]. Add it, or change spec.{field}");
            return Err(Reason::SecretMissing.because(message));
        }
        let text = live.secret_text(name, key).unwrap_or_default();
        let expected = match content {
            Content::DatabaseUrl if database_url(text).is_none() => {
                "a URL like postgres://USER:PASSWORD@HOST/DATABASE, with special characters percent-encoded"
            }
            Content::Pem if !text.contains("-----BEGIN ") => "PEM",
            _ => continue,
        };
        return Err(Reason::SecretInvalid.because(format!("The key {key} of the Secret {name} must hold {expected}")));
    }
    Ok(())
}

pub fn database_url(text: &str) -> Option<Url> {
    Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "postgres" | "postgresql") && url.has_host())
}
