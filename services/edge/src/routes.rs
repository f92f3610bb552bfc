//! The table of routes.

use std::sync::Arc;

use axum::{
    Router,
    extract::Request,
    http::{Method, StatusCode, Uri},
    middleware::from_fn_with_state,
    routing::{MethodRouter, any, get, post, put},
};
use tower::ServiceExt;
use waypost_formats::name::Form;
use waypost_runtime::health::Readiness;

use crate::{
    Config, Edge,
    admin::{self, Access},
    error::Error,
    explain,
    gate::{Cost, Gate},
    ipni, names, openapi, page, routing,
};

type Methods = MethodRouter<Arc<Edge>>;

/// The label of requests that match no route.
const UNMATCHED: &str = "unmatched";

/// A router in which every route passes the gate.
#[derive(Clone)]
pub(crate) struct Routes {
    router: Router<Arc<Edge>>,
    gate: Arc<Gate>,
}

impl Routes {
    /// Starts with what every listener serves.
    pub(crate) fn new(gate: Arc<Gate>, readiness: &Readiness) -> Self {
        ["/health", "/ready"].into_iter().fold(
            Self { router: Router::new(), gate }.add("/openapi.json", Cost::Read, get(openapi::description)),
            |routes, path| {
                let probes = readiness.routes();
                let probe = async move |mut request: Request| {
                    *request.uri_mut() = Uri::from_static(path);
                    probes.oneshot(request).await
                };
                routes.add(path, Cost::Free, get(probe))
            },
        )
    }

    pub(crate) fn delegated_routing(self) -> Self {
        const UNKNOWN: &str = "no such route in /routing/v1; try /routing/v1/providers/{cid}";
        self.add("/routing/v1/providers/{cid}", Cost::Read, get(routing::providers))
            .add("/routing/v1/providers", Cost::Provide, put(routing::provide))
            .add("/routing/v1/peers/{peer}", Cost::Read, get(routing::peers))
            .add("/routing/v1/dht/closest/peers/{key}", Cost::Read, get(routing::closest_peers))
            .add_exactly("/routing/v1", UNMATCHED, Cost::Read, any(async || Error::bad_request(UNKNOWN)))
            .add_exactly("/routing/v1/", UNMATCHED, Cost::Read, any(async || Error::bad_request(UNKNOWN)))
            .add_exactly("/routing/v1/{*unknown}", UNMATCHED, Cost::Read, any(async || Error::bad_request(UNKNOWN)))
    }

