//! Measures Waypost with default settings and a durable Postgres. `docs/performance.md` has the method.
#![allow(clippy::unwrap_used, reason = "a panic is how a benchmark reports a failure")]

mod churn;
mod comparison;
mod footprint;
mod limits;
mod lookups;
mod more;
mod router;
mod scale;
mod workload;

use waypost_e2e::{Waypost, Wiring};

const USAGE: &str = "the arguments are one of `more`, `scale`, `limits` and `churn`, or none for the comparison; \
    `tenth` for a tenth of the size; and `rounds=N` for the comparison";

#[tokio::main]
async fn main() {
    let (mut divisor, mut rounds, mut mode) = (1, 1, String::new());
    for argument in std::env::args().skip(1).filter(|argument| argument != "--bench") {
        match (argument.as_str(), argument.strip_prefix("rounds=").and_then(|count| count.parse().ok())) {
            ("tenth", _) => divisor = 10,
            ("more" | "scale" | "limits" | "churn", _) => mode = argument,
            (_, Some(count @ 1..=100)) => rounds = count,
            _ => {
                eprintln!("{argument:?} is not known; {USAGE}");
                std::process::exit(2);
            }
        }
    }
    match mode.as_str() {
        "more" => more::run(divisor).await,
        "scale" => scale::run(divisor).await,
        "limits" => limits::run(divisor).await,
        "churn" => churn::run(divisor).await,
        _ => comparison::run(divisor, rounds).await,
    }
}

async fn start() -> Waypost {
    Waypost::builder(Wiring::Serve).private_postgres().env("RUST_LOG", "warn").start().await
}

fn report(figure: &str, value: impl std::fmt::Display) {
    println!("{figure:<34} {value}");
}
