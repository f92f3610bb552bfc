//! The routes of a running router, and the JSON that they take and give.

use reqwest::Method;
use serde_json::Value;

use super::{
    Surface,
    schema::{add_fields, entries, list},
};
use crate::{Reply, Service, Waypost};

/// Each described route on each listener that really answers it, and its parameters.
pub async fn routes(waypost: &Waypost) -> Surface {
    let listeners = [
        ("public", waypost.url("")),
        ("ingest", waypost.ingest_url("")),
        ("admin", waypost.admin_url(Service::Edge, "")),
    ];
    let is_routed = async |server: &str, method: &str, path: &str| {
        let url = format!("{server}{}", path.replace(['{', '}'], ""));
        let reply = Reply::to(waypost.client().request(Method::from_bytes(method.as_bytes()).unwrap(), url)).await;
        !reply.text.contains("no such route") && !reply.text.contains("does not take") && reply.status != 405
    };
    for (_, server) in &listeners {
        for (method, path) in [("GET", "/absent"), ("GET", "/routing/v1/absent"), ("POST", "/routing/v1/peers/{peer}")]
        {
            assert!(!is_routed(server, method, path).await, "the refusal of {method} {path} was not recognised");
        }
    }

    let (document, mut surface) = (description(waypost).await, Surface::new());
    for (method, path, operation) in operations(&document) {
        for (listener, server) in &listeners {
            if is_routed(server, &method, path).await {
                surface.insert(format!("{method} {path} on the {listener} listener"));
            }
        }
        let in_query = list(&operation["parameters"]).iter().filter(|parameter| parameter["in"] == "query");
        surface.extend(in_query.map(|parameter| format!("{method} {path} ?{}", parameter["name"].as_str().unwrap())));
    }
    surface
}

/// Each media type and JSON field that is described. The answers of a frozen specimen hold the router to them.
pub async fn json_fields(waypost: &Waypost) -> Surface {
    let (document, mut surface) = (description(waypost).await, Surface::new());
    for (method, path, operation) in operations(&document) {
        let responses = entries(&operation["responses"]).map(|(status, response)| (status.as_str(), response));
        for (part, message) in responses.chain([("request", &operation["requestBody"])]) {
            for (media_type, content) in entries(&message["content"]) {
                surface.insert(format!("{method} {path} {part} {media_type}"));
                add_fields(&document, &content["schema"], &format!("{method} {path} {part} $"), &mut surface);
            }
        }
    }
    surface
}

async fn description(waypost: &Waypost) -> Value {
    waypost.get("/openapi.json").await.expect(200).json()
}

fn operations(document: &Value) -> impl Iterator<Item = (String, &String, &Value)> {
    entries(&document["paths"])
        .flat_map(|(path, item)| entries(item).map(move |(method, operation)| (method.to_uppercase(), path, operation)))
}
