//! Prometheus metrics. Each scrape reads them afresh, so they cost nothing in between.

use std::net::SocketAddr;
use std::sync::Arc;

use hyper::StatusCode;
use pomodb::{ErrorKind, Result};
use pomodb_sync::PeerStatus;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;

use super::http::Stopping;
use super::{Daemon, http};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Labels = Vec<(&'static str, String)>;

pub async fn start(daemon: &Arc<Daemon>, address: SocketAddr, stopping: &Stopping) -> Result<()> {
    let failed = |error: std::io::Error| {
        ErrorKind::Address.error(format!("cannot serve metrics on {address}: {error}"))
    };
    let (listener, daemon, stopping) = (
        TcpListener::bind(address).await.map_err(failed)?,
        daemon.clone(),
        stopping.clone(),
    );
    tracing::info!(
        url = format!("http://{}/metrics", listener.local_addr().map_err(failed)?),
        "serving metrics"
    );
    let answer = move |request: hyper::Request<_>, _| {
        let daemon = daemon.clone();
        async move {
            let plain = |status: StatusCode, text: String| {
                http::response(status, "text/plain", http::whole(text + "\n"))
            };
            if request.uri().path() != "/metrics" {
                return plain(StatusCode::NOT_FOUND, "see /metrics".to_owned());
            }
            match tokio::task::spawn_blocking(move || scrape(&daemon)).await {
                Ok(Ok(text)) => http::response(StatusCode::OK, OPEN_METRICS, http::whole(text)),
                Ok(Err(error)) => plain(StatusCode::INTERNAL_SERVER_ERROR, error.uri().to_owned()),
                Err(_) => plain(
                    StatusCode::SERVICE_UNAVAILABLE,
                    "the daemon is stopping".to_owned(),
                ),
            }
        }
    };
    tokio::spawn(async move {
        http::serve(
            || async { Ok(listener.accept().await?.0) },
            answer,
            stopping,
        )
        .await
    });
    Ok(())
}

/// The encoder writes labels as they are.
fn label(name: &'static str, value: &str) -> (&'static str, String) {
    (name, value.replace('\\', r"\\").replace('"', "\\\""))
}

fn scrape(Daemon { replica, node }: &Daemon) -> Result<String> {
    let (mut registry, totals) = (Registry::with_prefix("pomo"), node.totals());
    for (name, help, count) in [
        (
            "commits_sent",
            "Commits that peers have acknowledged",
            totals.commits_sent,
        ),
        (
            "commits_received",
            "Commits received from peers",
            totals.commits_received,
        ),
        (
            "bytes_sent",
            "Bytes of sync messages sent",
            totals.bytes_sent,
        ),
        (
            "bytes_received",
            "Bytes of sync messages received",
            totals.bytes_received,
        ),
    ] {
        registry.register(name, help, ConstCounter::new(count));
    }
    let mut gauge = |name: &str, help: &str, samples: Vec<(Labels, u64)>| {
        let family = Family::<Labels, Gauge>::default();
        samples
            .into_iter()
            .for_each(|(labels, value)| _ = family.get_or_create(&labels).set(value as i64));
        registry.register(name, help, family);
    };
    gauge(
        "file_bytes",
        "The size of the replica's file",
        vec![(Vec::new(), replica.file_bytes()?)],
    );

    let spaces = replica.spaces()?;
    let stats: Vec<_> = spaces
        .iter()
        .filter_map(|space| Some((space.name(), space.snapshot().ok()?.stats())))
        .collect();
    let by_space = |value: fn(&pomodb::SpaceStats) -> u64| {
        stats
            .iter()
            .map(|(name, stats)| (vec![label("space", name)], value(stats)))
            .collect()
    };
    gauge(
        "space_commits",
        "Commits stored",
        by_space(|stats| stats.commits),
    );
    gauge(
        "space_pending_commits",
        "Commits that cannot be read yet",
        by_space(|stats| stats.pending),
    );

    let rows = node.status();
    let labels = |row: &PeerStatus| {
        let peer = row
            .peer
            .map(|device| device.to_string())
            .or_else(|| row.address.clone())
            .unwrap_or_default();
        vec![
            label("peer", &peer),
            label("space", row.space.as_deref().unwrap_or_default()),
        ]
    };
    let by_peer =
        |value: fn(&PeerStatus) -> u64| rows.iter().map(|row| (labels(row), value(row))).collect();
    gauge(
        "peer_connected",
        "Whether commits can flow",
        by_peer(|row| row.connected.into()),
    );
    gauge(
        "peer_failing",
        "Whether there is a last error",
        by_peer(|row| row.last_error.is_some().into()),
    );
    gauge(
        "peer_commits_behind",
        "Commits that the peer has not stored",
        by_peer(|row| row.commits_behind),
    );
    gauge(
        "peer_commits_missing",
        "The peer's commits that have not arrived",
        by_peer(|row| row.commits_missing),
    );
    let seconds = by_peer(|row| (row.last_success.unwrap_or(0) / 1_000_000).max(0) as u64);
    gauge(
        "peer_last_success_timestamp_seconds",
        "When the two were last in step",
        seconds,
    );

    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)
        .expect("a string takes any text");
    Ok(text)
}
