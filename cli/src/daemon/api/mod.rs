//! The local API: HTTP and JSON on a Unix socket. `docs/api.md` gives the routes.
//!
//! `socket` accepts a client, `routes` chooses one of the `handlers`, and that reads its body with
//! `request`. Whoever can open the socket may do all that the device may.

#[cfg(unix)]
mod handlers;
#[cfg(unix)]
mod request;
#[cfg(unix)]
mod routes;
#[cfg(unix)]
mod socket;

#[cfg(unix)]
pub use socket::{get, start};
#[cfg(not(unix))]
pub use unavailable::{get, start};

#[cfg(not(unix))]
mod unavailable {
    use std::path::Path;
    use std::sync::Arc;

    use crate::daemon::Daemon;
    use crate::daemon::http::Stopping;

    pub fn start(_: &Arc<Daemon>, _: &Path, _: Option<&Path>, _: &Stopping) -> pomodb::Result<()> {
        tracing::warn!("there is no local API on this system");
        Ok(())
    }

    pub fn get(_: &Path, _: &str) -> std::io::Result<String> {
        Err(std::io::ErrorKind::NotFound.into())
    }
}
