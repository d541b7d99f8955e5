//! Prometheus metrics. Each scrape reads them afresh, so they cost nothing in between.

use std::net::SocketAddr;
use std::sync::Arc;

use hyper::body::Incoming;
use hyper::{Request, StatusCode};
use pomodb::{ErrorKind, Replica, Result, SpaceStats};
use pomodb_sync::{Node, PeerStatus};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;

use super::http::{Response, Stopping};
use super::{Daemon, http};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const MICROSECONDS_PER_SECOND: i64 = 1_000_000;

type Labels = Vec<(&'static str, String)>;

pub async fn start(daemon: &Arc<Daemon>, address: SocketAddr, stopping: &Stopping) -> Result<()> {
    let failed = |error: std::io::Error| {
        ErrorKind::Address.error(format!("cannot serve metrics on {address}: {error}"))
    };
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    tracing::info!(
        url = format!("http://{}/metrics", listener.local_addr().map_err(failed)?),
        "serving metrics"
    );
    let daemon = daemon.clone();
    let stopping = stopping.clone();
    tokio::spawn(async move {
        let accept = || async { Ok(listener.accept().await?.0) };
        let answer = move |request, _| answer(daemon.clone(), request);
        http::serve(accept, answer, stopping).await
    });
    Ok(())
}

async fn answer(daemon: Arc<Daemon>, request: Request<Incoming>) -> Response {
    if request.uri().path() != "/metrics" {
        return text_response(StatusCode::NOT_FOUND, "see /metrics");
    }
    match tokio::task::spawn_blocking(move || scrape(&daemon)).await {
        Ok(Ok(text)) => http::response(StatusCode::OK, OPEN_METRICS, http::whole(text)),
        // Anyone who can reach the port may ask, so they get the error's URI and not its message.
        Ok(Err(error)) => text_response(StatusCode::INTERNAL_SERVER_ERROR, error.uri()),
        Err(_) => text_response(StatusCode::SERVICE_UNAVAILABLE, "the daemon is stopping"),
    }
}

fn text_response(status: StatusCode, line: &str) -> Response {
    http::response(status, "text/plain", http::whole(format!("{line}\n")))
}

fn scrape(daemon: &Daemon) -> Result<String> {
    let mut registry = Registry::with_prefix("pomo");
    register_totals(&mut registry, &daemon.node);
    register_replica(&mut registry, &daemon.replica)?;
    register_peers(&mut registry, &daemon.node.status());
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)
        .expect("a string takes any text");
    Ok(text)
}

fn register_totals(registry: &mut Registry, node: &Node) {
    let totals = node.totals();
    let mut counter = |name: &str, help: &str, count: u64| {
        registry.register(name, help, ConstCounter::new(count));
    };
    counter(
        "commits_sent",
        "Commits that peers have acknowledged",
        totals.commits_sent,
    );
    counter(
        "commits_received",
        "Commits received from peers",
        totals.commits_received,
    );
    counter(
        "bytes_sent",
        "Bytes of sync messages sent",
        totals.bytes_sent,
    );
    counter(
        "bytes_received",
        "Bytes of sync messages received",
        totals.bytes_received,
    );
}

fn register_replica(registry: &mut Registry, replica: &Replica) -> Result<()> {
    let file_bytes = gauges([(Labels::new(), replica.file_bytes()?)]);
    registry.register("file_bytes", "The size of the replica's file", file_bytes);

    let mut spaces = Vec::new();
    for space in replica.spaces()? {
        // A space that cannot be read, perhaps because it was just dropped, is left out.
        if let Ok(snapshot) = space.snapshot() {
            spaces.push((vec![label("space", space.name())], snapshot.stats()));
        }
    }
    let mut gauge = |name: &str, help: &str, value: fn(&SpaceStats) -> u64| {
        let samples = spaces
            .iter()
            .map(|(labels, stats)| (labels.clone(), value(stats)));
        registry.register(name, help, gauges(samples));
    };
    gauge("space_commits", "Commits stored", |stats| stats.commits);
    gauge(
        "space_pending_commits",
        "Commits that cannot be read yet",
        |stats| stats.pending,
    );
    Ok(())
}

fn register_peers(registry: &mut Registry, rows: &[PeerStatus]) {
    let mut gauge = |name: &str, help: &str, value: fn(&PeerStatus) -> u64| {
        let samples = rows.iter().map(|row| (peer_labels(row), value(row)));
        registry.register(name, help, gauges(samples));
    };
    gauge("peer_connected", "Whether commits can flow", |row| {
        row.connected.into()
    });
    gauge("peer_failing", "Whether there is a last error", |row| {
        row.last_error.is_some().into()
    });
    gauge(
        "peer_commits_behind",
        "Commits that the peer has not stored",
        |row| row.commits_behind,
    );
    gauge(
        "peer_commits_missing",
        "The peer's commits that have not arrived",
        |row| row.commits_missing,
    );
    gauge(
        "peer_commits_void",
        "The device's void commits, until `pomo voided --restore DEVICE` brings them back",
        |row| row.commits_void,
    );
    gauge(
        "peer_last_success_timestamp_seconds",
        "When the two were last in step",
        |row| (row.last_success.unwrap_or(0) / MICROSECONDS_PER_SECOND).max(0) as u64,
    );
}

/// A peer goes by its device, or by its address while the device there is unknown.
fn peer_labels(row: &PeerStatus) -> Labels {
    let peer = match row.peer {
        Some(device) => device.to_string(),
        None => row.address.clone().unwrap_or_default(),
    };
    vec![
        label("peer", &peer),
        label("space", row.space.as_deref().unwrap_or_default()),
    ]
}

/// The encoder does the escaping.
fn label(name: &'static str, value: &str) -> (&'static str, String) {
    (name, value.to_owned())
}

fn gauges(samples: impl IntoIterator<Item = (Labels, u64)>) -> Family<Labels, Gauge> {
    let family = Family::<Labels, Gauge>::default();
    for (labels, value) in samples {
        family.get_or_create(&labels).set(value as i64);
    }
    family
}
