//! Flattens JSON Schema, which describes the HTTP API, the CRD and the chart's values alike.

use serde_json::Value;

use super::Surface;

/// Adds a line for each field below `schema`, and for each type and listed value that it has. A `$ref` is looked up in
/// `document`.
pub(super) fn add_fields(document: &Value, schema: &Value, path: &str, surface: &mut Surface) {
    if let Some(pointer) = schema["$ref"].as_str() {
        add_fields(document, document.pointer(pointer.trim_start_matches('#')).unwrap(), path, surface);
    }
    let types = list(&schema["type"]).iter().chain([&schema["type"]]).filter_map(Value::as_str);
    surface.extend(types.filter(|kind| *kind != "null").map(|kind| format!("{path}: {kind}")));
    surface
        .extend(list(&schema["enum"]).iter().filter(|value| !value.is_null()).map(|value| format!("{path} = {value}")));

    for part in ["allOf", "anyOf", "oneOf"].iter().flat_map(|key| list(&schema[key])) {
        add_fields(document, part, path, surface);
    }
    for (key, step) in [("items", "[]"), ("additionalProperties", ".*")] {
        if schema[key].is_object() {
            add_fields(document, &schema[key], &format!("{path}{step}"), surface);
        }
    }
    for (name, field) in entries(&schema["properties"]) {
        let (path, before) = (format!("{path}.{name}"), surface.len());
        add_fields(document, field, &path, surface);
        if surface.len() == before && field["type"].is_null() {
            surface.insert(format!("{path}: any"));
        }
    }
}

pub(super) fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub(super) fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}
