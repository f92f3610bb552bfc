//! Nothing that was released has disappeared.

use waypost_e2e::{Release, Waypost, Wiring, binary, poll_until, repository, surface};

#[test]
fn commands_flags_and_variables_are_kept() {
    Release::assert_kept("flags", &surface::flags(&binary()));
}

#[tokio::test]
async fn routes_are_kept() {
    Release::assert_kept("routes", &surface::routes(&Waypost::start(Wiring::Serve).await).await);
}

#[tokio::test]
async fn json_fields_are_kept() {
    Release::assert_kept("json-fields", &surface::json_fields(&Waypost::start(Wiring::Serve).await).await);
}

#[tokio::test]
async fn the_json_of_commands_is_kept() {
    Release::assert_kept("command-outputs", &surface::command_outputs(&Waypost::start(Wiring::Serve).await).await);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn metrics_and_their_labels_are_kept() {
    let (router, promised) = (surface::MeasuredRouter::start().await, Release::promised("metrics"));
    let absent = async || Vec::from_iter(promised.difference(&router.metrics().await).cloned());

    poll_until("no released metric to be absent", absent, Vec::is_empty).await;
}

#[test]
fn instruments_are_kept() {
    Release::assert_kept("instruments", &surface::instruments(&repository()));
}

#[test]
fn grpc_methods_and_fields_are_kept() {
    Release::assert_kept("grpc-contracts", &surface::grpc(&repository()));
}

#[test]
fn crd_fields_are_kept() {
    Release::assert_kept("crd-fields", &surface::crd_fields(&repository()));
}

#[test]
fn chart_values_are_kept() {
    Release::assert_kept("chart-values", &surface::chart_values(&repository()));
}
