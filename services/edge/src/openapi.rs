//! The OpenAPI description, gathered from the handlers' attributes.

pub(crate) mod shapes;

use std::sync::LazyLock;

use axum::{http::header::CONTENT_TYPE, response::IntoResponse};
use utoipa::{
    OpenApi,
    openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme},
};

use crate::{admin, explain, ipni, page, reply::JSON, routing};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Waypost",
        description = "A content router for IPFS. Errors are plain text. Any route may answer 429 or 503, with Retry-After."
    ),
    tags(
        (name = "public", description = "On --listen, port 3000 by default"),
        (name = "ingest", description = "On --ingest-listen, port 3001 by default"),
        (name = "admin", description = "On --admin-listen, port 3002 by default"),
        (name = "every listener"),
    ),
    paths(
        routing::providers, routing::peers, routing::provide::provide, routing::closest_peers,
        shapes::get_ipns, shapes::put_ipns, shapes::get_naming, shapes::put_naming,
        ipni::find::find_cid, ipni::find::find_multihash,
        ipni::providers::list_providers, ipni::providers::get_provider, ipni::providers::stats,
        ipni::ingest::announce, shapes::old_announce, ipni::ingest::register,
        ipni::sync::all_statuses, ipni::sync::publisher_status, ipni::advertisements::advertisement_status,
        ipni::advertisements::advertisement_statuses,
        crate::gateway::content, explain::explain, page::page, page::style, page::icon,
        admin::status, admin::sync, admin::resync, admin::purge, admin::skip, admin::recheck,
        admin::set_allowed, admin::set_quota, admin::name_publisher,
        shapes::health, shapes::ready, shapes::metrics, description,
    )
)]
struct Description;

static DOCUMENT: LazyLock<utoipa::openapi::OpenApi> = LazyLock::new(document);

/// Debug builds, and so the tests, refuse to start with a route for which this is false.
pub(crate) fn describes(path: &str) -> bool {
    DOCUMENT.paths.paths.contains_key(path)
}

fn document() -> utoipa::openapi::OpenApi {
    let mut document = Description::openapi();
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("admin-token", token);
    for (_, item) in document.paths.paths.iter_mut().filter(|(path, _)| path.starts_with("/admin/")) {
        for operation in [&mut item.get, &mut item.put, &mut item.post].into_iter().flatten() {
            operation.security = Some(vec![SecurityRequirement::new::<_, _, &str>("admin-token", [])]);
        }
    }
    document
}

/// This description
#[utoipa::path(get, path = "/openapi.json", tag = "every listener", responses((status = 200, content_type = "application/json")))]
pub(crate) async fn description() -> impl IntoResponse {
    static TEXT: LazyLock<String> = LazyLock::new(|| DOCUMENT.to_json().unwrap_or_default());
    ([(CONTENT_TYPE, JSON)], TEXT.as_str())
}
