//! Turns a state into a status.

use k8s_openapi::{
    apimachinery::pkg::apis::meta::v1::{Condition, Time},
    jiff::Timestamp,
};

use crate::{
    api::status::RoutingClusterStatus, assess::State, cluster::Cluster, kind::Kind, live::Live, service::Service,
};

pub fn build(cluster: &Cluster, live: &Live, state: &State, now: Timestamp) -> RoutingClusterStatus {
    let earlier = cluster.resource.status.clone().unwrap_or_default();
    let generation = cluster.resource.metadata.generation;
    let (reason, message) = describe(cluster, state);
    let statuses = match state {
        State::Ready => ["True", "False", "False"],
        State::Progressing(..) => ["False", "True", "False"],
        State::Degraded(_) => ["False", "False", "True"],
        State::Paused => ["Unknown", "False", "Unknown"],
    };
    let conditions = ["Ready", "Progressing", "Degraded"].into_iter().zip(statuses).map(|(kind, status)| {
        let unflipped = earlier.condition(kind).filter(|condition| condition.status == status);
        Condition {
            type_: kind.into(),
            status: status.into(),
            reason: reason.clone(),
            message: message.clone(),
            observed_generation: generation,
            last_transition_time: unflipped.map_or(Time(now), |condition| condition.last_transition_time.clone()),
        }
    });
    let edge = cluster.name_of(Service::Edge.name());
    let edges = |pointer| live.count(Kind::Deployment, &edge, pointer).try_into().ok();
    RoutingClusterStatus {
        observed_generation: generation,
        conditions: Some(conditions.collect()),
        image: if *state == State::Ready { Some(cluster.image().into()) } else { earlier.image.clone() },
        replicas: edges("/status/replicas"),
        ready_replicas: edges("/status/readyReplicas"),
        selector: Some(cluster.edge_query()),
    }
}

/// The reason and the message.
pub fn describe(cluster: &Cluster, state: &State) -> (String, String) {
    match state {
        State::Ready => ("RolledOut".into(), format!("Serving {}", cluster.image())),
        State::Paused => ("Paused".into(), "The operator changes nothing while spec.paused is true".into()),
        State::Progressing(reason, message) => (reason.to_string(), message.clone()),
        State::Degraded(problem) => (format!("{:?}", problem.reason), problem.message.clone()),
    }
}

/// Whether `state` deserves an event: a new reason does, and so does a new problem, but not each step of a rollout.
pub fn is_news(cluster: &Cluster, state: &State) -> bool {
    let (reason, message) = describe(cluster, state);
    let earlier = cluster.resource.status.as_ref().and_then(|status| status.condition("Ready"));
    earlier
        .is_none_or(|ready| ready.reason != reason || matches!(state, State::Degraded(_)) && ready.message != message)
}

#[test]
fn a_condition_s_time_moves_only_when_it_flips() {
    use crate::testing::{NOW, Scene};

    let mut scene = Scene::serving("");
    let rolling = |message: &str| State::Progressing("RollingOut", message.into());
    scene.resource.status = Some(build(&scene.cluster(), &scene.live, &rolling("edge, finder"), NOW));
    assert!(!is_news(&scene.cluster(), &rolling("edge")) && is_news(&scene.cluster(), &State::Ready));

    let status = build(&scene.cluster(), &scene.live, &State::Ready, Timestamp::MAX);
    let times = ["Ready", "Degraded"].map(|kind| status.condition(kind).unwrap().last_transition_time.0);
    assert_eq!(times, [Timestamp::MAX, NOW]);
}
