//! The gRPC contracts, compiled as the build compiles them.

use std::path::Path;

use protox::{
    Compiler,
    prost_reflect::{Cardinality, FieldDescriptor, Kind},
};

use super::{Surface, files};

/// Each method, field and enum value in the checkout at `source`.
pub fn grpc(source: &Path) -> Surface {
    let folder = source.join("proto").canonicalize().unwrap();
    let pool = Compiler::new([&folder]).unwrap().open_files(files(&folder, "proto")).unwrap().descriptor_pool();
    let mut surface = Surface::new();
    for service in pool.services() {
        for method in service.methods() {
            let stream = |is_stream| if is_stream { "stream " } else { "" };
            let input = format!("{}{}", stream(method.is_client_streaming()), method.input().name());
            let output = format!("{}{}", stream(method.is_server_streaming()), method.output().name());
            surface.insert(format!("rpc {}({input}) returns ({output})", method.full_name()));
        }
    }
    for message in pool.all_messages() {
        let line =
            |field: FieldDescriptor| format!("field {} = {}: {}", field.full_name(), field.number(), kind(&field));
        surface.extend(message.fields().map(line));
    }
    for choices in pool.all_enums() {
        let name = choices.full_name();
        surface.extend(choices.values().map(|value| format!("enum {name}.{} = {}", value.name(), value.number())));
    }
    surface
}

fn kind(field: &FieldDescriptor) -> String {
    let name = match field.kind() {
        Kind::Message(message) => message.name().into(),
        Kind::Enum(choices) => choices.name().into(),
        scalar => format!("{scalar:?}"),
    };
    match field.containing_oneof() {
        _ if field.cardinality() == Cardinality::Repeated => format!("repeated {name}"),
        Some(group) if group.is_synthetic() => format!("optional {name}"),
        Some(group) => format!("{name} in oneof {}", group.name()),
        None => name,
    }
}
