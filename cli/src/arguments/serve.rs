//! The daemon's settings, which are flags and equally keys of its config file.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use serde::{Deserialize, Deserializer};

use super::parsers::{patience, size};

#[derive(Debug, Default, Args, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Serve {
    /// A TOML file with the same names as these flags, which overrule it [default: config.toml in
    /// the replica]
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub config: Option<PathBuf>,
    /// Where to listen; repeat it for several [default: TCP and QUIC on every interface, by IPv4
    /// and IPv6, on port 7666 if it is free]
    #[arg(long, value_name = "MULTIADDR")]
    #[serde(deserialize_with = "one_or_more")]
    pub listen: Vec<String>,
    /// Keep in step with this device, and remember it; repeat it for several
    #[arg(long, value_name = "ADDR")]
    #[serde(alias = "peers", deserialize_with = "one_or_more")]
    pub peer: Vec<String>,
    /// Sync only this space; repeat it for several [default: all]
    #[arg(long, value_name = "SPACE")]
    #[serde(deserialize_with = "one_or_more")]
    pub only: Vec<String>,
    /// Find members on the local network, and be found there
    #[arg(long)]
    pub mdns: bool,
    /// Be reachable through this relay, whose address ends in /p2p/ID; repeat it for several
    /// relays, or for several addresses of one
    #[arg(long, value_name = "ADDR")]
    #[serde(alias = "relays", deserialize_with = "one_or_more")]
    pub relay: Vec<String>,
    /// Be a relay, for the members of this replica's spaces or for anyone
    #[arg(long, value_name = "WHOM")]
    pub relay_for: Option<RelayFor>,
    /// Be a hub for any space that this device founds and grants this one a role in; repeat it for
    /// several
    #[arg(long, value_name = "DEVICE", conflicts_with = "only")]
    #[serde(deserialize_with = "one_or_more")]
    pub host_for: Vec<String>,
    /// How much the spaces of each such device may take [default: 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    #[serde(deserialize_with = "some_size")]
    pub quota: Option<usize>,
    /// The most connections to accept at once [default: 512]
    #[arg(long, value_name = "N")]
    pub max_connections: Option<u32>,
    /// In the config file, what the global flag of this name says.
    #[arg(skip)]
    #[serde(rename = "lock-timeout", deserialize_with = "some_patience")]
    pub configured_lock_timeout: Option<Duration>,
    /// Offer the local API at this path too, besides api.sock in the replica
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
    /// Serve Prometheus metrics at http://IP:PORT/metrics, to anyone who can reach that
    #[arg(long, value_name = "IP:PORT")]
    pub metrics: Option<SocketAddr>,
    /// How much to log; trace includes libp2p [default: info]
    #[arg(long, value_name = "LEVEL")]
    pub log_level: Option<LogLevel>,
    /// How to write the log, on standard error [default: text]
    #[arg(long, value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RelayFor {
    Members,
    Anyone,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
    Trace,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

impl Serve {
    /// These settings, and `other`'s where these have none.
    pub fn or(self, other: Serve) -> Serve {
        let list =
            |ours: Vec<String>, theirs: Vec<String>| if ours.is_empty() { theirs } else { ours };
        Serve {
            config: self.config,
            listen: list(self.listen, other.listen),
            peer: list(self.peer, other.peer),
            only: list(self.only, other.only),
            mdns: self.mdns || other.mdns,
            relay: list(self.relay, other.relay),
            relay_for: self.relay_for.or(other.relay_for),
            host_for: list(self.host_for, other.host_for),
            quota: self.quota.or(other.quota),
            max_connections: self.max_connections.or(other.max_connections),
            configured_lock_timeout: other.configured_lock_timeout,
            socket: self.socket.or(other.socket),
            metrics: self.metrics.or(other.metrics),
            log_level: self.log_level.or(other.log_level),
            log_format: self.log_format.or(other.log_format),
        }
    }
}

/// In the config file, a flag that can be repeated is a string or an array of them.
fn one_or_more<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a string, or an array of strings")]
    enum Strings {
        One(String),
        More(Vec<String>),
    }
    Ok(match Strings::deserialize(deserializer)? {
        Strings::One(string) => vec![string],
        Strings::More(strings) => strings,
    })
}

fn some_patience<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    let text = String::deserialize(deserializer)?;
    patience(&text).map(Some).map_err(serde::de::Error::custom)
}

/// In the config file, a size is a string such as "2GiB".
fn some_size<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<usize>, D::Error> {
    size(&String::deserialize(deserializer)?)
        .map(Some)
        .map_err(serde::de::Error::custom)
}