    pub(crate) fn names(self, config: &Config) -> Self {
        let routes = [(Form::Protobuf, "/routing/v1/ipns/{name}"), (Form::Json, "/naming/v1/records/{name}")];
        routes.into_iter().fold(self, |routes, (form, label)| {
            let turned_off = |what: &'static str| {
                async move || {
                    Error::new(
                        StatusCode::NOT_IMPLEMENTED,
                        format_args!("this router's operator has turned {what} off"),
                    )
                }
            };
            let methods = match config.no_name_resolving {
                true => get(turned_off("the resolving of names")),
                false => get(move |edge, request| names::resolve(form, edge, request)),
            };
            let methods = match config.no_name_publishing {
                true => methods.put(turned_off("the publishing of names")),
                false => methods.put(move |edge, request| names::publish(form, edge, request)),
            };
            // A wildcard, since a name may be spelled with slashes.
            let path = format!("{}/{{*name}}", form.route());
            routes.add_exactly(&path, label, Cost::ByMethod, refusing_others(label, methods))
        })
    }

    pub(crate) fn ipni_find(self) -> Self {
        self.add("/cid/{cid}", Cost::Read, get(ipni::find_cid))
            .add("/multihash/{multihash}", Cost::Read, get(ipni::find_multihash))
            .add("/providers", Cost::Read, get(ipni::list_providers))
            .add("/providers/{peer}", Cost::Read, get(ipni::get_provider))
            .add("/stats", Cost::Read, get(ipni::stats))
    }

    pub(crate) fn gateway(self, config: &Config) -> Self {
        const OFF: &str = "this router serves no content; its operator can turn that on with --gateway";
        let methods = match config.gateway {
            true => get(crate::gateway::content),
            false => get(async || Error::new(StatusCode::NOT_FOUND, OFF)),
        };
        self.add_exactly("/ipfs/{*path}", "/ipfs/{cid}", Cost::Read, refusing_others("/ipfs/{cid}", methods))
    }

    pub(crate) fn ipni_ingest(self) -> Self {
        self.add("/announce", Cost::Write, put(ipni::announce))
            .add("/ingest/announce", Cost::Write, put(ipni::announce))
            .add("/register", Cost::Write, post(ipni::register))
            .sync_status()
    }

    fn sync_status(self) -> Self {
        self.add("/sync/status", Cost::Read, get(ipni::sync::all_statuses)).add(
            "/sync/status/{publisher}",
            Cost::Read,
            get(ipni::sync::publisher_status),
        )
    }

    /// Curio asks these at an indexer's public address.
    pub(crate) fn advertisement_status(self) -> Self {
        self.add("/sync/status/ad/{cid}", Cost::Read, get(ipni::advertisements::advertisement_status)).add(
            "/sync/status/ad",
            Cost::Read,
            post(ipni::advertisements::advertisement_statuses),
        )
    }

    pub(crate) fn for_people(self) -> Self {
        self.add_exactly("/", "/", Cost::Read, refusing_others("/", get(page::page)))
            .add("/explain", Cost::Read, get(explain::explain))
            .add("/page.css", Cost::Read, get(page::style))
            .add("/icon.svg", Cost::Read, get(page::icon))
    }

    /// The routes that were there before stay open.
    pub(crate) fn admin(self, access: Access) -> Self {
        let guarded = Self { router: Router::new(), gate: Arc::clone(&self.gate) }
            .add("/admin/v1/status", Cost::Free, get(admin::status))
            .add("/admin/v1/sync", Cost::Free, post(admin::sync))
            .add("/admin/v1/resync/{peer}", Cost::Free, post(admin::resync))
            .add("/admin/v1/purge/{peer}", Cost::Free, post(admin::purge))
            .add("/admin/v1/skip/{cid}", Cost::Free, post(admin::skip))
            .add("/admin/v1/recheck", Cost::Free, post(admin::recheck))
            .add("/admin/v1/allowed/{peer}", Cost::Free, put(admin::set_allowed))
            .add("/admin/v1/quotas/{peer}", Cost::Free, put(admin::set_quota))
            .add("/admin/v1/publishers", Cost::Free, put(admin::name_publisher))
            .sync_status();
        Self { router: self.router.merge(guarded.router.layer(from_fn_with_state(access, admin::admit))), ..self }
    }

    pub(crate) fn finish(self, edge: &Arc<Edge>) -> Router {
        let unknown = self.gate.guard(UNMATCHED, Cost::Read, any(not_found));
        self.router.fallback(unknown).with_state(Arc::clone(edge))
    }

    /// Adds a route, and refuses the methods that it does not take.
    fn add(self, path: &'static str, cost: Cost, methods: Methods) -> Self {
        self.add_both_spellings(path, cost, refusing_others(path, methods))
    }

    /// Clients disagree about trailing slashes, and a redirect would lose a PUT.
    fn add_both_spellings(self, path: &'static str, cost: Cost, methods: Methods) -> Self {
        self.add_exactly(path, path, cost, methods.clone()).add_exactly(&format!("{path}/"), path, cost, methods)
    }

    fn add_exactly(mut self, path: &str, label: &'static str, cost: Cost, methods: Methods) -> Self {
        debug_assert!(
            label == UNMATCHED || openapi::describes(label),
            "{label} is missing from the OpenAPI description"
        );
        self.router = self.router.route(path, self.gate.guard(label, cost, methods));
        self
    }
}

fn refusing_others(path: &'static str, methods: Methods) -> Methods {
    // Delegated Routing specifies 501 where HTTP has 405.
    let status =
        if path.starts_with("/routing/") { StatusCode::NOT_IMPLEMENTED } else { StatusCode::METHOD_NOT_ALLOWED };
    methods.fallback(async move |method: Method| {
        Error::new(status, format_args!("{path} does not take {method}; the Allow header says what it takes"))
    })
}

/// A route that exists, but on the other listener, is the usual reason to end up here.
async fn not_found(uri: Uri) -> Error {
    let hint = match uri.path().split('/').nth(1) {
        Some("announce" | "ingest" | "register" | "sync") => {
            "/announce, /register and a publisher's /sync/status are on the ingest listener (port 3001 by default), and \
             with --public-announce on the public one too"
        }
        Some("admin") => "the admin API is under /admin/v1 on the admin listener (port 3002 by default)",
        Some("naming") => "names are at /naming/v1/records/{name} on the public listener (port 3000 by default)",
        _ => "lookups such as /routing/v1/providers/{cid} are on the public listener (port 3000 by default)",
    };
    Error::new(StatusCode::NOT_FOUND, format_args!("no such route here; {hint}"))
}
